"""Fits, references and anyone's InferenceData, brought to one form and one labelling."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr

from vi_engine.model.model import decode_model
from vi_engine.model.problem import Problem
from vi_engine.posterior import density
from vi_engine.posterior.draws import Draws, draws_from_dataset, values_per_draw
from vi_engine.posterior.inference_data import groups_of
from vi_engine.posterior.result import Result
from vi_engine.posterior.store import Stored, check_format
from vi_engine.posterior.symmetry import match, relabel, symmetry_of
from vi_engine.support.errors import InputError

from .axes import with_named_axes
from .checks import (
    ACROSS,
    check_data,
    check_model,
    check_parts,
    check_scaling,
    check_time,
    checked,
)
from .metrics import MIN_DRAWS
from .moments import CHUNK_VALUES
from .priors import completed

MAX_FIT_VALUES = 10_000_000
PARETO_DRAWS = 250  # for each of four chains
REPORTED = ("timings", "converged", "elbo")


@dataclass(frozen=True, eq=False)
class Posterior:
    """Pooled draws, and what else is known of the method that made them."""

    draws: Draws
    source: Any
    independent: bool = False
    log_ratios: np.ndarray | None = None
    elbo: float = np.nan
    timings: Mapping[str, float] = field(default_factory=dict)
    converged: bool = True
    # In a comparison across priors: its own problem, and the quantities that it does not have.
    other_prior: Problem | None = None
    lacking: frozenset[str] = frozenset()
    # Another program's ELBO, which may lack a constant, and so proves nothing of the reference.
    foreign_elbo: bool = False

    @property
    def inclusion_draws(self) -> np.ndarray:
        """(draw, n, s), whose mean is the best estimate of the inclusion probabilities."""
        smoothed = self.draws.inclusion_probability
        return self.draws.included if smoothed is None else smoothed

    @property
    def inclusion(self) -> np.ndarray:
        """That mean, or NaN under a prior that has no indicators."""
        means = self.inclusion_draws.mean(axis=0)
        return np.full(means.shape, np.nan) if "inclusion" in self.lacking else means


def is_fit(result: Any) -> bool:
    return isinstance(result, Result) and hasattr(result, "family")


def is_reference(result: Any) -> bool:
    return isinstance(result, Result) and hasattr(result, "sampler")


def as_reference(reference: Any) -> Any:
    """A Reference, restored from its InferenceData if need be."""
    if is_reference(reference):
        return reference
    if not isinstance(reference, Result):
        groups, attrs = groups_of(reference)
        check_format(attrs, "The reference")
        if attrs.get("kind") == "reference":
            from reference_mcmc.result import restore_reference

            return restore_reference(Stored(groups, attrs))
    raise InputError(
        "The reference must come from sample. The approximation is the first argument."
    )


def default_name(approximation: Any) -> str:
    if isinstance(approximation, Result):
        return getattr(approximation, "family", None) or getattr(approximation, "sampler", "result")
    guide = None if isinstance(approximation, Mapping) else getattr(approximation, "guide", None)
    return guide if isinstance(guide, str) else "approximation"


def inference_data_of(source: Any) -> Any:
    """InferenceData itself, or that of an object that can give it."""
    convert = getattr(source, "to_inference_data", None)
    return convert() if callable(convert) else source


def read_posterior(
    source: Any, problem: Problem, count: int, seed: int, *, across_priors: bool = False
) -> Posterior:
    """The posterior in `source`, which must be for `problem`. A fit makes up to `count` draws."""
    if isinstance(source, Posterior):
        return source
    if not isinstance(source, Result):
        return _read_groups(source, problem, across_priors)
    panel = source._problem.panel
    other = check_model(source.model, problem, across_priors=across_priors)
    check_data(panel.series, panel.data.to_numpy(), problem)
    check_time(panel.data.index.to_numpy(), problem)
    check_scaling(panel.center, panel.scale, problem)
    known: dict[str, Any] = {
        "timings": getattr(source, "timings", {}),
        "converged": getattr(source, "converged", True),
        "other_prior": source._problem if other else None,
    }
    if not is_fit(source):
        return Posterior(checked(source._draws().pooled()), source, **known)
    count = max(MIN_DRAWS, min(count, MAX_FIT_VALUES // values_per_draw(problem)))
    draws = source._draws(count - count % 4, seed).pooled()
    # q(Z) is independent of q(F), so the exact probabilities hold given any draw's path.
    exact = np.broadcast_to(source._means.inclusion, draws.loadings.shape)
    draws = replace(draws, inclusion_probability=exact)
    if other:
        return Posterior(draws, source, True, **known)
    ratios = _fit_log_ratios(source, min(PARETO_DRAWS, count // 4))
    return Posterior(draws, source, True, ratios, getattr(source, "elbo", np.nan), **known)


def _read_groups(source: Any, problem: Problem, across_priors: bool) -> Posterior:
    groups, attrs = groups_of(inference_data_of(source))
    own = problem
    if "format_version" in attrs:
        check_format(attrs, "The approximation")
        if "model" in attrs:
            model = decode_model(json.loads(attrs["model"]))
            if check_model(model, problem, across_priors=across_priors):
                own = replace(problem, model=model)
    if "posterior" not in groups:
        raise InputError("The InferenceData has no posterior group.")
    _check_groups(groups, problem)
    posterior, lacking = with_named_axes(problem, groups["posterior"]), frozenset[str]()
    check_parts(posterior, problem)
    if across_priors:
        posterior, lacking = completed(problem, posterior)
    elif "loadings" in posterior and "included" not in posterior:
        raise InputError(
            f"The posterior group lacks 'included'. If it is for another prior, {ACROSS}."
        )
    draws = checked(draws_from_dataset(problem, posterior).pooled())
    # InferenceData has no attributes of its own by these names, but may have groups.
    given = {} if isinstance(source, Mapping) else {x: getattr(source, x, None) for x in REPORTED}
    known: dict[str, Any] = {
        "timings": given.get("timings") or _timings(attrs),
        "converged": not any(
            x is not None and not x for x in (given.get("converged"), attrs.get("converged"))
        ),
    }
    if across_priors:
        return Posterior(draws, source, other_prior=own, lacking=lacking, **known)
    trace = groups.get("variational", xr.Dataset()).get("elbo")
    elbo = given.get("elbo") if trace is None else trace.values.flat[-1]
    elbo = float(elbo) if isinstance(elbo, float | np.floating) else np.nan
    known["foreign_elbo"] = trace is None or attrs.get("kind") != "fit"
    return Posterior(draws, source, False, _log_ratios(groups), elbo, **known)


def _check_groups(groups: Mapping[str, xr.Dataset], problem: Problem) -> None:
    """Against the reference's data, as far as the groups record their own."""
    y = groups.get("observed_data", xr.Dataset()).get("y")
    if y is not None:
        if set(y.dims) != {"time", "series"}:
            raise InputError(f"observed_data y must be over time and series, not {y.dims}.")
        names = [str(x) for x in y.indexes.get("series", problem.panel.series)]
        if sorted(names) == sorted(problem.panel.series) and len(names) == y.sizes["series"]:
            names = problem.panel.series
            y = y.assign_coords(series=[str(x) for x in y.indexes.get("series", names)])
            y = y.sel(series=names)
        check_data(names, y.transpose("time", "series").values, problem)
    if "time" in groups["posterior"].indexes:
        check_time(groups["posterior"]["time"].values, problem)


