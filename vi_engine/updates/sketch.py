"""q(F) for a search, which needs the ELBO to a few hundredths of a nat and not to rounding."""

import math

import numpy as np
from scipy.linalg import lapack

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
    r, s, v, periods = space.factors, space.states, space.predictors, space.periods
    masks, which = block.spells
    blocks = masks.T.dot(potentials.quadratic.reshape(-1, s * s)).reshape(-1, s, s)
    state, gains = space.initial_precision.copy(), np.empty((periods, r, r + v))
    precision, gain_of = (potentials.transition, blocks, which), np.empty(periods, dtype=np.int64)
    log_determinant = filtering.filter_windows(*precision, state, steady, gains, gain_of)
    root, failed = lapack.dpotrf(state)
    if failed or not math.isfinite(log_determinant):
        return None
    log_determinant += 2 * np.log(root.diagonal()).sum()
    root = lapack.dtrtri(root)[0]
    state, path, near = root.dot(root.T), np.zeros(near.size), near[::-1].flatten()
    path[-v:] = -space.initial_precision.dot(near[-v:])
    states = block.values.T.dot(potentials.linear)
    filtering.smooth_mean(*precision, gains, gain_of, state, states, near, path)
    transition, blocks[:] = np.zeros((r + v, r + v)), 0.0
    filtering.sum_moments(gains, gain_of, which, path, state, steady, blocks, transition)
    return Path(
        mean=path.reshape(-1, r)[::-1].copy(),
        gram=masks.dot(blocks.reshape(-1, s * s)).reshape(-1, s, s),
        cross=block.values.dot(states),
        transition=transition,
        initial=state + path[-v:, None] * path[-v:],
        entropy=(len(path) * math.log(2 * math.pi * math.e) - log_determinant) / 2,
        log_normalizer=math.nan,
    )
