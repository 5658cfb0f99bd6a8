"""Fits with real errors, as users meet them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparse_dfm import load, read_panel
from tests.engine.robust_twins import ALL
from vi_engine import Model, Prior, fit, rank_models, sampling, simulate
from vi_engine.robust.frozen import settle

pytestmark = pytest.mark.filterwarnings("ignore::vi_engine.model.DataWarning")
PANELS = Path(__file__).parents[1] / "cases"


def plainly(model, data, **options):
    return fit(model, data, correction="none", **options)


@pytest.fixture(scope="module")
def truth():
    return simulate(series=20, periods=300, factors=2, true_share=0.6, missing=0.1, seed=4, **ALL)


@pytest.fixture(scope="module")
def result(truth):
    return plainly(Model.robust(2), truth.data)


def test_persistence_and_volatility_are_recovered(truth, result):
    q = result._solution.q
    sd = np.sqrt(q.persistence_square - q.persistence_mean**2)
    assert np.abs((q.persistence_mean - np.asarray(truth.error_persistence)) / sd).max() < 4
    assert sd.max() < 0.07
    draws = result._draws(200).pooled().noise_log_volatility
    miss = (q.noise_log_volatility - np.asarray(truth.noise_log_volatility)) / draws.std(axis=0)
    assert 0.8 < miss.std() < 1.3  # about 400 independent values, so the standard error is 0.04
    assert draws.std(axis=0).mean() < 0.5 * np.asarray(truth.noise_log_volatility).std()


def test_outliers_are_discounted_and_bend_nothing(truth, result):
    data = truth.data.copy()
    data.iloc[[100, 200], 3] = data.iloc[:, 3].std() * np.array([15, -15])
    bent = plainly(Model.robust(2), data)
    assert (bent.errors.noise_weight[[100, 200], 3] < 0.05).all()
    change = (bent.common_component - result.common_component).to_pandas() / truth.data.std()
    assert np.sqrt((change**2).mean()).max() < 0.06


def test_a_late_series_is_backcast_through_its_intercept():
    data = read_panel(PANELS / "late-start.csv")
    truth, missing = read_panel(PANELS / "late-start-truth.csv").iloc[:, 0], data["x0"].isna()
    common = fit(Model(1, intercept=True), data).common_component.to_pandas()["x0"]
    assert np.sqrt(((common - truth)[missing] ** 2).mean()) < 0.39


@pytest.mark.parametrize("rho", [0.9, -0.9])
@pytest.mark.parametrize("kept", [np.arange(600) % 3 == 0, abs(np.arange(600) - 300) > 200])
def test_persistence_is_found_across_many_gaps_or_a_long_one(rho, kept):
    rng = np.random.default_rng(0)
    errors = rng.standard_normal((600, 5))
    for t in range(1, 600):
        errors[t, 0] += rho * errors[t - 1, 0]
    data = pd.DataFrame(errors + 2 * rng.standard_normal((600, 1)))
    data.loc[~kept, 0] = np.nan
    model = Model(1, error_lags=1)
    for start in (None, plainly(Model(1), data)):
        found = plainly(model, data, start=start)
        assert found.converged
        assert abs(found.errors.persistence[0] - rho) < 4 * np.sqrt((1 - rho**2) / 200)


@pytest.mark.parametrize("family", ["joint", "factorized"])
def test_thin_tails_and_still_volatility_give_the_papers_model(family):
    data = simulate(series=12, periods=60, factors=2, true_share=0.6, missing=0.1, seed=1).data
    plain = plainly(Model(2), data, family=family)
    prior = Prior(tail_df=1e6, volatility_variance=1e-8, intercept_variance=1e-9)
    model = Model(2, prior=prior, **ALL | {"error_lags": 0})
    limit = plainly(model, data, family=family, tolerance=1e-10)
    assert limit.elbo == pytest.approx(plain.elbo, abs=1e-3)
    assert_allclose(limit.loadings, plain.loadings, atol=2e-3)


def test_a_saved_fit_comes_back_whole(result, tmp_path):
    result.save(tmp_path / "fit.nc", draws=2)
    loaded = load(tmp_path / "fit.nc")
    for name, values in vars(result._solution.q).items():
        assert_array_equal(getattr(loaded._solution.q, name), values)
    assert loaded.errors.identical(result.errors)


def test_starts_go_both_ways_and_keep_their_labels(truth, result):
    plain = plainly(Model(2), truth.data)
    assert plainly(Model(2), truth.data, start=result).elbo == pytest.approx(plain.elbo, abs=1e-3)
    q, turn = plain._solution.q, np.array([[0, 1.0], [-1, 0]])
    swapped = {x: getattr(q, x) @ turn for x in ("path_mean", "weighted_mean", "cross")}
    q = replace(q, weighted_square=turn.T @ q.weighted_square @ turn, **swapped)
    start = replace(plain, _solution=replace(plain._solution, q=q))
    warm = plainly(Model.robust(2), truth.data, start=start)
    assert warm.elbo == pytest.approx(result.elbo, abs=0.02)
    assert np.corrcoef(warm.factors.T, start.factors.T).diagonal(2).min() > 0.9
    assert_allclose(abs(warm.loadings[:, ::-1]), abs(result.loadings), atol=0.01)
    assert_allclose(
        warm.errors.shock_volatility[:, ::-1], result.errors.shock_volatility, atol=0.01
    )


def test_an_update_follows_new_periods_series_and_units(truth, result):
    earlier = plainly(Model.robust(2), truth.data.iloc[2:-1, 1:] * 1000)
    updated = earlier.update(truth.data)
    assert updated.elbo == pytest.approx(result.elbo, abs=0.02)
    assert len(result.update(truth.data).elbo_trace) <= 4


def test_settling_on_the_fitted_data_changes_nothing(result):
    q = result._solution.q
    fresh = replace(q, cell_weight=0 * q.cell_weight, noise_log_volatility=0 * q.cell_weight)
    settled = settle(result._problem, fresh, result._problem)
    assert_allclose(settled.path_mean, q.path_mean, atol=0.01)
    assert_allclose(settled.cell_weight, q.cell_weight, rtol=0.02)


def test_draws_of_the_last_rows_are_those_of_whole_draws():
    data = simulate(series=4, periods=24, factors=1, true_share=1, seed=0, **ALL).data
    data.iloc[12:19, 0] = data.iloc[9:, 1] = data.iloc[:20, 2] = data.iloc[[3, 21], 3] = np.nan
    result, count = plainly(Model.robust(1), data), 4000
    problem, q, rng = result._problem, result._solution.q, np.random.default_rng(0)
    whole = sampling.draw(problem, q, count, rng, density=False)[0]
    recent = sampling.draw(problem, q, count, rng, density=False, first=16)[0]
    for name in ("path", "noise_log_volatility", "shock_log_volatility", "gap_errors"):
        short = getattr(recent, name)
        long = getattr(whole, name)[:, -short.shape[1] :]
        assert short.shape[1] == {"path": 10, "gap_errors": 4}.get(name, 8)
        for one, other in ((short, long), (short**2, long**2)):
            error = np.sqrt((one.var(axis=0) + other.var(axis=0)) / count)
            assert (abs(one.mean(axis=0) - other.mean(axis=0)) < 4.5 * error).all()


AWKWARD = {
    "empty": lambda x: x.assign(odd=np.nan),
    "constant": lambda x: x.assign(odd=3.0),
    "once": lambda x: x.assign(odd=np.where(x.index == 7, 1.0, np.nan)),
    "sticky": lambda x: x.assign(odd=x.iloc[:, 0].where(x.index > 250, 0.0)),
    "stepped": lambda x: x.assign(odd=(x.index // 100) * 0.25),
    "twin": lambda x: x.assign(odd=x.iloc[:, 0]),
    "short": lambda x: x.iloc[:3],
    "blank ends": lambda x: x.iloc[:40].reindex(range(-5, 50)),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_panels_converge(kind):
    data = AWKWARD[kind](simulate(series=4, periods=300, factors=1, true_share=1, seed=0).data)
    result = plainly(Model.robust(2), data)
    assert result.converged
    draws, log_q = result._sample(3, 0, with_density=True)
    assert all(np.isfinite(x).all() for x in (log_q, *draws.arrays().values()))
    assert np.isfinite(result.common_component).all()


def test_every_search_serves_and_models_are_ranked():
    data = simulate(series=12, periods=80, factors=2, true_share=0.6, seed=2, **ALL).data
    model = Model.robust(2, factor_lags=1)
    full, long = plainly(model, data), plainly(model, data, search="long")
    assert long.elbo > full.elbo - 0.01
    assert (long.rivals["elbo_loss"] > 0).all()
    none, reruns, searched = (
        plainly(model, data, family="factorized", search=x).elbo for x in ("none", "reruns", "full")
    )
    assert none - 0.01 < reruns < searched + 0.01 < full.elbo
    table = rank_models(model, data, factors=[1, 2], correction="none").table
    assert table.set_index("factors").elbo[2] == full.elbo
