"""Finding each series' heavy patterns of z."""

import math
from typing import NamedTuple

import numpy as np

from vi_engine.kernels.arguments import Regressions, Trees
from vi_engine.kernels.compile import internal, kernel, uint64
from vi_engine.kernels.dense import pivot
from vi_engine.kernels.flips import push_flip, sweep_base
from vi_engine.kernels.room import empty, empty_of

BINS_PER_NAT = 4
DONE, FULL, MOVED = 0, 1, 2


class Around(NamedTuple):
    """What is known of the flips around one series' base."""

    matrix: np.ndarray  # (s + 1, s + 1): M of `flips`
    odds: np.ndarray  # (s,)
    order: np.ndarray  # (s,) uint8: the variables that may be flipped
    gains: np.ndarray  # (s + 1, s): the log weights of their flips, at each depth
    synergy: np.ndarray  # (s, s): what a pair adds to those


class Walk(NamedTuple):
    """Working space of `_grow`. The first three are the arguments of `push_flip`."""

    flips: np.ndarray
    inverse_rows: np.ndarray
    steps: np.ndarray
    lift: np.ndarray
    levels: np.ndarray
    places: np.ndarray


class Scope(NamedTuple):
    """The terms of one walk."""

    half_df: float
    free: int  # how many variables may be flipped
    floor: float
    ceiling: float


@kernel
def discover(rows: np.ndarray, data: Regressions, floor: float, trees: Trees) -> None:
    """Move each base to a mode, and grow the tree of patterns within −`floor` nats of it.

    The floor rises for a series whose tree would not fit. A floor of −∞ gives every pattern.
    """
    s, capacity = data.cross.shape[1], trees.depth.shape[1]
    matrix, odds, counts = empty((s + 1, s + 1)), empty(s), empty(32 * BINS_PER_NAT)
    gains, synergy, order = empty((s + 1, s)), empty((s, s)), empty_of(s, np.uint8)
    around = Around(matrix, odds, order, gains, synergy)
    walk = Walk(
        empty_of(s, np.uint8),
        empty((s, s)),
        empty((s, 2)),
        empty(s),
        empty((s + 1, 4)),
        empty_of((s + 1, 3), np.int64),
    )
    for i in rows:
        base, half_df = trees.base[i], data.df[i] / 2
        for moves_left in range(s, -1, -1):
            sweep_base(data, i, base, matrix, odds)
            free = _climb(around, base, half_df)
            lowest = floor
            if floor > -np.inf and 2.0**free > capacity + 1:
                lowest = _affordable_floor(gains[0], free, floor, 0.7 * capacity, counts)
            ceiling = 0.5 if moves_left and floor > -np.inf else np.inf
            while True:
                outcome = _grow(trees, i, around, walk, Scope(half_df, free, lowest, ceiling))
                if outcome != FULL or lowest > -1:
                    break
                lowest = max(lowest, -30.0) + 1
            if outcome != MOVED:
                break


@internal
def _grow(trees: Trees, i: int, around: Around, walk: Walk, scope: Scope) -> int:
    """Walk depth first, entering a node only where single flips and pairs predict a heavy one.

    A pattern above `ceiling` ends the walk and becomes the base.
    """
    flips, inverse_rows, steps, lift, levels, places = walk
    (matrix, odds, order, gains, synergy), (half_df, free, floor, ceiling) = around, scope
    s, size, d = len(odds), 0, 0
    for b in range(free):  # how much the best later partner could win back
        lift[b] = 0.0
        for c in range(b + 1, free):
            lift[b] = max(lift[b], gains[0, c] + synergy[b, c])
    # For each depth: the log weight without its rss term, rss, the log weight, the best later
    # gain; and the next child, this node's slot, and how many light nodes in a row led here.
    levels[0, 0], levels[0, 1], levels[0, 2], levels[0, 3] = 0.0, matrix[s, s], 0.0, 0.0
    places[0, 0], places[0, 2], trees.size[i] = 0, 0, 0
    while d >= 0:
        b, light = places[d, 0], places[d, 2]
        if b == free:
            if light and size == places[d, 1] + 1:
                size -= 1  # it led to nothing heavy
            d -= 1
            continue
        places[d, 0] += 1
        hope = lift[b] if light == 0 else levels[d, 3] if light == 1 else 0.0
        if levels[d, 2] + gains[d, b] + hope < floor:
            continue
        flips[d] = order[b]
        ratio, fall = push_flip(matrix, flips, inverse_rows, steps, d)
        partial, rss = levels[d, 0] + odds[order[b]] - math.log(ratio) / 2, levels[d, 1] - fall
        score = partial - half_df * math.log(rss / matrix[s, s])
        if score > ceiling:
            for a in range(d + 1):
                trees.base[i, flips[a]] = not trees.base[i, flips[a]]
            return MOVED
        if score < floor and light == 2:
            continue
        if size == trees.depth.shape[1]:
            trees.size[i] = size
            return FULL
        trees.depth[i, size], trees.variable[i, size] = d, order[b]
        d, size = d + 1, size + 1
        places[d, 0], places[d, 1], places[d, 2] = (
            b + 1,
            size - 1,
            light + 1 if score < floor else 0,
        )
        levels[d, 0], levels[d, 1], levels[d, 2], levels[d, 3] = partial, rss, score, 0.0
        for c in range(b + 1, free):
            gains[d, c] = gains[d - 1, c] + synergy[b, c]
            levels[d, 3] = max(levels[d, 3], gains[d, c])
        if score + levels[d, 3] < floor:
            places[d, 0] = free
    trees.size[i] = size
    return DONE


