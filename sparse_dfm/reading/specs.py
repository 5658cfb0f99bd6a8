"""Tables with a row for each series, such as a spec, and the groups and blocks in them."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sparse_dfm.reading.cells.files import read_grid
from sparse_dfm.reading.cells.grid import Grid, refuse_repeats
from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.layout.header import stated_header
from sparse_dfm.reading.spellings import is_missing, is_number
from vi_engine.model.intake.messages import option
from vi_engine.model.intake.time_columns import MARGIN
from vi_engine.model.intake.words import keyword, label
from vi_engine.support.errors import InputError, listing

SERIES_NAMES = ("seriesid", "series", "fred", "mnemonic", "variable", "name", "code", "id")
GROUP_NAMES = ("group", "groups", "category", "block")
BLOCK = re.compile(r"block ?\d+(?:[-_ :]+(.+))?", re.IGNORECASE)


def read_table(path: str | os.PathLike[str], dialect: Dialect) -> Grid:
    """The rows below the names, without titles, blank rows and footnotes."""
    grid = read_grid(path, dialect)
    grid.found.raise_warnings()
    filled = grid.cells != ""
    header = stated_header(grid, dialect)
    if header is None:
        # The corner above the labels may be blank, so it is not counted.
        widths = filled[:MARGIN, 1:].sum(axis=1)
        full = np.flatnonzero(widths >= max(np.median(widths[widths.argmax() :]), 1))
        header = int(full[0]) if len(full) else int(filled.any(axis=1).argmax())
        for row in full[1:]:
            if not any(map(is_number, grid.cells[row])) and (
                ":" in label(grid.cells[header, 0]) or keyword(grid.cells[row, 0]) in SERIES_NAMES
            ):
                header = int(row)
            else:
                break
    names = [label(cell) for cell in grid.cells[header]]
    refuse_repeats(grid.source, names, grid.columns, "columns")
    rows = [
        row
        for row in range(header + 1, len(grid.rows))
        if filled[row].any() and not label(grid.cells[row, 0]).startswith("# ")
    ]
    while rows and _is_note(grid.cells[rows[-1]]):
        rows.pop()
    if not rows:
        raise InputError(f"{grid.source} has no rows below its names. Check {option('separator')}.")
    return replace(grid, names=names).take(rows, filled[[header, *rows]].any(axis=0))


def _is_note(cells: np.ndarray) -> bool:
    alone = len(cells) > 1 and (cells[1:] == "").all()
    return alone or bool(re.match(r"(source|note)s?:", label(cells[0]), re.IGNORECASE))


def column_named(table: Grid, headings: Collection[str]) -> int | None:
    """The column under the first of `headings` that the table has."""
    words = [keyword(name) for name in table.names]
    return next((words.index(heading) for heading in headings if heading in words), None)


def row_labels(table: Grid, column: int) -> list[str]:
    """The names in a column, each present and none repeated."""
    labels = [label(cell) for cell in table.cells[:, column]]
    if "" in labels:
        raise InputError(f"{table.place(labels.index(''), column)}: the row needs a name here.")
    refuse_repeats(table.source, labels, table.rows, "rows")
    return labels


def block_columns(table: Grid) -> dict[int, str]:
    """The New York Fed's columns such as Block1-Global, with the names of their blocks."""
    matches = {column: BLOCK.fullmatch(name) for column, name in enumerate(table.names)}
    return {column: match[1] or match[0] for column, match in matches.items() if match}


def read_groups(groups: Any, series: Sequence[str]) -> dict[str, str]:
    """The group of each series that has one."""
    if isinstance(groups, Mapping | pd.Series):
        return {label(name): label(group) for name, group in groups.items() if pd.notna(group)}
    table = read_table(groups, Dialect())
    wanted = set(series)
    matches = [len(wanted.intersection(map(label, cells))) for cells in table.cells.T]
    names = column_named(table, SERIES_NAMES[:4])
    if names is None:
        names = int(np.argmax(matches))
    column = column_named(table, GROUP_NAMES)
    if column is None and len(table.names) == 2:
        column = 1 - names
    if column is None or not matches[names]:
        raise InputError(
            f"{table.source} needs a column with names of the panel's series, such as "
            f"{listing(series, 3)}, and a column named 'group'. Check {option('groups')}."
        )
    pairs = zip(row_labels(table, names), table.cells[:, column], strict=True)
    return {name: label(group) for name, group in pairs if not is_missing(group, Dialect())}
