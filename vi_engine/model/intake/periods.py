"""Find the calendar that dates follow, so that a skipped period can become an empty row."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

MONTHLY = {
    12: ("YS", "yearly"),
    6: ("2QS", "half-yearly"),
    3: ("QS", "quarterly"),
    1: ("MS", "monthly"),
}
WITHIN_MONTH = {2: "twice a month", 3: "three times a month", 4: "four times a month"}
WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
WEEKENDS = ([5, 6], [4, 5], [6], [5], [4])


@dataclass(frozen=True)
class Timeline:
    """Where each row lies on a regular axis. The axis itself may be too long to build."""

    positions: np.ndarray
    first: Any  # a datetime, or the number of the first period
    frequency: str = "numbered periods"
    per_year: int = 0  # 0 where a year has no fixed number of periods
    rule: str | None = None  # the frequency in pandas, if it has one
    days: Callable[[int], np.ndarray] | None = None  # otherwise, the axis' first so many dates

    @property
    def length(self) -> int:
        """The number of periods, skipped ones included."""
        return int(self.positions.max()) + 1

    def index(self, beyond: int = 0) -> pd.Index:
        """The axis, and the periods `beyond` it."""
        count = self.length + beyond
        if self.days is not None:
            return pd.DatetimeIndex(self.days(count).astype("M8[us]"), name="time")
        if self.rule is None:
            return pd.RangeIndex(self.first, self.first + count, name="time")
        return pd.date_range(self.first, periods=count, freq=self.rule, name="time", unit="us")


def timeline_of(times: np.ndarray, months: int = 0) -> Timeline:
    """The calendar of dates, or of periods' numbers. Months and longer are dated by their start.

    `months` is the length of the periods, where the dates name them.
    """
    if times.dtype.kind != "M":
        return Timeline(times - times.min(), int(times.min()))
    seconds, days = times.astype("M8[s]"), times.astype("M8[D]")
    gaps = np.diff(np.unique(days)).astype(int)
    typical = np.sort(gaps)[(len(gaps) - 1) // 2] if len(gaps) else 0
    four_weekly = len(gaps) > 2 and not (gaps % 28).any()
    if months or (typical >= 27 and not four_weekly):
        counts = days.astype("M8[M]").astype(int)
        common = int(np.gcd.reduce(counts - counts.min())) or 1
        step = months if months > 1 else next(n for n in MONTHLY if common % n == 0)
        periods, (rule, name) = counts // step, MONTHLY[step]
        start = _moment(np.datetime64(int(periods.min()) * step, "M"))
        return Timeline(periods - periods.min(), start, name, 12 // step, rule)
    if len(np.unique(seconds)) > 1.5 * (len(gaps) + 1):
        elapsed = (seconds - seconds.min()).astype(int)
        step = int(np.gcd.reduce(elapsed))
        rule = pd.tseries.frequencies.to_offset(pd.Timedelta(seconds=step)).freqstr
        return Timeline(elapsed // step, seconds.min().item(), f"every {step:,} seconds", 0, rule)
    if typical > 2:
        weekly = _weeks(days) if gaps.min() > 2 and np.mean(gaps % 7 == 0) >= 0.5 else None
        on_one_day = np.bincount(weekday(days)).max() >= 0.7 * len(days)
        if weekly and on_one_day and weekly.length < 1.15 * (len(gaps) + 1):
            return weekly
        if found := _weeks_from_new_year(days) or _within_months(days, gaps) or weekly:
            return found
    return _days(days, typical)


def weekday(days: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    return (days.astype("M8[D]").astype(int) + 3) % 7


def nearest_slots(days: np.ndarray, per_month: float) -> np.ndarray | None:
    """Count the dates on a cycle of so many a month, if each lies near its place in the cycle."""
    months = days.astype("M8[M]")
    lengths = (months + np.timedelta64(1, "M")).astype("M8[D]") - months
    turns = (months.astype(int) + (days - months) / lengths) * per_month
    turns = turns - np.angle(np.exp(2j * np.pi * turns).mean()) / (2 * np.pi)
    slots = np.round(turns).astype(int)
    return slots if np.abs(turns - slots).max() < 0.3 else None


def _moment(day: np.datetime64) -> Any:
    return day.astype("M8[s]").item()


def _weeks(days: np.ndarray) -> Timeline:
    """A release moved by a holiday still belongs to its week."""
    usual = int(np.bincount(weekday(days)).argmax())
    days = days + ((usual - weekday(days) + 3) % 7 - 3).astype("m8[D]")
    weeks = (days - days.min()).astype(int) // 7
    step = int(np.gcd.reduce(weeks)) or 1
    name, per_year = (
        "weekly" if step == 1 else f"every {step} weeks",
        0 if 52 % step else 52 // step,
    )
    return Timeline(
        weeks // step, _moment(days.min()), name, per_year, f"{step}W-{WEEKDAYS[usual]}"
    )


def _weeks_from_new_year(days: np.ndarray) -> Timeline | None:
    """Stata's 52 weeks a year, of which the first begins on 1 January."""
    years = days.astype("M8[Y]")
    weeks, rest = np.divmod((days - years).astype(int), 7)
    if rest.any() or weeks.max() > 51 or np.ptp(weekday(days)) == 0:
        return None
    slots = 52 * years.astype(int) + weeks

    def axis(count: int) -> np.ndarray:
        year, week = np.divmod(slots.min() + np.arange(count), 52)
        return year.astype("M8[Y]") + (7 * week).astype("m8[D]")

    return Timeline(slots - slots.min(), _moment(days.min()), "weekly", 52, days=axis)


