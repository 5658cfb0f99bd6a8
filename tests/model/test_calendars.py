"""The weights of slow series, against brute force from a level that has a value in every row."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from vi_engine import InputError, Model
from vi_engine.model.aggregation import QUARTERLY
from vi_engine.model.model import decode_model, encode_model
from vi_engine.model.problem import prepare

MEASURES = ["growth", "year_growth", "average", "sum", "last"]
PANDAS = {"month": "M", "quarter": "Q", "year": "Y", "year-jun": "Y-JUN", "quarter-jan": "Q-JAN"}


def brute_force(growth, period, measure):
    """A slow series in the last row of each period, from the growth in each row."""
    periods = growth.index.to_period(PANDAS[period])
    level, rows = growth.cumsum().groupby(periods).mean(), growth.groupby(periods)
    slow = {
        "growth": level.diff(),
        "year_growth": level.diff({"m": 12, "q": 4, "y": 1}[period[0]]),
        "average": rows.mean(),
        "sum": rows.sum(),
        "last": rows.last(),
    }[measure]
    return slow.set_axis(growth.index[~periods.duplicated(keep="last")]).reindex(growth.index)


@pytest.mark.parametrize(
    ("frequency", "period"),
    [
        *(("MS", period) for period in PANDAS),
        *((frequency, "year") for frequency in ("ME", "QS", "QE", "W-SAT")),
        *((frequency, "month") for frequency in ("W-MON", "W-FRI", "2W-WED", "B", "D")),
        ("QS", "year-jun"),
        ("QE", "quarter"),
        ("W-SUN", "quarter"),
        ("W-THU", "quarter-jan"),
    ],
)
def test_weights_equal_brute_force_in_and_beyond_the_sample(frequency, period):
    dates = pd.date_range("1995-01-01", "2011-12-31", freq=frequency)
    growth = pd.Series(np.random.default_rng(0).normal(size=len(dates)), dates)
    slow = pd.DataFrame({x: brute_force(growth, period, x) for x in MEASURES})
    model = Model(1, aggregation={x: (period, x) for x in MEASURES})
    problem = prepare(model, slow.assign(fast=growth).loc["1999-05-10":"2003-08-20"])
    first, last = dates.searchsorted(["1999-05-10", "2010-11-15"])
    path, expected = growth.to_numpy()[first - problem.presample : last, None], slow[first:last]
    due = problem.panel.aggregation.reporting(problem.panel.data, last - first)
    common = np.where(due, problem.common(path, np.ones((6, 1))), np.nan)
    assert_allclose(common[:, :5], expected, atol=1e-10)
    assert_allclose(
        problem.common(path[7:], np.ones((6, 1)), first=7)[due[7:]], common[7:][due[7:]]
    )


def test_a_model_is_hashable_comparable_and_storable():
    rules = {"a": ["quarter", "sum"], "b": np.array([1, 2]), 3: ("year-JUN", [1, 1])}
    model = Model(1, aggregation=rules)
    assert model.aggregation == {"a": ("quarter", "sum"), "b": (1, 2), "3": ("year-jun", (1, 1))}
    copies = [
        Model(1, aggregation=dict(reversed(rules.items()))),
        replace(model),
        pickle.loads(pickle.dumps(model)),
        decode_model(json.loads(json.dumps(encode_model(model)))),
    ]
    assert {model, *copies} == {model} != {Model(1, aggregation={"a": ("quarter", "sum")})}
    assert "aggregation" not in encode_model(Model(1, aggregation=None))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("quarter", "must be a pair"),
        (("week", "sum"), "period 'week'"),
        (("year-june", "sum"), "such as 'year-jun'"),
        (("year", "mean"), "'mean', and needs one of 'growth'"),
        (("year", "sum", "last"), "must be a pair"),
        ([[1, 2], [3]], "must be a pair"),
        ([], "finite weights"),
        ([0, 0], "finite weights"),
        ([1, np.nan], "finite weights"),
        ([1] * 1001, "limit of 1,000"),
    ],
)
def test_a_bad_rule_is_named(rule, message):
    with pytest.raises(InputError, match=f"aggregation of 'a'.*{message}"):
        Model(1, aggregation={"a": rule})


def test_quarterly_is_the_growth_of_a_quarter():
    data = np.random.default_rng(0).normal(size=(24, 2))
    data[np.arange(24) % 3 != 2, 1] = np.nan
    for model in (Model(1, quarterly=["1"]), Model(1, aggregation={1: ("quarter", "growth")})):
        assert prepare(model, data).panel.aggregation.kind(1) == QUARTERLY
    with pytest.raises(InputError, match="only one of them"):
        Model(1, quarterly=["a"], aggregation={"a": ("quarter", "sum")})
