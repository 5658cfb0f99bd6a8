"""Small dense steps, for sizes at which calling LAPACK would cost more than the work."""

import math

import numpy as np
from numba import int64

from vi_engine.kernels.compile import brief, internal, kernel, uint64
from vi_engine.kernels.vectors import add_outer, add_pairs, add_scaled, clear_run, scale_run


@internal
def pivot(matrix: np.ndarray, k: int, size: int) -> float:
    """Sweep variable k of a symmetric matrix's leading block in, or out again. Return the pivot.

    After the variables B are swept into [[A, g], [g′, c]], the block of B holds −A_BB⁻¹, the last
    column holds the regression coefficients A_BB⁻¹ g_B, and the corner holds c − g_B′ A_BB⁻¹ g_B.
    """
    j, end, after = uint64(k), uint64(size), int64(k) + 1
    value = matrix[j, j]
    inverse = 1 / value
    row, stride = (matrix, j, 0), matrix.shape[1]
    add_outer((matrix, 0, 0), stride, -inverse, row, row, (k, size))
    add_outer((matrix, after, 0), stride, -inverse, (matrix, j, after), row, (size - after, size))
    for a in range(end):
        matrix[a, j] = matrix[j, a] = matrix[j, a] * abs(inverse)
    matrix[j, j] = -inverse
    return value


@internal
def pivot_all(matrix: np.ndarray, count: int, size: int) -> float:
    """Sweep in the first `count` variables, and return the log determinant of their block."""
    log_determinant, product = 0.0, 1.0
    for k in range(count):
        product *= pivot(matrix, k, size)
        if not 1e-100 < product < 1e100:
            log_determinant, product = log_determinant + math.log(product), 1.0
    return log_determinant + math.log(product)


@internal
def invert(matrix: np.ndarray) -> None:
    """Invert a positive definite matrix in place."""
    s = len(matrix)
    for k in range(s):
        pivot(matrix, k, s)
    scale_run((matrix, 0, 0), -1.0, (matrix, 0, 0), s * s)


@kernel
def solve_each(systems: np.ndarray) -> None:
    """Overwrite b by −A⁻¹b in definite systems [A, b] (n, s, s + 1, k), the k side by side."""
    n, s, width, count = systems.shape
    for i in range(uint64(n)):
        for k in range(uint64(s)):
            for m in range(k + uint64(1), uint64(width)):
                for c in range(uint64(count)):
                    systems[i, k, m, c] /= -systems[i, k, k, c]
                for a in range(uint64(s)):
                    if a != k:
                        pair = (systems, i, a, k, 0), (systems, i, k, m, 0)
                        add_pairs((systems, i, a, m, 0), pair, 0, 1, count)


@brief
def sum_by_group(values: np.ndarray, group: np.ndarray, totals: np.ndarray) -> None:
    """totals[g] = the sum of the rows of `values` in group g."""
    clear_run((totals, 0, 0), totals.size)
    for i in range(len(values)):
        add_scaled((totals, group[i], 0), 1.0, (values, i, 0), values.shape[1])
