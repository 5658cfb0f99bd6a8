"""Whether two results are of the same model and data."""

from typing import Any

import numpy as np

from vi_engine.model.model import Model, encode_model
from vi_engine.model.panel import Panel


def model_differences(one: Model, other: Model) -> list[str]:
    """The arguments in which two models differ, beyond their spelling."""
    ours, theirs = _spelled_alike(one), _spelled_alike(other)
    return [name for name in ours | theirs if ours.get(name) != theirs.get(name)]


def _spelled_alike(model: Model) -> dict[str, Any]:
    encoded = encode_model(model) | {"quarterly": sorted(model.quarterly)}
    if model.factor_lags == model.lags + 1:
        del encoded["factor_lags"]
    return encoded


def data_difference(series: list[str], values: np.ndarray, panel: Panel) -> str | None:
    """In what these data differ from the panel's, if at all."""
    ours = panel.data.to_numpy()
    if series != panel.series:
        return "their series, or the order of them"
    if values.shape != ours.shape:
        return "their values, and their number of periods"
    if not np.allclose(values, ours, 1e-6, 0, equal_nan=True):
        return "their values"
    return None
