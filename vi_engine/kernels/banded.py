"""Gaussian paths with a banded precision.

A path of L periods and r factors is a vector of length L·r, oldest first. A symmetric matrix is
stored by columns, band[j, d] = P[j + d, j], and the band is a whole number of periods wide.

Over a run of periods with the same gaps, the factorisation and the inverse reach a steady state,
as a Kalman filter does. Once they repeat to rounding, they are copied and not computed.
"""

import math

import numpy as np

from vi_engine.kernels.compile import internal, kernel, uint64
from vi_engine.kernels.room import empty, zeros
from vi_engine.kernels.vectors import add_rows, add_scaled, copy_run, inner, scale_run

STEADY = 2e-15
SLIDES = 64  # columns after which `invert` moves its window back


@internal
def _keep(band: np.ndarray, first: int, kept: np.ndarray, r: int) -> bool:
    """Copy one period's columns into `kept`, and say whether it already held exactly those."""
    same, at = True, 0
    while same and at < r:
        for d in range(uint64(band.shape[1])):
            same &= band[uint64(first + at), d] == kept[uint64(at), d]
        at += 1
    copy_run((kept, 0, 0), (band, first, 0), kept.size)
    return same


@internal
def _settled(band: np.ndarray, first: int, other: int, r: int, share: float) -> bool:
    """Whether two periods' columns agree to rounding, on a `share` of their diagonal, or on 1."""
    for a in range(r):
        diagonal = band[first + a, 0]
        for d in range(band.shape[1]):
            scale = share * diagonal + (1 - share) if d else diagonal
            if abs(band[first + a, d] - band[other + a, d]) > STEADY * scale:
                return False
    return True


@kernel
def factorize(band: np.ndarray, r: int) -> float:
    """Overwrite P = L D L′ with 1/D and L. Return ln|P|, or NaN unless P is positive definite."""
    size, width = band.shape
    kept, pivots, weights = zeros((r, width)), empty(size), empty(r)
    log_determinant, term, steady = 0.0, 0.0, 0
    for first in range(0, size, r):
        if _keep(band, first, kept, r) and steady * r >= width and first + width <= size:
            copy_run((band, first, 0), (band, first - r, 0), r * width)
            copy_run((pivots, first), (pivots, first - r), r)
            log_determinant += term
            continue
        term, product = 0.0, 1.0
        for j in range(first, first + r):
            # An earlier period's columns are a matrix whose rows lie `width` − 1 numbers apart.
            for earlier in range(first + r - width if first >= width else 0, first + 1, r):
                count, reach = r if earlier < first else j - first, earlier + width - j
                for k in range(count):
                    row = uint64(earlier + k)
                    weights[uint64(k)] = -band[row, uint64(j) - row] * pivots[row]
                place = (band, earlier, j - earlier)
                add_rows((band, j, 0), (weights, 0), place, width - 1, (count, reach))
            pivots[j] = value = band[j, 0]
            if not 0 < value < np.inf:
                return np.nan
            band[j, 0] = inverse = 1 / value
            scale_run((band, j, 1), inverse, (band, j, 1), width - 1)
            product *= value
            if not 1e-100 < product < 1e100:
                term, product = term + math.log(product), 1.0
        term += math.log(product)
        log_determinant += term
        steady = steady + 1 if first and _settled(band, first, first - r, r, 0.0) else 0
    return log_determinant


@kernel
def solve(factor: np.ndarray, shift: np.ndarray, r: int) -> np.ndarray:
    """P⁻¹ shift, from the output of `factorize`."""
    (size, width), x = factor.shape, zeros(len(shift) + factor.shape[1])
    copy_run((x, 0), (shift, 0), size)
    for first in range(0, size, r):
        for j in range(uint64(first), uint64(first + r)):
            for d in range(uint64(1), uint64(first + r) - j):
                x[j + d] += factor[j, d] * -x[j]
        for j in range(first, first + r):
            place = (factor, j, first + r - j)
            add_scaled((x, first + r), -x[uint64(j)], place, width - r)
    for d in range(width):
        x[size + d] = 0.0
    for first in range(size - r, -1, -r):
        for j in range(first + r - 1, first - 1, -1):
            own, row = first + r - j, uint64(j)
            value = x[row] * factor[row, 0] - inner((factor, j, own), (x, first + r), width - r)
            for d in range(own - 1, 0, -1):
                value -= factor[row, uint64(d)] * x[row + uint64(d)]
            x[row] = value
    return x[:size]


@kernel
def colour(factor: np.ndarray, normal: np.ndarray, r: int) -> None:
    """Turn each column of standard normals (L·r, draws) into a draw from N(0, P⁻¹), in place."""
    (size, width), draws = factor.shape, normal.shape[1]
    weights = empty(width)
    for j in range(size - 1, -1, -1):
        reach, sd = min(width - j % r, size - j) - 1, math.sqrt(factor[j, 0])
        scale_run((normal, j, 0), sd, (normal, j, 0), draws)
        scale_run((weights, 0), -1.0, (factor, j, 1), reach)
        add_rows((normal, j, 0), (weights, 0), (normal, j + 1, 0), draws, (reach, draws))


@kernel
def invert(factor: np.ndarray, r: int) -> None:
    """Overwrite the factor with the entries of P⁻¹ inside the band (Takahashi's recursion).

    The covariance of the next rows is held whole, as a `window` whose `corner` slides backwards.
    """
    size, width = factor.shape
    kept, out, last = zeros((r, width)), zeros(width), SLIDES * (width + 1)
    window, corner, steady = zeros(last + width * width), last, 0
    for first in range(size - r, -1, -r):
        if _keep(factor, first, kept, r) and steady * r >= width:
            copy_run((factor, first, 0), (factor, first + r, 0), r * width)
            continue
        for j in range(first + r - 1, first - 1, -1):
            if corner == 0:
                for k in range(width * width - 1, -1, -1):
                    window[uint64(last + k)] = window[uint64(k)]
                corner = last
            reach, row = min(first + width, size) - j - 1, uint64(j)
            add_rows((out, 0), (factor, j, 1), (window, corner), width, (reach, reach))
            variance = factor[row, 0] + inner((out, 0), (factor, j, 1), reach)
            corner -= width + 1
            factor[row, 0] = window[uint64(corner)] = variance
            for d in range(uint64(reach)):
                value, step, out[d] = -out[d], d + uint64(1), 0.0
                factor[row, step] = window[uint64(corner) + step] = value
                window[uint64(corner) + step * uint64(width)] = value
        steady = (
            steady + 1 if first + r < size and _settled(factor, first, first + r, r, 1.0) else 0
        )


@kernel
def add_outer(band: np.ndarray, mean: np.ndarray, r: int) -> None:
    """Turn covariances into second moments, in place."""
    size, width = band.shape
    for first in range(0, size, r):
        for j in range(first, first + r):
            add_scaled((band, j, 0), mean[uint64(j)], (mean, j), min(first + width, size) - j)
