"""The series and periods that users name, as columns and rows of a panel and its future."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.calendars.axis import axis_of
from vi_engine.model.calendars.rules import MONTHS_IN
from vi_engine.model.problem import Problem
from vi_engine.model.timeline import extend, parsed_period, period_label, rows_of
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


def rows_in(index: pd.Index, period: Any, months: int) -> np.ndarray:
    """`rows_of`. If each row is of so many `months`, any day in them stands for it."""
    rows = rows_of(index, period)
    if len(rows) or not months or (month := _month_of_day(index, period)) is None:
        return rows
    return np.flatnonzero(_months(index) // months == month // months)


def _months(dates: Any) -> np.ndarray:
    return np.asarray(dates).astype("M8[M]").astype(np.int64)


def _month_of_day(index: pd.Index, period: Any) -> int | None:
    """Counted from 1970. None if `period` is longer than a day."""
    day = parsed_period(index, period)
    if isinstance(day, pd.Period):
        day = day.start_time if day.end_time.date() == day.start_time.date() else pd.NaT
    return None if pd.isna(day) else 12 * (day.year - 1970) + day.month - 1


class Periods:
    """The rows of a panel, and as many after it as are asked for."""

    def __init__(self, problem: Problem) -> None:
        self.problem, axis = problem, axis_of(problem.panel.data.index)
        self.dated = axis is not None
        self.months = 0  # in each row, as far as its date tells which they are
        if axis is not None and axis.unit == "M":
            self.months = axis.step if axis.first % axis.step in (0, axis.step - 1) else 1
        self._reach(NEAR)

    def _reach(self, steps: int) -> None:
        self.steps, self.index = steps, extend(self.problem.panel.data.index, steps)
        self.due = reporting_rows(self.problem, len(self.index))

    def _dated_by(self, period: Any, column: int) -> np.ndarray:
        """The row of a slow series' period, given a day in its first or last month."""
        length = MONTHS_IN.get(self.problem.panel.aggregation.kind(column).period)
        if not (length and self.dated) or (month := _month_of_day(self.index, period)) is None:
            return np.empty(0, dtype=int)
        rows, step = np.flatnonzero(self.due[:, column]), self.months or 1
        left = _months(self.index[rows]) // step * step + step - 1 - month
        return rows[(left >= 0) & (left < length) & ((left < step) | (left >= length - step))]

    def rows(self, period: Any, column: int) -> np.ndarray:
        """The rows of `period` in which a series is reported. There is at least one."""
        for steps in (self.steps, MAX_STEPS):
            if steps > self.steps:
                self._reach(steps)
            rows = rows_in(self.index, period, self.months)
            found = rows[self.due[rows, column]]
            found = found if len(found) else self._dated_by(period, column)
            if len(found) and len(self.index) - 1 not in rows:
                break
        if len(found):
            return found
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
