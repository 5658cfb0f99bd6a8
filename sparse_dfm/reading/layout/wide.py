"""Tables with a row for each period and a column for each series."""

from dataclasses import replace

import numpy as np

from sparse_dfm.reading.cells.grid import Grid, leave_out
from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.layout.body import Body
from sparse_dfm.reading.layout.columns import flag_columns, without_time
from sparse_dfm.reading.layout.header import is_figures, is_units
from sparse_dfm.reading.layout.table import Labels, Table, filled_down, names_of, period_keys
from sparse_dfm.reading.spellings import is_number, is_value, is_word, only_words
from vi_engine.model.intake.messages import option, quoted
from vi_engine.model.intake.words import keyword, label
from vi_engine.support.errors import InputError, listing


def wide_table(body: Body, dialect: Dialect) -> Table:
    """The body's series, without the columns of flags and remarks."""
    body = _first_table(body, dialect)
    grid, (columns, dated) = body.grid, without_time(body)
    columns = [column for column in columns if column not in dated]
    numeric = {x for x in columns if any(map(is_value, grid.cells[:, x]))}
    for column in dated if numeric and dialect.date_column is None else ():
        if min(numeric) < column < max(numeric):
            raise InputError(
                f"{grid.place(0, column)}: the series to the right may have dates of their own. "
                f"Choose the column of dates with {option('date_column')}, and keep its series."
            )
    leave_out(grid, dated, f"whose dates differ from the rows'; {option('date_column')} chooses")
    if flags := flag_columns(grid, columns, numeric):
        grid.found.facts["Columns of flags"] = ", ".join(str(grid.columns[x]) for x in flags[:8])
    series = [x for x in columns if x not in flags and not _is_padding(grid, x, x in numeric)]
    if not series:
        raise InputError(f"{grid.source} has no column of values. Check {option('separator')}.")
    remarks = [x for x in series if x not in numeric and _is_remarks(grid.cells[:, x], dialect)]
    if len(remarks) < len(series):
        leave_out(grid, remarks, "where there are only words")
        series = [column for column in series if column not in remarks]

    labels = _labels(body, series, dialect)
    for column in [x for x, each in zip(series, labels, strict=True) if not any(each)][:1]:
        row = next(row for row, cell in enumerate(grid.cells[:, column]) if is_value(cell))
        raise InputError(
            f"{grid.place(row, column)}: {quoted(grid.cells[row, column])} stands in a column "
            "without a name. Name the column, put quotes round numbers that hold the "
            f"separator, or check {option('header_row')} and {option('separator')}."
        )
    codes = {
        each: (body.codes.cells[0, column], body.codes.place(0, column))
        for each, column in zip(labels, series, strict=True)
        if body.codes is not None
    }
    grid.found.facts["Layout"] = "wide: a row for each period, a column for each series"
    return Table(grid.take(columns=series), labels, body.dates, body.positions, codes, body=body)


def _is_padding(grid: Grid, column: int, numeric: bool) -> bool:
    """Whether a column without a name holds no values, or only the rows' numbers."""
    if grid.names[column] and keyword(grid.names[column]) != "unnamed0":
        return False
    numbers = filter(is_number, grid.cells[:, column])
    return not numeric or (column == 0 and all(label(cell).isdecimal() for cell in numbers))


def _is_remarks(cells: np.ndarray, dialect: Dialect) -> bool:
    words = [cell for cell in set(cells) if is_word(cell, dialect)]
    labels = any(len(label(x)) > 1 for x in words) and all(label(x)[0].isalpha() for x in words)
    return labels or only_words(cells, dialect)


def _labels(body: Body, series: list[int], dialect: Dialect) -> list[Labels]:
    """The row of names alone if it tells the series apart, and else all the rows of headings."""
    alone: list[Labels] = [(body.grid.names[column],) for column in series]
    if (len(set(alone)) == len(alone) and ("",) not in alone) or dialect.header_row is not None:
        return alone
    heads = body.others.take(body.others.rows < body.grid.rows[0], series)
    heads = heads.take((heads.cells != "").any(axis=1))
    # A blank line parts the headings from the titles.
    heads = heads.take(
        slice(np.flatnonzero(np.diff(heads.rows, prepend=-9) > 2).max(initial=0), None)
    )
    if len(heads.rows) < 2 or not (heads.cells != "").any(axis=0).all():
        return alone
    texts = [[label(cell) for cell in row] for row in heads.cells]
    levels = [*map(filled_down, texts[:-1]), texts[-1]]
    levels.sort(key=lambda level: (is_figures(level), is_units(level)))
    labels: list[Labels] = list(zip(*levels, strict=True))
    if len(set(names_of(labels))) < len(labels):
        return alone
    body.grid.found.facts["Names"] = f"rows {heads.rows[0]} to {heads.rows[-1]}, where they vary"
    return labels


def _first_table(body: Body, dialect: Dialect) -> Body:
    """Where the dates start again under new names, the table that `header_row` has chosen."""
    grid, others = body.grid, body.others
    inner = (others.rows > grid.rows[0]) & (others.rows < grid.rows[-1])
    if body.dates is None or not inner.any():
        return body
    keys = period_keys(body.dates)
    heads = others.take(inner, body.columns)
    starts = {
        int(np.searchsorted(grid.rows, row)): int(row)
        for row, cells in zip(heads.rows, heads.cells, strict=True)
        if sum(is_word(cell, dialect) for cell in cells) > len(cells) / 2
    }
    again = {start: row for start, row in starts.items() if keys[start] in keys[:start]}
    if not again:
        return body
    if dialect.header_row is None:
        first = int(others.rows[others.rows < grid.rows[0]].max(initial=0))
        raise InputError(
            f"{grid.source} holds several tables of the same periods, under the names in rows "
            f"{listing([first, *again.values()])}. Choose one, as in {option('header_row', first)}."
        )
    rows = slice(min(again))
    return replace(body, grid=grid.take(rows), dates=body.dates.take(rows))
