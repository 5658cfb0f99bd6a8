"""Tiny problems with proper, unequal priors, on which the samplers are checked for exactness."""

from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model import Model, Prior
from vi_engine.model.problem import Problem, prepare

OPTIONS: dict[str, dict[str, Any]] = {
    "intercepts": {"intercept": True},
    "persistence": {"error_lags": 1},
    "tails": {"tails": "student"},
    "volatility": {"volatility": "stochastic"},
}
ALL = {name: value for option in OPTIONS.values() for name, value in option.items()}


def covariances(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Unequal covariance matrices with sizeable correlations."""
    root = rng.standard_normal((count, size, size + 2))
    return root @ root.swapaxes(1, 2) / (size + 2) + 0.3 * np.eye(size)


def problems() -> dict[str, Problem]:
    """Between them these reach every branch of a sweep."""
    rng = np.random.default_rng(0)
    data = rng.standard_normal((6, 3))
    data[2, 1] = data[4, :2] = data[[0, 1, 3, 4], 2] = np.nan
    shared = {"noise_df": [8, 10, 12], "noise_scale": [1, 2, 0.5], "shock_df": 10}

    def full(s: int) -> dict[str, np.ndarray]:
        return {
            "loading_variance": 0.4 * covariances(3, s, rng),
            "transition_variance": 0.2 / s * covariances(2, s, rng),
            "initial_variance": covariances(1, s, rng)[0],
        }

    def uneven(s: int) -> np.ndarray:
        inclusion = rng.uniform(0.2, 0.8, (3, s))
        inclusion[0, 0], inclusion[0, 1] = 1, 0
        return inclusion

    diagonal = {"loading_variance": 0.5, "transition_variance": 0.04, **shared}
    priors = {
        "enumerated patterns": (1, Prior(inclusion=uneven(4), **full(4), **shared)),
        "single indicators": (2, Prior(inclusion=uneven(6), **full(6), **shared)),
        "learned rates": (1, Prior(inclusion="learn", rate_shape=(1.5, 4), **diagonal)),
    }
    return {
        name: prepare(Model(2, lags=lags, prior=prior, standardize=False, quarterly=["2"]), data)
        for name, (lags, prior) in priors.items()
    }


def robust_problems() -> dict[str, Problem]:
    """Each option alone and all together, with gaps long and short, and a slow series with one."""
    rng = np.random.default_rng(1)
    data = rng.standard_normal((9, 3))
    data[[2, 3, 4, 5], 0] = data[[0, 3, 5, 8], 1] = data[[0, 1, 3, 4, 5, 6, 7], 2] = np.nan
    weeks = pd.DataFrame(
        rng.standard_normal((14, 3)), pd.date_range("2021-01-23", periods=14, freq="W-SAT")
    )
    weeks.iloc[[4, 5], 0] = weeks.iloc[[0, *range(2, 5), *range(6, 9), *range(10, 13)], 2] = np.nan
    shared = {"noise_df": [8, 10, 12], "noise_scale": [1, 2, 0.5], "shock_df": 10}
    shared |= {"intercept_variance": 2.0, "tail_df": 4.0, "volatility_variance": 0.3}

    def problem(data: Any, prior: dict[str, Any], **options: Any) -> Problem:
        prior = {"inclusion": 0.6, "loading_variance": 0.5, "transition_variance": 0.04} | prior
        options = {"quarterly": ["2"]} | options
        return prepare(Model(2, prior=Prior(**prior | shared), standardize=False, **options), data)

    inclusion = rng.uniform(0.2, 0.8, (3, 6))
    inclusion[0, :2] = 1, 0
    unequal = {
        "inclusion": inclusion,
        "loading_variance": 0.3 * covariances(3, 6, rng),
        "transition_variance": 0.08 * covariances(2, 2, rng),
        "initial_variance": covariances(1, 2, rng)[0],
        "shock_scale": [1.0, 0.7],
    }
    calendar = {"quarterly": [], "aggregation": {"2": ("month", "sum")}}
    return {
        **{name: problem(data, {}, **option) for name, option in OPTIONS.items()},
        "factor lags": problem(data, {}, factor_lags=3),
        "calendar": problem(weeks, {}, **calendar),
        "all": problem(data, {"shock_scale": [1.0, 0.7]}, factor_lags=2, **ALL),
        "all, single indicators": problem(data, unequal, lags=2, factor_lags=1, **ALL),
        "all, learned rates": problem(
            data, {"inclusion": "learn", "rate_shape": (2, 3)}, lags=1, **ALL
        ),
        "all, calendar": problem(weeks, {}, **calendar, **ALL),
    }
