"""Transforms, specs, ranges, outliers and trends."""

import json
from math import log

import numpy as np
import pandas as pd
import pytest

from sparse_dfm.reading import read_panel
from vi_engine.support.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FRED = "sasdate,a,b\nTransform:,5,2\n1/1/2020,1,10\n2/1/2020,2,13\n3/1/2020,8,11\n4/1/2020,4,12\n"
MIXED = "date,m,gdp,off\n" + "".join(
    f"2020-{month:02},{month**2},{ {3: 100, 6: 110, 9: 99}.get(month, '') },1\n"
    for month in range(1, 10)
)
SPEC = "Model,SeriesID,Frequency,Transformation\n1,gdp,q,pca\n1,m,m,chg\n0,off,m,lin\n"


@pytest.mark.parametrize(
    ("spellings", "last"),
    [
        ((1, "level", "lin"), 10),
        ((2, "diff", "chg"), 10 - 5),
        ((3, "diff2"), (10 - 5) - (5 - 4)),
        ((4, "log"), log(10)),
        ((5, "5", "log_diff", "Log-Diff"), log(10 / 5)),
        ((6, "log_diff2"), log(10 / 5) - log(5 / 4)),
        ((7, "growth_diff"), 10 / 5 - 5 / 4),
        (("percent", "pch"), 100),
        (("percent_annualized", "pca"), 1500),
        (("year_diff", "ch1"), 10 - 2),
        (("year_percent", "pc1"), 400),
    ],
)
def test_each_transform_has_its_formula(saved, spellings, last):
    path = saved("date,x\n2019Q1,2\n2019Q2,3\n2019Q3,4\n2019Q4,5\n2020Q1,10\n")
    for spelling in spellings:
        assert read_panel(path, transforms=spelling)["x"].iloc[-1] == pytest.approx(last)


def test_fred_codes_apply_unless_overruled(saved):
    path = saved(FRED)
    panel = read_panel(path)
    assert panel.index[0] == pd.Timestamp("2020-02-01")
    np.testing.assert_allclose(panel, [[log(2), 3], [log(4), -2], [log(0.5), 1]])
    assert list(read_panel(path, transforms="level")["a"]) == [1, 2, 8, 4]
    np.testing.assert_array_equal(read_panel(path, transforms={"a": 2}).iloc[0], [1, 3])
    np.testing.assert_array_equal(read_panel(path, transforms={"a": 2, "*": 1}).iloc[1], [1, 13])
    with pytest.raises(InputError, match=r"row 2, column 3.*'9' is not a transform"):
        read_panel(saved(FRED.replace(",5,2", ",5,9")))


def test_the_range_is_cut_after_transforming(saved):
    panel = read_panel(saved(FRED), start="2020-03-15", end="2020Q1", series=["b", "a"])
    np.testing.assert_allclose(panel, [[-2, log(4)]])
    assert panel.index.freqstr == "MS"
    assert len(read_panel(saved(FRED), start=pd.Period("2020-03"), end=2020)) == 2
    assert list(read_panel(saved("x\n5\n6\n7\n8\n"), start=1, end="2")["x"]) == [6, 7]


def test_no_change_is_taken_across_a_skipped_period(saved):
    path = saved("date,x\n2020-01,1\n2020-02,2\n2020-04,4\n2020-05,7\n")
    np.testing.assert_array_equal(read_panel(path, transforms="diff")["x"], [1, np.nan, np.nan, 3])


def test_undefined_transforms_become_missing_with_a_warning(saved):
    with pytest.warns(DataWarning, match="'x' are undefined"):
        panel = read_panel(saved("x\n1\n2\n0\n-1\n"), transforms="log")
    np.testing.assert_array_equal(panel["x"], [0, log(2), np.nan, np.nan])
    with pytest.raises(InputError, match="needs weekly, monthly"):
        read_panel(saved("x\n1\n2\n"), transforms="pca")


