"""Open a file as a grid of cells, telling its format from its content."""

import io
import os
import re
import zipfile
import zlib
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sparse_dfm.reading.grid import MARGIN, Cell, Dialect, Grid, check_grid_size, make_grid
from sparse_dfm.reading.messages import option
from sparse_dfm.reading.numbers import is_number
from sparse_dfm.reading.text import read_text
from vi_engine.support.errors import InputError, listing

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
ZIP, OLD_EXCEL, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>/]*><(?!/)')


def read_grid(path: str | os.PathLike[str], dialect: Dialect) -> Grid:
    """The cells of a CSV, TSV, xlsx, xls or Parquet file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    source = os.fspath(path)
    try:
        with Path(os.path.expanduser(source)).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe has no size until it is read.
            content = file.read((size or MAX_FILE_BYTES) + 1) if size <= MAX_FILE_BYTES else b""
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}. Check the path.") from None
    _check_bytes(source, max(size, len(content)), MAX_FILE_BYTES, "holds")
    if content.startswith((ZIP, OLD_EXCEL)):
        return _read_workbook(source, content, dialect.sheet)
    if content.startswith(PARQUET) and not content[4:5].decode("latin-1").isprintable():
        return _read_parquet(source, content)
    return read_text(source, content, dialect)


def _check_bytes(source: str, size: int, limit: int, verb: str) -> None:
    if size > limit:
        raise InputError(
            f"{source} {verb} {size:,} bytes, beyond the limit of {limit:,}. "
            "Save fewer series or a shorter range."
        )


def _cell(value: Any) -> Cell:
    """Reduce the types of spreadsheets and Parquet to text, numbers and times."""
    if isinstance(value, float):
        return value if value == value else ""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, int | Decimal):
        return float(value)
    if isinstance(value, datetime):
        return datetime.combine(value.date(), value.time())
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    return str(value).strip()


def _read_workbook(source: str, content: bytes, sheet: str | int | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(ZIP):
            _check_archive(source, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        chosen = _choose_sheet(source, book, sheet)
        records = [list(map(_cell, row)) for row in chosen.to_python()]
    except (CalamineError, zipfile.BadZipFile, zlib.error, OSError, RuntimeError) as error:
        raise InputError(
            f"{source} cannot be read as a workbook ({error}). It may be damaged, protected by a "
            "password or an archive: save the table again as xlsx or CSV."
        ) from None
    top, left = chosen.start or (0, 0)
    grid = make_grid(source, records, np.arange(len(records)) + top + 1)
    return Grid(source, grid.cells, grid.rows, grid.columns + left)


def _check_archive(source: str, content: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell can exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        _check_bytes(source, unpacked, MAX_UNPACKED_BYTES, "unpacks to")
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            height, width, tail = 0, 0, b""
            with archive.open(name) as member:
                while chunk := member.read(1 << 22):
                    found = FILLED_CELL.findall(tail + chunk)
                    height = max([height, *(int(row) for _, row in found)])
                    width = max([width, *map(_column_number, {letters for letters, _ in found})])
                    tail = chunk[-200:]
                    check_grid_size(height, width)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _choose_sheet(source: str, book: Any, sheet: str | int | None) -> Any:
    """The sheet asked for, or else the only visible one that holds a table of numbers."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    names = book.sheet_names
    if sheet is not None:
        if str(sheet) in names:
            return book.get_sheet_by_name(str(sheet))
        if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            return book.get_sheet_by_index(int(sheet) - 1)
        raise InputError(
            f"{source} has no sheet {sheet!r}. Give one of {listing(names)} as {option('sheet')}."
        )
    sheets = [
        book.get_sheet_by_name(about.name)
        for about in book.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
    ]
    filled = [each for each in sheets if each.height]
    if not filled:
        raise InputError(f"{source} is empty. If its table is hidden, give {option('sheet')}.")
    tables = [
        each
        for each in filled
        if sum(any(is_number(_cell(x)) for x in row) for row in each.to_python(nrows=MARGIN)) > 1
    ] or filled
    if len(tables) > 1:
        raise InputError(
            f"{source} has tables on the sheets {listing(each.name for each in tables)}. "
            f"Choose one, as in {option('sheet', tables[0].name)}."
        )
    return tables[0]


def _read_parquet(source: str, content: bytes) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        check_grid_size(file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        unpacked = sum(group.total_byte_size for group in groups)
        _check_bytes(source, unpacked, MAX_UNPACKED_BYTES, "unpacks to")
        frame = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{source} cannot be read as Parquet ({error}). It may be cut short: save it again."
        ) from None
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    records = [list(map(_cell, row)) for row in (frame.columns, *frame.to_numpy(dtype=object))]
    return make_grid(source, records, np.arange(len(records)), has_schema=True)
