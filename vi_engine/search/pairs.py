"""A map of the ELBO over all turns of two factors, from which the other peaks can be read.

Real shocks are correlated, so a better optimum is seldom a rotation away, and each of the two
factors has an angle of its own. A series that loads on both or on neither hardly cares, and one
that loads on a single factor cares only about that one's angle. So the map needs no regression,
if the series' other loadings keep their patterns. It is for models without lags in the loadings.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from vi_engine.search.slopes import Slopes, shock_covariance
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

STEP, REACH = np.radians(4.0), 15  # of the angles, and how many of them there are on each side
HOME = 2  # steps from the present optimum, within which peaks are left to the shears
MOST_LOSS = 60.0  # nats that the shocks' correlation may cost


class Peak(NamedTuple):
    """A turn (r, r) of two factors, and roughly what it adds to the ELBO."""

    height: float
    pair: tuple[int, int]
    matrix: np.ndarray


def peaks(space: Workspace, state: State) -> list[Peak]:
    """The other peaks of every pair's map, the highest first."""
    slopes, shocks, found = Slopes(space, state), shock_covariance(space, state), []
    for pair in combinations(range(space.factors), 2):
        rows = directions(shocks[np.ix_(pair, pair)])
        heights = pair_map(slopes, list(pair), rows, space.length)
        tops = (heights == _highest_near(heights)) & np.isfinite(heights)
        for a, b in np.argwhere(tops):
            if max(abs(a - REACH), abs(b - REACH)) > HOME:
                matrix = np.eye(space.factors)
                matrix[np.ix_(pair, pair)] = rows[0, a], rows[1, b]
                found.append(Peak(heights[a, b], pair, matrix))
    return sorted(found, key=lambda peak: -peak.height)


def _highest_near(heights: np.ndarray) -> np.ndarray:
    """The highest of each point and its eight neighbours."""
    x = np.full((len(heights) + 2,) * 2, -np.inf)
    x[1:-1, 1:-1] = heights
    x = np.maximum(np.maximum(x[:-2], x[2:]), x[1:-1])
    return np.maximum(np.maximum(x[:, :-2], x[:, 2:]), x[:, 1:-1])


def directions(shocks: np.ndarray) -> np.ndarray:
    """(2, angles, 2): each of two factors turned towards the other, with its shocks' size kept."""
    sd, angles = np.sqrt(shocks.diagonal()), STEP * np.arange(-REACH, REACH + 1)
    first = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    rows = np.stack([first, first[:, ::-1]]) / sd
    return rows * (sd[:, None] / np.sqrt(((rows @ shocks) * rows).sum(axis=2)))[:, :, None]


def pair_map(slopes: Slopes, pair: list[int], rows: np.ndarray, length: int) -> np.ndarray:
    """The gain (angles, angles) of each choice of `rows`, for a path of this `length`."""
    determinants = np.outer(rows[0, :, 0], rows[1, :, 1]) - np.outer(rows[0, :, 1], rows[1, :, 0])
    a, b = np.nonzero(determinants > np.exp(-MOST_LOSS / length))
    determinant, tau = determinants[a, b], slopes.precision

    spread = _inverse(slopes.loose[:, pair][:, :, pair])
    both = (spread @ slopes.pull[:, pair, None])[:, :, 0]
    gram = _inverse(spread - slopes.slack[:, pair, None] * np.eye(2))
    cross = (gram @ both[:, :, None])[:, :, 0]
    total = tau * (cross * both).sum(axis=1)
    # At the factor's best scale, an included loading pays half a nat to its slab on average.
    log_in = (slopes.log_in[:, pair] - (np.log(slopes.slab[:, pair]) + 1) / 2).T
    log_out, logs = slopes.log_out[:, pair].T, []
    for k, x in enumerate(rows):
        size = (x[:, :, None] * x[:, None]).reshape(-1, 4) @ gram.reshape(-1, 4).T
        # A peak narrower than the grid is widened to it.
        misfit = (total - tau * (x @ cross.T) ** 2 / size) / (1 + total * STEP**2 / 12)
        logs.append(log_in[k] + log_out[1 - k] - (np.log(size) + misfit) / 2)
    logs.append((log_out.sum(axis=0) - total / 2)[None])
    logs.append((log_in.sum(axis=0) - np.log(_determinant(gram)) / 2)[None])
    top = np.vstack(logs).max(axis=0)
    first, second, neither, two = (np.exp((x - top).clip(-60), dtype=np.float32) for x in logs)
    evidence = (first + neither)[a] + second[b] + two / determinant.astype(np.float32)[:, None]
    values = length * np.log(determinant) + np.log(evidence).sum(axis=1, dtype=float)

    squares = (both.T * tau) @ both
    for count, other in zip(slopes.counts[pair], (rows[1, b], rows[0, a]), strict=True):
        across = other[:, ::-1] * [1, -1] / determinant[:, None]
        values -= count * np.log(((across @ squares) * across).sum(axis=1)) / 2
    heights = np.full(determinants.shape, -np.inf)
    heights[a, b] = values
    return heights - heights[REACH, REACH]


def _determinant(x: np.ndarray) -> np.ndarray:
    return x[:, 0, 0] * x[:, 1, 1] - x[:, 0, 1] ** 2


def _inverse(x: np.ndarray) -> np.ndarray:
    """Of symmetric matrices (n, 2, 2)."""
    return x[:, ::-1, ::-1] * [[1, -1], [-1, 1]] / _determinant(x)[:, None, None]
