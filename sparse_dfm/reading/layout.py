"""Find the table in a grid: its names, its dates, and what is only title or footnote."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparse_dfm.reading.date_column import PARTS, bare_number
from sparse_dfm.reading.dates import readings
from sparse_dfm.reading.grid import MARGIN, Cell, Dialect, Grid, keyword, label, refuse_repeats
from sparse_dfm.reading.header import CODE_ROWS, DATE_NAMES, YEAR_NAMES, find_header
from sparse_dfm.reading.messages import option, quoted, warn
from sparse_dfm.reading.numbers import is_missing, is_number, without_remarks
from vi_engine.support.errors import InputError, listing

COUNTER_NAMES = {"", "t", "index", "obs", "unnamed0"}
TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "mean", "average"}


@dataclass(frozen=True)
class Layout:
    """The parts of a panel's file."""

    values: Grid
    dates: Grid | None
    codes: Grid | None  # FRED's row of transforms


def find_layout(grid: Grid, dialect: Dialect, date_column: str | int | None) -> Layout:
    """Split a grid into values, dates and transform codes."""
    written = _column_of_dates(grid)
    header, first = find_header(grid, dialect, written)
    used = _used_columns(grid.cells[header:], written)
    grid, written = grid.take(columns=used), written and int(used[:written].sum())
    grid = replace(grid, names=_names(grid, header, first, written))
    below = grid.take(slice(0 if header is None else header + 1, None))
    if not (below.cells != "").any():
        raise InputError(f"{grid.source} has names but no values below them.")
    if written is None and _is_transposed(below):
        raise InputError(
            f"{grid.source} has its dates along row {grid.rows[header or 0]}. "
            "Transpose it, so that each row is a period and each column a series."
        )

    timed = _time_columns(below, written, date_column)
    labels = [keyword(cell) for cell in below.cells[:MARGIN, timed[0] if timed else 0]]
    coded = [row for row, word in enumerate(labels) if word in CODE_ROWS]
    about = [*coded, *(row for row, word in enumerate(labels) if word == "factors" and coded)]
    body = below.take(np.delete(np.arange(len(below.rows)), about))
    ignored = [] if timed else _time_columns(below, written, None)
    ignored = [column for column in ignored if not all(map(is_number, body.cells[:3, column]))]
    series = _series_columns(body, timed or ignored)
    if timed:
        body = body.take(_dated_rows(body, timed, series))
    else:
        body = body.take(_undated_rows(body.take(columns=series), dialect))
    if not len(body.rows):
        raise InputError(f"{grid.source} has no rows of numbers. Check {option('header_row')}.")
    values = body.take(columns=series)
    refuse_repeats(grid.source, values.names, values.columns, "columns")
    values = without_remarks(values, dialect)
    return Layout(
        values,
        body.take(columns=timed) if timed else None,
        below.take(coded[:1], np.isin(below.columns, values.columns)) if coded else None,
    )


def _column_of_dates(grid: Grid) -> int | None:
    """The first column whose cells are dates by their spelling alone."""
    width = len(grid.columns)
    for column in sorted({*range(min(width, MARGIN)), width - 1}):
        cells = grid.cells[: 2 * MARGIN, column]
        others = [cell for cell in cells if cell != "" and not is_number(cell)]
        dated = sum(bool(readings(cell)) for cell in others)
        numbers = np.count_nonzero(cells != "") - len(others)
        if dated > numbers and (dated > 1 or (column == 0 and len(others) <= 2)):
            return column
    return None


def _used_columns(cells: np.ndarray, written: int | None) -> np.ndarray:
    """Mark the table's columns. Titles and footnotes may stand in one that it does not use."""
    used = cells[0] != ""
    for column in np.flatnonzero(~used):
        rows = np.flatnonzero(cells[:, column] != "")
        used[column] = column == written or any(any(map(is_number, cells[row])) for row in rows)
    return used


def _is_transposed(table: Grid) -> bool:
    """Whether dates or years stand where the names belong, and names where the dates belong."""
    dated = [readings(name) or re.fullmatch(r"(19|20)\d\d", name) for name in table.names[1:MARGIN]]
    mostly = sum(map(bool, dated)) > max(len(dated) / 2, 1)
    return mostly and not any(map(is_number, table.cells[:, 0]))


def _names(grid: Grid, header: int | None, first: int, written: int | None) -> list[str]:
    width = len(grid.columns)
    if header is None:
        numbers = iter(range(1, width + 1))
        return ["" if column == written else f"series{next(numbers)}" for column in range(width)]
    names = [label(cell) for cell in grid.cells[header]]
    names[0] = re.sub(r"^# +(?=\S)", "", names[0]) if written is None else names[0]
    # R leaves the name of the first column out, so its header is one short.
    if grid.separator and width > 1 and names[0] and not names[-1] and first < len(grid.rows):
        stubs = [label(cell) for cell in grid.cells[first:, 0]]
        counted = stubs == [str(n + 1) for n in range(len(stubs))]
        named = keyword(names[0]) in DATE_NAMES | COUNTER_NAMES
        filled = sum(map(is_number, grid.cells[first:, -1])) > len(stubs) / 2
        if filled and ((counted and written == 1) or ((counted or written == 0) and not named)):
            return ["", *names[:-1]]
    return names


