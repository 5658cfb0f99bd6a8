"""q(F): the Gaussian over the whole factor path, and the sums of its moments that others need."""

import math
from dataclasses import dataclass

import numpy as np

from vi_engine.kernels import banded, windows
from vi_engine.workspace import Workspace


class Potentials:
    """What the parameters contribute to ln q(F), in one vector so that it can be extrapolated.

    Attributes:
        linear: (n, s), E[b/σ²] with b = z ∘ λ.
        quadratic: (groups, s, s), E[bb′/σ²] summed over each group's series.
        transition: (r + v, r + v), the precision that one period adds to (f_t, F_{t−1}).
        included: (s,), the expected number of series on each state, for learned rates.
    """

    def __init__(self, space: Workspace, vector: np.ndarray | None = None) -> None:
        n, s, w = space.series, space.states, space.predictors + space.factors
        self._sizes = n * s, s, w
        self.vector = np.zeros((n + space.groups * s + 1) * s + w * w) if vector is None else vector

    @property
    def linear(self) -> np.ndarray:
        end, s, _ = self._sizes
        return self.vector[:end].reshape(-1, s)

    @property
    def quadratic(self) -> np.ndarray:
        begin, s, w = self._sizes
        return self.vector[begin : -w * w - s].reshape(-1, s, s)

    @property
    def transition(self) -> np.ndarray:
        _, s, w = self._sizes
        return self.vector[-w * w - s : -s].reshape(w, w)

    @property
    def included(self) -> np.ndarray:
        return self.vector[-self._sizes[1] :]


@dataclass(frozen=True, eq=False)
class Path:
    """The mean of q(F), and its moments summed as the regressions need them."""

    mean: np.ndarray  # (L, r)
    gram: np.ndarray  # (groups, s, s): Q
    cross: np.ndarray  # (n, s): g
    transition: np.ndarray  # (r + v, r + v): Σ_t E[(f_t, F_{t−1})(f_t, F_{t−1})′]
    initial: np.ndarray  # (v, v): E[F_0 F_0′]
    entropy: float
    log_normalizer: float  # ln ∫ exp(shift′x − ½ x′Px) dx
    turn: np.ndarray | None = None  # (r, r): what the factors of its sweep were since multiplied by


def natural_parameters(space: Workspace, potentials: Potentials) -> tuple[np.ndarray, np.ndarray]:
    """The banded precision P and the shift of q(F) ∝ exp(shift′x − ½ x′Px)."""
    r, s = space.factors, space.states
    band, shift = np.zeros((space.length * r, space.bandwidth)), np.zeros(space.length * r)
    windows.add_to_each(band, space.initial_precision, space.order - 1, 1, r)
    windows.add_to_each(band, potentials.transition, space.order, space.transitions, r)
    for block in space.blocks:
        linear, quadratic = potentials.linear[block.series], potentials.quadratic[block.groups]
        quadratic = quadratic.reshape(-1, s * s)
        if sums := block.sums:
            sums.add_products(block.observed[:, sums.rows].T.dot(quadratic), band)
            sums.add(block.values[:, sums.rows].T.dot(linear), shift)
        else:
            masks, which = block.spells
            by_mask = masks.T.dot(quadratic).reshape(-1, s, s)
            windows.add_windows(band, by_mask, which, space.presample, r)
            windows.add_vectors(shift, block.values.T.dot(linear), space.presample, r)
    return band, shift


def update_path(space: Workspace, potentials: Potentials) -> Path | None:
    """The optimal q(F), or None if the potentials give no positive definite precision."""
    r = space.factors
    band, shift = natural_parameters(space, potentials)
    log_determinant = banded.factorize(band, r)
    if not math.isfinite(log_determinant):
        return None
    mean = banded.solve(band, shift, r)
    banded.invert(band, r)
    volume = (len(mean) * math.log(2 * math.pi) - log_determinant) / 2
    return _summarize(space, mean, band, volume + len(mean) / 2, volume + shift.dot(mean) / 2)


def known_path(space: Workspace, mean: np.ndarray) -> Path:
    """The statistics of a path (L, r) taken as certain, from which a fit can start."""
    band = np.zeros((mean.size, space.bandwidth))
    return _summarize(space, mean.flatten(), band, -math.inf, math.nan)


def _summarize(
    space: Workspace, mean: np.ndarray, band: np.ndarray, entropy: float, log_normalizer: float
) -> Path:
    r, s, first, periods = space.factors, space.states, space.presample, space.periods
    v = space.predictors
    banded.add_outer(band, mean, r)
    gram, cross = np.empty((space.groups, s, s)), np.empty((space.series, s))
    for block in space.blocks:
        if sums := block.sums:
            observed, values = block.observed[:, sums.rows], block.values[:, sums.rows]
            vectors, squares = sums.read(mean.reshape(-1, r)), sums.read_products(band)
        else:
            (observed, which), values = block.spells, block.values
            vectors = windows.read_vectors(mean, first, periods, r, s)
            squares = np.zeros((observed.shape[1], s, s))
            windows.sum_windows(band, which, first, r, squares)
        gram[block.groups] = observed.dot(squares.reshape(-1, s * s)).reshape(-1, s, s)
        cross[block.series] = values.dot(vectors)
    return Path(
        mean=mean.reshape(-1, r),
        gram=gram,
        cross=cross,
        transition=windows.total_window(band, space.order, space.transitions, r, r + v),
        initial=windows.total_window(band, space.order - 1, 1, r, v),
        entropy=entropy,
        log_normalizer=log_normalizer,
    )
