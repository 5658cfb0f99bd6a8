"""The cells that are forecast at an origin, and the benchmarks' scores on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.aggregation import Aggregation
from vi_engine.model.timeline import extend

from . import scores
from .baselines import BASELINES

LEAST_VALUES = 8
MOST_BACKCASTS = 3  # of a series that was discontinued, only the periods nearest to the origin


@dataclass(frozen=True, eq=False)
class Targets:
    """Values that were not known at an origin, but came to be. All arrays run over these cells."""

    known: pd.DataFrame
    due: np.ndarray  # (rows, n): the rows that end each series' own periods
    time: pd.Index  # of those rows
    start: Any  # the first period that is forecast, whether or not it came to be known
    rows: np.ndarray
    columns: np.ndarray
    actual: np.ndarray

    def table(self, method: str, scored: scores.Scored) -> pd.DataFrame:
        cells = {
            "series": self.known.columns[self.columns],
            "period": self.time[self.rows],
            "horizon": self.rows - len(self.known) + 1,
            "method": method,
            "actual": self.actual,
        }
        return pd.DataFrame(cells | scored)

    def baselines(self, level: float) -> list[pd.DataFrame]:
        values, tables = self.known.to_numpy(), []
        for method, forecast in BASELINES.items():
            normal = np.empty((2, len(self.rows)))
            for column in np.unique(self.columns):
                cells, due = self.columns == column, self.due[:, column]
                own = values[due[: len(values)], column]
                last = np.flatnonzero(~np.isnan(own))[-1]
                normal[:, cells] = forecast(own, np.cumsum(due)[self.rows[cells]] - 1 - last)
            mean, sd = normal
            tables.append(self.table(method, scores.of_normal(mean, sd, self.actual, level)))
        return tables


def targets_at(
    known: pd.DataFrame,
    aggregation: Aggregation,
    outcomes: pd.DataFrame,
    series: Sequence[str],
    steps: int,
) -> Targets:
    """After each series' last value, up to `steps` rows beyond the origin.

    A series needs some values, and some spread in them, before it is scored.
    """
    time = _continued(known.index, outcomes.index, steps)
    due, rows = aggregation.reporting(known, len(time)), np.arange(len(time))[:, None]
    seen = known.notna().to_numpy()
    scored = known.columns.isin(series) & (seen.sum(axis=0) >= LEAST_VALUES)
    scored &= (known.max() > known.min()).to_numpy()
    later = rows >= len(known) - seen[::-1].argmax(axis=0)
    counted = np.cumsum(due, axis=0)
    near = counted > counted[len(known) - 1] - MOST_BACKCASTS
    actual = outcomes.reindex(index=time, columns=known.columns).to_numpy()
    wanted = scored & later & near & due
    start = time[np.flatnonzero(wanted.any(axis=1)).min(initial=len(known) - 1)]
    periods, columns = np.nonzero(wanted & ~np.isnan(actual))
    return Targets(known, due, time, start, periods, columns, actual[periods, columns])


def _continued(known: pd.Index, outcomes: pd.Index, steps: int) -> pd.Index:
    """The outcomes' own labels as far as they go, since irregular ones cannot be foreseen."""
    after = outcomes[outcomes.get_loc(known[-1]) + 1 :][:steps]
    return extend(known.append(after), steps - len(after))
