"""Draws of the intercepts, the persistence, the volatility and the errors in the gaps."""

import math
from dataclasses import replace

import numpy as np
import scipy

from vi_engine.approximation import Approximation
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.persistence import Persistence
from vi_engine.robust.weights import weighted


def earliest_row(problem: Problem, first: int) -> int:
    """The first row of the path that errors from row `first` on depend on."""
    if not first or not problem.model.error_lags:
        return first
    steps, back = problem.steps, problem.panel.observed[first - 1 :: -1].argmax(axis=0) + 1
    in_a_gap = steps.gaps[first + steps.active[first:].argmax(axis=0), np.arange(len(back))]
    return first - int(back.max(initial=0, where=in_a_gap))


def with_errors(
    problem: Problem, q: Approximation, draws: Draws, rng: np.random.Generator, first: int = 0
) -> tuple[Draws, np.ndarray]:
    """Pooled `draws` with the errors' parts, drawn given them, and those parts' log density.

    All in the result has lost its `first` rows, and unless that is 0 the density means nothing.
    The given path may have lost up to `earliest_row` already.
    """
    count, n = draws.noise_variance.shape
    log_q, lost = np.zeros(count), len(q.path_mean) - draws.path.shape[1]
    if q.intercept_spread is not None and q.intercept_slope is not None:
        sd, normal = np.sqrt(q.intercept_spread * draws.noise_variance), rng.normal(size=(count, n))
        mean = q.intercept_offset - np.einsum("ik,dik->di", q.intercept_slope, draws.loadings)
        draws = replace(draws, intercept=mean + sd * normal)
        log_q -= (np.log(2 * np.pi * sd**2) + normal**2).sum(axis=1) / 2
    if q.persistence_shift is not None and q.persistence_precision is not None:
        rho, own = Persistence(q.persistence_shift, q.persistence_precision).draw(count, rng)
        draws, log_q = replace(draws, error_persistence=rho), log_q + own
        if problem.steps.gaps[first:].any():
            errors, own = _gap_errors(problem, q, draws, rng, (lost, first))
            draws, log_q = replace(draws, gap_errors=errors), log_q + own
    if q.noise_log_volatility is not None:
        noise, shocks, own = _volatility(problem, q, count, rng, first)
        draws, log_q = (
            replace(draws, noise_log_volatility=noise, shock_log_volatility=shocks),
            log_q + own,
        )
    return replace(draws, path=draws.path[:, first - lost :]), log_q


def _gap_errors(
    problem: Problem, q: Approximation, draws: Draws, rng: np.random.Generator, cut: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """They are bridged from the drawn path's residuals, and not from those of its mean."""
    (lost, first), count = cut, len(draws.path)
    places = np.cumsum(problem.steps.gaps[first:]).reshape(-1, len(q.noise_df)) - 1
    errors, log_q = np.empty((count, places[-1, -1] + 1)), np.zeros(count)
    for part in weighted(RobustSpace(problem), q):
        if not (gaps := part.gaps):
            continue
        strand, runs = part.strand, gaps.runs
        rows, x = strand.rows[runs.cells % len(strand.rows)], None
        for i, own in runs.owners:
            cells = np.arange(runs.first[own][0], runs.last[own][-1] + 1)
            if not len(cells := cells[rows[cells] >= first]):
                continue
            x = problem.regressors(draws.path, strand.kind, lost) if x is None else x
            series, ends = strand.series[i], strand.rows[runs.ends[runs.run[cells]]]
            needed, which = np.unique(ends, return_inverse=True)
            common = (x[:, needed - lost] @ draws.loadings[:, series, :, None])[:, :, 0]
            residual = problem.panel.values[needed, series] - common
            if draws.intercept is not None:
                residual -= draws.intercept[:, series, None]
            mean = (residual[:, which.reshape(-1, 2)] * gaps.bridge[cells]).sum(axis=2)
            root, variance = np.sqrt(gaps.pivots[cells]), draws.noise_variance[:, series, None]
            normal = rng.standard_normal((count, len(cells)))
            upper = np.array([np.roll(root * gaps.below[cells], 1), root])
            noise = scipy.linalg.lapack.dtbtrs(upper, normal.T)[0].T
            errors[:, places[rows[cells] - first, series]] = mean + np.sqrt(variance) * noise
            log_q -= (normal**2 + np.log(2 * np.pi * variance / root**2)).sum(axis=1) / 2
    return errors, log_q


def _volatility(
    problem: Problem, q: Approximation, count: int, rng: np.random.Generator, first: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    assert q.noise_log_volatility is not None and q.noise_volatility_precision is not None
    assert q.shock_log_volatility is not None and q.shock_volatility_precision is not None
    steps, step, log_q = problem.steps, problem.model.prior.volatility_variance, np.zeros(count)
    noise = np.zeros((len(q.noise_df), len(steps.active) - first, count))
    for i in np.flatnonzero(steps.active.any(axis=0)):
        rows = np.flatnonzero(steps.active[:, i])
        held = np.searchsorted(rows, steps.nearest[first:, i])
        precision = q.noise_volatility_precision[rows, i]
        walk, own = _centred_walk(precision, step * steps.every[i], held[0], count, rng)
        noise[i], log_q = walk[held - held[0]], log_q + own
    shocks = np.empty((len(q.shock_df), *noise.shape[1:]))
    for j, precision in enumerate(q.shock_volatility_precision.T):
        shocks[j], own = _centred_walk(precision, step, first, count, rng)
        log_q += own
    return (
        noise.T + q.noise_log_volatility[first:],
        shocks.T + q.shock_log_volatility[first:],
        log_q,
    )


def _centred_walk(
    precision: np.ndarray, step: float, first: int, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Departures (N − first, count) of h from its mean, and the log density of its increments.

    With the precision U′U they are U⁻¹ξ, less what would make their sum a′ξ differ from zero.
    """
    size = len(precision)
    diagonal = np.maximum(precision, 1e-13 / step) + 2 / step
    diagonal[0] -= 1 / step
    diagonal[-1] -= 1 / step
    upper = scipy.linalg.lapack.dpbtrf(np.array([np.full(size, -1 / step), diagonal]))[0]
    a = scipy.linalg.lapack.dtbtrs(upper, np.ones((size, 1)), trans="T")[0][:, 0]
    normal = rng.standard_normal((count, size - first))
    total = normal @ a[first:]
    if first:
        total += np.linalg.norm(a[:first]) * rng.standard_normal(count)
    normal -= np.outer(total / (a @ a), a[first:])
    height = np.log(upper[1]).sum() + math.log(a @ a / size**2) / 2
    log_q = (
        height - ((size - 1) * math.log(2 * math.pi) + np.einsum("dk,dk->d", normal, normal)) / 2
    )
    return scipy.linalg.lapack.dtbtrs(upper[:, first:], normal.T)[0], log_q
