"""Make one date of a year and its parts, whether they stand in several columns or in one."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from vi_engine.model.intake.dates import readings
from vi_engine.model.intake.words import Cell, keyword, label

TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)
WHOLE_YEAR = re.compile(r"annual.*|year|jahr.*|année|total|average|insgesamt")


def year_in(cell: Cell) -> str | None:
    """The year that a cell holds, perhaps with a footnote's mark."""
    text = label(cell)
    if text.isdecimal():
        return text if len(text) == 4 and 1500 <= int(text) < 2300 else None
    stamp = readings(text).get("")
    return str(stamp.year) if stamp and stamp.months == 12 and stamp.year > 99 else None


def is_part(cell: Cell) -> bool:
    """Whether a cell names a part of a year in words or letters, as Jan, Q1 or IV do."""
    if not isinstance(cell, str) or len(cell) > 22 or not re.search(r"[^\W\d_]", cell):
        return False
    return any(stamp.months < 12 for stamp in readings(f"2020 {cell}").values())


def joined(cells: np.ndarray, unit: str = "") -> np.ndarray:
    """One cell for each row of the columns of time. `unit` is the letter for a bare count.

    The columns are one of dates; dates and times of day; or a year, its part and perhaps the day.
    """
    if cells.shape[1] == 1:
        return _carried(cells[:, 0])
    result, year = cells[:, 0].copy(), None
    for row, (first, part, *day) in enumerate(cells.tolist()):
        text = label(part)
        if unit == "T":
            date = f"{first:%Y-%m-%d}" if isinstance(first, datetime) else first
            result[row] = f"{date} {text}" if TIME_OF_DAY.fullmatch(text) else first
            continue
        own = year_in(first)
        year = own or year  # often given in the first row of each year only
        if year is None or not text or (first != "" and not own):
            continue
        if day and (number := label(day[0])):
            result[row] = f"{year}-{text}-{number}"
        elif text.isdecimal():
            result[row] = f"{year}-{text}" if unit == "M" else f"{year}{unit}{text}"
        else:
            result[row] = year if WHOLE_YEAR.fullmatch(keyword(text)) else f"{year} {text}"
    return result


def _carried(cells: np.ndarray) -> np.ndarray:
    """Carry the year of "2020" or "2020 Jan" down to the "Feb" and "Mar" below it."""
    short = [cell for cell in cells[:100] if isinstance(cell, str) and 0 < len(cell) < 13]
    words = [cell for cell in short if not re.search(r"\d\d\d|\d\D+\d", cell)]
    if len(words) < max(3, len(short) / 2) or not any(map(_any_year, cells[:100])):
        return cells
    result, year = cells.copy(), None
    for row, cell in enumerate(cells):
        if own := _any_year(cell):
            year = own
        elif year and is_part(cell):
            result[row] = f"{year} {cell}"
    return result


def _any_year(cell: Cell) -> str | None:
    stamps: Sequence = list(readings(cell).values())
    return year_in(cell) or (str(stamps[0].year) if stamps and stamps[0].year > 99 else None)
