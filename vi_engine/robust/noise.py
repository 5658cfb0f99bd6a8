"""The blocks of q that belong to the errors and shocks: q(ρ), q(h) and q(w | h)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from vi_engine.robust.kernels.walks import Scales, Walks, update_scales
from vi_engine.robust.layout import RobustSpace, Strand
from vi_engine.robust.persistence import Persistence
from vi_engine.robust.weights import Weighted, Weights
from vi_engine.support.threads import Workers

# Added to each squared innovation, in units of σ². It can only lower the bound. Without it a long
# run of equal values would take its volatility towards zero, and its weights beyond all precision.
RESOLUTION = 1e-8


class Errors(NamedTuple):
    """A strand's errors in units of σ, as arrays (m, K) that are zero outside the steps."""

    squares: np.ndarray  # E e_k²
    products: np.ndarray | None = None  # E e_k e_{k−1}, if errors persist
    earlier: np.ndarray | None = None  # E e_{k−1}², and at the first step −E e_k²

    def innovations(self, strand: Strand, persistence: np.ndarray) -> np.ndarray:
        """E (e_k − ρ e_{k−1})², and at the first step E (1 − ρ²) e_k²."""
        if self.products is None:
            return np.maximum(self.squares, 0.0)
        mean, square = persistence[:, strand.series, None]
        return np.maximum(self.squares - 2 * mean * self.products + square * self.earlier, 0.0)


@dataclass(frozen=True, eq=False)
class Noise:
    """Those blocks, and what they add to the ELBO of the Gaussian model with their `weights`."""

    scales: tuple[Scales, ...]  # for each of the workspace's `walks`
    persistence: Persistence | None
    weights: Weights
    cost: float = math.nan


def unsettled(mean: np.ndarray, precision: np.ndarray, share: np.ndarray, walks: Walks) -> Scales:
    """Scales to start from, given rough values (m, K). The mean is centred over the steps."""
    columns = np.arange(mean.shape[1])
    steps = (columns >= walks.bounds[:, :1]) & (columns < walks.bounds[:, 1:])
    mean = (mean - mean.mean(axis=1, where=steps, keepdims=True)) * (steps & (walks.variance > 0))
    unknown, share = np.full(len(mean), np.nan), share * (walks.counted & (walks.df > 0))
    arrays = (mean, precision, np.zeros(mean.shape), share, np.ones(mean.shape), unknown, unknown)
    return Scales(*map(np.ascontiguousarray, arrays))


def even_scales(walks: Walks) -> Scales:
    """A start at which every cell has the same scale."""
    zeros = np.zeros(walks.counted.shape)
    return unsettled(zeros, zeros + 0.5, zeros, walks)


def rescaled(workers: Workers, walks: Walks, squares: np.ndarray, old: Scales) -> Scales:
    """Better scales for innovations whose expected `squares` (m, K) are in units of σ²."""
    new, squares = Scales(*map(np.empty_like, old)), squares + RESOLUTION
    workers.run(update_scales, len(squares), 3e-8 * squares.size, walks, squares, old, new)
    if walks.df:
        constant = math.log(scipy.special.poch(walks.df / 2, 0.5) / math.sqrt(walks.df / 2))
        new.bound[:] += constant * np.count_nonzero(walks.counted, axis=1)
    return new


def update_persistence(
    space: RobustSpace, parts: list[Weighted], errors: list[Errors]
) -> Persistence:
    """The optimal q(ρ), at the weights of `parts`."""
    natural = np.zeros((2, space.series))
    for part, own in zip(parts, errors, strict=True):
        assert own[1] is not None and own[2] is not None
        natural[:, part.strand.series] = [np.vecdot(part.weight, x) for x in (own[1], own[2])]
    return Persistence(natural[0], natural[1])


def update_noise(
    space: RobustSpace,
    errors: list[Errors],
    shocks: np.ndarray,
    persistence: Persistence | None,
    old: Noise,
) -> tuple[Noise, float]:
    """New scales at this `persistence`, and the ELBO's terms for all innovations there.

    `shocks` (r, transitions) are the factors' expected squared shocks, in units of σ².
    """
    moments = persistence.moments if persistence else old.weights.persistence
    pairs = zip(errors, space.strands, strict=True)
    squares = [*(own.innovations(strand, moments) for own, strand in pairs), shocks]
    scales = tuple(
        rescaled(space.workers, *x) for x in zip(space.walks, squares, old.scales, strict=True)
    )
    bound = float(sum(x.bound.sum() for x in scales)) + (persistence.bound if persistence else 0.0)
    energy = sum(np.vdot(x.weight, c) for x, c in zip(scales, squares, strict=True))
    weights = Weights(tuple(x.weight for x in scales), moments)
    return Noise(scales, persistence, weights, bound + energy / 2), bound
