"""Tell the row of names from the titles above it and the metadata below it."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sparse_dfm.reading.cells.grid import Grid
from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.layout.rows import are_periods
from sparse_dfm.reading.spellings import is_missing, is_number, is_value
from vi_engine.model.intake.dates import readings
from vi_engine.model.intake.headings import DATE_NAMES
from vi_engine.model.intake.messages import option
from vi_engine.model.intake.time_columns import MARGIN, TimeColumns
from vi_engine.model.intake.words import Cell, keyword, label
from vi_engine.support.errors import InputError

CODE_ROWS = {"transform", "transforms", "transformation", "tcode", "tcodes"}
NOT_NAMES = CODE_ROWS | {"factors", "unit", "units", "source", "frequency", "note", "notes"}
UNIT = re.compile(
    r"(in |en )?(%|.*= ?100\)?|[$€£].{0,4}|eur|euros?|usd|gbp|ind(ex|ice)|p(er|ro) ?[cz]ent|'?000s?"
    r"|(mi[lo]|mrd|bil|thous|tsd|taus)\S*( \S+)?|number|anzahl|persons)",
    re.IGNORECASE,
)


def stated_header(grid: Grid, dialect: Dialect) -> int | None:
    """The position of the row of names, if the format or the user gives it."""
    if grid.has_schema:
        return 0
    if dialect.header_row is None:
        return None
    found = np.flatnonzero(grid.rows == dialect.header_row)
    if not len(found) or (grid.cells[found[0]] == "").all():
        raise InputError(
            f"{grid.source} has no names in row {dialect.header_row}. "
            f"Count {option('header_row')} from 1, blank rows included."
        )
    return int(found[0])


def find_header(grid: Grid, dialect: Dialect, time: TimeColumns | None) -> tuple[int | None, int]:
    """The positions of a panel's names, if it has any, and of its first values."""
    if dialect.header_row == 0 and not grid.has_schema:
        return None, 0
    if (stated := stated_header(grid, dialect)) is not None:
        return stated, stated + 1
    top = grid.cells[:MARGIN]
    first = _first_undated(top, dialect) if time is None else _first_dated(top, time)
    if first is None:
        raise InputError(
            f"{grid.source} holds no table of numbers with a row for each period. "
            f"If it should, check {option('separator')} and {option('header_row')}."
        )
    stubs = time.columns if time else [0]
    above = [row for row in range(first) if (top[row] != "").any()]
    named = [row for row in above if keyword(top[row, stubs[0]]) not in NOT_NAMES] or above
    if not named:
        return (None, first) if time else _numbers_as_names(grid, first)
    if len(named) == 1:
        return named[0], first

    # A column counts if most rows fill it: a remark in the margin needs no name.
    used = (top[first:] != "").mean(axis=0) > 0.3
    used[stubs] = len(used) == 1
    valued = used & [any(map(is_value, cells)) for cells in top[first:].T]
    covered = {row: np.count_nonzero(top[row, used] != "") for row in named}
    figures = [row for row in above if is_figures(top[row, valued])]
    units = [row for row in named if is_units(top[row, valued])]

    def distinct(row: int) -> bool:
        return len(set(top[row, valued]) - {""}) == valued.sum()

    def closes_the_block(row: int) -> bool:
        """Whether it is labelled, and is the lower of two rows or has codes for names."""
        codes = all(re.fullmatch(r"\S*\d\S*", label(cell)) for cell in top[row, valued])
        last = row > max(figures, default=-1) and (codes or not figures)
        return top[row, stubs[0]] != "" and distinct(row) and last

    # Each test narrows the rows that may hold the names, unless none of them passes it.
    tests: list[Callable[[int], Any]] = [
        lambda row: keyword(top[row, stubs[0]]) in DATE_NAMES and covered[row],
        lambda row: (
            row not in (*figures, *units)
            and covered[row] > used.sum() / 2
            and not _is_title(grid, row, row)
        ),
        lambda row: covered[row] == max(covered[rival] for rival in rivals),
        lambda row: not _is_title(grid, row, rivals[-1]),
        lambda row: row not in units,
        distinct,
        lambda row: closes_the_block(row) and top[rivals[0], stubs[0]] == "",
    ]
    rivals = named
    for test in tests:
        rivals = list(filter(test, rivals)) or rivals
    if len(rivals) > 1 and time is None and distinct(rivals[0]):
        one, other = grid.rows[rivals[0]], grid.rows[rivals[-1]]
        raise InputError(
            f"{grid.source}: the names of the series may be in row {one} or in row {other}. "
            f"Give {option('header_row', int(one))} or {option('header_row', int(other))}."
        )
    return rivals[0], first


