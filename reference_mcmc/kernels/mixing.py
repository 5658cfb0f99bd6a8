"""Rank-normalised split R-hat and bulk and tail ESS (Vehtari et al., 2021), as ArviZ has them.

The gate looks at thousands of quantities after every batch, and ArviZ takes longer over them than
the Gibbs sampler takes to draw them. Arrays are (half chains, draws).
"""

import math

import numpy as np
from scipy.special import ndtri

from reference_mcmc.kernels.compiled import ONE, ZERO, inner_kernel, kernel


@inner_kernel
def _normal_scores(
    values: np.ndarray, order: np.ndarray, table: np.ndarray, out: np.ndarray
) -> None:
    """Replace flat `values` by the normal quantiles of their ranks, with ties averaged."""
    first = 0
    while first < len(values):
        last = first
        while last + 1 < len(values) and values[order[last + 1]] == values[order[first]]:
            last += 1
        for k in range(first, last + 1):
            out[order[k]] = table[first + last]
        first = last + 1


@inner_kernel
def _autocovariance(centred: np.ndarray, lag: int) -> float:
    total = 0.0
    for h in range(len(centred)):
        chain, later = centred[h], centred[h][lag:]
        for t in range(len(later)):
            total += chain[t] * later[t]
    return total / centred.size


@inner_kernel
def _centre(x: np.ndarray) -> tuple[float, float, float]:
    """Centre `x`. Return the variance within halves, between them, and between a chain's two."""
    (halves, length), total, squares, drift, previous = x.shape, 0.0, 0.0, 0.0, 0.0
    for h in range(halves):
        mean = 0.0
        for t in range(length):
            mean += x[h, t]
        mean /= length
        for t in range(length):
            x[h, t] -= mean
        total, squares = total + mean, squares + mean * mean
        drift += h % 2 * (mean - previous) ** 2 / halves
        previous = mean
    between = max(squares - total * total / halves, 0.0) / (halves - 1)
    return _autocovariance(x, ZERO) * length / (length - 1), between, drift


@inner_kernel
def _r_hat(within: float, between: float, length: int) -> float:
    if within < 1e-20:  # every half chain is constant
        return 1.0 if between < 1e-12 else np.inf
    return math.sqrt((length - 1) / length + between / within)


@inner_kernel
def _effective_size(centred: np.ndarray, within: float, between: float) -> float:
    """By Geyer's initial monotone sequence. A constant has no Monte Carlo error: full size."""
    length = centred.shape[1]
    pooled = within * (length - 1) / length + between
    if pooled < 1e-12:
        return float(centred.size)
    even, odd = 1.0, 1 - (within - _autocovariance(centred, ONE)) / pooled
    time, smallest, lag = -1.0, np.inf, 2 * ONE
    while lag < length - 2 and even + odd > 0:
        smallest = min(smallest, even + odd)
        time += 2 * smallest
        even = 1 - (within - _autocovariance(centred, lag)) / pooled
        odd = 1 - (within - _autocovariance(centred, lag + 1)) / pooled
        lag += 2
    time += even if even > 0 or even + odd >= 0 else 0.0
    return centred.size / max(time, 1 / math.log10(centred.size))


@kernel
def _diagnose(
    values: np.ndarray, order: np.ndarray, table: np.ndarray, halves: int, out: np.ndarray
) -> None:
    size = values.shape[1]
    flat, distance, outward = np.empty(size), np.empty(size), np.empty(size, np.int64)
    x, length = flat.reshape(halves, size // halves), size // halves
    for q in range(len(values)):
        row, rank = values[q], order[q]
        _normal_scores(row, rank, table, flat)
        within, between, drift = _centre(x)
        out[0, q], out[1, q] = _r_hat(within, between, length), _effective_size(x, within, between)
        out[3, q] = _r_hat(within, drift, length)
        # Distances from the median are two sorted runs, so merging them saves a second sort.
        below, above = size // 2 - 1, size // 2
        median = (row[rank[below]] + row[rank[above]]) / 2
        for k in range(size):
            distance[k] = abs(row[k] - median)
        for k in range(size):
            if above == size or (below >= 0 and distance[rank[below]] <= distance[rank[above]]):
                outward[k], below = rank[below], below - 1
            else:
                outward[k], above = rank[above], above + 1
        _normal_scores(distance, outward, table, flat)
        within, between, _ = _centre(x)
        out[0, q], out[2, q] = max(out[0, q], _r_hat(within, between, length)), np.inf
        for level in (0.05, 0.95):
            quantile = row[rank[int(level * (size - 1))]]
            for k in range(size):
                flat[k] = row[k] <= quantile
            within, between, _ = _centre(x)
            out[2, q] = min(out[2, q], _effective_size(x, within, between))


def diagnose(draws: np.ndarray) -> np.ndarray:
    """(4, quantities) from (chain, draw, ...): R-hat, bulk ESS, tail ESS and R-hat within chains.

    The last compares only each chain's own halves.
    """
    chains, length = draws.shape[0], draws.shape[1] // 2
    draws, size = draws.reshape(*draws.shape[:2], -1), 2 * chains * length
    table = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    results = []
    for first in range(0, draws.shape[2], 64):
        block = draws[..., first : first + 64]
        halves = np.concatenate([block[:, :length], block[:, -length:]], axis=1)
        values = np.array(halves.reshape(size, -1).T, dtype=float, order="C")
        results.append(np.empty((4, len(values))))
        _diagnose(values, np.argsort(values, axis=1), table, 2 * chains, results[-1])
    return np.concatenate(results, axis=1)
