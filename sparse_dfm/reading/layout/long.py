"""Long tables: each row has a date, the labels of a series, and one value or several."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sparse_dfm.reading.cells.grid import Grid, leave_out
from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.layout.body import Body, column_given
from sparse_dfm.reading.layout.columns import without_time
from sparse_dfm.reading.layout.keys import (
    combinations,
    combined,
    is_flag,
    key_columns,
    label_codes,
    unmerged,
)
from sparse_dfm.reading.layout.table import (
    Labels,
    Table,
    gathered,
    loosely,
    period_keys,
)
from sparse_dfm.reading.spellings import is_value, is_word
from vi_engine.model.intake.date_column import Dates
from vi_engine.model.intake.dates import readings
from vi_engine.model.intake.messages import option
from vi_engine.model.intake.words import bare_number, keyword, label
from vi_engine.support.errors import InputError, listing

VALUE_NAMES = re.compile(r"(obs|data)?val(ue)?|wert|valeur|valore?|waarde|värde|verdi|arvo|wartość")


def long_table(body: Body, dialect: Dialect) -> Table | None:
    """The table by series, if its dates repeat and some columns of labels account for that."""
    grid, dates = body.grid, body.dates
    stated = dialect.layout == "long" or dialect.value_column is not None
    headed = [x for x in body.columns if VALUE_NAMES.fullmatch(keyword(grid.names[x]))]
    if dialect.value_column is not None:
        headed = [column_given(grid, dialect.value_column, "value_column")]
    repeats = 0 if dates is None else len(grid.rows) - combinations(period_keys(dates))
    if dialect.layout == "wide" or not (repeats or headed or stated):
        return None
    if dates is None:
        if stated:
            raise InputError(f"{grid.source} has no dates. Name them with {option('date_column')}.")
        return None
    columns = without_time(body)[0]
    codes = {column: label_codes(grid.cells[:, column]) for column in columns}
    numeric = [x for x in columns if x in headed or _is_numeric(grid.cells[:, x], dialect)]
    words = [column for column in columns if column not in numeric]
    if not numeric:
        return None
    last = headed[0] if headed else numeric[-1]

    def unlikely(column: int) -> tuple[bool, bool, bool]:
        cells = grid.cells[:, column]
        gappy = "" in unmerged(cells) or is_flag(grid, column)
        return bool(readings(cells[0])), gappy, column in numeric

    ranked = sorted(columns, key=unlikely)
    candidates = {column: codes[column] for column in ranked if column != last}
    plain = not repeats and dates.times.dtype.kind == "M"
    keys = key_columns(
        grid, period_keys(_by_month(dates) if plain else dates), candidates, words, last
    )
    series = combined([codes[column] for column in keys], len(grid.rows))
    if plain and combinations(series, period_keys(_by_month(dates))) < len(series):
        keys, series = [], np.zeros_like(series)
    convincing = headed or repeats >= np.clip(len(series) / 4, 2, 6)
    # One series alone is known by the labels that stay the same all the way down.
    alone = not repeats and sum(codes[x].max() == 0 and grid.cells[0, x] != "" for x in words) > 1
    if not (stated or (keys and convincing) or (headed and alone)):
        return None

    varying = [
        x
        for x in columns
        if x not in keys and combinations(series, codes[x]) > combinations(series)
    ]
    measures = [x for x in numeric if x in varying and not _numbers_rows(grid, x)]
    values = headed[:1] or measures or [last]
    if not (keys or stated):  # the measures of one unit are all series, as in a wide table
        values = sorted({last, *(x for x in measures if combinations(codes[x]) > 3)})
    if dialect.value_column is None:
        spare = [x for x in measures if x not in values and combinations(codes[x]) > 3]
        leave_out(
            grid,
            spare,
            f"beside the values in {grid.names[last]!r}. {option('value_column')} chooses",
        )
    _warn_of_splices(grid, [x for x in words if x in varying and x < values[0]], codes, dates)
    grid.found.facts["Layout"] = (
        f"long: values in {listing(grid.names[x] for x in values)}, "
        f"series told apart by {listing(grid.names[x] for x in keys) or 'nothing'}"
    )
    return _pivoted(grid, dates, series, keys, values)


def _pivoted(
    grid: Grid, dates: Dates, series: np.ndarray, keys: list[int], values: list[int]
) -> Table:
    firsts, sizes = np.unique(series, return_index=True, return_counts=True)[1:]
    texts = [unmerged(grid.cells[:, column])[firsts] for column in keys]
    own = [tuple(label(level[k]) for level in texts) for k in range(len(firsts))]
    # Labels that differ only in case or form, and never meet in a period, are one series.
    usual: dict[Labels, int] = {}
    for k in np.argsort(-sizes, kind="stable").tolist():
        usual.setdefault(tuple(map(loosely, own[k])), k)
    same = np.array([usual[tuple(map(loosely, each))] for each in own])
    if len(usual) < len(own) and combinations(same[series], period_keys(dates)) == len(series):
        odd = int((same != np.arange(len(own))).argmax())
        grid.found.warnings.append(
            f"{grid.place(firsts[odd], keys[0])}: {listing(own[odd])} was taken for "
            f"{listing(own[same[odd]])}. Spell each label in one way."
        )
        series, kept = pd.factorize(same[series])
        own = [own[k] for k in kept]
    labels: list[Labels] = [(*each, grid.names[column]) for each in own for column in values]
    dates = _aligned(dates, series)
    rows, measure = np.divmod(np.arange(len(series) * len(values)), len(values))
    cells = rows, np.array(values)[measure]
    return gathered(grid, cells, dates.take(rows), series[rows] * len(values) + measure, labels)


def _warn_of_splices(
    grid: Grid, columns: list[int], codes: dict[int, np.ndarray], dates: Dates
) -> None:
    """A label that changes in the course of a series, as a unit may, could mark another series."""
    periods = period_keys(dates)
    for column in columns:
        few = combinations(codes[column]) < len(periods) / 4 and not is_flag(grid, column)
        letters = max(len(label(cell)) for cell in set(grid.cells[:, column])) < 3
        if few and not letters and combinations(periods, codes[column]) > combinations(periods):
            grid.found.warnings.append(
                f"{grid.source}: {grid.names[column]!r} changes within a series, whose rows were "
                "still taken as one. Check that their values are comparable."
            )


def _by_month(dates: Dates) -> Dates:
    return replace(dates, times=dates.times.astype("M8[M]").astype("M8[s]"))


def _aligned(dates: Dates, series: np.ndarray) -> Dates:
    """Put series that are dated by a month's first and by its last day on the same rows."""
    if dates.times.dtype.kind != "M" or dates.months.any():
        return dates
    days = dates.times.astype("M8[D]").astype(int)
    order = np.lexsort((days, series))
    gaps = np.diff(days[order])[np.diff(series[order]) == 0]
    monthly = len(gaps) and gaps.min() >= 24 and (gaps % 28).any()
    months = _by_month(dates)
    return months if monthly and combinations(period_keys(months)) < combinations(days) else dates


def _is_numeric(cells: np.ndarray, dialect: Dialect) -> bool:
    sample = {*cells[:200], *cells[:: len(cells) // 200 + 1]}
    return sum(map(is_value, sample)) > sum(is_word(cell, dialect) for cell in sample)


def _numbers_rows(grid: Grid, column: int) -> bool:
    steps = np.diff([bare_number(cell) or 0 for cell in grid.cells[:1000, column]])
    return not grid.names[column] or (column == 0 and bool((steps == 1).all()))
