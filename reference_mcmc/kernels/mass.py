"""How much of the posterior lies in the mode that a chain is in."""

import math

import numpy as np

from reference_mcmc.kernels.arrays import Rung, Target, Workspace, state_views
from reference_mcmc.kernels.compiled import inner_kernel, kernel
from reference_mcmc.kernels.density import log_density
from reference_mcmc.kernels.indicators import equation_of, weigh_one
from reference_mcmc.kernels.parameters import set_inclusion_prior
from reference_mcmc.kernels.path import filter_path
from reference_mcmc.kernels.statistics import summarize


@inner_kernel
def surprise(target: Target, z: np.ndarray, i: int, rung: Rung, work: Workspace) -> float:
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


@inner_kernel
def in_order(path: np.ndarray, out: np.ndarray) -> None:
    """A path (r, rows) as the one sequence that a filtered band describes."""
    for k in range(len(out)):
        out[k] = path[k % len(path), k // len(path)]


@inner_kernel
def log_determinant(band: np.ndarray) -> float:
    total = 0.0
    for k in range(len(band)):
        total += math.log(band[k, 0])
    return total


@inner_kernel
def distance(band: np.ndarray, values: np.ndarray, r: int) -> float:
    """The sum of squares of the standardised innovations of `values`, under a filtered band."""
    width, total = band.shape[1] - 1, 0.0
    for k in range(len(band)):
        residual = values[k] - band[k, width]
        for d in range(1, min(k, width - r + k % r) + 1):
            residual -= band[k, d] * values[k - d]
        total += residual * residual / band[k, 0]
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
    values = np.empty(len(band))
    in_order(state.path, values)
    total += (log_determinant(band) + distance(band, values, r)) / 2
    for i in range(n):
        if not target.summed[i]:
            total += surprise(target, state.included[i], i, rung, work)
    return total


@kernel
def path_densities(target: Target, vectors: np.ndarray, work: Workspace, out: np.ndarray) -> None:
    """Put ln p(F_t | θ_u, y), up to a constant, in `out[t, u − t + K]`, for `out` (sweeps, 2K)."""
    (n, s), (r, v, _) = target.inclusion.shape, target.dynamics.slab.shape
    rung, band = Rung(target.values.shape[1], 1.0, 0.0, 0.0), work.bands[0]
    paths, reach = np.empty((len(vectors), len(band))), out.shape[1] // 2
    for t in range(len(vectors)):
        in_order(state_views(vectors[t], n, s, r, v).path, paths[t])
    for u in range(len(vectors)):
        filter_path(target, state_views(vectors[u], n, s, r, v), rung, work.scratch, band)
        determinant = log_determinant(band)
        for t in range(max(u - reach + 1, 0), min(u + reach + 1, len(vectors))):
            out[t, u - t + reach] = -(determinant + distance(band, paths[t], r)) / 2
