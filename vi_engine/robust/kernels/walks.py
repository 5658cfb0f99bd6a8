"""The update of q(h) and q(w | h) for rows of innovations, each row by itself.

q(h) has the precision of the random walk plus diag(λ), and is conditioned on summing to zero. A
Student-t's weight is w = w₀ exp(κ(h − E h)), with w₀ a Gamma variable apart from h. Given
c = E[innovation²/σ²], and with g = exp(−E h + (1 − 2κ) Var h / 2) and a = (ν + 1)/2, the best w₀
leaves a cell the term −E h/2 − a κ² Var h/2 − a ln(1 + c g/ν). Normal tails leave −E h/2 − c g/2.

Each step of a walk waits for the last, so the kernel takes eight rows side by side.
"""

from typing import Any, NamedTuple

import numpy as np

from vi_engine.kernels.compile import internal, uint64
from vi_engine.kernels.lanes import LANES, exp, load, log, size, some, store, where
from vi_engine.kernels.room import empty, empty_of
from vi_engine.robust.kernels.compile import kernel

LEAST_PRECISION = 1e-6  # λ, so that the precision is regular before it is conditioned
# Added to each squared innovation, in units of σ². It can only lower the bound. Without it a long
# run of equal values would take its volatility towards zero, and its weights beyond all precision.
RESOLUTION = 1e-8
HALVINGS = 30
TINY, WIDEST = 1e-100, 700.0  # of a running product, and of an exponent
# The tables of `cells` (…, K, LANES). `INSIDE` is 1 at the last step and 2 at the others.
MEAN, PRECISION, VARIANCE, TILT, SQUARES, COUNTED, INSIDE = range(7)
GOAL, WEIGHT, SHARE, KEEP, ONES = range(7, 12)
BEGIN, END, DIVERGENCE, BOUND, LEAST = range(5)  # the rows of `totals` (…, LANES)


class Walks(NamedTuple):
    """Where m rows of K cells have innovations, and their prior."""

    counted: np.ndarray  # (m, K) bool
    bounds: np.ndarray  # (m, 2): the first step, and one beyond the last
    early: int  # cells before the first step, that share its h
    df: float  # ν; zero for normal tails
    variance: float  # of a step of h; zero for constant volatility


class Scales(NamedTuple):
    """q(h) and q(w | h). Arrays are (m, K), but for the last two, (m,)."""

    mean: np.ndarray  # E h
    precision: np.ndarray  # λ
    variance: np.ndarray  # Var h
    share: np.ndarray  # c g/(ν + c g), the next κ
    weight: np.ndarray  # ω = E w exp(−h), and one where nothing is counted
    divergence: np.ndarray  # KL(q(h) ‖ p(h)); NaN if it and `variance` are yet to be found
    bound: np.ndarray  # the cells' terms, less that


@kernel
def update_scales(
    rows: np.ndarray, walks: Walks, squares: np.ndarray, old: Scales, new: Scales
) -> None:
    """The best weights, and one Newton step in q(h), halved until the row's bound does not fall."""
    cells, totals = empty((ONES + 1, squares.shape[1], LANES)), empty((LEAST + 1, LANES))
    own, df, step = empty_of(LANES, np.uint64), walks.df, walks.variance
    for first in range(0, len(rows), LANES):
        for lane in range(LANES):  # spare lanes repeat the last row
            own[lane] = rows[first + lane if first + lane < len(rows) else -1]
        known = _take(own, walks, squares, old, cells, totals)
        divergence = load((totals, DIVERGENCE, 0))
        if not known:
            divergence = _smooth(cells, step) + _roughness(cells, step)
        bound = _weigh(cells, df) - divergence
        if step > 0:
            store((totals, LEAST, 0), bound - 1e-13 * (size(bound) + squares.shape[1]))
            _aim(cells, df)
            for halvings in range(HALVINGS + 1):
                divergence = _smooth(cells, step)
                for k in range(0 if halvings else squares.shape[1]):
                    aimed, stays = load((cells, GOAL, k, 0)), load((cells, MEAN, k, 0))
                    store((cells, MEAN, k, 0), where(load((cells, INSIDE, k, 0)) > 0, aimed, stays))
                divergence = divergence + _roughness(cells, step)
                bound = _weigh(cells, df) - divergence
                store((totals, BOUND, 0), bound)
                if halvings == HALVINGS or not _halve(own, old, cells, totals):
                    break
        store((totals, DIVERGENCE, 0), divergence)
        store((totals, BOUND, 0), bound)
        _put(own, cells, totals, new)


