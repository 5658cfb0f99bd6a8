"""Lay dates on a regular index, so that a skipped period becomes an empty row."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from sparse_dfm.reading.dates import Stamp, numbers_as_dates, readings
from sparse_dfm.reading.grid import label
from sparse_dfm.reading.messages import option
from vi_engine.support.errors import InputError

MONTHLY_RULES = {12: "YS", 6: "2QS", 3: "QS", 1: "MS"}
WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")


@dataclass(frozen=True)
class Timeline:
    """Where each row of a file lies on a regular axis. The axis itself may be too long to build."""

    positions: np.ndarray
    first: datetime | int
    rule: str | None = None  # a pandas frequency; None for numbered periods

    @property
    def length(self) -> int:
        """The number of periods, skipped ones included."""
        return int(self.positions.max()) + 1

    def index(self) -> pd.Index:
        """The axis."""
        if isinstance(self.first, int):
            return pd.RangeIndex(self.first, self.first + self.length, name="time")
        return pd.date_range(
            self.first, periods=self.length, freq=self.rule, name="time", unit="us"
        )


def timeline_of(stamps: list[Stamp]) -> Timeline:
    """Find the frequency of valid dates. Months, quarters and years are dated by their start."""
    seconds = np.array([stamp.moment() for stamp in stamps], dtype="datetime64[s]")
    days = seconds.astype("datetime64[D]")
    gaps = np.diff(np.unique(days)).astype(int)
    typical = np.quantile(gaps, 0.5, method="lower") if len(gaps) else 0
    named = max(stamp.months for stamp in stamps)
    four_weekly = len(gaps) > 2 and not (gaps % 28).any()
    if named or (typical >= 27 and not four_weekly):
        months = days.astype("datetime64[M]").astype(int)
        common = int(np.gcd.reduce(months - months.min())) or 1
        step = named if named > 1 else next(n for n in MONTHLY_RULES if common % n == 0)
        periods = months // step
        year, month = divmod(int(periods.min()) * step, 12)
        start = datetime(1970 + year, month + 1, 1)
        return Timeline(periods - periods.min(), start, MONTHLY_RULES[step])

    if len(np.unique(seconds)) > 1.5 * len(np.unique(days)):
        elapsed = (seconds - seconds.min()).astype(int)
        step = int(np.gcd.reduce(elapsed))
        rule = pd.tseries.frequencies.to_offset(pd.Timedelta(seconds=step)).freqstr
        return Timeline(elapsed // step, seconds.min().item(), rule)

    weekdays = (days.astype(int) + 3) % 7
    if len(gaps) and gaps.min() > 2 and np.mean(gaps % 7 == 0) >= 0.5:
        # A release moved by a holiday still belongs to its week.
        usual = int(np.bincount(weekdays).argmax())
        days = days + ((usual - weekdays + 3) % 7 - 3).astype("timedelta64[D]")
        weeks = (days - days.min()).astype(int) // 7
        step = int(np.gcd.reduce(weeks)) or 1
        return Timeline(weeks // step, _midnight(days.min()), f"{step}W-{WEEKDAYS[usual]}")
    elapsed = (days - days.min()).astype(int)
    working = np.busday_count(days.min(), days)
    if weekdays.max() < 5 and working.max() < elapsed.max():
        return Timeline(working, _midnight(days.min()), "B")
    return Timeline(elapsed, _midnight(days.min()), "D")


def _midnight(day: np.datetime64) -> Any:
    return day.astype("datetime64[s]").item()


def period_name(index: pd.Index, position: int) -> str:
    """A period as people write it: 2020-04, 2020Q2, 2020."""
    time = index[position]
    if not isinstance(index, pd.DatetimeIndex):
        return f"period {time}"
    unit = {"MS": "M", "QS": "Q", "YS": "Y"}.get((index.freqstr or "").split("-")[0])
    return str(time.to_period(unit)) if unit else str(time).removesuffix(" 00:00:00")


def cut_range(panel: pd.DataFrame, start: Any, end: Any) -> pd.DataFrame:
    """Keep the periods from the one that holds `start` to the one that holds `end`."""
    index = panel.index
    keep = np.ones(len(index), dtype=bool)
    if start is not None:
        first = _span(index, "start", start)[0]
        by_start = getattr(index, "freqstr", "").split("-")[0] in MONTHLY_RULES.values()
        keep &= index.shift(1) > first if by_start else index >= first
    if end is not None:
        keep &= index < _span(index, "end", end)[1]
    if not keep.any():
        raise InputError(
            f"No period lies between {option('start', start)} and {option('end', end)}. "
            f"The panel runs from {period_name(index, 0)} to {period_name(index, -1)}."
        )
    kept = np.flatnonzero(keep)
    return panel.iloc[kept[0] : kept[-1] + 1]


def _span(index: pd.Index, name: str, given: Any) -> tuple[Any, Any]:
    """The beginning of the period that `given` names, and of the next."""
    text = label(given)
    if not isinstance(index, pd.DatetimeIndex):
        if not text.removeprefix("-").isdecimal():
            raise InputError(
                f"The panel has no dates, so {option(name)} must be a period's number, "
                f"not {text!r}."
            )
        return int(text), int(text) + 1
    stamps = numbers_as_dates([float(text)]) if text.isdecimal() and len(text) < 9 else None
    moments = {}
    for stamp in stamps or readings(text).values():
        try:
            moments[stamp] = pd.Timestamp(stamp.moment())
        except ValueError:
            continue
    if len(moments) != 1 or min(moments).year < 100:
        raise InputError(
            f"{option(name)} is {text!r}, which is not one clear date. "
            "Write it like 2020, 2020Q1, 2020-03 or 2020-03-31."
        )
    stamp, moment = moments.popitem()
    if stamp.months:
        return moment, moment + pd.DateOffset(months=stamp.months)
    return moment, moment + pd.Timedelta(seconds=1 if stamp.seconds else 86_400)
