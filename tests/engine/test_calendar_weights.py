"""Weights that vary by row, long windows, and a VAR of an order of its own."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparse_dfm import load
from tests.engine.problems import workspace
from tests.engine.twins import selector
from vi_engine import InputError, Model, fit, maximum_likelihood, narrowing, rank_models, simulate
from vi_engine.model import aggregation
from vi_engine.model.aggregation import Kind
from vi_engine.model.problem import prepare
from vi_engine.updates.dynamics import Dynamics, gather
from vi_engine.updates.path import update_path


@dataclass(frozen=True)
class Uneven:
    """Periods of two and three rows in turn, averaged."""

    def table(self, rows):
        table = np.zeros((rows, 3))
        table[1::5, :2], table[4::5] = 1 / 2, 1 / 3
        return table


UNEVEN = Kind((1 / 3,) * 3, 3, calendar=Uneven())


def with_kind(monkeypatch, name, kind):
    """Let the series `name` be of this `kind`, whatever the model says."""

    def table(model, frame):
        return aggregation.Aggregation((aggregation.DIRECT, kind), (frame.columns == name) * 1)

    monkeypatch.setattr("vi_engine.model.panel.aggregation_for", table)


def test_the_path_follows_each_rows_weights(monkeypatch):
    rng, table = np.random.default_rng(0), UNEVEN.table(17)
    data = pd.DataFrame(rng.standard_normal((17, 3)), columns=["a", "slow", "b"])
    data.loc[~table.any(axis=1) | (data.index == 6), "slow"] = np.nan
    with_kind(monkeypatch, "slow", UNEVEN)
    space = workspace(Model(2, lags=1, factor_lags=1), data)
    problem, linear = space.problem, rng.standard_normal((3, 4))
    quadratic = linear[:, None] * linear[:, :, None] + np.eye(4)
    white = Dynamics.known(np.zeros((2, 2)), np.ones(2))
    path = update_path(space, gather(space, linear, quadratic, white))

    precision, shift = np.diag(np.r_[0.5, 0.5, np.ones(2 * space.length - 2)]), 0.0
    cells = [
        (i, selector(problem, space.presample + t, table[t] if i == 1 else [1]), y)
        for (t, i), y in np.ndenumerate(problem.panel.values)
        if not np.isnan(y)
    ]
    for i, x, y in cells:
        precision, shift = precision + x.T @ quadratic[i] @ x, shift + x.T @ linear[i] * y
    mean = np.linalg.solve(precision, shift)
    second = np.linalg.inv(precision) + np.outer(mean, mean)
    assert_allclose(path.mean.ravel(), mean, atol=1e-10)
    assert_allclose(path.gram[space.group[1]], sum(x @ second @ x.T for i, x, _ in cells if i == 1))
    assert_allclose(path.cross[1], sum(x @ mean * y for i, x, y in cells if i == 1))


def test_a_search_without_the_long_windows_ends_at_the_same_optimum(monkeypatch):
    data = simulate(series=14, periods=96, factors=2, true_share=0.6, seed=1).data
    weights = np.convolve(np.ones(12), np.ones(13)) / 12
    data["slow"] = np.convolve(data.iloc[:, 0] + data.iloc[:, 1], weights)[:96]
    data.loc[np.arange(96) % 12 != 11, "slow"] = np.nan
    with_kind(monkeypatch, "slow", Kind(tuple(weights), 12))
    assert narrowing.without_long_windows(prepare(Model(2), data)).shapes.window == 4
    quick = fit(Model(2), data, correction="none")
    monkeypatch.setattr(narrowing, "FEW", 0.0)
    whole = fit(Model(2), data, correction="none")
    assert quick.converged
    assert quick.elbo == pytest.approx(whole.elbo, abs=1e-3)
    assert_allclose(quick.loadings, whole.loadings, atol=0.01)


def test_an_order_of_its_own_is_stored_and_carried(tmp_path):
    data = simulate(series=10, periods=80, factors=2, true_share=0.6, seed=2).data
    model = Model(2, factor_lags=3)
    result, first_order = fit(model, data), fit(Model(2), data)
    result.save(tmp_path / "fit.nc", draws=5)
    q = load(tmp_path / "fit.nc")._solution.q
    assert q.transition_covariance.shape == (2, 6, 6)
    assert_array_equal(q.transition_covariance, result._solution.q.transition_covariance)
    assert fit(model, data, start=first_order).elbo == pytest.approx(result.elbo, abs=1e-3)
    assert fit(Model(2), data, start=result).elbo == pytest.approx(first_order.elbo, abs=1e-3)
    assert (
        rank_models(model, data, factors=[1, 2]).table.set_index("factors").elbo[2] == result.elbo
    )
    likeliest = maximum_likelihood(model, data)
    assert likeliest.transition.sizes["transition_lag"] == 3
    assert np.diff(likeliest.log_likelihood_trace).min() > -1e-8


def test_maximum_likelihood_names_the_options_that_it_lacks():
    with pytest.raises(InputError, match="error_lags=1, tails='student'"):
        maximum_likelihood(Model(1, error_lags=1, tails="student"), np.eye(5))
