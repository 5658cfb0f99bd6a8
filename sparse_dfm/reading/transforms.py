"""Transforms that make series stationary, by name, FRED-MD code or New York Fed abbreviation."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sparse_dfm.reading.spellings import as_code
from vi_engine.model.intake.messages import option, warn
from vi_engine.model.intake.periods import nearest_slots, timeline_of, weekday
from vi_engine.model.intake.words import label
from vi_engine.support.errors import InputError, listing

# Each takes a series on its own calendar, and the number of its periods in a year.
FORMULAS: dict[str, Callable[[pd.Series, int], pd.Series]] = {
    "level": lambda x, year: x,
    "diff": lambda x, year: x.diff(),
    "diff2": lambda x, year: x.diff().diff(),
    "log": lambda x, year: np.log(x),
    "log_diff": lambda x, year: np.log(x).diff(),
    "log_diff2": lambda x, year: np.log(x).diff().diff(),
    "growth_diff": lambda x, year: (x / x.shift()).diff(),
    "percent": lambda x, year: 100 * (x / x.shift() - 1),
    "percent_annualized": lambda x, year: 100 * ((x / x.shift()) ** year - 1),
    "year_diff": lambda x, year: x.diff(year),
    "year_percent": lambda x, year: 100 * (x / x.shift(year) - 1),
}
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
    if name not in FORMULAS:
        raise InputError(
            f"{where}: {given!r} is not a transform. Use a FRED-MD code from 1 to 7, "
            f"or one of {listing(FORMULAS, 20)}."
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
    levels: pd.DataFrame, names: Mapping[str, str], quarterly: Collection[str], per_year: int
) -> pd.DataFrame:
    """Transform each series in `names` at its own frequency. The panel's is `per_year`, or 0.

    Values without a result become missing, with a warning.
    """
    if set(names.values()) <= {"level"}:
        return levels
    values = levels.to_numpy(copy=True)
    undefined = []
    for column, series in enumerate(levels.columns):
        name, rows = names.get(series, "level"), np.flatnonzero(~np.isnan(values[:, column]))
        if name == "level" or not len(rows):
            continue
        if series in quarterly:
            places, year = (rows - rows[0]) // 3, 4
        else:
            places, year = own_calendar(levels.index, rows, per_year)
        if name in NEED_CALENDAR and not year:
            raise InputError(
                f"The transform {name!r} of {series!r} needs weekly, monthly, quarterly or yearly "
                f"dates. Choose another with {option('transforms')}."
            )
        x = pd.Series(np.full(places[-1] + 1, np.nan))
        x.iloc[places] = values[rows, column]
        with np.errstate(all="ignore"):
            result = FORMULAS[name](x, year)
        # The same formula on ones shows where the observations would have allowed a result.
        lost = FORMULAS[name](x * 0 + 1, year).notna() & ~np.isfinite(result)
        if lost.any():
            undefined.append(series)
        values[rows, column] = result.mask(lost).to_numpy()[places]
    if undefined:
        warn(
            f"The transforms of {listing(undefined)} are undefined at zero or negative values, "
            f"which became missing. Choose 'diff' for them with {option('transforms')}."
        )
    transformed = pd.DataFrame(values, index=levels.index, columns=levels.columns, copy=False)
    transformed.attrs = levels.attrs
    return transformed


def own_calendar(index: pd.Index, rows: np.ndarray, per_year: int) -> tuple[np.ndarray, int]:
    """The period of each of a series' `rows` at its own frequency, and how many make a year."""
    gaps = np.diff(rows)
    if not isinstance(index, pd.DatetimeIndex) or len(gaps) < 2:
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
        for months in (1, 3, 12):
            if (slots := nearest_slots(days[rows], 1 / months)) is not None:
                options.append((slots - slots[0], 12 // months))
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
