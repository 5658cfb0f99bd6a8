"""Open a file as a grid of cells, telling its format from its content."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from sparse_dfm.reading.cells import limits
from sparse_dfm.reading.cells.grid import Grid
from sparse_dfm.reading.cells.text import check_text_size, read_text
from sparse_dfm.reading.cells.typed import read_parquet, read_stata
from sparse_dfm.reading.cells.workbook import read_workbook
from sparse_dfm.reading.dialect import Dialect
from vi_engine.support.errors import InputError

SIGNATURES = {
    "workbook": re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0"),
    "parquet": re.compile(rb"PAR1[^ -~\xa1-\xff]"),
    "stata": re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"),
}


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[tuple[str, BinaryIO]]:
    """The name of a file that is within the limit on bytes, and a stream that can be rewound."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    source = os.fspath(path)
    try:
        with Path(os.path.expanduser(source)).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe has no size until it is read.
            piped = b"" if size else file.read(limits.MAX_FILE_BYTES + 1)
            limits.check_bytes(source, size or len(piped))
            yield source, file if size else io.BytesIO(piped)
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}. Check the path.") from None


def format_of(stream: BinaryIO) -> str:
    """One of the keys of SIGNATURES, or "text"."""
    stream.seek(0)
    head = stream.read(16)
    stream.seek(0)
    return next((name for name, mark in SIGNATURES.items() if mark.match(head)), "text")


def grid_of(source: str, stream: BinaryIO, dialect: Dialect) -> Grid:
    """The cells of an open file."""
    match format_of(stream):
        case "workbook":
            return read_workbook(source, stream, dialect.sheet)
        case "parquet":
            return read_parquet(source, stream)
        case "stata":
            return read_stata(source, stream)
    check_text_size(source, stream, dialect)
    stream.seek(0)
    return read_text(source, stream.read(), dialect)


def read_grid(path: str | os.PathLike[str], dialect: Dialect) -> Grid:
    """The cells of a CSV, TSV, xlsx, xls, Parquet or Stata file."""
    with opened(path) as (source, stream):
        return grid_of(source, stream, dialect)
