"""Panels that break other packages get a finite result or an InputError, from every method."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sparse_dfm as sdfm

pytestmark = pytest.mark.filterwarnings(
    "ignore::vi_engine.model.DataWarning", "error::RuntimeWarning"
)


def put(data, where, value):
    data = data.copy()
    data.iloc[where] = value
    return data


FAULTS = {
    "empty period": lambda x: put(x, np.s_[len(x) // 2], np.nan),
    "empty start": lambda x: put(x, np.s_[:2], np.nan),
    "empty end": lambda x: put(x, np.s_[-2:], np.nan),
    "empty series": lambda x: put(x, np.s_[:, 0], np.nan),
    "one observation": lambda x: put(x, np.s_[1:, -1], np.nan),
    "two observations": lambda x: put(x, np.s_[2:, 0], np.nan),
    "constant series": lambda x: put(x, np.s_[:, -1], 0.1),
    "all constant": lambda x: x * 0 + 7,
    "duplicates": lambda x: x.assign(twin=x.iloc[:, 0], opposite=-x.iloc[:, 0]),
    "huge": lambda x: x * 1e12,
    "tiny": lambda x: x * 1e-12,
    "far from zero": lambda x: x + 1e12,
    "one outlier": lambda x: put(x, np.s_[1, 0], 1e6),
    "trends": lambda x: x.cumsum().cumsum(),
    "integer index": lambda x: x.set_axis(np.arange(len(x)) * 5 + 1900),
    "irregular dates": lambda x: x.set_axis(pd.to_datetime(np.arange(len(x)) ** 2, unit="D")),
}


@settings(max_examples=100)
@given(
    faults=st.lists(st.sampled_from(sorted(FAULTS)), min_size=1, max_size=3),
    shape=st.sampled_from([(3, 6), (4, 1), (6, 30), (25, 2), (30, 6)]),
    r=st.integers(1, 3),
    lags=st.integers(0, 2),
    method=st.sampled_from([{}, {}, {"family": "factorized", "search": "reruns"}]),
    inclusion=st.sampled_from([0.2, 1.0, "learn"]),
)
def test_a_standardised_fit_is_finite_or_refused_for_its_size(
    faults, shape, r, lags, method, inclusion
):
    data = sdfm.simulate(series=shape[1], periods=shape[0], factors=1, true_share=0.7).data
    for fault in faults:
        data = FAULTS[fault](data)
    model = sdfm.Model(r, lags=lags, prior=sdfm.Prior(inclusion=inclusion))
    if r > data.shape[1] or len(data) < lags + 2 or data.isna().all(axis=None):
        with pytest.raises(sdfm.InputError, match=r"more than the panel|needs at least|is missing"):
            sdfm.fit(model, data, **method)
        return
    result = sdfm.fit(model, data, **method)
    assert result.converged
    for values in (result.inclusion, result.loadings, result.factors, result.common_component):
        assert np.isfinite(values).all()
    assert np.isfinite(result.forecast(2).to_array()).all()
    assert "nan" not in result.summary().split()


@pytest.mark.filterwarnings("ignore::vi_engine.model.ConvergenceWarning")
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("family", ["joint", "factorized"])
def test_an_unstandardised_fit_is_finite_or_refused_for_its_scale(fault, family):
    data = FAULTS[fault](sdfm.simulate(series=6, periods=30, factors=2, true_share=0.7).data)
    try:
        result = sdfm.fit(sdfm.Model(2, standardize=False), data, family=family, max_sweeps=300)
    except sdfm.InputError as error:
        refusal = str(error)
    else:
        refusal = None
        assert np.isfinite(result.common_component).all() and np.isfinite(result.elbo)
    assert refusal is None or "standardize=True" in refusal


@pytest.mark.parametrize("lags", [0, 19])
def test_an_empty_series_keeps_its_prior_and_changes_nothing_else(lags):
    data = sdfm.simulate(series=10, periods=60, factors=2, true_share=0.7).data
    model = sdfm.Model(2, lags=lags)
    with pytest.warns(sdfm.DataWarning, match="no observations.*'void'"):
        wider = sdfm.fit(model, data.assign(void=np.nan))
    assert_allclose(wider.inclusion.sel(series="void"), 0.2)
    assert_allclose(wider._draws().included[..., -1, :].mean(), 0.2, atol=4 * 0.4 / np.sqrt(2000))
    assert_allclose(wider.elbo, sdfm.fit(model, data).elbo, atol=0.01)


@pytest.mark.parametrize(
    "name", ["fred/md-2019-12.csv", "fred/qd-2022.csv", "uk/exports.csv", "nyfed/2016-06-29.xls"]
)
def test_the_published_panels_fit_as_they_are_read(real_data, name):
    result = sdfm.fit(sdfm.Model(3), sdfm.read_panel(real_data / name))
    assert result.converged
    assert np.isfinite(result.common_component).all()
