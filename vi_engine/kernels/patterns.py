"""Conjugate regressions on listed patterns of z, one by one, for any slab covariance."""

import math
from typing import NamedTuple

import numpy as np

from vi_engine.kernels.arguments import Listed, Moments, Regressions, Trees
from vi_engine.kernels.compile import internal, kernel
from vi_engine.kernels.dense import pivot_all
from vi_engine.kernels.room import empty, empty_of


class Regression(NamedTuple):
    """One series' part of `Regressions`, with its whole slab."""

    gram: np.ndarray  # (s, s)
    cross: np.ndarray  # (s,)
    squares: float
    slab: np.ndarray  # (s, s)


class Variates(NamedTuple):
    """The random numbers behind one series' draws."""

    picks: np.ndarray  # (draws,): each draw's pattern
    order: np.ndarray  # (draws,): sorts `picks`, so that each pattern is factorised once
    chi_square: np.ndarray  # (draws,)
    normal: np.ndarray  # (draws, s)


@kernel
def list_patterns(trees: Trees, starts: np.ndarray, patterns: np.ndarray) -> None:
    """Write out each series' base and then its nodes."""
    n, s = trees.base.shape
    parents = empty_of(s + 1, np.int64)
    for i in range(n):
        parents[0] = starts[i]
        for k in range(s):
            patterns[starts[i], k // 8] |= int(trees.base[i, k]) << k % 8
        for node in range(trees.size[i]):
            row, d, k = (
                starts[i] + 1 + node,
                int(trees.depth[i, node]),
                int(trees.variable[i, node]),
            )
            for byte in range(patterns.shape[1]):
                patterns[row, byte] = patterns[parents[d], byte]
            patterns[row, k // 8] ^= 1 << k % 8
            parents[d + 1] = row


@internal
def _regress(
    pattern: np.ndarray, regression: Regression, chosen: np.ndarray, system: np.ndarray
) -> tuple[int, float]:
    """Leave [[−Σ, μ], [μ′, rss]] of the `chosen` loadings in `system`.

    Here Σ = (Q_SS + V_SS⁻¹)⁻¹ and μ = Σ g_S. Returns their number and ln(|V_SS| / |Σ|).
    """
    gram, cross, squares, slab = regression
    size = 0
    for k in range(len(cross)):
        if pattern[k // 8] >> k % 8 & 1:
            chosen[size] = k
            size += 1
    for a in range(size):
        for b in range(size):
            system[a, b] = slab[chosen[a], chosen[b]]
    log_ratio = pivot_all(system, size, size)
    for a in range(size):
        for b in range(size):
            system[a, b] = gram[chosen[a], chosen[b]] - system[a, b]
        system[a, size] = system[size, a] = cross[chosen[a]]
    system[size, size] = squares
    return size, log_ratio + pivot_all(system, size, size + 1)


@kernel
def update_listed(
    rows: np.ndarray,
    data: Regressions,
    slab: np.ndarray,
    listed: Listed,
    out: Moments,
    scores: np.ndarray,
) -> None:
    """As `update_joint`, for a slab (n, s, s). `scores` receives each pattern's log weight."""
    s, (starts, patterns) = data.cross.shape[1], listed
    chosen, system = empty_of(s, np.int64), empty((s + 1, s + 1))
    for i in rows:
        regression = Regression(data.gram[data.group[i]], data.cross[i], data.squares[i], slab[i])
        df, bound = data.df[i], -np.inf
        out.inclusion[i], out.mean[i], out.linear[i], out.quadratic[i] = 0.0, 0.0, 0.0, 0.0
        for row in range(starts[i], starts[i + 1]):
            pattern = patterns[row]
            size, log_ratio = _regress(pattern, regression, chosen, system)
            score = -(log_ratio + df * math.log(system[size, size])) / 2
            for k in range(s):
                score += data.log_in[i, k] if pattern[k // 8] >> k % 8 & 1 else data.log_out[i, k]
            scores[row], bound = score, np.logaddexp(bound, score)
            # A running average: the new pattern takes its share from all the earlier ones.
            share, precision = math.exp(score - bound), df / system[size, size]
            for k in range(s):
                out.inclusion[i, k] *= 1 - share
                out.mean[i, k] *= 1 - share
                out.linear[i, k] *= 1 - share
                for m in range(s):
                    out.quadratic[i, k, m] *= 1 - share
            for a in range(size):
                k, mean = chosen[a], system[a, size]
                out.inclusion[i, k] += share
                out.mean[i, k] += share * mean
                out.linear[i, k] += share * precision * mean
                for b in range(size):
                    second = precision * mean * system[b, size] - system[a, b]
                    out.quadratic[i, k, chosen[b]] += share * second
        out.bound[i] = bound


@kernel
def draw_given_patterns(
    patterns: np.ndarray,
    regression: Regression,
    variates: Variates,
    loadings: np.ndarray,
    results: np.ndarray,
) -> None:
    """One series' loadings (draws, s), given each draw's pattern and standard variates.

    Each row of `results` receives rss and ln q(λ_S | σ², z).
    """
    s, (picks, order, chi_square, normal) = len(regression.cross), variates
    chosen, system, root = empty_of(s, np.int64), empty((s + 1, s + 1)), empty((s, s))
    size, last, log_root = 0, -1, 0.0
    for draw in order:
        if picks[draw] != last:
            last, log_root = picks[draw], 0.0
            size, _ = _regress(patterns[last], regression, chosen, system)
            for a in range(size):
                for b in range(a + 1):
                    value = -system[a, b]
                    for c in range(b):
                        value -= root[a, c] * root[b, c]
                    root[a, b] = math.sqrt(value) if a == b else value / root[b, b]
                log_root += math.log(root[a, a])
        variance = system[size, size] / chi_square[draw]
        density = -log_root - size * math.log(2 * math.pi * variance) / 2
        for a in range(size):
            noise = 0.0
            for b in range(a + 1):
                noise += root[a, b] * normal[draw, b]
            loadings[draw, chosen[a]] = system[a, size] + math.sqrt(variance) * noise
            density -= normal[draw, a] ** 2 / 2
        results[draw, 0], results[draw, 1] = system[size, size], density
