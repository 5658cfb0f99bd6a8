"""Read a whole column of dates. What one date leaves open, the others usually settle."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.intake.dates import ISO
from vi_engine.model.intake.messages import option, quoted
from vi_engine.model.intake.numeric_dates import column_readings
from vi_engine.model.intake.periods import Timeline, timeline_of
from vi_engine.model.intake.stamps import Stamp
from vi_engine.model.intake.words import bare_number, label
from vi_engine.support.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class Dates:
    """The dates of a file or a frame: as written, and as `read_dates` has read them."""

    cells: np.ndarray
    lines: np.ndarray  # the number of each one's row, or of its column if they run across
    where: Callable[[int], str]  # the place of the date on a line, for a message
    line: str = "row"
    in_file: bool = True
    times: np.ndarray = field(default_factory=lambda: np.empty(0))  # moments, or periods' numbers
    months: np.ndarray = field(default_factory=lambda: np.empty(0))  # each one's `Stamp.months`

    def take(self, rows: Any) -> "Dates":
        """Select by position."""
        chosen = {name: getattr(self, name)[rows] for name in ("cells", "lines", "times", "months")}
        return replace(self, **chosen)

    def at(self, row: Any) -> str:
        """A date with its full place, to open a message."""
        return f"{self.where(self.lines[row])}: {quoted(label(self.cells[row]))}"

    def beside(self, row: Any) -> str:
        """A second date in a message."""
        return f"{quoted(label(self.cells[row]))} in {self.line} {self.lines[row]}"

    def timeline(self) -> Timeline:
        """The calendar, if the dates are all of one frequency."""
        return timeline_of(self.times, int(self.months.max()))


def read_dates(dates: Dates, date_order: str | None = None, *, in_months: bool = False) -> Dates:
    """Fill in `times` and `months`. Dates may repeat, and be of several frequencies.

    `in_months` says that the data are known to be monthly or slower, as FRED's are.
    """
    if all(isinstance(cell, str) and ISO.fullmatch(cell) for cell in dates.cells):
        with suppress(ValueError):  # a day that does not exist is named below
            times = dates.cells.astype("M8[D]").astype("M8[s]")
            return replace(dates, times=times, months=np.zeros(len(times), dtype=int))
    codes, cells = pd.factorize(dates.cells)
    firsts = np.unique(codes, return_index=True)[1]
    distinct = replace(dates, cells=cells, lines=dates.lines[firsts])
    options = column_readings(list(cells))
    numbers = [] if all(options) else [bare_number(cell) for cell in cells]
    if numbers and None not in numbers and sum(map(bool, options)) <= len(options) / 2:
        counts = np.array(numbers, dtype=float)
        for row in np.flatnonzero(counts % 1)[:1]:
            raise _not_a_date(distinct, row)
        times, months = counts.astype(np.int64), np.zeros(len(cells), dtype=int)
    elif numbers:
        unread = [row for row, found in enumerate(options) if not found]
        raise _not_a_date(distinct, next((x for x in unread if numbers[x] is None), unread[0]))
    else:
        times, months = _settle(distinct, options, date_order, in_months)
    return replace(dates, times=times[codes], months=months[codes])


def _not_a_date(dates: Dates, row: Any) -> InputError:
    blank = f"{dates.where(dates.lines[row])}: the date is missing"
    problem = blank if dates.cells[row] == "" else f"{dates.at(row)} is not a date"
    options = f"check {option('date_order')} and {option('date_column')}, which may be 'none'"
    remedy = options if dates.in_file else "drop the row"
    return InputError(f"{problem}. Write dates like 2020-03-31, 2020-03 or 2020Q1, or {remedy}.")


def _settle(
    dates: Dates, options: list[dict[str, Stamp]], date_order: str | None, in_months: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Choose the one convention under which all dates exist and are spaced sensibly."""
    example = next((row for row, found in enumerate(options) if "" not in found), 0)
    conventions = list(options[example])
    if date_order in conventions:
        conventions = [str(date_order)]
    elif "dmy" in conventions and "-" not in dates.cells[example]:
        conventions = ["dmy", "mdy"]

    valid, failures = {}, []
    for convention in conventions:
        stamps = [found.get(convention) or found.get("") or Stamp(2000, 0) for found in options]
        times, months = times_of(stamps)
        if np.isnat(times).any():
            failures.append(np.isnat(times).argmax())
        else:
            valid[convention] = times, months
    if not valid:
        raise _not_a_date(dates, max(failures))
    if "dmy" in valid and re.match(r"\d+\.", str(dates.cells[example])):
        return valid["dmy"]
    if len(valid) == 1:
        return valid.popitem()[1]

    lines = {key: timeline_of(t[n == n.min()], int(n.min())) for key, (t, n) in valid.items()}
    if in_months:
        lines = {key: x for key, x in lines.items() if str(x.rule).endswith("S")} or lines
    # Months read as days, or days as months, leave most of the axis empty.
    lines = {k: x for k, x in lines.items() if len(set(x.positions)) == len(x.positions)} or lines
    (convention, best), *others = sorted(lines.items(), key=lambda item: item[1].length)
    for other, rival in others if convention in DATE_ORDERS else ():
        same = (best.first, best.rule) == (rival.first, rival.rule)
        same = same and np.array_equal(best.positions, rival.positions)
        if same or rival.length > 2.5 * best.length or _in_order(best) > _in_order(rival):
            continue
        one, two = valid[convention][0], valid[other][0]
        row = (one != two).argmax()
        choice = f"Give {option('date_order', convention)} or {option('date_order', other)}"
        raise InputError(
            f"{dates.at(row)} may be {one[row].item():%d %B %Y} or {two[row].item():%d %B %Y}. "
            f"{choice if dates.in_file else 'Convert the dates with pandas.to_datetime(format=)'}."
        )
    return valid[convention]


def times_of(stamps: list[Stamp]) -> tuple[np.ndarray, np.ndarray]:
    """When each period begins, or NaT if the calendar has no such day; and its length in months.

    Two-digit years are completed so that they run on without a jump and end before 2050.
    """
    years, months, days, lengths, seconds = np.array(stamps, dtype=np.int64).T
    if (short := years < 100).any():
        run = np.unwrap(years[short], period=100).astype(int)
        years[short] = run + (2049 - run.max()) // 100 * 100
    month = (12 * (years - 1970) + months - 1).astype("M8[M]")
    day = month + (days - 1).astype("m8[D]")
    exists = (months >= 1) & (months <= 12) & (day.astype("M8[M]") == month) & (years > 0)
    return np.where(exists, day + seconds.astype("m8[s]"), np.datetime64("NaT", "s")), lengths


def _in_order(timeline: Timeline) -> bool:
    steps = np.diff(timeline.positions)
    return bool((steps > 0).all() or (steps < 0).all())
