"""Tell the row of names from the titles above it and the units below it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sparse_dfm.reading.dates import readings
from sparse_dfm.reading.grid import MARGIN, Dialect, Grid, keyword, label
from sparse_dfm.reading.messages import option
from sparse_dfm.reading.numbers import is_missing, is_number
from vi_engine.support.errors import InputError

YEAR_NAMES = {"year", "yr", "jahr", "année", "año", "anno", "ano", "jaar", "år"}
DATE_NAMES = (
    YEAR_NAMES
    | {"date", "dates", "sasdate", "observationdate", "datetime", "timestamp", "datum", "fecha"}
    | {"time", "period", "timeperiod", "periode", "période", "month", "quarter", "yyyymm"}
)
CODE_ROWS = {"transform", "transforms", "transformation", "tcode", "tcodes"}
NOT_NAMES = CODE_ROWS | {"factors", "unit", "units", "source", "frequency", "note", "notes"}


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


def find_header(grid: Grid, dialect: Dialect, dates: int | None) -> tuple[int | None, int]:
    """The positions of a panel's names, if it has any, and of its first values."""
    if dialect.header_row == 0 and not grid.has_schema:
        return None, 0
    if (stated := stated_header(grid, dialect)) is not None:
        return stated, stated + 1
    top = grid.cells[:MARGIN]
    first = _first_values(top, dialect, dates)
    if first is None:
        raise InputError(
            f"{grid.source} holds no table of numbers with a row for each period. "
            f"If it should, check {option('separator')} and {option('header_row')}."
        )
    stub = dates or 0
    # A column counts if most rows fill it: a remark in the margin needs no name.
    used = (top[first:] != "").mean(axis=0) > 0.3
    used[stub] = len(used) == 1
    above = [row for row in range(first) if (top[row] != "").any()]
    named = [row for row in above if keyword(top[row, stub]) not in NOT_NAMES] or above
    if not named:
        return _numbers_as_names(grid, first, dates)

    # Each test narrows the rows that may hold the names, unless none of them passes it.
    covered = {row: np.count_nonzero(top[row, used] != "") for row in named}
    tests: list[Callable[[int], Any]] = [
        lambda row: keyword(top[row, stub]) in DATE_NAMES and covered[row],
        lambda row: covered[row] == max(covered[rival] for rival in rivals),
        lambda row: not _is_title(grid, row, rivals[-1]),
        lambda row: top[row, stub] != "" and len(set(top[row, used])) == used.sum(),
    ]
    rivals = named
    for test in tests:
        rivals = list(filter(test, rivals)) or rivals
    if len(rivals) > 1:
        one, other = grid.rows[rivals[0]], grid.rows[rivals[-1]]
        raise InputError(
            f"{grid.source}: the names of the series may be in row {one} or in row {other}. "
            f"Give {option('header_row', int(one))} or {option('header_row', int(other))}."
        )
    return rivals[0], first


def _is_title(grid: Grid, row: int, last: int) -> bool:
    """Titles begin with a comment sign, hold a colon or a date, or are set off by a blank row."""
    text = label(grid.cells[row, 0])
    between = (grid.cells[row:last] != "").any(axis=1).sum()
    marked = text.startswith("#") or ":" in text or any(map(readings, grid.cells[row, :3]))
    return marked or grid.rows[last] - grid.rows[row] > between


def _first_values(top: np.ndarray, dialect: Dialect, dates: int | None) -> int | None:
    """The first row of the table proper."""
    if dates is not None:
        dated = [row for row, cells in enumerate(top) if readings(cells[dates])]
        first = next((row for row in dated if any(map(is_number, top[row]))), None)
        if first is None:
            return dated[0] if dated else None
        while first - 1 in dated:
            first -= 1
        return first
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


def _numbers_as_names(grid: Grid, first: int, dates: int | None) -> tuple[int | None, int]:
    """Decide whether a table that opens with numbers has names at all."""
    names = [label(cell) for cell in grid.cells[first] if cell != ""]
    if dates is not None or not all(name.isdecimal() for name in names):
        if dates is not None or all(is_number(x) or is_missing(x, Dialect()) for x in names):
            return None, first
    elif len(names) > 1 and names == [str(count) for count in range(len(names))]:
        return first, first + 1  # as pandas names the columns of an array
    row = int(grid.rows[first])
    raise InputError(
        f"{grid.source}, row {row}: these may be names or values. Give "
        f"{option('header_row', row)} if they are names, or {option('header_row', 0)} if not."
    )
