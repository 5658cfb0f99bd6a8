"""Small random problems that use every part of the model."""

import warnings

import numpy as np
from hypothesis import strategies as st

from vi_engine.model import DataWarning, Model, Prior, simulate
from vi_engine.model.problem import prepare
from vi_engine.workspace import Workspace


def covariance(rng, size, *leading):
    root = rng.standard_normal((*leading, size, size + 2))
    return root @ np.swapaxes(root, -1, -2) / size + 0.3 * np.eye(size)


def random_case(seed, n=5, periods=18, r=2, lags=1, missing=0.2, prior="unequal", quarterly=False):
    """A model and its data. `prior` is paper, learn, unequal, or correlated (full matrices)."""
    rng, s = np.random.default_rng(seed), r * (lags + 1)
    data = simulate(
        series=n, periods=periods, factors=r, lags=lags, true_share=0.6, missing=missing, seed=seed
    ).data
    data.iloc[[0, -1], -1] = [0.5, -1.0]
    if missing:
        data.iloc[periods // 2] = np.nan
    if quarterly:
        data.iloc[np.arange(periods) % 3 != 0, 0] = np.nan
    options = {"inclusion": "learn", "rate_shape": (1.5, 2.0)} if prior == "learn" else {}
    if prior in ("unequal", "correlated"):
        inclusion = rng.choice([0, 1, 0.1, 0.3, 0.5, 0.8], size=(n, s))
        inclusion[-1] = 0.4
        keep = np.ones((s, s)) if prior == "correlated" else np.eye(s)
        options = {
            "inclusion": inclusion,
            "loading_variance": covariance(rng, s, n) * keep,
            "noise_df": rng.uniform(1, 6, n),
            "noise_scale": rng.uniform(0.3, 2, n),
            "transition_variance": covariance(rng, s, r) * keep,
            "shock_df": rng.uniform(1, 6, r),
            "shock_scale": rng.uniform(0.3, 2, r),
            "initial_variance": covariance(rng, s) * keep,
        }
    names = [data.columns[0]] if quarterly else []
    return Model(r, lags=lags, prior=Prior(**options), quarterly=names), data


def workspace(model, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return Workspace(prepare(model, data))


cases = st.builds(
    random_case,
    seed=st.integers(0, 10**6),
    n=st.integers(3, 9),
    periods=st.integers(6, 30),
    r=st.integers(1, 3),
    lags=st.integers(0, 2),
    missing=st.sampled_from([0.0, 0.2, 0.7]),
    prior=st.sampled_from(["paper", "learn", "unequal", "correlated"]),
    quarterly=st.booleans(),
)
