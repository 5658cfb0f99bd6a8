"""Transforms that make series stationary, by name, FRED-MD code or New York Fed abbreviation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sparse_dfm.reading.spellings import as_code
from vi_engine.model.calendars.rules import Period
from vi_engine.model.history import History, as_numbers
from vi_engine.model.intake.messages import option, warn
from vi_engine.model.intake.periods import nearest_slots, timeline_of, weekday
from vi_engine.model.intake.words import label
from vi_engine.model.sealed import seal
from vi_engine.model.transforms import TRANSFORMS
from vi_engine.support.errors import InputError, listing

ALIASES = {
    "1": "level",
    "2": "diff",
    "3": "diff2",
    "4": "log",
    "5": "log_diff",
    "6": "log_diff2",
    "7": "growth_diff",
    "none": "level",
    "lin": "level",
    "chg": "diff",
    "pch": "percent",
    "pca": "percent_annualized",
    "ch1": "year_diff",
    "pc1": "year_percent",
}
NEED_CALENDAR = {"percent_annualized", "year_diff", "year_percent"}
OTHERS = "*"


def transform_name(given: Any, where: str) -> str:
    """The name of the transform that a name, code or abbreviation stands for."""
    key = as_code(given).replace("-", "_")
    name = ALIASES.get(key, key)
    if name not in TRANSFORMS:
        raise InputError(
            f"{where}: {given!r} is not a transform. Use a FRED-MD code from 1 to 7, "
            f"or one of {listing(TRANSFORMS, 20)}."
        )
    return name


def chosen_transforms(given: Any) -> dict[str, str]:
    """The user's transforms by series, with the key "*" for all others."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        return {OTHERS: transform_name(given, option("transforms"))}
    return {
        label(series): transform_name(name, f"{option('transforms')} for {series!r}")
        for series, name in given.items()
    }


def apply_transforms(
    levels: pd.DataFrame, names: Mapping[str, str], periods: Mapping[str, Period], per_year: int
) -> pd.DataFrame:
    """Transform each series in `names` at its own frequency. The panel's is `per_year`, or 0.

    Values without a result become missing, with a warning. The levels go to `attrs["levels"]`.
    """
    kept = {x: {"transform": names[x]} if x in names else None for x in levels.columns.tolist()}
    if set(names.values()) <= {"level"}:
        levels.attrs["levels"] = seal(kept)
        return levels
    values, times = levels.to_numpy(copy=True), as_numbers(levels.index)
    undefined, erased = [], []
    for column, series in enumerate(levels.columns):
        name, rows = names.get(series, "level"), np.flatnonzero(~np.isnan(values[:, column]))
        if name == "level" or not len(rows):
            continue
        places, year = own_calendar(levels.index, rows, per_year, periods.get(series))
        kept[series] = History(name, year, times[rows], places, values[rows, column]).encode()
        if name in NEED_CALENDAR and not year:
            raise InputError(
                f"The transform {name!r} of {series!r} needs weekly, monthly, quarterly or yearly "
                f"dates. Choose another with {option('transforms')}."
            )
        x = np.full(places[-1] + 1, np.nan)
        x[places] = values[rows, column]
        with np.errstate(all="ignore"):
            result = TRANSFORMS[name].forward(x, year)
            # The same formula on ones shows where the observations would have allowed a result.
            lost = ~np.isnan(TRANSFORMS[name].forward(x * 0 + 1, year)) & ~np.isfinite(result)
        if lost.any():
            undefined.append(series)
        elif np.isnan(result).all():
            erased.append(series)
        values[rows, column] = np.where(lost, np.nan, result)[places]
    if undefined:
        warn(
            f"The transforms of {listing(undefined)} are undefined at zero or negative values, "
            f"which became missing. Choose 'diff' for them with {option('transforms')}."
        )
    if erased:
        warn(
            f"The transforms leave {listing(erased)} with no value, as none has the earlier one "
            f"that it is compared with. Check {option('transforms')}, and any frequency in a spec."
        )
    transformed = pd.DataFrame(values, index=levels.index, columns=levels.columns, copy=False)
    transformed.attrs = levels.attrs | {"levels": seal(kept)}
    return transformed


def own_calendar(
    index: pd.Index, rows: np.ndarray, per_year: int, period: Period | None = None
) -> tuple[np.ndarray, int]:
    """The period of each of a series' `rows` at its own frequency, and how many make a year.

    Its spacing tells that frequency, unless its `period` is known.
    """
    gaps, dated = np.diff(rows), isinstance(index, pd.DatetimeIndex)
    if period is not None and dated:
        months = index.to_numpy()[rows].astype("M8[M]").astype(int)
        return (months - months[0]) // period.months, 12 // period.months
    if not dated and (period is not None or len(gaps) > 2):
        step = int(np.gcd.reduce(gaps)) or 1
        return (rows - rows[0]) // step, 12 // period.months if period else per_year
    if not dated or len(gaps) < 2:
        return rows - rows[0], per_year
    if 0 < per_year <= 12:
        step = int(np.gcd.reduce(gaps))
        return (
            (rows - rows[0], per_year)
            if per_year % step
            else ((rows - rows[0]) // step, per_year // step)
        )
    days = index.to_numpy().astype("M8[D]")
    if (np.diff(days[rows]).astype(int) > 0).all() and np.median(gaps) > 1:
        own = timeline_of(days[rows])
        options = [(own.positions, own.per_year)] if own.per_year or "W" in str(own.rule) else []
        # The week that opens a month may begin in the month before.
        for length in (1, 3, 6, 12):
            plain = days[rows].astype("M8[M]").astype(int) // length
            near = nearest_slots(days[rows], 1 / length)
            options += [(x - x[0], 12 // length) for x in (near, plain) if x is not None]
        fitting = [x for x in options if np.diff(x[0]).min() == np.median(np.diff(x[0])) == 1]
        if fitting:
            return min(fitting, key=lambda option: option[0][-1])
    if per_year:
        return rows - rows[0], per_year
    # In a daily panel, the days of the week on which this series rests are no gaps.
    counts = np.bincount(weekday(days[rows]), minlength=7)
    rests = (counts <= 0.3 * counts.max()) & (counts.max() >= np.array([6, 6, 6, 6, 6, 2, 2]))
    counted = ~rests[weekday(days)]
    counted[rows] = True
    places = np.cumsum(counted)[rows]
    return places - places[0], 0
