"""Simulation-based calibration: does a method give back the prior that made its data?"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import reference_mcmc
import vi_engine
from vi_engine.model.model import Model
from vi_engine.model.problem import Problem, prepare
from vi_engine.posterior.density import log_likelihood
from vi_engine.posterior.draws import Draws, thinned
from vi_engine.posterior.errors import noise_innovations
from vi_engine.posterior.generative import draw_from_prior
from vi_engine.support.errors import DataWarning, InputError, fraction, one_of, whole_number
from vi_engine.support.outline import Table, as_html
from vi_engine.support.progress import progress_bar

from .choices import FAMILIES, SAMPLERS
from .comparison.posteriors import read_posterior
from .comparison.quantities import common_at, factor_scale
from .uniformity import Uniformity

RANKED_DRAWS = 63
CHAINS, CHAIN_DRAWS = 2, 250
EXPLOSIVE = 1e3  # in units of the prior's noise sd
MAX_TRIES = 1000

Method = Callable[[Model, pd.DataFrame, int], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The ranks of true values among posterior draws, which are uniform for an exact method.

    Attributes:
        ranks: One row for each data set and one column for each quantity, from 0 to `draws`.
        draws: How many draws each true value was ranked among.
        level: An exact method passes with at least this probability.
    """

    ranks: pd.DataFrame
    draws: int
    level: float

    @cached_property
    def _null(self) -> Uniformity:
        return Uniformity(len(self.ranks), self.draws)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each quantity's `p_value`, multiplied by their number, and whether it `passed`."""
        raw = self.ranks.apply(lambda ranks: self._null.p_value(ranks.to_numpy()))
        p_value = (raw * len(raw)).clip(upper=1).rename_axis("quantity")
        return pd.DataFrame({"p_value": p_value, "passed": p_value > 1 - self.level})

    @property
    def passed(self) -> bool:
        """Whether every quantity's ECDF stays inside its simultaneous band."""
        return bool(self.summary["passed"].all())

    def __repr__(self) -> str:
        outcome = "passed" if self.passed else "failed"
        return f"Calibration over {len(self.ranks)} data sets: {outcome}\n{self.summary}"

    def _repr_html_(self) -> str:
        return as_html([repr(self).split("\n")[0], Table("", self.summary.reset_index())])


def calibrate(
    model: Model,
    data: Any,
    *,
    method: str | Method = "gibbs",
    replicates: int = 200,
    level: float = 0.99,
    seed: int = 0,
    progress: bool = True,
) -> Calibration:
    """Draw parameters and data from the prior, run `method`, and rank the truth among its draws.

    Args:
        model: A model with `standardize=False`.
        data: Gives the simulated panels their shape, labels and gaps. Its values are not used.
        method: A sampler's name, a family's name, or a function of (model, data, seed) that
            returns a fit, a reference or InferenceData in the stored format.
        replicates: The number of data sets.
        level: The least probability that an exact method passes, over all quantities together.
        seed: With a replicate's number, it fixes that data set whatever the method.
        progress: Show a progress bar on a terminal.

    Returns:
        A `Calibration`, whose `passed` says if the ranks are uniform.
    """
    replicates, level = whole_number("replicates", replicates, 2, 10_000), fraction("level", level)
    seed, problem, run = whole_number("seed", seed, 0), template(model, data), as_method(method)
    rows = []
    with progress_bar("Calibrating", replicates, show=progress) as advance:
        for replicate in range(replicates):
            rows.append(rank_truth(problem, run, seed, replicate))
            advance(1)
    return Calibration(pd.DataFrame(rows).rename_axis("replicate"), RANKED_DRAWS, level)


