"""The parameters given a path."""

import math

import numpy as np

from reference_mcmc.kernels.arrays import (
    Rung,
    Scratch,
    State,
    Statistics,
    Target,
)
from reference_mcmc.kernels.compiled import ZERO, inner_kernel
from reference_mcmc.kernels.indicators import (
    draw_jointly,
    draw_singly,
    equation_of,
    weigh_all,
    weigh_one,
)
from reference_mcmc.kernels.regression import (
    Equation,
    draw_coefficients,
    factorize,
)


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
            draw_singly(rng, equation, target.inclusion[i], i, scratch, state)
        size = weigh_one(equation, z, scratch.chosen, scratch.factor)[1]
        state.noise[i] = draw_coefficients(
            rng, equation, scratch.factor, scratch.chosen, size, state.loadings[i]
        )


@inner_kernel
def factorize_dynamics(
    target: Target, moments: np.ndarray, steps: int, j: int, scratch: Scratch
) -> Equation:
    """Factor j's equation over `steps` transitions, left factorized in `scratch`."""
    v, prior = len(target.initial_variance), target.dynamics
    for k in range(v):
        scratch.chosen[k] = k
    own = moments[min(j, len(moments) - 1)]
    cross, df = own[v + j], prior.df[j] + steps
    equation = Equation(
        own, cross, prior.slab[j], prior.diagonal[j], cross[v + j], prior.spread[j], df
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
        equation = factorize_dynamics(target, moments, steps, j, scratch)
        state.shock[j] = draw_coefficients(
            rng, equation, scratch.factor, scratch.chosen, v, state.transition[j]
        )


@inner_kernel
def set_inclusion_prior(target: Target, rate: np.ndarray, tilt: float, out: np.ndarray) -> None:
    """Put ln P(z = 0) and ln P(z = 1) + `tilt` in `out` (2, n, s)."""
    learned = len(target.rate_shape) > 0
    for k in range(len(rate)):
        without, within = (math.log1p(-rate[k]), math.log(rate[k])) if learned else (0.0, 0.0)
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
