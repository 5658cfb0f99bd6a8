"""What a fit's residuals plainly show that its model of the errors lacks.

The residuals are those at posterior draws. If the model holds they are independent noise, which
those at the posterior mean are not. A finding must be both unlikely by chance and large. Ranks keep
a few outliers from passing for autocorrelation or for a change in volatility.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from vi_engine.model.problem import Problem
from vi_engine.model.timeline import period_label
from vi_engine.posterior import errors
from vi_engine.posterior.draws import Draws
from vi_engine.support.errors import listing

MOST_DRAWS, CHECKED_VALUES = 8, 250_000
LEAST_VALUES = 20  # of a series that is checked
CHANCE = 1e-4
# The shares of the ranks' variance that must be explained, on average or in one series
SHARE_OF_ALL, SHARE_OF_ONE = 0.02, 0.15
KURTOSIS, KURTOSIS_SDS, OUTLIER_SDS = 3.5, 6.0, 6.0
SPANS = 5
LATE, INTERCEPT, INTERCEPT_SDS = 0.1, 0.5, 5.0  # a share of the rows; the series' sds; its own


@dataclass(frozen=True, eq=False)
class _Residuals:
    """Values (draw, period, column) with gaps, and what to call them."""

    values: np.ndarray
    name: str
    columns: list[str]
    periods: pd.Index

    @property
    def counts(self) -> np.ndarray:
        return np.isfinite(self.values[0]).sum(axis=0)

    @cached_property
    def rank_products(self) -> np.ndarray:
        """Each value's rank times that of the one before."""
        ranks = _ranks(self.values)
        return ranks * _before(ranks)


