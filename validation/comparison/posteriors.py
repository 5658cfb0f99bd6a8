"""Fits, references and anyone's InferenceData, brought to one form and one labelling."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr

from vi_engine.model.model import Model, decode_model, encode_model
from vi_engine.model.problem import Problem
from vi_engine.posterior import density
from vi_engine.posterior.draws import Draws, draws_from_dataset, values_per_draw
from vi_engine.posterior.inference_data import groups_of
from vi_engine.posterior.result import Result
from vi_engine.posterior.store import Stored, check_format
from vi_engine.posterior.symmetry import match, relabel, symmetry_of
from vi_engine.support.errors import InputError

from .metrics import MIN_DRAWS
from .moments import CHUNK_VALUES

MAX_FIT_VALUES = 10_000_000
PARETO_DRAWS = 250  # for each of four chains


@dataclass(frozen=True, eq=False)
class Posterior:
    """Pooled draws, and what else is known of the method that made them."""

    draws: Draws
    source: Any
    independent: bool = False
    log_ratios: np.ndarray | None = None
    elbo: float = np.nan
    timings: Mapping[str, float] = field(default_factory=dict)

    @property
    def inclusion_draws(self) -> np.ndarray:
        """(draw, n, s), whose mean is the best estimate of the inclusion probabilities."""
        smoothed = self.draws.inclusion_probability
        return self.draws.included if smoothed is None else smoothed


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
    return "approximation"


def read_posterior(source: Any, problem: Problem, count: int, seed: int) -> Posterior:
    """The posterior in `source`, which must be for `problem`. A fit makes up to `count` draws."""
    if not isinstance(source, Result):
        return _read_groups(source, problem)
    panel = source._problem.panel
    _check_model(source.model, problem)
    _check_data(panel.series, panel.data.to_numpy(), problem)
    _check_time(panel.data.index.to_numpy(), problem)
    timings = getattr(source, "timings", {})
    if not is_fit(source):
        return Posterior(_checked(source._draws().pooled()), source, timings=timings)
    count = max(MIN_DRAWS, min(count, MAX_FIT_VALUES // values_per_draw(problem)))
    draws = source._draws(count - count % 4, seed).pooled()
    # q(Z) is independent of q(F), so the exact probabilities hold given any draw's path.
    exact = np.broadcast_to(source._means.inclusion, draws.loadings.shape)
    ratios = _fit_log_ratios(source, min(PARETO_DRAWS, count // 4))
    draws = replace(draws, inclusion_probability=exact)
    return Posterior(draws, source, True, ratios, getattr(source, "elbo", np.nan), timings)


def _read_groups(source: Any, problem: Problem) -> Posterior:
    groups, attrs = groups_of(source)
    if "format_version" in attrs:
        check_format(attrs, "The approximation")
        if "model" in attrs:
            _check_model(decode_model(json.loads(attrs["model"])), problem)
    if "posterior" not in groups:
        raise InputError("The InferenceData has no posterior group.")
    y = groups.get("observed_data", xr.Dataset()).get("y")
    if y is not None:
        if set(y.dims) != {"time", "series"}:
            raise InputError(f"observed_data y must be over time and series, not {y.dims}.")
        names = [str(x) for x in y.indexes.get("series", problem.panel.series)]
        if sorted(names) == sorted(problem.panel.series) and len(names) == y.sizes["series"]:
            names = problem.panel.series
            y = y.assign_coords(series=[str(x) for x in y.indexes.get("series", names)])
            y = y.sel(series=names)
        _check_data(names, y.transpose("time", "series").values, problem)
    if "time" in groups["posterior"].indexes:
        _check_time(groups["posterior"]["time"].values, problem)
    draws = _checked(draws_from_dataset(problem, groups["posterior"]).pooled())
    trace = groups.get("variational", xr.Dataset()).get("elbo")
    elbo = np.nan if trace is None else float(trace.values.flat[-1])
    return Posterior(draws, source, False, _log_ratios(groups), elbo, _timings(attrs))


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
    likelihood = [density.pointwise_log_likelihood(problem, x).sum(axis=1) for x in chunks]
    return density.log_prior(problem, draws) + np.concatenate(likelihood) - log_q.ravel()


def _checked(draws: Draws) -> Draws:
    if (count := len(draws.path)) < MIN_DRAWS:
        raise InputError(f"A comparison needs at least {MIN_DRAWS} draws in all, not {count}.")
    for name, values in draws.arrays().items():
        rule, good = "finite", np.isfinite(values).all()
        if good and name.endswith("variance"):
            rule, good = "positive", values.min() > 0
        elif good and name.startswith("inclu"):
            rule, good = "between 0 and 1", values.min() >= 0 and values.max() <= 1
        if not good:
            raise InputError(f"Draws of {'factors' if name == 'path' else name} must be {rule}.")
    return draws


def _check_model(model: Model, problem: Problem) -> None:
    ours, theirs = encode_model(problem.model), encode_model(model)
    if differing := [name for name in ours if ours[name] != theirs[name]]:
        raise InputError(
            "The approximation and the reference are for different models: they differ in "
            f"{', '.join(differing)}. Run both with the same Model."
        )


def _check_data(series: list[str], values: np.ndarray, problem: Problem) -> None:
    ours = problem.panel.data.to_numpy()
    if series != problem.panel.series:
        _refuse_data("their series, or the order of them")
    if values.shape != ours.shape or not np.allclose(values, ours, 1e-6, 0, equal_nan=True):
        _refuse_data("their values")


def _check_time(time: np.ndarray, problem: Problem) -> None:
    ours = problem.panel.data.index.to_numpy()
    if time.dtype.kind == ours.dtype.kind == "M" and not np.array_equal(time, ours):
        _refuse_data("their dates")


def _refuse_data(what: str) -> None:
    raise InputError(
        f"The approximation and the reference are for different data: they differ in {what}. "
        "Run both on the same panel."
    )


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
    order, signs = match(
        draws.path[:, first:], reference._means.path[first:], symmetry_of(problem.hyper)
    )
    if (order == np.arange(problem.model.factors)).all() and (signs > 0).all():
        return posterior
    return replace(posterior, draws=relabel(draws, order, signs))
