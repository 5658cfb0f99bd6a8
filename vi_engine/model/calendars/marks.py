"""What a frame's `attrs` say of its slow series, and the aggregation that a transform implies."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd

from vi_engine.model.calendars.axis import Axis, axis_of
from vi_engine.model.calendars.rules import QUARTERLY_GROWTH, Period, Rule, Rules
from vi_engine.model.history import transforms_of
from vi_engine.model.transforms import ON_THE_YEAR, SECOND_DIFFERENCES


def marked_rules(frame: pd.DataFrame) -> dict[str, Rule]:
    """The rule of each series in `frame` that its spec, its file or its own frame shows as slow."""
    marked = dict.fromkeys(frame.attrs.get("quarterly", ()), QUARTERLY_GROWTH)
    noted = frame.attrs.get("aggregation")  # users may have a use of their own for this key
    rules = marked | dict(Rules(noted if isinstance(noted, Mapping) else None))
    return {name: rule for name, rule in rules.items() if name in frame}


def mark(frame: pd.DataFrame, periods: Mapping[str, Period], stated: Mapping[str, Rule]) -> None:
    """Note the rules of the series with these `periods`: as `stated`, or else as implied."""
    implied, assumed = implied_rules(frame, periods)
    rules, axis = implied | dict(stated), axis_of(frame.index) if periods else None
    monthly = axis is not None and axis.frequency == "monthly"
    notes = {
        "aggregation": json.loads(json.dumps({x: rules[x] for x in frame if x in rules})),
        "assumed": [name for name in assumed if name not in stated],
        "quarterly": [x for x in periods if monthly and periods[x] == Period("quarter")],
    }
    frame.attrs |= {key: note for key, note in notes.items() if note}


def implied_rules(
    frame: pd.DataFrame, periods: Mapping[str, Period]
) -> tuple[dict[str, Rule], list[str]]:
    """The rules that the series' transforms imply, and the series for which they leave doubt.

    A slow series is taken for the average of a fast one, which under the same transform would load
    on the factors as the panel's fast series do.
    """
    if not periods:
        return {}, []
    transforms, axis = transforms_of(frame), axis_of(frame.index)
    fast = [transforms.get(name) in ON_THE_YEAR for name in frame if name not in periods]
    yearly = sum(fast) > len(fast) / 2
    rules, assumed = {}, []
    for name, period in periods.items():
        measure, sure = _measure(transforms.get(name), period, axis, yearly)
        rules[name] = str(period), measure
        assumed += [] if sure else [name]
    return dict(Rules(rules)), assumed


def _measure(
    transform: str | None, period: Period, axis: Axis | None, yearly: bool
) -> tuple[str | list[float], bool]:
    """`yearly` says that the fast series, and so the factors, are changes on the year before."""
    if transform in ("level", "log"):
        return "average", transform == "log"
    if transform is None:
        return "growth", False
    if transform in SECOND_DIFFERENCES:
        if axis is None or axis.unit != "M":
            return "growth", False
        ones = np.ones(period.months // axis.step)
        return (np.convolve(np.convolve(ones, ones), ones) / len(ones)).tolist(), True
    if yearly:
        on_the_year = transform in ON_THE_YEAR or period.unit == "year"
        return "average" if on_the_year else "growth", on_the_year
    return "year_growth" if transform in ON_THE_YEAR else "growth", True
