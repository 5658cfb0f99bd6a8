"""Read a panel from a file."""

from pathlib import Path
from typing import Any

import pandas as pd

from sparse_dfm.reading.transforms import apply_transforms, transform_name
from vi_engine.model.errors import InputError


def read_panel(
    path: str | Path,
    *,
    spec: Any = None,
    transforms: Any = None,
    series: Any = None,
    start: Any = None,
    end: Any = None,
) -> pd.DataFrame:
    """Read a table with dates in its first column, time by series."""
    try:
        if str(path).endswith((".xls", ".xlsx")):
            frame = pd.read_excel(path, index_col=0, engine="calamine")
        else:
            frame = pd.read_csv(path, index_col=0).dropna(how="all")
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    labels = frame.index.astype(str).str.lower().str.rstrip(":")
    codes = dict(frame[labels == "transform"].iloc[0]) if "transform" in labels else {}
    frame = frame[~labels.isin(["transform", "factors"])].astype(float)
    months = pd.to_datetime(frame.index).to_period("M")
    unit = {1: "M", 3: "Q", 12: "Y"}[int(abs(pd.Series(months.asi8).diff()).min())]
    frame.index = months.asfreq(unit).to_timestamp().rename("time")
    frame = frame.sort_index().asfreq(unit + "S")
    quarterly = []
    if spec is not None:
        if not isinstance(spec, dict):
            rows = pd.read_excel(spec, engine="calamine").query("Model == 1").itertuples()
            spec = {
                r.SeriesID: {"transform": r.Transformation, "frequency": r.Frequency} for r in rows
            }
        series = series or list(spec)
        codes = {name: entry["transform"] for name, entry in spec.items()}
        quarterly = [name for name in series if spec[name]["frequency"] == "q"]
    codes |= dict.fromkeys(frame, transforms) if isinstance(transforms, str) else transforms or {}
    names = {name: transform_name(code, name) for name, code in codes.items()}
    frame = apply_transforms(frame[series or list(frame)], names, quarterly)
    frame = frame.loc[frame.first_valid_index() :].loc[start:end]
    reading = {"spec": spec, "transforms": transforms, "series": series, "start": start}
    frame.attrs["reading"] = {key: value for key, value in reading.items() if value is not None}
    if quarterly:
        frame.attrs["quarterly"] = quarterly
    return frame
