"""What a spec says of each series: its transform, frequency, aggregation and use."""

import json
import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from sparse_dfm.reading.cells.grid import Grid
from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.layout.header import CODE_ROWS
from sparse_dfm.reading.specs import SERIES_NAMES, column_named, read_table, row_labels
from sparse_dfm.reading.spellings import as_code, is_missing
from sparse_dfm.reading.transforms import ALIASES, transform_name
from vi_engine.model.calendars.rules import (
    MEASURES,
    MONTHS,
    Period,
    checked_rule,
    parts_of,
    rule_from_text,
)
from vi_engine.model.intake.messages import option, quoted, warn
from vi_engine.model.intake.words import keyword, label
from vi_engine.model.transforms import TRANSFORMS
from vi_engine.support.errors import InputError, listing

HEADINGS = {
    "transform": [*sorted(CODE_ROWS), "transformations", "transformcode", "transf", "trans"],
    "frequency": ["frequency", "freq", "frequencies", "periodicity", "frequencyshort"],
    "aggregation": ["aggregation", "agg", "aggregate"],
    "model": ["model", "inmodel"],
}
SPELLINGS = {
    "d": "d b day daily",
    "w": "w week weekly",
    "m": "m ms me month monthly",
    "q": "q qs qe qtr quarter quarterly",
    "h": "h s sa half halfyearly semiannual semiannually",
    "a": "a y ys ye year yearly annual annually",
}
FREQUENCIES = {word: code for code, words in SPELLINGS.items() for word in words.split()}
UNITS = {"m": "month", "q": "quarter", "h": "half", "a": "year"}
PER_YEAR = {"52": "w", "12": "m", "4": "q", "2": "h", "1": "a"}
IN_MONTHS = {"1": "m", "3": "q", "6": "h", "12": "a"}
SWITCHES = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
CONTENTS = {
    "transform": {word for word in (*ALIASES, *TRANSFORMS) if not word.isdecimal()} - {"level"},
    "frequency": set(FREQUENCIES),
    "aggregation": set(MEASURES),
}


def read_spec(spec: Any) -> dict[str, dict[str, Any]]:
    """For each series those of "transform", "frequency", "aggregation" and "model" that it has."""
    if isinstance(spec, Mapping):
        rows = [(label(x), f"spec of {x!r}") for x in spec]
        given = [_keyed(row, where) for row, (_, where) in zip(spec.values(), rows, strict=True)]
    else:
        table = read_table(spec, Dialect())
        series = column_named(table, SERIES_NAMES) or 0
        columns, names = _columns(table, series), row_labels(table, series)
        rows = [(x, f"{table.source}, row {row}") for x, row in zip(names, table.rows, strict=True)]
        given = [{key: cells[column] for key, column in columns.items()} for cells in table.cells]
    # Numbers count the periods in a year or the months in a period, and only a 4 or a 3 tells.
    counts = {as_code(row.get("frequency", "")) for row in given}
    numbers = PER_YEAR if counts & {"4", "52"} else IN_MONTHS if "3" in counts else {}
    return {x: _entry(row, where, numbers) for (x, where), row in zip(rows, given, strict=True)}


def period_of(entry: Mapping[str, Any]) -> Period | None:
    """The period of an entry that is monthly or slower."""
    if "aggregation" in entry and (period := parts_of(entry["aggregation"])[0]):
        return period
    code, _, month = entry.get("frequency", "").partition("-")
    return (
        Period(UNITS[code], MONTHS.index(month) + 1 if month else None) if code in UNITS else None
    )


def _columns(table: Grid, series: int) -> dict[str, int]:
    """The column of each key. Any other that looks like one of them is named in a warning."""
    found = {key: column_named(table, names) for key, names in HEADINGS.items()}
    columns = {key: column for key, column in found.items() if column is not None}
    if not columns:
        raise InputError(
            f"{table.source} is not a spec: it has no column Transformation, Frequency, "
            f"Aggregation or Model, only {listing(table.names)}. Check {option('spec')}."
        )
    for column in sorted(set(range(len(table.names))) - {series, *columns.values()}):
        word, cells = keyword(table.names[column]), set(map(as_code, table.cells[:, column])) - {""}
        for key, names in HEADINGS.items():
            alike = key[:4] in word and key != "model" and key not in columns
            alike = alike or bool(get_close_matches(word, names, 1, 0.8))
            holds = cells <= CONTENTS.get(key, set())
            holds = holds or (key == "frequency" and {"12", "4"} <= cells <= set(PER_YEAR))
            if alike or (key not in columns and cells and holds):
                remedy = f"Head it {key.title()!r} to use it"
                if key in columns:
                    remedy = f"The column {table.names[columns[key]]!r} is"
                warn(f"{table.source}: the column {table.names[column]!r} is not used. {remedy}.")
                break
    return columns


def _keyed(given: Any, where: str) -> dict[str, Any]:
    keys = {name: key for key, names in HEADINGS.items() for name in names}
    if isinstance(given, Mapping):
        keyed = {keys.get(keyword(name), ""): value for name, value in given.items()}
        if "" not in keyed and len(keyed) == len(given):
            return keyed
    raise InputError(f"{where}: expected a mapping with any of {listing(HEADINGS)}, not {given!r}.")


def _entry(given: Mapping[str, Any], where: str, numbers: Mapping[str, str]) -> dict[str, Any]:
    entry: dict[str, Any] = {}
    if given.get("transform", "") != "":
        entry["transform"] = transform_name(given["transform"], where)
    if given.get("frequency", "") != "":
        entry["frequency"] = _frequency(given["frequency"], where, numbers)
    if "model" in given:
        if (word := as_code(given["model"])) not in SWITCHES:
            raise InputError(
                f"{where}, column Model: {quoted(given['model'])} is not one of "
                f"{listing(SWITCHES)}."
            )
        entry["model"] = SWITCHES[word]
    if (rule := given.get("aggregation")) is not None and not is_missing(rule, Dialect()):
        entry["aggregation"] = _rule(rule, period_of(entry), f"aggregation in {where}")
    return entry


def _frequency(cell: Any, where: str, numbers: Mapping[str, str]) -> str:
    """A letter, and for a fiscal period its last month: "a-jun"."""
    text = as_code(cell).partition(",")[0]  # FRED has "Weekly, Ending Friday"
    if fiscal := re.fullmatch(rf"(q|qe|quarter|h|half|a|y|ye|year)-({'|'.join(MONTHS)})", text):
        return FREQUENCIES[fiscal[1]] + f"-{fiscal[2]}" * (fiscal[2] != "dec")
    if code := numbers.get(text) or FREQUENCIES.get(keyword(re.sub(r"^w-\w{3}$", "w", text))):
        return code
    raise InputError(
        f"{where}, column Frequency: {quoted(cell)} is not one of {listing(SPELLINGS)}, a word "
        "such as 'quarterly', or a fiscal period with its last month, such as 'a-jun'."
    )


def _rule(given: Any, period: Period | None, where: str) -> Any:
    """The rule as JSON has it. A measure or weights alone take their period from the frequency."""
    if isinstance(given, str) and given.lower() in MEASURES:
        if period is None:
            raise InputError(f"The {where} needs a frequency, or a period: 'quarter:{given}'.")
        given = str(period), given.lower()
    rule = (rule_from_text if isinstance(given, str) else checked_rule)(given, where)
    own, measure = parts_of(rule)
    if period is not None and own is not None and own.unit != period.unit:
        raise InputError(f"The {where} is by {own.unit}, and its frequency by {period.unit}.")
    if period is not None and (own is None or own.end is None):
        rule = str(period), measure
    return json.loads(json.dumps(rule))