def is_figures(cells: Iterable[Cell]) -> bool:
    """Whether a row holds mostly numbers and dates, as metadata do and names seldom."""
    filled = [label(cell) for cell in cells if cell != ""][:MARGIN]
    figures = [is_number(x) or _is_date(x) or _is_date(x.split()[0]) for x in filled]
    return sum(figures) > len(filled) / 2


def is_units(cells: Iterable[Cell]) -> bool:
    """Whether a row holds mostly units of measure."""
    filled = [label(cell) for cell in cells if cell != ""][:MARGIN]
    return sum(len(x) < 40 and bool(UNIT.fullmatch(x)) for x in filled) > len(filled) / 2


def _is_date(cell: Cell) -> bool:
    """A year with a letter, as x2019, is as likely a name."""
    return any(stamp.months < 12 for stamp in readings(cell).values())


def _is_title(grid: Grid, row: int, last: int) -> bool:
    """Titles begin with a comment sign, hold a colon or a date, or are set off by a blank row."""
    text = label(grid.cells[row, 0])
    between = (grid.cells[row:last] != "").any(axis=1).sum()
    marked = text.startswith("#") or ":" in text or any(map(_is_date, grid.cells[row, :3]))
    return marked or grid.rows[last] - grid.rows[row] > between


def _first_dated(top: np.ndarray, time: TimeColumns) -> int | None:
    """The first row of the table proper, which may open with periods that have no values."""
    dated = np.flatnonzero(are_periods(time.stubs(top), time)).tolist()
    values = np.delete(top, time.columns, axis=1)
    first = next((row for row in dated if any(map(is_value, values[row]))), None)
    if first is None:
        return dated[0] if dated else None
    while first - 1 in dated:
        first -= 1
    return first


def _first_undated(top: np.ndarray, dialect: Dialect) -> int | None:
    """The same where no column is known to hold dates."""
    lone, headed = None, False
    for row, cells in enumerate(top):
        filled = [cell for cell in cells if cell != ""]
        numbers = sum(map(is_number, filled))
        words = sum(not is_missing(cell, dialect) for cell in filled) - numbers
        if headed and numbers and not is_number(cells[0]) and not label(cells[0]).endswith(":"):
            words -= 1  # the row's own label
        if not filled or keyword(filled[0]) in DATE_NAMES | NOT_NAMES or words >= max(numbers, 1):
            if (cells[1:] != "").any() and not numbers:
                # A year on its own was a title, since the names were still to come.
                lone, headed = None, len(filled) >= len(cells) - 1
        elif len(filled) > 1 or len(cells) == 1:
            return row if lone is None else lone
        elif lone is None:
            lone = row
    return lone


def _numbers_as_names(grid: Grid, first: int) -> tuple[int | None, int]:
    """Decide whether a table that opens with numbers has names at all."""
    names = [label(cell) for cell in grid.cells[first] if cell != ""]
    if not all(name.isdecimal() for name in names):
        if all(is_number(x) or is_missing(x, Dialect()) for x in names):
            return None, first
    elif len(names) > 1 and names == [str(count) for count in range(len(names))]:
        return first, first + 1  # as pandas names the columns of an array
    row = int(grid.rows[first])
    raise InputError(
        f"{grid.source}, row {row}: these may be names or values. Give "
        f"{option('header_row', row)} if they are names, or {option('header_row', 0)} if not."
    )
