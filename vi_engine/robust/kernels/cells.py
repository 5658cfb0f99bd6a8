"""Passes over a strand's cells (m, K) whose errors persist. NumPy would make several of each.

Row i's steps are the columns from bounds[i, 0] up to bounds[i, 1], and every one is counted.
"""

import numpy as np

from vi_engine.kernels.compile import uint64
from vi_engine.kernels.vectors import clear_run, inner
from vi_engine.robust.kernels.compile import vectorised

ONE = np.uint64(1)


@vectorised
def tie(bounds: np.ndarray, weight: np.ndarray, persistence: np.ndarray, out: np.ndarray) -> None:
    """`out` (3, m, K) receives ω, Ω's diagonal, and its entries that tie column k to k − 1."""
    for i in range(len(weight)):
        (begin, end), mean, square = bounds[i], persistence[0, i], persistence[1, i]
        given, own, diagonal, beside = weight[i], out[0, i], out[1, i], out[2, i]
        for table in range(3):
            clear_run((out, table, i, 0), len(given))
        for k in range(uint64(begin), uint64(end - 1)):
            own[k], beside[k + ONE] = given[k], -mean * given[k + ONE]
            diagonal[k] = given[k] + square * given[k + ONE]
        own[end - 1] = diagonal[end - 1] = given[end - 1]
        diagonal[begin] = given[begin] * (1 - square)
        if end - begin > 1:
            diagonal[begin] += square * given[begin + 1]


@vectorised
def multiply(diagonal: np.ndarray, beside: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Each row's tridiagonal matrix, times that row of `values`."""
    for i in range(len(values)):
        own, ties, y, row, size = diagonal[i], beside[i], values[i], out[i], values.shape[1]
        row[0] = own[0] * y[0]
        for k in range(uint64(size - 1)):
            row[k + ONE] = own[k + ONE] * y[k + ONE] + ties[k + ONE] * y[k]
        for k in range(uint64(size - 1)):
            row[k] += ties[k + ONE] * y[k + ONE]


@vectorised
def add_data(
    bounds: np.ndarray,
    values: np.ndarray,
    fitted: np.ndarray,
    precision: np.ndarray,
    squares: np.ndarray,
    products: np.ndarray,
) -> None:
    """Add the terms in y to the moments of the errors y + θ′x, and clear what is not a step's.

    `fitted` is E θ′x/σ², and `precision` (m,) is E 1/σ². What a gap is part of is left wrong.
    """
    for i in range(len(values)):
        (begin, end), half, size = bounds[i], precision[i] / 2, values.shape[1]
        y, pull, square, product = values[i], fitted[i], squares[i], products[i]
        for k in range(uint64(begin), uint64(end)):
            square[k] += 2 * y[k] * (pull[k] + half * y[k])
        for k in range(uint64(begin), uint64(end - 1)):
            now, before = y[k + ONE], y[k]
            product[k + ONE] += now * (pull[k] + half * before) + before * (
                pull[k + ONE] + half * now
            )
        clear_run((squares, i, 0), begin)
        clear_run((products, i, 0), begin + 1)
        clear_run((squares, i, end), size - end)
        clear_run((products, i, end), size - end)


@vectorised
def innovate(
    bounds: np.ndarray,
    squares: np.ndarray,
    products: np.ndarray,
    persistence: np.ndarray,
    out: np.ndarray,
) -> None:
    """E (e_k − ρ e_{k−1})², and at the first step E (1 − ρ²) e_k². It is zero elsewhere."""
    clear_run((out, 0, 0), out.size)
    for i in range(len(squares)):
        (begin, end), mean, second = bounds[i], persistence[0, i], persistence[1, i]
        square, product, row = squares[i], products[i], out[i]
        row[begin] = max(square[begin] * (1 - second), 0.0)
        for k in range(uint64(begin), uint64(end - 1)):
            value = square[k + ONE] - 2 * mean * product[k + ONE] + second * square[k]
            row[k + ONE] = 0.0 if value < 0 else value


@vectorised
def weigh(
    bounds: np.ndarray,
    weight: np.ndarray,
    squares: np.ndarray,
    products: np.ndarray,
    out: np.ndarray,
) -> None:
    """The weighted sum of those is a − 2 b E ρ + c E ρ². `out` (3, m) receives a, b and c."""
    for i in range(len(squares)):
        begin, end = bounds[i]
        out[0, i] = inner((weight, i, begin), (squares, i, begin), end - begin)
        out[1, i] = inner((weight, i, begin), (products, i, begin), end - begin)
        out[2, i] = inner((weight, i, begin + 1), (squares, i, begin), end - begin - 1)
        out[2, i] -= weight[i, begin] * squares[i, begin]


@vectorised
def tabulate(means: np.ndarray, covariance: np.ndarray, lag: int, out: np.ndarray) -> None:
    """Row k of `out` receives the `Triangle` of the symmetric part of E z_k z_{k−lag}′.

    z has `means` (K, s + 1) and a `covariance` (K − lag, s, s), as its last entry is certain.
    """
    s = uint64(covariance.shape[1])
    clear_run((out, 0, 0), lag * out.shape[1])
    for k in range(len(covariance)):
        now, before, own, row, at = means[k + lag], means[k], covariance[k], out[k + lag], uint64(0)
        for b in range(s + ONE):
            for a in range(b + ONE):
                spread = own[a, b] + own[b, a] if b < s else 0.0
                row[at + a] = (now[a] * before[b] + now[b] * before[a] + spread) / 2
            at += b + ONE
