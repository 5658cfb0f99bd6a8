"""Choose a workbook's sheet and load it, at a cost that follows the cells that hold something.

Calamine loads a sheet as a full rectangle, so one far-off cell could exhaust the memory. Such a
sheet is first rewritten without its empty rows and columns.
"""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from sparse_dfm.reading.cells.grid import Findings, Grid, make_grid
from sparse_dfm.reading.cells.limits import check_bytes, check_grid_size
from sparse_dfm.reading.spellings import is_number
from vi_engine.model.intake.messages import option
from vi_engine.model.intake.time_columns import MARGIN
from vi_engine.model.intake.words import as_cell
from vi_engine.support.errors import InputError, listing

ADDRESS = rb"""<(?:\w+:)?c\s(?:[^>]*?\s)??r=["']([A-Z]{1,3})(\d{1,9})["']"""
FILLED_CELL = re.compile(ADDRESS + rb"[^>/]*>\s*<(?!/)")
ANY_CELL, ANY_ROW = re.compile(ADDRESS), re.compile(rb"""(<(?:\w+:)?row\s[^>]*?\br=["'])(\d+)""")
TEXT_CELL = re.compile(rb""" t=["'](?:s|str|inlineStr)["']""")
SMALL_RECTANGLE = 200_000


@dataclass(frozen=True)
class Sheet:
    """A loaded sheet. If it was rewritten, `rows` and `columns` have the numbers that it lost."""

    name: str
    loaded: Any
    rows: list[int] | None = None
    columns: list[int] | None = None

    def records(self) -> Iterator[tuple[int, list[Any]]]:
        """The number and the cells of each row that holds something."""
        first = self.loaded.start[0] if self.loaded.height else 0
        for row, cells in enumerate(self.loaded.to_python(), first):
            if cells.count("") < len(cells):
                yield self.rows[row] if self.rows else row + 1, list(map(as_cell, cells))

    def has_table(self) -> bool:
        top = self.loaded.to_python(nrows=MARGIN)
        return sum(any(is_number(as_cell(x)) for x in row if x != "") for row in top) > 1


def read_workbook(source: str, stream: BinaryIO, sheet: str | int | None) -> Grid:
    """The cells of the sheet asked for, or of the only visible one with a table of numbers."""
    from python_calamine import CalamineError

    try:
        chosen = _choose(_Book(source, stream.read()), sheet)
        numbered = list(chosen.records())
    except (
        *(CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError),
        *(OSError, RuntimeError, LookupError, EOFError),
    ) as error:
        raise InputError(
            f"{source} cannot be read as a workbook ({error}). It may be damaged, protected by a "
            "password or an archive: unpack it, or save the table again as xlsx or CSV."
        ) from None
    left = chosen.loaded.start[1] if numbered else 0
    columns = (chosen.columns or np.arange(left + chosen.loaded.width) + 1)[left:]
    rows, records = zip(*numbered, strict=True) if numbered else ((), ())
    found = Findings({"Format": f"workbook, sheet {chosen.name!r}"})
    return make_grid(source, records, rows, columns, found=found)


