import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sparse_dfm import InputError, Model, Prior, fit, read_panel, sample, simulate
from tests.engine.problems import random_case
from tests.engine.twins import dense_path
from vi_engine.updates.dynamics import Dynamics

pytestmark = pytest.mark.filterwarnings("ignore::vi_engine.model.DataWarning")


def monthly(frame):
    return frame.set_axis(pd.date_range("2000-01", periods=len(frame), freq="MS"))


@pytest.fixture(scope="module")
def vintages():
    """A fit to a ragged panel with a quarterly series, and a later, revised vintage."""
    new = monthly(simulate(series=12, periods=92, factors=2, lags=1, true_share=0.6, seed=1).data)
    new = new * 3 + 10
    new["gdp"] = new["y00"].rolling(3).mean().rolling(3).mean().where(new.index.month % 3 == 0)
    old = new.iloc[:-1].copy()
    old.iloc[-1, :5] = old.iloc[-2, :2] = np.nan
    old.iloc[-3, 3] += 1
    new.iloc[-4, 4] = np.nan
    return fit(Model(2, lags=1, quarterly=["gdp"]), old), old, new


def test_forecasts_are_dated_and_keep_what_was_observed(vintages):
    result, old, _ = vintages
    forecast = result.forecast(5)
    assert list(forecast.indexes["time"]) == list(pd.date_range("2007-06", "2007-12", freq="MS"))
    seen = forecast["observed"].values
    assert_allclose(forecast["estimate"].values[seen], old.iloc[-2:].to_numpy()[seen[:2]])
    gdp = forecast["estimate"].sel(series="gdp").dropna("time")
    assert gdp["time"].dt.month.values.tolist() == [6, 9, 12]
    open_cells = ~seen & forecast["estimate"].notnull().values
    assert (forecast["lower"] < forecast["estimate"]).values[open_cells].all()
    assert (forecast["upper"] > forecast["estimate"]).values[open_cells].all()
    assert result.forecast(0, start="2005Q1").indexes["time"][0] == pd.Timestamp("2005-01-01")


def test_point_forecasts_follow_the_transition_whatever_the_horizon():
    result = fit(*random_case(3, n=8, periods=40, lags=0, prior="paper"))
    q, panel = result._point, result._problem.panel
    dynamics = Dynamics(q.transition_mean, q.transition_covariance, q.shock_df, q.shock_scale)
    last = dense_path(result._problem, q.weighted_mean, q.weighted_square, dynamics)[0][-2:]
    for steps in (1, 3, 30):
        expected = q.loading_mean @ np.linalg.matrix_power(q.transition_mean, steps) @ last
        estimate = result.forecast(30)["estimate"].sel(time=39 + steps)
        assert_allclose(estimate, expected * panel.scale + panel.center, atol=1e-10)


def test_intervals_cover_at_their_level():
    """Within three standard errors, taken over panels because a panel's errors move together."""
    covered = []
    for seed in range(40):
        data = simulate(series=20, periods=103, factors=1, true_share=0.6, seed=seed).data
        forecast, future = fit(Model(1), data[:100]).forecast(3), data[100:].to_numpy()
        covered.append(((forecast["lower"] < future) & (future < forecast["upper"])).mean())
    assert abs(np.mean(covered) - 0.9) < 3 * np.std(covered) / np.sqrt(40) < 0.04


def test_forecasts_agree_with_the_reference(vintages):
    result, old, _ = vintages
    ours, exact = result.forecast(3), sample(result.model, old, sampler="gibbs").forecast(3)
    sd = ((exact["upper"] - exact["lower"]) / 3.29).where(~exact["observed"])
    for name in ("estimate", "lower", "upper"):
        assert float((abs(ours[name] - exact[name]) / sd).mean()) < 0.1


@pytest.mark.parametrize(
    ("target", "period"),
    [("gdp", "2007Q3"), ("y05", "2008-02"), ("y01", "2007-07"), ("y03", "2007-05")],
)
def test_news_adds_up(vintages, target, period):
    result, old, new = vintages
    news = result.news(new, target=target, period=period)
    assert abs(news.after - news.before) > 1e-6
    assert_allclose(news.impacts["impact"].sum(), news.after - news.before, atol=1e-10)
    forecast = result.forecast(12, start="2007")["estimate"].sel(series=target, time=news.period)
    assert_allclose(news.before, forecast, atol=1e-10)
    assert news.impacts["kind"].value_counts().to_dict() == {"release": 19, "revision": 2}
    assert result.news(old, target=target, period=period).impacts.empty


def test_a_weight_is_the_nowcasts_slope_in_that_value(vintages):
    result, _, new = vintages
    news = result.news(new, target="gdp", period="2007Q3")
    top = news.impacts.query("kind == 'release'").iloc[0]
    nudged = new.copy()
    nudged.loc[top["period"], top["series"]] += 1
    assert_allclose(
        result.news(nudged, target="gdp", period="2007Q3").after - news.after, top["weight"]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "nope", "period": "2007Q3"}, "'nope' is not among"),
        ({"target": "gdp", "period": "2007-08"}, "quarterly series is reported"),
        ({"target": "gdp", "period": "soon"}, "'soon' is not a period"),
        ({"target": "y00", "period": "1990"}, "from 2000-01-01"),
        ({"target": "gdp", "period": "2007Q3", "renamed": {"x": "y00"}}, "'x'"),
    ],
)
def test_news_names_what_is_wrong(vintages, options, message):
    with pytest.raises(InputError, match=message):
        vintages[0].news(vintages[2], **options)


