"""The values of one file or several on one calendar, with slow series at their periods' ends."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.entries import period_of
from sparse_dfm.reading.layout.table import Table
from sparse_dfm.reading.numbers import read_numbers
from sparse_dfm.reading.selecting import Held
from vi_engine.model.calendars.axis import axis_of
from vi_engine.model.calendars.dating import DATED_LIKE, UNITS, is_fiscal_label
from vi_engine.model.calendars.merging import joined
from vi_engine.model.calendars.placing import at_period_ends, fiscal_period
from vi_engine.model.calendars.rules import Period
from vi_engine.model.intake.messages import option, warn
from vi_engine.model.intake.periods import Timeline, timeline_of
from vi_engine.model.intake.spacing import checked_timeline
from vi_engine.model.intake.words import Cell, label
from vi_engine.support.errors import InputError, listing
from vi_engine.support.limits import check_panel_size


def held_in(tables: list[Table]) -> Held:
    source = " with ".join(table.values.source for table in tables)
    return Held(source, [*dict.fromkeys(name for table in tables for name in table.values.names)])


def gathered_levels(
    tables: list[Table], names: list[str], entries: Mapping[str, Any], dialect: Dialect
) -> tuple[pd.DataFrame, Timeline, dict[str, Period]]:
    """The values as stored, their timeline, and the periods of the series known to be slow."""
    periods = {
        name: Period(UNITS[table.slower[labels]])
        for table in tables
        for name, labels in zip(table.values.names, table.labels, strict=True)
        if labels in table.slower
    }
    periods |= {x: period for x in names if (period := period_of(entries.get(x, {})))}
    periods = {name: periods[name] for name in names if name in periods}
    parts = []
    for table in tables:
        own = set(table.values.names)
        if chosen := [name for name in names if name in own]:
            timeline = (
                checked_timeline(table.dates) if table.dates else Timeline(table.positions, 0)
            )
            parts.append(_levels(table, chosen, timeline, dialect))
    levels = parts[0]
    if len(parts) > 1:
        levels, own_periods = joined(parts, periods)
        for name, period in own_periods.items():
            if periods.setdefault(name, period).months < period.months:
                raise InputError(
                    f"The spec gives {name!r} a value each {periods[name].unit}, but its file has "
                    f"a row for each {period.unit}. Correct its frequency."
                )
            periods[name] = period if periods[name].unit == period.unit else periods[name]
        levels = levels[names]
    levels, periods = _at_period_ends(levels, periods)
    if len(parts) > 1 or len(levels) != timeline.length:
        timeline = timeline_of(levels.index.to_numpy())
        levels = levels.set_axis(timeline.index())
    return levels, timeline, periods


def _at_period_ends(
    levels: pd.DataFrame, periods: Mapping[str, Period]
) -> tuple[pd.DataFrame, dict[str, Period]]:
    """Keep the periods that are longer than a row, and move their values to their last rows."""
    rows = {name: np.flatnonzero(levels[name].notna()) for name in periods}
    if not periods or not isinstance(levels.index, pd.DatetimeIndex):
        return levels, {x: periods[x] for x in periods if np.gcd.reduce(np.diff(rows[x])) > 1}
    axis = axis_of(levels.index)
    if unused := [x for x in periods if axis is None or axis.rows_in(periods[x]) < 1]:
        reason = f"are {axis.frequency}" if axis else "follow no calendar that holds such periods"
        warn(f"The spec's frequency of {listing(unused)} is not used, since the rows {reason}.")
    if axis is None:
        return levels, {}
    slow = {name: period for name, period in periods.items() if axis.rows_in(period) > 1}
    for name in [name for name in slow if slow[name] == Period("quarter")]:
        if fiscal := fiscal_period(slow[name], axis, rows[name]):
            warn(
                f"{name!r} is dated in the second month of each quarter, and is taken to be of the "
                f"calendar's quarters. If its quarters end in that month, give it the frequency "
                f"'q-{str(fiscal)[-3:]}' in a spec."
            )
    ends = {x: Period("quarter", 12) if slow[x] == Period("quarter") else slow[x] for x in slow}
    return at_period_ends(levels, ends, "The spec")[0], slow


def _levels(table: Table, names: list[str], timeline: Timeline, dialect: Dialect) -> pd.DataFrame:
    """The values as stored, on a regular index."""
    check_panel_size(timeline.length, len(names))
    column_of = {name: column for column, name in enumerate(table.values.names)}
    columns = slice(None) if names == table.values.names else [column_of[name] for name in names]
    grid = table.values.take(columns=columns)
    grid.check_spelling(names)

    def remedy(cell: Cell) -> str:
        spelling = option("missing", label(cell) if len(label(cell)) < 20 else None)
        return f"Correct it, treat it as missing with {spelling}, or choose {option('series')}."

    values = (
        read_numbers(grid, dialect, remedy) if table.numbers is None else table.numbers[:, columns]
    )
    if not np.array_equal(timeline.positions, np.arange(timeline.length)):
        numbers, values = values, np.full((timeline.length, len(names)), np.nan)
        values[timeline.positions] = numbers
    levels = pd.DataFrame(values, index=timeline.index(), columns=names, copy=False)
    if table.dates and timeline.per_year in (1, 2, 4):
        written, date = label(table.dates.cells[0]), pd.Timestamp(table.dates.times[0])
        months = 12 // timeline.per_year
        place = (date.month - 1) % months
        if table.dates.months[0] == 12 and is_fiscal_label(written):
            levels.attrs[DATED_LIKE] = written
        elif 0 < place < months - 1 or (place == 0 and date.day > 24):
            levels.attrs[DATED_LIKE] = str(date.date())
    return levels
