"""Tables with the dates along a row, and a row for each series."""

import re
from itertools import pairwise

import numpy as np

from sparse_dfm.reading.cells.grid import Grid
from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.layout.body import COUNTER_NAMES
from sparse_dfm.reading.layout.rows import are_periods, dated_rows, resembles
from sparse_dfm.reading.layout.table import Labels, Table, filled_down
from sparse_dfm.reading.spellings import is_number, is_value, is_word
from vi_engine.model.intake.dates import readings
from vi_engine.model.intake.headings import DATE_NAMES
from vi_engine.model.intake.messages import option
from vi_engine.model.intake.time_columns import MARGIN, TimeColumns, find_time
from vi_engine.model.intake.words import keyword, label
from vi_engine.support.errors import InputError, listing

TOP = 60  # the dates are in one of this many rows


def across_table(grid: Grid, dialect: Dialect, down: TimeColumns | None) -> Table | None:
    """The table turned, if dates head its columns. `down` is the best column of dates, if any."""
    stated = dialect.layout == "across"
    settled = dialect.layout or dialect.date_column or dialect.value_column
    if not stated and (settled or (down and not _has_labels(grid, down.columns[0], dialect))):
        return None
    left, right = (_has_labels(grid.take(columns=[edge]), 1, dialect) for edge in (0, -1))
    if right and not left and down is None:
        grid = grid.take(columns=slice(None, None, -1))  # the labels stand on the right
    turned = grid.turn()
    time = find_time(turned.cells[:, :TOP], fewest=2)
    if stated and time is None and dialect.header_row:
        time = TimeColumns([0])
    if not stated and (time is None or not _heads_the_table(turned, time, down, dialect)):
        return None
    series = [] if time is None else _series(turned, time, dialect)
    if time is None or not series:
        raise InputError(
            f"{grid.source} has no row of dates above rows of numbers. Give its number as "
            f"{option('header_row')}, or leave {option('layout')} out."
        )
    table = turned.take(columns=[*time.columns, *series])
    leading = time._replace(columns=list(range(len(time.columns))))
    lines = _beyond_labels(table, leading)
    kept, dates = dated_rows(table.take(lines), leading, dialect)
    rows = lines[kept]
    labels = _labels(turned, time, series, rows, dialect)
    grid.found.facts["Layout"] = "across: a column for each period, a row for each series"
    grid.found.facts["Dates"] = ", ".join(f"row {turned.columns[x]}" for x in time.columns)
    return Table(turned.take(rows, series), labels, dates)


def _has_labels(grid: Grid, column: int, dialect: Dialect) -> bool:
    """Whether words stand to the left of a column, in most rows."""
    left = grid.cells[:MARGIN, :column]
    return sum(any(is_word(x, dialect) for x in row) for row in left) > len(left) / 2


def _heads_the_table(
    turned: Grid, time: TimeColumns, down: TimeColumns | None, dialect: Dialect
) -> bool:
    """Whether a row of dates has labels to its left, and no values above it."""
    dated = np.flatnonzero(are_periods(time.stubs(turned.cells), time))
    if time.periods < max(4 if down else 2, len(dated) / 3) or not len(dated):
        return False
    if down and down.periods > time.periods and down.columns[0] in dated:
        return False  # one row of a long table, with the dates of its release and revision
    if dated[0] == 0:  # without labels, the dates have to be beyond doubt
        return (
            time.written
            and time.periods > 3
            and bool(re.search(r"\d{4}", label(turned.cells[0, time.columns[0]])))
        )
    above = turned.cells[dated[:MARGIN], : min(time.columns)]
    if any(np.mean([is_number(cell) for cell in row]) > 0.5 for row in above.T):
        return False
    corner, stubs = (
        turned.cells[0, max(time.columns)],
        turned.cells[: dated[0], max(time.columns) + 1 :],
    )
    if time.periods < 4:  # so few may be names, unless they close the row and words lead the rest
        closing = (turned.cells[dated[0] :, time.columns[0]] != "").sum() == len(dated)
        return closing and any(
            np.mean([is_word(x, dialect) for x in line]) > 0.5 for line in stubs if len(line)
        )
    if any(is_word(cell, dialect) for cell in stubs[:, :MARGIN].flat):
        return True
    return is_word(corner, dialect) and keyword(corner) not in DATE_NAMES | COUNTER_NAMES


