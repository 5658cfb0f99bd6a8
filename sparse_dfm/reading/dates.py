"""Recognise one date, however it is spelt."""

import re
import unicodedata
from datetime import date, datetime, timedelta
from typing import NamedTuple

from sparse_dfm.reading.grid import Cell

# English, German, French, Spanish, Italian, Portuguese, Dutch and Swedish, without accents.
MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
CLOCK = re.compile(
    r"(?:t|,? (?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)?"
    r" ?(?:z|utc|gmt)?(?:[-+]\d\d(?::?\d\d)?)?$"
)
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
YEAR, SHORT, MONTH = r"(?P<year>[12]\d{3})", r"(?P<year>[12]\d{3}|\d\d)", r"(?P<name>[a-z]{3,10})"
DAY, GAP = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"(?:[-/.,:_ ]{0,2}| de )"
FORMS = [
    re.compile(form)
    for form in (
        rf"{YEAR}[-/. ] ?(?P<month>\d\d?)[-/. ] ?{DAY}\.?",
        rf"{YEAR}年(?P<month>\d\d?)月(?:{DAY}日)?",
        rf"{YEAR}(?:[-/]|{GAP}m)(?P<month>\d\d?)",
        rf"{YEAR}:(?P<part>\d\d?)",
        rf"(?P<month>\d\d?)[-/]{YEAR}",
        rf"{SHORT}{GAP}[qtk](?P<quarter>[1-4])",
        rf"{YEAR}{GAP}(?P<quarter>[1-4])q",
        rf"[qtk](?P<quarter>[1-4]){GAP}'?{SHORT}",
        rf"(?P<quarter>[1-4])(?:st|nd|rd|th|\.)? ?(?:q|t|quarter|quartal){GAP}{SHORT}",
        rf"{YEAR}{GAP}[hs](?P<half>[12])",
        rf"{YEAR}{GAP}w(?P<week>\d\d?)",
        rf"{YEAR}{GAP}{MONTH}\.?(?:{GAP}{DAY})?",
        rf"{MONTH}{GAP}'?{SHORT}",
        rf"{DAY}{GAP}{MONTH}{GAP}{SHORT}",
        rf"{MONTH}{GAP}{DAY}[-/., ]{{1,2}}{SHORT}",
    )
]
THREE_NUMBERS = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")


class Stamp(NamedTuple):
    """A date as written: the year may have two digits, and the day may not exist."""

    year: int
    month: int = 1
    day: int = 1
    months: int = 0  # the length of the period it names, or 0 for a day
    seconds: int = 0

    def moment(self) -> datetime:
        """When the period begins. Raises ValueError if it is not in the calendar."""
        return datetime(self.year, self.month, self.day) + timedelta(seconds=self.seconds)


def stamp_of(moment: datetime) -> Stamp:
    """The stamp of a known time."""
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second
    return Stamp(moment.year, moment.month, moment.day, 0, seconds)


def readings(cell: Cell) -> dict[str, Stamp]:
    """Each way to read a cell as a date, by convention. The key "" marks a certain one.

    A bare number is no date here: only a whole column can show that it holds years.
    """
    if isinstance(cell, datetime):
        return {"": stamp_of(cell)}
    if not isinstance(cell, str) or not 4 <= len(cell) <= 50:
        return {}
    letters = unicodedata.normalize("NFKD", cell.lower().replace("–", "-").lstrip("'"))
    text = " ".join("".join(x for x in letters if not unicodedata.combining(x)).split())
    text, seconds = WEEKDAY.sub("", text), 0
    if clock := CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        text, seconds = text[: clock.start()], 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
    if three := THREE_NUMBERS.fullmatch(text):
        first, second, third = int(three[1]), int(three[3]), int(three[4])
        found = {
            "dmy": Stamp(third, second, first, 0, seconds),
            "mdy": Stamp(third, first, second, 0, seconds),
        }
        if len(three[1]) == len(three[4]) == 2:
            found["ymd"] = Stamp(first, second, third, 0, seconds)
        return found
    for form in FORMS:
        if match := form.fullmatch(text):
            return _from_parts(match.groupdict(), seconds)
    return {}


def _from_parts(parts: dict[str, str], seconds: int) -> dict[str, Stamp]:
    year = int(parts["year"])
    if "part" in parts:
        part = int(parts["part"])
        return {
            "months": Stamp(year, part, months=1),
            "quarters": Stamp(year, 3 * part - 2, months=3),
        }
    for name, months in (("quarter", 3), ("half", 6)):
        if name in parts:
            return {"": Stamp(year, months * (int(parts[name]) - 1) + 1, months=months)}
    if "week" in parts:
        try:
            monday = date.fromisocalendar(year, int(parts["week"]), 1)
        except ValueError:
            return {}
        return {"": Stamp(monday.year, monday.month, monday.day)}
    month = MONTHS.get(parts["name"]) if "name" in parts else int(parts["month"])
    if month is None:
        return {}
    day = parts.get("day")
    return {"": Stamp(year, month, int(day), 0, seconds) if day else Stamp(year, month, months=1)}


def numbers_as_dates(numbers: list[float]) -> list[Stamp] | None:
    """Read a column as years, 202003, 20200301, 2020.25 or a spreadsheet's count of days."""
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
    return None
