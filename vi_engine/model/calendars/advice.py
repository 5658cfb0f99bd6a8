"""Point out slow series that the model takes for something else, and give the line to add."""

import json
import shlex
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.calendars.axis import Axis, axis_of
from vi_engine.model.calendars.guessing import likeliest_measures
from vi_engine.model.calendars.marks import implied_rules, marked_rules
from vi_engine.model.calendars.placing import fiscal_period, known_periods
from vi_engine.model.calendars.rules import (
    ADJECTIVES,
    MONTHS_IN,
    QUARTERLY_GROWTH,
    Period,
    Rule,
    parts_of,
    rule_as_text,
)
from vi_engine.model.intake.messages import warn
from vi_engine.model.model import Model, rules_of
from vi_engine.model.timeline import period_label
from vi_engine.support.errors import listing

SHOWN = 8
UNDATED = {3: "quarter", 4: "year", 12: "year", 13: "quarter", 52: "year"}  # by rows apart
MEASURES = (
    '"growth" is for a change on the period before and "year_growth" on the year before; '
    '"average", "sum" and "last" are for levels, flows, and stocks or sampled values.'
)


def advise(model: Model, frame: pd.DataFrame) -> None:
    """Warn of every series whose period or measure is in doubt."""
    rules, marked = rules_of(model), marked_rules(frame)
    sparse = _sparse_rows(frame)
    if not (rules or marked or sparse):
        return
    axis = axis_of(frame.index)
    _warn_of_marked(model, frame, marked, axis)
    found = {}
    for name, rows in sparse.items():
        own = _own_period(rows, axis, frame.index)
        if own is None or (name in marked and name not in rules):
            continue
        if name not in rules or _faster(rules[name], own, axis):
            found[name] = own
    if found:
        implied, assumed = implied_rules(frame, found)
        how_often = " or ".join(dict.fromkeys(period.unit for period in found.values()))
        warn(
            f"These series have a new value only once a {how_often}"
            f"{', to judge by their rows' * (axis is None)}, but the model has no such aggregation "
            f"for them: {listing(found)}. {_what_to_add(frame, implied, assumed, axis)}"
        )
    if axis is not None:
        _warn_of_fiscal(frame, rules, axis)


def _what_to_add(
    frame: pd.DataFrame, rules: Mapping[str, Rule], assumed: Collection[str], axis: Axis | None
) -> str:
    """Where no transform tells a measure, the data suggest one."""
    shown = [name for name in list(rules)[:SHOWN] if name in assumed]
    periods = {name: period for name in shown if (period := parts_of(rules[name])[0])}
    measures = likeliest_measures(frame, periods, axis)
    line = line_for({**rules, **{name: (str(periods[name]), measures[name]) for name in measures}})
    return f"Add {line}." + f" Check the measures, which are guesses: {MEASURES}" * bool(shown)


def line_for(rules: Mapping[str, Rule]) -> str:
    """The argument of `Model`, and the flag, that state these rules or the first few of them."""
    shown = dict(list(rules.items())[:SHOWN])
    code = ", ".join(f"{_code(name)}: {_code(rule)}" for name, rule in shown.items())
    more = ", and likewise for the rest" * (len(rules) > SHOWN)
    return f"aggregation={{{code}}} to the Model ({flag_for(shown)}){more}"


def flag_for(rules: Mapping[str, Rule]) -> str:
    items = (f"{name}={rule_as_text(rule)}" for name, rule in rules.items())
    quoted = ('"{}"'.format(x.replace('"', '""')) if {",", '"'} & set(x) else x for x in items)
    return f"--aggregation {shlex.quote(','.join(quoted))}"


def _code(value: Any) -> str:
    if isinstance(value, tuple) and isinstance(value[0], str):
        return f"({', '.join(map(_code, value))})"
    return json.dumps(value, ensure_ascii=False)


def _warn_of_marked(
    model: Model, frame: pd.DataFrame, marked: Mapping[str, Rule], axis: Axis | None
) -> None:
    rules = rules_of(model)
    # A series that is merely sampled has the same likelihood with its aggregation as without.
    lacking = {x: r for x, r in marked.items() if x not in rules and parts_of(r)[1] != "last"}
    if lacking:
        warn(
            f"The data mark {listing(lacking)} as slow series, but the model takes them as "
            f"{axis.frequency if axis else 'fast ones'}. "
            + _what_to_add(frame, lacking, frame.attrs.get("assumed", ()), axis)
        )
    others = {
        name: marked[name]
        for name in model.quarterly
        if name in marked and marked[name][1:] != QUARTERLY_GROWTH[1:]
    }
    if others:
        warn(
            f"quarterly takes {listing(others)} for growth on the quarter before, but the spec or "
            f"the transforms say otherwise. Leave them out of it, and add {line_for(others)}."
        )


def _sparse_rows(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """The rows with a new value, of each series that seldom has two of them in a row."""
    values = frame.to_numpy()
    seen = values == values
    fresh = seen.copy()
    if isinstance(frame.index, pd.DatetimeIndex):  # a slow value may be repeated in all its rows
        fresh[1:] &= values[1:] != values[:-1]
    counts, pairs = fresh.sum(axis=0), (fresh[1:] & fresh[:-1]).sum(axis=0)
    found = {}
    for column in np.flatnonzero((counts >= 3) & (4 * pairs < counts)):
        repeats = seen[:, column].sum() > 2 * counts[column]
        rows = np.flatnonzero(fresh[:, column])[1:] if repeats else np.flatnonzero(seen[:, column])
        if len(rows) >= (8 if repeats else 3):
            found[frame.columns[column]] = rows
    return found


def _own_period(rows: np.ndarray, axis: Axis | None, index: pd.Index) -> Period | None:
    """The period in each of which these rows have one, if chance does not explain that."""
    gaps = np.diff(rows)
    if axis is not None and axis.unit != "M":
        for period in map(Period, MONTHS_IN if len(rows) > 3 else ()):
            if np.mean(np.diff(period.of(axis.months(rows))) == 1) >= 0.7:
                return period
        return None
    step = int(np.gcd.reduce(gaps))
    if step == 1 or np.median(gaps) != step or (len(rows) == 3 and step < 4):
        return None
    if axis is None:
        unit = None if isinstance(index, pd.DatetimeIndex) else UNDATED.get(step)
    else:
        unit = {months: unit for unit, months in MONTHS_IN.items()}.get(step * axis.step)
    return Period(unit) if unit else None


def _faster(rule: Rule, own: Period, axis: Axis | None) -> bool:
    period, measure = parts_of(rule)
    return bool(axis and period and period.months < own.months and measure != "last")


def _warn_of_fiscal(frame: pd.DataFrame, rules: Mapping[str, Rule], axis: Axis) -> None:
    """Name the series whose periods are taken to end where the calendar's do not."""
    for name, period in known_periods(frame, rules).items():
        rows = np.flatnonzero(frame[name].notna())
        if period.end is not None or not len(rows):
            continue
        if axis.last_rows(period, period.of(axis.months(rows[:1])))[0] != rows[0]:
            date, unit = frame.index[rows[0]], period.unit
            own = fiscal_period(period, axis, rows) or period._replace(end=date.month)
            warn(
                f"{ADJECTIVES[unit].capitalize()} series {name!r} has a value at "
                f"{period_label(date)}, so its {unit}s are taken to end there. If they do, give it "
                f"the period '{own}' in aggregation. If they end in another month, name that: "
                f"'{unit}-dec' moves each value to the end of the calendar's {unit}."
            )
