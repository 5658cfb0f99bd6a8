"""One conjugate regression y = X_S b + e, b ~ N(0, σ² V_SS), σ² ~ scaled inverse-χ²(ν, τ²).

With P = X_S′X_S + V_SS⁻¹ = L D L′ and u = L⁻¹ X_S′y, the evidence of the columns S is

    |V_SS P|^(−1/2) (ντ² + y′y − u′D⁻¹u)^(−(ν + N)/2)

up to a factor that is the same for every S. `factor[0]` holds L below its diagonal and 1/D on it,
and in its last three rows u and the running values of ln |V P| and u′D⁻¹u. `factor[1]` is V_SS⁻¹.
"""

import math
from typing import NamedTuple

import numpy as np

from reference_mcmc.kernels.compiled import inlined_kernel, inner_kernel


class Equation(NamedTuple):
    """One regression, of a series or of a factor."""

    gram: np.ndarray  # X′X
    cross: np.ndarray  # X′y
    slab: np.ndarray  # V
    diagonal: bool  # V is diagonal
    squares: float  # y′y
    spread: float  # ντ²
    df: float  # ν + N


@inner_kernel
def _invert_slab(slab: np.ndarray, chosen: np.ndarray, size: int, out: np.ndarray) -> float:
    """Put V_SS⁻¹ in `out` by Gauss-Jordan elimination, and return ln |V_SS|."""
    for a in range(size):
        for b in range(size):
            out[a, b] = slab[chosen[a], chosen[b]]
    log_determinant = 0.0
    for a in range(size):
        pivot = out[a, a]
        log_determinant += math.log(pivot)
        out[a, a] = 1.0
        for b in range(size):
            out[a, b] /= pivot
        for c in range(size):
            if c != a:
                multiple = out[c, a]
                out[c, a] = 0.0
                for b in range(size):
                    out[c, b] -= multiple * out[a, b]
    return log_determinant


@inlined_kernel
def factorize(
    equation: Equation, chosen: np.ndarray, known: int, size: int, factor: np.ndarray
) -> None:
    """Factorize for S = `chosen[:size]`. The first `known` rows are there from the last call."""
    gram, cross, slab, diagonal = equation.gram, equation.cross, equation.slab, equation.diagonal
    s, lower = len(chosen), factor[0]
    if not diagonal:
        known = 0  # a new column changes the whole of V_SS⁻¹
        lower[s + 1, 0] = _invert_slab(slab, chosen, size, factor[1])
    else:
        lower[s + 1, 0] = 0.0
    for a in range(known, size):
        k = chosen[a]
        for b in range(a):
            value = gram[k, chosen[b]] + (0.0 if diagonal else factor[1, a, b])
            for c in range(b):
                value -= lower[c, a] * lower[b, c]
            lower[b, a] = value  # (L D)[a, b], kept above the diagonal
        prior = 1 / slab[k, k] if diagonal else factor[1, a, a]
        pivot, solved = gram[k, k] + prior, cross[k]
        for b in range(a):
            lower[a, b] = lower[b, a] * lower[b, b]
            pivot -= lower[a, b] * lower[b, a]
            solved -= lower[a, b] * lower[s, b]
        pivot = max(pivot, 1 / slab[k, k])  # true in exact arithmetic
        lower[a, a], lower[s, a] = 1 / pivot, solved
        lower[s + 1, a + 1] = lower[s + 1, a] + math.log(pivot * slab[k, k] if diagonal else pivot)
        lower[s + 2, a + 1] = lower[s + 2, a] + solved * solved * lower[a, a]


@inlined_kernel
def residual_squares(equation: Equation, factor: np.ndarray, size: int) -> float:
    """ντ² + y′y − u′D⁻¹u after `factorize`."""
    return equation.spread + max(equation.squares - factor[0, -1, size], 0.0)


@inlined_kernel
def log_evidence(equation: Equation, factor: np.ndarray, size: int) -> float:
    """The log evidence after `factorize`."""
    residual = residual_squares(equation, factor, size)
    return -(factor[0, -2, size] + equation.df * math.log(residual)) / 2


@inner_kernel
def draw_coefficients(
    rng: np.random.Generator,
    equation: Equation,
    factor: np.ndarray,
    chosen: np.ndarray,
    size: int,
    out: np.ndarray,
) -> float:
    """After `factorize`, draw σ², which is returned, and b given σ², which goes in `out`."""
    s, lower = len(chosen), factor[0]
    residual = residual_squares(equation, factor, size)
    variance = residual / max(2 * rng.standard_gamma(equation.df / 2), 1e-100)
    for k in range(len(out)):
        out[k] = 0.0
    for a in range(size - 1, -1, -1):
        value = lower[s, a] * lower[a, a]
        value += math.sqrt(variance * lower[a, a]) * rng.standard_normal()
        for b in range(a + 1, size):
            value -= lower[b, a] * out[chosen[b]]
        out[chosen[a]] = value
    return variance