def _within_months(days: np.ndarray, gaps: np.ndarray) -> Timeline | None:
    """Two to four dates in each month, on fixed days or near them. They stay as they are."""
    months = days.astype("M8[M]")
    last = (days + np.timedelta64(1, "D")).astype("M8[M]") != months
    fixed, place = np.unique(np.where(last, 30, (days - months).astype(int)), return_inverse=True)
    slots: np.ndarray | None
    if len(fixed) in WITHIN_MONTH and len(gaps) >= len(fixed) + 1:
        each, slots = len(fixed), len(fixed) * months.astype(int) + place
    else:
        each = round(30.44 / np.median(gaps))
        slots = nearest_slots(days, each) if each in WITHIN_MONTH and len(gaps) > 6 else None
    if slots is None or len(steps := np.diff(np.unique(slots))) != len(gaps):
        return None
    if np.mean(steps == 1) < 0.7:
        return None
    first, turn = slots.min(), slots % each
    offsets = (days - (slots // each).astype("M8[M]")).astype(int)
    usual = np.array([np.median(offsets[turn == k]) if k in turn else 0 for k in range(each)], int)
    positions = slots - first

    def axis(count: int) -> np.ndarray:
        month, k = np.divmod(first + np.arange(count), each)
        end = (month + 1).astype("M8[M]") - np.timedelta64(1, "D")
        dates = np.minimum(month.astype("M8[M]") + usual[k].astype("m8[D]"), end)
        dates[positions] = days
        return dates

    return Timeline(positions, _moment(days.min()), WITHIN_MONTH[each], 12 * each, days=axis)


def _days(days: np.ndarray, typical_gap: int) -> Timeline:
    """Every day, or the working days with those few days of rest that have a row."""
    first, elapsed = days.min(), (days - days.min()).astype(int)
    rows = np.bincount(weekday(days), minlength=7)
    working = np.busday_count(first, days)
    if not rows[5:].any() and working.max() < elapsed.max():
        return Timeline(working, _moment(first), "business days", 0, "B")
    for rest in WEEKENDS if typical_gap == 1 else ():
        usual = np.delete(rows, rest).mean()
        if usual >= (1.8 if len(rest) == 2 else 3.5) and rows[rest].mean() <= 0.3 * usual:
            axis = partial(_working_days, days, ~np.isin(range(7), rest))
            positions = np.searchsorted(axis(int(elapsed.max()) + 1), days)
            return Timeline(positions, _moment(first), "working days", days=axis)
    return Timeline(elapsed, _moment(first), "daily", 0, "D")


def _working_days(days: np.ndarray, week: np.ndarray, count: int) -> np.ndarray:
    worked = np.busday_offset(days.min(), np.arange(count), "forward", weekmask=[*map(int, week)])
    return np.union1d(worked, days)[:count]


def period_name(index: pd.Index, position: Any) -> str:
    """A period as people write it: 2020-04, 2020Q2, 2020."""
    time = index[position]
    if not isinstance(index, pd.DatetimeIndex):
        return f"period {time}"
    unit = {"MS": "M", "QS": "Q", "YS": "Y"}.get((index.freqstr or "").split("-")[0])
    return str(time.to_period(unit)) if unit else str(time).removesuffix(" 00:00:00")
