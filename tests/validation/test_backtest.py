"""Backtests: against plain loops and other libraries, and that nothing later leaks in."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, stats
from statsmodels.tsa.ar_model import AutoReg

import sparse_dfm as sdfm
from sparse_dfm.cli import main
from validation.backtesting import baselines, blocks, origins, scores

pytestmark = pytest.mark.filterwarnings("ignore::sparse_dfm.DataWarning")
MODEL = sdfm.Model(1, quarterly=["gdp"])
QUICK = {"draws": 100, "jobs": 1}
FORECAST = ["origin", "series", "period", "method", "estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def data():
    """Five years to 2005-12. `late` is a month behind, and `gdp` two."""
    frame = sdfm.simulate(series=5, periods=62, factors=1, true_share=1.0, seed=3).data * 3 + 10
    frame.index = pd.date_range("2001-01", periods=62, freq="MS")
    frame.columns = ["<b>a$_$", "b", "c", "late", "gdp"]
    frame["gdp"] = frame["gdp"].rolling(3, min_periods=1).mean().where(frame.index.month % 3 == 0)
    frame.iloc[-1, 3] = np.nan
    return frame


@pytest.fixture(scope="module")
def result(data):
    return sdfm.backtest(MODEL, data, start="2005-07", steps=2, refit=3, **QUICK)


def test_the_scores_equal_their_definitions():
    mean, sd, actual = np.array([0.3, -1.0, 2.0]), np.array([1.0, 0.2, 3.0]), np.array([1, 0, -4])
    exact = scores.of_normal(mean, sd, actual, 0.8)
    for k, y in enumerate(actual):
        law = stats.norm(mean[k], sd[k])
        below = integrate.quad(lambda x, law=law: law.cdf(x) ** 2, -40, y, points=[mean[k] - 9])
        above = integrate.quad(lambda x, law=law: law.sf(x) ** 2, y, 40)
        assert exact["crps"][k] == pytest.approx(below[0] + above[0], rel=1e-6)
        pinball = sum((y - law.ppf(p)) * (p - (y < law.ppf(p))) for p in (0.1, 0.9))
        assert exact["interval_score"][k] == pytest.approx(pinball * 2 / 0.2)
    draws = np.random.default_rng(0).normal(mean, sd, (40, 3))
    apart = np.abs(draws[:, None] - draws).sum(axis=(0, 1)) / (40 * 39)
    expected = np.abs(draws - actual).mean(axis=0) - apart / 2
    assert_allclose(scores.of_draws(mean, draws, actual, 0.8)["crps"], expected)


def test_the_autoregression_is_that_of_statsmodels(data):
    values, steps = data["b"].to_numpy(), np.arange(1, 5)
    theirs = AutoReg(values, 1).fit().get_prediction(len(values), len(values) + 3)
    mean, sd = baselines.autoregression(np.r_[np.nan, values, np.nan], steps)
    assert_allclose(mean, theirs.predicted_mean)
    assert_allclose(sd, theirs.se_mean * np.sqrt(61 / 59))  # theirs divides by the 61 pairs


def test_a_row_is_the_forecast_from_the_panel_as_it_stood(data, result):
    known = data[:"2005-10"].copy()
    known.loc["2005-10", "late"] = known.loc["2005-09", "gdp"] = np.nan
    expected = sdfm.fit(MODEL, known).forecast(2, start="2005-09", draws=100)
    rows = result.forecasts.query("origin == '2005-10-01'").set_index(["method", "series"])
    assert rows.loc["model"].groupby("series")["horizon"].agg(list).to_dict() == {
        **{name: [1, 2] for name in data.columns[:3]},
        "late": [0, 1, 2],
        "gdp": [-1, 2],
    }
    for series, row in rows.loc["model"].iterrows():
        cell = expected.sel(series=series, time=row["period"])
        assert row["actual"] == data.loc[row["period"], series]
        assert_allclose(list(row[FORECAST[4:]]), [cell[x] for x in FORECAST[4:]], rtol=1e-9)
    theirs = AutoReg(known["gdp"].dropna().to_numpy(), 1).fit().forecast(2)
    assert_allclose(rows.loc["AR(1)"].loc["gdp", "estimate"], theirs)


def test_the_tables_follow_from_the_rows(result):
    rows = result.forecasts.query("horizon == 1")
    rmse = ((rows["estimate"] - rows["actual"]) ** 2).groupby([rows["method"], rows["series"]])
    rmse = rmse.mean() ** 0.5
    line = result.table.query("horizon == 1 and method == 'model'").iloc[0]
    assert line["relative_rmse"] == pytest.approx(stats.gmean(rmse["model"] / rmse["AR(1)"]))
    ours = rows.query("method == 'model'")
    assert line["coverage"] == pytest.approx(ours.eval("lower <= actual <= upper").mean())
    assert line["cases"] == len(ours)


@pytest.mark.parametrize("between", ["update", "apply"])
@pytest.mark.parametrize("model", [MODEL, sdfm.Model.robust(1, quarterly=["gdp"])])
def test_nothing_after_an_origin_leaks(data, tmp_path, model, between):
    """The later values would move the mean, the sd, and which earlier values count as outliers."""
    spiked = data.copy()
    spiked.loc["2002-05", "b"] += 30
    other = spiked.copy()
    other["2003-04":] = other["2003-04":] * 40 - 900
    other.loc["2003-03", ["late", "gdp"]] = 77.0  # before the last origin, but not yet published
    found, masks = [], []
    for frame in (spiked, other):
        frame.to_csv(tmp_path / "panel.csv")
        read = sdfm.read_panel(tmp_path / "panel.csv", outliers=4)
        masks.append(read.loc["2002-05-01"].isna()["b"])
        span = {"start": "2003-01", "end": "2003-03", "steps": 3, "between": between}
        found.append(sdfm.backtest(model, read, **span, **QUICK).forecasts)
    assert masks == [True, False]
    assert_frame_equal(found[0][FORECAST], found[1][FORECAST], check_exact=True)
    assert (found[0]["actual"] != found[1]["actual"]).any()
    unmasked = sdfm.backtest(model, spiked, **span, **QUICK).forecasts
    assert not np.allclose(unmasked["estimate"], found[0]["estimate"])


def test_vintages_are_scored_against_the_first_or_the_latest_release(data):
    vintages = {f"v{k}": data.iloc[: 58 + k] + k / 100 for k in range(3)}
    for outcomes, revision in (("first", [0.01, 0.02]), ("latest", [0.02, 0.02])):
        found = sdfm.backtest(MODEL, vintages, series="b", outcomes=outcomes, **QUICK).forecasts
        rows = found.query("method == 'model'")
        assert rows["origin"].tolist() == ["v0", "v1"]
        assert_allclose(rows["actual"], data["b"].iloc[58:60] + revision)
    expected = sdfm.fit(MODEL, vintages["v0"]).update(vintages["v1"]).forecast()["estimate"]
    assert rows["estimate"].iloc[1] == pytest.approx(float(expected.sel(series="b")[-1]))
    with pytest.raises(sdfm.InputError, match="Vintage 2 ends earlier than 1"):
        sdfm.backtest(MODEL, list(vintages.values())[::-1])
    earlier = vintages["v2"].copy()
    earlier.iloc[-1, :2] = np.nan
    with pytest.raises(sdfm.InputError, match="oldest first"):
        sdfm.backtest(MODEL, [vintages["v2"], earlier])


def test_series_are_followed_as_they_come_and_change_their_names(data):
    vintages = {k: data[: f"2005-{k}"] for k in (7, 8, 10, 12)}
    options = {"start": "2005-07", "end": "2005-11", "steps": 2, "series": ["b", "gdp"], **QUICK}
    vintages[7] = vintages[7].assign(gdp=np.nan)
    expected = sdfm.backtest(MODEL, vintages, **options).forecasts
    assert expected["origin"].unique().tolist() == ["7", "8", "10"]
    changed = {k: x.rename(columns={"b": "z"}) if k > 8 else x for k, x in vintages.items()}
    changed[7] = changed[7].drop(columns="gdp")
    with pytest.warns(sdfm.DataWarning, match="From vintage 10 on, 'z' is scored as 'b'"):
        assert_frame_equal(sdfm.backtest(MODEL, changed, **options).forecasts, expected)
    later = origins.history_of(MODEL, vintages, "2005-09", None, None, "latest").origins
    assert [x.label for x in later] == ["10", "12"]


def test_outliers_that_will_be_masked_draw_no_warning(data, tmp_path, recwarn):
    spiked = data.copy()
    spiked.loc["2002-05", "b"] += 300
    spiked.to_csv(tmp_path / "panel.csv")
    read = sdfm.read_panel(tmp_path / "panel.csv", outliers=10)
    origins.history_of(MODEL, read, None, None, None, "latest")
    assert not [x for x in recwarn if "outliers" in str(x.message)]


@pytest.mark.parametrize("columns", [["gdp"], "gdp"], ids=["frame", "series"])
def test_a_monthly_and_a_quarterly_frame_are_one_panel(data, result, columns):
    quarters = data[columns].dropna()
    parts = [data.drop(columns="gdp"), quarters.set_axis(quarters.index.to_period("Q"))]
    found = sdfm.backtest(MODEL, parts, start="2005-07", end="2005-07", steps=2, **QUICK)
    assert_frame_equal(found.forecasts, result.forecasts.query("origin == '2005-07-01'"))


def test_it_resumes_and_is_never_stale(data, result, tmp_path, monkeypatch):
    options, run, ran = {"start": "2005-07", "steps": 2, "refit": 3, "out": tmp_path}, None, []
    run = blocks.Block.run

    def counted(block):
        ran.append(block.labels[0])
        if len(ran) == 2:
            raise KeyboardInterrupt
        return run(block)

    monkeypatch.setattr(blocks.Block, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        sdfm.backtest(MODEL, data, **options, **QUICK)
    assert_frame_equal(sdfm.backtest(MODEL, data, **options, **QUICK).forecasts, result.forecasts)
    assert ran == ["2005-07-01", "2005-10-01", "2005-10-01", "2006-01-01"]
    assert len(pd.read_csv(tmp_path / "summary.csv")) == len(result.table)
    revised = data.copy()
    revised.loc["2006-02", "b"] += 1
    sdfm.backtest(MODEL, revised, **options, **QUICK)
    assert ran[4:] == ["2005-10-01", "2006-01-01"]
    for record in (tmp_path / "origins").iterdir():
        record.write_text('{"origin": [')
    assert_frame_equal(sdfm.backtest(MODEL, data, **options, **QUICK).forecasts, result.forecasts)


@pytest.mark.examples
def test_workers_and_a_cluster_give_the_same(data, result):
    distributed = pytest.importorskip("distributed")
    options = {"start": "2005-07", "steps": 2, "refit": 3, "draws": 100}
    assert_frame_equal(sdfm.backtest(MODEL, data, jobs=2, **options).forecasts, result.forecasts)
    local = {"processes": False, "dashboard_address": None, "protocol": "tcp", "host": "127.0.0.1"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        found = sdfm.backtest(MODEL, data, scheduler=cluster.scheduler_address, **options)
    assert_frame_equal(found.forecasts, result.forecasts)


def test_an_undated_array_is_scored_by_row(data):
    found = sdfm.backtest(sdfm.Model(1), data.to_numpy()[:, :3], every=7, **QUICK)
    assert found.forecasts["period"].unique().tolist() == [48, 55]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": ["b", "nope"]}, "'nope'"),
        ({"delays": {"nope": 1}}, "'nope'"),
        ({"delays": {"b": -1}}, "delay of 'b'"),
        ({"start": "1990-01"}, "start='1990-01' is not among"),
        ({"start": "2005-03", "end": "2004-03"}, "comes after"),
        ({"start": "2006-02"}, "nothing to score"),
        ({"outcomes": "first"}, "needs vintages"),
        ({"between": "refit"}, "between"),
    ],
)
def test_bad_options_are_named(data, options, message):
    with pytest.raises(sdfm.InputError, match=message):
        sdfm.backtest(MODEL, data, **options, **QUICK)


def test_the_command_and_the_displays(data, result, tmp_path, capsys):
    data.to_csv(tmp_path / "panel.csv")
    arguments = "--factors 1 --quarterly gdp --first-origin 2005-07 --steps 2 --refit 3 --jobs 1"
    files = [str(tmp_path / "panel.csv"), "--out", str(tmp_path / "out"), "--draws", "100"]
    with pytest.raises(SystemExit) as stop:
        main(["backtest", *files, *arguments.split(), "--delays", "late=1"])
    assert stop.value.code == 0 and result.summary() in capsys.readouterr().out
    assert (tmp_path / "out" / "backtest.png").stat().st_size > 10_000
    name = data.columns[0]
    line = sdfm.plot_backtest(result, series=name).axes[0].lines[0]
    assert_allclose(line.get_ydata(), result.scores.query("series == @name")["rmse"][::3])
    alone = sdfm.Backtest(result.forecasts.query("series == @name"), 0.9)
    assert "&lt;b&gt;" in alone._repr_html_() and "<b>a" not in alone._repr_html_()


def test_the_command_joins_the_files_of_a_panel_and_of_each_vintage(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, part in {"1": data[:"2005-07"], "2": data}.items():
        part.drop(columns="gdp").to_csv(f"m{name}.csv")
        part["gdp"].dropna().to_period("Q").to_csv(f"q{name}.csv")
    calls = []

    def stop(model, panels, **_):
        calls.append((model, panels))
        raise sdfm.InputError("stopped")

    monkeypatch.setattr(sdfm, "backtest", stop)
    for files in ("m2.csv q2.csv", "m1.csv q1.csv m2.csv q2.csv"):
        with pytest.raises(SystemExit):
            main(f"backtest {files} --series b,gdp --factors 1 --out out".split())
    (model, panel), (other, vintages) = calls
    assert model == other == MODEL and list(vintages) == ["m1", "m2"]
    for found, wanted in (
        (panel, data),
        (vintages["m1"], data[:"2005-07"]),
        (vintages["m2"], data),
    ):
        assert_allclose(found, wanted[["b", "gdp"]])
