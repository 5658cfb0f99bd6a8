"""A Gaussian path whose precision is a sum of windows, filtered and smoothed a period at a time.

Period t adds a precision (w, w) to the window (f_t, …, f_{t−v/r}), so w = r + v. The path is held
newest first, which makes each window a run of its entries. Over a spell of periods with the same
precision, the filter and the smoother reach a steady state. Once a step changes theirs by less than
a `tolerance`, the rest of the spell costs only the work on the mean.
"""

import math

import numpy as np

from vi_engine.kernels.compile import internal, kernel, uint64
from vi_engine.kernels.vectors import add_rows, add_scaled, clear_run, copy_run, inner


@internal
def _hand_on(window: np.ndarray, corner: int, state: np.ndarray, tolerance: float) -> bool:
    """Copy the block of `window` at `corner` into `state`. Say whether it was nearly that."""
    size, steady = len(state), True
    for a in range(uint64(size)):
        row = a + uint64(corner)
        steady &= abs(window[row, row] - state[a, a]) < tolerance * state[a, a]
        copy_run((state, a, 0), (window, row, corner), size)
    return steady


@kernel
def filter_windows(
    transition: np.ndarray,
    blocks: np.ndarray,
    which: np.ndarray,
    state: np.ndarray,
    tolerance: float,
    gains: np.ndarray,
    gain_of: np.ndarray,
) -> float:
    """Integrate out all but the last v entries. Return their ln|P|, or NaN unless it is definite.

    Period t adds `transition`, and blocks[which[t]] at its top left. `state` (v, v) is the initial
    precision, and ends as that of the last entries. Row a of gains[gain_of[t]] (r, w) gives entry a
    of the window's oldest period: its slopes on the newer ones, and then its covariance given them.
    """
    (w, _), v, s = transition.shape, len(state), blocks.shape[1]
    r, window, weights = w - v, np.empty((w, w)), np.empty(w)
    log_determinant, term, used, steady = 0.0, 0.0, -1, False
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
                pivot = window[j, j]
                if not 0 < pivot < np.inf:
                    return np.nan
                product *= pivot
                if not 1e-100 < product < 1e100 or j == w - 1:
                    term, product = term + math.log(product), 1.0
                window[j, j] = -1.0
                clear_run((weights, 0), w)
                add_scaled((weights, 0), -1 / pivot, (window, j, 0), w)
                for a in range(uint64(v), uint64(w)):
                    scale, window[a, j] = window[a, j], 0.0
                    add_scaled((window, a, 0), scale, (weights, 0), w)
                copy_run((window, j, 0), (weights, 0), w)
            copy_run((gains, used, 0, 0), (window, v, 0), r * w)
            for a in range(v):
                add_rows((window, a, 0), (window, a, v), (gains, used, 0, 0), w, (r, v))
            steady = _hand_on(window, 0, state, tolerance)
        gain_of[t] = used
        log_determinant += term
    return log_determinant


@kernel
def smooth_mean(
    transition: np.ndarray,
    blocks: np.ndarray,
    which: np.ndarray,
    gains: np.ndarray,
    gain_of: np.ndarray,
    last: np.ndarray,
    forces: np.ndarray,
    near: np.ndarray,
    path: np.ndarray,
) -> None:
    """Find the mean `path` as a step from one that is `near`, so that held gains spoil only that.

    `path` comes with the initial state's force at `near`, and `last` is the covariance of its last
    entries. Row t of `forces` (T, s) is period t's term of the shift, and ends as its states' mean.
    """
    (periods, s), (_, r, w), v = forces.shape, gains.shape, len(last)
    out = np.empty(w)
    for t in range(periods):
        at = (periods - 1 - t) * r
        clear_run((out, 0), w)
        add_rows((out, 0), (near, at), (transition, 0, 0), w, (w, w))
        add_rows((out, 0), (near, at), (blocks, which[t], 0, 0), s, (s, s))
        add_scaled((path, at), -1.0, (out, 0), w)
        add_scaled((path, at), 1.0, (forces, t, 0), s)
        add_rows((path, at), (path, at + v), (gains, gain_of[t], 0, 0), w, (r, v))
    clear_run((out, 0), v)
    add_rows((out, 0), (path, 0), (last, 0, 0), v, (v, v))
    copy_run((path, 0), (out, 0), v)
    for t in range(periods - 1, -1, -1):
        at = (periods - 1 - t) * r
        for a in range(uint64(r)):
            out[a] = inner((gains, gain_of[t], a, 0), (path, at), w)
        copy_run((path, at + v), (out, 0), r)
    add_scaled((path, 0), 1.0, (near, 0), len(path))
    for t in range(periods):
        copy_run((forces, t, 0), (path, (periods - 1 - t) * r), s)


@kernel
def sum_moments(
    gains: np.ndarray,
    gain_of: np.ndarray,
    which: np.ndarray,
    path: np.ndarray,
    state: np.ndarray,
    tolerance: float,
    blocks: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add each window's second moments to `total` (w, w), and their top left to blocks[which[t]].

    `state` (v, v) is the covariance of the last entries, and ends as that of the first.
    """
    (_, r, w), v, s, periods = gains.shape, len(state), blocks.shape[1], len(which)
    window, spell, weights = np.empty((w, w)), np.empty((w, w)), np.empty(periods)
    steady, repeats, first = False, 0.0, 0
    clear_run((spell, 0, 0), w * w)
    for k in range(periods):
        t = periods - 1 - k
        if not (steady and gain_of[t] == gain_of[t + 1]):
            gain = gains[gain_of[t]]
            clear_run((window, v, 0), r * w)
            for a in range(uint64(r)):
                add_rows((window, v + a, 0), (gain, a, 0), (state, 0, 0), v, (v, v))
                for b in range(a + uint64(1)):
                    value = gain[a, uint64(v) + b] + inner((window, v + a, 0), (gain, b, 0), v)
                    window[uint64(v) + a, uint64(v) + b] = value
                    window[uint64(v) + b, uint64(v) + a] = value
            for a in range(uint64(v)):
                copy_run((window, a, 0), (state, a, 0), v)
                for b in range(uint64(v), uint64(w)):
                    window[a, b] = window[b, a]
            steady = _hand_on(window, r, state, tolerance)
        repeats += 1
        ends = t == 0 or which[t - 1] != which[t]
        if ends or not (steady and gain_of[t - 1] == gain_of[t]):
            add_scaled((spell, 0, 0), repeats, (window, 0, 0), w * w)
            repeats = 0.0
        if ends:
            count = k + 1 - first
            for a in range(w):
                for u in range(uint64(count)):
                    weights[u] = path[uint64(first * r + a) + u * uint64(r)]
                add_rows((spell, a, 0), (weights, 0), (path, first * r), r, (count, w))
                if a < s:
                    add_scaled((blocks, which[t], a, 0), 1.0, (spell, a, 0), s)
            add_scaled((total, 0, 0), 1.0, (spell, 0, 0), w * w)
            clear_run((spell, 0, 0), w * w)
            first = k + 1