def test_a_spec_selects_transforms_and_marks_quarterly_series(saved):
    panel = read_panel(saved(MIXED), spec=saved(SPEC, "spec.csv"))
    assert list(panel) == ["gdp", "m"]
    assert panel.attrs["quarterly"] == ["gdp"]
    growth = panel["gdp"].dropna()
    assert list(growth.index.month) == [6, 9]
    np.testing.assert_allclose(growth, [100 * (1.1**4 - 1), 100 * (0.9**4 - 1)])
    plain = read_panel(saved(MIXED), transforms="pca")
    pd.testing.assert_series_equal(plain["gdp"], panel["gdp"])
    assert "quarterly" not in plain.attrs


def test_quarterly_values_move_to_the_third_month(saved):
    path = saved("date,m,q\n2020-01,1,5\n2020-02,2,\n2020-03,3,\n2020-04,4,6\n")
    panel = read_panel(path, spec={"m": {}, "q": {"frequency": "q"}})
    assert panel["q"].dropna().to_dict() == {
        pd.Timestamp(2020, 3, 1): 5,
        pd.Timestamp(2020, 6, 1): 6,
    }
    assert panel.index.freqstr == "MS"
    with pytest.raises(InputError, match="'m' quarterly, but 2020-02"):
        read_panel(path, spec={"m": {"frequency": "q"}})


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (SPEC.replace("pca", "abc"), "row 2: 'abc' is not a transform"),
        (SPEC.replace(",q,", ",x,"), "row 2, column Frequency"),
        (SPEC.replace("off", "gdp"), "'gdp' is repeated"),
        (SPEC.replace("1,", "0,"), "no series in the model"),
        (MIXED, "is not a spec"),
    ],
)
def test_a_faulty_spec_is_refused(saved, spec, message):
    with pytest.raises(InputError, match=message):
        read_panel(saved(MIXED), spec=saved(spec, "spec.csv"))


def test_the_stored_options_read_a_later_vintage_alone(saved):
    spec = saved(SPEC, "spec.csv")
    options = {"series": ["m", "gdp"], "transforms": {"m": 1}, "start": pd.Timestamp("2020-04")}
    first = read_panel(saved(MIXED), spec=spec, end="2020-06", outliers=np.int64(10), **options)
    attrs = json.loads(json.dumps(first.attrs))
    spec.unlink()
    later = read_panel(saved(MIXED), **attrs["reading"])
    assert len(later) == 6
    assert later.attrs == attrs
    pd.testing.assert_frame_equal(later.iloc[:3], first)
    with pytest.warns(DataWarning, match="no series 'm'"):
        assert list(read_panel(saved(MIXED.replace(",m,", ",n,")), **attrs["reading"])) == ["gdp"]


def monthly(**columns):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.period_range(end="2020-04", periods=len(frame), freq="M")).to_csv()


def test_outliers_are_named_and_masked_only_on_request(saved):
    # The median is 0 and the quartiles are -1 and 1, so the last value is 10.5 ranges away.
    path = saved(monthly(jobs=[-1, 0, 1, 1, 0, -1] * 4 + [-21], rate=[0] * 24 + [1]))
    with pytest.warns(DataWarning, match=r"factors: 'jobs' in 2020-04 \(10\)\..*--outliers 10"):
        assert read_panel(path).notna().all(axis=None)
    assert np.argwhere(read_panel(path, outliers=10).isna()).tolist() == [[24, 0]]
    assert read_panel(path, outliers=10.5).notna().all(axis=None)


def test_trending_levels_are_named(saved):
    noise = np.random.default_rng(0).normal(size=(3, 200))
    path = saved(
        monthly(flat=noise[0], drift=(noise[1] + 0.5).cumsum(), line=noise[2] + range(200))
    )
    with pytest.warns(DataWarning, match=r"levels: 'drift', 'line'\..*--transforms"):
        read_panel(path)
    assert read_panel(path, transforms="diff").shape == (199, 3)
