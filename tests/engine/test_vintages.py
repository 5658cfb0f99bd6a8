"""Vintages that would be misread if they were taken at face value."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sparse_dfm import DataWarning, InputError, Model, Prior, fit, load, rank_models, simulate

DATA = simulate(series=6, periods=60, factors=1, true_share=1).data
DATA = DATA.set_axis(pd.date_range("2000-01", periods=60, freq="MS"))
QUARTERLY = DATA["y0"].where(DATA.index.month % 3 == 0)
TABLE = pd.DataFrame({"real": [1.0], "nominal": [0.0]}, index=["y0"])


@pytest.fixture(scope="module")
def first():
    return fit(Model(1), DATA)


def test_another_frequency_or_order_is_refused(first):
    with pytest.raises(InputError, match="same frequency"):
        first.update(DATA.resample("QS").mean())
    undated = DATA.reset_index(drop=True)
    with pytest.raises(InputError, match="oldest first"):
        fit(Model(1), undated).update(undated[::-1])
    with pytest.raises(InputError, match="must be a dict"):
        first.update(DATA, renamed=["y0"])


def test_other_units_and_backfilled_periods_draw_a_warning(first):
    with pytest.warns(DataWarning, match="history of 'y2'"):
        second = first.update(DATA.assign(y2=DATA["y2"] * 100))
    assert abs(second.elbo - first.elbo) < 1e-3
    with pytest.warns(DataWarning, match="leaves out '2000-01-01'"):
        fit(Model(1), DATA[1:]).news(DATA, target="y0", period="2005-01")


def test_misdated_quarters_are_named():
    model = Model(1, quarterly=["gdp"])
    with pytest.warns(DataWarning, match="'gdp' has a value at 2000-01-01"):
        fit(model, DATA.assign(gdp=QUARTERLY.shift(-2)))
    with pytest.raises(InputError, match="last month of each quarter"):
        fit(model, DATA.assign(gdp=QUARTERLY)).news(
            DATA.assign(gdp=DATA["y0"]), target="gdp", period="2005Q1"
        )


def test_a_new_quarterly_series_joins_as_quarterly(first):
    new = DATA.assign(gdp=QUARTERLY)
    new.attrs["quarterly"] = ["gdp"]
    assert first.update(new).model.quarterly == ("gdp",)
    with pytest.warns(DataWarning, match="takes them as monthly"):
        fit(Model(1), new)


def test_named_factors_survive_updates_saving_and_ranking(tmp_path):
    variance = {"y1": pd.Series({"nominal": 0.5, "real": 3.0})}
    model = Model(2, prior=Prior(inclusion=TABLE, loading_variance=variance))
    fit(model, DATA).update(DATA.drop(columns="y0")).save(tmp_path / "fit.nc", draws=2)
    loaded = load(tmp_path / "fit.nc")
    assert loaded.factors["factor"].values.tolist() == ["real", "nominal"]
    assert_array_equal(loaded._problem.hyper.loading_variance[0], np.diag([3, 0.5]))
    with pytest.warns(DataWarning, match="'y0' take the default"):
        loaded.update(DATA)
    assert loaded.update(DATA, prior=model.prior).inclusion.sel(series="y0", factor="nominal") == 0
    fit(model, DATA).save(tmp_path / "fit.nc", draws=2)
    assert load(tmp_path / "fit.nc").model == model
    assert len(rank_models(model, DATA, factors=[2], lags=[0, 1]).table) == 2


def test_a_prior_for_every_series_serves_newcomers():
    second = fit(Model(2, prior=Prior(inclusion=[[1.0, 0.1]])), DATA.iloc[:, 1:]).update(DATA)
    assert (second.inclusion.sel(factor=0) == 1).all()
