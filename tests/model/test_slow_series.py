"""Slow series as people hold them: in frames of their own, dated in any way, or unannounced."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from vi_engine import InputError, Model, simulate
from vi_engine.model.calendars.merging import several_frequencies
from vi_engine.model.panel import take_in
from vi_engine.model.problem import prepare
from vi_engine.support.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NOISE = np.random.default_rng(0).normal(size=3000)
MONTHS = pd.date_range("2010-01", periods=96, freq="MS")
WEEKS = pd.date_range("2010-01-02", "2017-12-30", freq="W-SAT")
GROWTH = {"x": ("quarter", "growth")}


def frame(index, name="x"):
    return pd.DataFrame({name: NOISE[:: 1 if name == "x" else -1][: len(index)]}, index)


def dated(first, rule, count=8):
    return frame(pd.date_range(first, periods=count, freq=rule))


def months_of(series):
    return series.dropna().index.to_period("M")


def one_of_each(index, period, keep="last"):
    return ~index.to_period(period).duplicated(keep)


QUARTERS = pd.period_range("2010Q1", periods=8, freq="Q")
SLOW = {
    "quarters": (frame(QUARTERS), "2010-03", "quarter"),
    "first day": (dated("2010", "QS"), "2010-03", "quarter"),
    "last day": (dated("2010", "QE"), "2010-03", "quarter"),
    "last working day": (dated("2010", "BQE"), "2010-03", "quarter"),
    "last month": (dated("2010", "QS-MAR"), "2010-03", "quarter"),
    "newest first": (frame(QUARTERS)[::-1], "2010-03", "quarter"),
    "text column": (frame(QUARTERS.astype(str)).reset_index(), "2010-03", "quarter"),
    "fractions": (frame(2010 + np.arange(8) / 4), "2010-03", "quarter"),
    "series": (frame(QUARTERS)["x"], "2010-03", "quarter"),
    "earlier": (dated("2008", "QS"), "2008-03", "quarter"),
    "later": (dated("2017", "QS"), "2017-03", "quarter"),
    "fiscal quarters": (dated("2010", "QE-JAN"), "2010-01", "quarter-jan"),
    "halves": (dated("2010", "6MS"), "2010-06", "half"),
    "numbered years": (frame(pd.RangeIndex(2010, 2018)), "2010-12", "year"),
    "column of years": (frame(range(2010, 2018)).reset_index(names="year"), "2010-12", "year"),
    "new year": (dated("2010", "YS"), "2010-12", "year"),
    "year's end": (dated("2010", "YE"), "2010-12", "year"),
    "December as text": (frame([f"{year}-12" for year in range(2011, 2019)]), "2011-12", "year"),
    "30 June": (dated("2010", "YE-JUN"), "2010-06", "year-jun"),
    "31 January": (dated("2010", "YE-JAN"), "2010-01", "year-jan"),
    "fiscal": (frame(pd.period_range("2011", periods=8, freq="Y-MAR")), "2011-03", "year-mar"),
}


@pytest.mark.parametrize("name", SLOW)
@pytest.mark.parametrize("index", [MONTHS + pd.offsets.MonthEnd(0), MONTHS.to_period(), WEEKS])
def test_a_slow_frame_lands_in_the_last_rows_of_its_periods(name, index):
    (slow, first, period), fast = SLOW[name], frame(index, "fast")
    model = Model(1, aggregation={"x": (period.partition("-")[0], "sum")})
    data = prepare(model, [slow, fast]).panel.data
    step = {"q": 3, "h": 6, "y": 12}[period[0]]
    assert_array_equal(months_of(data["x"]), pd.period_range(first, None, 8 * step, "M")[::step])
    assert_array_equal(data["x"].dropna(), NOISE[:8])
    assert data["x"][one_of_each(data.index, "M")].count() == 8
    assert_array_equal(data["fast"].dropna(), fast["fast"])
    own = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    assert_array_equal(data["fast"].dropna().index, own)
    assert set(np.diff(data.index)) <= set(np.diff(own))
    assert data.attrs["aggregation"]["x"][0] == period


def test_frames_of_one_speed_are_matched_by_period():
    data = take_in({"a": dated("2010-03", "ME")["x"], "b": frame(MONTHS[:8].to_period())["x"]})
    assert_array_equal(data["a"].shift(-2), data["b"])
    assert "aggregation" not in data.attrs
    with pytest.warns(DataWarning, match="'x'.*nearest row, as that of 2010-01-05 to 2010-01-02"):
        assert take_in((frame(WEEKS, "fast"), dated("2010", "W-TUE")))["x"].iloc[0] == NOISE[0]
    years = take_in([dated("2010", "QS-MAR", 32).add_prefix("q"), dated("2010", "YS")])["x"]
    assert_array_equal(months_of(years), pd.period_range("2010-12", "2017-12", freq="M")[::12])
    assert several_frequencies([frame(MONTHS, "fast"), frame(QUARTERS)])
    assert not several_frequencies([frame(MONTHS[:-1]), frame(MONTHS)])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (frame(QUARTERS, "fast"), "Several frames or files hold 'fast'"),
        (frame(range(8)), "'x' has none"),
        (np.zeros((8, 1)), "item 1 is a ndarray"),
        (frame(pd.DatetimeIndex(["2010-01-01"])), "does not tell its frequency"),
    ],
)
def test_frames_that_cannot_be_joined_are_named(other, message):
    with pytest.raises(InputError, match=message):
        take_in([frame(MONTHS, "fast"), other])


def test_a_year_whose_end_is_in_doubt_draws_a_warning():
    data = [frame(MONTHS, "fast"), dated("2010", "YS-JUL")]
    with pytest.warns(DataWarning, match="'x' has a value at 2010-07-01.*'year-jul'"):
        prepare(Model(1, aggregation={"x": ("year", "sum")}), data)
    with pytest.warns(DataWarning, match="from 2010-07-01 to 2011-06-01"):
        prepare(Model(1, aggregation={"x": ("year-jun", "sum")}), data)
    with pytest.warns(DataWarning, match="fiscal years such as '2010-11'"):
        take_in([data[0], frame([f"{year}-{year - 1999}" for year in range(2010, 2018)])])


def test_values_in_a_periods_first_or_every_row_move_to_its_last():
    data = frame(MONTHS[:-2], "fast").join(dated("2010", "QS", 32))
    with pytest.warns(DataWarning, match="from 2010-01-01 to 2010-03-01.*'quarter-jan'"):
        moved = prepare(Model(1, aggregation=GROWTH), data).panel.data
    assert_array_equal(moved["x"], data["x"].reindex(MONTHS).shift(2))
    with pytest.warns(DataWarning, match="moved"), pytest.warns(DataWarning, match="counted once"):
        assert prepare(Model(1, aggregation=GROWTH), data.ffill()).panel.data.equals(moved)
    fiscal = prepare(Model(1, aggregation={"x": ("quarter-jan", "growth")}), data).panel.data
    assert_array_equal(fiscal, data)


@pytest.mark.parametrize(("shift", "keep", "day"), [(6, "first", "first"), (-6, "last", "last")])
def test_a_week_that_straddles_two_months_is_told_by_its_neighbours(shift, keep, day):
    weeks = WEEKS[2:-2]
    data = frame(weeks, "fast").join(
        frame(weeks)[one_of_each(weeks + pd.Timedelta(days=shift), "M", keep)][1:-1]
    )
    model = Model(1, aggregation={"x": ("month", "sum")})
    with pytest.warns(DataWarning, match="moved"), pytest.warns(DataWarning, match=f"{day} day"):
        placed = prepare(model, data).panel.data["x"]
    assert_array_equal(months_of(placed), MONTHS[1:-1].to_period())
    assert_array_equal(placed.dropna(), data["x"].dropna())


@pytest.mark.parametrize(
    ("index", "seen", "period", "every"),
    [
        (MONTHS, MONTHS.month % 3 == 0, "quarter", 3),
        (MONTHS, MONTHS.month == 12, "year", 12),
        (MONTHS[::3], MONTHS[::3].month == 10, "year", 4),
        (WEEKS, one_of_each(WEEKS, "M"), "month", 5),
        (WEEKS, one_of_each(WEEKS, "Q"), "quarter", 14),
        *(
            (range(96), np.arange(96) % k == 1, "year" if k > 3 else "quarter", k)
            for k in (3, 4, 12)
        ),
    ],
)
def test_an_unannounced_series_draws_the_line_to_add(index, seen, period, every):
    data = frame(index, "fast").join(frame(index)[seen])
    with pytest.warns(DataWarning, match=f"--aggregation x={period}:growth") as caught:
        prepare(Model(1), data)
    line = re.search(r"aggregation=\{.*?\}", str(caught[0].message))[0]
    assert prepare(eval(f"Model(1, {line})"), data).panel.aggregation.kind(1).every == every
    prepare(Model(1, aggregation={"x": (period, "last")}), data)


def test_other_slow_series_that_the_model_gets_wrong_are_named():
    fast = frame(MONTHS, "fast")
    for model, data, message in [
        (Model(1), [fast, frame(QUARTERS)], 'Add aggregation={"x": ("quarter", "growth")}'),
        (Model(1), fast.join(dated("2010", "QS", 32)).ffill(), "only once a quarter"),
        (Model(1, quarterly=["x"]), [fast, dated("2010", "YS")], "x=year:growth"),
        (Model(1, quarterly=["x"]), fast.join(dated("2010", "YS-DEC")), "only once a year"),
    ]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            prepare(model, data)
        assert any(message in str(x.message) for x in caught)


def test_values_that_are_missing_at_random_are_not_called_slow():
    for share in (0.5, 0.7, 0.9):
        data = simulate(series=200, periods=96, factors=1, missing=share).data.set_axis(MONTHS)
        with warnings.catch_warnings(record=True, action="always") as caught:
            prepare(Model(1), data)
        assert not any("aggregation" in str(x.message) for x in caught)


@pytest.mark.parametrize(
    ("index", "rule", "message"),
    [
        (MONTHS[::3], ("month", "sum"), "shorter than a row of this quarterly panel"),
        (range(40), ("month", "sum"), "rows are not months"),
        (MONTHS.union(MONTHS + pd.Timedelta(days=14)), ("month", "sum"), "no such calendar"),
        (MONTHS, ("year", "sum"), "'x' annual, but 2010-05-01 is its second value"),
    ],
)
def test_a_rule_that_the_rows_cannot_bear_is_refused(index, rule, message):
    with pytest.raises(InputError, match=message):
        prepare(Model(1, aggregation={"x": rule}), frame(index, "fast").join(frame(index)[::4]))
