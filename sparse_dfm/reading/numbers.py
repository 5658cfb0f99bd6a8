"""The stage of numbers: from a grid of cells to an array of values."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sparse_dfm.reading.cells.grid import Grid
from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.spellings import (
    DIGITS,
    PLAIN,
    SYMBOL,
    is_missing,
    is_number,
    is_word,
    to_number,
    unflagged,
)
from vi_engine.model.intake.messages import option, quoted, warn
from vi_engine.model.intake.words import Cell
from vi_engine.support.errors import InputError


def read_numbers(grid: Grid, dialect: Dialect, remedy: Callable[[Cell], str]) -> np.ndarray:
    """The values of a grid, NaN where missing. `remedy` says what to do about a stray word."""
    mark, proof = decimal_mark(grid, dialect)
    grid.found.facts["Decimal mark"] = repr(mark)
    plain = PLAIN.fullmatch if mark == "." else re.compile(r"[-+]?\d+").fullmatch
    values = np.empty(grid.cells.shape)
    percent = np.zeros(grid.cells.shape, dtype=bool)
    symbols: dict[str, str] = {}

    def unusual(row: int, column: int, cell: Cell) -> float:
        if is_missing(cell, dialect):
            return np.nan
        value = to_number(cell, mark) if isinstance(cell, str) else None
        if value is not None:
            percent[row, column] = "%" in str(cell)
            return value
        if (
            isinstance(cell, str)
            and (bare := unflagged(cell)) != cell
            and not is_word(bare, dialect)
        ):
            if "Flags in cells" not in grid.found.facts:
                grid.found.facts["Flags in cells"] = f"dropped, as from {quoted(cell)}"
            return unusual(row, column, bare)
        if isinstance(cell, str) and SYMBOL.fullmatch(cell):
            symbols[cell] = symbols.get(cell) or grid.place(row, column)
            return np.nan
        problem = f"{grid.place(row, column)}: {quoted(cell)}"
        if is_number(cell):
            raise InputError(
                f"{problem} does not have {mark!r} as its decimal mark{proof}. "
                f"Write all numbers alike, and check {option('decimal')}."
            )
        raise InputError(f"{problem} is not a finite number. {remedy(cell)}")

    for row, cells in enumerate(grid.cells):
        # Most rows hold plain numbers only, and one look at the whole row shows it.
        with suppress(TypeError, ValueError):
            if mark == "." and DIGITS.fullmatch("".join(cells)):
                values[row] = [float(x or "nan") for x in cells]
                continue
        values[row] = [
            float(x) if type(x) is float or (type(x) is str and plain(x)) else unusual(row, j, x)
            for j, x in enumerate(cells)
        ]
    mask_codes(values, dialect, mark)
    for symbol, place in symbols.items():
        warn(f"{place}: {symbol!r} was read as missing. {option('missing', symbol)} confirms it.")

    for row, column in np.argwhere(np.isinf(values))[:1]:
        cell = grid.cells[row, column]
        raise InputError(
            f"{grid.place(row, column)}: {quoted(cell)} is not a finite number. {remedy(cell)}"
        )
    unsigned = percent.any(axis=0) & ~percent & ~np.isnan(values) & (values != 0) & (values != 1)
    for row, column in np.argwhere(unsigned)[:1]:
        raise InputError(
            f"{grid.place(row, column)}: {quoted(grid.cells[row, column])} has no percent sign, "
            "unlike other values of this column. Write them all with one or all without."
        )
    return values


def mask_codes(values: np.ndarray, dialect: Dialect, mark: str) -> None:
    """Blank the numbers that the user calls missing, with the file's decimal mark or a point."""
    for code in dialect.missing or ():
        value = float(code) if PLAIN.fullmatch(code) else to_number(code, mark)
        for each in {value, to_number(code, mark)} - {None}:
            values[values == each] = np.nan


def decimal_mark(grid: Grid, dialect: Dialect) -> tuple[str, str]:
    """The mark that the first telling number has, and words that point to this number."""
    if dialect.decimal:
        return dialect.decimal, ""
    doubtful = None
    for (row, column), cell in np.ndenumerate(grid.cells):
        if not isinstance(cell, str) or not ("." in cell or "," in cell):
            continue
        bare = cell if is_number(cell) else unflagged(cell)
        point, comma = to_number(bare, "."), to_number(bare, ",")
        if is_missing(cell, dialect) or point == comma:
            continue
        if point is None or comma is None:
            proof = f", unlike {quoted(cell)} in{grid.place(row, column)[len(grid.source) + 1 :]}"
            return "," if point is None else ".", proof
        # Between commas, 1.234 is the ordinary way to write a decimal.
        if doubtful is None and not (grid.separator == "," and "." in cell):
            doubtful = f"{grid.place(row, column)}: {quoted(cell)} may be {point:g} or {comma:g}"
    if doubtful:
        raise InputError(
            f"{doubtful}, and no other number tells which. "
            f"Give {option('decimal', '.')} or {option('decimal', ',')}."
        )
    return ".", ""
