"""Headings that say what a column of numbers is. Without one, its contents have to."""

from vi_engine.model.intake.parts import UNITS
from vi_engine.model.intake.words import plain

YEAR_NAMES = {"year", "yr", "jahr", "année", "año", "anno", "ano", "jaar", "år", "vuosi"}
DATE_NAMES = (
    YEAR_NAMES
    | {"date", "dates", "sasdate", "observationdate", "datetime", "timestamp", "datum", "fecha"}
    | {
        "time",
        "period",
        "timeperiod",
        "periode",
        "période",
        "month",
        "quarter",
        "yyyymm",
        "refdate",
    }
)
DAY_NAMES = {"day", "tag", "jour", "dia", "día", "giorno", "dag"}
KEY_NAMES = {"id", "code", "key", "series", "country", "region", "state", "firm", "sector", "unit"}


def part_named(word: str) -> str | None:
    """The letter, as in 2020Q1, for the part of a year that a heading names."""
    letters = {6: "H", 3: "Q", 1: "M", 0: "W"}
    named = [x for n, x in letters.items() if len(word) > 2 and UNITS[n].fullmatch(plain(word))]
    # "Quarterly GDP" is a series, though it begins like a quarter.
    return named[0] if named and len(word) < 10 and not word.endswith("ly") else None
