"""Move the values of slow series to the last row of their periods, where the model wants them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vi_engine.model.calendars.axis import Axis, axis_of
from vi_engine.model.calendars.marks import marked_rules
from vi_engine.model.calendars.rules import ADJECTIVES, Period, Rule, parts_of
from vi_engine.model.intake.messages import warn
from vi_engine.model.timeline import extend, period_label
from vi_engine.support.errors import InputError, listing


def placed(frame: pd.DataFrame, rules: Mapping[str, Rule]) -> pd.DataFrame:
    """`frame` with the series of `rules` in their periods' last rows, and a warning if any moved.

    It gains rows if the last period ends after it. Rules for series that it lacks are passed over.
    """
    periods = known_periods(frame, rules)
    result, moves = at_period_ends(frame, periods, "The model")
    if moves:
        name, (before, after) = next(iter(moves.items()))
        fiscal = periods[name]._replace(end=before.month)
        monthly = fiscal.months > 1 and before.month != after.month and periods[name].end is None
        warn(
            f"The values of {listing(moves)} were moved to the last row of their periods, as that "
            f"of {name!r} from {period_label(before)} to {period_label(after)}."
            + f" If its {fiscal.unit}s end where they were, call them '{fiscal}'."
            * monthly
        )
    return result


def known_periods(frame: pd.DataFrame, rules: Mapping[str, Rule]) -> dict[str, Period]:
    """The period of each rule. It is fiscal where the rule is silent and the data say so."""
    periods = {x: period for x in rules if x in frame and (period := parts_of(rules[x])[0])}
    for name, rule in marked_rules(frame).items() if periods else ():
        if (marked := parts_of(rule)[0]) and periods.get(name) == Period(marked.unit):
            periods[name] = marked
    return periods


def at_period_ends(
    frame: pd.DataFrame, periods: Mapping[str, Period], source: str
) -> tuple[pd.DataFrame, dict[str, tuple[pd.Timestamp, pd.Timestamp]]]:
    """The moved frame, and for each series that moved the old and new date of one value."""
    axis = axis_of(frame.index) if periods else None
    if axis is None:
        return frame, {}
    moves = {}
    for name, period in periods.items():
        rows = np.flatnonzero(frame[name].notna())
        if len(rows) and axis.rows_in(period) > 1:
            ends = _ends(frame[name], rows, period, axis, source)
            if (ends != rows).any():
                moves[name] = rows[ends >= 0], ends[ends >= 0]
    if not moves:
        return frame, {}
    last = max(ends.max(initial=0) for _, ends in moves.values())
    index = extend(frame.index, max(int(last) + 1 - len(frame), 0))
    result, examples = frame.reindex(index), {}
    for name, (rows, ends) in moves.items():
        values = np.full(len(index), np.nan)
        values[ends] = frame[name].to_numpy()[rows]
        result[name] = values
        for k in np.flatnonzero(rows != ends)[:1]:
            examples[name] = index[rows[k]], index[ends[k]]
    return result, examples


def _ends(
    series: pd.Series, rows: np.ndarray, period: Period, axis: Axis, source: str
) -> np.ndarray:
    name, values = str(series.name), series.to_numpy()[rows]
    numbers = period.of(axis.months(rows))
    if axis.step == 7 and (np.diff(numbers) == 0).any():
        numbers = _by_straddling_weeks(name, axis.days(rows), period)
    again = np.diff(numbers) == 0
    for k in np.flatnonzero(again & (np.diff(values) != 0))[:1]:
        raise InputError(
            f"{source} calls {name!r} {ADJECTIVES[period.unit]}, but "
            f"{period_label(series.index[rows[k + 1]])} is its second value in one {period.unit}. "
            f"Keep one value in each {period.unit}, or correct its frequency."
        )
    if again.any():
        warn(f"{name!r} repeats its value within a {period.unit}. It is counted once.")
    if period.end is None and (fiscal := fiscal_period(period, axis, rows)) is not None:
        if axis.unit == "M":
            return rows
        period, numbers = fiscal, fiscal.of(axis.months(rows))
    ends = axis.last_rows(period, numbers)
    if ends[0] < 0:
        warn(f"The first value of {name!r} is of a {period.unit} before the panel, and is dropped.")
    return ends


def fiscal_period(period: Period, axis: Axis, rows: np.ndarray) -> Period | None:
    """The fiscal period that ends in these rows, if they neither open nor close the calendar's."""
    step = axis.step if axis.unit == "M" else 1
    months = axis.months(rows) // step * step + step - 1  # the last of each row's own
    places = set((months % period.months).tolist())
    if len(places) != 1 or places & {step - 1, period.months - 1}:
        return None
    return period._replace(end=int(months[0] % 12) + 1)


def _by_straddling_weeks(name: str, days: np.ndarray, period: Period) -> np.ndarray:
    """The week that holds a period's first or last day may be dated in the period next to it."""
    earlier, eve, own, on, later = (
        period.of((days + np.timedelta64(k, "D")).astype("M8[M]").astype(np.int64))
        for k in (-6, -1, 0, 1, 6)
    )
    for numbers, holds, day in ((earlier, earlier != on, "last"), (later, later != eve, "first")):
        if holds.all() and (np.diff(numbers) > 0).all():
            warn(
                f"{name!r} has its values in the weeks that hold the {day} day of a {period.unit}. "
                f"Each is taken to be of that {period.unit}, whatever the week's date."
            )
            return numbers
    return own
