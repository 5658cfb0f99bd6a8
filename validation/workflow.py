"""The whole job: fit each family, draw a reference, compare them and write it all down."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

import vi_engine
from reference_mcmc.sampling import MOST_CHAINS, Plan
from vi_engine.model.model import Model
from vi_engine.model.problem import Problem
from vi_engine.support.errors import InputError, one_of, whole_number
from vi_engine.support.files import PathLike
from vi_engine.support.outline import as_html

from .choices import FAMILIES, SAMPLERS
from .comparison.metrics import MIN_DRAWS
from .comparison.posteriors import Posterior
from .comparison.result import Comparison, with_failures
from .interrupts import interruptible
from .methods.function import Function, read_functions
from .methods.names import check_distinct
from .methods.trial import FAULTS, Seeds, attempt, cause_of
from .pictures import ChainPictures
from .referee import Referee
from .saving import check_folder, save_comparison


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """Fits, their reference and the comparison.

    Attributes:
        fits: The fits: "factorized", "joint" and "corrected", or those that were asked for. After
            them come the results of `methods`, but for those that failed.
        comparison: Their scores against the reference.
        notes: What was decided on the way, such as a change of sampler.
    """

    fits: dict[str, Any]
    comparison: Comparison
    notes: tuple[str, ...]

    @property
    def reference(self) -> Any:
        """The MCMC reference."""
        return self.comparison.reference

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each approximation, quantity and metric, and one for each failed method."""
        return self.comparison.summary

    @property
    def verdict(self) -> str:
        """A paragraph on each approximation, or only the reasons to distrust the reference."""
        return self.comparison.verdict

    @property
    def trustworthy(self) -> bool:
        """Whether the reference passed all its checks. A local one may have: see its `scope`."""
        return self.comparison.trustworthy

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return all(x.converged for x in self.comparison._posteriors.values())

    @property
    def failures(self) -> dict[str, str]:
        """The cause, for each of `methods` that gave nothing to score."""
        return dict(self.comparison._failures)

    def __repr__(self) -> str:
        return "\n\n".join([repr(self.comparison), *self.notes])

    def _repr_html_(self) -> str:
        return as_html([*self.comparison._outline(), *self.notes])


def validate(
    model: Model,
    data: Any,
    *,
    out: PathLike | None = None,
    sampler: str | None = None,
    families: Sequence[str] = ("factorized", "joint"),
    methods: Mapping[str, Callable[..., Any] | str] | None = None,
    across_priors: bool = False,
    chains: int = 4,
    draws: int = 1000,
    max_draws: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Validation:
    """Fit `model` by VI and by MCMC, and say how far the two agree.

    Args:
        model: The model.
        data: The panel, time by series.
        out: A folder for reference.nc, vi-RUNG.nc, summary.csv and report.html.
        sampler: By default "nuts" where it can enumerate and the errors are the paper's. Otherwise
            or if that fails it is "gibbs", and then "tempered" on a small problem. A named sampler
            is kept. Where no global reference is to be had, the verdict rests on a local one,
            from chains that start in the fit's mode.
        families: "factorized" is the paper's method. "joint" gives two fits: the plain mean-field
            one under that name, and the default of `fit` as "corrected".
        methods: Further methods by name. Each is a function `f(model, data, seed)` that returns a
            fit, a reference or InferenceData, or the text "module:function". It is timed, and
            judged beside the fits. One that fails is listed in the result's `failures`.
        across_priors: Let those return posteriors under other priors, as in `compare`.
        chains: The number of chains.
        draws: The draws of each chain, before any that convergence calls for.
        max_draws: The most draws of each chain.
        seed: Seeds the fits, the methods, the reference and the comparison.
        progress: Show progress bars on a terminal.

    Returns:
        A `Validation`: the fits, the reference, their comparison and its `verdict`.
    """
    families = _check_families(families)
    if sampler is not None:
        one_of("sampler", sampler, SAMPLERS)
    chains = whole_number("chains", chains, 1, MOST_CHAINS)
    draws = whole_number("draws", draws, max(4, -(-MIN_DRAWS // chains)))
    if max_draws is not None:
        max_draws = whole_number("max_draws", max_draws, draws)
    seed = whole_number("seed", seed, 0)
    functions, rungs = read_functions(methods), [*families, *["corrected"] * ("joint" in families)]
    check_distinct(functions, [*rungs, "reference"])
    if across_priors and not functions:
        raise InputError("across_priors is for further methods, and none are given.")
    if out is not None:
        check_folder(out, [*rungs, *functions])

    shared: dict[str, Any] = {"seed": seed, "progress": progress}
    fits = {
        x: vi_engine.fit(model, data, family=x, search=FAMILIES[x], correction="none", **shared)
        for x in families
    }
    if "joint" in fits:
        fits["corrected"] = fits["joint"]._with_correction("full", None)
    plan = Plan(chains=chains, draws=draws, max_draws=max_draws, **shared)
    problem = next(iter(fits.values()))._problem
    others, causes = _tried(functions, problem, data, seed, across_priors)
    pictures = ChainPictures()
    referee = Referee(
        problem, fits, plan, others=others, before_comparing=None if out is None else pictures.begin
    )
    comparison = with_failures(referee.decide(sampler), causes)
    notes = tuple(referee.notes)
    comparison = replace(comparison, _notes=notes)
    if out is not None:
        save_comparison(comparison, out, notes=notes, early=pictures)
    scored = {name: x.source for name, x in others.items() if name in comparison._posteriors}
    return Validation(fits | scored, comparison, notes)


def _check_families(families: Any) -> list[str]:
    names = [families] if isinstance(families, str) else families
    names = list(names) if isinstance(names, Iterable) else []
    if not names:
        raise InputError(f"families must name at least one family, not {families!r}.")
    return list(dict.fromkeys(one_of("families", name, tuple(FAMILIES)) for name in names))


def _tried(
    functions: Mapping[str, Function], problem: Problem, data: Any, seed: int, across_priors: bool
) -> tuple[dict[str, Posterior], dict[str, str]]:
    """The results of the user's methods that gave one, and for each of the others the cause."""
    results, causes, seeds = {}, {}, Seeds(seed, seed)
    with interruptible() as check:
        for name, function in functions.items():
            try:
                results[name] = attempt(function, problem, data, seeds, across_priors=across_priors)
            except FAULTS as error:
                causes[name] = cause_of(error)
            check()
    return results, causes
