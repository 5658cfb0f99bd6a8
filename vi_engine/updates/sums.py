"""A series' regressors as weighted sums of the path, in just the periods where it needs them."""

import numpy as np

from vi_engine.model.aggregation import Kind
from vi_engine.model.shapes import Shapes
from vi_engine.updates.kernels.products import Terms, exchange


class Sums:
    """x_k = Σ_u w_ku F_{t_k − u} for K `rows` t_k of the panel, with the weights of `kind`."""

    def __init__(self, shapes: Shapes, kind: Kind, rows: np.ndarray) -> None:
        self.rows, self.factors, self.states = rows, shapes.factors, shapes.states
        weights = kind.table(int(rows.max(initial=0)) + 1)[rows]
        self.terms = Terms(rows + shapes.presample, np.array(weights, dtype=float, order="C"))
        back = np.arange(shapes.depth)[:, None] + np.arange(weights.shape[1])
        self._reached = self.terms.rows[:, None, None] - back  # (K, depth, span)

    def read(self, path: np.ndarray) -> np.ndarray:
        """(L, r) → (K, s)."""
        sums = np.einsum("ku,klur->klr", self.terms.weights, path[self._reached])
        return sums.reshape(-1, self.states)

    def add(self, forces: np.ndarray, shift: np.ndarray) -> None:
        """Add the transpose of `read`, applied to `forces` (K, s), to `shift` (L·r,)."""
        by_lag = forces.reshape(*self._reached.shape[:2], 1, self.factors)
        places = self._reached[..., None] * self.factors + np.arange(self.factors)
        parts = by_lag * self.terms.weights[:, None, :, None]
        shift += np.bincount(places.ravel(), parts.ravel(), len(shift))

    def read_products(self, band: np.ndarray, lag: int = 0) -> np.ndarray:
        """The moments (K − lag, s, s) of x_k and x_{k−lag}, from those of the path."""
        one, other = self._paired(lag)
        blocks = np.zeros((len(one.rows), self.states, self.states))
        exchange(band, one, other, blocks, self.factors, False)
        return blocks

    def add_products(self, blocks: np.ndarray, band: np.ndarray, lag: int = 0) -> None:
        """Add symmetric `blocks` to the precision between x_k and x_{k−lag}, on both sides."""
        blocks = blocks.reshape(-1, self.states, self.states) * (1.0 if lag else 0.5)
        exchange(band, *self._paired(lag), blocks, self.factors, True)

    def _paired(self, lag: int) -> tuple[Terms, Terms]:
        (rows, weights), end = self.terms, len(self.rows) - lag
        return Terms(rows[lag:], weights[lag:]), Terms(rows[:end], weights[:end])
