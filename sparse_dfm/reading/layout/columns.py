"""Columns that are not series: the period given again, and the flags beside the values."""

import re
from collections import Counter

import numpy as np

from sparse_dfm.reading.cells.grid import Grid
from sparse_dfm.reading.layout.body import Body
from vi_engine.model.intake.dates import readings
from vi_engine.model.intake.headings import YEAR_NAMES
from vi_engine.model.intake.twins import tells_same_time
from vi_engine.model.intake.words import bare_number, keyword
from vi_engine.support.errors import listing

PART_NAMES = YEAR_NAMES | {"quarter", "qtr", "quartal", "month", "monat", "mois"}
FLAG_NAMES = re.compile(r"(obs)?(flags?|status|symbols?|(foot)?notes?|comments?|q)(codes?)?")


def without_time(body: Body) -> tuple[list[int], list[int]]:
    """The body's columns but those that give its period again; and those with other dates."""
    grid, dates = body.grid, body.dates
    if dates is None:
        return body.columns, []
    again: list[int] = []
    others: list[int] = []
    for column in body.columns if len(body.columns) > 1 else ():
        cells = grid.cells[:, column]
        if keyword(grid.names[column]) in PART_NAMES or tells_same_time(cells, dates):
            again.append(column)
        elif sum(bool(readings(x)) for x in cells[:3]) > len(cells[:3]) / 2:
            others.append(column)
    if again:
        grid.found.facts["The period again"] = listing(grid.names[x] for x in again)
    return [column for column in body.columns if column not in again], others


def flag_columns(grid: Grid, columns: list[int], numeric: set[int]) -> list[int]:
    """The columns that flag the values to their left: by their names, or as all series have one."""
    pairs = [(x - 1, x) for x in columns if x - 1 in columns and grid.names[x - 1]]
    affixes = {
        flags: _affix(grid.names[flags], grid.names[series])
        for series, flags in pairs
        if grid.names[flags].startswith(grid.names[series])
        or grid.names[flags].endswith(grid.names[series])
    }
    found = [
        x
        for x, affix in affixes.items()
        if FLAG_NAMES.fullmatch(affix)
        and (x not in numeric or _few_digits(grid.cells[:, x], affix))
    ]
    wordy = [x for x in columns if x not in numeric and (grid.cells[:, x] != "").any()]
    beside = [x for x in columns if x not in numeric and x - 1 in numeric]
    shared = Counter(affixes.get(x, grid.names[x]) for x in beside)
    marked = {affixes.get(x, grid.names[x]) for x in beside if x in wordy}
    every = len(beside) == len(numeric - set(found)) > 1
    for column in beside:
        word = affixes.get(column, grid.names[column])
        if (every and (marked or len(shared) == 1)) or (
            word in marked and (column in affixes or shared[word] > 1)
        ):
            found.append(column)
    # An empty series has its flags too.
    words = {affixes.get(x, grid.names[x]) for x in found}
    rest = [x for x in columns if x not in numeric and x - 1 not in found]
    return sorted({*found, *(x for x in rest if affixes.get(x, grid.names[x]) in words)})


def _affix(name: str, series: str) -> str:
    """What a column's name adds to that of the series beside it."""
    return keyword(
        name.removeprefix(series) if name.startswith(series) else name.removesuffix(series)
    )


def _few_digits(cells: np.ndarray, affix: str) -> bool:
    return affix != "q" and set(map(bare_number, set(cells) - {""})) <= set(range(10))