@internal
def _take(
    own: np.ndarray,
    walks: Walks,
    squares: np.ndarray,
    old: Scales,
    cells: np.ndarray,
    totals: np.ndarray,
) -> bool:
    """Lay the rows `own` side by side. Say whether all of their divergences are known."""
    known = True
    _side_by_side(own, old.mean, cells, MEAN)
    _side_by_side(own, old.precision, cells, PRECISION)
    _side_by_side(own, old.variance, cells, VARIANCE)
    _side_by_side(own, old.share, cells, TILT)
    _side_by_side(own, squares, cells, SQUARES)
    _side_by_side(own, walks.counted, cells, COUNTED)
    for lane in range(LANES):
        i = own[lane]
        totals[DIVERGENCE, lane] = divergence = old.divergence[i]
        totals[BEGIN, lane], totals[END, lane] = walks.bounds[i, 0], walks.bounds[i, 1]
        known &= divergence == divergence
    begin, end = load((totals, BEGIN, 0)), load((totals, END, 0))
    for k in range(squares.shape[1]):
        inside = where((k + 1 > begin) & (end > k), where(end > k + 1, 2.0, 1.0), 0.0)
        store((cells, INSIDE, k, 0), inside)
        store((cells, GOAL, k, 0), 0 * inside)
        store((cells, SQUARES, k, 0), load((cells, SQUARES, k, 0)) + RESOLUTION)
    return known


@internal
def _side_by_side(own: np.ndarray, values: np.ndarray, cells: np.ndarray, table: int) -> None:
    for k in range(uint64(values.shape[1])):
        for lane in range(LANES):
            cells[uint64(table), k, lane] = values[own[lane], k]


@internal
def _put(own: np.ndarray, cells: np.ndarray, totals: np.ndarray, new: Scales) -> None:
    _apart(own, cells, MEAN, new.mean)
    _apart(own, cells, PRECISION, new.precision)
    _apart(own, cells, VARIANCE, new.variance)
    _apart(own, cells, SHARE, new.share)
    _apart(own, cells, WEIGHT, new.weight)
    for lane in range(LANES):
        i = own[lane]
        new.divergence[i], new.bound[i] = totals[DIVERGENCE, lane], totals[BOUND, lane]


@internal
def _apart(own: np.ndarray, cells: np.ndarray, table: int, values: np.ndarray) -> None:
    for lane in range(LANES):
        i = own[lane]
        for k in range(uint64(values.shape[1])):
            values[i, k] = cells[uint64(table), k, lane]


@internal
def _aim(cells: np.ndarray, df: float) -> None:
    """The precision and the shift of a Newton step. Early cells add to the first step's."""
    goal = target = 0 * load((cells, INSIDE, 0, 0))
    for k in range(cells.shape[1]):
        counted, inside = load((cells, COUNTED, k, 0)) > 0, load((cells, INSIDE, k, 0)) > 0
        p, kappa = load((cells, SHARE, k, 0)), load((cells, TILT, k, 0))
        pull = load((cells, WEIGHT, k, 0)) * load((cells, SQUARES, k, 0)) * 0.5
        goal = goal + where(counted, pull - 0.5, 0.0)
        target = target + where(counted, pull + (df + 1) / 2 * kappa * (kappa - 2 * p), 0.0)
        held = where(target > LEAST_PRECISION, target, LEAST_PRECISION)
        store((cells, TILT, k, 0), where(counted, p, kappa))
        store((cells, PRECISION, k, 0), where(inside, held, load((cells, PRECISION, k, 0))))
        store((cells, GOAL, k, 0), where(inside, goal + held * load((cells, MEAN, k, 0)), 0.0))
        goal, target = where(inside, 0.0, goal), where(inside, 0.0, target)


@internal
def _halve(own: np.ndarray, old: Scales, cells: np.ndarray, totals: np.ndarray) -> bool:
    """Go half way back in each row whose bound has fallen, and say whether any had."""
    fallen = False
    for lane in range(LANES):
        if not totals[BOUND, lane] >= totals[LEAST, lane]:
            i, fallen = own[lane], True
            for k in range(uint64(cells.shape[1])):
                cells[MEAN, k, lane] = (cells[MEAN, k, lane] + old.mean[i, k]) / 2
                cells[PRECISION, k, lane] = (cells[PRECISION, k, lane] + old.precision[i, k]) / 2
                cells[TILT, k, lane] = (cells[TILT, k, lane] + old.share[i, k]) / 2
    return fallen


