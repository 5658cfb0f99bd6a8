"""A cheaper problem to search: the panel without its few series that reach far back.

A sweep's cost grows as the square of the longest window, however few series have it.
"""

from dataclasses import replace

import numpy as np

from vi_engine.model.aggregation import Aggregation
from vi_engine.model.problem import Problem

SHORT_ROWS, SHORT_VALUES = 5, 47  # a window within either costs too little to be worth avoiding
FEW = 0.05  # of the observations


def without_long_windows(problem: Problem) -> Problem | None:
    """`problem` with those series emptied. None if there are none, or they cannot be spared."""
    model, panel = problem.model, problem.panel
    kinds, row = panel.aggregation.kinds, panel.aggregation.row
    reach = np.array([len(x.weights) + model.error_lags * x.every for x in kinds])
    long = (reach > SHORT_ROWS) & (reach * model.factors > SHORT_VALUES)
    counts, dropped = panel.observed.sum(axis=0), long[row]
    if not dropped.any() or counts[dropped].sum() > FEW * counts.sum():
        return None
    allowed = problem.hyper.inclusion[~dropped & (counts > 0)].reshape(-1, model.factors)
    if (np.count_nonzero(allowed, axis=0) < 2).any():
        return None
    kept = tuple(kind for kind, out in zip(kinds, long, strict=True) if not out)
    emptied = replace(
        panel,
        data=panel.data * np.where(dropped, np.nan, 1.0),
        values=np.where(dropped, np.nan, panel.values),
        aggregation=Aggregation(kept, np.where(dropped, 0, np.cumsum(~long)[row] - 1)),
    )
    return replace(problem, panel=emptied)
