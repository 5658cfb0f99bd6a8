"""Mask outliers, and keep them so that they can be judged anew from a shorter sample."""

import numpy as np
import pandas as pd

from vi_engine.model.intake.screening import distances
from vi_engine.model.sealed import seal, unseal


def masked(frame: pd.DataFrame, threshold: float | None) -> pd.DataFrame:
    """`frame` without the values over `threshold` interquartile ranges from their median in it."""
    if threshold is None:
        return frame
    return hidden(frame, distances(frame.to_numpy(dtype=float)) > threshold)


def hidden(frame: pd.DataFrame, cells: np.ndarray) -> pd.DataFrame:
    """`frame` with NaN in these `cells` (T, n), whose values go to `attrs["masked"]`."""
    if not cells.any():
        return frame
    values, kept = frame.to_numpy(dtype=float), unseal(frame, "masked")
    for row, column in np.argwhere(cells):
        kept.setdefault(str(frame.columns[column]), {})[str(frame.index[row])] = values[row, column]
    result = frame.mask(cells)
    result.attrs = frame.attrs | {"masked": seal(kept)}
    return result


def unmasked(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with the values that `masked` took from the series and periods that it still has."""
    if not (kept := unseal(frame, "masked")):
        return frame
    values = frame.to_numpy(dtype=float, copy=True)
    rows = {str(time): row for row, time in enumerate(frame.index)}
    for column, name in enumerate(frame.columns):
        for time, value in kept.get(name, {}).items():
            if time in rows and np.isnan(values[rows[time], column]):
                values[rows[time], column] = value
    result = pd.DataFrame(values, frame.index, frame.columns)
    result.attrs = {key: value for key, value in frame.attrs.items() if key != "masked"}
    return result
