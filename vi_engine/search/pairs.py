"""A map of the ELBO over all turns of two factors, from which the other peaks can be read.

Real shocks are correlated, so a better optimum is seldom a rotation away, and each of the two
factors has an angle of its own. A series that loads on both or on neither hardly cares, and one
that loads on a single factor cares only about that one's angle. So the map needs no regression,
if the series' other loadings keep their patterns. It is for models without lags in the loadings.
"""

from functools import partial
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

from vi_engine.search.slopes import Slopes, shock_covariance
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

STEP, REACH = np.radians(4.0), 15  # of the angles, and how many of them there are on each side
HOME = 2  # steps from the present optimum, within which peaks are left to the shears
MOST_LOSS = 60.0  # nats that the shocks' correlation may cost
AT_ONCE = 1000  # pairs times series


class Peak(NamedTuple):
    """A turn (r, r) of two factors, and roughly what it adds to the ELBO."""

    height: float
    pair: tuple[int, int]
    matrix: np.ndarray


def peaks(space: Workspace, state: State) -> list[Peak]:
    """The other peaks of every pair's map, the highest first."""
    slopes, shocks = Slopes(space, state), shock_covariance(space, state)
    pairs = np.array(list(combinations(range(space.factors), 2)))
    count = -(-len(pairs) * space.series // AT_ONCE)
    parts = np.array_split(pairs, min(count, len(pairs)))
    found = space.workers.each([partial(_peaks, slopes, shocks, x, space.length) for x in parts])
    return sorted(chain(*found), key=lambda peak: -peak.height)


def _peaks(slopes: Slopes, shocks: np.ndarray, pairs: np.ndarray, length: int) -> list[Peak]:
    rows, found = directions(shocks[pairs[:, :, None], pairs[:, None]]), []
    heights = pair_maps(slopes, pairs, rows, length)
    tops = (heights == _highest_near(heights)) & np.isfinite(heights)
    tops[:, REACH - HOME : REACH + HOME + 1, REACH - HOME : REACH + HOME + 1] = False
    for k, a, b in np.argwhere(tops).tolist():
        (one, other), matrix = pairs[k].tolist(), np.eye(len(shocks))
        matrix[one, one], matrix[one, other] = rows[k, 0, a]
        matrix[other, one], matrix[other, other] = rows[k, 1, b]
        found.append(Peak(heights[k, a, b], (one, other), matrix))
    return found


def _highest_near(heights: np.ndarray) -> np.ndarray:
    """The highest of each point of each map and its eight neighbours."""
    x = np.pad(heights, ((0, 0), (1, 1), (1, 1)), constant_values=-np.inf)
    x = np.maximum(np.maximum(x[:, :-2], x[:, 2:]), x[:, 1:-1])
    return np.maximum(np.maximum(x[..., :-2], x[..., 2:]), x[..., 1:-1])


def directions(shocks: np.ndarray) -> np.ndarray:
    """(pairs, 2, angles, 2): each factor turned towards the other, with its shocks' size kept."""
    sd, angles = np.sqrt(shocks.diagonal(0, 1, 2)), STEP * np.arange(-REACH, REACH + 1)
    first = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    rows = np.stack([first, first[:, ::-1]]) / sd[:, None, None]
    sizes = np.sqrt(((rows @ shocks[:, None]) * rows).sum(axis=3))
    return rows * (sd[:, :, None] / sizes)[..., None]


def pair_maps(slopes: Slopes, pairs: np.ndarray, rows: np.ndarray, length: int) -> np.ndarray:
    """The gain (pairs, angles, angles) of each choice of `rows`, for a path of this `length`."""
    across = rows[..., ::-1] * [1, -1]
    determinants = rows[:, 0] @ across[:, 1].swapaxes(1, 2)
    allowed = determinants > np.exp(-MOST_LOSS / length)
    determinants[~allowed] = 1.0

    spread = _inverse(np.moveaxis(slopes.loose[:, pairs[:, :, None], pairs[:, None]], 0, 1))
    both = np.einsum("pikm,ipm->pik", spread, slopes.pull[:, pairs])
    gram = _inverse(spread - slopes.slack[:, pairs].swapaxes(0, 1)[..., None] * np.eye(2))
    heights = _evidence(_weights(slopes, pairs, rows, gram, both), determinants, allowed)

    counts, squares = slopes.counts[pairs], (both.swapaxes(1, 2) * slopes.precision) @ both
    sizes = np.log(((across @ squares[:, None]) * across).sum(axis=3)) * counts[:, ::-1, None] / 2
    heights += (length + counts.sum(axis=1))[:, None, None] * np.log(determinants)
    heights -= sizes[:, 0, :, None] + sizes[:, 1, None]
    return heights - heights[:, REACH, REACH, None, None]


def _weights(
    slopes: Slopes, pairs: np.ndarray, rows: np.ndarray, gram: np.ndarray, both: np.ndarray
) -> np.ndarray:
    """(pairs, 2 angles + 2, n): of loading on one factor at each angle, on neither, and on both."""
    count, n, tau = len(pairs), len(slopes.precision), slopes.precision
    cross = np.einsum("pikm,pim->pki", gram, both)
    total = tau * np.einsum("pki,pik->pi", cross, both)[:, None]
    # At the factor's best scale, an included loading pays half a nat to its slab on average.
    log_in, log_out = (
        (slopes.log_in - (np.log(slopes.slab) + 1) / 2).T[pairs],
        slopes.log_out.T[pairs],
    )
    x = rows.reshape(count, -1, 2)
    size = (x[..., None] * x[:, :, None]).reshape(count, -1, 4) @ gram.reshape(count, n, 4).mT
    # A peak narrower than the grid is widened to it.
    misfit = (total - tau * (x @ cross) ** 2 / size) / (1 + total * STEP**2 / 12)
    logs = np.empty((count, x.shape[1] + 2, n), dtype=np.float32)
    logs[:, :-2] = (np.log(size, dtype=np.float32) + misfit.astype(np.float32)) / -2
    logs[:, :-2] += np.repeat((log_in + log_out[:, ::-1]).astype(np.float32), rows.shape[2], axis=1)
    logs[:, -2] = log_out.sum(axis=1) - total[:, 0] / 2
    logs[:, -1] = log_in.sum(axis=1) - np.log(_determinant(gram)) / 2
    logs -= logs.max(axis=1, keepdims=True)
    return np.exp(np.maximum(logs, -60, out=logs), out=logs)


def _evidence(weights: np.ndarray, determinants: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The series' log evidence at each `allowed` point, and −∞ at the others."""
    heights, angles = np.full(determinants.shape, -np.inf), determinants.shape[1]
    ones = np.ones(weights.shape[2], dtype=np.float32)
    for own, volumes, inside, out in zip(weights, determinants, allowed, heights, strict=True):
        a, b = np.nonzero(inside)
        total = (own[:angles] + own[-2])[a]
        total += own[angles:][b]
        total += own[-1] * (1 / volumes[inside]).astype(np.float32)[:, None]
        out[inside] = np.log(total, out=total) @ ones
    return heights


def _determinant(x: np.ndarray) -> np.ndarray:
    return x[..., 0, 0] * x[..., 1, 1] - x[..., 0, 1] ** 2


def _inverse(x: np.ndarray) -> np.ndarray:
    """Of symmetric matrices (..., 2, 2)."""
    return x[..., ::-1, ::-1] * [[1, -1], [-1, 1]] / _determinant(x)[..., None, None]
