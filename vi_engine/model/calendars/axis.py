"""The month in which each row of a panel lies, also before and after the sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vi_engine.model.calendars.rules import Period
from vi_engine.model.intake.periods import MONTHLY, timeline_of


@dataclass(frozen=True)
class Axis:
    """Rows that lie `step` units apart. A week belongs to the month in which its date falls."""

    first: int  # the first row's month or day, counted from 1970
    step: int
    unit: str  # "M" for months, "D" for days or "B" for business days

    @property
    def frequency(self) -> str:
        if self.unit == "M":
            return MONTHLY[self.step][1]
        return {1: "daily", 7: "weekly"}.get(self.step, f"{self.step}-day")

    def days(self, rows: np.ndarray) -> np.ndarray:
        """The date of each row. Rows count from 0 at the sample's first, and may be negative."""
        if self.unit == "B":
            return np.busday_offset(np.datetime64(self.first, "D"), rows)
        return (self.first + self.step * rows).astype(f"M8[{self.unit}]").astype("M8[D]")

    def months(self, rows: np.ndarray) -> np.ndarray:
        return self.days(rows).astype("M8[M]").astype(np.int64)

    def rows_of(self, days: np.ndarray) -> np.ndarray:
        """The row of the period that holds each date, or that of the nearest week or day."""
        if self.unit == "M":
            return days.astype("M8[M]").astype(np.int64) // self.step - self.first // self.step
        if self.unit == "B":
            return np.busday_count(self.days(np.array(0)), np.busday_offset(days, 0, "backward"))
        return np.round((days.astype(np.int64) - self.first) / self.step).astype(np.int64)

    def rows_in(self, period: Period) -> float:
        """How many rows the period has: exactly if they are months, and else at most."""
        if self.unit == "M":
            return period.months / self.step
        return float(np.ceil(30.5 * period.months + 0.5) // self.step + 1)

    def last_rows(self, period: Period, numbers: np.ndarray) -> np.ndarray:
        """The last row of each of the periods with these `numbers`."""
        own, most = period.of(self.months(np.array(0))), int(self.rows_in(period))
        rows = np.arange(min(numbers.min() - own - 1, 0) * most, (numbers.max() - own + 2) * most)
        return rows[np.searchsorted(period.of(self.months(rows)), numbers, side="right") - 1]


def axis_of(index: pd.Index) -> Axis | None:
    """The axis of dates that are years, quarters, months, weeks or days, with none skipped."""
    if not isinstance(index, pd.DatetimeIndex):
        return None
    months = index.values.astype("M8[M]").astype(np.int64)
    steps = set(np.diff(months).tolist()) or {1}
    if len(steps) == 1 and (step := steps.pop()) in MONTHLY:
        return Axis(int(months[0]), step, "M")
    timeline = timeline_of(index.values)
    rule, first = timeline.rule or "", int(np.datetime64(timeline.first, "D").astype(np.int64))
    if not np.array_equal(timeline.positions, np.arange(len(index))):
        return None
    if rule[1:3] == "W-" and int(rule[0]) <= 4:
        return Axis(first, 7 * int(rule[0]), "D")
    return Axis(first, 1, rule) if rule in ("B", "D") else None
