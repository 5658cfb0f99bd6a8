"""Applied fits, scenarios, predictive draws and news, for the paper's errors and for real ones."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sparse_dfm import DataWarning, InputError, Model, fit
from tests.nowcast.dense import SLOW, ragged

MODELS = {
    "paper": {"lags": 1},
    "persistent": {"intercept": True, "error_lags": 1},
    "robust": {
        k: getattr(Model.robust(1), k)
        for k in ("intercept", "error_lags", "tails", "volatility", "factor_lags")
    },
}
CASES = [
    ("monthly", "paper"),
    ("weekly", "paper"),
    ("monthly", "robust"),
    *(
        pytest.param(x, marks=pytest.mark.examples)
        for x in [("monthly", "persistent"), ("weekly", "robust")]
    ),
]
every_case = pytest.mark.parametrize("case", CASES, ids="-".join)


@cache
def vintages(calendar, errors):
    """A fit, and a vintage that adds, fills, revises and withdraws values."""
    old, new = ragged(calendar, 75), ragged(calendar, 75).reindex(ragged(calendar, 77).index)
    new = new.fillna(ragged(calendar, 77).iloc[-4:])
    new.iloc[69, 1] = 6.0
    new.iloc[72, 0] += 1.5
    new.iloc[73, 4] = np.nan
    return fit(Model(1, aggregation={"slow": SLOW[calendar]}, **MODELS[errors]), old), old, new


def next_periods(result, name, count):
    ahead = result.forecast(16, series=name, draws=1).to_dataframe().dropna().droplevel("series")
    return ahead.index[~ahead["observed"]][-count:].tolist()


@every_case
def test_a_fit_applied_to_its_own_data_is_itself(case):
    result, old, _ = vintages(*case)
    same = result.apply(old)
    xr.testing.assert_allclose(
        same.forecast(3, draws=100), result.forecast(3, draws=100), atol=1e-10
    )
    assert_allclose(same.factors, result.factors, atol=2e-3)
    assert_allclose(same.common_component, result.common_component, atol=2e-3)
    assert_allclose(same.forecast_factors(0, draws=1)["estimate"][-1], same.factors[-1])
    assert not {"elbo", "reliability", "save", "to_inference_data", "converged"} & set(dir(same))


@every_case
def test_news_adds_up_and_ends_at_the_applied_forecast(case):
    result, old, new = vintages(*case)
    before = result.forecast(16, start=old.index[0], draws=1)["estimate"]
    after = result.apply(new).forecast(14, start=old.index[0], draws=1)["estimate"]
    fast = [old.index[k] for k in (1, 70, 73, 74)] + next_periods(result, "a", 15)[:3]
    table = result.news(new, target=[*"abcde"], period=fast)
    slow = result.news(new, target="slow", period=next_periods(result, "slow", 4))
    assert (len(table), len(slow)) == (35, 4)
    for news in (*table, *slow):
        cell = {"series": news.target, "time": news.period}
        assert_allclose([news.before, news.after], [before.sel(cell), after.sel(cell)], atol=1e-9)
        assert_allclose(news.impacts["impact"].sum(), news.after - news.before, atol=1e-9)
    assert (table.nowcasts["change"].abs() > 1e-4).sum() >= 15
    assert ("reweighting" in set(table.impacts["kind"])) == (case[1] == "robust")


@every_case
def test_applying_again_forgets_the_way_there(case):
    result, old, new = vintages(*case)
    shorter = pickle.loads(pickle.dumps(result.apply(old.iloc[:-4])))
    one, two = (x.apply(new).forecast(2, draws=50) for x in (result, shorter))
    xr.testing.assert_allclose(one, two, atol=1e-9)
    news = shorter.news(new, target="c", period=one.indexes["time"][-1])
    assert_allclose(news.after, one["estimate"].sel(series="c")[-1], atol=1e-9)
    assert_allclose(
        news.before, shorter.forecast(8, draws=1)["estimate"].sel(series="c")[-1], atol=1e-9
    )
    assert_allclose(news.impacts["impact"].sum(), news.after - news.before, atol=1e-9)


@every_case
def test_empty_rows_at_the_end_change_nothing(case):
    result, _, new = vintages(*case)
    padded = new.reindex(ragged(case[0], 80).index)
    one, two = result.apply(new).forecast(4, draws=50), result.apply(padded).forecast(1, draws=50)
    assert_allclose(one["estimate"], two["estimate"], atol=1e-9)
    assert_allclose(one["upper"], two["upper"], atol=1e-9)


@every_case
def test_a_scenario_is_the_forecast_that_its_values_would_bring(case):
    result, old, _ = vintages(*case)
    given = pd.DataFrame({"c": {old.index[-1]: 1.0, next_periods(result, "c", 15)[0]: 2.0}})
    given = given.join(
        pd.Series({next_periods(result, "slow", 3)[0]: 3.0}, name="slow"), how="outer"
    )
    scenario = result.forecast(0, given=given, draws=400)
    applied = result.apply(old.reindex(old.index.union(scenario.indexes["time"])).fillna(given))
    expected = applied.forecast(0, start=scenario.indexes["time"][0], draws=1)
    assert_allclose(scenario["estimate"], expected["estimate"], atol=1e-9)
    assert int(scenario["given"].sum()) == 3
    assert not (scenario["given"] & scenario["observed"]).any()
    for name in ("lower", "upper"):
        assert sorted(scenario[name].values[scenario["given"].values]) == [1, 2, 3]
    width = (scenario["upper"] - scenario["lower"]).where(lambda x: x > 0)
    assert (
        abs((scenario["upper"] + scenario["lower"] - 2 * scenario["estimate"]) / width).max() < 0.3
    )


@every_case
def test_draws_give_the_bands_and_centre_on_the_estimate(case):
    result, _, new = vintages(*case)
    for source in (result, result.apply(new)):
        draws, forecast = source.predictive_draws(4, seed=3), source.forecast(4, seed=3, level=0.8)
        assert_allclose(
            np.quantile(draws, [0.1, 0.9], axis=0), forecast[["lower", "upper"]].to_array()
        )
        sd = draws.std("draw").where(~forecast["observed"])
        # The estimate runs forward at the mean of Φ, which may add 0.05 sd.
        assert abs((draws.mean("draw") - forecast["estimate"]) / sd).max() < 0.05 + 4 / np.sqrt(
            2000
        )
        factors = source.forecast_factors(4)
        assert (
            (factors["lower"] < factors["estimate"]) & (factors["estimate"] < factors["upper"])
        ).all()
    assert result.predictive_draws(0, draws=7, series=["slow", "a"]).sizes["draw"] == 7


@every_case
def test_other_periods_keep_their_calendar(case):
    result, old, new = vintages(*case)
    late = fit(result.model, old.iloc[10:])
    whole, recent = late.apply(new), late.apply(new.iloc[21:])
    assert whole.data.index.equals(new.index) and recent.data.index.equals(new.index[21:])
    assert_allclose(whole.factors[20:60], late.factors[10:50], atol=0.25)
    with pytest.warns(DataWarning, match="taken on their own"):
        apart = fit(result.model, old.iloc[:40]).apply(new.iloc[43:])
    ahead = [x.forecast(6, draws=1)["estimate"] for x in (whole, recent, apart)]
    assert_array_equal(ahead[0].isnull(), ahead[2].isnull())
    if result.model.volatility == "constant":  # or else its level depends on the whole sample
        assert_allclose(ahead[0], ahead[1], atol=1e-6)


@every_case
def test_update_keeps_the_aggregation_of_a_renamed_series(case):
    result, _, new = vintages(*case)
    new = new.rename(columns={"slow": "renamed"})
    assert result.update(new).model.aggregation == {"renamed": SLOW[case[0]]}
    assert result.apply(new).forecast(2, series="renamed", draws=1)["estimate"].isnull().any()


def test_news_by_group_and_through_a_run_of_vintages():
    result, old, new = vintages("monthly", "paper")
    groups = {"first": ["a", "b"], "second": ["c"]}
    table = result.news(new, target=["slow", "c"], period=["2021Q2", "2021Q3"], groups=groups)
    one = result.news(
        new, target="slow", period="2021Q3", groups={"a": "first", "b": "first", "c": "second"}
    )
    pd.testing.assert_frame_equal(table["slow", "2021Q3"].impacts, one.impacts)
    assert_allclose(one.totals("group")["first"], one.totals()[["a", "b"]].sum())
    assert_allclose(table.totals("group").sum(), table.nowcasts["change"])
    assert set(table.totals("group").index) == {"first", "second", "other"}
    assert "first" in table.summary() and "first" in one._repr_html_()

    run = result.track(
        [new.iloc[:-1], new.rename(columns={"slow": "gdp"})], target="slow", period="2021Q3"
    )
    assert_allclose(
        [run[1].before, run[2].before, run[2].after], [one.before, run[1].after, one.after]
    )
    assert run[2].target == "gdp"
    assert result.news(old, target=["a"], period="2021Q3").impacts.empty


def test_series_that_come_and_go_in_an_applied_fit():
    result, _, new = vintages("monthly", "paper")
    with pytest.warns(DataWarning, match="no parameters for 'z'"):
        applied = result.apply(new.drop(columns="slow").assign(z=np.arange(77.0) % 7))
    assert applied.changes.dropped_series == ["slow"]
    slow = applied.forecast(6, series="slow")["estimate"].dropna("time")
    assert set(slow["time"].dt.month.values % 3) == {0}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"nope": {"2021-05": 1}}, "'nope' is not among"),
        ({"slow": {"2021-05": 1}}, "'2021-05' of 'slow' .* quarterly .* next is 2021-06-01"),
        ({"slow": {"2021-05-01": 1}}, "'2021-05-01' of 'slow' .* next is 2021-06-01"),
        ({"a": {"31/13/2021": 1}}, "'31/13/2021' is not a period"),
        ({"a": {"1990-01": 1}}, "'1990-01' of 'a' is not a period from 2015"),
        ({"a": {"2500-01": 1}}, "'2500-01' of 'a'"),
        ({"a": {"soon": 1}}, "'soon' is not a period"),
        ({"a": {"2021Q3": 1}}, "where it has 3 periods"),
        ({"a": {"2021-03": 1}}, "'a' at 2021-03-01, which was observed"),
        ({"a": {"2021-05": 1, "2021-05-31": 2}}, "twice"),
        ({"a": {"2021-05": np.inf}}, "not a finite number"),
        ({"a": {"2021-05": "high"}}, "'high'"),
        ({"a": {"2021-05": None}}, "holds no value"),
        ({"a": 1.0}, "must be a DataFrame"),
    ],
)
def test_a_scenario_names_what_is_wrong(given, message):
    with pytest.raises(InputError, match=message):
        vintages("monthly", "paper")[0].forecast(given=given)


def test_a_scenario_may_repeat_the_data_and_warns_of_other_units():
    result, old, _ = vintages("monthly", "paper")
    assert not result.forecast(given=old.iloc[-3:], draws=10)["given"].any()
    with pytest.warns(DataWarning, match="'a' more than 10 standard deviations"):
        result.forecast(given={"a": {"2021-05": 500}}, draws=10)


def test_a_scenario_may_be_a_frame_with_a_column_of_dates():
    result = vintages("monthly", "paper")[0]
    given = pd.DataFrame({"date": pd.to_datetime(["2021-04-01", "2021-07-01"]), "slow": [4, 6]})
    found = result.forecast(given=given, draws=10).sel(series="slow")
    assert found["estimate"][found["given"]].to_pandas().to_dict() == {
        pd.Timestamp("2021-06-01"): 4,
        pd.Timestamp("2021-09-01"): 6,
    }


def test_a_new_name_waits_for_its_vintage_among_several_frames():
    result, old, new = vintages("monthly", "paper")
    run = [[x.drop(columns="slow"), x["slow"]] for x in (old, new.rename(columns={"a": "z"}))]
    found = result.track(run, target="slow", period="2021Q2", renamed={"a": "z"})
    assert found[2].after == pytest.approx(result.news(new, target="slow", period="2021Q2").after)
