"""The path given all else, which is banded Gaussian, and a move of its level.

An innovation ties the window of its own period to that of the series' step before. In a gap the
error is held, so the gap ties nothing further, however long it is.
"""

import math

import numpy as np

from reference_mcmc.kernels.arrays import Rung, Scratch, State, Target, tempered_totals
from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.noise import deviance
from reference_mcmc.kernels.path import integrate_path
from reference_mcmc.kernels.robust.arrays import OBSERVED, Bench, Latent, Lines, innovate

LEVEL_SCANS = 3


@inner_kernel
def hold_errors(lines: Lines, latent: Latent, bench: Bench) -> None:
    """Make `bench.error` the part of each series' error that is free of the path."""
    for i in range(len(latent.intercept)):
        for k in range(lines.start[i], lines.start[i + 1]):
            bench.tied[k] = lines.slot[k] == OBSERVED and bench.power[k] > 0
            bench.error[k] = lines.value[k] - latent.intercept[i] if bench.tied[k] else 0.0
            if lines.slot[k] >= 0:
                bench.error[k] = latent.gaps[lines.slot[k]]


@inner_kernel
def hold_values(
    rng: np.random.Generator,
    lines: Lines,
    latent: Latent,
    loadings: np.ndarray,
    kind: np.ndarray,
    regressors: np.ndarray,
    bench: Bench,
) -> None:
    """After `hold_errors`, hold the missing values instead in some series' brief gaps.

    A persistent error that is held pins its neighbours, and through them the path. The gaps must be
    drawn afresh after the path.
    """
    for i in range(len(loadings)):
        if rng.random() < latent.persistence[i] ** 2:
            for k in range(lines.start[i], lines.start[i + 1]):
                for a in range(loadings.shape[1] if lines.brief[k] else 0):
                    bench.error[k] += loadings[i, a] * regressors[kind[i], a, lines.period[k]]
                    bench.tied[k] = True


@inner_kernel
def _add_window(window: np.ndarray, loadings: np.ndarray, r: int, weight: float) -> None:
    """Add `loadings` × `weight` to a window that runs back from the last factor of a period."""
    for lag in range(0, len(loadings), r):
        for j in range(r):
            window[lag + r - 1 - j] += weight * loadings[lag + j]


@inner_kernel
def _add_series(
    target: Target,
    lines: Lines,
    state: State,
    latent: Latent,
    i: int,
    bench: Bench,
    band: np.ndarray,
) -> float:
    """Add series i's J and h to `band`. Return −2 ln of its density at a path of zero, but for
    the terms in ln σ², and those in ln p of the gaps, which no rung changes."""
    r, loadings, rho, noise = (
        len(state.shock),
        state.loadings[i],
        latent.persistence[i],
        state.noise[i],
    )
    weights, span = target.weights[target.kind[i]], target.spans[target.kind[i]]
    window, loads, total, product, power = bench.window, False, 0.0, 1.0, 0.0
    for loading in loadings:
        loads |= loading != 0
    for k in range(lines.start[i], lines.start[i + 1]):
        if bench.power[k] == 0:
            continue
        precision, tie = latent.precision[k], rho * bench.link[k]
        precision *= 1 - rho * rho if k == lines.start[i] else 1.0
        if lines.slot[k] == OBSERVED:
            product, power = product * precision, bench.power[k]
            if not 1e-100 < product < 1e100:  # one logarithm serves many cells
                total, product = total - power * math.log(product), 1.0
        precision *= bench.power[k] / noise
        residual = bench.error[k] - (tie * bench.error[k - 1] if tie != 0 else 0.0)
        total += precision * residual * residual
        newest, oldest = k if bench.tied[k] else k - 1, k - (tie != 0 and bench.tied[k - 1])
        if not loads or oldest > newest:
            continue
        size = len(loadings) + r * (span - 1 + lines.period[newest] - lines.period[oldest])
        window[:size] = 0.0
        for cell in range(oldest, newest + 1):
            back = lines.period[newest] - lines.period[cell]
            for u in range(span):
                weight = weights[u, lines.period[cell]] * (1.0 if cell == k else -tie)
                _add_window(window[r * (back + u) :], loadings, r, weight)
        top = (target.presample + lines.period[newest] + 1) * r - 1
        for d in range(size):
            if window[d] != 0:
                row, scaled, rest = band[top - d], precision * window[d], window[d:]
                for e in range(size - d):
                    row[e] += scaled * rest[e]
                row[-1] += scaled * residual
    return total - power * math.log(product)


