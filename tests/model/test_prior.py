import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from vi_engine.model import InputError, Model, Prior
from vi_engine.model.hyper import resolve
from vi_engine.model.prior import decode_prior, encode_prior

SERIES = ["a", "b", "c"]
TABLE = np.linspace(0, 1, 12).reshape(3, 2, 2)  # (series, factor, lag)
BY_STATE = TABLE.transpose(0, 2, 1).reshape(3, 4)
LABELLED = xr.DataArray(TABLE, coords={"series": SERIES, "factor": [0, 1], "lag": [0, 1]})


def resolved(**options):
    prior = Prior(**options)
    assert decode_prior(encode_prior(prior)) == prior
    return resolve(Model(2, lags=1, prior=decode_prior(encode_prior(prior))), SERIES)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (0.3, np.full((3, 4), 0.3)),
        ([0, 0.5, 1], np.repeat([[0], [0.5], [1]], 4, axis=1)),
        (TABLE[:, :, 0], np.tile(TABLE[:, :, 0], 2)),
        (TABLE, BY_STATE),
        (BY_STATE, BY_STATE),
        (TABLE[:1], BY_STATE[[0, 0, 0]]),
        (LABELLED[::-1, ::-1].transpose("lag", "series", "factor"), BY_STATE),
        (xr.DataArray([0.9, 0.1], dims="lag"), np.tile([0.9, 0.9, 0.1, 0.1], (3, 1))),
        ({"c": [0, 1], "a": 1}, [[1] * 4, [0.2] * 4, [0, 1, 0, 1]]),
        (pd.Series({"b": 0.7}), [[0.2] * 4, [0.7] * 4, [0.2] * 4]),
        (pd.DataFrame({1: [0.1], 0: [0.9]}, index=["b"]), [[0.2] * 4, [0.9, 0.1] * 2, [0.2] * 4]),
    ],
)
def test_every_way_to_give_inclusion(value, expected):
    assert_array_equal(resolved(inclusion=value).inclusion, expected)


def test_every_way_to_give_a_covariance():
    matrix = np.eye(4) + 0.5
    hyper = resolved(
        loading_variance={"a": matrix, "b": [1, 2, 3, 4]},
        transition_variance={1: 0.1},
        initial_variance=xr.DataArray([3.0, 5.0], dims="factor"),
    )
    assert_allclose(hyper.loading_variance, [matrix, np.diag([1, 2, 3, 4]), 2 * np.eye(4)])
    assert_allclose(hyper.transition_variance, [2 * np.eye(4), 0.1 * np.eye(4)])
    assert_allclose(hyper.initial_variance, np.diag([3, 5, 3, 5]))
    by_loading = resolved(loading_variance=LABELLED + 1).loading_variance
    assert_allclose(by_loading, [np.diag(row + 1) for row in BY_STATE])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inclusion": 1.2}, "between 0 and 1"),
        ({"inclusion": {"b": np.nan}}, "inclusion for 'b'"),
        ({"inclusion": "lots"}, "or 'learn'"),
        ({"inclusion": [0.1, 0.2]}, "the 3 series"),
        ({"inclusion": np.full((3, 3), 0.5)}, r"shape \(3,\)"),
        ({"inclusion": {"z": 0.5}}, "unknown series labels: 'z'"),
        ({"inclusion": pd.Series([0.1, 0.2], index=["a", "a"])}, "repeats 'a'"),
        ({"inclusion": xr.DataArray([0.5], dims="colour")}, "'colour'"),
        ({"inclusion": LABELLED.assign_coords(lag=[1, 2])}, "label 'lag'"),
        ({"noise_df": 0}, "noise_df must be positive"),
        ({"noise_scale": None}, "must be numbers"),
        ({"noise_scale": np.ones((3, 2))}, "one number"),
        ({"shock_df": {5: 1}}, "unknown factor labels"),
        ({"loading_variance": np.ones((4, 4))}, "positive definite"),
        ({"loading_variance": {"c": np.triu(np.ones((4, 4)))}}, "for 'c' must be symmetric"),
        ({"loading_variance": [1, 2, 3]}, "a diagonal of 4"),
        ({"initial_variance": -np.eye(4)}, "positive definite"),
        ({"transition_variance": np.inf}, "transition_variance"),
        ({"rate_shape": 1}, "two positive numbers"),
    ],
)
def test_a_bad_prior_is_named(options, message):
    with pytest.raises(InputError, match=message):
        resolved(**options)


@pytest.mark.parametrize(
    "options",
    [
        {"factors": 0},
        {"factors": 1.5},
        {"factors": True},
        {"lags": -1},
        {"lags": 200},
        {"prior": 0.2},
        {"standardize": "no"},
        {"quarterly": 3},
    ],
)
def test_a_bad_model_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Model(**{"factors": 1, **options})
