"""The density of a path, with the parameters integrated out."""

import numpy as np

from reference_mcmc.kernels.arrays import (
    Rung,
    Scratch,
    Statistics,
    Target,
    transitions,
)
from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.indicators import equation_of, weigh_all, weigh_one
from reference_mcmc.kernels.parameters import factorize_dynamics
from reference_mcmc.kernels.regression import (
    log_evidence,
    residual_squares,
)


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
    moments, initial = statistics.moments, statistics.initial[0]
    v, steps, total = len(initial), transitions(target, rung), 0.0
    for j in range(len(target.dynamics.df)):
        equation = factorize_dynamics(target, moments, steps, j, scratch)
        scratch.shock_squares[j] = residual_squares(equation, scratch.factor, v)
        total += log_evidence(equation, scratch.factor, v)
    for k in range(v):
        residual = initial[k]
        for d in range(1, k + 1):
            residual -= target.initial_slopes[k, d] * initial[k - d]
        total -= residual * residual / (2 * target.initial_variance[k])
    return total
