"""Predictions and scenarios from draws at known parameters, against dense Gaussian conditioning."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.nowcast.dense import conditional, exact_draws, known_model
from vi_engine.posterior import conditioning
from vi_engine.posterior.periods import Periods
from vi_engine.posterior.predict import Tail, anchor_row, reporting_rows, resized
from vi_engine.posterior.scenario import assume

PERSISTENT = {"intercept": True, "error_lags": 1, "factor_lags": 2}
CASES = [("monthly", {"lags": 1}), ("monthly", PERSISTENT), ("weekly", PERSISTENT | {"lags": 1})]
COUNT = 2000


def open_cells(problem, periods, first):
    unknown = reporting_rows(problem, periods) & ~resized(problem.panel.observed, periods, False)
    return unknown[first:]


def dense_moments(problem, draw, periods, first):
    """The mean and covariance of the `open_cells`."""
    mean, covariance = conditional(problem, draw, periods)
    unknown = open_cells(problem, periods, first)
    cells = len(mean) - unknown.size + np.flatnonzero(unknown)
    return mean[cells], covariance[np.ix_(cells, cells)]


def assert_gaussian(sample, mean, covariance):
    """Whitened, the means and all covariances are within 4.75 standard errors."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), (sample - mean).T)
    count, identity = len(sample), np.eye(len(mean))
    assert np.abs(white.mean(axis=1)).max() < 4.75 / np.sqrt(count)
    errors = (white @ white.T / count - identity) / np.sqrt((1 + identity) / count)
    assert np.abs(errors).max() < 4.75


def scenario(problem):
    """A gap, a backcast, the ragged edge, the future, and a slow series."""
    periods, rows = Periods(problem), len(problem.panel.values)
    at, slow = periods.index, rows + np.flatnonzero(periods.due[rows:, 5])[0]
    given = {"b": {at[rows - 5]: 9.0}, "c": {at[rows - 1]: 1.0, at[rows + 2]: 8.0}}
    return given | {"slow": {at[slow]: 2.0}} | ({"a": {at[1]: 7.0}} if rows == 30 else {})


@pytest.mark.parametrize(("calendar", "options"), CASES)
@pytest.mark.parametrize("first", [0, 29])
def test_predictions_have_the_dense_joint_distribution(calendar, options, first):
    (problem, draw), rng = known_model(calendar, **options), np.random.default_rng(0)
    tail = Tail(problem, exact_draws(problem, draw, COUNT, rng)).cut(anchor_row(problem, first))
    ((_, values),) = tail.forward(36, rng).blocks(np.arange(6), first, rng)
    unknown = open_cells(problem, 36, first)
    assert_gaussian(values[:, unknown], *dense_moments(problem, draw, 36, first))


@pytest.mark.parametrize(("calendar", "options"), CASES)
@pytest.mark.parametrize(("rows", "first", "tolerance"), [(30, 0, 1e-9), (63, 57, 1e-5)])
def test_a_scenario_is_dense_conditioning(calendar, options, rows, first, tolerance, monkeypatch):
    """The short panel is drawn anew whole. The long one holds its past, which hardly counts."""
    monkeypatch.setattr(conditioning, "ENTRIES", 200_000)
    (problem, draw), rng = known_model(calendar, rows, **options), np.random.default_rng(0)
    assumed, periods = assume(problem, scenario(problem), None), rows + 6
    tail = Tail(problem, exact_draws(problem, draw, COUNT, rng))
    tail = tail.cut(conditioning.needed_row(problem, assumed, first))
    draws, means = conditioning.condition(tail, assumed, rng)
    unknown = open_cells(assumed, periods, first)
    mean, covariance = dense_moments(assumed, draw, periods, first)
    ((_, values),) = means.forward(periods, None).blocks(np.arange(6), first, None)
    assert_allclose(values[:, unknown].mean(axis=0), mean, atol=tolerance)
    ((_, values),) = draws.forward(periods, rng).blocks(np.arange(6), first, rng)
    assert_gaussian(values[:, unknown], mean, covariance)


def test_innovations_have_student_tails_and_volatility_that_walks_on():
    problem, draw = known_model("monthly", error_lags=1, tails="student", volatility="stochastic")
    rng, count, prior = np.random.default_rng(0), 5000, problem.model.prior
    tail = Tail(problem, draw.map(lambda x: np.broadcast_to(x, (count, *x.shape)))).cut(20)
    tail = tail.forward(90, rng)
    errors = tail.errors(np.zeros((count, 70, 6)), slice(None), rng)[0]
    path, h = tail.draws.path, draw.noise_log_volatility[-1]

    def check(values, variance, last, steps):
        walk = rng.normal(last, np.sqrt(prior.volatility_variance * steps), 20 * count)
        expected = np.sqrt(variance * np.exp(walk)) * rng.standard_t(prior.tail_df, len(walk))
        assert stats.ks_2samp(np.abs(values), np.abs(expected)).pvalue > 1e-3

    for series, back, steps in ((2, 1, 63), (5, 3, 63)):
        innovation = (
            errors[:, -1, series] - draw.error_persistence[series] * errors[:, -1 - back, series]
        )
        check(innovation, draw.noise_variance[series], h[series], steps)
    shocks = path[:, -1] - path[:, -2] @ draw.transition.T
    check(shocks[:, 1], draw.shock_variance[1], draw.shock_log_volatility[-1, 1], 60)


def test_a_scenario_with_student_tails_agrees_with_importance_sampling():
    """A value 4 sds out may be an outlier or a shock. Small errors elsewhere pin the past down."""
    problem, draw = known_model("monthly", tails="student")
    draw = replace(draw, noise_variance=np.array([0.3, 1e-6, 1e-6, 1e-6, 1e-6, 0.3]))
    draw.loadings[0], draw.loadings[1], draw.loadings[4] = (0.7, 0.3), (1, 0), (0, 1)
    values = np.where(problem.panel.observed, problem.common(draw.path, draw.loadings), np.nan)
    problem = replace(problem, panel=replace(problem.panel, values=values))
    problem.panel.data.iloc[:] = values * problem.panel.scale + problem.panel.center
    rng, df = np.random.default_rng(0), problem.model.prior.tail_df
    ahead = draw.transition @ draw.path[-1]
    value = draw.loadings[0] @ ahead + 4.5
    factors = ahead + np.sqrt(draw.shock_variance) * rng.standard_t(df, (1_000_000, 2))
    weight = stats.t.pdf(value - factors @ draw.loadings[0], df, scale=np.sqrt(0.3))

    given = {"a": {"2017-07": value * problem.panel.scale[0] + problem.panel.center[0]}}
    tail = Tail(problem, draw.map(lambda x: np.broadcast_to(x, (600, *x.shape))))
    found = conditioning.condition(tail, assume(problem, given, None), rng)[0].draws.path[:, -1, 0]
    for cut in ahead[0] + np.array([1.5, 3.0, 5.0]):
        share = np.average(factors[:, 0] < cut, weights=weight)
        assert abs((found < cut).mean() - share) < 4 * np.sqrt(share * (1 - share) / 600)