def _timings(attrs: Mapping[str, Any]) -> dict[str, float]:
    """The stored timings. Another program may mean anything by that attribute, or lack it."""
    try:
        return {name: float(x) for name, x in json.loads(attrs["timings"]).items()}
    except (AttributeError, KeyError, TypeError, ValueError):
        return {}


def _log_ratios(groups: Mapping[str, xr.Dataset]) -> np.ndarray | None:
    stats = groups.get("sample_stats", xr.Dataset())
    return (stats["lp"] - stats["log_q"]).values if "lp" in stats and "log_q" in stats else None


def _fit_log_ratios(fit: Any, per_chain: int) -> np.ndarray:
    """As in its stored `sample_stats`, which take several times as long to make and to label."""
    problem, (draws, log_q) = (
        fit._problem,
        fit._sample(per_chain, fit._settings.seed, with_density=True),
    )
    draws, step = draws.pooled(), max(1, CHUNK_VALUES // problem.panel.values.size)
    chunks = (draws.map(itemgetter(slice(k, k + step))) for k in range(0, log_q.size, step))
    likelihood = [density.total_log_likelihood(problem, x) for x in chunks]
    return density.log_prior(problem, draws) + np.concatenate(likelihood) - log_q.ravel()


def reconciled(posterior: Posterior, reference: Result) -> Posterior:
    """Where aligned draws of `included` belie their probabilities, the worse of the two counts."""
    included, smoothed = posterior.draws.included, posterior.draws.inclusion_probability
    if smoothed is None or isinstance(posterior.source, Result):
        return posterior
    drawn, stated, exact = included.mean(axis=0), smoothed.mean(axis=0), reference._means.inclusion
    belied = np.abs(drawn - stated) > 6 * np.sqrt(stated * (1 - stated) / len(included)) + 0.01
    belied &= np.abs(drawn - exact) > np.abs(stated - exact)
    if not belied.any():
        return posterior
    draws = replace(posterior.draws, inclusion_probability=np.where(belied, included, smoothed))
    return replace(posterior, draws=draws)


def aligned(posterior: Posterior, reference: Result) -> Posterior:
    """Each draw with the signs and order that bring its factors closest to the reference's mean."""
    problem, draws = reference._problem, posterior.draws
    first = problem.presample
    # Another prior's labels owe nothing to the reference's.
    symmetry = None if posterior.other_prior else symmetry_of(problem.hyper)
    order, signs = match(draws.path[:, first:], reference._means.path[first:], symmetry)
    if (order == np.arange(problem.model.factors)).all() and (signs > 0).all():
        return posterior
    return replace(posterior, draws=relabel(draws, order, signs))
