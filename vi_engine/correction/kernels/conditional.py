"""Conjugate regressions on given patterns of z, where Q and g may differ from draw to draw."""

import math
from typing import NamedTuple

import numpy as np

from vi_engine.correction.kernels.compile import kernel
from vi_engine.kernels.compile import internal
from vi_engine.kernels.room import empty, empty_of, zeros


class Statistics(NamedTuple):
    """n regressions on s states. A first axis of length one serves every draw."""

    gram: np.ndarray  # (draws, groups, s, s): Q
    group: np.ndarray  # (n,)
    cross: np.ndarray  # (draws, n, s): g
    squares: np.ndarray  # (draws, n): ντ² + y′y
    slab: np.ndarray  # (n, s, s): V
    correlated: bool  # whether any V has entries off its diagonal


class Room(NamedTuple):
    """Working space for one regression on the set S."""

    chosen: np.ndarray  # (s,) int: S
    root: np.ndarray  # (s, s): R, lower triangular, with R R′ = Q_SS + V_SS⁻¹
    vector: np.ndarray  # (s,)


@internal
def _factorize(data: Statistics, draw: int, i: int, size: int, room: Room) -> None:
    """Fill in R for the first `size` chosen states, and leave R⁻¹ g_S in the vector."""
    (chosen, root, vector), group = room, data.group[i]
    of_gram, of_cross = min(draw, len(data.gram) - 1), min(draw, len(data.cross) - 1)
    for a in range(size):
        for b in range(size):
            root[a, b] = data.slab[i, chosen[a], chosen[b]]
    for k in range(size):  # Gauss and Jordan's inverse, in place
        inverse, root[k, k] = 1 / root[k, k], 1.0
        for b in range(size):
            root[k, b] *= inverse
        for a in range(size if data.correlated else 0):
            if a != k:
                multiplier, root[a, k] = root[a, k], 0.0
                for b in range(size):
                    root[a, b] -= multiplier * root[k, b]
    for a in range(size):
        rest = data.cross[of_cross, i, chosen[a]]
        for b in range(a + 1):
            value = root[a, b] + data.gram[of_gram, group, chosen[a], chosen[b]]
            for c in range(b):
                value -= root[a, c] * root[b, c]
            if b < a:
                root[a, b] = value / root[b, b]
                rest -= root[a, b] * vector[b]
            else:
                root[a, a] = math.sqrt(value)
        vector[a] = rest / root[a, a]


@internal
def _substitute_back(size: int, room: Room) -> None:
    """Overwrite the vector with R′⁻¹ times it."""
    _, root, vector = room
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= root[b, a] * vector[b]
        vector[a] /= root[a, a]


@kernel
def regress(
    data: Statistics,
    included: np.ndarray,
    chi_square: np.ndarray,
    coefficients: np.ndarray,
    results: np.ndarray,
) -> None:
    """Turn the standard normals in `coefficients` (draws, n, s) into z ∘ λ. Zeros give its mean.

    `results` (draws, n, 2) receives σ² = rss / `chi_square`, and ln|R| − ½ the normals' squares.
    """
    draws, n, s = included.shape
    room = Room(empty_of(s, np.int64), empty((s, s)), empty(s))
    chosen, root, vector = room
    for draw in range(draws):
        source = min(draw, len(data.squares) - 1)
        for i in range(n):
            size, rss, determinant, density = 0, data.squares[source, i], 1.0, 0.0
            for k in range(s):
                if included[draw, i, k]:
                    chosen[size] = k
                    size += 1
                else:
                    coefficients[draw, i, k] = 0.0
            if size:
                _factorize(data, draw, i, size, room)
            for a in range(size):
                rss -= vector[a] ** 2
            # Rounding can take all of rss where the data dwarf the prior's scale.
            variance = max(rss, 1e-15 * data.squares[source, i]) / chi_square[draw, i]
            for a in range(size):
                normal = coefficients[draw, i, chosen[a]]
                vector[a] += math.sqrt(variance) * normal
                density, determinant = density - normal * normal / 2, determinant * root[a, a]
                if not 1e-100 < determinant < 1e100:
                    density, determinant = density + math.log(determinant), 1.0
            if size:
                _substitute_back(size, room)
                density += math.log(determinant)
            for a in range(size):
                coefficients[draw, i, chosen[a]] = vector[a]
            results[draw, i, 0], results[draw, i, 1] = variance, density


@kernel
def spread_between(
    data: Statistics,
    owners: np.ndarray,
    patterns: np.ndarray,
    probability: np.ndarray,
    mean: np.ndarray,
) -> np.ndarray:
    """Σ_z q(z) (μ_z − mean)(μ_z − mean)′ (n, s, s), over `patterns` of the series `owners`."""
    n, s = mean.shape
    room = Room(empty_of(s, np.int64), empty((s, s)), empty(s))
    total, gap = zeros((n, s, s)), empty(s)
    for row in range(len(owners)):
        i, size = owners[row], np.int64(0)  # a literal would compile the steps twice
        for k in range(s):
            gap[k] = -mean[i, k]
            if patterns[row, k // 8] >> k % 8 & 1:
                room.chosen[size] = k
                size += 1
        _factorize(data, len(data.cross) - 1, i, size, room)
        _substitute_back(size, room)
        for a in range(size):
            gap[room.chosen[a]] += room.vector[a]
        for k in range(s):
            for m in range(s):
                total[i, k, m] += probability[row] * gap[k] * gap[m]
    return total
