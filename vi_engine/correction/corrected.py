"""The corrected posterior's parameters: how they follow from the optimum, and how they are kept."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from vi_engine.approximation import (
    MATRIX,
    VECTOR,
    Approximation,
    arrays_from_dataset,
    arrays_to_dataset,
)
from vi_engine.correction.cavity import Cavity, cavity_of
from vi_engine.correction.equations import noise_precision
from vi_engine.correction.kernels.conditional import Statistics, spread_between
from vi_engine.correction.linearised import linearise
from vi_engine.correction.pinned import PinnedPath
from vi_engine.correction.rates import RateResponse, mean_rates
from vi_engine.correction.response import Response, respond
from vi_engine.correction.scale import ScaleDensity, Scales
from vi_engine.kernels.arguments import Regressions, empty_moments
from vi_engine.model.problem import Problem
from vi_engine.updates.loadings import Joint, Loadings, bare, pattern_probabilities, written_out
from vi_engine.workspace import Workspace

LEAST_PROBABILITY = 1e-4  # lighter patterns hardly move the path
LEAST_INFLATION = 0.005
DIMS = {
    "inclusion": VECTOR,
    "loading_mean": VECTOR,
    "path_mean": ("path_row", "factor"),
    "pinned_loading_mean": VECTOR,
    "gram": MATRIX,
    "cross": VECTOR,
    "squares": ("series",),
    "pattern_count": ("series",),
    "patterns": ("pattern", "pattern_byte"),
    "pattern_probability": ("pattern",),
    "directions": ("path_entry", "direction"),
    "inflation": ("direction",),
    "scale_unit": ("factor",),
    "scale_probability": ("factor", "scale_bin"),
    "scale_terms": ("scale_term", "factor"),
    "scale_power": ("initial_row", "factor"),
    "signal": ("factor",),
    "eigenvalues": ("eigenvalue",),
    "limited": ("series",),
}


@dataclass(frozen=True, eq=False)
class Corrected:
    """What the corrections add to q, with the dimensions in `DIMS`. docs/format.md defines each."""

    inclusion: np.ndarray
    loading_mean: np.ndarray
    path_mean: np.ndarray
    pinned_loading_mean: np.ndarray
    gram: np.ndarray
    cross: np.ndarray
    squares: np.ndarray
    pattern_count: np.ndarray
    patterns: np.ndarray
    pattern_probability: np.ndarray
    directions: np.ndarray
    inflation: np.ndarray
    scale_unit: np.ndarray
    scale_probability: np.ndarray
    scale_terms: np.ndarray
    scale_power: np.ndarray
    signal: np.ndarray
    eigenvalues: np.ndarray
    limited: np.ndarray

    @property
    def scales(self) -> Scales:
        return Scales(self.scale_unit, self.scale_probability, self.scale_terms, self.scale_power)

    @property
    def finite(self) -> bool:
        """Whether the numbers held. Any that did not would have reached one of these."""
        last = (self.loading_mean, self.path_mean, self.pattern_probability, self.directions)
        return bool(np.isfinite(self.inflation[-1] + sum(x.sum() for x in last)))

    def to_dataset(self, problem: Problem) -> xr.Dataset:
        return arrays_to_dataset(problem, vars(self), DIMS)

    @classmethod
    def from_dataset(cls, group: xr.Dataset) -> "Corrected":
        return cls(**arrays_from_dataset(group, DIMS))


def correct(space: Workspace, optimum: Approximation) -> Corrected:
    """The corrections at the joint family's `optimum`."""
    linear = linearise(space, optimum)
    space, q, path = linear.space, linear.q, PinnedPath(linear.q, space.presample)
    response = respond(space, q, path, [*linear.series, linear.factors])
    cavity, density = (
        cavity_of(space, q, linear.series, response),
        ScaleDensity(space, optimum, path),
    )
    log_odds = density.given(q.inclusion, q.weighted_square).log_odds(q.inclusion)
    data, loadings = _update(space, q, cavity, log_odds)
    assert loadings.trees is not None
    starts, patterns = written_out(loadings.trees)
    counts, probability = loadings.trees.size + 1, pattern_probabilities(space, data, loadings)
    inclusion, mean = loadings.moments.inclusion.clip(0, 1), loadings.moments.mean
    prior = space.hyper.inclusion if q.rate_shape is None else mean_rates(space, inclusion)
    inclusion = np.where(space.counts[:, None] > 0, inclusion, prior)

    # A limited series is drawn apart from the path, so its patterns do not move that.
    (heavy,) = np.nonzero((probability > LEAST_PROBABILITY) & np.repeat(~cavity.limited, counts))
    owners = np.searchsorted(starts, heavy, side="right") - 1
    statistics = fixed_statistics(space, cavity)
    between = spread_between(statistics, owners, patterns[heavy], probability[heavy], mean)
    directions, inflation = _left_to_add(
        response, between * noise_precision(space, q)[:, None, None] ** 2
    )
    scales = density.given(inclusion, loadings.moments.quadratic)
    by_loading, by_row = scales.mean_factors(space, inclusion)
    return Corrected(
        inclusion=inclusion,
        loading_mean=mean * by_loading,
        path_mean=q.path_mean * by_row,
        pinned_loading_mean=mean,
        gram=cavity.gram,
        cross=cavity.cross,
        squares=cavity.squares,
        pattern_count=counts,
        patterns=patterns,
        pattern_probability=probability,
        directions=directions,
        inflation=inflation,
        scale_unit=scales.unit,
        scale_probability=scales.probability,
        scale_terms=scales.terms,
        scale_power=scales.power,
        signal=path.signal,
        eigenvalues=response.eigenvalues,
        limited=cavity.limited.astype(np.int8),
    )


