"""The factors' equations: their regressions, what they add to q(F), and their best scale."""

import math

import numpy as np

from vi_engine.kernels.compile import brief, uint64
from vi_engine.kernels.dense import pivot_all
from vi_engine.kernels.room import empty
from vi_engine.kernels.vectors import add_scaled, clear_run, copy_run, scale_run


@brief
def regress_transitions(
    moments: np.ndarray,
    prior_precision: np.ndarray,
    prior_squares: np.ndarray,
    df: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    scale: np.ndarray,
) -> float:
    """Regress each f_jt on F_{t−1}, given Σ_t E[(f_t, F_{t−1})(f_t, F_{t−1})′].

    Fills in the `mean` (r, v), `covariance` (r, v, v) and `scale` (r,). Returns the sum over
    factors of ln|precision| + df ln rss.
    """
    r, v = mean.shape
    system, misfit = empty((v + 1, v + 1)), 0.0
    for j in range(r):
        for k in range(v):
            copy_run((system, k, 0), (moments, r + k, r), v)
            add_scaled((system, k, 0), 1.0, (prior_precision, j, k, 0), v)
            system[k, v] = system[v, k] = moments[j, r + k]
        system[v, v] = moments[j, j] + prior_squares[j]
        misfit += pivot_all(system, v, v + 1)
        misfit += df[j] * math.log(system[v, v])
        scale[j] = system[v, v] / df[j]
        for k in range(v):
            mean[j, k] = system[k, v]
            scale_run((covariance, j, k, 0), -1.0, (system, k, 0), v)
    return misfit


@brief
def gather_potentials(
    linear: np.ndarray,
    quadratic: np.ndarray,
    group: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    scale: np.ndarray,
    out: np.ndarray,
) -> None:
    """Make `out` the vector of `Potentials`, from each series' own terms and q(Φ, Σ_u).

    Its `transition` is E Σ_j (f_jt − φ_j′F_{t−1})²/σ²_j, as a matrix over (f_t, F_{t−1}).
    """
    (n, s), (r, v) = linear.shape, mean.shape
    w, at = r + v, len(out) - (r + v) * (r + v) - s
    clear_run((out, 0), len(out))
    copy_run((out, 0), (linear, 0, 0), n * s)
    for i in range(n):
        add_scaled((out, (n + group[i] * s) * s), 1.0, (quadratic, i, 0, 0), s * s)
    for j in range(r):
        out[at + j * w + j] = 1 / scale[j]
        for k in range(v):
            row = at + (r + k) * w
            out[at + j * w + r + k] = out[row + j] = weighted = -mean[j, k] / scale[j]
            add_scaled((out, row + r), 1.0, (covariance, j, k, 0), v)
            add_scaled((out, row + r), -weighted, (mean, j, 0), v)


@brief
def rescale(
    mean: np.ndarray,
    covariance: np.ndarray,
    scale: np.ndarray,
    prior_precision: np.ndarray,
    jacobian: np.ndarray,  # (r,): the shock variance's part of a
    squares: np.ndarray,  # (r,): and of b, times `scale`
    inclusion: np.ndarray,  # (n, s): the loadings' part of a
    quadratic: np.ndarray,  # (m, s, s): and of b, on its diagonals
    ridge: np.ndarray,  # (m, s): which these multiply
    initial: np.ndarray,  # (v, v): with the next, d
    initial_precision: np.ndarray,
    potentials: np.ndarray,
) -> None:
    """Rescale the `potentials` by each factor's c that maximises a ln c − b/(2c²) − d c²/2."""
    (r, v), (n, s) = mean.shape, inclusion.shape
    shrink, w = empty(s + r + v), r + v
    for j in range(uint64(r)):
        a, b, d = jacobian[j], squares[j] / scale[j], 0.0
        for k in range(j, uint64(s), uint64(r)):
            for i in range(uint64(len(ridge))):
                b += quadratic[i, k, k] * ridge[i, k]
            for i in range(uint64(n)):
                a -= inclusion[i, k]
        for k in range(j, uint64(v), uint64(r)):
            for m in range(uint64(v)):
                d += initial[k, m] * initial_precision[k, m]
                for row in range(uint64(r)):
                    second = covariance[row, k, m] + mean[row, k] * mean[row, m] / scale[row]
                    b += second * prior_precision[row, k, m]
        squared = 2 * b / (math.sqrt(a * a + 4 * abs(b * d)) - a)
        for k in range(j, uint64(len(shrink)), uint64(r)):
            shrink[k] = 1 / math.sqrt(min(max(squared, 1e-2), 1e2))
    # By rows: those of `linear`, of each group's `quadratic`, and of `transition`.
    at, last = 0, (len(potentials) - w * w - s) // s
    for i in range(last + w):
        width = s if i < last else w
        own = 1.0 if i < n else shrink[(i - (n if i < last else last)) % r]
        for k in range(uint64(width)):
            potentials[uint64(at) + k] *= own * shrink[k]
        at += width
