"""Dates that only a whole column reveals: numbers, and years with a count of unknown unit."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from vi_engine.model.intake.dates import readings
from vi_engine.model.intake.stamps import Stamp, stamp_of
from vi_engine.model.intake.words import ENGLISH, Cell, bare_number, label

COUNTED = [
    re.compile(form)
    for form in (
        r"(?P<year>(?:1[89]|20)\d\d)(?:[-/:_ ]|-?[sS])?(?P<count>\d\d?)",
        r"(?P<count>\d\d?)[-/ ](?P<year>(?:1[89]|20)\d\d)",
        r"(?P<count>0?[1-9]|1[0-2])(?P<dot>\.)(?P<year>(?:19|20)\d\d)",
    )
]
# 2,020 and 202,003, from a spreadsheet that took them for amounts.
GROUPED = re.compile(r"([12]|(19|20)\d|(19|20)[,.'\s]\d{3})[,.'\s]\d{3}")
SHORT_YEAR = re.compile(r"\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])?")
YEAR_LAST = re.compile(r"([0-3]?\d)([0-3]\d)((?:19|20)\d\d)")


def column_readings(cells: Sequence[Cell]) -> list[dict[str, Stamp]]:
    """The readings of each of these distinct cells, in the light of the others."""
    cells = _respelt(cells) or cells
    numbers = [bare_number(cell) for cell in cells]
    bare = [number for number in numbers if number is not None]
    if len(bare) == len(cells) and (stamps := numbers_as_dates(bare)):
        return [{"": stamp} for stamp in stamps]
    found = [
        readings(cell) if number is None else _on_its_own(number)
        for cell, number in zip(cells, numbers, strict=True)
    ]
    if any("years" in each for each in found):
        fiscal = len(found) > 1 and all(
            "years" in x or x[""].months == 12 for x in found if "" in x
        )
        found = [{"": x["years" if fiscal else "months"]} if "years" in x else x for x in found]
    return found


def _on_its_own(number: float) -> dict[str, Stamp]:
    """A year, 202003 or 20200301 among dates of other kinds."""
    spelt_out = number.is_integer() and len(label(number)) in (4, 6, 8)
    stamps = numbers_as_dates([number]) if spelt_out else None
    return {"": stamps[0]} if stamps else {}


def _respelt(cells: Sequence[Cell]) -> list[str] | None:
    """Name the unit of counts that run to 4 or beyond 12, and part the digits of 31012020."""
    if len(cells) > 2 and all(GROUPED.fullmatch(label(cell)) for cell in cells):
        digits = [re.sub(r"\D", "", label(cell)) for cell in cells]
        return _respelt(digits) or digits
    if short := _with_short_years(cells):
        return short
    for form in (*COUNTED, YEAR_LAST):
        matches = []
        for cell in cells:
            if not (match := form.fullmatch(label(cell))):
                break
            matches.append(match)
        if len(matches) < max(len(cells), 2):
            continue
        if form is YEAR_LAST:
            return [f"{x[1]}/{x[2]}/{x[3]}" for x in matches]
        counts, years = {int(x["count"]) for x in matches}, {x["year"] for x in matches}
        if sum(12 < count < 54 for count in counts) > 3 and len(cells) > 2 * len(years):
            unit = "W"
        elif counts == {1, 2, 3, 4} and len(years) > 1 and len(cells) > 4:
            unit = "Q"
        elif "dot" in form.groupindex:
            unit = "M"
        else:
            return None
        return [f"{x['year']}{unit}{int(x['count'])}" for x in matches]
    return None


def _with_short_years(cells: Sequence[Cell]) -> list[str] | None:
    """2003 for March 2020 and 200331 for its last day, where the column allows nothing else."""
    if len(cells) < 13 or not all(SHORT_YEAR.fullmatch(label(cell)) for cell in cells):
        return None
    texts = list(map(label, cells))
    if {len(text) for text in texts} == {4} and len({text[2:] for text in texts}) == 12:
        return [f"{ENGLISH.split()[int(x[2:]) - 1]} {x[:2]}" for x in texts]
    if {len(text) for text in texts} == {6} and len({text[2:4] for text in texts}) > 1:
        # Weeks would run beyond 31 before the year changed, and months would stop at 12.
        days = {int(text[4:]) for text in texts}
        if max(days) > 12 or (days == {1} and len({text[:4] for text in texts}) > 12):
            return [f"{x[4:]} {ENGLISH.split()[int(x[2:4]) - 1]} {x[:2]}" for x in texts]
    return None


def numbers_as_dates(numbers: list[float]) -> list[Stamp] | None:
    """Read a column as years, 202003, 20200301, 2020.25, a spreadsheet's days or Unix time."""
    low, high = min(numbers), max(numbers)
    whole = [int(number) for number in numbers]
    if low >= 1500 and high < 2300:
        parts = [number % 1 for number in numbers]
        if not any(parts):
            return [Stamp(year, months=12) for year in whole]
        # 2020.25 is a fraction of a year, 2020.1 a quarter and 2020.01 a month.
        for scale, first, last, months in ((12, 0, 11, 1), (10, 1, 4, 3), (100, 1, 12, 1)):
            counts = [round(part * scale) for part in parts]
            error = max(abs(part * scale - n) for part, n in zip(parts, counts, strict=True))
            if error < 0.05 and first <= min(counts) and max(counts) <= last:
                pairs = zip(whole, counts, strict=True)
                return [Stamp(y, months * (n - first) + 1, months=months) for y, n in pairs]
    elif low >= 150_001 and high < 230_000 and whole == numbers:
        return [Stamp(n // 100, n % 100, months=1) for n in whole]
    elif low >= 15_000_101 and high < 23_000_000 and whole == numbers:
        return [Stamp(n // 10_000, n // 100 % 100, n % 100) for n in whole]
    elif low >= 10_000 and high < 80_000:
        origin = datetime(1899, 12, 30)
        return [stamp_of(origin + timedelta(seconds=round(n * 86_400))) for n in numbers]
    for unit in (1, 1000):
        if low >= 1e8 * unit and high < 4e9 * unit and not any(n % (60 * unit) for n in numbers):
            return [stamp_of(datetime(1970, 1, 1) + timedelta(seconds=n // unit)) for n in whole]
    return None