def fixed_statistics(
    space: Workspace, cavity: Cavity | Corrected, series: Any = slice(None)
) -> Statistics:
    """The cavity's regressions of `series`, which are the same for all draws."""
    gram, cross, squares = (x[series][None] for x in (cavity.gram, cavity.cross, cavity.squares))
    slab = space.slab_covariance[series], bool(space.correlated)
    return Statistics(gram, np.arange(squares.size), cross, squares, *slab)


def _update(
    space: Workspace, q: Approximation, cavity: Cavity, log_odds: np.ndarray
) -> tuple[Regressions, Loadings]:
    """One more joint update of the series, with `log_odds` (n, s) added to their priors."""
    assert q.patterns is not None and q.pattern_count is not None
    n, s, family, rates = space.series, space.states, Joint.final(space), None
    log_in, log_out = space.log_in, space.log_out
    if q.rate_shape is not None:
        rates = RateResponse(space, q.rate_shape, q.inclusion)
        log_in, log_out = np.where(rates.active, rates.log_odds(), -np.inf), np.zeros((n, s))
    statistics = (cavity.gram, np.arange(n), cavity.cross, cavity.squares, space.df)
    data = Regressions(*statistics, log_in + log_odds, log_out, space.slab)
    best = q.patterns[np.cumsum(q.pattern_count) - q.pattern_count]
    base = np.unpackbits(best, axis=1, count=s, bitorder="little").astype(bool)
    roots = Loadings(empty_moments(0, s), trees=bare(base))
    loadings = family.update(space, data, roots, True)
    if rates:
        data = data._replace(
            log_in=data.log_in + rates.further_log_odds(loadings.moments.inclusion)
        )
        loadings = family.update(space, data, loadings, False)
    return data, loadings


def _left_to_add(response: Response, between: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The directions and sizes of the path's extra variance, less what the patterns bring.

    `between` (n, s, s) is the covariance over patterns of the mean of each series' slopes.
    """
    count = len(response.eigenvalues)
    weighted = (between @ response.scores).reshape(-1, count)
    brought = response.scores.reshape(-1, count).T @ weighted
    inflation, turn = np.linalg.eigh(np.diag(response.gains - 1) - brought)
    kept = inflation >= min(LEAST_INFLATION, inflation[-1])
    return response.directions @ turn[:, kept], np.maximum(inflation[kept], 0.0)
