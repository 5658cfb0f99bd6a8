"""Predictions simulated from posterior draws, whichever method made them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from vi_engine.model.noise import draw_noise
from vi_engine.model.problem import Problem
from vi_engine.model.timeline import extend, rows_of
from vi_engine.model.transition import continue_path
from vi_engine.posterior.draws import Draws
from vi_engine.support.errors import InputError

MAX_STEPS = 1200
BLOCK_VALUES = 4_000_000


def observed_periods(problem: Problem) -> int:
    """The number of periods up to the last that holds an observation."""
    return int(np.flatnonzero(problem.panel.observed.any(axis=1))[-1]) + 1


def first_row(problem: Problem, start: Any = None) -> int:
    """The row of period `start`; by default where the ragged edge begins."""
    if start is None:
        # An empty series, whose argmax is 0, does not lengthen the edge.
        return len(problem.panel.values) - int(problem.panel.observed[::-1].argmax(axis=0).max())
    rows = rows_of(problem.panel.data.index, start)
    if not len(rows):
        raise InputError(f"start={start!r} is not a period of the data.")
    return int(rows[0])


def simulate_forward(
    problem: Problem, draws: Draws, steps: int, rng: np.random.Generator | None
) -> Draws:
    """Pooled draws with paths simulated from the last observation to `steps` beyond the sample.

    Without `rng` the shocks are zero, which gives each draw's conditional mean.
    """
    known = observed_periods(problem)
    count, r = draws.shock_variance.shape
    shape = (count, len(problem.panel.values) - known + steps, r)
    shocks = np.zeros(shape) if rng is None else rng.standard_normal(shape)
    shocks *= np.sqrt(draws.shock_variance)[:, None]
    path = continue_path(draws.path[:, : problem.presample + known], draws.transition, shocks)
    return replace(draws, path=path)


def predictive_blocks(
    problem: Problem, draws: Draws, first: int, rng: np.random.Generator
) -> Iterator[tuple[slice, np.ndarray]]:
    """Standardised draws (draw, period, series) of y from row `first` on, some series at a time."""
    path = draws.path[:, first:]
    width = max(1, BLOCK_VALUES // (path.shape[0] * path.shape[1]))
    for begin in range(0, len(problem.panel.series), width):
        block = slice(begin, begin + width)
        common = problem.common(path, draws.loadings, block)
        yield block, common + draw_noise(draws.noise_variance[:, None, block], common.shape, rng)


def forecast_dataset(
    problem: Problem,
    draws: Draws,
    estimate: np.ndarray,
    first: int,
    level: float,
    rng: np.random.Generator,
) -> xr.Dataset:
    """Put equal-tailed intervals from forward `draws` round a standardised `estimate`.

    Observed values stand as they are. A slow series is NaN between its own periods' ends.
    """
    panel = problem.panel
    periods = draws.path.shape[1] - problem.presample
    bounds = np.empty((2, *estimate.shape))
    for block, values in predictive_blocks(problem, draws, first, rng):
        bounds[..., block] = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    known = np.full(estimate.shape, np.nan)
    known[: len(panel.values) - first] = panel.data.to_numpy()[first:]
    observed = ~np.isnan(known)
    between = ~reporting_rows(problem, periods)[first:]
    variables = {
        name: np.where(observed, known, np.where(between, np.nan, x * panel.scale + panel.center))
        for name, x in (("estimate", estimate), ("lower", bounds[0]), ("upper", bounds[1]))
    }
    time = extend(panel.data.index, periods - len(panel.values))[first:]
    return xr.Dataset(
        {name: (("time", "series"), x) for name, x in {**variables, "observed": observed}.items()},
        coords={"time": time.to_numpy(), "series": np.array(panel.series, dtype=object)},
        attrs={"level": level},
    )


def reporting_rows(problem: Problem, periods: int) -> np.ndarray:
    """(periods, n): False where a slow series is between its values."""
    return problem.panel.aggregation.reporting(problem.panel.data, periods)
