"""Small dense steps, for sizes at which calling LAPACK would cost more than the work."""

import math

import numpy as np

from vi_engine.kernels.compile import brief, kernel, uint64
from vi_engine.kernels.steps import internal
from vi_engine.kernels.vectors import add_scaled, clear_run


@internal
def pivot(matrix: np.ndarray, k: int, size: int) -> float:
    """Sweep variable k of a symmetric matrix's leading block in, or out again. Return the pivot.

    After the variables B are swept into [[A, g], [g′, c]], the block of B holds −A_BB⁻¹, the last
    column holds the regression coefficients A_BB⁻¹ g_B, and the corner holds c − g_B′ A_BB⁻¹ g_B.
    """
    j, end = uint64(k), uint64(size)
    value = matrix[j, j]
    inverse = 1 / value
    for a in range(end):
        if a != j:
            add_scaled((matrix, a, 0), -matrix[j, a] * inverse, (matrix, j, 0), size)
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
    for k in range(uint64(s)):
        for m in range(uint64(s)):
            matrix[k, m] = -matrix[k, m]


@kernel
def solve_each(matrices: np.ndarray, ridge: float, vectors: np.ndarray) -> None:
    """Divide each of `vectors` (n, s) by its semidefinite matrix plus `ridge` I, which is lost."""
    n, s = vectors.shape
    for i in range(uint64(n)):
        for k in range(uint64(s)):
            inverse = 1 / (matrices[i, k, k] + ridge)
            for a in range(k + uint64(1), uint64(s)):
                slope = -matrices[i, k, a] * inverse
                add_scaled((matrices, i, a, 0), slope, (matrices, i, k, 0), s)
                vectors[i, a] += slope * vectors[i, k]
            matrices[i, k, k] = inverse
        for back in range(uint64(s)):
            k = uint64(s - 1) - back
            vectors[i, k] = value = vectors[i, k] * matrices[i, k, k]
            for a in range(k):
                vectors[i, a] -= matrices[i, a, k] * value


@brief
def sum_by_group(values: np.ndarray, group: np.ndarray, totals: np.ndarray) -> None:
    """totals[g] = the sum of the rows of `values` in group g."""
    clear_run((totals, 0, 0), totals.size)
    for i in range(len(values)):
        add_scaled((totals, group[i], 0), 1.0, (values, i, 0), values.shape[1])
