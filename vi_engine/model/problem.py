"""A model together with its data: the one posterior that every method targets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vi_engine.model.hyper import Hyperparameters, factor_labels, resolve
from vi_engine.model.model import Model
from vi_engine.model.panel import Panel, make_panel
from vi_engine.support.errors import InputError
from vi_engine.support.limits import check_model_size

QUARTERLY_WEIGHTS = np.array([1.0, 2.0, 3.0, 2.0, 1.0]) / 3  # Mariano and Murasawa's
QUARTERLY_LEAD = 3


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked model, panel and prior.

    A factor path is an array (`presample` + T, r), oldest first. Its first p + 1 rows are the
    initial state F_0, and every later row follows the transition equation. With quarterly series
    three unobserved periods follow F_0, so that the first quarter's five months are all there.
    """

    model: Model
    panel: Panel
    hyper: Hyperparameters

    @property
    def presample(self) -> int:
        return self.model.lags + 1 + (QUARTERLY_LEAD if self.model.quarterly else 0)

    @property
    def factor_labels(self) -> list[Any]:
        return factor_labels(self.model.prior, self.model.factors)

    def states(self, path: np.ndarray, *, quarterly: bool = False) -> np.ndarray:
        """A monthly or quarterly series' regressors: (..., presample + T, r) → (..., T, s)."""
        weights = QUARTERLY_WEIGHTS if quarterly else np.ones(1)
        first, end = self.presample, path.shape[-2]
        return np.concatenate(
            [
                sum(w * path[..., first - k : end - k, :] for k, w in enumerate(weights, lag))
                for lag in range(self.model.lags + 1)
            ],
            axis=-1,
        )

    def lagged_states(self, path: np.ndarray) -> np.ndarray:
        """F_{t−1} for each row of the path after F_0: (..., L, r) → (..., L − p − 1, s)."""
        depth, end = self.model.lags + 1, path.shape[-2]
        return np.concatenate(
            [path[..., depth - lag : end - lag, :] for lag in range(1, depth + 1)], axis=-1
        )

    def common(self, path: np.ndarray, loadings: np.ndarray, series: Any = slice(None)) -> Any:
        """The standardised common component (..., T, n) of a path and loadings (..., n, s)."""
        columns = np.swapaxes(loadings[..., series, :], -1, -2)
        common = self.states(path) @ columns
        quarterly = self.panel.quarterly[series]
        if quarterly.any():
            common[..., quarterly] = self.states(path, quarterly=True) @ columns[..., quarterly]
        return common


def panel_for(model: Model, data: Any) -> Panel:
    """`data` checked and standardised as `model` asks."""
    if not isinstance(model, Model):
        raise InputError(f"The first argument must be a Model, not {type(model).__name__}.")
    return make_panel(data, standardize=model.standardize, quarterly=tuple(model.quarterly))


def prepare(model: Model, data: Any) -> Problem:
    """Check that `model` can be fitted to `data`."""
    panel = panel_for(model, data)
    periods, series = panel.values.shape
    if periods < model.lags + 2:
        raise InputError(
            f"The sample has {periods} periods, and lags={model.lags} needs at least "
            f"{model.lags + 2}. Use fewer lags or a longer sample."
        )
    if model.factors > series:
        raise InputError(
            f"factors={model.factors} is more than the panel's {series} series. Use fewer factors."
        )
    window = model.factors * (model.lags + (5 if model.quarterly else 2))
    check_model_size(periods, series, model.states, window)
    problem = Problem(model, panel, resolve(model.prior, panel.series, model.factors, model.lags))
    allowed = problem.hyper.inclusion.reshape(-1, model.factors).any(axis=0)
    for factor in np.flatnonzero(~allowed)[:1]:
        raise InputError(
            f"Prior inclusion is 0 for every loading on factor {problem.factor_labels[factor]!r}, "
            "so no series may load on it. Allow one, or use fewer factors."
        )
    return problem
