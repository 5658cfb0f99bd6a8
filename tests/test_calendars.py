"""Slow series from end to end: fits, forecasts, news, saving and the command line."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sparse_dfm as sdfm
from sparse_dfm.cli import main
from tests.model.test_calendars import brute_force
from vi_engine.likelihood import Parameters, expectation
from vi_engine.model.problem import prepare
from vi_engine.workspace import Workspace

CASES = Path(__file__).with_name("cases")
RULES = {
    "yoy": ("quarter", "year_growth"),
    "annual": ("year", "growth"),
    "average": ("quarter", "average"),
}


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def test_the_line_that_the_warning_gives_recovers_the_truth():
    data, truth = (sdfm.read_panel(CASES / f"slow-series{x}.csv") for x in ("", "-truth"))
    flag = "--aggregation yoy=quarter:year_growth,annual=year:growth,average=quarter:average"
    with pytest.warns(sdfm.DataWarning, match=flag):
        prepare(sdfm.Model(1), data)
    common = sdfm.fit(sdfm.Model(1, aggregation=RULES), data).common_component.to_pandas()
    assert (((common[truth.columns] - truth) ** 2).mean() ** 0.5 < 0.15 * truth.std()).all()


def test_two_frames_have_the_likelihood_and_factors_of_statsmodels():
    """Its quarterly error is a sum of monthly ones, and gives way to ours. The rest is its own."""
    from statsmodels.tsa.api import DynamicFactorMQ

    rng = np.random.default_rng(0)
    monthly = pd.DataFrame(rng.normal(size=(40, 2)), pd.period_range("2001-02", None, 40, "M"))
    quarterly = pd.DataFrame({"q": rng.normal(size=15)}, pd.period_range("2001Q1", None, 15, "Q"))
    peer = DynamicFactorMQ(
        monthly, endog_quarterly=quarterly, idiosyncratic_ar1=False, standardize=False
    )
    peer.update([0.9, -0.4, 0.5 / 3, 0.6, 1.0, 0.3, 0.7, 1e-14])
    peer.ssm["obs_cov", 2, 2] = 0.2
    theirs = peer.ssm.smooth()

    prior = sdfm.Prior(initial_variance=1 / (1 - 0.6**2))
    rules = {"q": ("quarter", "growth")}
    model = sdfm.Model(1, prior=prior, standardize=False, aggregation=rules)
    problem = prepare(model, (monthly, quarterly))
    parts = [[0.9], [-0.4], [0.5]], [0.3, 0.7, 0.2], [[0.6]], [1.0]
    path, ours = expectation(Workspace(problem), Parameters(*map(np.array, parts)))
    assert ours == pytest.approx(theirs.llf, abs=1e-8)
    factor = path.mean[problem.presample :, 0]
    assert_allclose(factor, theirs.smoothed_state[0, -len(factor) :], atol=1e-8)


@pytest.fixture(scope="module")
def weekly():
    """Weekly series, a monthly and a quarterly one, and the slow ones without their noise."""
    rng, weeks = np.random.default_rng(0), pd.date_range("2009", "2017-12-31", freq="W-SAT")
    factor = pd.Series(rng.normal(size=len(weeks)), weeks).ewm(alpha=0.5).mean()
    rules = {"jobs": ("month", "growth"), "sales": ("quarter", "sum")}
    truth = pd.DataFrame({x: brute_force(factor, *rules[x]) for x in rules}).loc["2010":]
    clean = pd.DataFrame(dict.fromkeys("abcdef", factor)).loc["2010":].join(truth)
    return (
        sdfm.Model(1, aggregation=rules),
        clean + 0.2 * clean.std().values * rng.normal(size=clean.shape),
        truth,
    )


def test_a_weekly_panel_is_nowcast_from_frames_of_three_speeds(weekly, tmp_path):
    model, data, truth = weekly

    def vintage(first, week, month):
        jobs, sales = (data[x].dropna().loc[first:month] for x in truth)
        return [data.loc[first:week, :"f"], jobs.to_period("M"), sales.to_period("Q")]

    with warnings.catch_warnings(action="error", category=sdfm.DataWarning):
        sdfm.fit(model, vintage("2010", "2017-09-09", "2015-12")).save(tmp_path / "fit.nc", draws=2)
    result = sdfm.load(tmp_path / "fit.nc")
    assert result.model == model
    forecast = result.forecast(16, start="2016").estimate.to_pandas()[truth.columns]
    assert_allclose(forecast.notna(), truth.loc["2016":].notna())
    assert ((forecast - truth).loc[:"2017-08"].std() < 0.2 * truth.std()).all()

    news = result.news(vintage("2010", "2017-09-30", "2017-08"), target="sales", period="2017Q3")
    assert news.before == pytest.approx(forecast.loc["2017-09-30", "sales"])
    assert news.impacts["impact"].sum() == pytest.approx(news.after - news.before)
    assert abs(news.after - truth.loc["2017-09-30", "sales"]) < 0.3 * truth["sales"].std()

    later = result.update(vintage("2011-02-10", "2017-12-30", "2017-08"))
    assert later.model == model
    error = later.common_component.to_pandas()[truth.columns] - truth
    assert (error.std() < 0.2 * truth.std()).all()


def test_the_commands_take_several_files_and_a_spec(tmp_path, capsys):
    data = sdfm.read_panel(CASES / "slow-series.csv")
    files = [tmp_path / x for x in ("monthly.csv", "quarterly.csv", "annual.csv")]
    data.drop(columns=list(RULES)).to_csv(files[0])
    data[["yoy", "average"]].shift(-2).dropna().to_csv(files[1])
    data["annual"].dropna().to_period("Y").to_csv(files[2])
    spec, out = tmp_path / "spec.csv", tmp_path / "fit.nc"
    rows = "x0,m,\nx1,m,\nyoy,q,year_growth\nannual,a,growth\naverage,q,sum\n"
    spec.write_text("series,freq,aggregation\n" + rows)
    flags = ["--spec", spec, "--aggregation", "average=quarter:average", "--factors", 1]
    assert command("fit", *files, *flags, "--out", out) == 0
    assert command("update", out, *files, "--out", out) == 0
    assert capsys.readouterr().err == ""
    result = sdfm.load(out)
    assert result.model == sdfm.Model(1, aggregation=RULES)
    assert_allclose(result.data, data[["x0", "x1", *RULES]])
    assert command("fit", *files, *flags, "--out", files[2]) == 2
    assert "is an input of this command" in capsys.readouterr().err
