"""How long the periods of one frame are, and in which month each of them ends."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.calendars.rules import MONTHS_IN, Period
from vi_engine.model.intake.messages import warn
from vi_engine.model.intake.periods import Timeline, timeline_of
from vi_engine.support.errors import InputError, listing

DATED_LIKE = "dated_like"  # in `attrs`: a date as the file had it, where the index hides its month
TWO_YEARS = re.compile(r"(?i)(?:fy ?)?'?(?:\d\d)?(\d\d) ?[-/–] ?(?:\d\d)?(\d\d)(?![-/\d])")
UNITS = {months: unit for unit, months in MONTHS_IN.items()}


@dataclass(frozen=True)
class Dating:
    """The dates of a frame, which are days or stand for a `period`."""

    dates: pd.DatetimeIndex
    timeline: Timeline
    period: Period | None = None  # None for weeks and shorter
    months: Any = None  # (T,), from 1970: a month in each period
    closing: bool = False  # whether these are taken for the periods' last months
    fiscal_label: str | None = None  # such as 2019-20, which does not say when the year ends

    @property
    def days(self) -> float:
        """About how long a period is."""
        if self.period is not None:
            return 30.4 * self.period.months
        return float(np.median(np.diff(self.dates.to_numpy()) / np.timedelta64(1, "D")))

    def ends(self, name: str, stated: Period | None) -> tuple[Period, np.ndarray]:
        """The period that ends with each value of a series, and a month in it."""
        assert self.period is not None
        if stated is not None and stated.end is not None and stated.unit == self.period.unit:
            second = self.fiscal_label and _spans_two_years(self.fiscal_label) and stated.end < 12
            return stated, self.months + 12 * bool(second)
        if self.fiscal_label:
            warn(
                f"{name!r} is dated by fiscal years such as {self.fiscal_label!r}, which are taken "
                "to end in December of the first year named. Say when they end: in a spec as the "
                "frequency 'a-jun', or in a frame with a PeriodIndex of the frequency 'Y-JUN'."
            )
        end = int(self.months[0] % 12) + 1
        return self.period._replace(end=end) if self.closing else self.period, self.months


def is_fiscal_label(text: str) -> bool:
    return text.lower().startswith("fy") or _spans_two_years(text)


def _spans_two_years(text: str) -> bool:
    match = TWO_YEARS.match(text)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def dating_of(frame: pd.DataFrame, given: pd.Index, label: str) -> Dating:
    """`frame` is checked; `given` is its index before that, and `label` its first date as text."""
    dates = _as_dates(frame)
    months = dates.to_numpy().astype("M8[M]").astype(np.int64)
    step = getattr(given, "freq", None)
    if isinstance(given, pd.PeriodIndex) and given.freqstr[0] in "YQM":
        length = {"Y": 12, "Q": 3, "M": 1}[given.freqstr[0]]
        period = Period(UNITS[length])
        if months[0] % length:
            period = period._replace(end=int(months[0] - 1) % 12 + 1)
        return Dating(dates, timeline_of(dates.to_numpy(), length), period, months + length - 1)
    if len(dates) < 2 and step is None:
        raise InputError(
            f"The frame with {listing(frame.columns, 3)} has one date, which does not tell its "
            "frequency. Give it a PeriodIndex."
        )
    timeline = timeline_of(dates.to_numpy())
    spaced = timeline if len(dates) > 1 else timeline_of(dates.union(dates + step).to_numpy())
    if not str(spaced.rule).endswith("S"):
        return Dating(dates, timeline)
    length, label = 12 // spaced.per_year, frame.attrs.get(DATED_LIKE, label)
    period = Period(UNITS[length])
    if length == 12 and is_fiscal_label(label) and not (months % 12).any():
        return Dating(dates, spaced, period, months, fiscal_label=label)
    first = pd.Timestamp(frame.attrs.get(DATED_LIKE, dates[0]))
    if DATED_LIKE in frame.attrs:
        months = months - months % length + (first.month - 1) % length
    places = set((months % length).tolist())
    if length == 1 or places == {length - 1} or len(places) > 1:
        return Dating(dates, spaced, period, months)
    if first.days_in_month - first.day < 4:  # a month's last day, or its last working day
        return Dating(dates, spaced, period._replace(end=first.month), months)
    return Dating(dates, spaced, period, months, closing=places != {0})


def _as_dates(frame: pd.DataFrame) -> pd.DatetimeIndex:
    index = frame.index
    if isinstance(index, pd.DatetimeIndex):
        return index
    if index.dtype.kind in "if" and 1500 <= index.min() <= index.max() < 2300:
        months = np.round(12 * (index.to_numpy() - 1970)).astype(np.int64)
        return pd.DatetimeIndex(months.astype("M8[M]").astype("M8[us]"), name="time")
    raise InputError(
        f"Several frames or files are joined by their dates, and the one with "
        f"{listing(frame.columns, 3)} has none."
    )
