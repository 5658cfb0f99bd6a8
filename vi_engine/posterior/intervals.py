"""Intervals of the loadings, whose posterior is a spike at zero beside a slab."""

import numpy as np

from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import values_per_draw
from vi_engine.posterior.predict import BLOCK_VALUES

MOST_DRAWS = 2000
GLANCE_VALUES = 3_000_000


def affordable_draws(problem: Problem, least: int) -> int:
    """How many draws a fit makes for intervals: what costs little, but no fewer than `least`."""
    return max(least, min(MOST_DRAWS, GLANCE_VALUES // values_per_draw(problem) // 100 * 100))


def loading_bounds(loadings: np.ndarray, inclusion: np.ndarray, level: float) -> np.ndarray:
    """Equal-tailed bounds (2, n, s), from draws (draw, n, s) and P(not zero) (n, s).

    The spike has exactly the mass 1 − `inclusion`, which is known better than the draws show it.
    They give only the slab's shape. A bound that falls in the spike is exactly zero.
    """
    bounds, tail = np.empty((2, *inclusion.shape)), (1 - level) / 2
    width = max(1, BLOCK_VALUES // loadings[:, 0].size)
    for begin in range(0, len(inclusion), width):
        block = slice(begin, begin + width)
        bounds[0, block] = _lower(loadings[:, block], inclusion[block], tail)
        bounds[1, block] = 0.0 - _lower(-loadings[:, block], inclusion[block], tail)
    return bounds


def _lower(draws: np.ndarray, inclusion: np.ndarray, tail: float) -> np.ndarray:
    count = (draws != 0).sum(axis=0)
    slab = np.sort(np.where(draws == 0, np.inf, draws), axis=0)
    negatives = (draws < 0).sum(axis=0)
    negative = tail < inclusion * negatives / np.maximum(count, 1)
    share = np.where(negative, tail, tail - (1 - inclusion)) / np.maximum(inclusion, 1e-300)
    in_spike = ~negative & (share * count <= negatives) | (count == 0)
    # The k-th of the sorted draws stands at the share (k + ½) / count, on its own side of zero.
    first, last = np.where(negative, 0, negatives), np.where(negative, negatives, count) - 1
    place = np.where(in_spike, 0, (share * count - 0.5).clip(first, last))
    below, above = (
        np.where(in_spike, 0.0, np.take_along_axis(slab, x(place).astype(int)[None], axis=0)[0])
        for x in (np.floor, np.ceil)
    )
    return below + place % 1 * (above - below)
