"""The series' noise, ε_ti ~ N(0, σ²_i): its draws, and what it asks of the data.

The reference's samplers have their own account of it, so that they can find a mistake in this one.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from vi_engine.model.panel import Panel


def draw_noise(
    variance: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Noise of the given `shape`, to which `variance` broadcasts."""
    return np.sqrt(variance) * rng.standard_normal(shape)


@dataclass(frozen=True, eq=False)
class Observations:
    """The data as the series' regressions see them, if cell (t, i) has the variance σ²_i / w_ti."""

    weight: np.ndarray  # (n, T): w, zero where missing
    values: np.ndarray  # (n, T): w y
    counts: np.ndarray  # (n,)
    squares: np.ndarray  # (n,): Σ_t w y²

    def deviance(self, variance: np.ndarray) -> float:
        """−2 ln p(y | σ²) where the common component is zero."""
        return self.counts @ np.log(2 * np.pi * variance) + (self.squares / variance).sum()


def weigh(panel: Panel) -> Observations:
    """Every observed cell has the weight one."""
    observed = np.ascontiguousarray(panel.observed.T)
    values = np.ascontiguousarray(np.where(observed, panel.values.T, 0.0))
    squares = np.einsum("it,it->i", values, values)
    return Observations(observed, values, observed.sum(axis=1), squares)


def evidence_constant(count: int | np.ndarray, df: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The part of a conjugate regression's log evidence that `count` observations alone decide."""
    powers = df * np.log(df * scale) - count * np.log(np.pi)
    return powers / 2 + scipy.special.gammaln((df + count) / 2) - scipy.special.gammaln(df / 2)
