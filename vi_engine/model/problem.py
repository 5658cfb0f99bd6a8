"""A model together with its data: the one posterior that every method targets."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vi_engine.model.aggregation import DIRECT, QUARTERLY, Kind
from vi_engine.model.hyper import Hyperparameters, factor_labels, resolve
from vi_engine.model.model import Model
from vi_engine.model.panel import Panel, make_panel
from vi_engine.model.shapes import Shapes, shapes_of
from vi_engine.model.steps import Steps, steps_of
from vi_engine.support.errors import InputError
from vi_engine.support.limits import check_model_size

# Users' copies of the NumPyro model import these two.
QUARTERLY_WEIGHTS = np.array(QUARTERLY.weights)
QUARTERLY_LEAD = len(QUARTERLY.weights) - 2


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked model, panel and prior.

    A factor path is an array (`presample` + T, r), oldest first. Its first `shapes.order` rows are
    the initial state F_0, and every later row follows the transition equation. With aggregated
    series some unobserved periods follow F_0, so that all those of the first sum are there.
    """

    model: Model
    panel: Panel
    hyper: Hyperparameters

    @cached_property
    def shapes(self) -> Shapes:
        return shapes_of(self.model, self.panel.aggregation.span)

    @cached_property
    def steps(self) -> Steps:
        return steps_of(self.panel, persistent=self.model.error_lags > 0)

    @property
    def presample(self) -> int:
        return self.shapes.presample

    @property
    def factor_labels(self) -> list[Any]:
        return factor_labels(self.model.prior, self.model.factors)

    def states(self, path: np.ndarray, *, quarterly: bool = False) -> np.ndarray:
        """`regressors` of a monthly or a quarterly series."""
        return self.regressors(path, QUARTERLY if quarterly else DIRECT)

    def regressors(self, path: np.ndarray, kind: Kind, first: int = 0) -> np.ndarray:
        """What a series of this `kind` loads on: (..., presample + T, r) → (..., T, s).

        The path may run beyond the sample, and may have lost its `first` rows.
        """
        begin, end = self.presample, path.shape[-2]
        weights = np.array(kind.weights)
        if kind.calendar is not None:
            weights = kind.table(first + end - begin)[first:].T[:, :, None]
        return np.concatenate(
            [
                sum(w * path[..., begin - k : end - k, :] for k, w in enumerate(weights, lag))
                for lag in range(self.shapes.depth)
            ],
            axis=-1,
        )

    def lagged_states(self, path: np.ndarray) -> np.ndarray:
        """F_{t−1} for each row of the path after F_0: (..., L, r) → (..., L − order, v)."""
        order, end = self.shapes.order, path.shape[-2]
        return np.concatenate(
            [path[..., order - lag : end - lag, :] for lag in range(1, order + 1)], axis=-1
        )

    def common(
        self, path: np.ndarray, loadings: np.ndarray, series: Any = slice(None), first: int = 0
    ) -> Any:
        """The standardised common component (..., T, n) of a path and loadings (..., n, s)."""
        columns = np.swapaxes(loadings[..., series, :], -1, -2)
        common = self.regressors(path, DIRECT) @ columns
        for kind, members in self.panel.aggregation.members(series):
            if kind != DIRECT:
                common[..., members] = self.regressors(path, kind, first) @ columns[..., members]
        return common


def panel_for(model: Model, data: Any) -> Panel:
    """`data` checked and standardised as `model` asks."""
    if not isinstance(model, Model):
        raise InputError(f"The first argument must be a Model, not {type(model).__name__}.")
    return make_panel(model, data)


def prepare(model: Model, data: Any) -> Problem:
    """Check that `model` can be fitted to `data`."""
    panel = panel_for(model, data)
    periods, series = panel.values.shape
    if periods < model.lags + 2:
        raise InputError(
            f"The sample has {periods} periods, and lags={model.lags} needs at least "
            f"{model.lags + 2}. Use fewer lags or a longer sample."
        )
    if periods < (model.factor_lags or 0) + 1:
        raise InputError(
            f"The sample has {periods} periods, and factor_lags={model.factor_lags} needs more. "
            "Use fewer lags or a longer sample."
        )
    if model.factors > series:
        raise InputError(
            f"factors={model.factors} is more than the panel's {series} series. Use fewer factors."
        )
    shapes = shapes_of(model, panel.aggregation.span)
    step = model.error_lags * max(kind.every for kind in panel.aggregation.kinds)
    check_model_size(periods, series, shapes.states, shapes.window + step * model.factors)
    problem = Problem(model, panel, resolve(model, panel.series))
    allowed = problem.hyper.inclusion.reshape(-1, model.factors).any(axis=0)
    for factor in np.flatnonzero(~allowed)[:1]:
        raise InputError(
            f"Prior inclusion is 0 for every loading on factor {problem.factor_labels[factor]!r}, "
            "so no series may load on it. Allow one, or use fewer factors."
        )
    return problem
