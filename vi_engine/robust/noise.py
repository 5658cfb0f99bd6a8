"""The blocks of q that belong to the errors and shocks: q(ρ), q(h) and q(w | h)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from vi_engine.robust.kernels.cells import innovate, weigh
from vi_engine.robust.kernels.walks import Scales, Walks, update_scales
from vi_engine.robust.layout import RobustSpace, Strand
from vi_engine.robust.persistence import Persistence
from vi_engine.robust.weights import Weighted, Weights
from vi_engine.support.threads import Workers


class Errors(NamedTuple):
    """A strand's errors in units of σ, as arrays (m, K) that are zero outside the steps."""

    squares: np.ndarray  # E e_k²
    products: np.ndarray | None = None  # E e_k e_{k−1}, if errors persist

    def innovations(self, strand: Strand, persistence: np.ndarray) -> np.ndarray:
        """E (e_k − ρ e_{k−1})², and at the first step E (1 − ρ²) e_k²."""
        if self.products is None:
            return np.maximum(self.squares, 0.0)
        out, own = np.empty(self.squares.shape), persistence.take(strand.series, axis=1)
        innovate(strand.walks.bounds, self.squares, self.products, own, out)
        return out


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
    new = Scales(*map(np.empty_like, old))
    workers.run(update_scales, len(squares), 1e-8 * squares.size, walks, squares, old, new)
    if walks.df:
        constant = math.log(scipy.special.poch(walks.df / 2, 0.5) / math.sqrt(walks.df / 2))
        new.bound[:] += constant * np.count_nonzero(walks.counted, axis=1)
    return new


def update_persistence(
    space: RobustSpace, parts: list[Weighted], errors: list[Errors], old: np.ndarray
) -> tuple[Persistence | None, float]:
    """The optimal q(ρ) under the weights of `parts`, and Σ ω E innovation² at the `old` moments."""
    pairs = list(zip(parts, errors, strict=True))
    if not space.persistent:
        return None, sum(np.vdot(x.weight, own.innovations(x.strand, old)) for x, own in pairs)
    sums = np.zeros((3, space.series))
    for part, own in pairs:
        found = np.empty((3, len(part.weight)))
        weigh(part.strand.walks.bounds, part.weight, *own, found)
        sums[:, part.strand.series] = found
    return Persistence(sums[1], sums[2]), (sums[0] - 2 * old[0] * sums[1] + old[1] * sums[2]).sum()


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
