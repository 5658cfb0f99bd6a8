"""Small dense steps, for sizes at which calling LAPACK would cost more than the work."""

import math

import numpy as np

from vi_engine.kernels.compile import kernel


@kernel
def pivot(matrix: np.ndarray, k: int, size: int) -> float:
    """Sweep variable k of a symmetric matrix's leading block in, or out again. Return the pivot.

    After the variables B are swept into [[A, g], [g′, c]], the block of B holds −A_BB⁻¹, the last
    column holds the regression coefficients A_BB⁻¹ g_B, and the corner holds c − g_B′ A_BB⁻¹ g_B.
    """
    value = matrix[k, k]
    inverse = 1 / value
    for a in range(size):
        if a != k:
            multiplier = matrix[a, k] * inverse
            for b in range(size):
                matrix[a, b] -= multiplier * matrix[k, b]
    for a in range(size):
        matrix[a, k] = matrix[k, a] = matrix[k, a] * abs(inverse)
    matrix[k, k] = -inverse
    return value


@kernel
def pivot_all(matrix: np.ndarray, count: int, size: int) -> float:
    """Sweep in the first `count` variables, and return the log determinant of their block."""
    log_determinant = 0.0
    for k in range(count):
        log_determinant += math.log(pivot(matrix, k, size))
    return log_determinant


@kernel
def sum_by_group(values: np.ndarray, group: np.ndarray, totals: np.ndarray) -> None:
    """totals[g] = the sum of the rows of `values` in group g."""
    totals[:] = 0.0
    for i in range(len(values)):
        row, total = values[i], totals[group[i]]
        for k in range(len(row)):
            total[k] += row[k]
