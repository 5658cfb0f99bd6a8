"""Series and factors without what a model of real errors explains away.

Starts and labels come from plain sums of squares, which a level or a few huge values would decide.
"""

import numpy as np

from vi_engine.model.model import Model

WIDEST = 6.0  # times the median size


def centred(model: Model, values: np.ndarray) -> np.ndarray:
    """`values` (..., T, columns), NaN where missing, less their medians if there are intercepts."""
    return values - _median(values) if model.intercept else values


def outlined(model: Model, values: np.ndarray) -> np.ndarray:
    """`centred`, and with huge values cut short if the model allows for them."""
    values = centred(model, values)
    if model.tails == "normal" and model.volatility == "constant":
        return values
    bound = WIDEST * _median(np.abs(values))
    bound[bound == 0] = np.inf  # most values are equal, and the others are all that there is
    return values.clip(-bound, bound)


def _median(values: np.ndarray) -> np.ndarray:
    if not (missing := np.isnan(values)).any():
        return np.median(values, axis=-2, keepdims=True)
    empty = missing.all(axis=-2, keepdims=True)
    return np.nanmedian(np.where(empty, 0.0, values), axis=-2, keepdims=True)
