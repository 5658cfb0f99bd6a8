"""Slow series in specs and in files of their own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparse_dfm.cli.options import Modelling
from sparse_dfm.reading import read_panel
from sparse_dfm.reading.vintages import vintages_among
from vi_engine import Model
from vi_engine.model.panel import take_in
from vi_engine.model.problem import panel_for
from vi_engine.support.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:These series look like")
NOISE = np.random.default_rng(0).normal(50, 3, 3000).round(2)
MONTHS = pd.date_range("2010-01", periods=72, freq="MS")
ROWS = {"B": "B", "W": "W-FRI", "M": "MS", "Q": "QS"}
PER_YEAR = {"W": 52, "M": 12, "Q": 4, "Y": 1}


def frame(index, name="x"):
    return pd.DataFrame({name: NOISE[:: 1 if name == "x" else -1][: len(index)]}, index)


MIXED = frame(MONTHS, "m").join(frame(MONTHS[2::3])).rename_axis("date").to_csv()


@pytest.mark.parametrize("row", ["first", "last", "any"])
@pytest.mark.parametrize("pair", ["BM", "BQ", "BY", "WM", "WQ", "WY", "MQ", "MY", "QY"])
def test_a_transform_follows_its_series_own_frequency(saved, pair, row):
    index = pd.date_range("2010", "2015-12-31", freq=ROWS[pair[0]])
    rows = pd.Series(index, index).groupby(index.to_period(pair[1]))
    chosen = rows.sample(1, random_state=0) if row == "any" else getattr(rows, row)()
    own, year = frame(pd.DatetimeIndex(chosen))["x"], PER_YEAR[pair[1]]
    path = saved(frame(index, "fast").assign(diff=own, pca=own, pc1=own).to_csv())
    expected = {
        "diff": own.diff(),
        "pca": 100 * ((own / own.shift()) ** year - 1),
        "pc1": 100 * own.pct_change(year),
    }
    spec = {name: {"transform": name, "freq": pair[1]} for name in expected}
    panel = read_panel(path, spec=spec | {"fast": {}})
    for name, values in expected.items():
        assert_allclose(panel[name].dropna(), values.dropna())
        assert_array_equal(panel[name].dropna().index, rows.last()[values.notna().to_numpy()])
    panel_for(Model(1, aggregation=panel.attrs["aggregation"]), panel)
    if row != "any" or pair[0] in "BW":  # amid months, only a spec can tell this from gaps
        panel = read_panel(path, transforms={name: name for name in expected})
        for name, values in expected.items():
            assert_allclose(panel[name].dropna(), values.dropna())


def test_undated_rows_have_slow_series_too(saved):
    path = saved(frame(range(30), "m").join(frame(range(2, 30, 3))).to_csv(index=False))
    assert_allclose(read_panel(path, transforms="diff")["x"].dropna(), np.diff(NOISE[:10]))
    spec = {"m": {"frequency": "m"}, "x": {"frequency": "q", "transform": "pc1"}}
    panel = read_panel(path, spec=spec)
    assert_allclose(panel["x"].dropna(), 100 * (NOISE[4:10] / NOISE[:6] - 1))
    assert panel.attrs["aggregation"] == {"x": ["quarter", "year_growth"]}


@pytest.mark.parametrize(
    ("fast", "transform", "aggregation", "measure"),
    [
        *(("pch", name, "", "growth") for name in ("pca", "pch", "chg", "5", "")),
        *(("pch", name, "", "year_growth") for name in ("pc1", "ch1")),
        *(("pch", name, "", "average") for name in ("lin", "log")),
        ("pc1", "pc1", "", "average"),
        ("pch", "6", "", [x / 3 for x in (1, 3, 6, 7, 6, 3, 1)]),
        ("pch", "lin", "Sum", "sum"),
        ("pch", "lin", "quarter:last", "last"),
        ("pch", "lin", "2 1", [2, 1]),
    ],
)
def test_a_specs_frequency_and_transform_choose_the_rule(
    saved, fast, transform, aggregation, measure
):
    spec = f"series,Freq,trans,agg\nm,Monthly,{fast},\nx,Q,{transform},{aggregation}\n"
    panel = read_panel(saved(MIXED), spec=saved(spec, "spec.csv"))
    assert panel.attrs["aggregation"] == {"x": ["quarter", measure]}
    assert read_panel(saved(MIXED), **panel.attrs["reading"]).attrs == panel.attrs


def test_the_command_line_uses_the_spec_and_python_is_told(saved):
    spec = {"m": {}, "x": {"frequency": "q", "transform": "pc1"}}
    panel = read_panel(saved(MIXED), spec=spec)
    assert Modelling().model(panel, 1) == Model(1, aggregation={"x": ("quarter", "year_growth")})
    assert Modelling(aggregation=["x=1:2"]).model(panel, 1).aggregation == {"x": (1, 2)}
    for model in (Model(1), Model(1, quarterly=panel.attrs["quarterly"])):
        with pytest.warns(DataWarning, match=r'aggregation={"x": \("quarter", "year_growth"\)}'):
            panel_for(model, panel)
    panel = read_panel(saved(MIXED), spec={"m": {}, "x": {"frequency": "q"}})
    with pytest.warns(DataWarning, match="assumed: --aggregation x=quarter:growth"):
        assert Modelling().model(panel, 1) == Model(1, quarterly=["x"])


@pytest.mark.parametrize("cells", ["12 4", "1 3", "MS QE-DEC", "month 'Quarterly, End of Period'"])
def test_frequencies_in_other_spellings(saved, cells):
    month, quarter = cells.replace("'", '"').split(" ", 1)
    spec = saved(f"id,Periodicity\nm,{month}\nx,{quarter}\n", "spec.csv")
    assert read_panel(saved(MIXED), spec=spec).attrs["quarterly"] == ["x"]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Frequncy", "xy"),
        ("Data freq.", "xy"),
        ("Takt", "mq"),
        ("fq", ("12", "4")),
        ("Units", ("lin", "pc1")),
        ("Modell", "11"),
    ],
)
def test_a_column_that_looks_like_a_known_one_is_named(saved, heading, cells):
    spec = saved(f"id,Model,{heading}\nm,1,{cells[0]}\nx,1,{cells[1]}\n", "spec.csv")
    with pytest.warns(DataWarning, match=f"column '{heading}' is not used"):
        read_panel(saved(MIXED), spec=spec)


def test_a_series_that_its_transform_erases_is_named(saved):
    spec = {"m": {}, "x": {"frequency": "q", "transform": "pch"}}
    path = saved(frame(MONTHS, "m").join(frame(MONTHS[11::12])).to_csv(index_label="date"))
    with pytest.warns(DataWarning, match="leave 'x' with no value"):
        read_panel(path, spec=spec)


YEARS = range(2010, 2016)


@pytest.mark.parametrize(
    ("dates", "frequency", "first", "period"),
    [
        (MONTHS[::3], "", "2010-06", "quarter"),
        (MONTHS[2::3], "q", "2010-06", "quarter"),
        (pd.period_range("2008Q1", "2016Q2", freq="Q"), "", "2008-06", "quarter"),
        (pd.date_range("2010", periods=9, freq="QE-JAN"), "", "2010-04", "quarter-jan"),
        (YEARS, "", "2011-12", "year"),
        ([f"{year}-06-30" for year in YEARS], "a", "2011-06", "year-jun"),
        ([f"{year}-07-01" for year in YEARS], "a-jun", "2012-06", "year-jun"),
        ([f"FY{year}" for year in YEARS], "a-sep", "2011-09", "year-sep"),
        ([f"{year}/{year - 1999}" for year in YEARS], "a-mar", "2012-03", "year-mar"),
    ],
)
@pytest.mark.parametrize("rows", ["ME", "W-SUN"])
def test_several_files_are_joined(saved, rows, dates, frequency, first, period):
    fast = frame(pd.date_range("2010", "2015-12-31", freq=rows), "m")
    paths = [saved(frame(dates).to_csv(index_label="date"), "slow.csv"), saved(fast.to_csv())]
    spec = {"m": {}, "x": {"frequency": frequency, "transform": "chg"}}
    panels = [read_panel(paths, spec=spec)]
    if "-" not in frequency:
        panels.append(take_in([read_panel(paths[1]), read_panel(paths[0], transforms="chg")]))
    for panel in panels:
        assert panel.attrs["aggregation"] == {"x": [period, "growth"]}
        assert_allclose(panel["x"].dropna(), np.diff(NOISE[: len(dates)]))
        assert str(panel["x"].first_valid_index().to_period("M")) == first
        assert_array_equal(panel["m"].dropna(), fast["m"])
        panel_for(Model(1, aggregation=panel.attrs["aggregation"]), panel)


def test_doubts_about_several_files_are_named(saved):
    monthly = saved(frame(MONTHS, "m").to_csv(), "m.csv")
    fiscal = saved(frame([f"FY{year}" for year in YEARS]).to_csv(index_label="year"), "x.csv")
    with pytest.warns(DataWarning, match="'x' is dated by fiscal years such as 'FY2010'"):
        read_panel([monthly, fiscal])
    with pytest.raises(InputError, match=r"m\.csv and .*panel\.csv each have a series 'm'"):
        read_panel([monthly, saved(MIXED)])
    with pytest.warns(DataWarning, match="frequency of 'x' is not used, since the rows are yearly"):
        read_panel(fiscal, spec={"x": {"frequency": "m"}})
    with pytest.warns(DataWarning, match="second month of each quarter"):
        panel = read_panel([monthly, saved(frame(MONTHS[1::3]).to_csv())])
    assert_array_equal(panel["x"].dropna().index, MONTHS[2::3])


@pytest.mark.parametrize("order", [1, -1])
def test_a_series_that_a_slower_file_repeats_comes_from_the_faster(saved, order):
    monthly, quarterly = frame(MONTHS, "m"), frame(MONTHS[2::3]).assign(m=NOISE[100:124])
    paths = []
    for name, part, codes in (("md", monthly, "2"), ("qd", quarterly, "5,5")):
        head, body = part.to_csv(index_label="sasdate").split("\n", 1)
        paths.append(saved(f"{head}\nTransform:,{codes}\n{body}", f"{name}.csv"))
    with pytest.warns(DataWarning, match="both have 'm'. The monthly values are used"):
        panel = read_panel(paths[::order])
    assert sorted(panel) == ["m", "x"] and list(panel.attrs["aggregation"]) == ["x"]
    assert_allclose(panel["m"], np.diff(monthly["m"]))
    assert_allclose(panel["x"].dropna(), np.diff(np.log(quarterly["x"])))
    assert list(vintages_among([*paths[::order], *paths], {}).values()) == [paths[::order], paths]
