"""Users' data, checked and standardised."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.model.aggregation import QUARTERLY, Aggregation, aggregation_for, warn_of_unmodelled
from vi_engine.model.intake.foreign import from_other_library
from vi_engine.model.intake.frames import check_spacing, with_dates
from vi_engine.model.intake.messages import warn
from vi_engine.model.intake.screening import screen, without_codes
from vi_engine.model.model import Model
from vi_engine.model.timeline import period_label, plain_index, regular_rows
from vi_engine.support.errors import InputError, listing
from vi_engine.support.limits import check_panel_size

LARGEST_VALUE = 1e150  # squares must stay finite


@dataclass(frozen=True, eq=False)
class Panel:
    """T periods of n series. `values` = (`data` − `center`) / `scale`, NaN where missing."""

    data: pd.DataFrame  # (T, n) in the data's units
    values: np.ndarray  # (T, n)
    center: np.ndarray  # (n,)
    scale: np.ndarray  # (n,)
    aggregation: Aggregation

    @property
    def series(self) -> list[str]:
        return self.data.columns.tolist()

    @property
    def quarterly(self) -> np.ndarray:
        """(n,) bool, for users' copies of the NumPyro model. The numerics read `aggregation`."""
        kinds, row = self.aggregation.kinds, self.aggregation.row
        return np.array([kind == QUARTERLY for kind in kinds])[row]

    @cached_property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.values)


def take_in(data: Any) -> pd.DataFrame:
    """`as_frame` for what users pass: with its dates found, and its values screened as a file's."""
    given = labelled_frame(data)
    if given is None:
        frame = as_frame(data)
    else:
        check_panel_size(len(given), given.shape[1] - 1)
        given = with_dates(given)
        frame = check_spacing(as_frame(given), given.index)
    screen(frame, without_codes(frame, in_file=False), in_file=False)
    return frame


def labelled_frame(data: Any) -> pd.DataFrame | None:
    """`data` in pandas, or None if it has no labels of its own, as an array has not."""
    if isinstance(data, pd.DataFrame | pd.Series | xr.DataArray):
        return _to_pandas(data)
    return None if isinstance(data, np.ndarray | list | tuple) else from_other_library(data)


def as_frame(data: Any) -> pd.DataFrame:
    """A float copy of `data`, time by series, with text names and its index taken as it is."""
    frame = _to_pandas(data)
    check_panel_size(*frame.shape)
    if 0 in frame.shape:
        raise InputError(f"The data are empty: {len(frame)} periods of {frame.shape[1]} series.")
    texts = [str(name) for name in frame.columns.tolist()]
    names = pd.Index(texts, dtype=object, name="series")
    if len(set(texts)) < len(texts):
        raise InputError(f"Series names repeat: {listing(names[names.duplicated()].unique())}.")
    if unprintable := [name for name in texts if "\0" in name]:
        raise InputError(f"Series names hold a null character: {listing(unprintable)}.")
    values = _numbers(frame)
    if (huge := np.abs(values) > LARGEST_VALUE).any():
        row, column = np.argwhere(huge)[0]
        raise InputError(
            f"Series {names[column]!r} is infinite or too large at "
            f"{period_label(frame.index[row])}: {values[row, column]}. Use NaN for a missing value."
        )
    checked = regular_rows(pd.DataFrame(values, plain_index(frame.index), names, copy=False))
    checked.attrs = dict(frame.attrs)
    return checked


def _to_pandas(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    try:
        array = data if isinstance(data, xr.DataArray | np.ndarray) else np.asarray(data)
    except ValueError:
        raise InputError("The data's rows have different lengths.") from None
    if array.ndim != 2:
        raise InputError(
            "The data must be a DataFrame, DataArray or 2-D array, time by series, not a "
            f"{array.ndim}-D {type(data).__name__}. Files are read with read_panel."
        )
    check_panel_size(*array.shape)
    if isinstance(array, xr.DataArray):
        flipped = array.dims[1] == "time" or array.dims[0] == "series"
        return (array.T if flipped else array).to_pandas()
    return pd.DataFrame(array, copy=False)


def _numbers(frame: pd.DataFrame) -> np.ndarray:
    if (values := frame.to_numpy()).dtype == float:
        return np.array(values, order="C")
    odd = [k for k, dtype in enumerate(frame.dtypes) if dtype.kind not in "fiub"]
    if odd:
        frame = frame.copy()
    for k in odd:
        column = frame.iloc[:, k]
        if column.dtype.kind in "Mmc":
            raise InputError(
                f"Series {str(column.name)!r} holds {column.dtype} values, not real numbers. "
                "Keep one column of dates at most."
            )
        parsed = pd.to_numeric(column.astype(object), errors="coerce")
        for row in np.flatnonzero(parsed.isna() & column.notna())[:1]:
            raise InputError(
                f"Series {str(column.name)!r} holds {column.iloc[row]!r} at "
                f"{period_label(frame.index[row])}, which is not a number."
            )
        frame.isetitem(k, parsed)
    return np.array(frame.to_numpy(dtype=float, na_value=np.nan), order="C")


def make_panel(model: Model, data: Any) -> Panel:
    """Check `data` and standardise it. A series with no spread is scaled by its level."""
    frame = take_in(data)
    raw = frame.to_numpy()
    observed = ~np.isnan(raw)
    counts = observed.sum(axis=0)
    if not counts.any():
        raise InputError("The data hold no observation: every value is missing.")
    center = raw.sum(axis=0, where=observed) / np.maximum(counts, 1)
    spread = np.sqrt(((raw - center) ** 2).sum(axis=0, where=observed) / np.maximum(counts - 1, 1))
    # Rounding leaves a constant series a spread of a few units in the last place.
    flat = spread <= 1e-14 * np.abs(center)
    for lacking, what in (
        (counts == 0, "have no observations, so they keep their prior"),
        (flat & (counts > 0), "are constant or observed once, so they say nothing of the factors"),
    ):
        if lacking.any():
            warn(f"These series {what}: {listing(frame.columns[lacking])}.")
    if model.standardize:
        center = np.where(flat & (counts > 0), np.fmax.reduce(raw, axis=0), center)
        scale = np.where(flat, np.where(center == 0, 1.0, np.abs(center)), spread)
    else:
        center, scale = np.zeros_like(center), np.ones_like(center)
    values = (raw - center) / scale
    warn_of_unmodelled(model, frame)
    return Panel(frame, values, center, scale, aggregation_for(model, frame))
