"""Guess a slow series' measure from the fast series, for a warning to suggest. No fit uses it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vi_engine.model.calendars.axis import Axis
from vi_engine.model.calendars.placing import fiscal_period
from vi_engine.model.calendars.rules import Period
from vi_engine.model.calendars.weights import Uneven, fixed_weights

CANDIDATES = ("growth", "year_growth", "average", "last")  # a sum is an average in other units
COMPONENTS, MOST_SERIES = 4, 200
MARGIN = 4.0  # in log likelihood, by which another measure must beat the first


def likeliest_measures(
    frame: pd.DataFrame, periods: Mapping[str, Period], axis: Axis | None
) -> dict[str, str]:
    """For each series, the measure of the leading principal components that explains most of it."""
    values = frame.to_numpy()
    fast = values[:, 2 * (values == values).sum(axis=0) > len(values)][:, :MOST_SERIES]
    if not periods or not fast.size:
        return {}
    centred = np.nan_to_num(fast - np.nanmean(fast, axis=0))
    centred /= np.maximum(np.abs(centred).mean(axis=0), 1e-300)
    components = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -COMPONENTS:]
    found = {}
    for name, period in periods.items():
        rows = np.flatnonzero(frame[name].notna())
        if len(rows) >= 3 * COMPONENTS and (np.diff(rows) > 1).mean() > 0.5:
            y = frame[name].to_numpy()[rows]
            misfits = [_misfit(y, _summed(components, rows, period, axis, x)) for x in CANDIDATES]
            misfits[0] -= MARGIN
            found[name] = CANDIDATES[int(np.argmin(misfits))]
    return found


def _summed(
    components: np.ndarray, rows: np.ndarray, period: Period, axis: Axis | None, measure: str
) -> np.ndarray:
    """The components under a measure, for the periods that hold `rows`. Outside they are zero."""
    if axis is not None:
        period = (period.end is None and fiscal_period(period, axis, rows)) or period
        rows = axis.last_rows(period, period.of(axis.months(rows)))
    if axis is None or axis.unit == "M":
        every = int(axis.rows_in(period)) if axis else int(np.gcd.reduce(np.diff(rows)))
        weights = np.array([fixed_weights(measure, every, every * 12 // period.months)])
    else:
        weights = Uneven(axis, period, measure).table(int(rows[-1]) + 1)[rows]
    span = weights.shape[1]
    padded = np.pad(components, ((span, max(rows[-1] + 1 - len(components), 0)), (0, 0)))
    return (weights[:, :, None] * padded[span + rows[:, None] - np.arange(span)]).sum(axis=1)


def _misfit(y: np.ndarray, regressors: np.ndarray) -> float:
    x = np.column_stack([np.ones(len(y)), regressors])
    residuals = y - x @ np.linalg.lstsq(x, y)[0]
    return float((len(y) - x.shape[1]) / 2 * np.log(residuals @ residuals + 1e-300))
