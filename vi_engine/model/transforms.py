"""The transforms that make series stationary, each beside its inverse."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Transform(NamedTuple):
    """Both ways work on a series' own calendar, which has `year` periods in a year."""

    forward: Callable[[Any, int], Any]  # (levels as a Series, year) → values
    inverse: Callable[[Any, list[Any], int], Any]  # (value, the levels before it, year) → level


TRANSFORMS = {
    "level": Transform(lambda x, year: x, lambda y, x, year: y),
    "diff": Transform(lambda x, year: x.diff(), lambda y, x, year: x[-1] + y),
    "diff2": Transform(lambda x, year: x.diff().diff(), lambda y, x, year: 2 * x[-1] - x[-2] + y),
    "log": Transform(lambda x, year: np.log(x), lambda y, x, year: np.exp(y)),
    "log_diff": Transform(lambda x, year: np.log(x).diff(), lambda y, x, year: x[-1] * np.exp(y)),
    "log_diff2": Transform(
        lambda x, year: np.log(x).diff().diff(),
        lambda y, x, year: x[-1] * (x[-1] / x[-2]) * np.exp(y),
    ),
    "growth_diff": Transform(
        lambda x, year: (x / x.shift()).diff(),
        lambda y, x, year: x[-1] * (x[-1] / x[-2] + y),
    ),
    "percent": Transform(
        lambda x, year: 100 * (x / x.shift() - 1), lambda y, x, year: x[-1] * (1 + y / 100)
    ),
    # An annualised fall of more than 100% has no level, and is taken as the loss of all.
    "percent_annualized": Transform(
        lambda x, year: 100 * ((x / x.shift()) ** year - 1),
        lambda y, x, year: x[-1] * np.maximum(1 + y / 100, 0) ** (1 / year),
    ),
    "year_diff": Transform(lambda x, year: x.diff(year), lambda y, x, year: x[-year] + y),
    "year_percent": Transform(
        lambda x, year: 100 * (x / x.shift(year) - 1),
        lambda y, x, year: x[-year] * (1 + y / 100),
    ),
}
ON_THE_YEAR = {"year_diff", "year_percent"}
SECOND_DIFFERENCES = {"diff2", "log_diff2", "growth_diff"}
