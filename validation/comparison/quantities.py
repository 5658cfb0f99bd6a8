"""The quantities that are compared, as arrays (cell, draw) over a bounded choice of cells."""

from dataclasses import dataclass

import numpy as np

from vi_engine.model.problem import QUARTERLY_WEIGHTS, Problem
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.predict import observed_periods, reporting_rows, simulate_forward

MAX_CELLS = 200
FORECAST_STEPS = 4
MIN_OBSERVATIONS = 4  # with fewer, the default prior leaves a series without finite moments

Index = tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Cells:
    """Which entries of each quantity are scored."""

    loadings: Index  # (series, state)
    factors: Index  # (period, factor)
    common: Index  # (period, series)
    series: Index  # (series,)
    transition: Index  # (factor, state)
    forecast: Index  # (period, series)


def choose_cells(problem: Problem) -> Cells:
    """All cells of a quantity, or MAX_CELLS of them at random, the same in every call."""
    rng, panel, model = np.random.default_rng(0), problem.panel, problem.model
    periods = len(panel.values)

    def choose(eligible: np.ndarray) -> Index:
        flat = np.flatnonzero(eligible)
        flat = np.sort(rng.choice(flat, min(len(flat), MAX_CELLS), replace=False))
        return np.unravel_index(flat, eligible.shape)

    informed = panel.observed.sum(axis=0) >= MIN_OBSERVATIONS
    rows = np.arange(periods + FORECAST_STEPS)[:, None]
    # Earlier periods load on factors from before the sample, which a posterior need not hold.
    first = model.lags + (len(QUARTERLY_WEIGHTS) - 1 if model.quarterly else 0)
    unseen = rows >= periods - panel.observed[::-1].argmax(axis=0)
    return Cells(
        loadings=choose(informed[:, None] & (problem.hyper.inclusion > 0)),
        factors=choose(np.ones((periods, model.factors), dtype=bool)),
        common=choose(informed & (rows[:periods] >= first)),
        series=choose(informed),
        transition=choose(np.ones((model.factors, model.states), dtype=bool)),
        forecast=choose(
            informed
            & unseen
            & reporting_rows(problem, len(rows))
            & (rows >= max(first, observed_periods(problem) - FORECAST_STEPS))
        ),
    )


def thinned(draws: Draws, most: int) -> Draws:
    """At most `most` of the pooled draws, evenly spaced."""
    count = len(draws.path)
    return draws if count <= most else draws.map(lambda x: x[np.arange(most) * count // most])


def factor_scale(problem: Problem, draws: Draws) -> np.ndarray:
    """The root mean square (..., r) of each draw's factors over the sample."""
    scale = np.sqrt((draws.path[..., problem.presample :, :] ** 2).mean(axis=-2))
    return np.where(scale > 0, scale, 1.0)


def common_at(
    problem: Problem, draws: Draws, periods: np.ndarray, series: np.ndarray
) -> np.ndarray:
    """The standardised common component (cell, draw) at some (period, series) cells."""
    r, rows = problem.model.factors, periods + problem.presample
    path = np.ascontiguousarray(draws.path.transpose(1, 2, 0))  # (row, factor, draw)
    quarterly = problem.panel.quarterly[series]
    values = np.zeros((len(series), len(draws.path)))
    for state in range(problem.model.states):
        lag, factor = divmod(state, r)
        regressor = path[rows - lag, factor]
        if quarterly.any():
            months = enumerate(QUARTERLY_WEIGHTS, lag)
            regressor[quarterly] = sum(w * path[rows[quarterly] - k, factor] for k, w in months)
        values += regressor * draws.loadings[:, series, state].T
    return values


def predictive_at(
    problem: Problem, draws: Draws, cells: Index, rng: np.random.Generator
) -> np.ndarray:
    """Standardised draws (cell, draw) of y at cells up to FORECAST_STEPS beyond the sample."""
    common = common_at(problem, simulate_forward(problem, draws, FORECAST_STEPS, rng), *cells)
    noise = np.sqrt(draws.noise_variance[:, cells[1]].T)
    return common + noise * rng.standard_normal(common.shape)


def quantities(
    problem: Problem, draws: Draws, cells: Cells, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Each quantity's draws. The scaled ones give every factor a mean square of one."""
    r, scale = problem.model.factors, factor_scale(problem, draws).T
    (series, state), (period, factor), (row, column) = (
        cells.loadings,
        cells.factors,
        cells.transition,
    )
    loadings = draws.loadings[:, series, state].T
    factors = draws.path[:, problem.presample + period, factor].T
    transition = draws.transition[:, row, column].T
    return {
        "loadings": loadings,
        "scaled_loadings": loadings * scale[state % r],
        "factors": factors,
        "scaled_factors": factors / scale[factor],
        "common_component": common_at(problem, draws, *cells.common),
        "noise_variance": np.log(draws.noise_variance[:, cells.series[0]].T),
        "shock_variance": np.log(draws.shock_variance.T),
        "scaled_shock_variance": np.log(draws.shock_variance.T / scale**2),
        "transition": transition,
        "scaled_transition": transition * scale[column % r] / scale[row],
        "forecast": predictive_at(problem, draws, cells.forecast, rng),
    }
