"""The factors' equations: their conjugate regressions, and their best scale."""

import math

import numpy as np

from vi_engine.kernels.compile import kernel
from vi_engine.kernels.dense import pivot_all


@kernel
def regress_transitions(
    moments: np.ndarray, prior_precision: np.ndarray, prior_squares: np.ndarray, df: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Regress each f_jt on F_{t−1}, given Σ_t E[(f_t, F_{t−1})(f_t, F_{t−1})′].

    Returns the means (r, v), covariances (r, v, v) and scales (r,), and the sum over factors of
    ln|precision| + df ln rss.
    """
    r, v, _ = prior_precision.shape
    mean, covariance, scale = np.empty((r, v)), np.empty((r, v, v)), np.empty(r)
    system, misfit = np.empty((v + 1, v + 1)), 0.0
    for j in range(r):
        for k in range(v):
            for m in range(v):
                system[k, m] = moments[r + k, r + m] + prior_precision[j, k, m]
            system[k, v] = system[v, k] = moments[j, r + k]
        system[v, v] = moments[j, j] + prior_squares[j]
        misfit += pivot_all(system, v, v + 1)
        misfit += df[j] * math.log(system[v, v])
        scale[j] = system[v, v] / df[j]
        for k in range(v):
            mean[j, k] = system[k, v]
            for m in range(v):
                covariance[j, k, m] = -system[k, m]
    return mean, covariance, scale, misfit


@kernel
def transition_precision(mean: np.ndarray, covariance: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """E Σ_j (f_jt − φ_j′F_{t−1})²/σ²_j, as a matrix over (f_t, F_{t−1})."""
    r, v = mean.shape
    matrix = np.zeros((r + v, r + v))
    for j in range(r):
        matrix[j, j] = 1 / scale[j]
        for k in range(v):
            matrix[j, r + k] = matrix[r + k, j] = weighted = -mean[j, k] / scale[j]
            for m in range(v):
                matrix[r + k, r + m] += covariance[j, k, m] - weighted * mean[j, m]
    return matrix


@kernel
def best_scales(
    mean: np.ndarray,
    covariance: np.ndarray,
    scale: np.ndarray,
    prior_precision: np.ndarray,
    *,  # not a record, which Numba takes longer to recognise than to run this on a small model
    jacobian: np.ndarray,  # (r,): the shock variance's part of a
    penalty: np.ndarray,  # (r,): and of b
    inclusion: np.ndarray,  # (n, s): the loadings' part of a
    loading_penalty: np.ndarray,  # (s,): and of b
    initial: np.ndarray,  # (v, v): sums to d
) -> np.ndarray:
    """1/c, for each factor's c that maximises a ln c − b/(2c²) − d c²/2.

    It is repeated to cover both the states and (f_t, F_{t−1}).
    """
    (r, v), s = mean.shape, len(loading_penalty)
    shrink = np.empty(max(s, r + v))
    for j in range(r):
        a, b, d = jacobian[j], penalty[j], 0.0
        for k in range(j, max(s, v), r):
            if k < s:
                b += loading_penalty[k]
                for i in range(len(inclusion)):
                    a -= inclusion[i, k]
            for m in range(v if k < v else 0):
                d += initial[k, m]
                for row in range(r):
                    second = covariance[row, k, m] + mean[row, k] * mean[row, m] / scale[row]
                    b += second * prior_precision[row, k, m]
        squared = 2 * b / (math.sqrt(a * a + 4 * abs(b * d)) - a)
        for k in range(j, len(shrink), r):
            shrink[k] = 1 / math.sqrt(min(max(squared, 1e-2), 1e2))
    return shrink


@kernel
def rescale(
    shrink: np.ndarray, linear: np.ndarray, quadratic: np.ndarray, transition: np.ndarray
) -> None:
    """Apply `best_scales` to the potentials, in place."""
    for k in range(len(transition)):
        for m in range(len(transition)):
            transition[k, m] *= shrink[k] * shrink[m]
    s = linear.shape[1]
    for i in range(len(linear)):
        for k in range(s):
            linear[i, k] *= shrink[k]
    for group in range(len(quadratic)):
        for k in range(s):
            for m in range(s):
                quadratic[group, k, m] *= shrink[k] * shrink[m]
