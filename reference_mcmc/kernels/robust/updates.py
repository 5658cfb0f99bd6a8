"""The blocks of a sweep that follow the draw of the path."""

import math

import numpy as np

from reference_mcmc.kernels.arrays import Rung, State, Target, Workspace, transitions
from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.density import log_density
from reference_mcmc.kernels.moves import copy_statistics, mix, mix_factors, shift
from reference_mcmc.kernels.parameters import (
    set_inclusion_prior,
    update_dynamics,
    update_rates,
    update_series,
)
from reference_mcmc.kernels.robust import errors, volatility, walks
from reference_mcmc.kernels.robust.arrays import Bench, Latent, Lines
from reference_mcmc.kernels.robust.regressions import summarize
from reference_mcmc.kernels.shears import shear_freely
from reference_mcmc.kernels.statistics import fill_regressors


@inner_kernel
def update_parameters(
    rng: np.random.Generator,
    target: Target,
    lines: Lines,
    state: State,
    latent: Latent,
    rung: Rung,
    moves: int,
    work: Workspace,
    bench: Bench,
) -> None:
    """As in the plain model, with the gaps and intercepts integrated out and so left stale."""
    scratch, statistics, proposal = work.scratch, work.statistics, work.proposal
    r, rows, x = len(state.shock), target.presample + rung.periods, scratch.regressors
    set_inclusion_prior(target, state.rate, rung.tilt, scratch.log_prior)
    summarize(target, lines, state.path, latent, rung, x, bench, statistics)
    for _ in range(moves if target.free_shears else 0):
        shear_freely(rng, target, state, rung, work)
    for move in range(moves):
        current, j, k = mix_factors(rng, target, state, rung, work)
        if j != k:
            first = lines.start[len(state.noise)]
            for values in (latent.log_volatility[first:], latent.precision[first:]):
                mix(values, r, len(values) // r, (j, k, 0.0, 1.0, 1.0, 0.0))
        if len(state.rate) > r and move == 0:  # a shift costs a pass over the data
            forward = rng.random() < 0.5
            shift(state, j, rows, forward)
            set_inclusion_prior(target, state.rate, rung.tilt, scratch.log_prior)
            summarize(target, lines, state.path, latent, rung, x, bench, proposal)
            proposed = log_density(target, state.included, proposal, rung, scratch)
            if math.log(rng.random()) < proposed - current:
                copy_statistics(proposal, statistics)
            else:
                shift(state, j, rows, not forward)
                set_inclusion_prior(target, state.rate, rung.tilt, scratch.log_prior)
    update_series(rng, target, state, statistics, rung, scratch)
    update_rates(rng, target, state)
    update_dynamics(rng, target, state, statistics.moments, transitions(target, rung), scratch)


@inner_kernel
def find_residuals(
    target: Target,
    lines: Lines,
    state: State,
    latent: Latent,
    periods: int,
    regressors: np.ndarray,
    bench: Bench,
) -> None:
    """Fill `bench.error` and `bench.innovation`."""
    fill_regressors(target, state.path, periods, regressors)
    errors.find_errors(lines, state, latent, target.kind, regressors, bench)
    errors.find_innovations(lines, latent, bench)


@inner_kernel
def update_errors(
    rng: np.random.Generator, lines: Lines, noise: np.ndarray, latent: Latent, bench: Bench
) -> None:
    """Draw the intercepts, ρ and the gaps. The errors and innovations follow."""
    for i in range(len(noise)):
        if lines.intercept_variance:
            errors.draw_intercept(rng, lines, latent, i, noise[i], bench)
        if lines.persistent:
            errors.draw_persistence(rng, lines, latent, i, noise[i], bench)
            errors.draw_gaps(rng, lines, latent, i, noise[i], bench)
    errors.find_innovations(lines, latent, bench)


@inner_kernel
def update_scales(
    rng: np.random.Generator, lines: Lines, state: State, latent: Latent, count: int, bench: Bench
) -> None:
    """Draw h and the weights of the first `count` lines."""
    n = len(state.noise)
    for line in range(count if lines.tail_df or lines.walk_variance[0] else 0):
        variance = state.noise[line] if line < n else state.shock[line - n]
        if lines.walk_variance[line] and lines.start[line + 1] - lines.start[line] > 1:
            volatility.draw_volatility(rng, lines, latent, line, math.sqrt(variance), bench)
        volatility.draw_precisions(rng, lines, latent, line, variance, bench)


@inner_kernel
def log_joint(lines: Lines, state: State, latent: Latent, bench: Bench) -> float:
    """ln p(y, gaps, shocks, h | the parameters) up to a constant, from the innovations."""
    n, df, total = len(state.noise), lines.tail_df, 0.0
    for line in range(len(lines.start) - 1):
        variance = state.noise[line] if line < n else state.shock[line - n]
        walk, h = walks.walk_of(lines, line, latent.persistence[line]), latent.log_volatility
        if walk.size:
            total += math.log1p(-(walk.rho**2)) / 2
        if walk.variance:
            total -= walks.roughness(walk, h[walk.first + walk.shared :])
        log_variance = math.log(variance)
        for k in range(walk.first, lines.start[line + 1]):
            x = bench.innovation[k] ** 2 * math.exp(-h[k]) / variance
            x = (df + 1) * math.log1p(x / df) if df else x
            total -= bench.power[k] * (log_variance + h[k] + x) / 2
    return total
