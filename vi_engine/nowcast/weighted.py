"""Real errors at fixed weights, as sparse matrices.

A series' errors e have the energy τ e′Ωe / 2 over its steps, where Ω is tridiagonal. Unobserved
errors have the mean C e given the observed ones, which therefore have the precision W = C′ΩC.
Matrices over cells count them as (period, series), row by row.
"""

from __future__ import annotations

import numpy as np
import scipy

from vi_engine.approximation import Approximation
from vi_engine.model.problem import Problem
from vi_engine.posterior.predict import reporting_rows, resized


def intercepts(q: Approximation) -> np.ndarray:
    """(n,): E μ, which is zero in a model without intercepts."""
    mean = q.intercept_mean
    return np.zeros(len(q.loading_mean)) if mean is None else mean


def intercept_products(q: Approximation) -> np.ndarray:
    """(n, s): E[b μ/σ²]."""
    offset, slope = q.intercept_offset, q.intercept_slope
    if offset is None or slope is None:
        return np.zeros_like(q.weighted_mean)
    return offset[:, None] * q.weighted_mean - np.einsum("ikl,il->ik", q.weighted_square, slope)


def _step_precision(problem: Problem, q: Approximation, periods: int) -> scipy.sparse.csr_array:
    """Ω over the cells of so many `periods`."""
    assert q.cell_weight is not None
    weight, n = resized(q.cell_weight, periods, 0.0), len(problem.panel.series)
    if q.persistence_mean is None or q.persistence_square is None:
        return scipy.sparse.diags_array(weight.ravel()).tocsr()
    previous, first = resized(problem.steps.previous, periods, -1), problem.steps.first
    rows, series = np.nonzero(previous >= 0)
    own, before = rows * n + series, previous[rows, series] * n + series
    diagonal = (weight * (1 - resized(first, periods, False) * q.persistence_square)).ravel()
    diagonal[before] += q.persistence_square[series] * weight[rows, series]
    beside = (-q.persistence_mean[series] * weight[rows, series], (own, before))
    lower = scipy.sparse.csr_array(beside, shape=(weight.size, weight.size))
    return (scipy.sparse.diags_array(diagonal) + lower + lower.T).tocsr()


def filling(problem: Problem, q: Approximation, periods: int) -> scipy.sparse.csr_array:
    """C. An error is ρ^k times the nearest one outside a series' data, and bridges a gap inside."""
    observed = resized(problem.panel.observed, periods, False)
    if not problem.model.error_lags:
        return scipy.sparse.diags_array(observed.ravel() * 1.0).tocsr()
    assert q.persistence_mean is not None
    rows, (_, n) = np.arange(periods)[:, None], observed.shape
    left = np.maximum.accumulate(np.where(observed, rows, -1), axis=0)
    right = np.minimum.accumulate(np.where(observed, rows, periods)[::-1], axis=0)[::-1]
    due = reporting_rows(problem, periods)
    nearest = np.where(left < 0, right, left).clip(max=periods - 1)
    counts = due.cumsum(axis=0)
    power = q.persistence_mean ** np.abs(counts - np.take_along_axis(counts, nearest, axis=0))
    outside = due & ((left < 0) != (right == periods))
    cells = np.flatnonzero(observed | outside)
    entries = [(power.ravel()[cells], cells, (nearest * n + np.arange(n)).ravel()[cells])]

    series, at = np.nonzero(problem.steps.gaps.T)
    if len(at):
        gaps = at * n + series
        precision = _step_precision(problem, q, periods)[gaps]
        ends = [x[at, series] * n + series for x in (left, right)]
        ties = np.stack([precision[np.arange(len(gaps)), end] for end in ends], axis=1)
        inner = precision[:, gaps]
        band = np.stack([inner.diagonal(), np.r_[inner.diagonal(-1), 0.0]])
        factor = scipy.linalg.cholesky_banded(band, lower=True)
        shares = -scipy.linalg.cho_solve_banded((factor, True), ties)
        entries += [(share, gaps, end) for share, end in zip(shares.T, ends, strict=True)]
    values, *places = (np.concatenate(x) for x in zip(*entries, strict=True))
    return scipy.sparse.csr_array((values, tuple(places)), shape=(observed.size, observed.size))


