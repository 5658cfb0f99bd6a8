"""The real panels of a specification."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import sparse_dfm
from vi_engine.model.calendars.marks import marked_rules
from vi_engine.model.model import Model
from vi_engine.model.problem import prepare
from vi_engine.support.errors import InputError

from ..methods.function import within
from ..methods.names import check_name
from .cells import RealPanel
from .modelling import MODEL_KEYS, read_options, with_options
from .tables import as_list, check_keys

SOURCES = ("file", "data", "example")


def read_panels(tables: Any, home: Path) -> list[RealPanel]:
    """Files are found from `home`, the specification's folder."""
    if not isinstance(tables, Mapping):
        raise InputError("panels needs a named table for each panel, such as [panels.prices].")
    panels = []
    for name, table in tables.items():
        with within(f"panel {name!r}"):
            check_keys(table, (*SOURCES, "reading", "model", *MODEL_KEYS))
            data = _data(table, home)
            model = _model(table, data)
            panels.append(RealPanel.of(check_name(name), prepare(model, data).panel.data, model))
    return panels


def _data(table: Mapping[str, Any], home: Path) -> Any:
    if sum(key in table for key in SOURCES) != 1 or table.get("example", True) is not True:
        raise InputError("it needs one of file, data (a DataFrame, in Python) and example = true.")
    if "file" not in table:
        if "reading" in table:
            raise InputError("reading holds the options for a file, and there is none.")
        if isinstance(table.get("data"), str | os.PathLike):
            raise InputError("data is for a DataFrame. Give a path as file.")
        return table["data"] if "data" in table else sparse_dfm.example_panel()
    files, options = as_list(table["file"]), table.get("reading", {})
    if not files or not all(isinstance(x, str | os.PathLike) for x in files):
        raise InputError(f"file must be a path, not {table['file']!r:.60}.")
    with within("reading"):
        check_keys(options, list(inspect.signature(sparse_dfm.read_panel).parameters)[1:])
    if isinstance(options.get("spec"), str | os.PathLike):
        options = {**options, "spec": home / Path(options["spec"]).expanduser()}
    paths: Any = [home / Path(x).expanduser() for x in files]
    return sparse_dfm.read_panel(paths if len(paths) > 1 else paths[0], **options)


def _model(table: Mapping[str, Any], data: Any) -> Model:
    """Slow series that the reader marked are so, unless the table names them itself."""
    flat = {key: value for key, value in table.items() if key in MODEL_KEYS}
    options = read_options(table.get("model", {})) | read_options(flat)
    if "factors" not in options:
        raise InputError("it needs factors, or a Model as model.")
    if isinstance(data, pd.DataFrame) and not isinstance(table.get("model"), Model):
        read = {
            k: x for k, x in marked_rules(data).items() if k not in options.get("quarterly", ())
        }
        options["aggregation"] = read | options.get("aggregation", {})
    return with_options(Model(1), options)
