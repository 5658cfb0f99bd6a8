"""q(F) for a search, which needs the ELBO to a few hundredths of a nat and not to rounding."""

import math

import numpy as np

from vi_engine.kernels import filtering
from vi_engine.updates.path import Path, Potentials, update_path
from vi_engine.workspace import Workspace

STEADY = 1e-5  # the relative change in a period's variances, below which they are held


def sketch_path(
    space: Workspace, potentials: Potentials, near: np.ndarray, steady: float = STEADY
) -> Path | None:
    """`update_path`, but with covariances that are held over a spell once they are `steady`.

    The error that this leaves in the mean shrinks with its distance from the path `near` (L, r).
    """
    block, *others = space.blocks
    if others or block.sums or space.presample != space.order:
        return update_path(space, potentials)
    given = (potentials.vector, space.states, space.initial_precision, np.ascontiguousarray(near))
    log_determinant, _, arrays = filtering.smooth(block.values, *block.spells, *given, steady)
    if not math.isfinite(log_determinant):
        return None
    mean, gram, cross, transition, initial = arrays
    entropy = (mean.size * math.log(2 * math.pi * math.e) - log_determinant) / 2
    return Path(mean, gram, cross, transition, initial, entropy, math.nan)
