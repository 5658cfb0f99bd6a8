"""Whatever holds a table, as a frame of floats."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.model.intake.foreign import from_other_library
from vi_engine.model.timeline import period_label, plain_index, regular_rows
from vi_engine.support.errors import InputError, listing
from vi_engine.support.limits import check_panel_size

LARGEST_VALUE = 1e150  # squares must stay finite


def one_frame(data: Any) -> pd.DataFrame | None:
    """`data` in pandas, or None if it has no labels of its own, as an array has not."""
    if isinstance(data, pd.DataFrame | pd.Series | xr.DataArray):
        return _to_pandas(data)
    plain = isinstance(data, np.ndarray | list | tuple | float | int)
    return None if plain else from_other_library(data)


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
