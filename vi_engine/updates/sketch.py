"""q(F) for a search, which needs the ELBO to a few hundredths of a nat and not to rounding."""

import math

import numpy as np

from vi_engine.kernels import filtering
from vi_engine.updates.path import Path, Potentials, known_path, update_path
from vi_engine.workspace import Workspace

Arrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def filterable(space: Workspace) -> bool:
    """Whether every series depends on no more of the path than the factors' equations do."""
    block, *others = space.blocks
    return not (others or block.sums) and space.presample == space.order


def sketch_path(
    space: Workspace, potentials: Potentials, near: np.ndarray, steady: float = filtering.STEADY
) -> Path | None:
    """`update_path`, but with covariances that are held over a spell once they are `steady`.

    The error that this leaves in the mean shrinks with its distance from the path `near` (L, r).
    """
    if not filterable(space):
        return update_path(space, potentials)
    log_determinant, arrays = _smoothed(space, potentials.vector, near, steady)
    entropy = (near.size * math.log(2 * math.pi * math.e) - log_determinant) / 2
    return Path(*arrays, entropy, math.nan) if math.isfinite(entropy) else None


def sketch_known_path(space: Workspace, mean: np.ndarray) -> Path:
    """`known_path`, in less time."""
    if not filterable(space):
        return known_path(space, mean)
    return Path(*_smoothed(space, np.empty(0), mean, 0.0)[1], -math.inf, math.nan)


def _smoothed(
    space: Workspace, potentials: np.ndarray, near: np.ndarray, steady: float
) -> tuple[float, Arrays]:
    (block,), s, v = space.blocks, space.states, space.predictors
    mean, gram, cross = (
        np.empty(near.shape),
        np.empty((space.groups, s, s)),
        np.empty((space.series, s)),
    )
    arrays = (mean, gram, cross, np.empty((space.factors + v,) * 2), np.empty((v, v)))
    given = (space.initial_precision, potentials, np.ascontiguousarray(near), steady)
    return filtering.smooth(block.values, *block.spells, *given, *arrays)[0], arrays
