"""Tell the rows of values from the metadata above them, and from the totals and notes below."""

import re
from difflib import SequenceMatcher

import numpy as np

from sparse_dfm.reading.cells.grid import Grid
from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.spellings import is_missing, is_number, is_value, is_word
from vi_engine.model.intake.date_column import Dates, read_dates
from vi_engine.model.intake.dates import readings
from vi_engine.model.intake.joining import is_part
from vi_engine.model.intake.messages import quoted
from vi_engine.model.intake.numeric_dates import GROUPED
from vi_engine.model.intake.time_columns import TimeColumns
from vi_engine.model.intake.words import Cell, bare_number, keyword, label
from vi_engine.support.errors import listing

TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "mean", "average"}


def are_periods(stubs: np.ndarray, time: TimeColumns) -> np.ndarray:
    """Mark the cells that are dates. Among written ones, a footnote's number is not."""
    least = 1000 if time.written else -np.inf

    def is_period(cell: Cell) -> bool:
        if (number := bare_number(cell)) is not None:
            return number >= least
        return bool(readings(cell) or GROUPED.fullmatch(label(cell)))

    known = {cell: is_period(cell) for cell in dict.fromkeys(stubs)}
    return np.fromiter(map(known.get, stubs), bool, len(stubs))


def dated_rows(
    grid: Grid, time: TimeColumns, dialect: Dialect, *, in_months: bool = False
) -> tuple[np.ndarray, Dates | None]:
    """The rows that are periods, and their dates. A row of values with a faulty date is refused."""
    stubs = time.stubs(grid.cells)
    kept = are_periods(stubs, time)
    others = np.delete(np.arange(len(grid.columns)), time.columns)
    if not grid.turned and (stubs == "").any():
        stubs = _merged_down(stubs, kept, grid.cells, others)
        kept = are_periods(stubs, time)
    dated, line = np.flatnonzero(kept), "column" if grid.turned else "row"
    about = []
    for row in np.flatnonzero(~kept):
        cells, stub = grid.cells[row], stubs[row]
        if _is_comment(cells[0]) or not any(map(is_value, cells[others])):
            continue
        if list(map(label, cells)) == list(grid.names):
            continue
        before, after = len(dated) and row < dated[0], len(dated) and row > dated[-1]
        totals = [cell for cell in (stub, *cells[:3]) if keyword(cell) in TOTALS]
        total, stub = bool(totals), totals[0] if totals else stub
        if (before or after) and not total and stub == "":
            # Series' codes above the dates have a heading below them, and values do not.
            kept[row] = after or not any(stubs[row : dated[0]] != "")
        elif not total:
            kept[row] = not (before or after) or resembles(stub, stubs[dated[0 if before else -1]])
        if not kept[row] and before and not total:
            about.append(label(stub))
        elif not kept[row]:
            place = grid.place(row, time.columns[0])
            grid.found.warnings.append(f"{place}: the {line} {quoted(stub)} was left out.")
    if about and not grid.turned:
        grid.found.facts["Metadata with numbers"] = listing(about)
    # A list of revisions below the table has dates too, with words beside them.
    for row in np.flatnonzero(kept)[::-1]:
        cells = [cell for cell in grid.cells[row, others] if cell != ""]
        if not cells or not all(is_word(x, dialect) for x in cells) or row == dated[:1]:
            break
        kept[row] = len(str(cells[0])) < 20
    rows = np.flatnonzero(kept)
    if not len(rows):
        return rows, None
    dates = dates_in(grid, time.columns[0], stubs[rows], grid.rows[rows])
    return rows, read_dates(dates, dialect.date_order, in_months=in_months)


def _merged_down(
    stubs: np.ndarray, dated: np.ndarray, cells: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """Where half the rows of values have no date, they share the one above, as in a merged cell."""
    undated = np.flatnonzero((stubs == "") & np.logical_or.accumulate(dated))
    blank = [row for row in undated if any(map(is_value, cells[row, others]))]
    if len(blank) < max(0.9 * dated.sum(), 4):
        return stubs
    latest = np.maximum.accumulate(np.where(dated, np.arange(len(stubs)), 0))
    stubs = stubs.copy()
    stubs[blank] = stubs[latest[blank]]
    return stubs


def dates_in(grid: Grid, column: int, cells: np.ndarray, lines: np.ndarray) -> Dates:
    """The dates that a column of the grid has on these lines, yet to be read."""
    number, name = grid.columns[column], grid.names[column] if grid.names else ""
    kind = "column" if grid.turned else "row"
    return Dates(cells, lines, lambda line: grid.place_of(line, number, name), kind)


def resembles(stub: Cell, date: Cell) -> bool:
    """Whether a row's label is more likely a mistyped date than a heading."""
    letters = "".join(filter(str.isalpha, label(stub)))
    alike = SequenceMatcher(None, label(stub).lower(), label(date).lower()).ratio()
    return (len(letters) < 2 and letters != label(stub)) or alike > 0.55 or is_part(letters)


def _is_comment(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(re.match(r"#(\s|$)|//|```", cell))


def undated_rows(grid: Grid, dialect: Dialect) -> tuple[np.ndarray, np.ndarray]:
    """The rows up to the footnotes, and their periods. An empty row has to count as a period."""
    if grid.has_schema:
        return np.arange(len(grid.rows)), np.arange(len(grid.rows))
    blank = (grid.cells == "").all(axis=1)
    rows = [row for row in np.flatnonzero(~blank).tolist() if not _is_comment(grid.cells[row, 0])]
    while rows:
        cells = [cell for cell in grid.cells[rows[-1]] if not is_missing(cell, dialect)]
        if not cells or any(map(is_number, cells)) or not re.search(r"[ :]", str(cells[0])):
            break
        rows.pop()
    numbers = grid.rows[rows]
    if not rows:
        return numbers, numbers
    if grid.empty_rows is None:
        empty = np.setdiff1d(np.arange(numbers[0], numbers[-1]), grid.rows[~blank])
    else:
        empty = np.union1d(np.array(grid.empty_rows, dtype=int), grid.rows[blank])
    empty = empty[(empty > numbers[0]) & (empty < numbers[-1])]
    if len(empty):
        grid.found.warnings.append(
            f"{grid.source} has no dates, so its empty row {empty[0]} counts as a period without "
            "observations. Delete empty rows that are only spacing."
        )
    return np.array(rows), np.searchsorted(np.union1d(numbers, empty), numbers)