@pytest.mark.parametrize("family", ["joint", "factorized"])
def test_update_follows_series_that_come_go_and_change_name(family):
    data = monthly(simulate(series=30, periods=120, factors=2, true_share=0.5, seed=2).data)
    prior = Prior(inclusion={"y03": 0.0, "y04": 0.9, "y05": 1.0}, noise_df=np.arange(1, 30))
    first = fit(Model(2, prior=prior), data.iloc[:-3, :-1], family=family)
    new = data.drop(columns="y04").rename(columns={"y03": "same", "y05": "other"}).iloc[2:, ::-1]
    new["other"] *= 100
    new.iloc[5, 1] += 0.5
    second = first.update(new, renamed={"y05": "other"})

    changes = second.changes
    assert changes.renamed == {"y03": "same", "y05": "other"}
    assert (changes.added_series, changes.dropped_series) == (["y29"], ["y04"])
    assert changes.added_periods == ["2009-10-01", "2009-11-01", "2009-12-01"]
    assert changes.dropped_periods == ["2000-01-01", "2000-02-01"]
    assert (changes.new_values, changes.revised_values, changes.withdrawn_values) == (84, 116, 56)
    assert second.converged
    assert (second.inclusion.sel(series="same") == 0).all()
    assert (second.inclusion.sel(series="other") == 1).all()
    for j in range(2):
        assert np.corrcoef(first.factors[2:, j], second.factors[:-3, j])[0, 1] > 0.98
    if family == "joint":
        assert_allclose(second.elbo, fit(second.model, new).elbo, atol=0.01)


def test_update_refuses_data_that_are_no_vintage(vintages):
    result, _, new = vintages
    with pytest.raises(InputError, match="share no period"):
        result.update(new.reset_index(drop=True))
    with pytest.raises(InputError, match="share no series"):
        result.update((new * 5).add_prefix("x"))
    assert result.update(new.to_numpy()).changes.added_periods == ["2007-08-01"]


def test_quarterly_series_load_on_the_aggregated_factor():
    truth = simulate(series=20, periods=300, factors=1, true_share=1, seed=3)
    signal = np.convolve(truth.factors.values[:, 0], [1, 2, 3, 2, 1])[:300]
    noisy = signal + 0.2 * signal.std() * np.random.default_rng(0).standard_normal(300)
    data = truth.data.assign(gdp=np.where(np.arange(300) % 3 == 2, noisy, np.nan))
    right, wrong = fit(Model(1, quarterly=["gdp"]), data), fit(Model(1), data)
    assert np.corrcoef(right.common_component.sel(series="gdp"), signal)[0, 1] > 0.95
    assert right.elbo > wrong.elbo + 20


def test_impulse_responses_and_variance_shares_recover_the_truth():
    truth = simulate(series=30, periods=3000, factors=1, true_share=1, seed=4)
    result = fit(Model(1), truth.data)
    loading, persistence = truth.loadings.values[:, 0, 0], float(truth.persistence[0])
    responses = result.impulse_responses(3, level=0.9999).isel(factor=0)
    sign = np.sign(result.loadings.values[:, 0, 0] @ loading)
    expected = sign * np.outer(persistence ** np.arange(4), loading)
    assert ((responses["lower"] < expected) & (expected < responses["upper"])).mean() > 0.95
    assert_allclose(responses["estimate"], expected, atol=0.3)
    shares = 1 - truth.noise_variance.values / truth.data.var()
    assert_allclose(result.variance_shares[:, 0], shares, atol=0.08)
    assert result.leading_series(1)["series"][0] in shares.nlargest(3).index


def test_new_york_feds_news_for_gdp_adds_up(real_data):
    spec = real_data / "nyfed" / "Spec_US_example.xls"
    old, new = (read_panel(real_data / "nyfed" / f"2016-12-{x}.xls", spec=spec) for x in (16, 23))
    result = fit(Model(2, quarterly=old.attrs["quarterly"]), old)
    news = result.news(new, target="GDPC1", period="2016Q4")
    assert set(news.impacts["kind"]) == {"release", "revision"}
    assert abs(news.after - news.before) > 1e-3
    assert abs(news.impacts["impact"].sum() - (news.after - news.before)) < 1e-8


def test_fred_md_updates_through_april_2020(real_data):
    march, april, may = (read_panel(real_data / "fred" / f"md-2020-0{x}.csv") for x in (3, 4, 5))
    second = fit(Model(8), march).update(april)
    third = second.update(may)
    assert second.changes.renamed == {"TWEXMMTH": "TWEXAFEGSMTHx"}
    assert third.changes.added_periods == ["2020-04-01"]
    assert second.converged and third.converged
    assert np.isfinite(third.forecast(3).to_array()).all()
