"""The time axis of a panel: its order, its skipped periods, and the periods that follow it."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.intake.frames import with_skipped
from vi_engine.model.intake.messages import warn
from vi_engine.model.intake.periods import timeline_of
from vi_engine.support.errors import InputError, listing


def regular_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Put dated rows oldest first, with an empty row for each skipped period of the calendar."""
    index = frame.index
    if index.has_duplicates:
        raise InputError(f"The time index repeats {listing(index[index.duplicated()].unique())}.")
    if not isinstance(index, pd.DatetimeIndex):
        return frame
    if not index.is_monotonic_increasing:
        frame = frame.sort_index()
    step = _calendar_step(frame.index)
    if step is None or frame.index[0] + step * (len(frame) - 1) == frame.index[-1]:
        return frame
    full = pd.date_range(frame.index[0], frame.index[-1], freq=step, name="time").as_unit("us")
    return with_skipped(frame, full) if frame.index.isin(full).all() else frame


def plain_index(index: pd.Index) -> pd.Index:
    """`index` as dates without a zone, whole numbers, real numbers or text."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    index = index.to_flat_index()
    if index.hasnans:
        raise InputError(f"The time index is blank in row {int(np.argmax(index.isna()))}.")
    if isinstance(index, pd.DatetimeIndex):
        return pd.DatetimeIndex(index.tz_localize(None).as_unit("us"), freq=None, name="time")
    if index.inferred_type == "integer":
        return pd.Index(index.to_numpy(dtype=np.int64), name="time")
    if index.inferred_type == "floating":
        return pd.Index(index.to_numpy(dtype=float), name="time")
    return pd.Index([str(label) for label in index], dtype=object, name="time")


def _calendar_step(dates: pd.DatetimeIndex) -> pd.DateOffset | None:
    """The step of a monthly, quarterly, yearly or weekly calendar that holds all the dates."""
    # NumPy's dates, since pandas' fields are slow enough to show in a small fit.
    days, months = dates.values.astype("M8[D]"), dates.values.astype("M8[M]")
    if len(days) < 2 or (days != dates.values).any():
        return None
    if (gaps := np.diff(months).astype(int)).min() > 0:
        step, day = int(np.gcd.reduce(gaps)), (days - months).astype(int) + 1
        if (days + np.timedelta64(1, "D") == months + np.timedelta64(1, "M")).all():
            return pd.offsets.MonthEnd(step)
        if (day == day[0]).all():
            return pd.offsets.MonthBegin(step) if day[0] == 1 else pd.DateOffset(months=step)
        for business in (pd.offsets.BMonthEnd(step), pd.offsets.BMonthBegin(step)):
            if all(business.is_on_offset(date) for date in dates):
                return business
    step = int(np.gcd.reduce(np.diff(days).astype(int)))
    return pd.offsets.Day(step) if step % 7 == 0 else None


def extend(index: pd.Index, steps: int) -> pd.Index:
    """`index` and the `steps` periods after it. Irregular dates go on at their median spacing."""
    if steps == 0:
        return index
    if isinstance(index, pd.DatetimeIndex):
        step = _calendar_step(index)
        if step is None and index.is_normalized and (own := timeline_of(index.to_numpy())).days:
            return index.append(own.index(steps)[-steps:]).rename("time")
        if step is None:
            spacing = pd.Series(index).diff().median() if len(index) > 1 else pd.Timedelta(days=1)
            weekdays = spacing == pd.Timedelta(days=1) and index.day_of_week.max() < 5 < len(index)
            step = pd.offsets.BDay() if weekdays else spacing
        future = pd.DatetimeIndex([index[-1] + step * k for k in range(1, steps + 1)]).as_unit("us")
    elif index.dtype.kind in "if":
        gap = np.sort(np.diff(index))[(len(index) - 1) // 2] if len(index) > 1 else 1
        future = pd.Index(index[-1] + gap * np.arange(1, steps + 1))
    else:
        future = pd.Index([f"{index[-1]}+{k}" for k in range(1, steps + 1)], dtype=object)
    return index.append(future).rename("time")


def widened(
    index: pd.DatetimeIndex, days: Callable[[np.ndarray], np.ndarray], before: int, after: int
) -> pd.DatetimeIndex:
    """`index` with rows on both sides, dated in its own way if it has one and else by `days`."""
    rows, step = np.r_[-before:0, len(index) : len(index) + after], _calendar_step(index)
    added = days(rows) if step is None else [index[0] + step * int(row) for row in rows]
    return index.union(pd.DatetimeIndex(added).as_unit("us")).rename("time")


def rows_of(index: pd.Index, period: Any) -> np.ndarray:
    """The positions in `index` that fall in `period`: a label, a date, "2016-12" or "2016Q4"."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.flatnonzero(index.astype(str) == str(period))
    period = parsed_period(index, period)
    if isinstance(period, pd.Period):
        return np.flatnonzero(index.to_period(period.freq) == period)
    return np.flatnonzero(index == period)


def parsed_period(index: pd.DatetimeIndex, given: Any) -> pd.Period | pd.Timestamp:
    """A period or a moment. `index` settles the order of a day and a month, if they leave doubt."""
    try:
        if not isinstance(given, str | int):
            return given if isinstance(given, pd.Period) else pd.Timestamp(given)
        text = re.sub(r"^(\d{4})M(\d\d?)$", r"\1-\2", str(given).strip().upper())
        if match := re.fullmatch(r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)", text):
            return _day(index, match)
        return pd.Period(re.sub(r"[ -]Q", "Q", text))
    except (TypeError, ValueError):
        raise InputError(
            f"{given!r} is not a period. Write it like 2016Q4, 2016-12 or 2016-12-01."
        ) from None


def _day(index: pd.DatetimeIndex, match: re.Match[str]) -> pd.Period:
    """With dots the day comes first, as in a file."""
    one, mark, other, year = match.groups()
    year = year if len(year) == 4 else ("20" if year < "50" else "19") + year
    orders = [(other, one)] if mark == "." else [(one, other), (other, one)]
    days = [pd.Timestamp(int(year), int(m), int(d)) for m, d in orders if 1 <= int(m) <= 12]
    if not days:
        raise ValueError
    if len(fitting := {day for day in days if day in index} or set(days)) > 1:
        warn(f"{match[0]!r} is taken as {days[0].date()}. Write the year first to leave no doubt.")
    return next(day for day in days if day in fitting).to_period("D")


def period_label(period: Any) -> str:
    """A period as users write it."""
    return str(period).removesuffix(" 00:00:00")
