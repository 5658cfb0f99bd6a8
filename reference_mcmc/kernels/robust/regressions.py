"""Given ρ and the precisions, each series and each factor is a weighted regression.

A series' gaps are integrated out: each observed error is normal about a multiple of the last one
observed. Its intercept is integrated out too, which leaves the statistics of the plain model.
"""

import math

import numpy as np

from reference_mcmc.kernels.arrays import Rung, Statistics, Target, transitions
from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.robust.arrays import Bench, Latent, Lines
from reference_mcmc.kernels.statistics import dot, fill_regressors


@inner_kernel
def bridge(lines: Lines, latent: Latent, i: int, bench: Bench) -> tuple[int, float]:
    """Whiten series i: its m-th observed error, times `spare[0, m]`, less the one before, times
    `spare[1, m]`, has the variance σ². `rows` gets their cells and periods.

    Returns their number, and the part of ln p(y) that the gaps and the first step add to Σ ln √p.
    """
    rho, count, slope, spread = latent.persistence[i], 0, 1.0, 0.0
    own, before, total = bench.spare[0], bench.spare[1], 0.0
    for k in range(lines.start[i], lines.start[i + 1]):
        tie = rho * bench.link[k]
        slope, spread = tie * slope, tie * tie * spread
        if lines.slot[k] >= 0:
            spread += 1 / latent.precision[k]
        elif bench.power[k] > 0:
            precision = bench.power[k] * latent.precision[k]
            if spread > 0 or not count:
                kept = 1 / (1 + precision * spread) if count else 1 - rho * rho
                precision, total = precision * kept, total + math.log(kept) / 2
            own[count] = math.sqrt(precision)
            before[count] = slope * own[count]
            bench.rows[0, count], bench.rows[1, count] = k, lines.period[k]
            count, slope, spread = count + 1, 1.0, 0.0
    return count, total


@inner_kernel
def whiten(values: np.ndarray, at: np.ndarray, spare: np.ndarray, out: np.ndarray) -> None:
    """After `bridge`, put the whitened `values[at]` in `out`."""
    own, before, last = spare[0], spare[1], 0.0
    for m in range(len(at)):
        value = values[np.uint64(at[m])]
        out[m], last = own[m] * value - before[m] * last, value


@inner_kernel
def whiten_ones(count: int, variance: float, spare: np.ndarray, out: np.ndarray) -> float:
    """Put the intercept's regressor in `out`, and return its posterior variance over σ²."""
    for m in range(count):
        out[m] = spare[0, m] - spare[1, m]
    return variance / (1 + variance * dot(out, out, count))


@inner_kernel
def summarize_series(
    target: Target,
    lines: Lines,
    latent: Latent,
    regressors: np.ndarray,
    bench: Bench,
    out: Statistics,
) -> float:
    """Fill in the series' part. Return what `log_density` lacks of ln p(y), but for Σ ln √p."""
    (n, s), columns, total = out.cross.shape, bench.columns, 0.0
    for i in range(n):
        count, determinant = bridge(lines, latent, i, bench)
        for a in range(s):
            whiten(regressors[target.kind[i], a], bench.rows[1][:count], bench.spare, columns[a])
        whiten(lines.value, bench.rows[0][:count], bench.spare, columns[s])
        total += determinant
        if lines.intercept_variance:
            # Taking c times the ones off each column takes the intercept out of every product.
            ones = columns[s + 1]
            variance = whiten_ones(count, lines.intercept_variance, bench.spare, ones)
            root = math.sqrt(variance / lines.intercept_variance)
            total += math.log(root)
            for column in columns[: s + 1]:
                c = dot(column, ones, count) * variance / (1 + root)
                for m in range(count):
                    column[m] -= c * ones[m]
        for a in range(s):
            out.cross[i, a] = dot(columns[a], columns[s], count)
            for b in range(a + 1):
                out.gram[i, a, b] = out.gram[i, b, a] = dot(columns[a], columns[b], count)
        out.squares[i] = dot(columns[s], columns[s], count)
    return total


@inner_kernel
def summarize_shocks(
    path: np.ndarray, precision: np.ndarray, steps: int, line: np.ndarray, out: Statistics
) -> None:
    """Fill in each factor's moments, given the `precision` of all the shocks' cells."""
    r, v = len(path), out.initial.shape[1]
    order = v // r
    for j in range(r):
        weights = precision[j * (len(precision) // r) :]
        for a in range(v + r):
            left = path[a % r][order - 1 - a // r if a < v else order :]
            for t in range(steps):
                line[t] = weights[t] * left[t]
            for b in range(a + 1):
                right = path[b % r][order - 1 - b // r if b < v else order :]
                out.moments[j, a, b] = out.moments[j, b, a] = dot(line, right, steps)
    for k in range(v):
        out.initial[0, k] = path[k % r, k // r]


@inner_kernel
def summarize(
    target: Target,
    lines: Lines,
    path: np.ndarray,
    latent: Latent,
    rung: Rung,
    regressors: np.ndarray,
    bench: Bench,
    out: Statistics,
) -> float:
    """The statistics of the cells as `temper` left them. Returns as `summarize_series` does."""
    n = len(out.squares)
    fill_regressors(target, path, rung.periods, regressors)
    total = summarize_series(target, lines, latent, regressors, bench, out)
    for i in range(n):
        out.squares[i] += rung.anchor * target.squares[-1, i]
    precision = latent.precision[lines.start[n] :]
    summarize_shocks(path, precision, transitions(target, rung), bench.columns[0], out)
    return total
