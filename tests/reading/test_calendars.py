"""Spellings of dates, calendars that pandas has no name for, and series at their own frequency."""

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date

from sparse_dfm.reading import read_panel
from vi_engine.support.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
OTHERS = ["nb", "fi", "pl", "cs", "hu", "ro", "el", "tr", "ru", "uk", "hr"]
NOISE = np.random.default_rng(0).normal(50, 3, 600).round(2)


def table(dates, heading="when"):
    return f"{heading};x\n" + "".join(f"{d};{x}\n" for d, x in zip(dates, NOISE, strict=False))


def check(panel, index):
    np.testing.assert_array_equal(panel.index, index)
    np.testing.assert_array_equal(panel["x"], NOISE[: len(index)])


@pytest.mark.parametrize("language", ["de", "fr", "es", "it", "pt", "nl", "sv", "da", *OTHERS])
def test_months_by_name(saved, language):
    months = pd.date_range("2019-01", periods=14, freq="MS")
    for form in ("LLLL y", "y LLL", "y. MMMM", "d MMM y"):
        check(read_panel(saved(table(format_date(x, form, language) for x in months))), months)
    quarters = pd.date_range("2019-01", periods=6, freq="QS")
    check(read_panel(saved(table(format_date(x, "QQQQ y", language) for x in quarters))), quarters)


@pytest.mark.parametrize(
    ("dates", "first", "rule"),
    [
        ("2009-10|2010-11|2011-12|2012-13", "2009", "YS"),
        ("2003-04|2004-05|2005-06", "2003", "YS"),
        ("2011-11|2011-12|2012-01", "2011-11", "MS"),
        ("1998/99|1999/00|2000/01", "1998", "YS"),
        ("2019/2020|2020/2021", "2019", "YS"),
        ("FY2019–20|FY2020–21*", "2019", "YS"),
        ("FY19|FY20|FY21", "2019", "YS"),
        ("2017|2018|2019 (p)|2020*|2021¹|2022 1)|2023e|2024 [r]", "2017", "YS"),
        ("2019年|2020年", "2019", "YS"),
        ("2019 г.|2020 г.", "2019", "YS"),
        ("2019JJ00|2020JJ00", "2019", "YS"),
        ("2019Q4|2020Q1 p|2020Q2*", "2019-10", "QS"),
        ("2019 III|2019 IV|2020 I", "2019-07", "QS"),
        ("2019 XI|2019 XII|2020 I", "2019-11", "MS"),
        ("2019 4e kwartaal|2020 1e kwartaal*", "2019-10", "QS"),
        ("2019-3|2019-4|2020-1|2020-2|2020-3", "2019-07", "QS"),
        ("2. Halbjahr 2019|1. Halbjahr 2020", "2019-07", "2QS"),
        ("2019 Dec (r)|2020 Jan p", "2019-12", "MS"),
        ("01jan2020|01feb2020", "2020-01", "MS"),
        ("2020 week 52|2020 week 53|2021 week 1", "2020-12-21", "W-MON"),
        ("KW 52/2020|KW 53/2020|KW 01/2021", "2020-12-21", "W-MON"),
        ("2020w52|2020U53|2021V01", "2020-12-21", "W-MON"),
        ("2020-50|2020-51|2020-52|2020-53|2021-01", "2020-12-07", "W-MON"),
        ("202050|202051|202052|202053|202101", "2020-12-07", "W-MON"),
        ("2020-W52-5|2020-W53-5|2021-W01-5", "2020-12-25", "W-FRI"),
        ("43466|43497|43525|43556|43586", "2019-01", "MS"),
        ("1546300800|1548979200|1551398400|1554076800", "2019-01", "MS"),
        ("2019.5|2019.75|2020|2020.25|2020.5", "2019-07", "QS"),
    ],
)
def test_spellings_under_an_unknown_heading(saved, dates, first, rule):
    dates = dates.split("|")
    check(read_panel(saved(table(dates))), pd.date_range(first, periods=len(dates), freq=rule))


def test_a_year_and_a_week_in_two_columns(saved):
    weeks = pd.date_range("2020-10-05", periods=30, freq="W-MON")
    for heading in ("year;week", "Rok;T."):
        check(read_panel(saved(table(weeks.strftime("%G;%V"), heading))), weeks)


def test_dates_and_times_in_two_columns(saved):
    hours = pd.date_range("2020-10-05", periods=60, freq="h")
    check(read_panel(saved(table(hours.strftime("%Y-%m-%d;%H:%M"), "date;time"))), hours)


