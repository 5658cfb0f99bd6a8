"""A series' intercept, its persistence and the errors in its gaps, given all else.

The first two are drawn with the gaps integrated out, so that ρ is not held by its own imputations.
"""

import math

import numpy as np

from reference_mcmc.kernels.arrays import State
from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.robust.arrays import OBSERVED, Bench, Latent, Lines, innovate
from reference_mcmc.kernels.robust.regressions import bridge, whiten, whiten_ones
from reference_mcmc.kernels.statistics import dot

MOST_SHRINKS = 100


@inner_kernel
def find_errors(
    lines: Lines,
    state: State,
    latent: Latent,
    kind: np.ndarray,
    regressors: np.ndarray,
    bench: Bench,
) -> None:
    """Put every error and shock that the rung sees in `bench.error`, and zero for the others."""
    (n, s), (r, v) = state.loadings.shape, state.transition.shape
    for line in range(n + r):
        first, end, fitted = lines.start[line], lines.start[line + 1], bench.spare[0]
        fitted[:] = 0.0
        for a in range(s if line < n else v):
            if line < n:
                slope, x = state.loadings[line, a], regressors[kind[line], a]
            else:
                slope, x = state.transition[line - n, a], state.path[a % r][v // r - 1 - a // r :]
            for t in range(min(len(x), len(fitted)) if slope != 0 else 0):
                fitted[t] += slope * x[t]
        for k in range(first, end):
            if lines.slot[k] >= 0:
                bench.error[k] = latent.gaps[lines.slot[k]]
            elif bench.power[k] == 0:
                bench.error[k] = 0.0
            elif line < n:
                bench.error[k] = lines.value[k] - latent.intercept[line] - fitted[lines.period[k]]
            else:
                bench.error[k] = state.path[line - n, v // r + k - first] - fitted[k - first]


@inner_kernel
def find_innovations(lines: Lines, latent: Latent, bench: Bench) -> None:
    for line in range(len(lines.start) - 1):
        first, end, rho = lines.start[line], lines.start[line + 1], latent.persistence[line]
        innovate(bench.error[first:end], bench.link[first:], rho, bench.innovation[first:])


@inner_kernel
def draw_intercept(
    rng: np.random.Generator, lines: Lines, latent: Latent, i: int, noise: float, bench: Bench
) -> None:
    count, residuals, ones = bridge(lines, latent, i, bench)[0], bench.columns[0], bench.columns[1]
    whiten(bench.error, bench.rows[0][:count], bench.spare, residuals)
    variance = whiten_ones(count, lines.intercept_variance, bench.spare, ones)
    change = dot(residuals, ones, count) - latent.intercept[i] / lines.intercept_variance
    change = variance * change + math.sqrt(variance * noise) * rng.standard_normal()
    latent.intercept[i] += change
    for m in range(count):
        bench.error[bench.rows[0, m]] -= change


@inner_kernel
def lag_products(
    lines: Lines, latent: Latent, i: int, bench: Bench
) -> tuple[float, float, float, int]:
    """Over series i's pairs of adjacent observations, Σ p e_{k−1}² and Σ p e_{k−1} e_k.

    Then the power of its first cell, which joins the first sum, and the number of cells that are in
    a gap or follow one. `rows[0]` lists those.
    """
    squares, cross, first_power, count = 0.0, 0.0, 0.0, 0
    for k in range(lines.start[i], lines.start[i + 1]):
        precision = bench.power[k] * latent.precision[k]
        if k == lines.start[i]:
            squares, first_power = -precision * bench.error[k] ** 2, bench.power[k]
        elif lines.slot[k] >= 0 or lines.slot[k - 1] >= 0:
            bench.rows[0, count], count = k, count + 1
        else:
            squares += precision * bench.error[k - 1] ** 2
            cross += precision * bench.error[k - 1] * bench.error[k]
    return squares, cross, first_power, count


@inner_kernel
def log_persistence(
    rho: float,
    products: tuple[float, float, float, int],
    noise: float,
    slot: np.ndarray,
    precision: np.ndarray,
    bench: Bench,
) -> float:
    """ρ's conditional log density, up to a constant, after `lag_products`."""
    squares, cross, first_power, count = products
    total = rho * (2 * cross - rho * squares) / noise + first_power * math.log1p(-rho * rho)
    mean, spread = 0.0, 0.0
    for k in bench.rows[0][:count]:
        if slot[k - 1] == OBSERVED:
            mean, spread = bench.error[k - 1], 0.0
        tie = rho * bench.link[k]
        mean, spread = tie * mean, tie * tie * spread
        if slot[k] >= 0:
            spread += 1 / precision[k]
        else:
            own = bench.power[k] * precision[k]
            growth = 1 + own * spread
            total -= math.log(growth) + own * (bench.error[k] - mean) ** 2 / (growth * noise)
    return total / 2


@inner_kernel
def draw_persistence(
    rng: np.random.Generator, lines: Lines, latent: Latent, i: int, noise: float, bench: Bench
) -> None:
    """Offer −ρ, which fits as well where no observations are adjacent. Then take a slice."""
    products, slot, precision = lag_products(lines, latent, i, bench), lines.slot, latent.precision
    rho, lower, upper = latent.persistence[i], -1.0, 1.0
    height = log_persistence(rho, products, noise, slot, precision, bench)
    mirrored = log_persistence(-rho, products, noise, slot, precision, bench)
    if rng.random() * (1 + math.exp(height - mirrored)) < 1:
        rho, height = -rho, mirrored
    height += math.log(rng.random())
    for _ in range(MOST_SHRINKS):
        other = lower + (upper - lower) * rng.random()
        if log_persistence(other, products, noise, slot, precision, bench) > height:
            rho = other
            break
        lower, upper = (other, upper) if other < rho else (lower, other)
    latent.persistence[i] = rho


@inner_kernel
def draw_gaps(
    rng: np.random.Generator, lines: Lines, latent: Latent, i: int, noise: float, bench: Bench
) -> None:
    """Simulate each gap forwards, and then correct it for the observation that ends it."""
    first, rho, error, spread = lines.start[i], latent.persistence[i], bench.error, bench.spare[0]
    spread[0] = 0.0
    for k in range(first + 1, lines.start[i + 1]):
        tie, spread[k - first] = rho * bench.link[k], 0.0
        if lines.slot[k] >= 0:
            spread[k - first] = tie * tie * spread[k - first - 1] + 1 / latent.precision[k]
            sd = math.sqrt(noise / latent.precision[k])
            error[k] = tie * error[k - 1] + sd * rng.standard_normal()
        elif lines.slot[k - 1] >= 0:
            own, gap = bench.power[k] * latent.precision[k], k - 1
            gain = own * (error[k] - rho * error[gap])
            gain -= math.sqrt(own * noise) * rng.standard_normal()
            gain /= 1 + own * rho * rho * spread[gap - first]
            while lines.slot[gap] >= 0:
                gain *= rho
                error[gap] += gain * spread[gap - first]
                latent.gaps[lines.slot[gap]], gap = error[gap], gap - 1