def advice_on_errors(problem: Problem, draws: Draws) -> list[str]:
    """A line for each option that the residuals at a few pooled `draws` call for."""
    model, panel = problem.model, problem.panel
    draws = draws.map(lambda x: x[: max(1, CHECKED_VALUES // panel.values.size)])
    (enough,) = np.nonzero(panel.observed.sum(axis=0) >= LEAST_VALUES)
    if not len(enough):
        return []
    noise, shock = (
        values / np.sqrt(variance)
        for values, variance in (
            errors.noise_innovations(problem, draws),
            errors.shock_innovations(problem, draws),
        )
    )
    names, time = [listing([panel.series[i]]) for i in enough], panel.data.index
    own = _Residuals(np.where(panel.observed, noise, np.nan)[..., enough], "residuals", names, time)
    factors = [f"factor {listing([x])}" for x in problem.factor_labels]
    shocks = _Residuals(shock[:, 1 - len(time) :], "factors' shocks", factors, time[1:])
    lines = [
        None if model.intercept else _on_intercepts(problem, draws, enough),
        None if model.error_lags else _on_autocorrelation(own),
        None if model.tails == "student" else _on_tails(own) or _on_tails(shocks),
        None if model.volatility != "constant" else _on_volatility(own) or _on_volatility(shocks),
    ]
    found = [line for line in lines if line]
    if len(found) > 1:
        found.append(f"Model.robust({model.factors}) or --robust turns on all of these")
    return found


def _on_autocorrelation(residuals: _Residuals) -> str | None:
    products = np.nan_to_num(residuals.rank_products)
    total, counts = products.sum(axis=1), residuals.counts - 1
    statistic = (total**2 / (products**2).sum(axis=1).clip(1e-300)).mean(axis=0)
    if not _plain(statistic, 1, counts):
        return None
    rho, most = total.mean(axis=0) / counts, statistic.argmax()
    return (
        f"The residuals are autocorrelated, most plainly for {residuals.columns[most]} "
        f"({rho[most]:.2f} by ranks; the median size is {np.median(np.abs(rho)):.2f}). "
        "Consider Model(error_lags=1) or --error-lags 1"
    )


def _on_tails(residuals: _Residuals) -> str | None:
    m, values = residuals.counts, residuals.values
    values = values - np.nanmean(values, axis=1, keepdims=True)
    squares = values**2 / np.nanmean(values**2, axis=1, keepdims=True).clip(1e-300)
    # A normal sample's kurtosis is a little under 3, with a variance a little under 24 / m.
    kurtosis = np.average(np.nanmean(squares**2, axis=(0, 1)) + 6 / (m + 1), weights=m)
    sizes = np.nan_to_num(np.sqrt(squares.mean(axis=0)))
    heavy = kurtosis > max(KURTOSIS, 3 + KURTOSIS_SDS * np.sqrt(24 / m.sum()))
    if not heavy and sizes.max() < max(OUTLIER_SDS, -scipy.special.ndtri(CHANCE / 2 / m.sum())):
        return None
    row, column = np.unravel_index(sizes.argmax(), sizes.shape)
    return (
        f"The {residuals.name} are heavy-tailed, with a kurtosis of {kurtosis:.1f} against a "
        f"normal 3; the largest is {sizes.max():.1f} sds, for {residuals.columns[column]} in "
        f"{period_label(residuals.periods[row])}. "
        'Consider Model(tails="student") or --tails student'
    )


def _on_volatility(residuals: _Residuals) -> str | None:
    """Fligner and Killeen's test of five spans, with any autocorrelation taken out."""
    rho = np.nanmean(residuals.rank_products, axis=1, keepdims=True)
    values = residuals.values - rho * _before(residuals.values)
    sizes = np.abs(values - np.nanmean(values, axis=1, keepdims=True))
    scores = scipy.special.ndtri(0.75 + _ranks(sizes) / np.sqrt(48))
    scores -= np.nanmean(scores, axis=1, keepdims=True)
    scores = np.nan_to_num(scores / np.nanstd(scores, axis=1, keepdims=True).clip(1e-12))
    seen, counts = np.isfinite(sizes[0]), residuals.counts - 1
    span = (seen.cumsum(axis=0) - 1) * SPANS // counts
    spans = [seen & (span == k) for k in range(SPANS)]
    squares = [(scores * x).sum(axis=1) ** 2 / x.sum(axis=0) for x in spans]
    statistic = np.sum(squares, axis=0).mean(axis=0)
    if not _plain(statistic, SPANS - 1, counts):
        return None
    most = statistic.argmax()
    typical = [np.median(sizes[:, x[:, most], most]) for x in spans]
    return (
        f"The volatility of the {residuals.name} changes, most plainly for "
        f"{residuals.columns[most]} ({max(typical) / max(min(typical), 1e-300):.2g} times from one "
        'fifth of its values to another). Consider Model(volatility="stochastic") or --volatility '
        "stochastic"
    )


def _on_intercepts(problem: Problem, draws: Draws, series: np.ndarray) -> str | None:
    """Centring stands in for an intercept only if the factors average zero over a series' span."""
    panel, path, found = problem.panel, draws.path.mean(axis=0), {}
    late, early = (x.argmax(axis=0) / len(x) for x in (panel.observed, panel.observed[::-1]))
    if problem.model.standardize:
        series = series[(late + early)[series] >= LATE]
    for kind, members in panel.aggregation.members(series):
        states = problem.regressors(path, kind)
        for i in series[members]:
            rows, loaded = panel.observed[:, i], problem.hyper.inclusion[i] > 0
            size, sds = _intercept(states[rows][:, loaded], panel.values[rows, i])
            if size > INTERCEPT and sds > INTERCEPT_SDS:
                found[i] = size
    if not found:
        return None
    order = sorted(found, key=lambda i: -found[i])
    why = "is not centred"
    if problem.model.standardize:
        why = "starts late" if late[order[0]] >= early[order[0]] else "ends early"
    first, *others = (panel.series[i] for i in order)
    also = f", and one is needed for {listing(others, 3)} too" if others else ""
    return (
        f"Series {listing([first])} {why} and needs an intercept, of {found[order[0]]:.1f} times "
        f"its sd{also}. Consider Model(intercept=True) or --intercept"
    )


def _intercept(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The size of a least-squares intercept, in sds of `y` and in its own standard errors."""
    df = len(y) - x.shape[1] - 1
    if df < LEAST_VALUES // 2 or not y.std():
        return 0.0, 0.0
    both = np.column_stack([np.ones(len(y)), y])
    one, rest = (both - x @ np.linalg.lstsq(x, both)[0]).T
    spread = max(one @ one, 1e-12)
    intercept = one @ rest / spread
    variance = ((rest - intercept * one) ** 2).sum() / df / spread
    return abs(intercept) / y.std(), abs(intercept) / np.sqrt(max(variance, 1e-300))


def _plain(statistic: np.ndarray, df: int, counts: np.ndarray) -> bool:
    """Whether the columns' χ² statistics are far too large, all together or one alone."""
    columns, shares = len(statistic), (statistic - df) / counts
    together = scipy.special.chdtrc(df * columns, statistic.sum()) < CHANCE
    alone = scipy.special.chdtrc(df, statistic) < CHANCE / columns
    return (together and np.average(shares, weights=counts) > SHARE_OF_ALL) or bool(
        (alone & (shares > SHARE_OF_ONE)).any()
    )


def _ranks(values: np.ndarray) -> np.ndarray:
    """Ranks along the periods, with mean zero and variance about one."""
    ranks = np.stack([pd.DataFrame(x).rank().to_numpy() for x in values])
    counts = np.isfinite(values).sum(axis=1, keepdims=True)
    return (ranks - (counts + 1) / 2) * np.sqrt(12) / counts


def _before(values: np.ndarray) -> np.ndarray:
    """Each column's last value before each period."""
    return np.stack([pd.DataFrame(x).ffill().shift().to_numpy() for x in values])
