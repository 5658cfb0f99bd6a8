"""The series and periods that users name, as columns and rows of a panel and its future."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.calendars.axis import axis_of
from vi_engine.model.problem import Problem
from vi_engine.model.timeline import extend, period_label, rows_of
from vi_engine.posterior.predict import MAX_STEPS, reporting_rows
from vi_engine.support.errors import InputError, listing

NEAR = 60  # periods ahead in which to look first


def several(given: Any) -> bool:
    """Whether `given` is a list of names or periods, and not one of them."""
    return isinstance(given, Iterable) and not isinstance(given, str)


def columns_of(known: Sequence[str], given: Any, option: str) -> np.ndarray:
    """The places in `known` of a name or a list of names."""
    names = list(dict.fromkeys(map(str, given if several(given) else [given])))
    if not names:
        raise InputError(f"{option} names no series.")
    columns = pd.Index(known).get_indexer(names)
    if unknown := [name for name, column in zip(names, columns, strict=True) if column < 0]:
        verb = "is" if len(unknown) == 1 else "are"
        raise InputError(
            f"{option} {listing(unknown)} {verb} not among the fitted series: {listing(known)}."
        )
    return columns


def rows_in(index: pd.Index, period: Any, monthly: bool) -> np.ndarray:
    """`rows_of`. If rows are whole months, any day stands for its month, however that is dated."""
    rows = rows_of(index, period)
    if len(rows) or not monthly or isinstance(period, pd.Period | int):
        return rows
    day = pd.to_datetime(period, errors="coerce")
    return rows if pd.isna(day) else rows_of(index, pd.Period(day, "M"))


class Periods:
    """The rows of a panel, and as many after it as are asked for."""

    def __init__(self, problem: Problem) -> None:
        self.problem, axis = problem, axis_of(problem.panel.data.index)
        self.monthly = axis is not None and axis.unit == "M"
        self._reach(NEAR)

    def _reach(self, steps: int) -> None:
        self.steps, self.index = steps, extend(self.problem.panel.data.index, steps)
        self.due = reporting_rows(self.problem, len(self.index))

    def rows(self, period: Any, column: int) -> np.ndarray:
        """The rows of `period` in which a series is reported. There is at least one."""
        rows = rows_in(self.index, period, self.monthly)
        if self.steps < MAX_STEPS and (not len(rows) or rows[-1] == len(self.index) - 1):
            self._reach(MAX_STEPS)
            rows = rows_in(self.index, period, self.monthly)
        if self.due[rows, column].any():
            return rows[self.due[rows, column]]
        panel = self.problem.panel
        name, shown = panel.series[column], period_label(period)
        if not len(rows):
            raise InputError(
                f"period {shown!r} of {name!r} is not a period from {period_label(self.index[0])} "
                f"to {period_label(self.index[-1])}."
            )
        later = self.index[rows[0] :][self.due[rows[0] :, column]]
        raise InputError(
            f"period {shown!r} of {name!r} is not a period in which this "
            f"{panel.aggregation.kind(column).name} series is reported."
            + "".join(f" The next is {period_label(x)}." for x in later[:1])
        )
