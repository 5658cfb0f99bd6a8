"""Find the columns that tell the time, by what they hold."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vi_engine.model.intake.dates import readings
from vi_engine.model.intake.headings import DATE_NAMES, DAY_NAMES, KEY_NAMES, part_named
from vi_engine.model.intake.joining import TIME_OF_DAY, is_part, joined, year_in
from vi_engine.model.intake.numeric_dates import COUNTED, GROUPED, SHORT_YEAR
from vi_engine.model.intake.stepping import calendar_of, keeps_time, share_in_step
from vi_engine.model.intake.words import Cell, bare_number, keyword, label

# Titles, names and notes lie within this many rows or columns of the table's edge.
MARGIN = 200
NUMBER = re.compile(r"[-+−(]?[\d.,' \xa0]*\d[.,]?(?:[eE][-+]?\d+)?[%)]?")


class TimeColumns(NamedTuple):
    """The arguments of `joined`, and how many periods the columns tell apart."""

    columns: list[int]
    unit: str = ""
    periods: int = 0
    written: bool = False  # the dates are more than bare numbers

    def stubs(self, cells: np.ndarray) -> np.ndarray:
        """What each row of `cells` has for a date."""
        return joined(cells[:, self.columns], self.unit)


def find_time(cells: np.ndarray, fewest: int = 4) -> TimeColumns | None:
    """The columns that tell most periods apart. `cells` may have titles and names on top.

    Numbers without a telling heading must show `fewest` periods that follow a calendar.
    """
    width, top = cells.shape[1], cells[: 2 * MARGIN]
    candidates = sorted({*range(min(width, MARGIN)), *range(max(width - 8, 0), width)})
    crowded = np.count_nonzero(top[:, candidates] != "", axis=1) > min(width - 1, 1)
    found = []
    for column in candidates:
        filled = [cell for cell in top[:, column] if cell != ""]
        probes = [*filled[:: len(filled) // 6 + 1], *filled[-2:]]
        numbers = [cell for cell in probes if _is_numeric(cell)]
        if len(numbers) > 3 and sum(map(_may_be_date, numbers)) < len(numbers) / 2:
            continue
        # The year may be written only where it changes, above the names of its months.
        if not any(map(_may_be_date, probes)) and not any(map(year_in, set(filled))):
            continue
        for time in _proposals(cells, column, crowded, fewest):
            stubs = time.stubs(cells)
            others = {x for x in stubs[: len(top)] if not _may_be_date(x)}
            last = next((x for x in stubs[: len(top)][::-1] if readings(x)), "")
            named = len(time.columns) > 2 or any(stamp.months for stamp in readings(last).values())
            headed = not DATE_NAMES.isdisjoint(_headings(top[:, column]))
            count = len(set(stubs)) - len(others)
            rank = (count, time.written, named, headed, -column, len(time.columns))
            found.append((rank, time._replace(periods=count)))
    return max(found)[1] if found else None


def _is_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or (isinstance(cell, str) and bool(NUMBER.fullmatch(cell)))


def _may_be_date(cell: Cell) -> bool:
    number = bare_number(cell) or 0
    if readings(cell) or 1500 < number < 2300 or (number >= 10_000 and not number % 1):
        return True
    if number and SHORT_YEAR.fullmatch(label(cell)):
        return True
    return isinstance(cell, str) and bool(GROUPED.fullmatch(cell) or COUNTED[-1].fullmatch(cell))


def _headings(column: np.ndarray) -> Iterator[str]:
    return (keyword(x) for x in column[:50] if isinstance(x, str) and x[:1].isalpha())


def _proposals(
    cells: np.ndarray, column: int, crowded: np.ndarray, fewest: int
) -> Iterator[TimeColumns]:
    """The ways in which a column may tell the time, alone or as the first of several."""
    top = cells[: len(crowded)]
    stubs = joined(top[:, [column]])
    dated = [cell for cell in stubs if readings(cell)]
    numbers = [cell for cell in stubs[crowded] if _is_numeric(cell) and not readings(cell)]
    words = np.count_nonzero(stubs != "") - len(numbers)
    if len(dated) > len(numbers) and (len(dated) > 1 or (column == 0 and words <= 2)):
        yield TimeColumns([column], written=True)
        beside = top[:, column + 1] if column + 1 < top.shape[1] else ()
        if sum(bool(TIME_OF_DAY.fullmatch(label(x))) for x in beside) > len(dated) / 2:
            yield TimeColumns([column, column + 1], "T", written=True)
    elif numbers:
        headed = not DATE_NAMES.isdisjoint(_headings(top[:, column]))
        own = [x for x in stubs[crowded] if readings(x) or _is_numeric(x)]
        own = own[own.index(numbers[0]) :]  # a date above them is a title's
        if len(set(own)) < 12:  # a long table may take many rows to come to its next period
            own += [x for x in dict.fromkeys(cells[len(top) :, column]) if bare_number(x)]
        distinct = list(dict.fromkeys(own))[: 2 * MARGIN]
        if distinct and keeps_time(distinct, 2 if headed else fewest, headed, column == 0):
            yield TimeColumns([column], written=any(map(readings, own)))
    others = {cell for cell in dated if not year_in(cell)}  # a title may hold a date
    if len(others) < min(len(numbers) + len(dated), 3) and all(map(year_in, set(numbers))):
        yield from _with_parts(cells, column)


def _with_parts(cells: np.ndarray, year: int) -> Iterator[TimeColumns]:
    """A column of years with one of months, quarters or weeks, and perhaps one of days."""
    top, width = cells[: 2 * MARGIN], cells.shape[1]
    first = next((row for row, cell in enumerate(top[:, year]) if year_in(cell)), None)
    if first is None:
        return
    nearby = [x for x in range(max(year - 12, 0), min(year + 13, width)) if x != year]
    for column in nearby:
        parts = [cell for cell in top[first:, column] if cell != ""]
        counts = [number for cell in parts if (number := bare_number(cell)) is not None]
        headings = list(_headings(top[:first, column]))
        stated = next(filter(None, map(part_named, headings)), None) if counts else None
        if len(counts) > len(parts) / 2:
            if min(counts) < 1 or max(counts) > 53 or any(count % 1 for count in counts):
                continue
            unit = stated or {4: "Q", 12: "M", 52: "W", 53: "W"}.get(int(max(counts)))
            beside = column == year + 1 or (column == year - 1 and unit == "M")
            a_key = first and top[first - 1, year] != "" and not KEY_NAMES.isdisjoint(headings)
            if not unit or not (stated or (beside and not a_key)):
                continue
        elif parts and sum(map(is_part, parts[-12:])) > len(parts[-12:]) / 2:
            unit = ""
        else:
            continue
        time = TimeColumns([year, column], unit, written=True)
        days = [x for x in nearby if x != column and _holds_days(top[:, x], first, abs(x - column))]
        for each in [time, *(time._replace(columns=[year, column, x]) for x in days[:1])]:
            if stated or _fills_the_years(each, cells[first:], any(map(part_named, headings))):
                yield each


def _fills_the_years(time: TimeColumns, cells: np.ndarray, headed: bool) -> bool:
    """M1, M2 and M3 may be kinds of money, and 1 to 4 countries. True parts make a calendar."""
    stubs = [x for x in dict.fromkeys(time.stubs(cells[: 50 * MARGIN])) if label(x)[:4].isdecimal()]
    if not stubs or (found := calendar_of(stubs)) is None:
        return False
    positions = found[0].positions
    in_step = share_in_step(positions if time.unit else np.sort(positions))
    return headed or (in_step > (0.6 if time.unit else 0.85) and found[0].per_year != 1)


def _holds_days(column: np.ndarray, first: int, distance: int) -> bool:
    numbers = {bare_number(cell) for cell in column[first:]} - {None}
    if not numbers or not numbers <= set(range(1, 32)):
        return False
    full = distance == 1 and len(numbers) > 27
    return full or not DAY_NAMES.isdisjoint(_headings(column))
