"""Cells as text, and the names of months and quarters in Europe's languages."""

import re
import unicodedata
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from numbers import Real
from typing import Any

import pandas as pd

Cell = str | float | datetime
BARE_NUMBER = re.compile(r"-?\d{1,15}([.,]\d+)?")
ENGLISH = "january february march april may june july august september october november december"
USUAL_MONTHS = {
    name[:length]: month for month, name in enumerate(ENGLISH.split(), 1) for length in (3, 4, 9)
} | {"mrz": 3, "maerz": 3}  # German's, which the Unicode tables lack
# These agree wherever they share a name, and people shorten theirs to any three or four letters.
WESTERN = ("de", "de_AT", "fr", "es", "it", "pt", "nl", "sv", "da", "nb")
EASTERN = ("pl", "cs", "sk", "hu", "ro", "el", "tr", "ru", "uk", "bg", "hr", "sl", "sr_Latn")
NORTHERN = ("fi", "et", "lv", "lt", "is")


def as_cell(value: Any) -> Cell:
    """Reduce the types of spreadsheets and data frames to text, numbers and times."""
    if isinstance(value, float):
        return value if value == value else ""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, Real | Decimal):
        return as_cell(float(value))
    if isinstance(value, pd.Period):
        value = value.start_time if value.freqstr[0] in "YQM" else value.end_time.normalize()
    if isinstance(value, datetime):
        return datetime.combine(value.date(), value.time())
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    return str(value).strip()


def label(cell: Any) -> str:
    """A cell as a name. A spreadsheet's 3.0 is '3', and composed and split accents are alike."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return unicodedata.normalize("NFC", str(cell)).strip()


def plain(text: str) -> str:
    """Text in lower case, without accents, and with single spaces."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
        text = "".join(x for x in letters if not unicodedata.combining(x))
    return " ".join(text.lower().split())


def keyword(cell: Any) -> str:
    """A cell reduced to lower-case letters and digits, to compare with known headings."""
    text = cell if isinstance(cell, str) and cell.isascii() else label(cell)
    return text.casefold() if text.isalnum() else "".join(filter(str.isalnum, text.casefold()))


def bare_number(cell: Cell) -> float | None:
    """The value of a cell that holds digits and at most a decimal mark."""
    text = cell if isinstance(cell, str) else label(cell)
    return float(text.replace(",", ".")) if BARE_NUMBER.fullmatch(text) else None


def months_named(word: str) -> dict[str, int]:
    """The month that a plain word names, under the key "", or by language where they differ."""
    if word in USUAL_MONTHS:
        return {"": USUAL_MONTHS[word]}
    for languages in (WESTERN, (*EASTERN, *NORTHERN, "ca")):
        found = {code: _months(code)[word] for code in languages if word in _months(code)}
        if found:
            return found if len(set(found.values())) > 1 else {"": min(found.values())}
    return {}


def quarter_named(text: str) -> int | None:
    """The quarter that words like "1er trimestre" or "II kwartał" name."""
    word = keyword(text)
    found = (_quarters(code).get(word) for code in (*WESTERN, *EASTERN, *NORTHERN))
    return next(filter(None, found), None)


@cache
def _months(language: str) -> dict[str, int]:
    from babel.dates import get_month_names

    names = [
        (keyword(plain(name).split()[-1]), month)
        for width in ("wide", "abbreviated")
        for context in ("format", "stand-alone")
        for month, name in get_month_names(width, context, language).items()  # type: ignore[arg-type]
    ]
    short = {
        (name[:length], month)
        for name, month in names
        for length in (3, 4)
        if language in WESTERN or not name.isascii()
    }
    starts = [start for start, _ in short]
    return {start: month for start, month in short if starts.count(start) == 1} | dict(names)


@cache
def _quarters(language: str) -> dict[str, int]:
    from babel.dates import get_quarter_names

    tables = (get_quarter_names(width, "format", language) for width in ("wide", "abbreviated"))  # type: ignore[arg-type]
    return {keyword(plain(name)): quarter for table in tables for quarter, name in table.items()}
