"""The sizes of a model's arrays.

A series loads on s = r·depth states, and a factor's equation has v = r·order predictors. Both run
newest period first, with the factor varying fastest.
"""

from dataclasses import dataclass

import numpy as np

from vi_engine.model.model import Model

BY_LOADING = ("series", "factor", "lag")


@dataclass(frozen=True)
class Shapes:
    """How far back the series and the factors' equations reach."""

    factors: int  # r
    depth: int  # periods of the factors that a series loads on, the present one included
    order: int  # of the factors' vector autoregression
    span: int  # the most periods that a series' aggregation sums

    @property
    def states(self) -> int:
        """s, the width of the loadings."""
        return self.factors * self.depth

    @property
    def predictors(self) -> int:
        """v, the width of the transition matrix and of the initial state."""
        return self.factors * self.order

    @property
    def reach(self) -> int:
        """How many periods before its own an observation depends on."""
        return self.depth + self.span - 2

    @property
    def presample(self) -> int:
        """Rows of a path before the sample: the initial state, and all that the data reach."""
        return max(self.order, self.reach)

    @property
    def window(self) -> int:
        """The most consecutive values of a path that one observation or transition ties."""
        return self.factors * (self.presample + 1)


def shapes_of(model: Model, span: int = 1) -> Shapes:
    """The shapes of `model`, on a panel whose longest aggregation sums `span` periods."""
    return Shapes(model.factors, model.lags + 1, var_order(model), span)


def var_order(model: Model) -> int:
    """The order of the factors' vector autoregression."""
    return model.factor_lags or model.lags + 1


def split_states(values: np.ndarray, factors: int) -> np.ndarray:
    """(..., s) → (..., factor, lag), and likewise for the predictors."""
    return np.swapaxes(values.reshape(*values.shape[:-1], -1, factors), -1, -2)


def join_states(values: np.ndarray) -> np.ndarray:
    """The inverse of `split_states`."""
    return np.swapaxes(values, -1, -2).reshape(*values.shape[:-2], -1)
