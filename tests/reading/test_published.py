"""Real files as their publishers distribute them, against pandas and statsmodels."""

import numpy as np
import pandas as pd
import pytest

from sparse_dfm.example import example_panel
from sparse_dfm.reading import read_inclusion, read_panel
from vi_engine.support.errors import DataWarning

quiet = pytest.mark.filterwarnings("ignore::vi_engine.model.DataWarning")
CODES = {
    1: lambda x: x,
    2: lambda x: x - x.shift(),
    4: np.log,
    5: lambda x: np.log(x / x.shift()),
    6: lambda x: np.log(x * x.shift(2) / x.shift() ** 2),
    7: lambda x: x / x.shift() - x.shift() / x.shift(2),
}


@quiet
@pytest.mark.parametrize(
    ("name", "metadata", "last"),
    [
        ("md-2019-12", 1, "2019-11"),
        ("md-2020-03", 1, "2020-02"),
        ("md-2020-04", 1, "2020-03"),
        ("md-2020-05", 1, "2020-04"),
        ("qd-2022", 2, "2022-01"),
    ],
)
def test_fred_panels(real_data, name, metadata, last):
    path = real_data / "fred" / f"{name}.csv"
    raw = pd.read_csv(path, index_col=0).dropna(how="all")
    expected = raw.iloc[metadata:].apply(lambda x: CODES[raw[x.name].iloc[metadata - 1]](x))
    panel = read_panel(path)
    assert list(panel) == list(raw)
    assert (panel.index[0], panel.index[-1]) == (pd.Timestamp("1959"), pd.Timestamp(last))
    np.testing.assert_allclose(panel, expected, atol=1e-12)


def test_april_2020_is_named(real_data):
    with pytest.warns(DataWarning, match="'PAYEMS' in 2020-04"):
        read_panel(real_data / "fred" / "md-2020-05.csv")


@quiet
def test_uk_levels_are_read_and_called_trending(real_data):
    path = real_data / "uk" / "exports.csv"
    with pytest.warns(DataWarning, match="trending levels: 'target.Food & live animals'"):
        panel = read_panel(path)
    np.testing.assert_allclose(panel, pd.read_csv(path, index_col=0), rtol=1e-14)


@quiet
@pytest.mark.parametrize("vintage", ["2016-06-29", "2016-12-16", "2016-12-23"])
def test_new_york_fed_vintages(real_data, vintage):
    path = real_data / "nyfed" / f"{vintage}.xls"
    raw = pd.read_excel(path, index_col=0, engine="calamine")
    panel = read_panel(path, spec=real_data / "nyfed" / "Spec_US_example.xls")
    assert panel.shape == (len(raw), 25)
    assert panel.attrs["quarterly"] == ["GDPC1", "ULCNFB"]
    np.testing.assert_allclose(panel["PAYEMS"], raw["PAYEMS"].diff())
    np.testing.assert_allclose(panel["INDPRO"], 100 * raw["INDPRO"].diff() / raw["INDPRO"].shift())
    gdp = raw["GDPC1"].dropna()
    np.testing.assert_allclose(panel["GDPC1"].dropna(), (100 * (gdp / gdp.shift()) ** 4 - 100)[1:])
    pd.testing.assert_frame_equal(read_panel(path, **panel.attrs["reading"]), panel)


def test_new_york_fed_blocks(real_data):
    table = read_inclusion(real_data / "nyfed" / "Spec_US_example.xls", ["GDPC1", "x", "PAYEMS"])
    assert list(table) == ["Global", "Soft", "Real", "Labor"]
    assert table.T.to_dict("list") == {"GDPC1": [1, 0, 1, 0], "PAYEMS": [1, 0, 0, 1]}


def test_fred_groups(real_data, saved):
    series = ["RPI", "VXOCLSx", "S&P 500", "FEDFUNDS"]
    groups = real_data / "fred" / "md-groups.csv"
    table = read_inclusion(saved("group,Real\n1,0.9\n8,0.1\n"), series, groups=groups)
    assert table["Real"].to_dict() == {"RPI": 0.9, "S&P 500": 0.1}


def test_the_example_is_macrodata_made_stationary():
    from statsmodels.datasets import macrodata

    levels = macrodata.load_pandas().data
    grown = ["realgdp", "realcons", "realinv", "realgovt", "realdpi", "m1", "cpi"]
    growth = 400 * np.diff(np.log(levels[grown]), axis=0)
    rates = np.column_stack([growth[:, -1], levels[["tbilrate", "unemp"]][1:]])
    panel = example_panel()
    expected = np.column_stack([growth[1:, :-1], np.diff(rates, axis=0)])
    np.testing.assert_allclose(panel, expected, rtol=0, atol=5e-5)  # stored to four decimals
    assert panel.index.equals(pd.date_range("1959-07", "2009-07", freq="QS"))
    assert panel.index.freq is not None
