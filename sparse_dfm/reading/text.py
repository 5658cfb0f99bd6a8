"""Decode a text file and split it into cells."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import chain, islice

from sparse_dfm.reading.grid import MARGIN, Dialect, Grid, check_grid_size, make_grid
from sparse_dfm.reading.messages import option, warn
from sparse_dfm.reading.numbers import is_number
from vi_engine.support.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
LEGACY_SCRIPTS = ["cp1251", "koi8_r", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949"]
LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
END = "\0"


def read_text(source: str, content: bytes, dialect: Dialect) -> Grid:
    """The cells of delimited text."""
    text, guessed = _decode(source, content, dialect.encoding)
    if re.match(r"\s*(<[!?a-zA-Z][^\n]*>|[\[{]\s*[\[{\"]|%PDF)", text[:1000]):
        raise InputError(f"{source} holds a web page, XML, JSON or PDF. Save the table as CSV.")
    declared = re.match(r'"?sep=(.)"?[,;]*[\r\n]', text, re.IGNORECASE)
    separator = dialect.separator or (declared[1] if declared else _find_separator(text))
    height = max(text.count("\n"), text.count("\r"))
    check_grid_size(height, text.count(separator) // (height + 1) if separator != " " else 1)

    if separator == " ":
        text = text.removeprefix("# ")  # as NumPy writes the names
    lines: Iterator[str] = map(str.strip, _lines(text)) if separator == " " else _lines(text)
    # A quote left open swallows the rest of the file, and with it the closing marker.
    lines, line = chain(lines, [END]), ""
    reader = csv.reader(((line := x) for x in lines), delimiter=separator, skipinitialspace=True)
    records, rows, row = [], [], 1
    try:
        for record in reader:
            # A lone "" is a missing value of a single series, and a line of spaces is nothing.
            spaces = len(record) == 1 and not record[0].strip() and not line.startswith('"')
            if record and not spaces and not (declared and row == 1):
                records.append([cell.strip() for cell in record])
                rows.append(row)
            row = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, row {row}: {error}. Close any open quote, or give {option('separator')}."
        ) from None
    if records.pop() != [END]:
        raise InputError(f"{source}, row {rows[-1]}: a quote is opened and never closed.")
    rows.pop()

    widths = [len(record) for record in records[-4:]]
    cut = len(widths) == 4 and 1 < widths[3] < widths[2] == widths[1] == widths[0]
    if cut and not text.endswith(("\n", "\r")):
        warn(f"{source} stops in the middle of row {rows[-1]}. Check that the file is complete.")
    return make_grid(source, records, rows, separator=separator, guessed_encoding=guessed)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in LINE.finditer(text))


def _decode(source: str, content: bytes, stated: str | None) -> tuple[str, str | None]:
    """The text, and the name of the encoding if it had to be guessed."""
    marked = next((name for mark, name in MARKS.items() if content.startswith(mark)), None)
    encoding = marked or stated or _wide_encoding(content[:400])
    guessed = None
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{source}, row {row}: this is not {encoding} text. "
                f"Name its encoding with {option('encoding')}, or save it as UTF-8."
            ) from None
        guessed = _legacy_encoding(content)
        text = content.decode(guessed, errors="replace")
    # Fixed-width exports pad cells with NUL.
    text = re.sub(r"\0+(?=[,;\t\"\r\n]|$)", "", text) if END in text else text
    if re.search(r"[\x00-\x08]", text[:4000]) or END in text:
        raise InputError(
            f"{source} is not a CSV, TSV, xlsx, xls or Parquet file. If it is compressed, unpack "
            f"it; if it is text, give {option('encoding')}."
        )
    return text.rstrip("\x1a").replace("\ufeff", "").replace("\u200b", ""), guessed


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero byte beside each digit."""
    for name, zeros, others in (("le", head[1::2], head[::2]), ("be", head[::2], head[1::2])):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return f"utf-16-{name}"
    return None


def _legacy_encoding(content: bytes) -> str:
    """Western text has lone accents, too few to detect from; other scripts have runs of them."""
    head = content[:200_000]
    if not re.search(rb"[\x80-\xff]{4}", head):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^,;\t\r\n]{0,80}[\x80-\xff][^,;\t\r\n]*", head)[:200])
    best = from_bytes(words, cp_isolation=[*LEGACY_SCRIPTS, "cp950", "cp874"]).best()
    return best.encoding if best else "cp1252"


def _find_separator(text: str) -> str:
    """The mark that most lines hold outside quotes. A comma may be a decimal, so it comes last."""
    sample = re.sub(r'"[^"]*"', "_0", "".join(islice(_lines(text[:2_000_000]), 2 * MARGIN)))
    lines = [line for line in re.split(r"[\r\n]+", sample) if line.strip()]
    counts = {mark: sum(mark in line for line in lines) for mark in ";\t|,"}
    # Titles and notes may hold any mark, so the lines that end in a number have the last word.
    numeric = [line for line in lines if re.search(r"\d\W*$", line[-1000:])]
    for mark in ";\t|":
        in_numbers = sum(mark in line for line in numeric)
        if counts[mark] >= max(2, counts[","] / 2) and in_numbers >= len(numeric) / 3:
            return mark
    if lines and "," not in lines[0] and all(is_number(x) for x in lines if "," in x):
        spaced = [line for line in numeric if len(line.split()) > 1 and not is_number(line)]
        # What is left is columns aligned by spaces, or a single column.
        return " " if len(spaced) > len(lines) / 2 else "\t"
    return ","
