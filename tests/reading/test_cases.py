"""Small invented files, each of a kind that offices publish, against pandas on the clean one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sparse_dfm.reading import read_panel
from vi_engine.support.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CASES = Path(__file__).parent / "cases"


def by_pandas(name):
    return pd.read_csv(CASES / name, index_col=0, parse_dates=True)


def assert_same(panel, expected):
    assert list(panel) == list(expected)
    np.testing.assert_array_equal(panel.index, expected.index)
    np.testing.assert_allclose(panel, expected, rtol=1e-12)


@pytest.mark.parametrize(
    "name",
    [
        "metadata-rows.csv",
        "flag-columns.csv",
        "dates-across-flags.tsv",
        "long.csv",
        "long-sdmx.csv",
        "two-date-columns.csv",
        "numeric-dates.csv",
        "stray-cell.xlsx",
    ],
)
def test_each_layout_gives_the_clean_panel(name):
    assert_same(read_panel(CASES / name), by_pandas("clean-monthly.csv"))


def test_years_across():
    assert_same(read_panel(CASES / "dates-across.csv"), by_pandas("clean-annual.csv"))


def test_two_rows_of_names():
    names = ["Close / AAA", "Close / BBB", "Volume / AAA"]
    expected = by_pandas("clean-monthly.csv").set_axis(names, axis=1)
    assert_same(read_panel(CASES / "two-header-rows.csv"), expected)


def test_stacked_frequencies():
    path = CASES / "stacked-frequencies.csv"
    with pytest.warns(DataWarning, match="The months were kept.*--frequency"):
        assert_same(read_panel(path), by_pandas("clean-monthly.csv"))
    with pytest.warns(DataWarning, match="The years were kept"):
        assert list(read_panel(path, frequency="year")["output"]) == [98.7, 100, 100.8]


def test_a_mistyped_year_is_named():
    with pytest.warns(DataWarning, match="row 31.*'2022-06-01'.*mistyped year"):
        read_panel(CASES / "mistyped-year.csv")


@pytest.mark.parametrize("options", [{}, {"transforms": "diff"}, {"outliers": 10}])
def test_a_code_is_not_called_an_outlier(options):
    with pytest.warns(DataWarning, match=r"-99.99 looks like a code.*'prices'.*missing=") as caught:
        read_panel(CASES / "sentinel.csv", **options)
    assert len(caught) == 1
    assert_same(read_panel(CASES / "sentinel.csv", missing=-99.99), by_pandas("clean-monthly.csv"))


def test_a_saturday_costs_no_monday():
    panel = read_panel(CASES / "one-saturday.csv", transforms="diff")
    assert_same(panel, by_pandas("one-saturday.csv").diff()[1:])


def test_twice_monthly_dates_stay():
    assert_same(read_panel(CASES / "twice-monthly.csv"), by_pandas("twice-monthly.csv"))


def test_a_monthly_series_in_a_weekly_panel_changes_by_the_month():
    changes = read_panel(CASES / "monthly-in-weekly.csv", transforms="percent")["jobs"].dropna()
    expected = 100 * by_pandas("monthly-in-weekly.csv")["jobs"].dropna().pct_change()[1:]
    assert len(changes) == 16
    assert_same(changes.to_frame(), expected.to_frame())
