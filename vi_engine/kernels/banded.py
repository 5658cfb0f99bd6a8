"""Gaussian paths with a banded precision.

A path of L periods and r factors is a vector of length L·r, oldest first. A symmetric matrix is
stored by columns, band[j, d] = P[j + d, j], and the band is a whole number of periods wide.

Over a run of periods with the same gaps, the factorisation and the inverse reach a steady state,
as a Kalman filter does. Once they repeat to rounding, they are copied and not computed.
"""

import math

import numpy as np

from vi_engine.kernels.compile import inlined, kernel, uint32, uint64

STEADY = 2e-15


@inlined
def _reach(j: int, band: np.ndarray, r: int) -> int:
    """How many entries lie below the diagonal in column j."""
    return min(band.shape[1] - int(uint32(j) % uint32(r)), band.shape[0] - j) - 1


@inlined
def _keep(band: np.ndarray, first: int, kept: np.ndarray) -> bool:
    """Copy one period's columns into `kept`, and say whether it already held exactly those."""
    same = True
    for a in range(uint64(len(kept))):
        for d in range(uint64(band.shape[1])):
            value = band[uint64(first) + a, d]
            same &= value == kept[a, d]
            kept[a, d] = value
    return same


@inlined
def _settled(band: np.ndarray, first: int, other: int, r: int, diagonal: bool) -> bool:
    """Whether two periods' columns agree to rounding, on the scale of their `diagonal` or of 1."""
    for a in range(r):
        scale = band[first + a, 0] if diagonal else 1.0
        if abs(band[first + a, 0] - band[other + a, 0]) > STEADY * band[first + a, 0]:
            return False
        for d in range(1, band.shape[1]):
            if abs(band[first + a, d] - band[other + a, d]) > STEADY * scale:
                return False
    return True


@inlined
def _repeat(band: np.ndarray, first: int, other: int, r: int) -> None:
    for a in range(uint64(r)):
        for d in range(uint64(band.shape[1])):
            band[uint64(first) + a, d] = band[uint64(other) + a, d]


@kernel
def factorize(band: np.ndarray, r: int) -> float:
    """Overwrite P = L D L′ with 1/D and L. Return ln|P|, or NaN unless P is positive definite."""
    width, kept = band.shape[1], np.full((r, band.shape[1]), np.nan)
    log_determinant, term, steady = 0.0, 0.0, 0
    pivots, column = np.empty(len(band)), np.empty(width)
    for first in range(0, len(band), r):
        if _keep(band, first, kept) and steady * r >= width and first + width <= len(band):
            _repeat(band, first, first - r, r)
            for j in range(first, first + r):
                pivots[j] = pivots[j - r]
        else:
            term = 0.0
            for j in range(first, first + r):
                for d in range(width):
                    column[d] = band[j, d]
                for earlier in range(max(first + r - width, 0), first + 1, r):
                    for k in range(uint64(earlier), uint64(min(earlier + r, j))):
                        gap = uint64(j) - k
                        multiplier = band[k, gap] * pivots[k]
                        for d in range(uint64(earlier + width - j)):
                            column[d] -= multiplier * band[k, gap + d]
                if not 0 < column[0] < np.inf:
                    return np.nan
                pivots[j], band[j, 0] = column[0], 1 / column[0]
                for d in range(1, width):
                    band[j, d] = column[d] * band[j, 0]
                term += math.log(column[0])
            steady = steady + 1 if first and _settled(band, first, first - r, r, False) else 0
        log_determinant += term
    return log_determinant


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
    width, kept, one = factor.shape[1], np.full((r, factor.shape[1]), np.nan), uint64(1)
    column, out, steady = np.empty(width), np.empty(width), 0
    for first in range(len(factor) - r, -1, -r):
        if _keep(factor, first, kept) and steady * r >= width:
            _repeat(factor, first, first + r, r)
            continue
        for position in range(first + r - 1, first - 1, -1):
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
        inside = first + r < len(factor)
        steady = steady + 1 if inside and _settled(factor, first, first + r, r, True) else 0


@kernel
def add_outer(band: np.ndarray, mean: np.ndarray, r: int) -> None:
    """Turn covariances into second moments, in place."""
    for position in range(len(band)):
        j, value = uint64(position), mean[position]
        for d in range(uint64(_reach(position, band, r) + 1)):
            band[j, d] += value * mean[j + d]
