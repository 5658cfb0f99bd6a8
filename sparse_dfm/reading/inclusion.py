"""Read prior inclusion probabilities, given by series or by group."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from sparse_dfm.reading.cells.grid import leave_out
from sparse_dfm.reading.dialect import Dialect, as_names
from sparse_dfm.reading.numbers import read_numbers
from sparse_dfm.reading.specs import (
    block_columns,
    column_named,
    read_groups,
    read_table,
    row_labels,
)
from sparse_dfm.reading.spellings import only_words
from vi_engine.model.intake.messages import option, quoted, warn
from vi_engine.support.errors import InputError, listing


def read_inclusion(
    path: str | os.PathLike[str],
    series: Iterable[str],
    *,
    groups: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a table of prior inclusion probabilities, series by factor, for `Prior(inclusion=)`.

    The first column names a series or a group, and every other column is a factor. A series' own
    row overrides its group's. Of the New York Fed's spec the blocks are read, as 0 and 1.

    Args:
        path: A CSV, TSV, xlsx, xls, Parquet or Stata file.
        series: The panel's series. Those that the table does not cover are left out, with a
            warning if it goes by groups or blocks.
        groups: The group of each series: a mapping, or a file with a column named "group".
        encoding, separator, decimal, sheet, header_row: As in `read_panel`.

    Returns:
        A DataFrame of series by factor, to pass as `Prior(inclusion=...)`.
    """
    names = as_names(series)
    dialect = Dialect(encoding, separator, decimal, None, sheet, header_row)
    table = read_table(path, dialect)
    group_of = {} if groups is None else read_groups(groups, names)

    key, factors = column_named(table, ["seriesid"]), block_columns(table)
    is_spec = key is not None and bool(factors)
    if not is_spec:
        key = column_named(table, ["series", "group"]) or 0
        # pandas and R write row numbers, without a name, before the labels.
        factors = {j: name for j, name in enumerate(table.names) if j > key or (j < key and name)}
    if not factors or "" in factors.values():
        raise InputError(
            f"{table.source} needs a column of series or groups, then a named column for each "
            f"factor. Check {option('header_row')} and {option('separator')}."
        )
    table.check_spelling(factors.values())
    labels = row_labels(table, key or 0)

    # A spec and a list of groups describe more series than a panel need hold.
    known = {*names, *group_of, *group_of.values()}
    unknown = [row for row, name in enumerate(labels) if name not in known]
    if unknown and not is_spec:
        raise InputError(
            f"{table.place(unknown[0], key or 0)}: no series or group is called "
            f"{listing(labels[row] for row in unknown)}. Correct or remove the row, "
            f"or give the groups with {option('groups')}."
        )

    cells = replace(table.take(columns=list(factors)), names=list(factors.values()))
    remarks = [j for j, column in enumerate(cells.cells.T) if only_words(column, dialect)]
    if len(remarks) < len(factors):
        leave_out(cells, remarks, "where there are only words")
        cells.found.raise_warnings()
        cells = cells.take(columns=np.delete(np.arange(len(factors)), remarks))
    values = read_numbers(cells, dialect, lambda cell: "Write a probability from 0 to 1.")
    given = ~np.isnan(values).all(axis=1)
    for row, column in np.argwhere(given[:, None] & ~((values >= 0) & (values <= 1)))[:1]:
        raise InputError(
            f"{cells.place(row, column)}: {quoted(cells.cells[row, column])} is not a "
            "probability. Write a number from 0 to 1 for every factor."
        )
    row_of = {name: row for row, name in enumerate(labels) if given[row]}
    keys = {name: name if name in row_of else group_of.get(name, "") for name in names}
    rows = {name: row_of[found] for name, found in keys.items() if found in row_of}
    if not rows:
        raise InputError(f"{table.source} covers none of the series {listing(names)}.")
    if groups is not None or is_spec:
        _warn_of_defaults([x for x in names if x not in rows], names, group_of, labels)
    return pd.DataFrame(
        values[list(rows.values())],
        index=pd.Index(list(rows), name="series"),
        columns=pd.Index(cells.names, name="factor"),
    )


def _warn_of_defaults(
    uncovered: list[str], series: list[str], group_of: Mapping[str, str], labels: list[str]
) -> None:
    """Name the series that a table of groups misses, and the spellings that may be to blame."""
    if ungrouped := [name for name in uncovered if name not in group_of]:
        unused = {x.casefold(): x for x in group_of or labels if x not in series}
        close = {x: get_close_matches(x.casefold(), unused, 1, 0.65) for x in ungrouped[:8]}
        hints = "".join(f" Is {unused[y[0]]!r} meant for {x!r}?" for x, y in close.items() if y)
        warn(
            "These series are in no group, so they take the default prior: "
            f"{listing(ungrouped)}.{hints}"
        )
    if grouped := {name: group_of[name] for name in uncovered if name in group_of}:
        warn(
            f"The table has no probabilities for {listing(dict.fromkeys(grouped.values()))}, "
            f"so the series of these groups take the default prior: {listing(grouped)}."
        )
