"""The quantities that are compared, as arrays (cell, draw) over all cells or a sample of them."""

from dataclasses import dataclass, replace

import numpy as np

from vi_engine.model.model import error_options
from vi_engine.model.problem import Problem
from vi_engine.model.timeline import extend, period_label
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.predict import (
    observed_periods,
    predictive_blocks,
    reporting_rows,
    simulate_forward,
)

MAX_CELLS = 200
MAX_DATED_CELLS = 40  # of a quantity over periods, when whole distributions are compared
FORECAST_STEPS = 4
MIN_OBSERVATIONS = 4  # with fewer, the default prior leaves a series without finite moments
OF_ERRORS = ("intercept", "error_persistence", "noise_log_volatility", "shock_log_volatility")

Index = tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Cells:
    """Which entries of each quantity are scored."""

    loadings: Index  # (series, state)
    factors: Index  # (period, factor)
    common: Index  # (period, series)
    series: Index  # (series,)
    shocks: Index  # (factor,)
    transition: Index  # (factor, state)
    forecast: Index  # (period, series)
    steps: Index  # (period, series): where a series has a volatility of its own

    def of(self, quantity: str) -> Index:
        """The entries of any quantity but inclusion."""
        kind = quantity.removeprefix("scaled_")
        fields = {
            "common_component": "common",
            "noise_variance": "series",
            "shock_variance": "shocks",
            "intercept": "series",
            "error_persistence": "series",
            "noise_log_volatility": "steps",
            "shock_log_volatility": "factors",
        }
        return getattr(self, fields.get(kind, kind))


def undecided(problem: Problem) -> np.ndarray:
    """(n, s): the loadings whose inclusion the prior leaves open."""
    return (problem.hyper.inclusion > 0) & (problem.hyper.inclusion < 1)


def choose_cells(problem: Problem, most: int | None = MAX_CELLS) -> Cells:
    """All cells of each quantity, or `most` of them at random, the same in every call."""
    rng, panel, model = np.random.default_rng(0), problem.panel, problem.model
    periods = len(panel.values)

    def choose(eligible: np.ndarray) -> Index:
        flat = np.flatnonzero(eligible)
        if most is not None:
            flat = np.sort(rng.choice(flat, min(len(flat), most), replace=False))
        return np.unravel_index(flat, eligible.shape)

    informed = panel.observed.sum(axis=0) >= MIN_OBSERVATIONS
    rows = np.arange(periods + FORECAST_STEPS)[:, None]
    # Earlier periods load on factors from before the sample, which a posterior need not hold.
    first = model.lags + panel.aggregation.span - 1
    unseen = rows >= periods - panel.observed[::-1].argmax(axis=0)
    return Cells(
        loadings=choose(informed[:, None] & (problem.hyper.inclusion > 0)),
        factors=choose(np.ones((periods, model.factors), dtype=bool)),
        common=choose(informed & (rows[:periods] >= first)),
        series=choose(informed),
        shocks=(np.arange(model.factors),),
        transition=choose(np.ones((model.factors, problem.shapes.predictors), dtype=bool)),
        forecast=choose(
            informed
            & unseen
            & reporting_rows(problem, len(rows))
            & (rows >= max(first, observed_periods(problem) - FORECAST_STEPS))
        ),
        steps=choose(informed & problem.steps.active & (model.volatility == "stochastic")),
    )


def sample_cells(problem: Problem) -> Cells:
    """The cells on which whole distributions are compared, which takes sorting their draws."""
    few = choose_cells(problem, MAX_DATED_CELLS)
    dated = {name: getattr(few, name) for name in ("factors", "common", "forecast", "steps")}
    return replace(choose_cells(problem), **dated)


def cell_name(problem: Problem, quantity: str, cell: tuple[int, ...]) -> str:
    """One entry of a quantity, by its series, period or factor."""
    series, r = problem.panel.series, problem.model.factors

    def state(k: int, first_lag: int = 0) -> str:
        lag = (
            f" at lag {k // r + first_lag}"
            if problem.model.lags or (first_lag and problem.shapes.order > 1)
            else ""
        )
        return f"factor {problem.factor_labels[k % r]}{lag}"

    def period(row: int) -> str:
        index = problem.panel.data.index
        label = index[row] if row < len(index) else extend(index, FORECAST_STEPS)[row]
        return f"{'' if index.dtype.kind == 'M' else 'period '}{period_label(label)}"

    match quantity.removeprefix("scaled_"):
        case "inclusion" | "loadings":
            return f"{series[cell[0]]} on {state(cell[1])}"
        case "factors" | "shock_log_volatility":
            return f"factor {problem.factor_labels[cell[1]]} in {period(cell[0])}"
        case "transition":
            return f"factor {problem.factor_labels[cell[0]]} on past {state(cell[1], 1)}"
        case "noise_variance" | "intercept" | "error_persistence":
            return series[cell[0]]
        case "shock_variance":
            return f"factor {problem.factor_labels[cell[0]]}"
    return f"{series[cell[1]]} in {period(cell[0])}"


