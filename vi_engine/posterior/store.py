"""The stored format: one netCDF file of flat groups, in ArviZ's InferenceData schema."""

import json
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.model.aggregation import aggregation_for
from vi_engine.model.hyper import resolve
from vi_engine.model.model import decode_model, encode_model, rules_of
from vi_engine.model.panel import Panel, as_frame
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import labelled
from vi_engine.posterior.inference_data import SAMPLE_DIMS, as_stored
from vi_engine.support.errors import InputError
from vi_engine.support.files import PathLike
from vi_engine.support.version import __version__

FORMAT_VERSION = 2
LIBRARY = "sparse-dfm"
OF_READING = ("reading", "levels", "masked")  # what `read_panel` notes on a panel


@dataclass(frozen=True, eq=False)
class Stored:
    """The content of a file. Attributes that are not plain numbers or words are JSON text."""

    groups: dict[str, xr.Dataset]
    attrs: dict[str, Any]

    def json(self, name: str) -> Any:
        return json.loads(self.attrs[name])


def library_versions(*libraries: str) -> dict[str, str]:
    """This release and those of the libraries that made a result."""
    return {LIBRARY: __version__} | {name: metadata.version(name) for name in libraries}


def store_problem(problem: Problem, kind: str, details: Mapping[str, Any]) -> Stored:
    """The groups and attributes that every result has. Each of `details` is stored as JSON."""
    panel = problem.panel
    details = {"model": encode_model(problem.model), **details}
    details |= {key: panel.data.attrs[key] for key in OF_READING if key in panel.data.attrs}
    attrs = {
        "format_version": FORMAT_VERSION,
        "inference_library": LIBRARY,
        "inference_library_version": __version__,
        "kind": kind,
        **{name: json.dumps(value) for name, value in details.items()},
    }
    scaling = {"center": panel.center, "scale": panel.scale}
    groups = {
        "observed_data": {"y": labelled(problem, panel.data.to_numpy(), ("time", "series"))},
        "constant_data": {name: labelled(problem, x, ("series",)) for name, x in scaling.items()},
    }
    return Stored({name: xr.Dataset(group) for name, group in groups.items()}, attrs)


def in_schema(stored: Stored, kept: Collection[str]) -> Stored:
    """`stored`, with what ArviZ expects of each group, except those `kept` as a file had them."""
    origin = {
        "created_at": datetime.now(UTC).isoformat(),
        "creation_library": LIBRARY,
        "creation_library_version": __version__,
        "creation_library_language": "Python",
        "inference_library": LIBRARY,
        "inference_library_version": __version__,
    }
    timings = stored.json("timings") if "timings" in stored.attrs else {}
    groups, stats = dict(stored.groups), stored.groups["sample_stats"]
    if "sample_stats" not in kept and "diverging" not in stats:  # 0.23's plot_parallel needs it
        groups["sample_stats"] = stats.assign(diverging=xr.zeros_like(stats["lp"], dtype=bool))
    for name in groups.keys() - set(kept):
        own: dict[str, Any] = {"sample_dims": [*SAMPLE_DIMS]} if "draw" in groups[name].dims else {}
        if name in ("posterior", "sample_stats") and "seconds" in timings:
            own["sampling_time"] = timings["seconds"]
        groups[name] = groups[name].assign_attrs(origin | own | groups[name].attrs)
    return Stored(groups, stored.attrs)


def restore_problem(stored: Stored) -> Problem:
    """The inverse of `store_problem`."""
    model = decode_model(stored.json("model"))
    y = stored.groups["observed_data"]["y"].transpose("time", "series")
    frame = as_frame(pd.DataFrame(y.values, index=y["time"].values, columns=y["series"].values))
    frame.attrs |= {key: stored.json(key) for key in OF_READING if key in stored.attrs}
    if model.quarterly:
        frame.attrs["quarterly"] = list(model.quarterly)
    if model.aggregation:
        frame.attrs["aggregation"] = rules_of(model)
    center, scale = (stored.groups["constant_data"][name].values for name in ("center", "scale"))
    values = (frame.to_numpy() - center) / scale
    panel = Panel(frame, values, center, scale, aggregation_for(model, frame))
    return Problem(model, panel, resolve(model, panel.series))


def write_stored(stored: Stored, path: PathLike) -> None:
    """Write atomically."""
    # h5py shuts down before any exit handler that is older than its import, so it is imported late.
    from vi_engine.support.netcdf.writing import write_groups

    write_groups(path, stored.groups, stored.attrs)


def read_stored(path: PathLike) -> Stored:
    """Read a whole file, or say why it is not one that this release can open."""
    from vi_engine.support.netcdf.reading import read_groups

    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        raise InputError(f"Cannot open {path}: there is no such file.")
    try:
        groups, attrs = read_groups(Path(path), lambda attrs: check_format(attrs, str(path)))
        return Stored({name: as_stored(name, x) for name, x in groups.items()}, attrs)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"Cannot open {path}: it is truncated, damaged or not a netCDF-4 file ({error})."
        ) from error


def check_format(attrs: Mapping[Any, Any], source: str) -> None:
    """Refuse what another program or a later release wrote."""
    version = attrs.get("format_version")
    if not isinstance(version, int | np.integer) or version < 1:
        raise InputError(f"{source} is not a {LIBRARY} result: it has no valid format_version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, newer than the version {FORMAT_VERSION} that "
            f"this release reads. Upgrade {LIBRARY}."
        )