DAYS = pd.date_range("2019-01-01", "2020-06-30")
CALENDARS = {
    "15th and last": DAYS[(DAYS.day == 15) | DAYS.is_month_end],
    "1st and 16th": DAYS[DAYS.day.isin([1, 16])],
    "5th and 10th": DAYS[DAYS.day.isin([5, 10])],
    "on the next business day": DAYS[DAYS.day.isin([1, 15])] + 0 * pd.offsets.BDay(),
    "first and third Monday": DAYS[(DAYS.day_of_week == 0) & ((DAYS.day - 1) // 7).isin([0, 2])],
    "every ten days": DAYS[DAYS.day.isin([1, 11, 21])],
    "four a month": DAYS[DAYS.day.isin([1, 8, 15, 22])],
    "every two weeks": DAYS[::14],
    "Stata's weeks": DAYS[(DAYS.day_of_year % 7 == 1) & (DAYS.day_of_year < 364)],
    "Sunday to Thursday": DAYS[~DAYS.day_of_week.isin([4, 5])],
    "six days a week": DAYS[DAYS.day_of_week < 6],
    "some weekends": DAYS[(DAYS.day_of_week < 5) | (DAYS.day == 13)],
}


@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_keeps_its_dates_and_shows_a_skipped_period(saved, name):
    dates = CALENDARS[name]
    text = table(dates.date)
    check(read_panel(saved(text)), dates)
    lines = text.splitlines()
    changes = read_panel(saved("\n".join(lines[:8] + lines[9:])), transforms="diff", start="2019")
    expected = np.diff(np.where(np.arange(len(dates)) == 7, np.nan, NOISE[: len(dates)]))
    np.testing.assert_allclose(changes["x"], expected)


WEEKS = pd.date_range("2019-01-07", periods=120, freq="W-MON")
BUSINESS = pd.bdate_range("2019-01-01", periods=560)


def one_of_each(index, period, keep="first"):
    return ~index.to_period(period).duplicated(keep)


@pytest.mark.parametrize(
    ("index", "seen", "per_year"),
    [
        (WEEKS, one_of_each(WEEKS, "M", "last") & (WEEKS < "2021-04"), 12),
        (WEEKS, one_of_each(WEEKS + pd.Timedelta(days=4), "M"), 12),
        (WEEKS, one_of_each(WEEKS, "Q"), 4),
        (WEEKS, np.arange(120) % 2 == 0, 26),
        (BUSINESS, one_of_each(BUSINESS, "M"), 12),
        (BUSINESS, BUSINESS.day_of_week == 4, 52),
        (DAYS, DAYS.day_of_week < 5, None),
        (CALENDARS["some weekends"], CALENDARS["some weekends"].day_of_week < 5, None),
        (CALENDARS["1st and 16th"], CALENDARS["1st and 16th"].day == 1, 12),
    ],
)
def test_a_series_changes_at_its_own_frequency(saved, index, seen, per_year):
    frame = pd.DataFrame({"fast": NOISE[: len(index)], "x": NOISE[::-1][: len(index)]}, index)
    frame["x"] = frame["x"].where(seen)
    path, own = saved(frame.to_csv()), frame["x"].dropna()
    for name, lag in {"diff": 1, **({"year_diff": per_year} if per_year else {})}.items():
        changes = read_panel(path, transforms={"x": name})["x"].dropna()
        np.testing.assert_array_equal(changes.index, own.index[lag:])
        np.testing.assert_allclose(changes, own.diff(lag)[lag:])


@pytest.mark.parametrize("rule", ["B", "W-FRI", "MS", "QS"])
@pytest.mark.parametrize(("row", "years"), [(0, -1), (19, 1), (19, 2), (10, 10), (10, -10)])
def test_a_mistyped_year_is_named_at_any_frequency(saved, rule, row, years):
    dates = list(pd.date_range("2019-01-01", periods=20, freq=rule))
    dates[row] += pd.DateOffset(years=years)
    with pytest.raises((DataWarning, ValueError), match=f"row {row + 2}"):
        read_panel(saved(table(x.date() for x in dates)))


def test_a_year_mistyped_to_just_beyond_the_sample(saved):
    dates = [str(x) for x in pd.period_range("2019-01", periods=30, freq="M")]
    dates[18] = "2021-07"
    with pytest.warns(DataWarning, match="row 20.*out of order"):
        read_panel(saved(table(dates)))
