"""A fitted q's weights and scales, carried to a panel with other periods and series."""

import numpy as np
import pandas as pd

from vi_engine.approximation import Approximation
from vi_engine.model.problem import Problem
from vi_engine.robust.kernels.walks import Scales, Walks
from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.noise import Noise, unsettled
from vi_engine.robust.weights import Weights

USUAL_PRECISION = 0.3  # λ, for a cell that is new


def earlier_rows(old: Problem, new: Problem) -> np.ndarray:
    """Each new period's row in the old panel, or −1."""
    return pd.Index(old.panel.data.index).get_indexer(new.panel.data.index)


def carried_path(old: Problem, q: Approximation, space: RobustSpace) -> np.ndarray:
    """The old mean (L, r) of the path, and zero in the periods that it lacks."""
    rows, path = earlier_rows(old, space.problem), np.zeros((space.length, space.factors))
    path[space.presample :][rows >= 0] = q.path_mean[old.presample + rows[rows >= 0]]
    return path


def carried_noise(old: Problem, q: Approximation, space: RobustSpace, columns: np.ndarray) -> Noise:
    """Scales to start from, where each series was in the old `columns` (n,), or −1 if it is new.

    A new cell is taken as no outlier, at the volatility of the nearest old period.
    """
    rows, periods = earlier_rows(old, space.problem), len(old.panel.values)
    nearest = pd.Series(rows).where(rows >= 0).ffill().bfill().fillna(0).to_numpy(int)

    def moved(fields: tuple[np.ndarray | None, ...], at: np.ndarray, own: np.ndarray) -> list:
        """E h, λ, E w and ω (m, K) in the new rows `at`, for the old columns `own`."""
        shape, place = (len(own), len(at)), np.ix_(own, nearest[at])
        mean, *rest = (np.zeros(shape) if x is None else x[-periods:].T[place] for x in fields)
        known = (own >= 0)[:, None]
        return [mean * known, *(x * (known & (rows[at] >= 0)) for x in rest)]

    of_noise = q.noise_log_volatility, q.noise_volatility_precision, q.noise_tail_weight
    of_shocks = q.shock_log_volatility, q.shock_volatility_precision, q.shock_tail_weight
    parts = [moved((*of_noise, q.cell_weight), x.rows, columns[x.series]) for x in space.strands]
    at = np.arange(-space.walks[-1].early, space.periods).clip(0)
    parts.append(moved((*of_shocks, q.shock_weight), at, np.arange(space.factors)))
    scales = tuple(_start(walks, *x) for walks, x in zip(space.walks, parts, strict=True))
    persistence = np.zeros((2, space.series))
    if space.persistent and q.persistence_mean is not None:
        persistence = np.array([q.persistence_mean, q.persistence_square])[:, columns]
        persistence[:, columns < 0] = 0.0
    return Noise(scales, None, Weights(tuple(x.weight for x in scales), persistence))


def _start(
    walks: Walks, mean: np.ndarray, precision: np.ndarray, tail: np.ndarray, weight: np.ndarray
) -> Scales:
    share = np.where(tail > 0, 1 - tail * walks.df / (walks.df + 1), 0.0).clip(0, 1)
    scales = unsettled(mean, np.where(precision > 0, precision, USUAL_PRECISION), share, walks)
    weight = np.where(walks.counted, np.where(weight > 0, weight, np.exp(-mean)), 1.0)
    return scales._replace(weight=np.ascontiguousarray(weight))