def error_precision(problem: Problem, q: Approximation) -> scipy.sparse.csr_array:
    """W."""
    periods = len(problem.panel.values)
    precision = _step_precision(problem, q, periods)
    if not problem.steps.gaps.any():
        return precision
    fill = filling(problem, q, periods)
    return (fill.T @ precision @ fill).tocsr()


def _windows(table: np.ndarray, depth: int, lead: int, r: int) -> scipy.sparse.csr_array:
    """The map from a path of `lead` + T rows to T windows of `depth` sums with these weights."""
    rows, back = np.nonzero(table)
    lags = np.arange(depth)[:, None]
    places = ((rows * depth + lags).ravel(), (lead + rows - back - lags).ravel())
    shape = (len(table) * depth, lead + len(table))
    sums = scipy.sparse.csr_array((np.tile(table[rows, back], depth), places), shape=shape)
    return scipy.sparse.kron(sums, scipy.sparse.eye_array(r), format="csr")


def _between(
    windows: scipy.sparse.csr_array, blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> scipy.sparse.csr_array:
    """windows′ B windows, where B has these `blocks`, sorted by row."""
    size = windows.shape[0]
    starts = np.searchsorted(rows, np.arange(size // blocks.shape[1] + 1))
    inner = scipy.sparse.bsr_array((blocks, columns, starts), shape=(size, size)).tocsr()
    return windows.T @ (inner @ windows)


def data_terms(
    problem: Problem, q: Approximation, cells: scipy.sparse.csr_array
) -> tuple[scipy.sparse.csr_array, np.ndarray]:
    """What the series add to the precision and the shift of the path's mean, given W."""
    panel, shapes, (periods, n) = problem.panel, problem.shapes, problem.panel.values.shape
    size, s = (problem.presample + periods) * shapes.factors, shapes.states
    values, ones = (
        (cells @ x.ravel()).reshape(periods, n)
        for x in (np.nan_to_num(panel.values), panel.observed * 1.0)
    )
    precision, shift, products = (
        scipy.sparse.csr_array((size, size)),
        np.zeros(size),
        intercept_products(q),
    )
    links = cells.tocoo()
    (one, series), other = np.divmod(links.row.astype(np.int64), n), links.col // n
    for kind, members in panel.aggregation.members():
        windows = _windows(kind.table(periods), shapes.depth, problem.presample, shapes.factors)
        own = members[series]
        pairs, pair = np.unique(one[own] * periods + other[own], return_inverse=True)
        by_pair = scipy.sparse.csr_array(
            (links.data[own], (pair, series[own])), shape=(len(pairs), n)
        )
        blocks = (by_pair @ q.weighted_square.reshape(n, -1)).reshape(-1, s, s)
        precision += _between(windows, blocks, *np.divmod(pairs, periods))
        force = (values * members) @ q.weighted_mean - (ones * members) @ products
        shift += windows.T @ force.ravel()
    return precision, shift


def dynamic_terms(
    problem: Problem, q: Approximation, weight: np.ndarray, pulled: np.ndarray
) -> scipy.sparse.csr_array:
    """What the shocks of these weights and the initial state add to that precision."""
    r, order, rows = problem.model.factors, problem.shapes.order, np.arange(len(weight))
    slopes = np.hstack([np.eye(r), -q.transition_mean])
    squares = np.einsum("ja,jb,j->jab", slopes, slopes, 1 / q.shock_scale)
    blocks = np.tensordot(weight, squares, 1)
    blocks[:, r:, r:] += np.tensordot(weight * pulled[:, None], q.transition_covariance, 1)
    blocks[0, r:, r:] += np.linalg.inv(problem.hyper.initial_variance)
    return _between(_windows(np.ones((len(rows), 1)), order + 1, order, r), blocks, rows, rows)
