"""How users state the aggregation of a series: a period and a measure, or weights of their own."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vi_engine.support.errors import InputError, listing

MONTHS_IN = {"month": 1, "quarter": 3, "half": 6, "year": 12}
ADJECTIVES = {"month": "monthly", "quarter": "quarterly", "half": "half-yearly", "year": "annual"}
MEASURES = ("growth", "year_growth", "average", "sum", "last")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MAX_WEIGHTS = 1000
QUARTERLY_GROWTH = ("quarter", "growth")

Weights = tuple[float, ...]
Rule = tuple[str, str | Weights] | Weights


class Period(NamedTuple):
    """A month, quarter, half or year. A fiscal one states a month, 1 to 12, in which it ends."""

    unit: str
    end: int | None = None

    @property
    def months(self) -> int:
        return MONTHS_IN[self.unit]

    def of(self, months: np.ndarray) -> np.ndarray:
        """Number the periods that hold these months, which count from January 1970."""
        return (months - (self.end or 0) % self.months) // self.months

    def __str__(self) -> str:
        return self.unit if self.end is None else f"{self.unit}-{MONTHS[self.end - 1]}"


class Rules(Mapping[str, Rule]):
    """The checked rule of each series. It equals a dict, but is hashable and cannot change."""

    def __init__(self, given: Any = None) -> None:
        if not isinstance(given, Mapping | pd.Series | None):
            raise InputError(
                'aggregation must be a dict such as {"gdp": ("quarter", "growth")}, not '
                f"{given!r}."
            )
        items = () if given is None else given.items()
        self._rules = {str(x): checked_rule(rule, f"aggregation of {x!r}") for x, rule in items}

    def __getitem__(self, name: str) -> Rule:
        return self._rules[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rules)

    def __len__(self) -> int:
        return len(self._rules)

    def __hash__(self) -> int:
        return hash(frozenset(self._rules.items()))

    def __repr__(self) -> str:
        return repr(self._rules)

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **other}


def checked_rule(given: Any, where: str) -> Rule:
    """`given` in its one spelling."""
    if isinstance(given, list | tuple) and len(given) == 2 and isinstance(given[0], str):
        period, measure = str(period_named(given[0], where)), given[1]
        if not isinstance(measure, str):
            return period, _weights(measure, where)
        if measure not in MEASURES:
            raise InputError(f"The {where} has {measure!r}, and needs one of {listing(MEASURES)}.")
        return period, measure
    return _weights(given, where)


def rule_from_text(text: str, where: str) -> Rule:
    """A rule as the command line and a spec write it: quarter:growth, 1:2:1 or year:1:1."""
    words = text.replace(":", " ").lower().split()
    period = words.pop(0) if words and words[0][0].isalpha() else None
    try:
        measure = words[0] if period and len(words) == 1 else ""
        rest = measure if measure[:1].isalpha() else [float(word) for word in words]
    except ValueError:
        rest = []
    if not rest:
        raise InputError(
            f"The {where} must be like quarter:growth, or weights like 1:2:1, not {text!r}."
        )
    return checked_rule((period, rest) if period else rest, where)


def rule_as_text(rule: Rule) -> str:
    """The inverse of `rule_from_text`, to six digits."""
    period, measure = parts_of(rule)
    words = [measure] if isinstance(measure, str) else [f"{weight:g}" for weight in measure]
    return ":".join([str(period), *words] if period else words)


def parts_of(rule: Any) -> tuple[Period | None, str | Weights]:
    """The period of a checked rule, if it has one, and its measure or weights."""
    return (period_named(rule[0], "rule"), rule[1]) if isinstance(rule[0], str) else (None, rule)


def period_named(text: str, where: str) -> Period:
    unit, dash, month = text.lower().partition("-")
    if unit not in MONTHS_IN or (dash and (month not in MONTHS or unit == "month")):
        raise InputError(
            f"The {where} has the period {text!r}, and needs one of {listing(MONTHS_IN)}, or a "
            "fiscal one with its last month, such as 'year-jun'."
        )
    return Period(unit, MONTHS.index(month) + 1 if dash else None)


def _weights(given: Any, where: str) -> Weights:
    try:
        weights = np.asarray(given)
    except ValueError:
        weights = np.array(None)
    if weights.ndim != 1 or weights.dtype.kind not in "fiu":
        raise InputError(
            f'The {where} must be a pair such as ("quarter", "growth"), or a list of weights, '
            f"not {given!r}."
        )
    if len(weights) > MAX_WEIGHTS:
        raise InputError(
            f"The {where} has {len(weights):,} weights, beyond the limit of {MAX_WEIGHTS:,}."
        )
    if not 1e-6 <= np.abs(weights).max(initial=0) <= 1e6:
        raise InputError(
            f"The {where} needs finite weights, of which the largest is from 1e-6 to 1e6 in size."
        )
    return tuple(weights.astype(float).tolist())