@internal
def _climb(around: Around, base: np.ndarray, half_df: float) -> int:
    """Flip variables, singly and in pairs, until neither helps. Return how many may be flipped.

    `order` lists those, worst flip first, so that a swap's costly half comes before its partner.
    """
    matrix, odds, order, by_depth, synergy = around
    s, free, gains = len(base), 0, by_depth[0]
    for _ in range(4 * s + 4):
        free, scale = 0, 1 / matrix[s, s]
        for k in range(s):
            if odds[k] > -np.inf:
                fall = matrix[k, s] ** 2 / matrix[k, k] * scale
                gain = odds[k] - math.log(abs(matrix[k, k])) / 2 - half_df * math.log(1 - fall)
                place = free
                while place > 0 and gains[place - 1] > gain:
                    gains[place], order[place] = gains[place - 1], order[place - 1]
                    place -= 1
                gains[place], order[place] = gain, k
                free += 1
        one, other, best = -1, -1, 1e-9
        if free > 0 and gains[free - 1] > best:
            one = order[free - 1]
        else:
            for b in range(uint64(free)):
                k = order[b]
                inverse, pull = 1 / matrix[k, k], matrix[k, -1]
                rss = matrix[s, s] - pull * pull * inverse
                for c in range(b + uint64(1), uint64(free)):
                    # m's pivot, its pull and the rss, with k flipped and without
                    m = order[c]
                    slope, own, alone = matrix[k, m] * inverse, matrix[m, m], matrix[m, -1]
                    left, joint = own - slope * matrix[k, m], alone - slope * pull
                    after, before = (rss * left - joint * joint), matrix[s, s] * own - alone * alone
                    gain = _log_ratio(after * own * matrix[s, s], before * left * rss)
                    synergy[b, c] = gain = -_log_ratio(left, own) / 2 - half_df * gain
                    if gain + gains[b] + gains[c] > best:
                        one, other, best = k, m, gain + gains[b] + gains[c]
        if one < 0:
            break
        for v in (one, other):
            if v >= 0:
                pivot(matrix, v, s + 1)
                base[v], odds[v] = not base[v], -odds[v]
    return free


@internal
def _log_ratio(a: float, b: float) -> float:
    """ln|a/b|, to a relative error of 2e-7. Most pairs of flips hardly interact."""
    u = (a - b) / (a + b)
    if abs(u) < 0.1:
        return 2 * u * (1 + u * u * (1 / 3 + u * u * (1 / 5)))
    return math.log(abs(a / b))


@internal
def _affordable_floor(
    gains: np.ndarray, free: int, floor: float, room: float, counts: np.ndarray
) -> float:
    """The lowest floor with at most `room` patterns above it, were the flips independent."""
    bins = min(int(-floor * BINS_PER_NAT) + 1, len(counts))
    for k in range(bins):
        counts[k] = k == 0
    for b in range(free):
        if 0 >= gains[b] > floor:
            cost = int(0.5 - gains[b] * BINS_PER_NAT)
            for k in range(bins - 1, cost - 1, -1):
                counts[k] += counts[k - cost]
    for k in range(bins):
        room -= counts[k]
        if room < 0:
            return -max(k, 1) / BINS_PER_NAT
    return floor
