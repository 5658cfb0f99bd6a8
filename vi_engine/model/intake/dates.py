"""Recognise one date, however it is spelt."""

import re
from datetime import datetime
from functools import cache, lru_cache

from vi_engine.model.intake.parts import nth_part, part_of_year
from vi_engine.model.intake.stamps import Stamp, stamp_of
from vi_engine.model.intake.words import BARE_NUMBER, Cell, months_named, plain

CLOCK = re.compile(
    r"(?:t|,? (?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)?"
    r" ?(?:z|utc|gmt)?(?:[-+]\d\d(?::?\d\d)?)?$"
)
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
YEAR, SHORT = r"(?P<year>[12]\d{3})", r"(?P<year>[12]\d{3}|\d\d)"
WORD = r"[^\W\d_]{3,12}"
MONTH, MONTHS = rf"(?P<name>{WORD})", rf"(?P<since>{WORD})\.? ?(?:-|/|to) ?(?P<name>{WORD})"
DAY, GAP = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"(?:[-/.,:_ ]{0,3}| del? )"
FORMS = (
    rf"{YEAR}[-/._ ] ?(?P<month>\d\d?)[-/._ ] ?{DAY}\.?",
    rf"{YEAR}m(?P<month>\d\d?)d{DAY}",
    rf"{YEAR}年(?P<month>\d\d?)月(?:{DAY}日)?",
    rf"(?:fy ?)?{YEAR} ?[-/] ?(?P<next>(?:[12]\d)?\d\d)",
    rf"{YEAR}[-/_](?P<month>\d\d?)",
    rf"(?P<month>\d\d?)[-/]{YEAR}",
    r"fy ?'?(?P<year>\d\d)(?:[-/]\d\d)?",
    rf"{SHORT}{GAP}[qtk](?P<quarter>[1-4])",
    rf"(?!.\d{{3}}$)[tk](?P<quarter>[1-4]){GAP}'?{SHORT}",
    rf"q(?P<quarter>[1-4]){GAP}'?{SHORT}",
    rf"(?P<quarter>[1-4])(?:st|nd|rd|th|\.)? ?(?:q|t|quarter|quartal){GAP}{SHORT}",
    rf"{YEAR}-?w(?P<week>\d\d)-?(?P<weekday>[1-7])",
    rf"{YEAR}{GAP}{MONTH}\.?(?:{GAP}{DAY})?",
    rf"{MONTH}{GAP}'?{SHORT}",
    rf"{DAY}{GAP}{MONTH}{GAP}{SHORT}",
    rf"{MONTH}{GAP}{DAY}[-/., ]{{1,2}}{SHORT}",
    rf"{YEAR}{GAP}{MONTHS}\.?",
    rf"{MONTHS}{GAP}{YEAR}",
    rf"{YEAR}(?!\d){GAP}(?P<part>\w.{{0,20}})",
    rf"(?![ivx]+\d)(?P<part>\w.{{0,20}}?){GAP}(?<!\d){YEAR}",
)
ISO = re.compile(r"[12]\d{3}-\d\d-\d\d")
THREE_NUMBERS = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
RAISED = re.compile(r"[⁰¹²³⁴-⁹ᵃ-ᶻʳ]+⁾?|⁽")
# Marks of footnotes and of provisional figures, and the words for "year" that follow one.
MARKS = re.compile(
    r"(?: ?(?:[*†‡#]+|\([^()]{1,20}\)|\[[^\[\]]{1,20}\])| \d\d?[)/]"
    r"|(?:(?<=\d)| )(?:[prefabг]|prov|prel|rev|est|года?|年度?|년)\.?)+$"
)
LABELLED = re.compile(r"^((\d{4})\S*): .*\2.*")  # SDMX's "2020-03: March 2020"
ONE_YEAR = re.compile(r"(?:(?:[fc]y|yr?|[xaf_]|year|jahr|annee|an+o) ?)?([12]\d{3})\.?")


def readings(cell: Cell) -> dict[str, Stamp]:
    """Each way to read a cell as a date, by convention. The key "" marks a certain one.

    A bare number is no date here: only a whole column can show that it holds years.
    """
    if isinstance(cell, datetime):
        return {"": stamp_of(cell)}
    if not isinstance(cell, str) or not 4 <= len(cell) <= 50 or BARE_NUMBER.fullmatch(cell):
        return {}
    return _decorated(cell)


@lru_cache(maxsize=1 << 14)
def _decorated(cell: str) -> dict[str, Stamp]:
    if ISO.fullmatch(cell):
        return {"": Stamp(int(cell[:4]), int(cell[5:7]), int(cell[8:]))}
    if not re.search(r"\d\d", cell):
        return {}
    text = plain(RAISED.sub("", cell).replace("–", "-").lstrip("'"))
    if found := _undecorated(text):
        return found
    bare = MARKS.sub("", LABELLED.sub(r"\1", text))
    if year := ONE_YEAR.fullmatch(bare):
        return {"": Stamp(int(year[1]), months=12)} if 1500 <= int(year[1]) < 2300 else {}
    return _undecorated(bare) if bare != text else {}


@cache
def _compiled_forms() -> list[re.Pattern[str]]:
    """Most panels need none of them."""
    return [re.compile(form) for form in FORMS]


def _undecorated(text: str) -> dict[str, Stamp]:
    text, seconds = WEEKDAY.sub("", text), 0
    if ":" in text and (clock := CLOCK.search(text)):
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
    if re.fullmatch(
        r"\d+[.,]\d+(?: ?[a-z]{1,3}|\W*|\W+\w{1,3}[])])|\d \d{3}", text
    ):  # a number, perhaps with a flag
        return {}
    for form in _compiled_forms():
        if (match := form.fullmatch(text)) and (found := _from_parts(match.groupdict(), seconds)):
            return found
    return {}


def _from_parts(parts: dict[str, str], seconds: int) -> dict[str, Stamp]:
    year = int(parts["year"])
    if "part" in parts:
        return part_of_year(year, parts["part"])
    if "quarter" in parts:
        return nth_part(year, int(parts["quarter"]), 3)
    if "week" in parts:
        return nth_part(year, int(parts["week"]), 0, int(parts["weekday"]))
    if "next" in parts:  # a fiscal year, though 2011-12 may also be a month
        end, fiscal = int(parts["next"]), Stamp(year, months=12)
        if end not in (year + 1, (year + 1) % 100):
            return {}
        return (
            {"months": Stamp(year, end, months=1), "years": fiscal}
            if 0 < end < 13
            else {"": fiscal}
        )
    if "name" not in parts and "month" not in parts:
        return {"": Stamp(year, months=12)}
    if "since" in parts and not months_named(parts["since"]):
        return {}
    months = months_named(parts["name"]) if "name" in parts else {"": int(parts["month"])}
    day = parts.get("day")
    return {
        key: Stamp(year, month, int(day), 0, seconds) if day else Stamp(year, month, months=1)
        for key, month in months.items()
    }
