"""A Gaussian path whose precision is a sum of windows, filtered and smoothed a period at a time.

Period t adds a precision (w, w) to the window (f_t, …, f_{t−v/r}), so w = r + v. The path is held
newest first, which makes each window a run of its entries. Over a spell of periods with the same
precision, the filter and the smoother reach a steady state. Once a step changes theirs by less than
a `tolerance`, the rest of the spell costs only the work on the mean.
"""

import math

import numpy as np

from vi_engine.kernels.compile import internal, kernel, uint64
from vi_engine.kernels.dense import pivot
from vi_engine.kernels.lanes import LANES
from vi_engine.kernels.matrices import add_product
from vi_engine.kernels.room import empty, zeros, zeros_of
from vi_engine.kernels.vectors import (
    add_outer,
    add_rows,
    add_scaled,
    clear_run,
    copy_run,
    scale_run,
)

STEADY = 1e-5  # the relative change in a period's variances, below which a search holds them


@kernel
def smooth(
    values: np.ndarray,
    masks: np.ndarray,
    which: np.ndarray,
    initial: np.ndarray,
    potentials: np.ndarray,
    near: np.ndarray,
    tolerance: float,
    mean: np.ndarray,
    gram: np.ndarray,
    cross: np.ndarray,
    total: np.ndarray,
    state: np.ndarray,
) -> tuple[float, int]:
    """Fill in the arrays of a `Path`, from a vector of `potentials`. Returns ln|P| and the steps.

    ln|P| is NaN unless P is definite. Period t has the `values` (n, T), and the groups' weights
    masks[:, which[t]]. The mean is found as a step from a path (L, r) that is `near`, so that held
    gains spoil only that step. With no potentials at all, that path is taken as certain.
    """
    (n, periods), (groups, kinds), (length, r) = values.shape, masks.shape, near.shape
    s, v, w, oldest = cross.shape[1], len(initial), len(total), (periods - 1) * r
    blocks, window, spell = zeros((kinds, s, s)), empty((w, w)), empty((w, w))
    by_kind, gains, gain_of = (
        ((blocks, 0, 0, 0), s * s),
        empty((periods, r, w)),
        zeros_of(periods, np.int64),
    )
    # The products with the data take whole vectors, so they read and write beyond the s states.
    lanes, result = -(-s // LANES) * LANES, 0.0
    padded, back, path = zeros((n, lanes)), empty(length * r), zeros(length * r + LANES)
    by_series = ((padded, 0, 0), lanes)
    for t in range(length):
        scale_run((back, (length - 1 - t) * r), -1.0, (near, t, 0), r)
    clear_run((gains, 0, 0, 0), r * w)
    clear_run((state, 0, 0), v * v)
    if len(potentials):
        copy_run((total, 0, 0), (potentials, n * s + gram.size), w * w)
        by_group = ((potentials, n * s), s * s)
        add_product(by_kind, ((masks, 0, 0), 1, kinds), by_group, (kinds, groups, s * s))
        copy_run((state, 0, 0), (initial, 0, 0), v * v)
        result = _filter(total, blocks, which, state, tolerance, gains, gain_of, window, spell)
        if not math.isfinite(result):
            return np.nan, 0
        forces, pulls, first = zeros((periods, w + LANES)), zeros(length * r), 0
        for i in range(n):
            copy_run((padded, i, 0), (potentials, i * s), s)
        by_period = ((forces, 0, 0), w + LANES)
        add_product(by_period, ((values, 0, 0), 1, periods), by_series, (periods, n, lanes))
        add_product(by_period, ((back, oldest), -r, 1), ((total, 0, 0), w), (periods, w, w))
        for t in range(1, periods + 1):
            if t == periods or which[t] != which[first]:
                rows, own = ((forces, first, 0), w + LANES), ((blocks, which[first], 0, 0), s)
                add_product(rows, ((back, oldest - first * r), -r, 1), own, (t - first, s, s))
                first = t
        add_rows((pulls, oldest + r), (back, oldest + r), (initial, 0, 0), v, (v, v))
        _solve(gains, gain_of, state, forces, pulls, path, window)
    add_scaled((path, 0), -1.0, (back, 0), length * r)
    for t in range(length):
        copy_run((mean, t, 0), (path, (length - 1 - t) * r), r)
    clear_run((padded, 0, 0), n * lanes)
    add_product(by_series, ((values, 0, 0), periods, 1), ((path, oldest), -r), (n, periods, lanes))
    for i in range(n):
        copy_run((cross, i, 0), (padded, i, 0), s)

    clear_run((blocks, 0, 0, 0), blocks.size)
    clear_run((total, 0, 0), w * w)
    clear_run((gram, 0, 0, 0), gram.size)
    _sum_moments(gains, gain_of, which, path, state, tolerance, blocks, total, window, spell)
    add_product(
        ((gram, 0, 0, 0), s * s), ((masks, 0, 0), kinds, 1), by_kind, (groups, kinds, s * s)
    )
    add_product(((state, 0, 0), v), ((path, oldest + r), 1, 1), ((path, oldest + r), 0), (v, 1, v))
    return result, gain_of[periods - 1] + 1


@internal
def _hand_on(window: np.ndarray, corner: int, state: np.ndarray, tolerance: float) -> bool:
    """Copy the block of `window` at `corner` into `state`. Say whether it was nearly that."""
    size, steady = len(state), True
    for a in range(uint64(size)):
        row = a + uint64(corner)
        steady &= abs(window[row, row] - state[a, a]) <= tolerance * state[a, a]
        copy_run((state, a, 0), (window, row, corner), size)
    return steady


@internal
def _filter(
    transition: np.ndarray,
    blocks: np.ndarray,
    which: np.ndarray,
    state: np.ndarray,
    tolerance: float,
    gains: np.ndarray,
    gain_of: np.ndarray,
    window: np.ndarray,
    weights: np.ndarray,
) -> float:
    """Integrate out the path, oldest first. Return ln|P|, or NaN unless P is definite.

    Period t adds `transition`, and blocks[which[t]] at its top left. `state` (v, v) is the initial
    precision, and ends as the covariance of the last entries. Row a of gains[gain_of[t]] (r, w)
    gives entry a of the window's oldest period: its slopes on the newer ones, and then its
    covariance given them.
    """
    (w, _), v, s = transition.shape, len(state), blocks.shape[1]
    r, log_determinant, term, used, steady = w - v, 0.0, 0.0, -1, False
    for t in range(len(which)):
        if not (steady and which[t] == which[t - 1]):
            used += 1
            copy_run((window, 0, 0), (transition, 0, 0), w * w)
            for a in range(v):
                add_scaled((window, r + a, r), 1.0, (state, a, 0), v)
            for a in range(s):
                add_scaled((window, a, 0), 1.0, (blocks, which[t], a, 0), s)
            term, product = 0.0, 1.0
            for j in range(uint64(v), uint64(w)):
                value = window[j, j]
                if not 0 < value < np.inf:
                    return np.nan
                product *= value
                if not 1e-100 < product < 1e100 or j == w - 1:
                    term, product = term + math.log(product), 1.0
                window[j, j] = -1.0
                scale_run((weights, 0, 0), -1 / value, (window, j, 0), w)
                for a in range(uint64(v), uint64(w)):
                    weights[1, a], window[a, j] = window[a, j], 0.0
                add_outer((window, v, 0), w, 1.0, (weights, 1, v), (weights, 0, 0), (r, w))
                copy_run((window, j, 0), (weights, 0, 0), w)
            copy_run((gains, used, 0, 0), (window, v, 0), r * w)
            add_product(((window, 0, 0), w), ((window, 0, v), w, 1), ((window, v, 0), w), (v, r, v))
            steady = _hand_on(window, 0, state, tolerance)
        gain_of[t] = used
        log_determinant += term
    for a in range(v):
        value = pivot(state, a, v)
        if not value > 0:
            return np.nan
        log_determinant += math.log(value)
    scale_run((state, 0, 0), -1.0, (state, 0, 0), v * v)
    return log_determinant


@internal
def _solve(
    gains: np.ndarray,
    gain_of: np.ndarray,
    last: np.ndarray,
    forces: np.ndarray,
    pulls: np.ndarray,
    path: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Add each window's `forces` to `pulls`, and P⁻¹ times that to a `path` of zeros."""
    (periods, r, w), v, held = gains.shape, len(last), -1
    for t in range(periods):
        at, own = (periods - 1 - t) * r, uint64(gain_of[t])
        add_scaled((pulls, at), 1.0, (forces, t, 0), w)
        add_rows((pulls, at), (pulls, at + v), (gains, own, 0, 0), w, (r, v))
        add_rows((path, at + v), (pulls, at + v), (gains, own, 0, v), w, (r, r))
    add_rows((path, 0), (pulls, 0), (last, 0, 0), v, (v, v))
    for t in range(periods - 1, -1, -1):
        if gain_of[t] != held:
            held = gain_of[t]
            for a in range(uint64(r)):
                for b in range(uint64(v)):
                    slopes[b, a] = gains[uint64(held), a, b]
        at = (periods - 1 - t) * r
        add_rows((path, at + v), (path, at), (slopes, 0, 0), w, (v, r))


@internal
def _sum_moments(
    gains: np.ndarray,
    gain_of: np.ndarray,
    which: np.ndarray,
    path: np.ndarray,
    state: np.ndarray,
    tolerance: float,
    blocks: np.ndarray,
    total: np.ndarray,
    window: np.ndarray,
    spell: np.ndarray,
) -> None:
    """Add the windows' second moments to `total` (w, w), and their top left to their `blocks`.

    `state` (v, v) is the covariance of the last entries, and ends as that of the first.
    """
    (periods, r, w), v, s = gains.shape, len(state), blocks.shape[1]
    steady, repeats, first, lower = False, 0.0, 0, ((window, v, 0), w)
    clear_run((spell, 0, 0), w * w)
    for k in range(periods):
        t = periods - 1 - k
        if not (steady and gain_of[t] == gain_of[t + 1]):
            gain = ((gains, gain_of[t], 0, 0), w, 1)
            clear_run((window, v, 0), r * w)
            add_product(lower, gain, ((state, 0, 0), v), (r, v, v))
            for a in range(uint64(v)):
                copy_run((window, a, 0), (state, a, 0), v)
                for b in range(uint64(v), uint64(w)):
                    window[a, b] = window[b, a]
            for a in range(r):
                copy_run((window, v + a, v), (gains, gain_of[t], a, v), r)
            add_product(((window, v, v), w), gain, ((window, 0, v), w), (r, v, r))
            for a in range(uint64(v), uint64(w)):  # any asymmetry would grow from step to step
                for b in range(uint64(v), a):
                    window[a, b] = window[b, a]
            steady = _hand_on(window, r, state, tolerance)
        repeats += 1
        ends = t == 0 or which[t - 1] != which[t]
        if ends or not (steady and gain_of[t - 1] == gain_of[t]):
            add_scaled((spell, 0, 0), repeats, (window, 0, 0), w * w)
            repeats = 0.0
        if ends:
            means = (path, first * r)
            add_product(((spell, 0, 0), w), (means, 1, r), (means, r), (w, k + 1 - first, w))
            for a in range(s):
                add_scaled((blocks, which[t], a, 0), 1.0, (spell, a, 0), s)
            add_scaled((total, 0, 0), 1.0, (spell, 0, 0), w * w)
            clear_run((spell, 0, 0), w * w)
            first = k + 1