@inner_kernel
def filter_path(
    target: Target,
    lines: Lines,
    state: State,
    latent: Latent,
    rung: Rung,
    scratch: Scratch,
    bench: Bench,
    band: np.ndarray,
) -> float:
    """As the plain `filter_path`, after `hold_errors`. The density counts the gaps' errors too."""
    n, (r, rows), total = len(state.noise), state.path.shape, 0.0
    band.reshape(-1)[: (target.presample + rung.periods) * r * band.shape[1]] = 0.0
    for i in range(n):
        anchored = rung.anchor * target.squares[-1, i]
        total += deviance(tempered_totals(target, rung, i)[0], anchored, state.noise[i])
        total += _add_series(target, lines, state, latent, i, bench, band)
    for j in range(r):
        end = lines.start[n + j + 1]
        for k in range(lines.start[n + j], end):
            scratch.stretch[j, rows - end + k] = 1 / latent.precision[k]
    return integrate_path(target, state, rung, scratch, band) - total / 2


@inner_kernel
def _add_term(system: np.ndarray, precision: float, pull: float) -> None:
    """Add precision (d′c)² / 2 − pull d′c to the energy of c, for d = `system[-1]`."""
    r = system.shape[1]
    for j in range(r):
        system[r, j] += pull * system[-1, j]
        for k in range(r):
            system[j, k] += precision * system[-1, j] * system[-1, k]


@inner_kernel
def _level_system(target: Target, lines: Lines, state: State, latent: Latent, bench: Bench) -> None:
    (n, s), (r, v) = state.loadings.shape, state.transition.shape
    system, direction, slopes = bench.system, bench.system[-1], bench.spare[0]
    system.reshape(-1)[:] = 0.0
    for line in range(n + r):
        first, end = lines.start[line], lines.start[line + 1]
        direction[:] = 0.0
        if line < n:
            for a in range(s):
                direction[a % r] += state.loadings[line, a]
            innovate(lines.excess[first:end], bench.link[first:], latent.persistence[line], slopes)
            share = lines.weight_sum[line] / lines.intercept_variance
            precision, pull = share * lines.weight_sum[line], share * latent.intercept[line]
        else:
            for a in range(v):
                direction[a % r] += state.transition[line - n, a] - (a == line - n)
            slopes[:], precision, pull = 1.0, 0.0, 0.0
        for k in range(first, end):
            weight = bench.power[k] * latent.precision[k] * slopes[k - first]
            precision += weight * slopes[k - first]
            pull += weight * bench.innovation[k]
        variance = state.noise[line] if line < n else state.shock[line - n]
        _add_term(system, precision / variance, pull / variance)
    for k in range(v):
        direction[:], residual = 0.0, 0.0
        for d in range(k + 1):
            slope = -target.initial_slopes[k, d] if d else 1.0
            direction[(k - d) % r] -= slope
            residual += slope * state.path[(k - d) % r, (k - d) // r]
        _add_term(system, 1 / target.initial_variance[k], residual / target.initial_variance[k])


@inner_kernel
def move_level(
    rng: np.random.Generator,
    target: Target,
    lines: Lines,
    state: State,
    latent: Latent,
    bench: Bench,
) -> None:
    """Add c_j to each factor, and take what that adds to a series off its intercept.

    The data hardly notice, so alternating draws would only creep along c, whose conditional is
    normal. This needs the innovations, and leaves them stale.
    """
    _level_system(target, lines, state, latent, bench)
    r, system = len(state.shock), bench.system
    c = system[r + 1]
    for step in range(LEVEL_SCANS * r):
        j, pull = step % r, system[r, step % r]
        for k in range(r):
            pull -= system[j, k] * c[k]
        c[j] += (pull + math.sqrt(system[j, j]) * rng.standard_normal()) / system[j, j]
    for j in range(r):
        for row in range(state.path.shape[1]):
            state.path[j, row] += c[j]
    for i in range(len(state.noise)):
        for a in range(state.loadings.shape[1]):
            latent.intercept[i] -= lines.weight_sum[i] * state.loadings[i, a] * c[a % r]
