"""Find the rows of a table whose periods run down the page, under their headings."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sparse_dfm.reading.cells.grid import Grid
from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.layout.header import CODE_ROWS, find_header
from sparse_dfm.reading.layout.rows import dated_rows, undated_rows
from sparse_dfm.reading.spellings import is_missing, is_number
from vi_engine.model.intake.date_column import Dates
from vi_engine.model.intake.headings import DATE_NAMES
from vi_engine.model.intake.messages import option
from vi_engine.model.intake.time_columns import MARGIN, TimeColumns
from vi_engine.model.intake.words import bare_number, keyword, label
from vi_engine.support.errors import InputError, listing

COUNTER_NAMES = {"", "t", "index", "obs", "unnamed0"}
STATA_NAMES = re.compile(r"date$|^time|^[ty][hmqw]$")  # its periods are numbered from 1960


@dataclass(frozen=True)
class Body:
    """The rows of values, and what stands around them. All the grids have the same columns."""

    grid: Grid
    others: Grid  # the rows that are not values: titles, names, metadata and notes
    columns: list[int]  # those that do not tell the time
    time: TimeColumns | None
    dates: Dates | None
    positions: np.ndarray | None  # of the rows among the periods, where there are no dates
    codes: Grid | None  # FRED's row of transforms


def find_body(grid: Grid, dialect: Dialect, time: TimeColumns | None) -> Body:
    """Split a grid into headings, dates and rows of values. `time` is what the cells suggest."""
    header, first = find_header(grid, dialect, time)
    used = _used_columns(grid.cells[header:], time)
    if not used.all():
        grid = grid.take(columns=used)
        time = time and time._replace(columns=[int(used[:x].sum()) for x in time.columns])
    grid = replace(grid, names=_names(grid, header, first, time))
    below = np.arange(0 if header is None else header + 1, len(grid.rows))
    if not len(below):
        raise InputError(f"{grid.source} has names but no values below them.")
    if header is not None and not grid.has_schema:
        grid.found.facts["Names"] = f"row {grid.rows[header]}"

    found = time or _numbered(grid.take(slice(below[0], None)))
    time = found if dialect.date_column is None else _stated_time(grid, dialect.date_column)
    words = [keyword(cell) for cell in grid.cells[below[:MARGIN], time.columns[0] if time else 0]]
    coded = [row for row, word in enumerate(words) if word in CODE_ROWS]
    about = [*coded, *(row for row, word in enumerate(words) if word == "factors" and coded)]
    codes, below = grid.take(below[coded[:1]]) if coded else None, np.delete(below, about)
    dates = positions = None
    if time:
        apart = time.columns
        rows, dates = dated_rows(grid.take(below), time, dialect, in_months=bool(coded))
        grid.found.facts["Dates"] = ", ".join(f"column {grid.columns[x]}" for x in apart)
    else:
        below = np.setdiff1d(
            below, [x for x in range(first) if not any(map(is_number, grid.cells[x]))]
        )
        apart = found.columns if found else []
        apart = [x for x in apart if not all(map(is_number, grid.cells[below[:3], x]))]
        named = [x for x, name in enumerate(grid.names) if name and x not in apart]
        rows, positions = undated_rows(grid.take(below, named or slice(None)), dialect)
    if not len(rows):
        raise InputError(f"{grid.source} has no rows of numbers. Check {option('header_row')}.")
    others = grid.take(np.delete(np.arange(len(grid.rows)), below[rows]))
    columns = [column for column in range(len(grid.columns)) if column not in apart]
    return Body(grid.take(below[rows]), others, columns, time, dates, positions, codes)


def column_given(grid: Grid, given: str, name: str, also: str = "") -> int:
    """The position of the column that the option `name` gives by its heading or its number."""
    if given in grid.names:
        return list(grid.names).index(given)
    if given.isdecimal() and int(given) in grid.columns:
        return list(grid.columns).index(int(given))
    raise InputError(
        f"{grid.source} has no column {given!r}. Give {option(name)} as {also}a column's number "
        f"or one of {listing(grid.names)}."
    )


def _stated_time(grid: Grid, given: str) -> TimeColumns | None:
    if given.lower() == "none" and given not in grid.names:
        return None
    return TimeColumns([column_given(grid, given, "date_column", "'none', ")])


def _used_columns(cells: np.ndarray, time: TimeColumns | None) -> np.ndarray:
    """Mark the table's columns. Titles and footnotes may stand in one that it does not use."""
    used = cells[0] != ""
    used[time.columns if time else []] = True
    for column in np.flatnonzero(~used):
        rows = np.flatnonzero(cells[:, column] != "")
        used[column] = any(any(map(is_number, cells[row])) for row in rows)
    return used


def _names(grid: Grid, header: int | None, first: int, time: TimeColumns | None) -> list[str]:
    width, written = len(grid.columns), time.columns if time and time.written else []
    if header is None:
        numbers = iter(range(1, width + 1))
        return ["" if column in written else f"series{next(numbers)}" for column in range(width)]
    names = [label(cell) for cell in grid.cells[header]]
    names[0] = names[0] if written else re.sub(r"^# +(?=\S)", "", names[0])
    # R leaves the name of the first column out, so its header is one short.
    if grid.separator and width > 1 and names[0] and not names[-1] and first < len(grid.rows):
        stubs = [label(cell) for cell in grid.cells[first:, 0]]
        counted = stubs == [str(n + 1) for n in range(len(stubs))]
        named = keyword(names[0]) in DATE_NAMES | COUNTER_NAMES
        filled = sum(map(is_number, grid.cells[first:, -1])) > len(stubs) / 2
        dates = time.columns[0] if time else None
        merged = first > header + 1 and grid.cells[first - 1, -1] != ""
        if (
            filled
            and not merged
            and ((counted and dates == 1) or ((counted or dates == 0) and not named))
        ):
            return ["", *names[:-1]]
    return names


def _numbered(table: Grid) -> TimeColumns | None:
    """The column that tells the time, where none is dates beyond doubt."""
    names, words = table.names, [keyword(name) for name in table.names]
    for column, word in enumerate(words):
        if word in DATE_NAMES:
            return TimeColumns([column])
    leading, several = TimeColumns([0]), len(names) > 1
    stubs = [cell for cell in table.cells[:, 0] if not is_missing(cell, Dialect())]
    if several and len(set(stubs)) > 1 and not any(map(is_number, stubs)):
        return leading  # dates in a form unknown here must not pass for no dates
    numbers = np.array([x for cell in table.cells[:, 0] if (x := bare_number(cell)) is not None])
    if len(numbers) < 2 or (numbers % 1).any():
        return leading if not names[0] and len(numbers) > 1 and several else None
    steps = np.diff(numbers)
    in_order = (steps > 0).all() or (steps < 0).all()
    yearly = numbers.min() >= 1800 and numbers.max() <= 2100 and np.median(np.abs(steps)) == 1
    row_numbers = numbers[0] in (0, 1) and (steps == 1).all()
    if several and (np.abs(steps) == 1).all() and STATA_NAMES.search(words[0]):
        return leading
    if words[0] in COUNTER_NAMES and not (row_numbers and not names[0]):
        labelled = len(names) > 2 and not any(map(is_number, table.cells[:, 1]))  # a long table
        return leading if in_order or not names[0] or (words[0] == "t" and labelled) else None
    return leading if in_order and yearly and len(numbers) > 3 else None
