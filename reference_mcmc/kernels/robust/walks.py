"""The density of one line's log volatility h, and a Gaussian that is close to it.

That Gaussian's precision is K = Q + D: the random walk's, plus each cell's information. K is
tridiagonal. The Student-t's weights are integrated out throughout.
"""

import math
from typing import NamedTuple

import numpy as np

from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.robust.arrays import Bench, Latent, Lines

# The rows of `Bench.spare`
DATA, INFORMATION, INVERSE, LEVEL, POSITION, VELOCITY, FORCE, PART = range(8)
NEWTON_STEPS = 4


class Walk(NamedTuple):
    """One line's h, which has `size` values. Its first `shared` + 1 cells share the first."""

    first: int
    shared: int
    size: int
    variance: float
    rho: float
    df: float


@inner_kernel
def walk_of(lines: Lines, line: int, rho: float) -> Walk:
    first, cells = lines.start[line], lines.start[line + 1] - lines.start[line]
    shared = max(-lines.period[first], 0) if cells else 0
    return Walk(first, shared, cells - shared, lines.walk_variance[line], rho, lines.tail_df)


@inner_kernel
def score(walk: Walk, slot: np.ndarray, power: np.ndarray, spare: np.ndarray) -> float:
    """The log likelihood of h = `spare[POSITION]`, up to a constant. `FORCE` gets its gradient.

    `DATA` holds ε in a gap, and elsewhere u / σ plus what the gap before it takes away. `PART` gets
    each observed cell's curvature.
    """
    data, h, force, part = spare[DATA], spare[POSITION], spare[FORCE], spare[PART]
    total, carried, product, tempering = 0.0, 0.0, 1.0, 0.0
    force[: walk.size] = 0.0
    for m in range(walk.shared + walk.size):
        at, beta, part[m] = max(m - walk.shared, 0), power[walk.first + m], 0.0
        if slot[walk.first + m] >= 0:
            part[m] = data[m] * math.exp(h[at] / 2)
            carried = walk.rho * (carried + part[m])
        elif beta > 0:
            u, tempering = data[m] - carried, beta
            slope = beta * u * math.exp(-h[at])
            growth = 1 + slope * u / walk.df if walk.df else 1.0
            total -= beta * h[at] + (0.0 if walk.df else slope * u)
            slope *= (1 + beta / walk.df) / growth if walk.df else 1.0
            force[at] += (slope * u - beta) / 2
            part[m], product = slope * u / (2 * growth), product * growth
            if product > 1e100:  # one logarithm serves many cells
                total, product = total - (walk.df + beta) * math.log(product), 1.0
            gap, carried = m - 1, 0.0
            while gap > 0 and slot[walk.first + gap] >= 0:
                slope *= walk.rho
                force[gap], gap = slope * part[gap] / 2, gap - 1
    return (total - (walk.df + tempering) * math.log(product)) / 2


@inner_kernel
def _solve(walk: Walk, inverse: np.ndarray, x: np.ndarray) -> float:
    """Replace x by K⁻¹x, and return the sum of that."""
    stiffness = 1 / walk.variance
    for k in range(1, walk.size):
        x[k] += stiffness * inverse[k - 1] * x[k - 1]
    total, later = 0.0, 0.0
    for k in range(walk.size - 1, -1, -1):
        x[k] = later = inverse[k] * x[k] + (inverse[k] * stiffness) * later
        total += later
    return total


@inner_kernel
def factorize(walk: Walk, spare: np.ndarray) -> float:
    """Put K's inverse pivots in `INVERSE` and K⁻¹1 / 1′K⁻¹1 in `LEVEL`. Return 1′K⁻¹1."""
    inverse, level, known = spare[INVERSE], spare[LEVEL], 0.0
    least = 1e-3 / (walk.variance * walk.size**2)  # keeps K invertible on a rung that sees no data
    for k in range(walk.size):
        spare[INFORMATION, k] = max(spare[INFORMATION, k], least)
        known += spare[INFORMATION, k]
        kept = 1 / (1 + walk.variance * known)
        inverse[k], level[k] = walk.variance * kept if k < walk.size - 1 else 1 / known, 1.0
        known *= kept
    total = _solve(walk, inverse, level)
    for k in range(walk.size):
        level[k] /= total
    return total


@inner_kernel
def aim(walk: Walk, spare: np.ndarray) -> None:
    """After `score`, make `FORCE` K⁻¹(gradient + D h), projected: where a Newton step leads."""
    force = spare[FORCE]
    for k in range(walk.size):
        force[k] += spare[INFORMATION, k] * spare[POSITION, k]
    total = _solve(walk, spare[INVERSE], force)
    for k in range(walk.size):
        force[k] -= total * spare[LEVEL, k]


@inner_kernel
def roughness(walk: Walk, x: np.ndarray) -> float:
    """x′Qx / 2."""
    total = 0.0
    for k in range(1, walk.size):
        total += (x[k] - x[k - 1]) ** 2
    return total / (2 * walk.variance)


@inner_kernel
def set_out(walk: Walk, slot: np.ndarray, h: np.ndarray, sd: float, bench: Bench) -> None:
    """Fill `DATA`, `POSITION` and `INFORMATION`. The last must not depend on h."""
    spare, carried, cells = bench.spare, 0.0, walk.shared + walk.size
    fisher = walk.df / (walk.df + 3) / 2 if walk.df else 0.5
    for m in range(cells):
        k = walk.first + m
        u, spare[POSITION, max(m - walk.shared, 0)] = bench.innovation[k] / sd, h[k]
        if slot[k] >= 0:
            spare[DATA, m], carried = u * math.exp(-h[k] / 2), walk.rho * (carried + u)
        else:
            spare[DATA, m], carried = u + carried, 0.0
    later = 0.0
    for m in range(walk.size - 1, -1, -1):
        k = walk.first + walk.shared + m
        later = walk.rho**2 * later if slot[k] >= 0 else fisher * bench.power[k]
        spare[INFORMATION, m] = later


@inner_kernel
def log_marginal(lines: Lines, latent: Latent, line: int, sd: float, bench: Bench) -> float:
    """ln p(a line's observed u / σ) up to `score`'s constant, with h out by Laplace's method."""
    walk, spare = walk_of(lines, line, 0.0), bench.spare
    set_out(walk, lines.slot, latent.log_volatility, sd, bench)
    if walk.variance == 0 or walk.size < 2:
        return score(walk, lines.slot, bench.power, spare)
    total = 0.0
    for step in range(NEWTON_STEPS + 1):
        total = score(walk, lines.slot, bench.power, spare) - roughness(walk, spare[POSITION])
        least = 0.15 if step < NEWTON_STEPS else 0.0  # a step along no curvature would overshoot
        spare[INFORMATION][: walk.size] = 0.0
        for m in range(walk.shared + walk.size):
            if lines.slot[walk.first + m] < 0:
                curvature = max(spare[PART, m], least * bench.power[walk.first + m])
                spare[INFORMATION, max(m - walk.shared, 0)] += curvature
        total -= math.log(factorize(walk, spare) / (walk.variance * walk.size**2)) / 2
        aim(walk, spare)
        for k in range(walk.size):
            spare[POSITION, k] = spare[FORCE, k]
    for k in range(walk.size):
        total += math.log(spare[INVERSE, k] / walk.variance) / 2
    return total
