"""Find the columns of labels that tell the series of a long table apart."""

from itertools import pairwise

import numpy as np
import pandas as pd

from sparse_dfm.reading.cells.grid import Grid
from sparse_dfm.reading.layout.columns import FLAG_NAMES
from sparse_dfm.reading.layout.table import (
    filled_down,
)
from vi_engine.model.intake.words import keyword, label


def key_columns(
    grid: Grid, periods: np.ndarray, codes: dict[int, np.ndarray], words: list[int], last: int
) -> list[int]:
    """The first columns that, with the date, tell the rows apart, in the order of `codes`."""
    rows = len(periods)
    keys: list[int] = []

    def told(columns: list[int]) -> int:
        return combinations(periods, *(codes[column] for column in columns))

    for column, code in codes.items():
        before = told(keys)
        if before == rows:
            break
        # A flag, or a second measure, may part a few repeated rows by chance.
        doubtful = column > last or column not in words or is_flag(grid, column)
        gain = told([*keys, column]) - before
        parts = combinations(code, *(codes[x] for x in keys))
        dense = column in words or parts * combinations(periods) <= 4 * rows
        if gain >= (max(rows / 5, 2) if doubtful else 1) and parts <= rows * 0.6 and dense:
            keys.append(column)
    for column in keys[::-1]:
        rest = [x for x in keys if x != column]
        splits = combinations(*(codes[x] for x in keys)) > combinations(
            0 * periods, *(codes[x] for x in rest)
        )
        if splits and told(rest) == told(keys):
            keys = rest
    return sorted(keys)


def is_flag(grid: Grid, column: int) -> bool:
    return bool(FLAG_NAMES.fullmatch(keyword(grid.names[column])))


def unmerged(cells: np.ndarray) -> np.ndarray:
    """A column in which a label is only written where it changes, with the blanks filled."""
    blank = cells == ""
    if blank[0] or not blank.any() or any(x == y != "" for x, y in pairwise(cells)):
        return cells
    return np.array(filled_down(list(cells)), dtype=object)


def label_codes(cells: np.ndarray) -> np.ndarray:
    """A number for each label. A spreadsheet's 3.0 is '3', and composed and split accents alike."""
    codes, distinct = pd.factorize(unmerged(cells))
    return pd.factorize(np.array(list(map(label, distinct)), dtype=object))[0][codes]


def combined(codes: list[np.ndarray] | tuple[np.ndarray, ...], rows: int) -> np.ndarray:
    """A number for each combination of codes, in order of appearance."""
    result = np.zeros(rows, dtype=np.int64)
    for code in codes:
        result = pd.factorize(result * rows + pd.factorize(code)[0])[0]
    return result


def combinations(*codes: np.ndarray) -> int:
    """How many combinations of these codes there are."""
    return int(combined(codes, len(codes[0])).max()) + 1
