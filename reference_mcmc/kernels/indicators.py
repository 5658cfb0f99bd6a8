"""A series' indicators given a path, with its loadings and noise variance integrated out."""

import math

import numpy as np

from reference_mcmc.kernels.arrays import (
    Rung,
    Scratch,
    State,
    Statistics,
    Target,
    tempered_totals,
)
from reference_mcmc.kernels.compiled import ZERO, inlined_kernel, inner_kernel
from reference_mcmc.kernels.regression import (
    Equation,
    factorize,
    log_evidence,
)


@inlined_kernel
def equation_of(target: Target, statistics: Statistics, rung: Rung, i: int) -> Equation:
    """For inner kernels only: an outer one would release arrays that this never counted."""
    prior, count, squares = (
        target.series,
        tempered_totals(target, rung, i)[0],
        statistics.squares[i],
    )
    gram, cross, df = statistics.gram[target.group[i]], statistics.cross[i], count + prior.df[i]
    return Equation(gram, cross, prior.slab[i], prior.diagonal[i], squares, prior.spread[i], df)


@inner_kernel
def weigh_one(
    equation: Equation, included: np.ndarray, chosen: np.ndarray, factor: np.ndarray
) -> tuple[float, int]:
    """The log evidence and the size of the pattern `included`."""
    size = ZERO
    for k in range(len(included)):
        if included[k]:
            chosen[size] = k
            size += 1
    factorize(equation, chosen, ZERO, size, factor)
    return log_evidence(equation, factor, size), size


@inner_kernel
def weigh_all(
    equation: Equation, inclusion: np.ndarray, i: int, scratch: Scratch
) -> tuple[float, int]:
    """ln Σ prior × evidence over series i's patterns, and the number of its free indicators.

    `scratch.patterns[m]` becomes the probability of the pattern that includes `scratch.free[b]`
    for each set bit b of m. Counting upwards, every pattern adds one row to a known factor.
    """
    chosen, free, factor, weights = scratch.chosen, scratch.free, scratch.factor, scratch.patterns
    size, count, prior = ZERO, 0, 0.0
    for k in range(len(inclusion)):
        if inclusion[k] == 1:
            chosen[size] = k
            size += 1
        elif inclusion[k] > 0:
            free[count] = k
            count += 1
            prior += scratch.log_prior[0, i, k]
    known, best = ZERO, -np.inf
    for m in range(1 << count):
        if m:
            bit = 0
            while not m >> bit & 1:
                size -= 1
                prior -= scratch.log_prior[1, i, free[bit]] - scratch.log_prior[0, i, free[bit]]
                bit += 1
            prior += scratch.log_prior[1, i, free[bit]] - scratch.log_prior[0, i, free[bit]]
            chosen[size], known = free[bit], size
            size += 1
        factorize(equation, chosen, known, size, factor)
        weights[m] = prior + log_evidence(equation, factor, size)
        best = max(best, weights[m])
    total = 0.0
    for m in range(1 << count):
        weights[m] = math.exp(weights[m] - best) if weights[m] > best - 40 else 0.0
        total += weights[m]
    for m in range(1 << count):
        weights[m] /= total
    return best + math.log(total), count


@inner_kernel
def draw_jointly(
    rng: np.random.Generator, count: int, scratch: Scratch, z: np.ndarray, probability: np.ndarray
) -> None:
    """Draw a pattern from the probabilities that `weigh_all` left."""
    left, drawn = rng.random(), 0
    for bit in range(count):
        probability[scratch.free[bit]] = 0.0
    for m in range(1 << count):
        if left >= 0 and scratch.patterns[m] > 0:
            drawn = m
        left -= scratch.patterns[m]
        for bit in range(count):
            probability[scratch.free[bit]] += scratch.patterns[m] * (m >> bit & 1)
    for bit in range(count):
        k = scratch.free[bit]
        z[k], probability[k] = drawn >> bit & 1, min(probability[k], 1.0)


@inner_kernel
def draw_singly(
    rng: np.random.Generator,
    equation: Equation,
    inclusion: np.ndarray,
    i: int,
    scratch: Scratch,
    state: State,
) -> None:
    """Draw each indicator given the others, then offer exchanges between correlated columns."""
    z, probability = state.included[i], state.probability[i]
    s, log_prior = len(z), scratch.log_prior
    current = weigh_one(equation, z, scratch.chosen, scratch.factor)[0]
    for k in range(s):
        if 0 < inclusion[k] < 1:
            was = int(z[k])
            z[k] = 1 - was
            other = weigh_one(equation, z, scratch.chosen, scratch.factor)[0]
            odds = other + log_prior[1 - was, i, k] - current - log_prior[was, i, k]
            flip = 1 / (1 + math.exp(-odds))
            probability[k] = 1 - flip if was else flip
            if rng.random() < flip:
                current = other
            else:
                z[k] = was
    for _ in range(s):
        a, b = int(rng.random() * s), int(rng.random() * s)
        if z[a] > z[b] and inclusion[a] < 1 and inclusion[b] > 0:
            z[a], z[b] = 0.0, 1.0
            other = weigh_one(equation, z, scratch.chosen, scratch.factor)[0]
            odds = log_prior[0, i, a] - log_prior[1, i, a] + log_prior[1, i, b] - log_prior[0, i, b]
            if math.log(rng.random()) < other - current + odds:
                current = other
            else:
                z[a], z[b] = 1.0, 0.0
