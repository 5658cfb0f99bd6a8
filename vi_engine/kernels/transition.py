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

    Returns the means (r, s), covariances (r, s, s) and scales (r,), and the sum over factors of
    ln|precision| + df ln rss.
    """
    r, s, _ = prior_precision.shape
    mean, covariance, scale = np.empty((r, s)), np.empty((r, s, s)), np.empty(r)
    system, misfit = np.empty((s + 1, s + 1)), 0.0
    for j in range(r):
        for k in range(s):
            for m in range(s):
                system[k, m] = moments[r + k, r + m] + prior_precision[j, k, m]
            system[k, s] = system[s, k] = moments[j, r + k]
        system[s, s] = moments[j, j] + prior_squares[j]
        misfit += pivot_all(system, s, s + 1)
        misfit += df[j] * math.log(system[s, s])
        scale[j] = system[s, s] / df[j]
        for k in range(s):
            mean[j, k] = system[k, s]
            for m in range(s):
                covariance[j, k, m] = -system[k, m]
    return mean, covariance, scale, misfit


@kernel
def transition_precision(mean: np.ndarray, covariance: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """E Σ_j (f_jt − φ_j′F_{t−1})²/σ²_j, as a matrix over (f_t, F_{t−1})."""
    r, s = mean.shape
    matrix = np.zeros((r + s, r + s))
    for j in range(r):
        matrix[j, j] = 1 / scale[j]
        for k in range(s):
            matrix[j, r + k] = matrix[r + k, j] = weighted = -mean[j, k] / scale[j]
            for m in range(s):
                matrix[r + k, r + m] += covariance[j, k, m] - weighted * mean[j, m]
    return matrix


@kernel
def best_scales(
    jacobian: np.ndarray,
    penalty: np.ndarray,
    initial: np.ndarray,
    inclusion: np.ndarray,
    loading_penalty: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    scale: np.ndarray,
    prior_precision: np.ndarray,
) -> np.ndarray:
    """1/c over (f_t, F_{t−1}), for each factor's c that maximises a ln c − b/(2c²) − d c²/2.

    `jacobian` and `penalty` (r,) are the parts of a and b that the shock variance brings. The
    loadings bring `inclusion` (n, s) and `loading_penalty` (s,), and `initial` (s, s) sums to d.
    """
    r, s = mean.shape
    shrink = np.empty(r + s)
    for j in range(r):
        a, b, d = jacobian[j], penalty[j], 0.0
        for k in range(j, s, r):
            b += loading_penalty[k]
            for i in range(len(inclusion)):
                a -= inclusion[i, k]
            for m in range(s):
                d += initial[k, m]
                for row in range(r):
                    second = covariance[row, k, m] + mean[row, k] * mean[row, m] / scale[row]
                    b += second * prior_precision[row, k, m]
        squared = 2 * b / (math.sqrt(a * a + 4 * abs(b * d)) - a)
        for k in range(j, r + s, r):
            shrink[k] = 1 / math.sqrt(min(max(squared, 1e-2), 1e2))
    return shrink


@kernel
def rescale(
    shrink: np.ndarray, linear: np.ndarray, quadratic: np.ndarray, transition: np.ndarray
) -> None:
    """Apply `best_scales` to the potentials, in place."""
    for k in range(len(shrink)):
        for m in range(len(shrink)):
            transition[k, m] *= shrink[k] * shrink[m]
    s = linear.shape[1]
    for i in range(len(linear)):
        for k in range(s):
            linear[i, k] *= shrink[k]
    for group in range(len(quadratic)):
        for k in range(s):
            for m in range(s):
                quadratic[group, k, m] *= shrink[k] * shrink[m]
