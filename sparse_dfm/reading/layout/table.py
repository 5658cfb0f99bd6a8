"""The shape to which every layout is brought, and how its series get their names."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sparse_dfm.reading.cells.grid import Grid, refuse_repeats
from sparse_dfm.reading.layout.body import Body
from vi_engine.model.intake.date_column import Dates
from vi_engine.model.intake.messages import quoted
from vi_engine.model.intake.words import Cell
from vi_engine.support.errors import InputError
from vi_engine.support.limits import check_panel_size

Labels = tuple[str, ...]
JOINER = " / "


@dataclass(frozen=True)
class Table:
    """Cells, period by series. Each series has a label from every row or column of labels."""

    values: Grid
    labels: list[Labels]
    dates: Dates | None
    positions: Any = None  # of the rows among the periods, where there are no dates
    codes: Mapping[Labels, tuple[Cell, str]] = field(default_factory=dict)  # FRED's, with places
    slower: Mapping[Labels, int] = field(default_factory=dict)  # their periods' months
    body: Body | None = None  # what it was cut from, if it stands in the file as it is
    numbers: np.ndarray | None = None  # all the values, where `values` is only a sample of rows


def gathered(
    source: Grid, cells: tuple[Any, Any], dates: Dates, series: np.ndarray, labels: list[Labels]
) -> Table:
    """Arrange the `cells` (rows, columns) of a grid, each of which has a date and a series."""
    _, firsts, period = np.unique(period_keys(dates), return_index=True, return_inverse=True)
    check_panel_size(len(firsts), len(labels))
    shape, slots = (len(firsts), len(labels)), period * len(labels) + series
    order = np.argsort(slots, kind="stable")
    for earlier in np.flatnonzero(np.diff(slots[order]) == 0)[:1]:
        one, other = order[earlier : earlier + 2]
        raise InputError(
            f"{dates.at(other)} repeats the period of {dates.beside(one)} for the series "
            f"{quoted(names_of(labels)[series[one]])}. Keep one of the two values."
        )
    values, origins = np.full(shape, "", dtype=object), np.zeros((*shape, 2), dtype=np.int32)
    values[period, series] = source.cells[cells]
    origins[period, series] = (
        np.column_stack([source.rows[cells[0]], source.columns[cells[1]]])
        if source.origins is None
        else source.origins[cells]
    )
    rows, columns = dates.lines[firsts], np.arange(len(labels))
    grid = replace(source, cells=values, origins=origins, names=(), rows=rows, columns=columns)
    return Table(grid, labels, dates.take(firsts))


def period_keys(dates: Dates) -> np.ndarray:
    """A number for each date, in order of time, that also tells 2020 from 2020Q1."""
    return 16 * dates.times.astype(np.int64) + dates.months


def filled_down(texts: Sequence[str]) -> list[str]:
    """Labels with each blank taking the one before it, as merged cells are meant."""
    result = list(texts)
    for position in range(1, len(result)):
        result[position] = result[position] or result[position - 1]
    return result


def loosely(text: str) -> str:
    """A label without the differences of case and form that typing brings."""
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".")


def names_of(labels: list[Labels]) -> list[str]:
    """Name each series by its labels that vary. One that tells no more series apart is skipped."""
    levels: list[int] = []
    told = 1
    for spelling in (loosely, str):
        for level in range(len(labels[0])) if told < len(labels) else ():
            apart = len({tuple(spelling(each[k]) for k in (*levels, level)) for each in labels})
            if apart > told:
                levels, told = sorted({*levels, level}), apart
    if not levels:
        return [next(filter(None, each), "") for each in labels]
    return [JOINER.join(filter(None, (each[k] for k in levels))) for each in labels]


def named(table: Table) -> Table:
    """The table with names on its columns, all present and all different."""
    grid, names = table.values, names_of(table.labels)
    if "" in names:
        column = names.index("")
        place = grid.place((grid.cells[:, column] != "").argmax(), column)
        raise InputError(f"{place}: the series of this value has no name. Give it one.")
    refuse_repeats(grid.source, names, grid.columns, "rows" if grid.turned else "columns")
    return replace(table, values=replace(grid, names=names))
