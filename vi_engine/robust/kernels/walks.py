"""The update of q(h) and q(w | h) for rows of innovations, each row by itself.

q(h) has the precision of the random walk plus diag(λ), and is conditioned on summing to zero. A
Student-t's weight is w = w₀ exp(κ(h − E h)), with w₀ a Gamma variable apart from h. Given
c = E[innovation²/σ²], and with g = exp(−E h + (1 − 2κ) Var h / 2) and a = (ν + 1)/2, the best w₀
leaves a cell the term −E h/2 − a κ² Var h/2 − a ln(1 + c g/ν). Normal tails leave −E h/2 − c g/2.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vi_engine.kernels.compile import FOLDER, OPTIONS, internal
from vi_engine.kernels.room import empty
from vi_engine.support.kernel_cache import caching_compiler

kernel = caching_compiler(Path(__file__).parent, FOLDER, **OPTIONS)

LEAST_PRECISION = 1e-6  # λ, so that the precision is regular before it is conditioned
HALVINGS = 30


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
    size = squares.shape[1]
    tilt, target, goal = empty(size), empty(size), empty(size)
    work = empty((3, size))
    for i in rows:
        begin, end = walks.bounds[i]
        mean, precision, variance = new.mean[i], new.precision[i], new.variance[i]
        for k in range(size):
            mean[k], precision[k] = old.mean[i, k], old.precision[i, k]
            variance[k], tilt[k], target[k], goal[k] = old.variance[i, k], old.share[i, k], 0.0, 0.0
        divergence = old.divergence[i]
        if math.isnan(divergence):
            divergence = _smooth(precision, goal, variance, begin, end, walks.variance, work)
            divergence += _roughness(mean, begin, end, walks.variance)
        bound = _weigh(i, walks, squares[i], tilt, new) - divergence
        if walks.variance > 0:
            for k in range(begin - walks.early, end):
                if walks.counted[i, k]:
                    pull, p, kappa = new.weight[i, k] * squares[i, k] / 2, new.share[i, k], tilt[k]
                    goal[max(k, begin)] += pull - 0.5
                    target[max(k, begin)] += pull + (walks.df + 1) / 2 * kappa * (kappa - 2 * p)
                    tilt[k] = p
            for k in range(begin, end):
                precision[k] = target[k] = max(target[k], LEAST_PRECISION)
                goal[k] += target[k] * mean[k]
            divergence = _smooth(precision, goal, variance, begin, end, walks.variance, work)
            for k in range(begin, end):
                mean[k] = goal[k]
            least = bound - 1e-13 * (abs(bound) + size)
            for halvings in range(HALVINGS + 1):
                divergence += _roughness(mean, begin, end, walks.variance)
                bound = _weigh(i, walks, squares[i], tilt, new) - divergence
                if bound >= least or halvings == HALVINGS:
                    break
                for k in range(size):
                    mean[k] = (mean[k] + old.mean[i, k]) / 2
                    precision[k] = (precision[k] + old.precision[i, k]) / 2
                    tilt[k] = (tilt[k] + old.share[i, k]) / 2
                divergence = _smooth(precision, goal, variance, begin, end, walks.variance, work)
        new.divergence[i], new.bound[i] = divergence, bound


@internal
def _weigh(i: int, walks: Walks, squares: np.ndarray, tilt: np.ndarray, out: Scales) -> float:
    """Fill in row i's weights and shares at κ = `tilt`, and return the sum of its cells' terms."""
    mean, variance, weight, share = out.mean[i], out.variance[i], out.weight[i], out.share[i]
    begin, df, counted = walks.bounds[i, 0], walks.df, walks.counted[i]
    total, product = 0.0, 1.0
    for k in range(len(squares)):
        weight[k], share[k] = 1.0, 0.0
        if not counted[k]:
            continue
        h, v, kappa = mean[max(k, begin)], variance[max(k, begin)], tilt[k]
        g = math.exp((0.5 - kappa) * v - h)
        if df > 0:
            scaled = squares[k] * g
            inverse = 1 / (df + scaled)
            weight[k], share[k] = (df + 1) * g * inverse, scaled * inverse
            total += h + (df + 1) * kappa * kappa * v / 2
            product *= df * inverse
            if product < 1e-100:
                total, product = total - (df + 1) * math.log(product), 1.0
        else:
            weight[k] = g
            total += h + squares[k] * g
    return ((df + 1) * math.log(product) - total) / 2


@internal
def _smooth(
    precision: np.ndarray,
    shift: np.ndarray,
    variance: np.ndarray,
    begin: int,
    end: int,
    step: float,
    work: np.ndarray,
) -> float:
    """Overwrite `shift` with the mean, fill in `variance`, and return the KL of a mean of zero.

    It is a filter and a smoother, which stay accurate however small the walk's `step` is.
    """
    if step == 0:
        return 0.0
    keep, ones = work[0], work[1]
    known, carried, counted, log_determinant, product = 0.0, 0.0, 0.0, 0.0, 1.0
    for k in range(begin, end):
        known, shift[k], ones[k] = known + precision[k], shift[k] + carried, 1 + counted
        if k < end - 1:
            keep[k] = factor = 1 / (1 + step * known)
            known, carried, counted = known * factor, shift[k] * factor, ones[k] * factor
            product *= factor
            if product < 1e-100:
                log_determinant, product = log_determinant - math.log(product), 1.0
    x, u, v = shift[end - 1] / known, ones[end - 1] / known, 1 / known
    level, spread = 0.0, 0.0
    for k in range(end - 1, begin - 1, -1):
        if k < end - 1:
            x, u = keep[k] * (x + step * shift[k]), keep[k] * (u + step * ones[k])
            v = keep[k] * (step + keep[k] * v)
        shift[k], ones[k], variance[k] = x, u, v
        level, spread = level + x, spread + u
    total, inverse = log_determinant + math.log(known * spread / product), 1 / spread
    for k in range(begin, end):
        shift[k] -= ones[k] * level * inverse
        variance[k] = max(variance[k] - ones[k] * ones[k] * inverse, 0.0)
        total -= precision[k] * variance[k]
    return total / 2 - math.log(end - begin)


@internal
def _roughness(mean: np.ndarray, begin: int, end: int, step: float) -> float:
    """What the mean adds to the KL."""
    total = 0.0
    for k in range(begin + 1, end):
        total += (mean[k] - mean[k - 1]) ** 2
    return total / (2 * step) if step > 0 else 0.0
