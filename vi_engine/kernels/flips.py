"""The evidence of a pattern of z, reached by flips from a base pattern.

With A = Q + V⁻¹ for a diagonal V, the weight of the pattern that includes S is
prior(S) |V_S|^−½ |A_SS|^−½ rss^−df/2, where rss = ντ² + y′y − g_S′ A_SS⁻¹ g_S. Let M be
[[A, g], [g′, ντ² + y′y]] with the base swept in, and m its last column. Flipping the set D, in or
out alike, multiplies |A_SS| by |det M_DD| and lowers rss by m_D′ M_DD⁻¹ m_D. So a pattern costs
one more row of an LDL′ factorisation of M_DD, however many loadings the base includes.
"""

import math

import numpy as np

from vi_engine.kernels.arguments import Regressions
from vi_engine.kernels.compile import internal, uint64
from vi_engine.kernels.dense import pivot


@internal
def sweep_base(
    data: Regressions, i: int, base: np.ndarray, matrix: np.ndarray, odds: np.ndarray
) -> float:
    """Fill in M, and each flip's log prior odds with its |V| term. Return the base's log weight."""
    s, gram = uint64(len(base)), data.gram[data.group[i]]
    for k in range(s):
        for m in range(s):
            matrix[k, m] = gram[k, m]
        matrix[k, k] += 1 / data.slab[i, k]
        matrix[k, s] = matrix[s, k] = data.cross[i, k]
    matrix[s, s] = data.squares[i]
    weight, slab, volume = 0.0, 1.0, 0.0
    for k in range(len(base)):
        if data.slab[i, k] != slab:
            slab, volume = data.slab[i, k], math.log(data.slab[i, k]) / 2
        inside, outside = data.log_in[i, k] - volume, data.log_out[i, k]
        if base[k]:
            weight += inside - math.log(pivot(matrix, k, len(matrix))) / 2
            odds[k] = outside - inside
        else:
            weight += outside
            odds[k] = inside - outside
    return weight - data.df[i] / 2 * math.log(matrix[s, s])


@internal
def push_flip(
    matrix: np.ndarray, flips: np.ndarray, rows: np.ndarray, steps: np.ndarray, d: int
) -> tuple[float, float]:
    """Extend the factorisation of M_DD by the variable flips[d].

    Sets rows[d] to row d of L⁻¹, and steps[d] to (1/D_d, c_d) with c = L⁻¹ m_D. Returns |D_d|
    and the fall in rss.
    """
    v = flips[d]
    value, cross = matrix[v, v], matrix[v, len(matrix) - 1]
    for j in range(d):
        inner = 0.0
        for a in range(j + 1):
            inner += rows[j, a] * matrix[v, flips[a]]
        multiplier = inner * steps[j, 0]
        value -= multiplier * inner
        cross -= multiplier * steps[j, 1]
        rows[d, j] = 0.0
        for a in range(j + 1):
            rows[d, a] -= multiplier * rows[j, a]
    rows[d, d] = 1.0
    steps[d, 0], steps[d, 1] = 1 / value, cross
    return abs(value), cross * cross * steps[d, 0]
