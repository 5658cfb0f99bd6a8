"""InferenceData under ArviZ 0.23, where it is a class, and 1.x, where it is a DataTree."""

import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import xarray as xr

from vi_engine.support.errors import InputError


def import_arviz() -> ModuleType:
    """ArviZ, imported late because it is slow, and without its notice about version 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def is_legacy_arviz() -> bool:
    return import_arviz().__version__.startswith("0.")


def to_inference_data(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> Any:
    """The installed ArviZ's container for flat `groups`."""
    if is_legacy_arviz():
        return import_arviz().InferenceData(attrs=dict(attrs), **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def groups_of(data: Any) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """The groups and the attributes of either container."""
    if isinstance(data, xr.DataTree):
        groups = {name: node.to_dataset() for name, node in data.children.items()}
        return groups, {str(name): value for name, value in data.attrs.items()}
    if type(data).__name__ == "InferenceData":
        return {name: data[name] for name in data.groups()}, dict(data.attrs)
    raise InputError(f"Expected a fit, a reference or InferenceData, not {type(data).__name__}.")
