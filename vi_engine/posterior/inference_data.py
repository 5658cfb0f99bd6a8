"""InferenceData under ArviZ 0.23, where it is a class, and 1.x, where it is a DataTree."""

import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import xarray as xr

from vi_engine.support.errors import InputError

SAMPLE_DIMS = ("chain", "draw")
OBSERVED = "y_observed"
PAIRED = ("observed_data", "log_likelihood")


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
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **_panel_aside(groups)})


def _panel_aside(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Make `y` a coordinate where `y_observed` stands beside it for the predictive checks.

    ArviZ 1.x pairs all variables of these groups with the replicates by name, and fails on `y`,
    whose replicates have gaps and another shape. It passes over a coordinate.
    """
    return {
        name: _swapped(x, OBSERVED, "y") if name in PAIRED and OBSERVED in x else x
        for name, x in groups.items()
    }


def as_stored(name: str, group: xr.Dataset) -> xr.Dataset:
    """The inverse of `_panel_aside`, for one group."""
    if name not in PAIRED or "y" not in group.coords or OBSERVED not in group:
        return group
    return _swapped(group, "y", OBSERVED) if name == "log_likelihood" else group.reset_coords("y")


def _swapped(group: xr.Dataset, variable: str, coordinate: str) -> xr.Dataset:
    return group.set_coords([variable, coordinate]).reset_coords(variable)


def groups_of(data: Any) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """The groups and the attributes of either container."""
    if isinstance(data, xr.DataTree):
        groups = {name: as_stored(name, x.to_dataset()) for name, x in data.children.items()}
        return groups, {str(name): value for name, value in data.attrs.items()}
    if type(data).__name__ == "InferenceData":
        return {name: data[name] for name in data.groups()}, dict(data.attrs)
    raise InputError(f"Expected a fit, a reference or InferenceData, not {type(data).__name__}.")
