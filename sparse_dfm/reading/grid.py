"""The cells of a file, whatever its format, and the options that say how it is written."""

import codecs
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from sparse_dfm.reading.messages import option, quoted, warn
from vi_engine.support.errors import InputError, listing, one_of, whole_number
from vi_engine.support.limits import check_panel_size

Cell = str | float | datetime
# Titles, names and notes lie within this many rows or columns of the table's edge.
MARGIN = 200
SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass
class Dialect:
    """What the user has said about a file. Whatever is None is detected."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: Any = None
    sheet: str | int | None = None
    header_row: int | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError):
                raise InputError(
                    f"{self.encoding!r} is not an encoding. Try {option('encoding', 'cp1252')}."
                ) from None
        if self.separator is not None:
            self.separator = SEPARATOR_WORDS.get(str(self.separator), str(self.separator))
            if len(self.separator) != 1 or self.separator in '"\r\n':
                raise InputError(
                    f"{option('separator')} must be one character, 'tab' or 'space', "
                    f"not {self.separator!r}."
                )
        if self.decimal is not None:
            one_of(option("decimal"), self.decimal, [".", ","])
        if self.missing is not None:
            self.missing = as_names(self.missing) or None
        if self.sheet is not None and not isinstance(self.sheet, str):
            self.sheet = whole_number(option("sheet"), self.sheet, 1)
        if self.header_row is not None:
            self.header_row = whole_number(option("header_row"), self.header_row, 0)


@dataclass(frozen=True)
class Grid:
    """A rectangle of cells, with the numbers that its rows and columns have in the file."""

    source: str
    cells: np.ndarray  # of Cell, with "" where blank
    rows: np.ndarray
    columns: np.ndarray
    separator: str | None = None
    guessed_encoding: str | None = None
    has_schema: bool = False  # the first row is known to hold the names, and no row is padding
    names: Sequence[str] = field(default=())

    def take(self, rows: Any = slice(None), columns: Any = slice(None)) -> "Grid":
        """Select by position."""
        return replace(
            self,
            cells=self.cells[rows][:, columns],
            rows=self.rows[rows],
            columns=self.columns[columns],
            names=list(np.array(self.names, dtype=object)[columns]) if self.names else (),
        )

    def place(self, row: int, column: int) -> str:
        """Where a cell stands, as an editor or a spreadsheet counts."""
        name = f" ({quoted(self.names[column])})" if self.names and self.names[column] else ""
        return f"{self.source}, row {self.rows[row]}, column {self.columns[column]}{name}"

    def check_spelling(self, names: Iterable[str]) -> None:
        """Warn where names that reach the result depend on a guessed code page."""
        doubtful = [name for name in names if not name.isascii()]
        if self.guessed_encoding and doubtful:
            warn(
                f"{self.source} does not state its encoding and was read as "
                f"{self.guessed_encoding}. If {listing(doubtful, 3)} is misspelt, "
                f"give {option('encoding')}."
            )


def make_grid(source: str, records: Sequence[Sequence[Cell]], rows: Any, **about: Any) -> Grid:
    """Pad records to one width, and drop the columns that are blank throughout."""
    width = max(map(len, records), default=0)
    check_grid_size(len(records), width)
    cells = np.full((len(records), width), "", dtype=object)
    for row, record in zip(cells, records, strict=True):
        row[: len(record)] = record
    used = (cells != "").any(axis=0)
    if not used.any():
        raise InputError(f"{source} is empty.")
    return Grid(source, cells[:, used], np.asarray(rows), np.flatnonzero(used) + 1, **about)


def check_grid_size(height: int, width: int) -> None:
    """Refuse a file whose table would be too large even without its margins."""
    check_panel_size(height - MARGIN if height > 2 * MARGIN else height, max(width - 2, 0))


def label(cell: Any) -> str:
    """A cell as a name. A spreadsheet's 3.0 is '3', and composed and split accents are alike."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return unicodedata.normalize("NFC", str(cell)).strip()


def keyword(cell: Any) -> str:
    """A cell reduced to lower-case letters and digits, to compare with known headings."""
    return "".join(filter(str.isalnum, label(cell).casefold()))


def as_names(given: Any) -> list[str]:
    """One name or several, as a list."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [label(name) for name in (given if several else [given])]


def refuse_repeats(source: str, names: Iterable[str], numbers: Iterable[int], axis: str) -> None:
    """Refuse a name that stands in two rows or two columns."""
    seen: dict[str, int] = {}
    for name, number in zip(names, numbers, strict=True):
        if name and seen.setdefault(name, number) != number:
            raise InputError(
                f"{source}: the name {quoted(name)} is repeated, in {axis} {seen[name]} and "
                f"{number}. Rename or remove one of them."
            )
