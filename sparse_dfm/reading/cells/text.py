"""Split a text file into cells."""

import csv
import io
import re
import sys
from collections.abc import Iterator
from itertools import chain, islice
from typing import BinaryIO

import numpy as np

from sparse_dfm.reading.cells.encoding import END, decode
from sparse_dfm.reading.cells.grid import Findings, Grid, make_grid
from sparse_dfm.reading.cells.limits import check_grid_size
from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.spellings import is_missing, is_number
from vi_engine.model.intake.dates import readings
from vi_engine.model.intake.joining import year_in
from vi_engine.model.intake.messages import option
from vi_engine.model.intake.time_columns import MARGIN
from vi_engine.support.errors import InputError
from vi_engine.support.limits import MAX_PERIODS

LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
CHUNK = 1 << 21
PADDING = 64  # this many separators at the end of a line are not worth splitting


def read_text(source: str, content: bytes, dialect: Dialect) -> Grid:
    """The cells of delimited text."""
    text, guessed = decode(source, content, dialect.encoding)
    if re.match(r"\s*(<[!?a-zA-Z][^\n]*>|[\[{]\s*[\[{\"]|%PDF)", text[:1000]):
        raise InputError(f"{source} holds a web page, XML, JSON or PDF. Save the table as CSV.")
    declared = re.match(r'"?sep=(.)"?[,;]*[\r\n]', text, re.IGNORECASE)
    separator = dialect.separator or (declared[1] if declared else _find_separator(text))
    if separator == " ":
        text = text.removeprefix("# ")  # as NumPy writes the names
    # A quote left open swallows the rest of the file, and with it the closing marker.
    lines, line = chain(_trimmed(text, separator), [END]), ""
    reader = csv.reader(((line := x) for x in lines), delimiter=separator, skipinitialspace=True)
    records: list[list[str]] = []
    rows, empty, row = [], [], 1
    try:
        for record in reader:
            cells = list(map(str.strip, record))
            if any(cells) and not (declared and row == 1):
                # The labels of a long table recur in every row.
                records.append(list(map(sys.intern, cells)) if row > 10_000 else cells)
                rows.append(row)
                if len(rows) % 4096 == 0:  # later rows may be wider than those that were judged
                    check_grid_size(source, len(rows), min(map(len, records[-9:])))
            # A lone "" is a missing value of a single series, and a line of spaces is nothing.
            elif len(cells) > 1 or line.startswith('"'):
                empty.append(row)
            row = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, row {row}: {error}. Close any open quote, or give {option('separator')}."
        ) from None
    if records.pop() != [END]:
        raise InputError(f"{source}, row {rows[-1]}: a quote is opened and never closed.")
    rows.pop()

    encoding = f", read as {guessed}" if guessed else ""
    found = Findings({"Format": f"text with {separator!r} between cells{encoding}"})
    widths = [len(record) for record in records[-4:]]
    cut = len(widths) == 4 and 1 < widths[3] < widths[2] == widths[1] == widths[0]
    if cut and not text.endswith(("\n", "\r", separator * PADDING)):
        found.warnings.append(
            f"{source} stops in the middle of row {rows[-1]}. Check that the file is complete."
        )
    return make_grid(
        source,
        records,
        rows,
        found=found,
        separator=separator,
        guessed_encoding=guessed,
        empty_rows=empty,
    )


def check_text_size(source: str, stream: BinaryIO, dialect: Dialect) -> int:
    """Refuse a text that is too large, without holding it. Returns a bound on its lines."""
    size = stream.seek(0, io.SEEK_END)
    if size < 2 * MAX_PERIODS:
        return size
    stream.seek(0)
    # Marks and digits are the same in every encoding, once the zeros of the wide ones are gone.
    head = stream.read(CHUNK).replace(b"\0", b"").decode("latin-1")
    sample = list(islice(_lines(head), MARGIN // 4))
    separator = dialect.separator or _find_separator("".join(sample))
    unquoted = (re.sub(r'"[^"]+"', "x", x) if '"' in x and len(x) > 2000 else x for x in sample)
    try:
        records = list(csv.reader(unquoted, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        records = []
    width = max((len(x) - x.count("") for x in records), default=1)
    end = b"\n" if "\n" in head else b"\r"
    lines = 1 + sum(
        int(np.count_nonzero(np.frombuffer(x, np.uint8) == end[0])) for x in _chunks(stream)
    )
    try:
        check_grid_size(source, lines, width, may_be_long=False)
    except InputError:
        filled, padding = 0, b'\0 "\t\r\n'.replace(end, b"") + separator.encode()
        for chunk in _chunks(stream):
            kept = chunk.translate(None, padding)
            while end + end in kept:
                kept = kept.replace(end + end, end)
            filled += kept.count(end)
        long = dialect.layout == "long" or _looks_long(records[-20:-1])
        check_grid_size(source, filled, width, may_be_long=long)
    return lines


def _looks_long(records: list[list[str]]) -> bool:
    """Whether a column has labels, or dates that repeat."""
    for cells in islice(zip(*records, strict=False), MARGIN):
        if all(readings(cell) or year_in(cell) for cell in cells):
            if len(set(cells)) < len(cells):
                return True
        elif not any(is_number(cell) or is_missing(cell, Dialect()) for cell in cells):
            return True
    return False


def _chunks(stream: BinaryIO) -> Iterator[bytes]:
    stream.seek(0)
    return iter(lambda: stream.read(CHUNK), b"")


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in LINE.finditer(text))


def _trimmed(text: str, separator: str) -> Iterator[str]:
    """The lines, without the padding that a spreadsheet writes out to reach a far-off cell."""
    if separator == " ":
        return map(str.strip, _lines(text))
    padded = tuple(separator * PADDING + end for end in ("\n", "\r\n", "\r"))
    ending = separator + "\r\n"
    return (x.rstrip(ending) + ending if x.endswith(padded) else x for x in _lines(text))


def _find_separator(text: str) -> str:
    """The mark that most lines hold outside quotes. A comma may be a decimal, so it comes last."""
    sample = re.sub(r'"[^"]*"', "_0", "".join(islice(_lines(text[:2_000_000]), 2 * MARGIN)))
    lines = [line for line in re.split(r"[\r\n]+", sample) if line.strip()]
    counts = {mark: sum(mark in line for line in lines) for mark in ";\t|,"}
    # Titles and notes may hold any mark, so the lines that end in a number have the last word.
    numeric = [line for line in lines if re.search(r"\d\W*$", line[-1000:])]
    for mark in ";\t|":
        in_numbers = sum(mark in line for line in numeric)
        usual = in_numbers >= len(numeric) / 3 or counts[mark] > max(len(lines) / 2, 5)
        if counts[mark] >= max(2, counts[","] / 2) and usual:
            return mark
    if lines and "," not in lines[0] and all(is_number(x) for x in lines if "," in x):
        spaced = [line for line in numeric if len(line.split()) > 1 and not is_number(line)]
        # What is left is columns aligned by spaces, or a single column.
        return " " if len(spaced) > len(lines) / 2 else "\t"
    return ","
