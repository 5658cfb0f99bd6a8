"""A file's transforms and masks can be undone."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sparse_dfm.reading import read_panel
from vi_engine import InputError, Model
from vi_engine.model.levels import from_levels, in_levels
from vi_engine.model.outliers import masked, unmasked
from vi_engine.model.panel import take_in
from vi_engine.model.problem import panel_for
from vi_engine.model.transforms import TRANSFORMS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NOISE = np.random.default_rng(0).normal(50, 3, (320, 2)).round(2)
MONTHS = pd.date_range("2010-01", periods=72, freq="MS")
WEEKS = pd.date_range("2010-01", "2015-12-31", freq="W-FRI")


def levels_on(index, seen=True):
    frame = pd.DataFrame(NOISE[: len(index)], index, ["fast", "x"])
    return frame.assign(x=frame["x"].where(np.broadcast_to(seen, len(index))))


@pytest.mark.parametrize(
    ("levels", "period"),
    [
        (levels_on(MONTHS), None),
        (levels_on(MONTHS, MONTHS.month % 3 == 0), None),
        (levels_on(MONTHS, MONTHS.month % 3 == 1), "quarter"),
        (levels_on(WEEKS, ~WEEKS.to_period("M").duplicated()), "month"),
    ],
)
def test_the_true_changes_give_the_true_levels(saved, levels, period):
    wide = levels[["fast"]].assign(**dict.fromkeys(TRANSFORMS, levels["x"]))
    whole = read_panel(saved(wide.to_csv()), transforms={x: x for x in TRANSFORMS}, start="2012")
    model = Model(1, aggregation=dict.fromkeys(TRANSFORMS, (period, "sum")) if period else {})
    early = whole.loc[:"2013"].copy()
    early.loc["2013-07":, list(TRANSFORMS)] = np.nan
    early.attrs = json.loads(json.dumps(early.attrs))
    panel, truth = panel_for(model, early), panel_for(model, whole).data
    for name in TRANSFORMS:
        values = truth[name].to_numpy()[5:]
        drawn = in_levels(panel, name, np.stack([values, values + 0.01]), 5)
        due = ~np.isnan(values)
        assert np.isnan(drawn[:, ~due]).all() or name == "level"
        assert_allclose(drawn[0, due], levels["x"].dropna()[-due.sum() :])
        unseen = due & (truth.index[5:] >= "2013-07")
        assert (drawn[1, unseen] > drawn[0, unseen]).all()  # the file's later levels are not used
        assert_allclose(from_levels(panel, name, drawn[0], 5), values, atol=1e-9)


def test_levels_that_are_not_known_are_refused(saved):
    data = read_panel(saved(levels_on(MONTHS).to_csv()), transforms="diff")
    for other in (100 * data, data.shift(2), pd.DataFrame(data.to_dict())):
        with pytest.raises(InputError, match="levels of 'x' are not known"):
            in_levels(panel_for(Model(1), other), "x", np.zeros(80))


def test_masked_outliers_can_be_judged_anew(saved):
    levels = levels_on(MONTHS)
    levels.iloc[[30, -1], 1] = 500
    path = saved(levels.to_csv())
    data, plain = (read_panel(path, transforms="pch", outliers=x) for x in (10, None))
    assert data["x"].isna().sum() == 2
    assert unmasked(data).equals(plain)
    assert masked(unmasked(data)[:40], 1).equals(
        read_panel(path, transforms="pch", outliers=1, end="2013-05")
    )
    joined = take_in([levels_on(WEEKS)[["fast"]], data[["x"]]])
    assert_allclose(unmasked(joined)["x"].dropna(), plain["x"])
    assert_allclose(in_levels(panel_for(Model(1), data), "x", np.full(2, 10.0), 70), [500, 550])
