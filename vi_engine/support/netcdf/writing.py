"""Writing groups as netCDF-4, with a checksum on every array of data."""

import io
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from itertools import count
from typing import Any

import h5py
import numpy as np
import xarray as xr

from vi_engine.support.files import PathLike, replacing, write_atomically
from vi_engine.support.netcdf.conventions import (
    BOOKKEEPING,
    DIMENSION_ID,
    DIMENSION_IDS,
    FILL_VALUE,
    UNLABELLED,
    NotPlain,
)
from vi_engine.support.netcdf.disk import write_through

Groups = Mapping[str, xr.Dataset]

CHUNK_BYTES = 2**19
TEXT = h5py.string_dtype()
_WRITING = threading.Lock()  # Dask's configuration is shared by all threads


def write_groups(path: PathLike, groups: Groups, attrs: Mapping[str, Any]) -> None:
    """Write a file that has these `groups`, and `attrs` at its root, atomically."""
    try:
        with replacing(path, buffered=False) as file:
            write_through(file, partial(through_h5py, groups, attrs))
    except NotPlain:
        write_atomically(path, through_xarray(groups, attrs))


def through_xarray(groups: Groups, attrs: Mapping[str, Any]) -> memoryview:
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    checksums = {
        f"/{name}": {key: {"fletcher32": True} for key, x in group.items() if x.ndim and x.size}
        for name, group in groups.items()
    }
    buffer = io.BytesIO()
    # Beside a Dask client xarray asks the scheduler for a lock, which it cannot get for a buffer.
    dask = sys.modules.get("dask")
    with _WRITING, dask.config.set(scheduler="synchronous") if dask else nullcontext():
        tree.to_netcdf(buffer, engine="h5netcdf", encoding=checksums)
    return buffer.getbuffer()


def through_h5py(groups: Groups, attrs: Mapping[str, Any], target: Any) -> None:
    """Give `target` the same bytes but for the shapes of the chunks, or raise `NotPlain`."""
    if not all(_is_plain(name, group) for name, group in groups.items()):
        raise NotPlain
    ids = count()
    # Each chunk is written once, so a cache of them would only hold copies.
    with h5py.File(target, "w", track_order=True, rdcc_nbytes=0) as file:
        _describe(file, attrs)
        for name, group in groups.items():
            _fill(file.create_group(name, track_order=True), group, ids)
        versions = f"version=2,hdf5={h5py.version.hdf5_version},h5py={h5py.__version__}"
        file.attrs["_NCProperties"] = np.bytes_(versions)


def _is_plain(name: str, group: xr.Dataset) -> bool:
    """Whether each coordinate labels its own dimension, and no array is empty or encoded."""
    return (
        all(isinstance(x, str) and x.isidentifier() for x in (name, *group.variables, *group.sizes))
        and all(group.variables[x].dims == (x,) for x in group.coords)
        and not group.sizes.keys() & set(group.data_vars)
        and all(
            x.size and len(set(x.dims)) == x.ndim > 0 and not (x.encoding or x.attrs)
            for x in group.variables.values()
        )
    )


def _fill(node: h5py.Group, group: xr.Dataset, ids: Iterator[int]) -> None:
    _describe(node, group.attrs)
    numbers = {dim: next(ids) for dim in group.sizes}
    arrays = {}
    for name, variable in group.variables.items():
        values, attrs = _encoded(variable, label=name in numbers)
        chunks = None if name in numbers else _chunks(values)
        arrays[name] = array = node.create_dataset(
            name,
            data=values,
            chunks=chunks,
            fletcher32=bool(chunks),
            fillvalue=attrs.get(FILL_VALUE),
            track_order=True,
        )
        array.attrs[DIMENSION_IDS] = np.array([numbers[x] for x in variable.dims], dtype=np.int32)
        _describe(array, attrs)
    for dim, size in group.sizes.items():
        if dim in arrays:
            arrays[dim].make_scale(dim)
        else:
            arrays[dim] = node.create_dataset(dim, (size,), ">f4", track_order=True)
            arrays[dim].make_scale(f"{UNLABELLED}{size:10}")
        arrays[dim].attrs[DIMENSION_ID] = np.int32(numbers[dim])
    for name in group.data_vars:
        for axis, dim in enumerate(group.variables[name].dims):
            arrays[name].dims[axis].attach_scale(arrays[dim])


def _encoded(variable: xr.Variable, *, label: bool) -> tuple[np.ndarray, dict[str, Any]]:
    """Values that netCDF can hold, and the attributes by which xarray restores them."""
    values = variable.values
    kind = values.dtype.kind if values.dtype.isnative else "?"
    if kind in "iu":
        return values, {}
    if kind == "f" and values.itemsize in (4, 8):
        return values, {FILL_VALUE: values.dtype.type(np.nan)}
    if kind == "b":
        return values.view(np.int8), {"dtype": "bool"}
    if label and kind in "OU" and all(map(_is_text, values)):
        return np.array(values.tolist(), dtype=TEXT), {}
    if label and kind == "M" and isinstance(variable.dtype, np.dtype):
        coded = xr.coders.CFDatetimeCoder().encode(variable.to_base_variable())
        if coded.dtype.kind == "i":
            return coded.values, coded.attrs
    raise NotPlain


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and "\0" not in value


def _chunks(values: np.ndarray) -> tuple[int, ...]:
    """Runs that lie together in memory, and that divide an axis about evenly."""
    room, sizes = CHUNK_BYTES // values.itemsize, []
    for size in reversed(values.shape):
        pieces = -(-size // max(room, 1))
        sizes.append(-(-size // pieces))
        room //= size
    return tuple(reversed(sizes))


def _describe(node: h5py.HLObject, attrs: Mapping[Any, Any]) -> None:
    for name, value in attrs.items():
        if not (name and _is_text(name)) or name in BOOKKEEPING:
            raise NotPlain
        if _is_text(value):
            node.attrs[name] = str(value)
        elif isinstance(value, list) and len(value) > 1 and all(map(_is_text, value)):
            node.attrs[name] = np.array([*map(str, value)], dtype=TEXT)
        elif (numbers := np.atleast_1d(value)).shape == (1,) and numbers.dtype.kind in "iuf":
            node.attrs[name] = numbers
        else:
            raise NotPlain
