"""Forward substitution with the factor of a banded precision P = L D L′, for many columns."""

import math
from typing import NamedTuple

import numpy as np

from vi_engine.correction.kernels.compile import kernel
from vi_engine.kernels.compile import uint64
from vi_engine.kernels.room import empty, zeros
from vi_engine.kernels.steps import internal
from vi_engine.kernels.vectors import add_rows, add_scaled, clear_run

LANES = 64  # equations that are solved side by side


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
        row, sd = columns[j], math.sqrt(factor[j, 0])
        for d in range(1, min(factor.shape[1], len(factor) - j)):
            add_scaled((columns, j + d, 0), -factor[j, d], (columns, j, 0), len(row))
        for k in range(len(row)):
            row[k] *= sd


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
        residual, observed = empty((periods, lanes)), empty((periods, lanes))
        center, total = empty((w, lanes)), zeros((w + 1, w + 1, lanes))
        for c in range(lanes):
            i = rows[begin + c]
            for t in range(periods):
                residual[t, c] = design.residual[i, t]
                observed[t, c] = design.observed[design.group[i], t]
            for k in range(w):
                center[k, c] = design.center[i, k]
        recent, row = zeros((width, (w + 1) * lanes)), empty((w + 1) * lanes)
        for j in range(len(factor)):
            _fill_row(design, j, r, (residual, observed, center), row)
            for gap in range(1, min(width - r + j % r, j) + 1):
                earlier = (recent, (j - gap) % width, 0)
                add_scaled((row, 0), -factor[j - gap, gap], earlier, len(row))
            slot, variance = uint64(j % width), factor[j, 0]
            for c in range(uint64(len(row))):
                recent[slot, c] = row[c]
            for a in range(uint64(w + 1)):
                for b in range(a + uint64(1)):
                    left, right = a * uint64(lanes), b * uint64(lanes)
                    for c in range(uint64(lanes)):
                        total[a, b, c] += variance * row[left + c] * row[right + c]
        for c in range(lanes):
            for k in range(w + 1):
                for m in range(k + 1):
                    out[rows[begin + c], k, m] = out[rows[begin + c], m, k] = total[k, m, c]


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


@internal
def _fill_row(design: Design, j: int, r: int, own: tuple[np.ndarray, ...], row: np.ndarray) -> None:
    """Row j of each lane's J′, laid out as (w + 1, lanes)."""
    residual, observed, center = own
    (periods, w), lanes = design.means.shape, uint64(center.shape[1])
    for c in range(uint64(len(row))):
        row[c] = 0.0
    for lag in range(w // r):
        for u in range(design.weights.shape[1]):
            period = j // r - design.first + lag + u
            if 0 <= period < periods:
                t, k = uint64(period), uint64(lag * r + j % r)
                weight = design.weights[min(period, len(design.weights) - 1), u]
                for c in range(lanes):
                    row[k * lanes + c] += weight * residual[t, c]
                for c in range(lanes):
                    row[uint64(w) * lanes + c] += weight * residual[t, c] * center[k, c]
                for a in range(uint64(w)):
                    mean = weight * design.means[t, a]
                    for c in range(lanes):
                        row[a * lanes + c] -= mean * observed[t, c] * center[k, c]
