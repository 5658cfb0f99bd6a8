"""The transforms that make series stationary, each beside its inverse."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Transform(NamedTuple):
    """Both ways work on a series' own calendar, which has `year` periods in a year."""

    forward: Callable[[np.ndarray, int], np.ndarray]  # (levels, year) → values
    inverse: Callable[[Any, list[Any], int], Any]  # (value, the levels before it, year) → level


def _earlier(x: np.ndarray, periods: int = 1) -> np.ndarray:
    return np.concatenate([np.full(periods, np.nan), x])[: len(x)]


def _diff(x: np.ndarray, periods: int = 1) -> np.ndarray:
    return x - _earlier(x, periods)


TRANSFORMS = {
    "level": Transform(lambda x, year: x, lambda y, x, year: y),
    "diff": Transform(lambda x, year: _diff(x), lambda y, x, year: x[-1] + y),
    "diff2": Transform(lambda x, year: _diff(_diff(x)), lambda y, x, year: 2 * x[-1] - x[-2] + y),
    "log": Transform(lambda x, year: np.log(x), lambda y, x, year: np.exp(y)),
    "log_diff": Transform(lambda x, year: _diff(np.log(x)), lambda y, x, year: x[-1] * np.exp(y)),
    "log_diff2": Transform(
        lambda x, year: _diff(_diff(np.log(x))),
        lambda y, x, year: x[-1] * (x[-1] / x[-2]) * np.exp(y),
    ),
    "growth_diff": Transform(
        lambda x, year: _diff(x / _earlier(x)),
        lambda y, x, year: x[-1] * (x[-1] / x[-2] + y),
    ),
    "percent": Transform(
        lambda x, year: 100 * (x / _earlier(x) - 1), lambda y, x, year: x[-1] * (1 + y / 100)
    ),
    # An annualised fall of more than 100% has no level, and is taken as the loss of all.
    "percent_annualized": Transform(
        lambda x, year: 100 * ((x / _earlier(x)) ** year - 1),
        lambda y, x, year: x[-1] * np.maximum(1 + y / 100, 0) ** (1 / year),
    ),
    "year_diff": Transform(lambda x, year: _diff(x, year), lambda y, x, year: x[-year] + y),
    "year_percent": Transform(
        lambda x, year: 100 * (x / _earlier(x, year) - 1),
        lambda y, x, year: x[-year] * (1 + y / 100),
    ),
}
ON_THE_YEAR = {"year_diff", "year_percent"}
SECOND_DIFFERENCES = {"diff2", "log_diff2", "growth_diff"}
