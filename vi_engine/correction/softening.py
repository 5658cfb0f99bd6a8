"""How much of an equation's information is lost when its weights give way.

Mean field holds each weight ω = E w exp(−h) still. But ω falls as its cell's squared innovation c
grows, by ω² (1/(ν + 1) + (1 − p)² Var h / 2), where p = ω c/(ν + 1). So the log likelihood has the
slope that the weights give it, but only the share κ of their curvature. For a Student-t alone, κ is
about (ν + 1)/(ν + 3), as in its Fisher information, and the share for ln σ² is about ν/(ν + 3).
"""

from typing import NamedTuple

import numpy as np

from vi_engine.robust.kernels.walks import Walks

LEAST_SHARE = 0.25


class Softness(NamedTuple):
    """The shares (m,) of the curvature that are left."""

    slopes: np.ndarray  # κ, for all that moves the innovations
    variance: np.ndarray


def softness(
    walks: Walks,
    weight: np.ndarray,
    squares: np.ndarray,
    tail_weight: np.ndarray | None,
    volatility_precision: np.ndarray | None,
) -> Softness:
    """From arrays (m, K): ω, the squares of the mean innovations over σ², E w, and q(h)'s λ."""
    weight, df, counts = weight * walks.counted, walks.df, walks.counted.sum(axis=1)
    share, give = np.zeros(weight.shape), np.zeros(weight.shape)
    if tail_weight is not None:
        share = np.where(walks.counted, 1 - df * tail_weight / (df + 1), 0.0)
        give += 2 / (df + 1)
    if volatility_precision is not None:
        give += (1 - share) ** 2 * _volatility_variance(walks, volatility_precision)[:, None]
    slopes = 1 - (squares * weight**2 * give).sum(axis=1) / weight.sum(axis=1)
    variance = 1 - (df + 1) * (share**2).sum(axis=1) / counts
    return Softness(slopes.clip(LEAST_SHARE), variance.clip(LEAST_SHARE))


def _volatility_variance(walks: Walks, precision: np.ndarray) -> np.ndarray:
    """Var h (m,) on average, were λ the same at each step. Cosines then diagonalise q(h)."""
    columns, (begin, end) = np.arange(precision.shape[1]), walks.bounds.T[:, :, None]
    average = precision.mean(axis=1, where=(columns >= begin) & (columns < end), keepdims=True)
    roughness = (2 - 2 * np.cos(np.pi * columns / (end - begin))) / walks.variance
    waves = (columns > 0) & (columns < end - begin)
    return np.sum(1 / (average + roughness), axis=1, where=waves) / (end - begin)[:, 0]
