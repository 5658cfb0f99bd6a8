"""Reading the groups of a netCDF-4 file, whole."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from vi_engine.support.netcdf.conventions import (
    BOOKKEEPING,
    DIMENSION_ID,
    DIMENSION_IDS,
    FILL_VALUE,
    UNLABELLED,
    NotPlain,
)

Content = tuple[dict[str, xr.Dataset], dict[str, Any]]
Check = Callable[[dict[str, Any]], None]


def read_groups(path: Path, check: Check) -> Content:
    """The groups and the root's attributes. `check` is shown those before any array is read."""
    try:
        return through_h5py(path, check)
    except NotPlain:
        return through_xarray(path, check)


def through_xarray(path: Path, check: Check) -> Content:
    with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as tree:
        check(attrs := {str(name): x for name, x in tree.attrs.items()})
        return {k: x.to_dataset().load().drop_encoding() for k, x in tree.children.items()}, attrs


def through_h5py(path: Path, check: Check) -> Content:
    """The same, or `NotPlain`."""
    with h5py.File(path, "r", rdcc_nbytes=0) as file:
        check(attrs := _attributes(file))
        return {name: _group(file[name]) for name in file}, attrs


def _group(node: Any) -> xr.Dataset:
    if not isinstance(node, h5py.Group):
        raise NotPlain
    arrays = {name: node[name] for name in node}
    if not all(isinstance(x, h5py.Dataset) and x.size for x in arrays.values()):
        raise NotPlain
    scales = {name: x for name, x in arrays.items() if x.is_scale}
    dims = {_numbers(x, DIMENSION_ID, 1)[0]: name for name, x in scales.items()}
    variables = {}
    for name, array in arrays.items():
        if name in scales and UNLABELLED in str(array.attrs.get("NAME")):
            continue
        numbers = _numbers(array, DIMENSION_IDS, array.ndim)
        if len(dims) < len(scales) or not dims.keys() >= set(numbers):
            raise NotPlain
        variables[name] = _variable([dims[k] for k in numbers], array)
    return xr.Dataset(variables, attrs=_attributes(node))


def _numbers(array: h5py.Dataset, name: str, count: int) -> list[int]:
    numbers = np.ravel(array.attrs.get(name, ""))
    if numbers.dtype.kind != "i" or len(numbers) != count:
        raise NotPlain
    return numbers.tolist()


def _variable(dims: list[str], array: h5py.Dataset) -> xr.Variable:
    """Decoded as xarray would."""
    attrs, text = _attributes(array), h5py.check_string_dtype(array.dtype)
    if text and text.length is None and not attrs:
        return xr.Variable(dims, array.asstr()[...].astype(str))
    if array.dtype.kind not in "iuf" or not array.dtype.isnative:
        raise NotPlain
    fill = attrs.get(FILL_VALUE)
    if not attrs or (len(attrs) == 1 and isinstance(fill, np.floating) and np.isnan(fill)):
        return xr.Variable(dims, array[...])
    if attrs == {"dtype": "bool"}:
        return xr.Variable(dims, array[...].astype(bool))
    if attrs.keys() == {"units", "calendar"} and " since " in str(attrs["units"]):
        dates = xr.coders.CFDatetimeCoder().decode(xr.Variable(dims, array[...], attrs))
        return xr.Variable(dims, dates.values)
    raise NotPlain


def _attributes(node: h5py.HLObject) -> dict[str, Any]:
    if "coordinates" in node.attrs:
        raise NotPlain
    return {name: _attribute(node, name) for name in node.attrs if name not in BOOKKEEPING}


def _attribute(node: h5py.HLObject, name: str) -> Any:
    value = node.attrs[name]
    if isinstance(value, str):
        return value
    if isinstance(value, np.ndarray | np.generic):
        if value.size == 1 and value.dtype.kind in "iuf":
            return value.ravel()[0]
        if value.ndim == 1 and value.size > 1 and all(isinstance(x, str) for x in value.flat):
            return value.tolist()
    raise NotPlain
