"""Other filters of one factor, which loadings on its lags can undo.

Series that follow g_t can load on f = g, or on f_t − 0.9 f_{t−1} where f is g cumulated. The second
gives other series a persistent factor for nothing, and no ascent leads from one to the other.
With two lags g can be cumulated twice, which is done once forward and once backward in time.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_banded

from vi_engine.search.components import shifted
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

MEMORY, MEMORY_BOTH_WAYS, GUEST_MEMORY = 0.9, 0.8, 0.7
LEVEL = 0.85  # the autocorrelation from which values count as levels
LEVEL_MEMORY = 0.95  # of the levels that are made from changes


def cumulated(values: np.ndarray, memory: float = MEMORY) -> np.ndarray:
    """x_t = `memory` x_{t−1} + `values`_t, at their size."""
    band = np.outer([1.0, -memory], np.ones(len(values)))
    return _sized(solve_banded((1, 0), band, values, check_finite=False), values)


def are_levels(values: np.ndarray) -> np.ndarray:
    """Whether each row of `values` is persistent."""
    return np.vecdot(values[:, 1:], values[:, :-1]) > LEVEL * np.vecdot(values, values)


def as_levels(path: np.ndarray) -> np.ndarray:
    """`path` (L, r) with each factor cumulated, unless it is persistent already."""
    pairs = zip(path.T, are_levels(path.T), strict=True)
    return np.stack([x if level else cumulated(x, LEVEL_MEMORY) for x, level in pairs], axis=1)


def as_changes(values: np.ndarray) -> np.ndarray:
    """`values` (n, T) with each persistent series replaced by what `as_levels` would cumulate."""
    changes, levels = values.copy(), are_levels(values)
    changes[levels, 1:] -= LEVEL_MEMORY * values[levels, :-1]
    changes[levels, 0] = 0.0
    return changes


def hosted(guest: np.ndarray, host: np.ndarray, differences: int) -> np.ndarray:
    """One factor whose slow swings are the `host`'s, and whose `differences` show the `guest`."""
    ripple = cumulated(guest, GUEST_MEMORY)
    for _ in range(differences - 1):
        ripple = cumulated(ripple)
    ours, theirs = (np.diff(x, differences).std() + 1e-100 for x in (host, ripple))
    return host + ripple * (2 * ours / theirs)


def followed_by_series(space: Workspace, state: State) -> Iterator[np.ndarray]:
    """For each factor, the blend (L,) of its lags that its series follow most."""
    r, depth, path = space.factors, space.depth, state.path.mean
    squares = state.loadings.moments.quadratic.reshape(-1, depth, r, depth, r)
    for j, information in enumerate(np.einsum("i,iajbj->jab", space.counts, squares)):
        lags = np.stack([shifted(path[:, j], -lag) for lag in range(depth)], axis=1)
        basis, root = np.linalg.qr(lags)
        followed = basis @ np.linalg.eigh(root @ information @ root.T)[1][:, -1]
        yield _sized(followed * np.copysign(1, followed @ lags.sum(axis=1)), path[:, j])


def refilterings(space: Workspace, state: State) -> Iterator[np.ndarray]:
    """Paths in which one factor is what its series follow, or that cumulated, at each date."""
    depth, path = space.depth, state.path.mean
    for j, followed in enumerate(followed_by_series(space, state)):
        twice = cumulated(cumulated(followed, MEMORY_BOTH_WAYS)[::-1], MEMORY_BOTH_WAYS)[::-1]
        for scores, leads in (
            (cumulated(followed), range(depth - 1)),
            (twice, range(1, depth - 1)),
            (followed, range(depth)),
        ):
            for lead in leads:
                moved = path.copy()
                moved[:, j] = shifted(scores, lead)
                yield moved


def _sized(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    return values * np.sqrt((like @ like) / (values @ values + 1e-300))
