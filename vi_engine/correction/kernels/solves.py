"""Forward substitution with the factor of a banded precision P = L D L′, for many columns."""

import math
from typing import NamedTuple

import numpy as np

from vi_engine.correction.kernels.compile import kernel
from vi_engine.kernels.compile import internal, uint64
from vi_engine.kernels.room import empty, zeros
from vi_engine.kernels.vectors import add_pairs, add_rows, add_scaled, clear_run, scale_run

LANES = 32  # equations that are solved side by side


class Design(NamedTuple):
    """Regressions on x_t, whose block for each lag is Σ_u weights[t, u] f_{t−lag−u}."""

    first: int  # the path's row of the first period
    weights: np.ndarray  # (T, span), or one row for all periods
    means: np.ndarray  # (T, w): m_t = E x_t
    center: np.ndarray  # (n, w): b̄
    residual: np.ndarray  # (n, T): e_t = y_t − m_t′b̄, zero where missing
    observed: np.ndarray  # (groups, T)
    group: np.ndarray  # (n,)


@kernel
def whiten(factor: np.ndarray, columns: np.ndarray) -> None:
    """Overwrite `columns` (L·r, K) with D^−½ L⁻¹ times them. `banded.colour` is its transpose."""
    for j in range(len(factor)):
        count = columns.shape[1]
        for d in range(1, min(factor.shape[1], len(factor) - j)):
            add_scaled((columns, j + d, 0), -factor[j, d], (columns, j, 0), count)
        scale_run((columns, j, 0), math.sqrt(factor[j, 0]), (columns, j, 0), count)


@kernel
def score_covariances(
    rows: np.ndarray, design: Design, factor: np.ndarray, r: int, out: np.ndarray
) -> None:
    """J_i P⁻¹ J_i′ (w + 1, w + 1) for each equation in `rows`, with J_i as in `Equations`.

    J_i′ is made and solved one row at a time, so only the last few rows are ever held.
    """
    (periods, w), width = design.means.shape, factor.shape[1]
    for begin in range(0, len(rows), LANES):
        lanes = min(LANES, len(rows) - begin)
        seen, center = empty((periods, 2, lanes)), empty((w, lanes))
        recent, row = zeros((width, w + 1, lanes)), empty((w + 3, lanes))
        total, weights = zeros((w + 1, w + 1, lanes)), empty(width)
        for c in range(uint64(lanes)):
            i = uint64(rows[uint64(begin) + c])
            for t in range(uint64(periods)):
                seen[t, 0, c] = design.residual[i, t]
                seen[t, 1, c] = design.observed[uint64(design.group[i]), t]
            for k in range(uint64(w)):
                center[k, c] = design.center[i, k]
        _solve_rows(design, factor, r, seen, center, recent, row, weights, total)
        for c in range(uint64(lanes)):
            i = uint64(rows[uint64(begin) + c])
            for k in range(uint64(w + 1)):
                for m in range(k + uint64(1)):
                    out[i, k, m] = out[i, m, k] = total[k, m, c]


@internal
def _solve_rows(
    design: Design,
    factor: np.ndarray,
    r: int,
    seen: np.ndarray,
    center: np.ndarray,
    recent: np.ndarray,
    row: np.ndarray,
    weights: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add the squares of each lane's D^−½ L⁻¹ J′ to `total`. Its `recent` rows form a ring.

    `seen` (T, 2, lanes) has the residuals and the weights of the cells.
    """
    (periods, w), (width, _, lanes), size = design.means.shape, recent.shape, recent[0].size
    for j in range(len(factor)):
        clear_run((row, 0, 0), size)
        for lag in range(w // r):
            for u in range(design.weights.shape[1]):
                t, k = j // r - design.first + lag + u, lag * r + j % r
                if 0 <= t < periods:
                    weight = design.weights[min(t, len(design.weights) - 1), u]
                    add_scaled((row, k, 0), weight, (seen, t, 0, 0), lanes)
                    scale_run((row, w + 1, 0), weight, (center, k, 0), lanes)
                    add_pairs((row, w, 0), (row, w + 1, 0), (seen, t, 0, 0), 0, 1, lanes)
                    clear_run((row, w + 2, 0), lanes)
                    add_pairs((row, w + 2, 0), (row, w + 1, 0), (seen, t, 1, 0), 0, 1, lanes)
                    for a in range(w):
                        add_scaled((row, a, 0), -design.means[t, a], (row, w + 2, 0), lanes)
        clear_run((weights, 0), width)
        slot = earlier = j % width
        for gap in range(1, min(width - r + j % r, j) + 1):
            earlier = (earlier if earlier else width) - 1
            weights[earlier] = -factor[j - gap, gap] / math.sqrt(factor[j - gap, 0])
        add_rows((row, 0, 0), (weights, 0), (recent, 0, 0, 0), size, (width, size))
        scale_run((recent, slot, 0, 0), math.sqrt(factor[j, 0]), (row, 0, 0), size)
        for a in range(w + 1 if (j + 1) % r == 0 else 0):
            for b in range(a + 1):
                pair = (recent, slot + 1 - r, a, 0), (recent, slot + 1 - r, b, 0)
                add_pairs((total, a, b, 0), pair, size, r, lanes)


@kernel
def add_gaps(design: Design, moved: np.ndarray, scores: np.ndarray) -> None:
    """Add Σ_t (1 − observed) m_t b̄′moved_t to each equation's `scores` (n, w, K)."""
    (periods, w, count), fitted = moved.shape, empty(moved.shape[2])
    center = empty(w)
    for i in range(len(scores)):
        for k in range(w):
            center[k] = design.center[i, k]
        for t in range(periods):
            lack = 1 - design.observed[design.group[i], t]
            if lack != 0:
                clear_run((fitted, 0), count)
                add_rows((fitted, 0), (center, 0), (moved, t, 0, 0), count, (w, count))
                for k in range(w):
                    add_scaled((scores, i, k, 0), lack * design.means[t, k], (fitted, 0), count)
