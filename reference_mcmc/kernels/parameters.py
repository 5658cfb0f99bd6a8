"""The parameters given a path, and the density of a path with the parameters integrated out."""

import math

import numpy as np

from reference_mcmc.kernels.compiled import ZERO, inlined_kernel, inner_kernel
from reference_mcmc.kernels.layout import (
    Rung,
    Scratch,
    State,
    Statistics,
    Target,
    tempered_totals,
    transitions,
)
from reference_mcmc.kernels.regression import (
    Equation,
    draw_coefficients,
    factorize,
    log_evidence,
    residual_squares,
)


@inlined_kernel
def equation_of(target: Target, statistics: Statistics, rung: Rung, i: int) -> Equation:
    """For inner kernels only: an outer one would release arrays that this never counted."""
    prior, (count, squares) = target.series, tempered_totals(target, rung, i)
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
def _draw_singly(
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


@inner_kernel
def update_series(
    rng: np.random.Generator,
    target: Target,
    state: State,
    statistics: Statistics,
    rung: Rung,
    scratch: Scratch,
) -> None:
    """Draw z_i with λ_i and σ²_i integrated out, and then those two, for every series."""
    for i in range(len(state.noise)):
        equation, z = equation_of(target, statistics, rung, i), state.included[i]
        for k in range(len(z)):
            if target.inclusion[i, k] == 0 or target.inclusion[i, k] == 1:
                z[k] = state.probability[i, k] = target.inclusion[i, k]
        if target.summed[i]:
            count = weigh_all(equation, target.inclusion[i], i, scratch)[1]
            draw_jointly(rng, count, scratch, z, state.probability[i])
        else:
            _draw_singly(rng, equation, target.inclusion[i], i, scratch, state)
        size = weigh_one(equation, z, scratch.chosen, scratch.factor)[1]
        state.noise[i] = draw_coefficients(
            rng, equation, scratch.factor, scratch.chosen, size, state.loadings[i]
        )


@inner_kernel
def _factorize_dynamics(
    target: Target, moments: np.ndarray, steps: int, j: int, scratch: Scratch
) -> Equation:
    """Factor j's equation over `steps` transitions, left factorized in `scratch`."""
    v, prior = len(target.initial_variance), target.dynamics
    for k in range(v):
        scratch.chosen[k] = k
    cross, df = moments[v + j], prior.df[j] + steps
    equation = Equation(
        moments, cross, prior.slab[j], prior.diagonal[j], cross[v + j], prior.spread[j], df
    )
    factorize(equation, scratch.chosen, ZERO, v, scratch.factor)
    return equation


@inner_kernel
def update_dynamics(
    rng: np.random.Generator,
    target: Target,
    state: State,
    moments: np.ndarray,
    steps: int,
    scratch: Scratch,
) -> None:
    """Draw each factor's σ²_u and φ given the `moments` of `steps` transitions."""
    r, v = state.transition.shape
    for j in range(r):
        equation = _factorize_dynamics(target, moments, steps, j, scratch)
        state.shock[j] = draw_coefficients(
            rng, equation, scratch.factor, scratch.chosen, v, state.transition[j]
        )


@inner_kernel
def set_inclusion_prior(target: Target, rate: np.ndarray, tilt: float, out: np.ndarray) -> None:
    """Put ln P(z = 0) and ln P(z = 1) + `tilt` in `out` (2, n, s)."""
    learned = len(target.rate_shape) > 0
    for k in range(len(rate)):
        without, within = math.log1p(-rate[k]), math.log(rate[k])
        for i in range(out.shape[1]):
            out[0, i, k] = without if learned else target.log_inclusion[0, i, k]
            out[1, i, k] = tilt + (within if learned else target.log_inclusion[1, i, k])


@inner_kernel
def update_rates(rng: np.random.Generator, target: Target, state: State) -> None:
    if len(target.rate_shape):
        n, s = state.included.shape
        for k in range(s):
            count = 0.0
            for i in range(n):
                count += state.included[i, k]
            rate = rng.beta(target.rate_shape[0] + count, target.rate_shape[1] + n - count)
            state.rate[k] = min(max(rate, 1e-300), 1 - 2e-16)


@inner_kernel
def log_density(
    target: Target,
    included: np.ndarray,
    statistics: Statistics,
    rung: Rung,
    scratch: Scratch,
) -> float:
    """ln p(y, F, z | rates) up to a constant, with z summed out of the enumerated series."""
    (n, s), total = included.shape, 0.0
    for i in range(n):
        equation = equation_of(target, statistics, rung, i)
        if target.summed[i]:
            total += weigh_all(equation, target.inclusion[i], i, scratch)[0]
        else:
            total += weigh_one(equation, included[i], scratch.chosen, scratch.factor)[0]
            for k in range(s):
                total += scratch.log_prior[int(included[i, k]), i, k]
    return total + log_path_prior(target, statistics, rung, scratch)


@inner_kernel
def log_path_prior(target: Target, statistics: Statistics, rung: Rung, scratch: Scratch) -> float:
    """ln p(F) up to a constant, with the dynamics integrated out."""
    moments, initial = statistics.moments[0], statistics.initial[0]
    v, steps, total = len(initial), transitions(target, rung), 0.0
    for j in range(len(target.dynamics.df)):
        equation = _factorize_dynamics(target, moments, steps, j, scratch)
        scratch.shock_squares[j] = residual_squares(equation, scratch.factor, v)
        total += log_evidence(equation, scratch.factor, v)
    for k in range(v):
        residual = initial[k]
        for d in range(1, k + 1):
            residual -= target.initial_slopes[k, d] * initial[k - d]
        total -= residual * residual / (2 * target.initial_variance[k])
    return total
