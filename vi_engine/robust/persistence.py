"""q(ρ) ∝ √(1 − ρ²) exp(shift ρ − precision ρ²/2) on (−1, 1), for each series.

In the angle θ = arcsin ρ the density is smooth up to both ends, so quadrature is exact to rounding.
A series without observations has no first error, and so no square root.
"""

from functools import cached_property

import numpy as np

DEPTH = 36.0  # nats below the peak, beyond which there is no mass in double precision
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(64)
BINS = 1024


class Persistence:
    """q(ρ) for n series. One without data has a precision of zero."""

    def __init__(self, shift: np.ndarray, precision: np.ndarray) -> None:
        self.shift, self.precision, self.power = shift, precision, 1 + (precision != 0)[:, None]
        curved = precision > 1e-6
        safe = np.where(curved, precision, 1.0)
        vertex = shift / safe
        self.peak = np.where(curved, vertex.clip(-1, 1), np.where(shift < 0, -1.0, 1.0))
        reach = np.where(curved, np.sqrt((self.peak - vertex) ** 2 + 2 * DEPTH / safe), np.inf)
        self.lowest, highest = np.arcsin(np.clip([vertex - reach, vertex + reach], -1, 1))
        self.width = highest - self.lowest

    def _heights(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At `places` from 0 to 1: ρ, the exponent less its peak, and the density of θ."""
        angle = self.lowest[:, None] + self.width[:, None] * places
        rho, peak = np.sin(angle), self.peak[:, None]
        exponent = (rho - peak) * (self.shift[:, None] - self.precision[:, None] * (rho + peak) / 2)
        return rho, exponent, np.exp(exponent) * np.cos(angle) ** self.power

    @cached_property
    def _integrals(self) -> tuple[np.ndarray, float]:
        rho, exponent, density = self._heights((NODES + 1) / 2)
        total = density @ NODE_WEIGHTS
        mean, square, height = (np.stack([rho, rho**2, exponent]) * density) @ NODE_WEIGHTS / total
        return np.stack([mean, square]), float((np.log(total * self.width / 4) - height).sum())

    @property
    def moments(self) -> np.ndarray:
        """(2, n): E ρ and E ρ²."""
        return self._integrals[0]

    @property
    def bound(self) -> float:
        """Σ E[ln p(ρ) − ln q(ρ) + ½ ln(1 − ρ²)], the last from the first error's variance."""
        return self._integrals[1]

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws (count, n) from a fine histogram of θ, and their log density (count,)."""
        density = self._heights((np.arange(BINS) + 0.5) / BINS)[2]
        density /= density.sum(axis=1, keepdims=True)
        uniform = rng.random((2, len(density), count))
        pairs = zip(np.cumsum(density[:, :-1], axis=1), uniform[0], strict=True)
        bins = np.array([np.searchsorted(edges, x, side="right") for edges, x in pairs])
        width = self.width[:, None] / BINS
        angle = self.lowest[:, None] + width * (bins + uniform[1])
        log_q = np.log(np.take_along_axis(density, bins, axis=1) / (width * np.cos(angle)))
        return np.sin(angle).T, log_q.sum(axis=0)
