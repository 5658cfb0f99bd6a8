"""Gaussian paths with a banded precision.

A path of L periods and r factors is a vector of length L·r, oldest first. A symmetric matrix is
stored by columns, band[j, d] = P[j + d, j], and the band is a whole number of periods wide. A
window is w consecutive entries read newest period first, as in F_t = (f_t, …, f_{t−p}).
"""

import math

import numpy as np
from numba import uint64

from vi_engine.kernels.compile import inlined, kernel


@inlined
def _window_order(width: int, r: int) -> np.ndarray:
    """For each place in time order, its place in a window."""
    order = np.empty(width, dtype=np.uint64)
    for a in range(width):
        order[a] = width - r - a // r * r + a % r
    return order


@inlined
def _reach(j: int, band: np.ndarray, r: int) -> int:
    """How many entries lie below the diagonal in column j."""
    return min(band.shape[1] - j % r, band.shape[0] - j) - 1


@kernel
def add_windows(band: np.ndarray, blocks: np.ndarray, first: int, count: int, r: int) -> None:
    """Add blocks[t] (or the only block) to `count` windows, the first ending in period `first`."""
    width = blocks.shape[1]
    order = _window_order(width, r)
    for t in range(count):
        source, top = uint64(min(t, len(blocks) - 1)), uint64((first + t + 1) * r - width)
        for a in range(uint64(width)):
            for d in range(uint64(width) - a):
                band[top + a, d] += blocks[source, order[a], order[a + d]]


@kernel
def add_vectors(shift: np.ndarray, vectors: np.ndarray, first: int, r: int) -> None:
    """Add vectors[t] to the window that ends in period first + t."""
    count, width = vectors.shape
    order = _window_order(width, r)
    for t in range(count):
        top = uint64((first + t + 1) * r - width)
        for a in range(uint64(width)):
            shift[top + a] += vectors[t, order[a]]


@kernel
def factorize(band: np.ndarray, r: int) -> float:
    """Overwrite P = L D L′ with 1/D and L. Return ln|P|, or NaN unless P is positive definite."""
    log_determinant, product, one = 0.0, 1.0, uint64(1)
    column = np.empty(band.shape[1])
    for position in range(len(band)):
        j, reach = uint64(position), uint64(_reach(position, band, r))
        pivot = band[j, 0]
        if not 0 < pivot < np.inf:
            return np.nan
        product *= pivot
        if not 1e-100 < product < 1e100:
            log_determinant, product = log_determinant + math.log(product), 1.0
        band[j, 0] = inverse = 1 / pivot
        for d in range(reach):
            column[d] = band[j, d + one]
        for d in range(reach):
            band[j, d + one] = multiplier = column[d] * inverse
            for e in range(reach - d):
                band[j + d + one, e] -= multiplier * column[d + e]
    return log_determinant + math.log(product)


@kernel
def solve(factor: np.ndarray, shift: np.ndarray, r: int) -> np.ndarray:
    """P⁻¹ shift, from the output of `factorize`."""
    x, one = shift.copy(), uint64(1)
    for position in range(len(x)):
        j, value = uint64(position), x[position]
        for d in range(one, uint64(_reach(position, factor, r)) + one):
            x[j + d] -= factor[j, d] * value
    for position in range(len(x) - 1, -1, -1):
        j, value = uint64(position), x[position] * factor[position, 0]
        for d in range(one, uint64(_reach(position, factor, r)) + one):
            value -= factor[j, d] * x[j + d]
        x[j] = value
    return x


@kernel
def colour(factor: np.ndarray, normal: np.ndarray, r: int) -> None:
    """Turn each column of standard normals (L·r, draws) into a draw from N(0, P⁻¹), in place."""
    for j in range(len(factor) - 1, -1, -1):
        row, sd = normal[j], math.sqrt(factor[j, 0])
        for k in range(len(row)):
            row[k] *= sd
        for d in range(1, _reach(j, factor, r) + 1):
            later, multiplier = normal[j + d], factor[j, d]
            for k in range(len(row)):
                row[k] -= multiplier * later[k]


@kernel
def invert(factor: np.ndarray, r: int) -> None:
    """Overwrite the factor with the entries of P⁻¹ inside the band (Takahashi's recursion)."""
    column, out, one = np.empty(factor.shape[1]), np.empty(factor.shape[1]), uint64(1)
    for position in range(len(factor) - 1, -1, -1):
        j, reach = uint64(position), uint64(_reach(position, factor, r))
        for d in range(reach):
            column[d], out[d] = factor[j, d + one], 0.0
        variance = factor[j, 0]
        for d in range(reach):
            weight = column[d]
            total = out[d] + weight * factor[j + d + one, 0]
            for e in range(one, reach - d):
                entry = factor[j + d + one, e]
                out[d + e] += weight * entry
                total += column[d + e] * entry
            factor[j, d + one] = -total
            variance += weight * total
        factor[j, 0] = variance


@kernel
def add_outer(band: np.ndarray, mean: np.ndarray, r: int) -> None:
    """Turn covariances into second moments, in place."""
    for position in range(len(band)):
        j, value = uint64(position), mean[position]
        for d in range(uint64(_reach(position, band, r) + 1)):
            band[j, d] += value * mean[j + d]


@kernel
def read_windows(band: np.ndarray, first: int, count: int, r: int, width: int) -> np.ndarray:
    """The blocks (count, width, width) that `add_windows` would have added to."""
    blocks, order = np.empty((count, width, width)), _window_order(width, r)
    for t in range(count):
        top = uint64((first + t + 1) * r - width)
        for a in range(uint64(width)):
            for d in range(uint64(width) - a):
                value = band[top + a, d]
                blocks[t, order[a], order[a + d]] = blocks[t, order[a + d], order[a]] = value
    return blocks


@kernel
def sum_windows(band: np.ndarray, first: int, count: int, r: int, width: int) -> np.ndarray:
    """The sum over t of `read_windows`, without its memory."""
    total = np.zeros((width, band.shape[1]))
    flat, source, stride = total.ravel(), band.ravel(), band.shape[1]
    for t in range(count):
        top = uint64(((first + t + 1) * r - width) * stride)
        for k in range(uint64(len(flat))):
            flat[k] += source[top + k]
    return read_windows(total, width // r - 1, 1, r, width)[0]


@kernel
def read_vectors(mean: np.ndarray, first: int, count: int, r: int, width: int) -> np.ndarray:
    """The windows (count, width) of a path."""
    vectors, order = np.empty((count, width)), _window_order(width, r)
    for t in range(count):
        top = uint64((first + t + 1) * r - width)
        for a in range(uint64(width)):
            vectors[t, order[a]] = mean[top + a]
    return vectors
