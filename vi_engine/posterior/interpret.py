"""Reading a fitted model: what each factor explains, and how its shocks travel."""

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.model.problem import Problem
from vi_engine.model.transition import continue_path
from vi_engine.posterior.draws import Draws, labelled
from vi_engine.posterior.predict import BLOCK_VALUES

DISCOUNTED = 0.5  # the weight below which a value counts as discounted


def variance_shares(problem: Problem, path: np.ndarray, loadings: np.ndarray) -> xr.DataArray:
    """Each factor's share (series, factor) of a series' sum of squares, at the posterior means.

    Factor j's share is Σ_t c_tj c_t / Σ_t y_t² over observed periods, where c_tj is its part of
    the common component c_t. The shares add up to the common component's; correlated factors
    split what they have in common, so a share can be slightly negative.
    """
    shares = plain_shares(problem, path, loadings)
    return labelled(problem, shares, ("series", "factor")).rename("variance_share")


def plain_shares(problem: Problem, path: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """`variance_shares` without labels."""
    panel, pulls = problem.panel, np.empty(loadings.shape)
    common = problem.common(path, loadings) * panel.observed
    for kind, members in panel.aggregation.members():
        pulls[members] = (common.T @ problem.regressors(path, kind))[members]
    parts = (pulls * loadings).reshape(len(pulls), -1, problem.model.factors).sum(axis=1)
    total = np.nansum(panel.values**2, axis=0)
    return parts / np.where(total > 0, total, np.inf)[:, None]


def leading_series(
    shares: xr.DataArray, loadings: xr.DataArray, inclusion: xr.DataArray, count: int
) -> pd.DataFrame:
    """For each factor, the series with the largest shares, each at its strongest lag."""
    rows = []
    for j, factor in enumerate(shares["factor"].values.tolist()):
        for i in np.argsort(-shares.values[:, j], kind="stable")[:count]:
            lag = int(np.abs(loadings.values[i, j]).argmax())
            rows.append(
                {
                    "factor": factor,
                    "series": shares["series"].values[i],
                    "variance_share": shares.values[i, j],
                    "lag": lag,
                    "loading": loadings.values[i, j, lag],
                    "inclusion": inclusion.values[i, j, lag],
                }
            )
    return pd.DataFrame(rows)


def discounted(data: pd.DataFrame, errors: xr.Dataset) -> pd.DataFrame:
    """The values that Student-t tails discounted, lowest `weight` first."""
    weight = errors["noise_weight"].values
    rows, columns = np.nonzero(weight < DISCOUNTED)
    table = {
        "time": data.index[rows],
        "series": data.columns[columns],
        "value": data.to_numpy()[rows, columns],
        "weight": weight[rows, columns],
    }
    return pd.DataFrame(table).sort_values("weight", kind="stable", ignore_index=True)


def impulse_responses(problem: Problem, draws: Draws, steps: int, level: float) -> xr.Dataset:
    """Medians and bands (horizon, series, factor) of responses to one-sd shocks, in data units."""
    (count, r), series = draws.shock_variance.shape, len(problem.panel.series)
    quantiles = np.empty((3, steps + 1, series, r))
    width = max(1, BLOCK_VALUES // (count * (steps + 1)))
    for j in range(r):
        shocks = np.zeros((count, steps + 1, r))
        shocks[:, 0, j] = np.sqrt(draws.shock_variance[:, j])
        path = continue_path(np.zeros((count, problem.presample, r)), draws.transition, shocks)
        for begin in range(0, series, width):
            block = slice(begin, begin + width)
            response = problem.common(path, draws.loadings, block) * problem.panel.scale[block]
            quantiles[:, :, block, j] = np.quantile(
                response, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0
            )
    return xr.Dataset(
        {
            name: labelled(problem, values, ("horizon", "series", "factor"))
            for name, values in zip(("estimate", "lower", "upper"), quantiles, strict=True)
        },
        attrs={"level": level},
    )
