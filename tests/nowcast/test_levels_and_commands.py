"""Levels, the routine's flags, and its plots."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sparse_dfm as sdfm
from sparse_dfm.cli import main
from tests.nowcast.dense import ragged

pytestmark = pytest.mark.filterwarnings("ignore::vi_engine.model.DataWarning")
TRANSFORMS = {"a": "log_diff", "b": "diff", "c": "year_percent", "d": "log_diff2", "slow": "pca"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three vintages in levels, and a saved fit to the first."""
    folder, data = tmp_path_factory.mktemp("vintages"), ragged("monthly", 75)
    levels = 100 * np.exp(data.cumsum() / 1000).rename_axis("date")
    for name, rows in (("old", 72), ("mid", 74), ("new", 75)):
        part = levels.iloc[:rows].copy()
        part.iloc[-3:, 2] = np.nan
        part.to_csv(folder / f"{name}.csv")
    (folder / "groups.csv").write_text("series,group\na,$one$\nb,$one$\nc,two\nabsent,two\n")
    data = sdfm.read_panel(folder / "old.csv", transforms=TRANSFORMS)
    model = sdfm.Model(1, aggregation={"slow": ("quarter", "growth")})
    sdfm.fit(model, data).save(folder / "fit.nc", draws=2)
    return folder


