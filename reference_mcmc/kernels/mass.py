"""How much of the posterior lies in the mode that a chain is in."""

import math

import numpy as np

from reference_mcmc.kernels.compiled import inner_kernel, kernel
from reference_mcmc.kernels.layout import Rung, Target, Workspace, state_views
from reference_mcmc.kernels.parameters import (
    equation_of,
    log_density,
    set_inclusion_prior,
    weigh_one,
)
from reference_mcmc.kernels.path import filter_path
from reference_mcmc.kernels.statistics import summarize


@inner_kernel
def _surprise(target: Target, z: np.ndarray, i: int, rung: Rung, work: Workspace) -> float:
    """−Σ ln p(z_k | the others) over series i's uncertain indicators."""
    equation, scratch = equation_of(target, work.statistics, rung, i), work.scratch
    total, current = 0.0, weigh_one(equation, z, scratch.chosen, scratch.factor)[0]
    for k in range(len(z)):
        if 0 < target.inclusion[i, k] < 1:
            was = int(z[k])
            z[k] = 1 - was
            odds = weigh_one(equation, z, scratch.chosen, scratch.factor)[0] - current
            odds += scratch.log_prior[1 - was, i, k] - scratch.log_prior[was, i, k]
            z[k] = was
            total += max(odds, 0.0) + math.log1p(math.exp(-abs(odds)))
    return total


@kernel
def log_mass(target: Target, vector: np.ndarray, work: Workspace) -> float:
    """ln p(y, F, z) − ln p(F | θ, y) − Σ ln p(z_ik | F, y, the other z), up to a constant.

    Its mean over a mode is about the mode's log mass, less the information that F and θ hold on
    each other. The density ln p(y, F, z) alone would favour modes that pin the path down, and is
    far noisier.
    """
    (n, s), (r, v, _) = target.inclusion.shape, target.dynamics.slab.shape
    state, rung = state_views(vector, n, s, r, v), Rung(target.values.shape[1], 1.0, 0.0, 0.0)
    scratch, band = work.scratch, work.bands[0]
    set_inclusion_prior(target, state.rate, rung.tilt, scratch.log_prior)
    summarize(target, state.path, rung, scratch, work.statistics)
    total = log_density(target, state.included, work.statistics, rung, scratch)
    filter_path(target, state, rung, scratch, band)
    width = band.shape[1] - 1
    for k in range(len(band)):
        value = state.path[k % r, k // r]
        residual = value - band[k, width]
        for d in range(1, min(k, width - r + k % r) + 1):
            residual -= band[k, d] * band[k - d, width]
        band[k, width] = value
        total += (math.log(band[k, 0]) + residual * residual / band[k, 0]) / 2
    for i in range(n):
        if not target.summed[i]:
            total += _surprise(target, state.included[i], i, rung, work)
    return total
