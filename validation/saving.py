"""Writing a comparison to a folder: its report, its scores and the draws."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.posterior.inference_data import groups_of
from vi_engine.posterior.result import Result
from vi_engine.posterior.store import Stored, write_stored
from vi_engine.support.errors import InputError
from vi_engine.support.files import PathLike, check_writable, write_atomically
from vi_engine.support.tables import write_table

from .comparison.posteriors import inference_data_of
from .pictures import ChainPictures, begin_pictures

if TYPE_CHECKING:
    from .comparison.result import Comparison

LONGEST_NAME = 60


def file_names(names: Iterable[str]) -> dict[str, str]:
    """A file for each approximation. They stay in the folder, and differ in more than case."""
    files: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w.-]+", "_", name, flags=re.ASCII)[:LONGEST_NAME]
        taken, file, count = {x.lower() for x in files.values()}, f"vi-{stem}.nc", 1
        while file.lower() in taken:
            count += 1
            file = f"vi-{stem}-{count}.nc"
        files[name] = file
    return files


def check_folder(folder: PathLike, names: Iterable[str]) -> None:
    """Refuse a folder to which a comparison of the approximations `names` cannot be written."""
    if check_writable(folder, folder=True).exists():
        for file in ("reference.nc", *file_names(names).values(), "summary.csv", "report.html"):
            check_writable(Path(folder) / file)


def save_comparison(
    comparison: "Comparison",
    folder: PathLike,
    *,
    notes: Sequence[str] = (),
    early: ChainPictures | None = None,
) -> None:
    """Finish every file beside the folder's own, and only then move them over the old ones."""
    check_folder(folder, comparison._posteriors)
    pictures, folder = begin_pictures(comparison, early), Path(folder)
    from .report import render_report  # and Matplotlib, while a second process draws

    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", suffix=".partial", dir=folder) as temporary:
            staging = Path(temporary)
            _save_results(comparison, staging)
            write_atomically(staging / "report.html", render_report(comparison, notes, pictures))
            for staged in list(staging.iterdir()):
                if (folder / staged.name).exists():
                    shutil.copymode(folder / staged.name, staged)
                os.replace(staged, folder / staged.name)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error


def _save_results(comparison: "Comparison", folder: Path) -> None:
    comparison.reference.save(folder / "reference.nc")
    for name, file in file_names(comparison._posteriors).items():
        _save_draws(name, comparison._posteriors[name].source, folder / file)
    write_table(comparison.summary, folder / "summary.csv")


def _save_draws(name: str, source: Any, path: Path) -> None:
    if isinstance(source, Result):
        source.save(path)
        return
    groups, attrs = groups_of(inference_data_of(source))
    groups = {key: _plain(group) for key, group in groups.items()}
    try:
        write_stored(Stored(groups, _storable(attrs)), path)
    except InputError:
        raise
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"The draws of {name!r} cannot be stored as netCDF: {error}") from error


def _plain(group: xr.Dataset) -> xr.Dataset:
    """A copy that netCDF can hold: stacked indexes become coordinates, and Python objects text."""
    stacked = [x for x in group.dims if isinstance(group.indexes.get(x), pd.MultiIndex)]
    group = group.reset_index(stacked).drop_encoding().copy()
    for name, x in list(group.variables.items()):
        if x.dtype == object and not all(isinstance(value, str) for value in x.values.flat):
            group[name] = xr.Variable(x.dims, np.frompyfunc(str, 1, 1)(x.values), x.attrs)
    for x in group.variables.values():
        x.attrs = _storable(x.attrs)
    group.attrs = _storable(group.attrs)
    # Data variables get a checksum, which HDF5 cannot give to text.
    return group.set_coords([name for name, x in group.items() if x.dtype.kind in "OU"])


def _storable(attrs: dict[Any, Any]) -> dict[str, Any]:
    """netCDF has no flags, dicts or None, so those become numbers or text."""
    plain = {str(key): int(x) if isinstance(x, bool) else x for key, x in attrs.items()}
    return {
        key: x if isinstance(x, str | int | float) or hasattr(x, "dtype") else str(x)
        for key, x in plain.items()
    }
