"""What each series' own past forecasts. Both take its values by own period, NaN where missing."""

import numpy as np

LEAST_PAIRS = 4
Normal = tuple[np.ndarray, np.ndarray]  # means and sds


def mean(values: np.ndarray, steps: np.ndarray) -> Normal:
    """The mean and the sd of the values, whatever the number of `steps` beyond the last."""
    known = values[~np.isnan(values)]
    return np.full(len(steps), known.mean()), np.full(len(steps), known.std(ddof=1))


def autoregression(values: np.ndarray, steps: np.ndarray) -> Normal:
    """An AR(1) with an intercept by least squares, run on from the last value.

    With too few values in successive periods it is the mean.
    """
    pairs = ~np.isnan(values[1:] + values[:-1])
    before, after = values[:-1][pairs], values[1:][pairs]
    if len(before) < LEAST_PAIRS or np.ptp(before) == 0:
        return mean(values, steps)
    x, y = before - before.mean(), after - after.mean()
    slope = x @ y / (x @ x)
    intercept, variance = after.mean() - slope * before.mean(), ((y - slope * x) ** 2).sum()
    powers = slope ** np.arange(steps.max() + 1)
    last = values[~np.isnan(values)][-1]
    means = intercept * np.cumsum(powers)[steps - 1] + powers[steps] * last
    return means, np.sqrt(variance / (len(x) - 2) * np.cumsum(powers**2)[steps - 1])


BASELINES = {"AR(1)": autoregression, "mean": mean}