def _time_columns(table: Grid, written: int | None, given: Any) -> list[int]:
    """The column of dates or of period numbers; or those of the year, its part and the day."""
    names, words = list(table.names), [keyword(name) for name in table.names]
    if given is not None:
        if label(given) in names:
            return [names.index(label(given))]
        if label(given).lower() == "none":
            return []
        if label(given).isdecimal() and int(given) in table.columns:
            return [list(table.columns).index(int(given))]
        raise InputError(
            f"{table.source} has no column {given!r}. Give {option('date_column')} as 'none', a "
            f"column's number or one of {listing(names)}."
        )
    if written is not None:
        return [written]
    years = [column for column, word in enumerate(words) if word in YEAR_NAMES]
    parts = sorted((PARTS[word], column) for column, word in enumerate(words) if word in PARTS)
    if years and parts:
        days = [words.index("day")] if "day" in words and parts[0][0] == 1 else []
        return [years[0], parts[0][1], *days]
    for column, word in enumerate(words):
        if word in DATE_NAMES:
            return [column]
    stubs = [cell for cell in table.cells[:, 0] if not is_missing(cell, Dialect())]
    if len(names) > 1 and len(set(stubs)) > 1 and not any(map(is_number, stubs)):
        return [0]  # dates in a form unknown here must not pass for no dates
    numbers = np.array([x for cell in table.cells[:, 0] if (x := bare_number(cell)) is not None])
    if len(numbers) < 2 or (numbers % 1).any():
        return [0] if not names[0] and len(numbers) > 1 and len(names) > 1 else []
    steps = np.diff(numbers)
    in_order = (steps > 0).all() or (steps < 0).all()
    yearly = numbers.min() >= 1800 and numbers.max() <= 2100 and np.median(np.abs(steps)) == 1
    row_numbers = numbers[0] in (0, 1) and (steps == 1).all()
    if words[0] in COUNTER_NAMES and not (row_numbers and not names[0]):
        return [0] if in_order or not names[0] else []
    return [0] if in_order and yearly and len(numbers) > 3 else []


def _series_columns(body: Grid, timed: list[int]) -> list[int]:
    """The named columns that are not about time. Numbers without a name are refused."""
    series = []
    for column, name in enumerate(body.names):
        word = keyword(name)
        if column in timed or (timed and (word in YEAR_NAMES or word in PARTS)):
            continue
        if name and word != "unnamed0":
            series.append(column)
            continue
        cells = body.cells[:, column]
        rows = [row for row, cell in enumerate(cells) if is_number(cell)]
        row_numbers = column == 0 and all(label(cells[row]).isdecimal() for row in rows)
        if rows and not row_numbers:
            raise InputError(
                f"{body.place(rows[0], column)}: {quoted(cells[rows[0]])} stands in a column "
                "without a name. Name the column, put quotes round numbers that hold the "
                f"separator, or check {option('header_row')} and {option('separator')}."
            )
    if not series:
        raise InputError(f"{body.source} has no column of values. Check {option('separator')}.")
    return series


def _is_comment(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(re.match(r"#(\s|$)|//|```", cell))


def _dated_rows(body: Grid, timed: list[int], series: list[int]) -> list[int]:
    """Rows with a date or a number. The rest are units, headings and notes."""
    kept = []
    for row, cells in enumerate(body.cells):
        stub = cells[timed[0]]
        if readings(stub) or bare_number(stub) is not None:
            kept.append(row)
        elif _is_comment(cells[0]) or list(map(label, cells)) == list(body.names):
            continue
        elif any(map(is_number, cells[series])):
            if keyword(stub) in TOTALS:
                warn(f"{body.place(row, timed[0])}: the row {quoted(stub)} was left out.")
            else:
                kept.append(row)
    return kept


def _undated_rows(body: Grid, dialect: Dialect) -> list[int]:
    """Rows up to the footnotes. Without dates, an empty row among them has to count as a period."""
    if body.has_schema:
        return list(range(len(body.rows)))
    blank = (body.cells == "").all(axis=1)
    rows = [row for row in np.flatnonzero(~blank).tolist() if not _is_comment(body.cells[row, 0])]
    while rows:
        cells = [cell for cell in body.cells[rows[-1]] if not is_missing(cell, dialect)]
        if not cells or any(map(is_number, cells)) or not re.search(r"[ :]", str(cells[0])):
            break
        rows.pop()
    inner = [row for row in np.flatnonzero(blank).tolist() if rows and rows[0] < row < rows[-1]]
    if inner:
        warn(
            f"{body.source} has no dates, so its empty row {body.rows[inner[0]]} counts as a "
            "period without observations. Delete empty rows that are only spacing."
        )
    return sorted([*rows, *inner])
