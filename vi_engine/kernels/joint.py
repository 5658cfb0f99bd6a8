"""The update of q(z_i, λ_i, σ²_i) over a tree of patterns, for a diagonal slab.

In the notation of `flips`, with K = M_DD⁻¹ and a = K m_D, a pattern's conjugate posterior has mean
μ₀ + C a and covariance σ² (Σ₀ + C K C′). Here μ₀ and Σ₀ are the base's, and row k of C is −M_k if
the base includes k and the unit vector otherwise. Averages are taken of K and a, which are small,
and are mapped through C once for each series.
"""

import math
from typing import NamedTuple

import numpy as np

from vi_engine.kernels.arguments import Moments, Regressions, Trees
from vi_engine.kernels.compile import internal, kernel, uint64
from vi_engine.kernels.flips import push_flip, sweep_base
from vi_engine.kernels.room import empty, empty_of
from vi_engine.kernels.vectors import add_rows, clear_run, inner

FLIPPED, PLAIN, WEIGHTED = 0, 1, 2  # rows of `first`: E[k flipped], E[a] and E[a/σ²]


class Sums(NamedTuple):
    """Weighted sums over one series' patterns."""

    first: np.ndarray  # (3, s)
    half: np.ndarray  # (s, s): this plus its transpose is Σ K + aa′/σ²
    precision: float  # Σ 1/σ²
    scale: float  # one over the total weight


@kernel
def update_joint(
    rows: np.ndarray, data: Regressions, trees: Trees, out: Moments, scores: np.ndarray
) -> None:
    """Weight each series' patterns by evidence times prior, and average their moments.

    Unless `scores` has no columns, it receives each node's log weight relative to the base.
    """
    s = data.cross.shape[1]
    matrix, odds, work = empty((s + 1, s + 1)), empty(s), empty((s + 2, s + 1))
    sums = empty((3 + s, s))
    first, second = sums[:3], sums[3:]
    flips, inverse_rows = empty_of(s, np.uint8), empty((s, s))
    steps, levels, shifts = empty((s, 2)), empty((s + 1, 3)), empty((s + 1, s))
    for i in rows:
        base_weight = sweep_base(data, i, trees.base[i], matrix, odds)
        df, inverse_rss, size = data.df[i], 1 / matrix[s, s], trees.size[i]
        offset = 0.0
        while True:
            clear_run((sums, 0, 0), sums.size)
            # For each depth: the log weight without its rss term, rss, and the subtree's weight.
            levels[0, 0], levels[0, 1], levels[0, 2] = 0.0, matrix[s, s], math.exp(-offset)
            precision, best, top = levels[0, 2] * df * inverse_rss, offset, 0
            for node in range(size + 1):
                d = int(trees.depth[i, node]) if node < size else 0
                while top > d:  # a finished subtree adds its term of K = Σ_j u_j u_j′ / D_j
                    weight = levels[top, 2]
                    top -= 1
                    levels[top, 2] += weight
                    first[FLIPPED, flips[top]] += weight
                    for a in range(top + 1):
                        term = weight * steps[top, 0] * inverse_rows[top, a]
                        for b in range(a):
                            second[flips[a], flips[b]] += term * inverse_rows[top, b]
                        second[flips[a], flips[a]] += term * inverse_rows[top, a] / 2
                if node == size:
                    break
                flips[d], top = trees.variable[i, node], d + 1
                ratio, fall = push_flip(matrix, flips, inverse_rows, steps, d)
                levels[top, 0] = levels[d, 0] + odds[flips[d]] - math.log(ratio) / 2
                levels[top, 1] = rss = levels[d, 1] - fall
                score = levels[top, 0] - df / 2 * math.log(rss * inverse_rss)
                if scores.shape[1]:
                    scores[i, node] = score
                best = max(best, score)
                levels[top, 2] = weight = math.exp(score - offset)
                scaled, step = weight * df / rss, steps[d, 0] * steps[d, 1]
                precision += scaled
                shifts[d, d] = 0.0
                for a in range(top):
                    shifts[top, a] = shift = shifts[d, a] + step * inverse_rows[d, a]
                    first[PLAIN, flips[a]] += weight * shift
                    first[WEIGHTED, flips[a]] += scaled * shift
                    for b in range(a):
                        second[flips[a], flips[b]] += scaled * shift * shifts[top, b]
                    second[flips[a], flips[a]] += scaled * shift * shift / 2
            if not offset + 200 < best < np.inf:
                break
            offset = best  # the base has become so light that the weights could overflow
        total = levels[0, 2]
        out.bound[i] = base_weight + offset + math.log(total)
        _map_back(i, trees.base[i], matrix, Sums(first, second, precision, 1 / total), work, out)


@internal
def _map_back(
    i: int, base: np.ndarray, matrix: np.ndarray, sums: Sums, work: np.ndarray, out: Moments
) -> None:
    """Turn sums over flips into series i's moments. `work` has a spare last row."""
    s, (first, half, precision, scale) = uint64(len(base)), sums
    size, spare = len(base) + 1, s + uint64(1)
    # With x = (a, −1), the loadings are −M x on the base and a off it. `work` is E[xx′/σ²].
    for k in range(s):
        for m in range(s):
            out.quadratic[i, k, m] = work[k, m] = (half[k, m] + half[m, k]) * scale
        work[k, s] = work[s, k] = -first[WEIGHTED, k] * scale
    work[s, s] = precision * scale
    for k in range(s):
        flipped = min(first[FLIPPED, k] * scale, 1.0)
        if not base[k]:
            out.inclusion[i, k] = flipped
            out.mean[i, k], out.linear[i, k] = first[PLAIN, k] * scale, -work[k, s]
            continue
        for m in range(spare):
            work[spare, m] = 0.0
        add_rows((work, spare, 0), (matrix, k, 0), (work, 0, 0), size, (size, size))
        out.inclusion[i, k], out.linear[i, k] = 1 - flipped, work[spare, s]
        out.mean[i, k] = matrix[k, s] - inner((matrix, k, 0), (first, PLAIN, 0), s) * scale
        for m in range(s):
            if not base[m]:
                out.quadratic[i, k, m] = out.quadratic[i, m, k] = -work[spare, m]
            elif m <= k:
                value = inner((work, spare, 0), (matrix, m, 0), size) - matrix[k, m]
                out.quadratic[i, k, m] = out.quadratic[i, m, k] = value
