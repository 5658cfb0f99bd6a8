"""How much of the robust model's posterior lies in the mode that a chain is in.

As in the plain model, with θ standing for every unknown but the path. Given the path, the density
of ρ is integrated on a grid, the weights exactly, and h by Laplace's method.
"""

import math

import numpy as np

from reference_mcmc.kernels.arrays import Rung, Target, Workspace
from reference_mcmc.kernels.compiled import inner_kernel, robust_kernel
from reference_mcmc.kernels.density import log_density, log_path_prior
from reference_mcmc.kernels.mass import distance, in_order, log_determinant, surprise
from reference_mcmc.kernels.parameters import set_inclusion_prior
from reference_mcmc.kernels.robust.arrays import (
    OBSERVED,
    Bench,
    Latent,
    Lines,
    temper,
    views,
)
from reference_mcmc.kernels.robust.errors import lag_products, log_persistence
from reference_mcmc.kernels.robust.path import filter_path, hold_errors
from reference_mcmc.kernels.robust.regressions import summarize
from reference_mcmc.kernels.robust.updates import find_residuals
from reference_mcmc.kernels.robust.walks import log_marginal

MOST_POINTS = 2000


@inner_kernel
def _over_persistence(lines: Lines, latent: Latent, i: int, noise: float, bench: Bench) -> float:
    """ln p(ρ) − ln p(ρ | all else). Its sd is about the same everywhere in the arcsine of ρ."""
    products, slot, precision = lag_products(lines, latent, i, bench), lines.slot, latent.precision
    own = log_persistence(latent.persistence[i], products, noise, slot, precision, bench)
    cells = lines.start[i + 1] - lines.start[i]
    spread = (1 - latent.persistence[i] ** 2) * abs(products[0]) / noise
    points, total = int(min(8 + 3 * math.sqrt(max(spread, cells)), MOST_POINTS)), 1e-300
    for point in range(points):
        angle = math.pi * ((point + 0.5) / points - 0.5)
        there = log_persistence(math.sin(angle), products, noise, slot, precision, bench)
        total += math.exp(min(there - own, 700.0)) * math.cos(angle)
    return math.log(total * math.pi / (2 * points))


@robust_kernel
def weigh_states(
    target: Target,
    lines: Lines,
    sizes: tuple[int, int, int, int, int, int],
    vectors: np.ndarray,
    work: Workspace,
    bench: Bench,
    heights: np.ndarray,
    densities: np.ndarray,
) -> None:
    """Fill `heights` (states, 2) and `densities`, either of which may have no rows.

    The columns of `heights`, the series' part and the path's, add up to the plain `log_mass`.
    `densities` is as `out` of the plain `path_densities`.
    """
    n, r, scratch, band = sizes[0], sizes[2], work.scratch, work.bands[0]
    rung, x = Rung(target.values.shape[1], 1.0, 0.0, 0.0), scratch.regressors
    paths, reach = np.empty((len(vectors), len(band))), densities.shape[1] // 2
    temper(lines, rung.periods, rung.power, bench)
    for t in range(len(vectors)):
        in_order(views(vectors[t], sizes)[0].path, paths[t])
    for u in range(len(vectors)):
        state, latent = views(vectors[u], sizes)
        hold_errors(lines, latent, bench)
        filter_path(target, lines, state, latent, rung, scratch, bench, band)
        determinant = log_determinant(band)
        for t in range(max(u - reach + 1, 0), min(u + reach + 1, len(densities))):
            densities[t, u - t + reach] = -(determinant + distance(band, paths[t], r)) / 2
        if not len(heights):
            continue
        set_inclusion_prior(target, state.rate, rung.tilt, scratch.log_prior)
        total = summarize(target, lines, state.path, latent, rung, x, bench, work.statistics)
        total += log_density(target, state.included, work.statistics, rung, scratch)
        prior = log_path_prior(target, work.statistics, rung, scratch)
        heights[u, 0] = total - prior
        heights[u, 1] = prior + (determinant + distance(band, paths[u], r)) / 2
        find_residuals(target, lines, state, latent, rung.periods, x, bench)
        for line in range(n + r):
            variance = state.noise[line] if line < n else state.shock[line - n]
            total = log_marginal(lines, latent, line, math.sqrt(variance), bench)
            for k in range(lines.start[line], lines.start[line + 1]):
                if lines.slot[k] == OBSERVED:
                    total += latent.precision[k] * bench.innovation[k] ** 2 / (2 * variance)
            if line < n and lines.persistent:
                total += _over_persistence(lines, latent, line, variance, bench)
            if line < n and not target.summed[line]:
                total += surprise(target, state.included[line], line, rung, work)
            heights[u, int(line >= n)] += total
