"""q(z_i, λ_i, σ²_i) over a series' best pattern and its single flips, for a diagonal slab.

This is `joint` for a tree of depth one, at a fraction of its cost. Of the matrix M of `flips` it
keeps only the rows that the base includes, with the diagonal and the last column.
"""

import math
from typing import Any

import numpy as np

from vi_engine.kernels.compile import internal, kernel, uint64
from vi_engine.kernels.lanes import LANES, exp, load, log, root, size, some, store, where
from vi_engine.kernels.room import empty, empty_of, zeros
from vi_engine.kernels.vectors import add_rows, add_scaled, clear_run, copy_run, inner

# The rows of `work`. They and those of `kept` are filled up to whole lanes, by states that are out.
PIVOT, PULL, ODDS, WEIGHT, SHIFT, FORCE, BEND, NEW, SLOPES, SCALED, ONES = range(11)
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
    width = -(-s // LANES) * LANES
    kept, work, members = zeros((s, width)), zeros((ONES + 1, width)), empty_of(s, np.uint64)
    lags, move = empty((s // r, s // r + 2)), empty_of(s, np.uint64)
    for k in range(uint64(width)):
        work[PIVOT, k], work[ODDS, k], work[ONES, k] = 1.0, -np.inf, 1.0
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
            flips = _best_move(own, kept, members, count, work, lags, move, 1 / rss, half_df)
            if not (flips and moves_left):
                break
            for k in range(flips):
                base[i, move[k]] = not base[i, move[k]]

        # A flip of k moves the mean by a_k c_k, and the covariance by c_k c_k′ / M_kk. Here
        # a_k = m_k / M_kk, and c_k is −M_k on the base, with a one in place k if that is outside.
        total = 1 + inner((work, WEIGHT, 0), (work, ONES, 0), width)
        bound[i] = weight + math.log(total * total / volume) / 2 - half_df * math.log(rss)
        for at in range(0, s, LANES):
            share, pull = load((work, WEIGHT, at)) * (1 / total), load((work, PULL, at))
            inverse = 1.0 / load((work, PIVOT, at))
            step = pull * inverse
            scaled = share * df[i] / (rss - step * pull)
            store((work, WEIGHT, at), share)
            store((work, SCALED, at), scaled)
            store((work, SHIFT, at), share * step)
            store((work, FORCE, at), scaled * step)
            store((work, BEND, at), share * inverse + scaled * step * step)
        precision = df[i] / rss / total + inner((work, SCALED, 0), (work, ONES, 0), width)
        clear_run((quadratic, i, 0, 0), s * s)
        for k in range(uint64(s)):
            inclusion[i, k], means[i, k] = work[WEIGHT, k], work[SHIFT, k]
            linear[i, k], quadratic[i, k, k] = work[FORCE, k], work[BEND, k]
        for a in range(count):
            k = members[a]
            mean, force = work[PULL, k], -inner((kept, a, 0), (work, FORCE, 0), s)
            inclusion[i, k] = 1 - inclusion[i, k]
            means[i, k] = mean - inner((kept, a, 0), (work, SHIFT, 0), s)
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
    add_rows((work, NEW, 0), (work, SLOPES, 0), (kept, 0, 0), kept.shape[1], (last, s))
    for a in range(last):
        work[NEW, members[a]] = kept[a, k]
    for a in range(last):
        slope = kept[a, k] * inverse
        add_scaled((kept, a, 0), -slope, (work, NEW, 0), s)
        kept[a, k] = slope
    for at in range(0, s, LANES):
        new = load((work, NEW, at))
        store((kept, last, at), new * inverse)
        store((work, PIVOT, at), load((work, PIVOT, at)) - new * inverse * new)
        store((work, PULL, at), load((work, PULL, at)) - new * inverse * pull)
    kept[last, k] = work[PIVOT, k] = -inverse
    work[PULL, k], work[ODDS, k], members[last] = pull * inverse, -work[ODDS, k], k


@internal
def _best_move(
    gram: np.ndarray,
    kept: np.ndarray,
    members: np.ndarray,
    count: int,
    work: np.ndarray,
    lags: np.ndarray,
    move: np.ndarray,
    scale: float,
    half_df: float,
) -> int:
    """Put flips that gain in `move`, and return their number. Leaves each single flip's weight.

    Where no flip gains alone, two may if one is in the base. So may several lags of a persistent
    factor, for a series that follows its changes. `scale` is one over the base's rss.
    """
    s, flips, best = uint64(len(gram)), 0, 1 + 1e-9
    for at in range(0, len(gram), LANES):
        pivots, pulls = load((work, PIVOT, at)), load((work, PULL, at))
        found = _weights(load((work, ODDS, at)), pivots, scale * pulls * pulls / pivots, half_df)
        store((work, WEIGHT, at), found)
        for k in range(uint64(at), uint64(at + LANES if some(found > best) else 0)):
            if work[WEIGHT, k] > best:
                flips, move[0], best = 1, k, work[WEIGHT, k]
    if flips:
        return flips
    for a in range(count):
        k = members[a]
        pivot, pull, own = work[PIVOT, k], work[PULL, k], work[ODDS, k]
        work[ODDS, k] = -np.inf  # it is no partner for itself
        for at in range(0, len(gram), LANES):
            ties, pivots, pulls = (
                load((kept, a, at)),
                load((work, PIVOT, at)),
                load((work, PULL, at)),
            )
            tied = ties * ties > TIED * size(pivot * pivots)
            both_odds = where(tied, load((work, ODDS, at)) + own, -np.inf)
            if some(both_odds > -np.inf):
                both = pivot * pivots - ties * ties
                falls = pulls * (pulls * pivot - 2 * pull * ties) + pull * pull * pivots
                found = _weights(both_odds, both, scale * falls / both, half_df)
                store((work, SCALED, 0), found)
                for m in range(uint64(LANES if some(found > best) else 0)):
                    if work[SCALED, m] > best:
                        flips, move[0], move[1], best = 2, k, uint64(at) + m, work[SCALED, m]
        work[ODDS, k] = own
    r = s // uint64(len(lags))
    for first in range(uint64(0) if flips else s - r):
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
                for a in range(count):
                    tie -= gram[move[e], members[a]] * kept[a, m]
                for f in range(e):
                    tie -= lags[e, f] * lags[d, f] * lags[f, -2]
                lags[d, e] = slope = tie / lags[e, -2]
                pivot, pull = pivot - slope * tie, pull - slope * lags[e, -1]
            lags[d, -2], lags[d, -1], move[d], d = pivot, pull, m, d + 1
            odds, determinant = odds + work[ODDS, m], determinant * pivot
            fall += pull * pull / pivot
            # Since −ln(1 − x) < x/(1 − x), most fail without a logarithm.
            share = scale * fall
            if d < 2 or (determinant > 1 and odds + half_df * share / (1 - share) < 0):
                continue
            if odds - half_df * math.log(1 - share) - math.log(determinant) / 2 > 1e-9:
                return d
    return flips


@internal
def _weights(odds: Any, determinants: Any, shares: Any, half_df: float) -> Any:
    """Lanes of flips D beside the base, from det M_DD and the `shares` of its rss they save."""
    live = (shares > -50 / half_df) & (odds > -600.0)
    if not some(live):
        return where(live, odds, 0.0)
    gains = where(live, odds - half_df * log(1.0 - shares), 0.0)
    weights = where(gains > 100.0, 1e43 * (gains - 99.0), exp(gains)) / root(size(determinants))
    return where(live, weights, 0.0)
