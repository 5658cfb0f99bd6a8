"""q(F): the Gaussian over the whole factor path, and the sums of its moments that others need."""

import math
from dataclasses import dataclass

import numpy as np

from vi_engine.kernels import banded, windows
from vi_engine.kernels.dense import sum_by_group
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
        a, b = n * s, n * s + space.groups * s * s
        self.vector = np.zeros(b + w * w + s) if vector is None else vector
        self.linear = self.vector[:a].reshape(n, s)
        self.quadratic = self.vector[a:b].reshape(-1, s, s)
        self.transition = self.vector[b:-s].reshape(w, w)
        self.included = self.vector[-s:]


def gather(
    space: Workspace, linear: np.ndarray, quadratic: np.ndarray, transition: np.ndarray
) -> Potentials:
    """Potentials from each series' own terms, (n, s) and (n, s, s)."""
    potentials = Potentials(space)
    potentials.linear[:], potentials.transition[:] = linear, transition
    totals = potentials.quadratic.reshape(space.groups, -1)
    sum_by_group(quadratic.reshape(space.series, -1), space.group, totals)
    return potentials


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


def natural_parameters(space: Workspace, potentials: Potentials) -> tuple[np.ndarray, np.ndarray]:
    """The banded precision P and the shift of q(F) ∝ exp(shift′x − ½ x′Px)."""
    r = space.factors
    band, shift = np.zeros((space.length * r, space.bandwidth)), np.zeros(space.length * r)
    windows.add_windows(band, space.initial_precision[None], space.order - 1, 1, r)
    windows.add_windows(band, potentials.transition[None], space.order, space.transitions, r)
    for block in space.blocks:
        linear, quadratic = potentials.linear[block.series], potentials.quadratic[block.groups]
        if block.aggregation is not None:
            linear = linear @ block.aggregation
            quadratic = block.aggregation.T @ quadratic @ block.aggregation
        width = linear.shape[1]
        by_period = block.observed.T.dot(quadratic.reshape(-1, width * width))
        windows.add_windows(
            band, by_period.reshape(-1, width, width), space.presample, space.periods, r
        )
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
        width = s if block.aggregation is None else block.aggregation.shape[1]
        vectors = windows.read_vectors(mean, first, periods, r, width)
        squares = windows.read_windows(band, first, periods, r, width).reshape(periods, -1)
        summed = block.observed.dot(squares).reshape(-1, width, width)
        if block.aggregation is not None:
            vectors = vectors @ block.aggregation.T
            summed = block.aggregation @ summed @ block.aggregation.T
        gram[block.groups], cross[block.series] = summed, block.values.dot(vectors)
    return Path(
        mean=mean.reshape(-1, r),
        gram=gram,
        cross=cross,
        transition=windows.sum_windows(band, space.order, space.transitions, r, r + v),
        initial=windows.sum_windows(band, space.order - 1, 1, r, v),
        entropy=entropy,
        log_normalizer=log_normalizer,
    )