@pytest.fixture
def run(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)

    def invoke(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, "".join(capsys.readouterr())

    return invoke


def test_levels_undo_the_transforms_draw_by_draw(folder):
    result, stored = sdfm.load(folder / "fit.nc"), pd.read_csv(folder / "old.csv", index_col=0)
    options = {"draws": 40, "series": ["a", "c", "slow"], "given": {"a": {"2021-02": 0.01}}}
    changes = result.predictive_draws(6, **options).sel(time=slice("2021", None))
    levels = result.predictive_draws(6, levels=True, **options).sel(time=slice("2021", None))
    assert_allclose(levels[..., 0], stored["a"].iloc[-1] * np.exp(changes[..., 0].cumsum("time")))
    assert_allclose(
        levels[..., 1], stored["c"].iloc[-12:-6].to_numpy() * (1 + changes[..., 1] / 100)
    )
    growth = (1 + changes[:, 2::3, 2] / 100) ** 0.25
    assert_allclose(levels[:, 2::3, 2], stored["slow"].iloc[-1] * growth.cumprod("time"))
    bands = result.forecast(6, levels=True, **options).sel(time=slice("2021", None))
    assert_allclose(bands["upper"], np.quantile(levels, 0.95, axis=0))


def test_a_scenario_in_levels_comes_back_in_levels(folder):
    result = sdfm.load(folder / "fit.nc")
    given = pd.DataFrame({"a": [150.0, 151.0], "c": [None, 160.0]}, ["2021-01", "2021-02"])
    found = result.forecast(2, given_levels=given, levels=True, series=["a", "c"], draws=20)
    for name in ("estimate", "lower"):
        assert_allclose(found[name].values[found["given"].values], [150, 151, 160])
    with pytest.raises(sdfm.InputError, match="level of 'a' at 2021-02-01 cannot be transformed"):
        result.forecast(2, given_levels=given.iloc[1:])


def test_an_applied_fit_starts_from_the_new_levels(folder):
    new = sdfm.read_panel(folder / "new.csv", transforms=TRANSFORMS, start="2016-07")
    applied, last = (
        sdfm.load(folder / "fit.nc").apply(new),
        pd.read_csv(folder / "new.csv").iloc[-1],
    )
    change, level = (
        applied.forecast(series="a", levels=x, draws=1)["estimate"][-1, 0] for x in (False, True)
    )
    assert_allclose(level, last["a"] * np.exp(change))


def test_levels_that_are_not_known_are_named(folder):
    result = sdfm.load(folder / "fit.nc")
    with pytest.warns(sdfm.DataWarning, match="levels of 'a' are not known.* 2015-01-01"):
        backcast = result.forecast(0, start="2015-01", series="a", levels=True, draws=5)
    assert np.isnan(backcast["estimate"][:3]).all() and np.isfinite(backcast["estimate"][3:]).all()
    bare = result.data
    bare.attrs = {}
    with pytest.raises(sdfm.InputError, match="levels of 'a' are not known"):
        result.apply(bare).forecast(levels=True)


def test_a_slow_series_without_aggregation_lacks_no_level(folder, recwarn):
    data = sdfm.read_panel(folder / "old.csv", transforms=TRANSFORMS)
    levels = sdfm.fit(sdfm.Model(1), data).forecast(6, series="slow", levels=True, draws=5)
    assert levels["estimate"].sel(time="2021").count() == 2
    assert not [x for x in recwarn if "not known" in str(x.message)]


def test_the_flags_of_forecast(run, folder):
    (folder / "scenario.csv").write_text("period,a,slow\n2021-04,0.004,\n2021Q2,,3\n")
    line = "forecast fit.nc --apply new.csv --given scenario.csv --given b:2021-05=0.5 --levels"
    outputs = "--out f.csv --draws-out d.csv --factors-out x.csv --plot f.svg"
    assert run(f"{line} --series a,slow --draws 30 {outputs}")[0] == 0
    applied = sdfm.load("fit.nc").apply(sdfm.read_panel("new.csv", transforms=TRANSFORMS))
    given = {"a": {"2021-04": 0.004}, "slow": {"2021Q2": 3}, "b": {"2021-05": 0.5}}
    expected = applied.forecast(given=given, levels=True, series=["a", "slow"], draws=30)
    upper = expected["upper"].T.values.ravel()
    assert_allclose(pd.read_csv("f.csv")["upper"], upper[~np.isnan(upper)])
    assert_allclose(
        pd.read_csv("d.csv").groupby("time")["a"].quantile(0.95), expected["upper"][:, 0]
    )
    factors = applied.forecast_factors(given=given, draws=30)["estimate"]
    assert_allclose(pd.read_csv("x.csv")["estimate"], factors[:, 0])


def test_news_and_track_commands(run):
    asked = "--target slow,c --period 2021Q1,2021Q2 --groups groups.csv --by group"
    status, text = run(f"news fit.nc new.csv {asked} --out n.csv")
    assert status == 0 and "$one$" in text
    change = pd.read_csv("n.csv").groupby(["target", "target_period"])["impact"].sum()
    status, text = run("track fit.nc mid.csv new.csv --target slow --period 2021Q2 --out t.csv")
    assert status == 0 and "mid" in text
    assert_allclose(pd.read_csv("t.csv")["impact"].sum(), change["slow", "2021-06-01"])
    for name in ("mid", "new"):
        whole = pd.read_csv(f"{name}.csv", index_col=0)
        whole.drop(columns="slow").to_csv(f"{name}-m.csv")
        whole["slow"].dropna().to_csv(f"{name}-q.csv")
    files = "mid-m.csv mid-q.csv new-m.csv new-q.csv"
    assert run(f"track fit.nc {files} --target slow --period 2021Q2 --out u.csv")[0] == 0
    assert_allclose(pd.read_csv("u.csv")["impact"], pd.read_csv("t.csv")["impact"], atol=1e-12)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast fit.nc --given a=1", "'a=1' is neither a file nor an item"),
        ("forecast fit.nc --given z:2021-02=1", "'z' is not among"),
        ("forecast fit.nc --renamed a=z", "needs --apply"),
        ("forecast fit.nc --apply new.csv --draws-out new.csv", "is an input"),
        ("forecast fit.nc --out x.csv --draws-out x.csv", "the same file"),
        ("news fit.nc new.csv --target a --period 2021-05 --by group", "needs --groups"),
        ("track fit.nc mid.csv --target a --period 1990", "Vintage mid: period '1990'"),
    ],
)
def test_a_command_names_what_is_wrong(run, line, message):
    status, text = run(line)
    assert status == 2 and message in text


def test_each_stack_of_news_adds_up_to_the_step_above_it(folder):
    vintages = [sdfm.read_panel(folder / f"{x}.csv", transforms=TRANSFORMS) for x in ("mid", "new")]
    first, second = (
        sdfm.load(folder / "fit.nc").track(vintages, target="slow", period="2021Q2").values()
    )
    refitted = replace(second, before=second.before + 1, after=second.after + 1)
    top, bottom = sdfm.plot_vintages({"$x": first, "y$": refitted}).axes
    path = top.lines[0].get_ydata()
    assert_allclose(path, [first.before, first.after, second.after + 1])
    heights = np.array([bars.datavalues for bars in bottom.containers])
    assert_allclose(heights.sum(axis=0), np.diff(path))
    assert_allclose(heights[-1], [0, 1], atol=1e-9)
    with pytest.raises(sdfm.InputError, match="follows one nowcast"):
        sdfm.plot_vintages([first, replace(second, target="a")])
