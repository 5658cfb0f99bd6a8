"""The cells of a file, whatever its format."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sparse_dfm.reading.cells.limits import check_grid_size
from vi_engine.model.intake.messages import option, quoted, warn
from vi_engine.model.intake.time_columns import MARGIN
from vi_engine.model.intake.words import Cell, bare_number, label
from vi_engine.support.errors import InputError, listing

MOST_STRAYS = 50


@dataclass(frozen=True)
class Findings:
    """What reading has come across: facts for `inspect`, and warnings that are yet to be raised."""

    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def raise_warnings(self) -> None:
        while self.warnings:
            warn(self.warnings.pop(0))


@dataclass(frozen=True)
class Grid:
    """A rectangle of cells, with the numbers that its rows and columns have in the file."""

    source: str
    cells: np.ndarray  # of Cell, with "" where blank
    rows: np.ndarray
    columns: np.ndarray
    found: Findings = field(default_factory=Findings)
    separator: str | None = None
    guessed_encoding: str | None = None
    has_schema: bool = False  # the first row is known to hold the names, and no row is padding
    # The numbers of the rows of empty cells, which the grid leaves out. None: all that it lacks.
    empty_rows: Sequence[int] | None = None
    names: Sequence[str] = ()
    turned: bool = False  # its rows are the file's columns
    origins: np.ndarray | None = None  # each cell's own row and column, once they are rearranged

    def take(self, rows: Any = slice(None), columns: Any = slice(None)) -> "Grid":
        """Select by position."""
        return replace(
            self,
            cells=self.cells[rows][:, columns],
            rows=self.rows[rows],
            columns=self.columns[columns],
            names=list(np.array(self.names, dtype=object)[columns]) if self.names else (),
            origins=None if self.origins is None else self.origins[rows][:, columns],
        )

    def turn(self) -> "Grid":
        """Exchange rows and columns."""
        return replace(self, cells=self.cells.T, rows=self.columns, columns=self.rows, turned=True)

    def place(self, row: Any, column: Any) -> str:
        """Where a cell stands, as an editor or a spreadsheet counts."""
        name = self.names[column] if self.names else ""
        if self.origins is None:
            return self.place_of(self.rows[row], self.columns[column], name)
        return self.place_of(self.origins[row, column, 0], self.origins[row, column, 1], name)

    def place_of(self, row: Any, column: Any, name: str = "") -> str:
        """The same from the numbers of a row and a column."""
        row, column = (column, row) if self.turned else (row, column)
        return f"{self.source}, row {row}, column {column}" + f" ({quoted(name)})" * bool(name)

    def check_spelling(self, names: Iterable[str]) -> None:
        """Warn where names that reach the result depend on a guessed code page."""
        doubtful = [name for name in names if not name.isascii()]
        if self.guessed_encoding and doubtful:
            warn(
                f"{self.source} does not state its encoding and was read as "
                f"{self.guessed_encoding}. If {listing(doubtful, 3)} is misspelt, "
                f"give {option('encoding')}."
            )


def make_grid(
    source: str, records: Sequence[Sequence[Cell]], rows: Any, columns: Any = None, **about: Any
) -> Grid:
    """Pad records to one width, without the columns that are blank throughout and stray cells."""
    widths = np.fromiter(map(len, records), int, len(records))
    # A few overlong records must not widen all the others.
    usual = int(widths[widths <= 2 * widths.mean() + 8].max()) if len(records) else 0
    beyond = {
        (row, column): cell
        for row in np.flatnonzero(widths > usual).tolist()
        for column, cell in enumerate(records[row][usual:], usual)
        if cell != ""
    }
    kept = np.array([*range(usual), *sorted({column for _, column in beyond})], dtype=int)
    check_grid_size(source, len(records), len(kept))
    cells = np.full((len(records), len(kept)), "", dtype=object)
    for line, record in zip(cells, records, strict=True):
        line[: min(len(record), usual)] = record[:usual]
    for (row, column), cell in beyond.items():
        cells[row, np.searchsorted(kept, column)] = cell
    numbers = kept + 1 if columns is None else np.asarray(columns)[kept]
    grid = Grid(source, cells, np.asarray(rows, dtype=int), numbers, **about)
    filled = cells != ""
    if not filled.any():
        raise InputError(f"{source} is empty.")
    if grid.has_schema:
        return grid
    _drop_strays(grid, filled)
    used = [x if (x := filled.any(axis=axis)).size > x.sum() else slice(None) for axis in (1, 0)]
    return grid.take(*used)


def _drop_strays(grid: Grid, filled: np.ndarray) -> None:
    """Unmark the few cells that lie far below or far to the right of all the others."""
    stray = np.zeros_like(filled)
    for numbers, marks, cells, far in (
        (grid.rows, stray, filled, MARGIN),
        (grid.columns, stray.T, filled.T, 25),
    ):
        counts = cells.sum(axis=1)
        used = np.flatnonzero(counts)
        for start in used[1:][np.diff(numbers[used]) > far]:
            rest = counts[start:]
            if rest.sum() <= min(MOST_STRAYS, counts.sum() / 3) and rest.max() < counts.max():
                marks[start:] |= cells[start:]
                break
    # A number that shares neither its row nor its column belongs to no table.
    lone = np.ix_(filled.sum(axis=1) == 1, filled.sum(axis=0) == 1)
    stray[lone] |= filled[lone] & (lone[0] > 0) & (lone[1] > 0) & (len(filled) > 3)
    filled &= ~stray
    for row, column in np.argwhere(stray):
        cell = label(grid.cells[row, column])
        grid.cells[row, column] = ""
        said = f"{quoted(cell)} in row {grid.rows[row]}, column {grid.columns[column]}"
        grid.found.facts.setdefault("Outside the table", said)
        if bare_number(cell) is not None and not grid.found.warnings:
            grid.found.warnings.append(f"{grid.source}: left out {said}, apart from the table.")


def leave_out(grid: Grid, columns: list[int], reason: str) -> None:
    """Note a warning about columns that are not taken as series."""
    if columns:
        names = listing(grid.names[column] for column in columns)
        grid.found.warnings.append(f"{grid.source}: left out {names}, {reason}.")


def refuse_repeats(source: str, names: Iterable[str], numbers: Iterable[int], axis: str) -> None:
    """Refuse a name that stands in two rows or two columns."""
    seen: dict[str, int] = {}
    for name, number in zip(names, numbers, strict=True):
        if name and seen.setdefault(name, number) != number:
            raise InputError(
                f"{source}: the name {quoted(name)} is repeated, in {axis} {seen[name]} and "
                f"{number}. Rename or remove one of them."
            )