def template(model: Model, data: Any) -> Problem:
    """The problem whose prior and gaps every replicate shares."""
    if isinstance(model, Model) and model.standardize:
        raise InputError(
            "Calibration needs Model(..., standardize=False): standardised data no longer "
            "follow the prior that made them."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the template's values are not used
        return prepare(model, data)


def as_method(method: str | Method) -> Method:
    if callable(method):
        return method
    if one_of("method", method, (*SAMPLERS, *FAMILIES)) in FAMILIES:
        return lambda model, data, seed: vi_engine.fit(
            model, data, family=method, search=FAMILIES[method], seed=seed, progress=False
        )
    return lambda model, data, seed: reference_mcmc.sample(
        model,
        data,
        sampler=method,
        chains=CHAINS,
        draws=CHAIN_DRAWS,
        max_draws=CHAIN_DRAWS,
        seed=seed,
        progress=False,
    )


def rank_truth(problem: Problem, method: Method, seed: int, replicate: int) -> dict[str, int]:
    """One replicate. Ties, which counts always have, are broken at random."""
    rng = np.random.default_rng([seed, replicate])
    truth, values = _tame_draw(problem, rng)
    labels = problem.panel.data
    data = pd.DataFrame(values, index=labels.index, columns=labels.columns)
    simulated, own_seed = template(problem.model, data), int(rng.integers(2**31))
    result = method(problem.model, data, own_seed)
    draws = thinned(read_posterior(result, simulated, 0, own_seed).draws, RANKED_DRAWS)
    true, drawn = (invariants(simulated, x) for x in (truth.map(lambda x: x[None]), draws))
    return {
        name: int((x < true[name]).sum() + rng.integers((x == true[name]).sum() + 1))
        for name, x in drawn.items()
    }


def _tame_draw(problem: Problem, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
    """Redraw explosive panels. A rule that looks only at the data leaves the ranks uniform."""
    for _ in range(MAX_TRIES):
        with np.errstate(over="ignore", invalid="ignore"):
            truth, values = draw_from_prior(problem, rng)
        sizes = np.abs(values) / np.sqrt(problem.hyper.noise_scale)
        if (sizes[problem.panel.observed] < EXPLOSIVE).all():
            return truth, values
    raise InputError(
        f"The prior made {MAX_TRIES} explosive panels in a row. Use a smaller "
        "transition_variance, and a larger shock_df and noise_df."
    )


def invariants(problem: Problem, draws: Draws) -> dict[str, np.ndarray]:
    """Quantities (draw,) that no change of the factors' signs or order alters."""
    observed, r = problem.panel.observed, problem.model.factors
    # The last observed cell, and the last missing one if there is any.
    cells = [np.argwhere(x)[-1] for x in (observed, ~observed) if x.any()]
    common = common_at(problem, draws, *np.array(cells).T)
    names = ("common_component_observed", "common_component_missing")
    return _of_errors(problem, draws) | {
        "log_likelihood": log_likelihood(problem, draws),
        "included_count": draws.included.sum(axis=(1, 2)),
        "first_series_included": draws.included[:, 0].sum(axis=1),
        "loading_size": (draws.loadings**2).sum(axis=(1, 2)),
        "factor_size": np.log(factor_scale(problem, draws)).sum(axis=1),
        **dict(zip(names, common, strict=False)),
        "noise_variance": np.log(draws.noise_variance).mean(axis=1),
        "shock_variance": np.log(draws.shock_variance).mean(axis=1),
        "persistence": np.trace(draws.transition[..., :r], axis1=1, axis2=2),
        "transition_size": (draws.transition**2).sum(axis=(1, 2)),
    }


def _of_errors(problem: Problem, draws: Draws) -> dict[str, np.ndarray]:
    """The same, for the parts of the errors that the model has."""
    found = {}
    if draws.intercept is not None:
        found["first_intercept"] = draws.intercept[:, 0]
    if draws.error_persistence is not None:
        found["first_error_persistence"] = draws.error_persistence[:, 0]
        found["error_persistence_size"] = (draws.error_persistence**2).sum(axis=1)
    if draws.gap_errors is not None:
        found["gap_error_size"] = (draws.gap_errors**2).sum(axis=1)
    for name in ("noise_log_volatility", "shock_log_volatility"):
        if (h := getattr(draws, name)) is not None:
            found[f"last_{name}"] = h[:, -1].mean(axis=1)
            found[f"{name}_size"] = (h**2).mean(axis=(1, 2))
    if problem.model.tails == "student":
        values, variance = noise_innovations(problem, draws)
        found["largest_innovation"] = (values**2 / variance)[:, problem.panel.observed].max(axis=1)
    return found