def factor_scale(problem: Problem, draws: Draws) -> np.ndarray:
    """The root mean square (..., r) of each draw's factors over the sample."""
    scale = np.sqrt((draws.path[..., problem.presample :, :] ** 2).mean(axis=-2))
    return np.where(scale > 0, scale, 1.0)


def common_at(
    problem: Problem, draws: Draws, periods: np.ndarray, series: np.ndarray
) -> np.ndarray:
    """The standardised common component (cell, draw), with intercepts, at (period, series)."""
    r, rows = problem.model.factors, periods + problem.presample
    path = np.ascontiguousarray(draws.path.transpose(1, 2, 0))  # (row, factor, draw)
    values = np.zeros((len(series), len(draws.path)))
    for kind, members in problem.panel.aggregation.members(series):
        weights = kind.table(len(path) - problem.presample)[periods[members]].T[:, :, None]
        for state in range(problem.model.states):
            lag, factor = divmod(state, r)
            terms = (w * path[rows[members] - k, factor] for k, w in enumerate(weights, lag))
            values[members] += sum(terms) * draws.loadings[:, series[members], state].T
    return values if draws.intercept is None else values + draws.intercept[:, series].T


def predictive_at(
    problem: Problem, draws: Draws, cells: Index, rng: np.random.Generator
) -> np.ndarray:
    """Standardised draws (cell, draw) of y at cells up to FORECAST_STEPS beyond the sample."""
    if error_options(problem.model):
        return _predictive_with_errors(problem, draws, cells, rng)
    common = common_at(problem, simulate_forward(problem, draws, FORECAST_STEPS, rng), *cells)
    noise = np.sqrt(draws.noise_variance[:, cells[1]].T)
    return common + noise * rng.standard_normal(common.shape)


def _predictive_with_errors(
    problem: Problem, draws: Draws, cells: Index, rng: np.random.Generator
) -> np.ndarray:
    """Errors that persist or change in size must be run on from each series' last value."""
    (periods, series), values = cells, np.empty((len(cells[0]), len(draws.path)))
    first = int(periods.min(initial=len(problem.panel.values)))
    forward = simulate_forward(problem, draws, FORECAST_STEPS, rng)
    for block, drawn in predictive_blocks(problem, forward, first, rng):
        inside = (series >= block.start) & (series < block.stop)
        values[inside] = drawn[:, periods[inside] - first, series[inside] - block.start].T
    return values


def quantities(
    problem: Problem, draws: Draws, cells: Cells, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The draws of each quantity but inclusion."""
    return parameters_at(problem, draws, cells) | {
        "common_component": common_at(problem, draws, *cells.common),
        "forecast": predictive_at(problem, draws, cells.forecast, rng),
    }


def parameters_at(problem: Problem, draws: Draws, cells: Cells) -> dict[str, np.ndarray]:
    """The parameters and the factors. The scaled ones give every factor a mean square of one."""
    r, scale = problem.model.factors, factor_scale(problem, draws).T
    (series, state), (period, factor), (row, column) = (
        cells.loadings,
        cells.factors,
        cells.transition,
    )
    loadings = draws.loadings[:, series, state].T
    factors = draws.path[:, problem.presample + period, factor].T
    transition = draws.transition[:, row, column].T
    of_errors = {
        name: values[:, *cells.of(name)].T.astype(float)
        for name in OF_ERRORS
        if (values := getattr(draws, name)) is not None
    }
    return {
        "loadings": loadings,
        "scaled_loadings": loadings * scale[state % r],
        "factors": factors,
        "scaled_factors": factors / scale[factor],
        "noise_variance": np.log(draws.noise_variance[:, cells.series[0]].T),
        "shock_variance": np.log(draws.shock_variance.T),
        "scaled_shock_variance": np.log(draws.shock_variance.T / scale**2),
        "transition": transition,
        "scaled_transition": transition * scale[column % r] / scale[row],
        **of_errors,
    }