@internal
def _weigh(cells: np.ndarray, df: float) -> Any:
    """Fill in the weights and shares at κ = `TILT`, and return the sum of the cells' terms."""
    total = h = v = 0 * load((cells, INSIDE, 0, 0))
    product = total + 1
    for k in range(cells.shape[1] - 1, -1, -1):  # early cells keep the first step's h
        counted, inside = load((cells, COUNTED, k, 0)) > 0, load((cells, INSIDE, k, 0)) > 0
        h = where(inside, load((cells, MEAN, k, 0)), h)
        v = where(inside, load((cells, VARIANCE, k, 0)), v)
        kappa = load((cells, TILT, k, 0))
        power = (0.5 - kappa) * v - h
        g = exp(where(power > WIDEST, WIDEST, where(power < -WIDEST, -WIDEST, power)))
        scaled = load((cells, SQUARES, k, 0)) * g
        if df > 0:
            inverse = 1 / (df + scaled)
            weight, share = (df + 1) * g * inverse, scaled * inverse
            total = total + where(counted, h + (df + 1) / 2 * kappa * kappa * v, 0.0)
            product = product * where(counted, df * inverse, 1.0)
            small = product < TINY
            if some(small):
                total = total - where(small, (df + 1) * log(product), 0.0)
                product = where(small, 1.0, product)
        else:
            weight, share, total = g, 0 * g, total + where(counted, h + scaled, 0.0)
        store((cells, WEIGHT, k, 0), where(counted, weight, 1.0))
        store((cells, SHARE, k, 0), where(counted, share, 0.0))
    return ((df + 1) * log(product) - total) * 0.5


@internal
def _smooth(cells: np.ndarray, step: float) -> Any:
    """Turn the shift in `GOAL` into the mean, fill in the variance, and give the KL of mean 0.

    It is a filter and a smoother, which stay accurate however small the walk's `step` is.
    """
    zero = 0 * load((cells, INSIDE, 0, 0))
    if step == 0:
        return zero
    known = carried = counted = total = steps = zero
    product = zero + 1
    for k in range(cells.shape[1]):
        kind = load((cells, INSIDE, k, 0))
        known = known + where(kind > 0, load((cells, PRECISION, k, 0)), 0.0)
        shift, ones = load((cells, GOAL, k, 0)) + carried, counted + 1
        keep = where(kind > 1, 1 / (1 + step * known), 1.0)
        store((cells, GOAL, k, 0), shift)
        store((cells, ONES, k, 0), ones)
        store((cells, KEEP, k, 0), keep)
        carried, counted = where(kind > 1, shift * keep, 0.0), where(kind > 1, ones * keep, 0.0)
        known, product, steps = known * keep, product * keep, steps + where(kind > 0, 1.0, 0.0)
        small = product < TINY
        if some(small):
            total, product = total - where(small, log(product), 0.0), where(small, 1.0, product)
    x = u = v = level = spread = zero
    last = 1 / known
    for k in range(cells.shape[1] - 1, -1, -1):
        kind, keep = load((cells, INSIDE, k, 0)), load((cells, KEEP, k, 0))
        shift, ones = load((cells, GOAL, k, 0)), load((cells, ONES, k, 0))
        x = where(kind > 1, keep * (x + step * shift), where(kind > 0, shift * last, 0.0))
        u = where(kind > 1, keep * (u + step * ones), where(kind > 0, ones * last, 0.0))
        v = where(kind > 1, keep * (step + keep * v), where(kind > 0, last, 0.0))
        store((cells, GOAL, k, 0), x)
        store((cells, ONES, k, 0), u)
        store((cells, VARIANCE, k, 0), v)
        level, spread = level + x, spread + u
    total, inverse = total + log(known * spread / product), 1 / spread
    for k in range(cells.shape[1]):
        u = load((cells, ONES, k, 0))
        v = load((cells, VARIANCE, k, 0)) - u * u * inverse
        v = where(v < 0, 0.0, v)
        store((cells, GOAL, k, 0), load((cells, GOAL, k, 0)) - u * level * inverse)
        store((cells, VARIANCE, k, 0), v)
        total = total - where(v > 0, load((cells, PRECISION, k, 0)) * v, 0.0)
    return total * 0.5 - log(steps)


@internal
def _roughness(cells: np.ndarray, step: float) -> Any:
    """What the mean adds to the KL."""
    total = 0 * load((cells, INSIDE, 0, 0))
    for k in range(cells.shape[1] - 1 if step > 0 else 0):
        change = load((cells, MEAN, k + 1, 0)) - load((cells, MEAN, k, 0))
        total = total + where(load((cells, INSIDE, k, 0)) > 1, change * change, 0.0)
    return total / (2 * step) if step > 0 else total