class _Book:
    def __init__(self, source: str, content: bytes) -> None:
        self.source, self.members = source, {}
        if content.startswith(b"PK"):
            self.archive = zipfile.ZipFile(io.BytesIO(content))
            check_bytes(source, sum(x.file_size for x in self.archive.infolist()), unpacked=True)
            self.members = _sheet_members(self.archive)
        self.loaded = _open(content)

    def sheet(self, name: str) -> Sheet:
        if name not in self.members:
            return Sheet(name, _load(self.loaded, name))
        used_rows: set[bytes] = set()
        used_letters: set[bytes] = set()
        texts = 0
        for chunk in _chunks(self.archive, self.members[name]):
            found = FILLED_CELL.findall(chunk)
            used_letters.update(letters for letters, _ in found)
            used_rows.update(row for _, row in found)
            texts += len(TEXT_CELL.findall(chunk))
            long = texts > len(used_rows) / 2  # a long table has a label in each row
            try:
                check_grid_size(self.source, len(used_rows), len(used_letters), may_be_long=long)
            except InputError as error:
                raise InputError(
                    f"{error} This is sheet {name!r}; {option('sheet')} chooses."
                ) from None
        rows, columns = sorted(map(int, used_rows)), sorted(map(_column_number, used_letters))
        if not rows or rows[-1] * columns[-1] <= 2 * len(rows) * len(columns) + SMALL_RECTANGLE:
            return Sheet(name, _load(self.loaded, name))
        packed = self._without_gaps(self.members[name], rows, columns)
        return Sheet(name, _load(_open(packed), name), rows, columns)

    def _without_gaps(self, member: str, rows: list[int], columns: list[int]) -> bytes:
        """A copy of the workbook with this sheet alone, and its cells moved together."""
        new_row = {b"%d" % old: b"%d" % new for new, old in enumerate(rows, 1)}
        new_letters = {_letters(old): _letters(new) for new, old in enumerate(columns, 1)}

        def moved(cell: re.Match[bytes]) -> bytes:
            # A cell that holds nothing is skipped on loading, wherever it claims to be.
            address = new_letters.get(cell[1], b"A") + new_row.get(cell[2], b"1")
            return cell[0][: cell.start(1) - cell.start()] + address + cell[0][-1:]

        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as copy:
            for name in set(self.archive.namelist()) - set(self.members.values()):
                if name.endswith((".xml", ".rels")):
                    copy.writestr(name, self.archive.read(name))
            with copy.open(member, "w") as target:
                for chunk in _chunks(self.archive, member):
                    chunk = ANY_ROW.sub(lambda row: row[1] + new_row.get(row[2], b"1"), chunk)
                    target.write(ANY_CELL.sub(moved, chunk))
        return packed.getvalue()


def _open(content: bytes) -> Any:
    from python_calamine import CalamineWorkbook

    return CalamineWorkbook.from_filelike(io.BytesIO(content))


def _load(book: Any, name: str) -> Any:
    """Merged cells are known by their blanks, as in a text file, so their ranges are not read."""
    try:
        return book.get_sheet_by_name(name, load_merged_cells=False)
    except TypeError:  # an older Calamine has no such option
        return book.get_sheet_by_name(name)


def _sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    """Where an xlsx file keeps each sheet, by the sheet's name."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {x.get("Id"): posixpath.join("/xl", x.get("Target", ""))[1:] for x in links}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    keys = {x.attrib["name"]: key for x in sheets for k, key in x.items() if k.endswith("}id")}
    return {name: targets[key] for name, key in keys.items() if targets[key] in archive.NameToInfo}


def _chunks(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """A sheet's XML in pieces that cut through no cell's opening."""
    rest = b""
    with archive.open(member) as file:
        while chunk := file.read(1 << 21):
            chunk = rest + chunk
            cut = chunk.rfind(b"</")
            cut = cut if cut > 0 else max(len(chunk) - 1000, 0)
            yield chunk[:cut]
            rest = chunk[cut:]
    yield rest


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _letters(column: int) -> bytes:
    return _letters((column - 1) // 26) + bytes([65 + (column - 1) % 26]) if column else b""


def _choose(book: _Book, sheet: str | int | None) -> Sheet:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    source, names = book.source, book.loaded.sheet_names
    if sheet is not None:
        if str(sheet) in names:
            return book.sheet(str(sheet))
        if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            return book.sheet(names[int(sheet) - 1])
        raise InputError(
            f"{source} has no sheet {sheet!r}. Give one of {listing(names)} as {option('sheet')}."
        )
    sheets = [
        book.sheet(about.name)
        for about in book.loaded.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
    ]
    filled = [each for each in sheets if each.loaded.height]
    if not filled:
        raise InputError(f"{source} is empty. If its table is hidden, give {option('sheet')}.")
    tables = [each for each in filled if each.has_table()] or filled
    # A few numbers on a sheet of contents or notes are no rival to a real table.
    sizes = [each.loaded.height * each.loaded.width for each in tables]
    tables = [x for x, size in zip(tables, sizes, strict=True) if size > min(12, max(sizes) / 8)]
    if len(tables) > 1:
        raise InputError(
            f"{source} has tables on the sheets {listing(each.name for each in tables)}. "
            f"Choose one, as in {option('sheet', tables[0].name)}."
        )
    return tables[0]
