"""The rows that the periods and dates of a scenario or a target stand for."""

import numpy as np
import pandas as pd
import pytest

from sparse_dfm import DataWarning, InputError, Model
from vi_engine.model.problem import prepare
from vi_engine.model.timeline import period_label
from vi_engine.posterior.periods import Periods


def periods_of(rows, unit=None):
    """Of one series, which is slow if it has a `unit`."""
    index = pd.date_range("2015-01-01", periods=30, freq=rows)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), index, ["x", "fast"])
    if unit:
        own = index.to_period(unit[0].upper())
        data["x"] = data["x"].where(~own.duplicated(keep="last") & (own != own[-1]))
    return Periods(prepare(Model(1, aggregation={"x": (unit, "sum")} if unit else {}), data))


def found(periods, period):
    (row,) = periods.rows(period, 0)
    return period_label(periods.index[row])


@pytest.mark.parametrize(
    ("rows", "unit", "days", "row"),
    [
        ("MS", "quarter", ["2018-04-01", "2018-06-01", "2018-06-30"], "2018-06-01"),
        ("ME", "year", ["2030-01-01", "2030-12-01"], "2030-12-31"),
        ("QS", "year", ["2024-01-01", "2024-03-31", "2024-12-31"], "2024-10-01"),
        ("W-FRI", "month", ["2016-05-01", "2016-05-06", "2016-05-31"], "2016-05-27"),
        ("W-FRI", "quarter", ["2016-04-01", "2016-06-30"], "2016-06-24"),
        ("QS", None, ["2024-06-01", "2024-06-30"], "2024-04-01"),
        ("QE", None, ["2024-04-01"], "2024-06-30"),
        ("YS", None, ["2050-12-31"], "2050-01-01"),
    ],
)
def test_a_period_may_be_dated_by_its_first_or_last_month(rows, unit, days, row):
    periods = periods_of(rows, unit)
    assert {found(periods, x) for day in days for x in (day, pd.Timestamp(day))} == {row}


def test_a_day_is_not_guessed_into_a_fiscal_quarter():
    with pytest.raises(InputError, match="'2024-04-30' of 'x' is not a period"):
        periods_of("QS-FEB").rows("2024-04-30", 0)


@pytest.mark.filterwarnings("error")
def test_days_and_months_in_either_order():
    periods = periods_of("MS")
    for text in ("01.03.2018", "3/1/2018", "1/3/2018", "31/03/2018", "3/31/18"):
        assert found(periods, text) == "2018-03-01"
    with pytest.warns(DataWarning, match="'3/4/2018' is taken as 2018-03-04"):
        assert found(periods, "3/4/2018") == "2018-03-01"
