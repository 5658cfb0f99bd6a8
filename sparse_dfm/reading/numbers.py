"""Numbers and missing values, however they are spelt."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sparse_dfm.reading.grid import Cell, Dialect, Grid, label
from sparse_dfm.reading.messages import option, quoted, warn
from vi_engine.support.errors import InputError, listing

MISSING = frozenset(
    {"", ".", "..", "...", "…", ":", "-", "--", "---", "–", "—", "?", "\\n", "missing"}
    | {"na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "nat", "nd", "n.d.", "null", "none"}
    # A spreadsheet's errors are blank in a workbook, so they are blank in its export too.
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#n/d", "#div/0!", "#value!", "#num!", "#ref!", "#null!"}
)
PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
DIGITS = re.compile(r"[-+.eE0-9]*")
SPELLINGS = str.maketrans(
    dict.fromkeys("−–", "-") | dict.fromkeys("\xa0\u202f\u2009’", " ") | {"'": " "}
) | dict.fromkeys(map(ord, "$€£¥₹"))
SPELLINGS |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
# Thousands are grouped in threes, or in twos before the last three as in India.
PATTERNS = {
    mark: re.compile(
        rf"([-+]?) ?(\d*|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+{indian})"
        rf"(?:[{mark}](\d*))?(?:[eE]([-+]?\d{{1,4}}))? ?(%?)"
    )
    for mark, group, indian in ((".", ",", r"|[1-9]\d?(?:,\d\d)+,\d{3}"), (",", ".", ""))
}


def is_missing(cell: Cell, dialect: Dialect) -> bool:
    """Whether a cell spells a missing value."""
    return isinstance(cell, str) and (cell.lower() in MISSING or cell in (dialect.missing or ()))


def to_number(text: str, mark: str) -> float | None:
    """The value of `text` if `mark` is its decimal mark, or None if it cannot be read so."""
    text = text.translate(SPELLINGS).strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    match = PATTERNS[mark].fullmatch(text)
    if not match or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent, percent = match.groups("")
    digits = whole if whole.isdecimal() else re.sub(r"\D", "", whole)
    return float(f"{sign}{digits}.{fraction}e{int(exponent or 0) - 2 * len(percent)}")


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, float)
    return bool(PLAIN.fullmatch(cell)) or any(to_number(cell, mark) is not None for mark in ".,")


def as_code(cell: Cell) -> str:
    """A cell as a lower-case code, in which 5, 5.0 and 5E+00 are all '5'."""
    text = label(cell).lower()
    value = to_number(text.replace(",", "."), ".")
    return text if value is None else label(value)


def without_remarks(grid: Grid, dialect: Dialect) -> Grid:
    """Leave out, with a warning, the columns that hold words and not a single digit."""
    remarks = [
        column
        for column, cells in enumerate(grid.cells.T)
        if not any(re.search(r"\d", str(cell)) for cell in cells)
        and not all(is_missing(cell, dialect) for cell in cells)
    ]
    if not 0 < len(remarks) < len(grid.columns):
        return grid
    names = listing(grid.names[column] for column in remarks)
    warn(f"{grid.source}: left out {names}, where there are only words.")
    return grid.take(columns=np.delete(np.arange(len(grid.columns)), remarks))


def read_numbers(grid: Grid, dialect: Dialect, remedy: Callable[[Cell], str]) -> np.ndarray:
    """The values of a grid, NaN where missing. `remedy` says what to do about a stray word."""
    mark, proof = (dialect.decimal, "") if dialect.decimal else _decimal_mark(grid, dialect)
    plain = PLAIN.fullmatch if mark == "." else re.compile(r"[-+]?\d+").fullmatch
    values = np.empty(grid.cells.shape)
    percent = np.zeros(grid.cells.shape, dtype=bool)

    def unusual(row: int, column: int, cell: Cell) -> float:
        if is_missing(cell, dialect):
            return np.nan
        value = to_number(cell, mark) if isinstance(cell, str) else None
        if value is not None:
            percent[row, column] = "%" in str(cell)
            return value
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
    for code in dialect.missing or ():
        if (value := to_number(code, mark)) is not None:
            values[values == value] = np.nan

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


def _decimal_mark(grid: Grid, dialect: Dialect) -> tuple[str, str]:
    """The mark that the first telling number has, and words that point to this number."""
    doubtful = None
    for (row, column), cell in np.ndenumerate(grid.cells):
        if not isinstance(cell, str) or not ("." in cell or "," in cell):
            continue
        point, comma = to_number(cell, "."), to_number(cell, ",")
        if is_missing(cell, dialect) or point == comma:
            continue
        if point is None or comma is None:
            proof = f", unlike {quoted(cell)} in row {grid.rows[row]}"
            return "," if point is None else ".", f"{proof}, column {grid.columns[column]}"
        # Between commas, 1.234 is the ordinary way to write a decimal.
        if doubtful is None and not (grid.separator == "," and "." in cell):
            doubtful = f"{grid.place(row, column)}: {quoted(cell)} may be {point:g} or {comma:g}"
    if doubtful:
        raise InputError(
            f"{doubtful}, and no other number tells which. "
            f"Give {option('decimal', '.')} or {option('decimal', ',')}."
        )
    return ".", ""
