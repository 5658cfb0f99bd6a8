"""q(z_i, λ_i, σ²_i) over a series' best pattern and its single flips, for a diagonal slab.

This is `joint` for a tree of depth one, at a fraction of its cost. Of the matrix M of `flips` it
keeps only the rows that the base includes, with the diagonal and the last column.
"""

import math

import numpy as np

from vi_engine.kernels.compile import internal, kernel, uint64
from vi_engine.kernels.room import empty, empty_of
from vi_engine.kernels.vectors import add_rows, add_scaled, clear_run, copy_run, inner

PIVOT, PULL, ODDS, WEIGHT, FORCE, BEND, NEW, SLOPES = range(8)  # the rows of `work`
TIED = 0.04  # a squared correlation, below which two flips hardly help each other


@kernel
def update_nearest(
    rows: np.ndarray,
    gram: np.ndarray,
    group: np.ndarray,
    cross: np.ndarray,
    squares: np.ndarray,
    df: np.ndarray,
    log_odds: np.ndarray,
    least: np.ndarray,
    ridge: np.ndarray,
    r: int,
    start: np.ndarray,
    base: np.ndarray,
    inclusion: np.ndarray,
    means: np.ndarray,
    linear: np.ndarray,
    quadratic: np.ndarray,
    bound: np.ndarray,
) -> None:
    """Move from each `start` to a mode, its `base`, and average over the patterns next to it.

    `ridge` (n, s) is 1/V, and `log_odds` (n, s) is the prior's for inclusion, less ½ ln V. A start
    must include the states where that is +∞, and `least` (n,) is the log prior of having only
    those. The last five arrays receive the `Moments`.
    """
    s = cross.shape[1]
    kept, work, members = empty((s, s)), empty((8, s)), empty_of(s, np.uint64)
    lags, move = empty((s // r, s // r + 2)), empty_of(s, np.uint64)
    for i in rows:
        own, half_df = gram[group[i]], df[i] / 2
        for k in range(uint64(s)):
            base[i, k] = start[i, k]
        for moves_left in range(4 * s, -1, -1):
            count, rss, weight, volume = uint64(0), squares[i], least[i], 1.0
            for k in range(uint64(s)):
                work[PIVOT, k], work[PULL, k] = own[k, k] + ridge[i, k], cross[i, k]
                work[ODDS, k] = log_odds[i, k]
            for k in range(uint64(s)):
                if base[i, k]:
                    rss -= work[PULL, k] ** 2 / work[PIVOT, k]
                    volume *= work[PIVOT, k]
                    weight += work[ODDS, k] if work[ODDS, k] < np.inf else 0.0
                    if not 1e-100 < volume < 1e100:
                        weight, volume = weight - math.log(volume) / 2, 1.0
                    _include(own, kept, members, count, work, k)
                    count += uint64(1)
            size = _best_move(own, kept, members[:count], work, lags, move, half_df / rss, half_df)
            if not (size and moves_left):
                break
            for k in range(size):
                base[i, move[k]] = not base[i, move[k]]

        # A flip of k moves the mean by a_k c_k, and the covariance by c_k c_k′ / M_kk. Here
        # a_k = m_k / M_kk, and c_k is −M_k on the base, with a one in place k if that is outside.
        total = 1.0
        for k in range(uint64(s)):
            total += work[WEIGHT, k]
        bound[i] = weight + math.log(total * total / volume) / 2 - half_df * math.log(rss)
        precision = df[i] / rss / total
        clear_run((quadratic, i, 0, 0), s * s)
        for k in range(uint64(s)):
            share, inverse = work[WEIGHT, k] / total, 1 / work[PIVOT, k]
            step = work[PULL, k] * inverse
            scaled = share * df[i] / (rss - step * work[PULL, k])
            precision += scaled
            inclusion[i, k], means[i, k], linear[i, k] = share, share * step, scaled * step
            work[WEIGHT, k], work[FORCE, k] = share * step, scaled * step
            quadratic[i, k, k] = work[BEND, k] = share * inverse + scaled * step * step
        for a in range(count):
            k = members[a]
            mean, force = work[PULL, k], -inner((kept, a, 0), (work, FORCE, 0), s)
            inclusion[i, k] = 1 - inclusion[i, k]
            means[i, k] = mean - inner((kept, a, 0), (work, WEIGHT, 0), s)
            linear[i, k], work[SLOPES, a] = precision * mean + force, force
            for m in range(uint64(s)):
                work[NEW, m] = bent = kept[a, m] * work[BEND, m]
                if not base[i, m]:
                    quadratic[i, k, m] = quadratic[i, m, k] = mean * work[FORCE, m] - bent
            for b in range(a + uint64(1)):
                m = members[b]
                value = inner((work, NEW, 0), (kept, b, 0), s) - kept[a, m]
                value += linear[i, k] * work[PULL, m] + mean * work[SLOPES, b]
                quadratic[i, k, m] = quadratic[i, m, k] = value


@internal
def _include(
    gram: np.ndarray, kept: np.ndarray, members: np.ndarray, last: int, work: np.ndarray, k: int
) -> None:
    """Sweep state k in, as the row `last` of `kept`."""
    s, inverse, pull = len(gram), 1 / work[PIVOT, k], work[PULL, k]
    for a in range(last):
        work[SLOPES, a] = -gram[k, members[a]]
    copy_run((work, NEW, 0), (gram, k, 0), s)
    add_rows((work, NEW, 0), (work, SLOPES, 0), (kept, 0, 0), s, (last, s))
    for a in range(last):
        work[NEW, members[a]] = kept[a, k]
    for a in range(last):
        slope = kept[a, k] * inverse
        add_scaled((kept, a, 0), -slope, (work, NEW, 0), s)
        kept[a, k] = slope
    for m in range(uint64(s)):
        kept[last, m] = slope = work[NEW, m] * inverse
        work[PIVOT, m] -= slope * work[NEW, m]
        work[PULL, m] -= slope * pull
    kept[last, k] = work[PIVOT, k] = -inverse
    work[PULL, k], work[ODDS, k], members[last] = pull * inverse, -work[ODDS, k], k


@internal
def _best_move(
    gram: np.ndarray,
    kept: np.ndarray,
    members: np.ndarray,
    work: np.ndarray,
    lags: np.ndarray,
    move: np.ndarray,
    scale: float,
    half_df: float,
) -> int:
    """Put flips that gain in `move`, and return their number. Leaves each single flip's weight.

    Where no flip gains alone, two may if one is in the base. So may several lags of a persistent
    factor, for a series that follows its changes.
    """
    s, size, best = uint64(len(gram)), 0, 1 + 1e-9
    for k in range(s):
        pivot, pull = work[PIVOT, k], work[PULL, k]
        work[WEIGHT, k] = _weight(work[ODDS, k], pivot, scale * pull * pull / pivot, half_df)
        if work[WEIGHT, k] > best:
            size, move[0], best = 1, k, work[WEIGHT, k]
    if size:
        return size
    for a in range(uint64(len(members))):
        k = members[a]
        pivot, pull = work[PIVOT, k], work[PULL, k]
        for m in range(s):
            tie, both = kept[a, m], pivot * work[PIVOT, m]
            if tie * tie > TIED * abs(both) and m != k:
                fall = work[PULL, m] * (work[PULL, m] * pivot - 2 * pull * tie)
                fall, both = fall + pull * pull * work[PIVOT, m], both - tie * tie
                weight = _weight(work[ODDS, k] + work[ODDS, m], both, scale * fall / both, half_df)
                if weight > best:
                    size, move[0], move[1], best = 2, k, m, weight
    r = s // uint64(len(lags))
    for first in range(uint64(0) if size else s - r):
        # Row d of `lags` is that of L in M_DD = L D L′, and ends with D_d and (L⁻¹ m_D)_d.
        d, odds, determinant, fall = 0, 0.0, 1.0, 0.0
        for m in range(first, s, r):
            pivot, pull = work[PIVOT, m], work[PULL, m]
            if pivot < 0 or work[ODDS, m] == -np.inf:
                if d:
                    continue
                break
            for e in range(d):
                tie = gram[move[e], m]
                for a in range(uint64(len(members))):
                    tie -= gram[move[e], members[a]] * kept[a, m]
                for f in range(e):
                    tie -= lags[e, f] * lags[d, f] * lags[f, -2]
                lags[d, e] = slope = tie / lags[e, -2]
                pivot, pull = pivot - slope * tie, pull - slope * lags[e, -1]
            lags[d, -2], lags[d, -1], move[d], d = pivot, pull, m, d + 1
            odds, determinant = odds + work[ODDS, m], determinant * pivot
            fall += pull * pull / pivot
            if d > 1 and _weight(odds, determinant, scale * fall, half_df) > best:
                return d
    return size


@internal
def _weight(odds: float, determinant: float, gain: float, half_df: float) -> float:
    """Of flips D beside the base, from det M_DD and the nats that they `gain` at a fixed σ²."""
    if gain < -50 or odds == -np.inf:
        return 0.0
    share = gain / half_df
    if abs(share) < 0.02:  # the series of −ln(1 − x)/x, to 1e-9
        gain *= 1 + share * (1 / 2 + share * (1 / 3 + share * (1 / 4 + share / 5)))
    else:
        gain = -half_df * math.log(1 - share)
    gain += odds
    return (math.exp(gain) if gain < 100 else 1e43 * (gain - 99)) / math.sqrt(abs(determinant))
