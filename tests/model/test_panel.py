import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from vi_engine.model import DataWarning, InputError, Model, Prior, simulate
from vi_engine.model.panel import as_frame
from vi_engine.model.problem import prepare
from vi_engine.model.timeline import extend

VALUES = np.random.default_rng(0).normal(5, 3, (12, 3))
FRAME = pd.DataFrame(VALUES, pd.date_range("2020-01", periods=12, freq="MS"), ["a", "b", "c"])


@pytest.mark.parametrize(
    "data",
    [
        VALUES,
        VALUES.tolist(),
        FRAME[::-1],
        FRAME.reset_index(),
        FRAME.to_period("M"),
        FRAME.tz_localize("Europe/Stockholm"),
        FRAME.astype("Float64"),
        FRAME.astype(object),
        xr.DataArray(VALUES.T, dims=("series", "time")),
    ],
)
def test_every_form_of_data_gives_the_same_panel(data):
    expected = (VALUES - VALUES.mean(axis=0)) / VALUES.std(axis=0, ddof=1)
    assert_allclose(prepare(Model(1), data).panel.values, expected)


@pytest.mark.parametrize("frequency", ["MS", "ME", "QS", "QE", "YE", "W-FRI", "BME", "B", "D", "h"])
def test_dates_without_a_frequency_go_on_by_their_calendar(frequency):
    dates = pd.date_range("2020-01", periods=15, freq=frequency)
    index = as_frame(FRAME.set_axis(pd.DatetimeIndex(dates[:12].tolist()))).index
    assert_array_equal(extend(index, 3), dates)


def test_other_labels_go_on_too():
    assert extend(pd.Index([1990, 1995]), 2).tolist() == [1990, 1995, 2000, 2005]
    assert extend(pd.Index(["x", "y"]), 1).tolist() == ["x", "y", "y+1"]


def test_skipped_periods_become_missing_rows():
    with pytest.warns(DataWarning, match="2020-04-01"):
        frame = as_frame(FRAME.drop(FRAME.index[3]))
    assert_array_equal(frame.index, FRAME.index)
    assert frame.iloc[3].isna().all()


def changed(value):
    frame = FRAME.astype(object)
    frame.iloc[2, 1] = value
    return frame


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (Model(1), changed(np.inf), "'b' is infinite or too large at 2020-03-01"),
        (Model(1), changed(-1e200), "'b' is infinite or too large"),
        (Model(1), changed("soon"), "'b' holds 'soon' at 2020-03-01"),
        (Model(1), FRAME * 1j, "not real numbers"),
        (Model(1), FRAME * np.nan, "every value is missing"),
        (Model(1), FRAME[:0], "empty"),
        (Model(1), VALUES[:, 0], "1-D"),
        (Model(1), "panel.csv", "read_panel"),
        (Model(1), [[1, 2], [3]], "different lengths"),
        (Model(1), FRAME.set_axis([1, "1", 2], axis=1), "names repeat: '1'"),
        (Model(1), FRAME.iloc[[0, 1, 1, 2]], "repeats '2020-02-01"),
        (Model(4), FRAME, "more than the panel's 3 series"),
        (Model(1, lags=11), FRAME, "needs at least 13"),
        (Model(2, prior=Prior(inclusion=[[0.5, 0]])), FRAME, "factor 1"),
        (Model(1, quarterly=["z"]), FRAME, "lack: 'z'"),
        (Model(1, quarterly=["a"]), FRAME, "last month of each quarter"),
        (Model(1, quarterly=["a"]), FRAME[::3], "monthly panel"),
        (Model(1), np.broadcast_to(0.0, (90_000, 90_000)), "limit of 50,000,000"),
        (FRAME, Model(1), "must be a Model"),
    ],
)
def test_bad_data_are_named(model, data, message):
    with pytest.raises(InputError, match=message):
        prepare(model, data)


def test_the_simulation_follows_the_papers_design():
    truth = simulate(series=800, periods=2500, factors=4, lags=2, true_share=0.1, missing="blocks")
    assert np.count_nonzero(truth.loadings) == 960
    complete, sparse, late, scattered = np.split(truth.data.isna().to_numpy(), 4, axis=1)
    assert not complete.any()
    assert (sparse == (np.arange(2500) % 3 != 2)[:, None]).all()
    assert late.mean() == scattered.mean() == 0.2
    assert (np.diff(late.astype(int), axis=0) <= 0).all()
    lagged = np.stack([truth.factors.values[2 - k : 2500 - k] for k in range(3)], axis=-1)
    noise = truth.complete[2:] - np.einsum("tjl,ijl->ti", lagged, truth.loadings.values)
    assert_allclose(noise.var(), truth.noise_variance, rtol=5 * np.sqrt(2 / 2500))
    persistence = [pd.Series(x).autocorr() for x in truth.factors.values.T]
    assert_allclose(persistence, truth.persistence, atol=4 / np.sqrt(2500))
    signal = (truth.loadings**2 / (1 - truth.persistence**2)).sum(["factor", "lag"])
    share = (truth.noise_variance / (signal + truth.noise_variance))[signal > 0]
    assert 0.1 < share.min() < 0.12 and 0.88 < share.max() < 0.9