def _series(turned: Grid, time: TimeColumns, dialect: Dialect) -> list[int]:
    """The rows with values, and those that are labelled like them and adjoin them."""
    dated = are_periods(time.stubs(turned.cells), time)
    cells, below = turned.cells[dated], range(max(time.columns) + 1, len(turned.columns))
    valued = {x for x in below if any(map(is_value, cells[:, x]))}
    counts = (turned.cells[: dated.argmax()] != "").sum(axis=0)
    usual = np.median(counts[list(valued)]) if valued else np.inf
    series: list[int] = []
    for column in below:
        if column not in valued:
            adjoins = turned.columns[column] == turned.columns[column - 1] + 1
            marked = (cells[:, column] != "").mean() > 0.5 and counts[column]
            labelled = counts[column] >= max(usual, 2) and adjoins
            follows = column - 1 in series[-1:] or column < max(valued, default=0)
            if any(is_word(x, dialect) for x in cells[:, column]):
                continue
            if not (marked or (labelled and follows and ":" not in label(turned.cells[0, column]))):
                continue
        series.append(column)
    return series


def _beyond_labels(table: Grid, time: TimeColumns) -> np.ndarray:
    """The file's columns from the first date on, without flags that repeat their values' date."""
    stubs = time.stubs(table.cells)
    first = int(are_periods(stubs, time).argmax())
    kept = np.arange(len(stubs)) >= first
    kept[first - 1] |= (
        first > 1 and stubs[first - 1] != "" and resembles(stubs[first - 1], stubs[first])
    )
    for row, (before, stub) in enumerate(pairwise(stubs), 1):
        if stub == before and not any(map(is_value, table.cells[row, len(time.columns) :])):
            kept[row] = False
    return np.flatnonzero(kept)


def _labels(
    turned: Grid, time: TimeColumns, series: list[int], dated: np.ndarray, dialect: Dialect
) -> list[Labels]:
    """Each series' cells outside the dated columns; words first, then codes and dates."""
    levels = []
    for row in [*range(dated[0]), *range(dated[-1] + 1, len(turned.rows))]:
        texts = [label(cell) for cell in turned.cells[row, series]]
        words = any(is_word(text, dialect) and not readings(text) for text in texts[:MARGIN])
        if not any(texts) or (row > dated[-1] and not words):
            continue
        # A compound key has as many parts as its heading.
        commas = label(turned.cells[row, time.columns[-1]]).count(",")
        if commas and all(text.count(",") == commas for text in texts):
            parts = zip(*(map(str.strip, text.split(",")) for text in texts), strict=True)
            levels += [(0, list(part)) for part in parts]
        else:
            merged = row < dated[0] - 1 and not any(x == y != "" for x, y in pairwise(texts))
            rank = 2 if row > dated[-1] else int(not words)
            if merged and texts[0]:
                inner = (turned.cells[row + 1 : dated[0], series] != "").any(axis=0)
                texts = np.where(inner, filled_down(texts), texts).tolist()
            levels.append((rank, texts))
    ordered = [texts for _, texts in sorted(levels, key=lambda level: level[0])]
    if not ordered:
        return [(f"series{count + 1}",) for count in range(len(series))]
    if len(set(zip(*ordered, strict=True))) < len(series):
        # Rows that hold a label alone head the sections below them.
        rest = np.setdiff1d(np.arange(max(time.columns) + 1, series[-1]), series)
        titles = {x: " ".join(map(label, turned.cells[: dated[0], x])).strip() for x in rest}
        sections = filled_down([titles.get(x, "") for x in range(series[-1] + 1)])
        ordered.insert(0, [sections[column] for column in series])
    headings = turned.cells[: dated[0], time.columns[-1]]
    turned.found.facts["Names"] = "the labels that vary" + f", under {listing(headings)}" * any(
        headings
    )
    return list(zip(*ordered, strict=True))
