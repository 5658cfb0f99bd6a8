"""Transforms that make series stationary, by name, FRED-MD code or New York Fed abbreviation."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sparse_dfm.reading.grid import label
from sparse_dfm.reading.messages import option, warn
from sparse_dfm.reading.numbers import as_code
from vi_engine.support.errors import InputError, listing

# Each takes a series, the rows between its observations, and the rows in a year.
FORMULAS: dict[str, Callable[[pd.Series, int, int], pd.Series]] = {
    "level": lambda x, step, year: x,
    "diff": lambda x, step, year: x.diff(step),
    "diff2": lambda x, step, year: x.diff(step).diff(step),
    "log": lambda x, step, year: np.log(x),
    "log_diff": lambda x, step, year: np.log(x).diff(step),
    "log_diff2": lambda x, step, year: np.log(x).diff(step).diff(step),
    "growth_diff": lambda x, step, year: (x / x.shift(step)).diff(step),
    "percent": lambda x, step, year: 100 * (x / x.shift(step) - 1),
    "percent_annualized": lambda x, step, year: 100 * ((x / x.shift(step)) ** (year / step) - 1),
    "year_diff": lambda x, step, year: x.diff(year),
    "year_percent": lambda x, step, year: 100 * (x / x.shift(year) - 1),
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
ROWS_A_YEAR = {"MS": 12, "QS": 4, "2QS": 2, "YS": 1, "W": 52}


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
    levels: pd.DataFrame, names: Mapping[str, str], quarterly: Collection[str]
) -> pd.DataFrame:
    """Transform each series in `names`. Values without a result become missing, with a warning."""
    year = ROWS_A_YEAR.get((getattr(levels.index, "freqstr", None) or "").split("-")[0], 0)
    values = levels.to_numpy(copy=True)
    undefined = []
    for column, series in enumerate(levels.columns):
        name = names.get(series, "level")
        if name == "level":
            continue
        if name in NEED_CALENDAR and not year:
            raise InputError(
                f"The transform {name!r} of {series!r} needs weekly, monthly, quarterly or yearly "
                f"dates. Choose another with {option('transforms')}."
            )
        x = pd.Series(values[:, column])
        step = 3 if series in quarterly else _spacing(x, year)
        with np.errstate(all="ignore"):
            result = FORMULAS[name](x, step, year)
        # The same formula on ones shows where the observations would have allowed a result.
        possible = FORMULAS[name](x * 0 + 1, step, year).notna()
        lost = possible & ~np.isfinite(result)
        if lost.any():
            undefined.append(series)
        values[:, column] = result.mask(lost)
    if undefined:
        warn(
            f"The transforms of {listing(undefined)} are undefined at zero or negative values, "
            f"which became missing. Choose 'diff' for them with {option('transforms')}."
        )
    return pd.DataFrame(values, index=levels.index, columns=levels.columns)


def _spacing(x: pd.Series, year: int) -> int:
    """Rows between observations: 3 for a quarterly series in a monthly panel, and so on."""
    gaps = np.diff(np.flatnonzero(x.notna()))
    step = int(np.gcd.reduce(gaps)) if len(gaps) > 1 else 1
    return step if (year, step) in {(12, 3), (12, 6), (12, 12), (4, 4)} else 1
