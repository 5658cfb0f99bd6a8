"""The counted parts of a year: halves, quarters, months and weeks."""

import re
from datetime import date

from vi_engine.model.intake.stamps import Stamp
from vi_engine.model.intake.words import quarter_named

ROMAN = {x: n for n, x in enumerate("i ii iii iv v vi vii viii ix x xi xii".split(), 1)}  # noqa: SIM905
COUNT = r"(?P<count>\d\d?|[ivx]{1,4}\b)(?:st|nd|rd|th|er|re|e|o|a)?"
PART_FORMS = [
    re.compile(form)
    for form in (
        rf"{COUNT}\.?",
        rf"(?P<unit>[a-z]+)[-. ]*{COUNT}",
        rf"{COUNT}[-. ]*(?P<unit>[a-z]+)\.?",
    )
]
# The words for a year's parts, by their length in months. A week has 0.
UNITS = {
    12: re.compile(r"a|jj"),
    6: re.compile(r"[hs]|hj|sem|hal[fbv].*|semest.*"),
    3: re.compile(r"[qtk]|qtr|qu|kv|kw|vj|quart.*|trim.*|k[vw]art.*|viertel.*"),
    1: re.compile(r"mm?|month|monat|mois|mese?|maand|manad|maned|miesiac|kuukausi"),
    0: re.compile(r"[wuv]|wk|[ck]w|week|woche|sema[in].*|settimana|vecka|u[gk]e|viikko|tydzien"),
}


def part_of_year(year: int, text: str) -> dict[str, Stamp]:
    """Read the likes of Q1, M01, III, "week 14" or "2. Halbjahr"."""
    for match in filter(None, (form.fullmatch(text) for form in PART_FORMS)):
        count, unit = match["count"], match.groupdict().get("unit")
        number = int(count) if count.isdecimal() else ROMAN.get(count, 0)
        if unit is None and text != count and not text.endswith("."):
            continue
        lengths = [n for n, words in UNITS.items() if words.fullmatch(unit)] if unit else [1, 3]
        found = {
            {0: "weeks", 1: "months"}.get(length, "quarters"): stamp
            for length in lengths
            for stamp in nth_part(year, number, length, totals=len(lengths) == 1).values()
        }
        if found:
            return found if len(lengths) > 1 else {"": found.popitem()[1]}
    counted = re.search(r"(?<!\d)[1-4](?!\d)|\b(?:i{1,3}|iv)\b", text) and len(text) > 3
    return nth_part(year, quarter_named(text) or 0, 3) if counted else {}


def nth_part(
    year: int, count: int, months: int, weekday: int = 1, *, totals: bool = False
) -> dict[str, Stamp]:
    """Part `count` of a year. With `totals`, the one after the last, as M13, is the whole year."""
    if months == 0:
        try:
            day = date.fromisocalendar(year, count, weekday)
        except ValueError:
            return {}
        return {"": Stamp(day.year, day.month, day.day)}
    if (months == 12 and count <= 1) or (totals and count * months == 12 + months):
        return {"": Stamp(year, months=12)}
    first = months * (count - 1) + 1
    return {"": Stamp(year, first, months=months)} if 1 <= first <= 12 else {}
