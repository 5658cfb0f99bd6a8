"""Read a panel from a file, as its publisher or its owner saved it."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sparse_dfm.reading.date_column import DATE_ORDERS, read_timeline
from sparse_dfm.reading.files import read_grid
from sparse_dfm.reading.grid import Cell, Dialect, as_names, label
from sparse_dfm.reading.layout import Layout, find_layout
from sparse_dfm.reading.messages import option, warn
from sparse_dfm.reading.numbers import read_numbers
from sparse_dfm.reading.periods import Timeline, cut_range, period_name
from sparse_dfm.reading.screening import EXTREME, distances, warn_of_outliers, warn_of_trends
from sparse_dfm.reading.tables import read_spec
from sparse_dfm.reading.transforms import (
    OTHERS,
    apply_transforms,
    chosen_transforms,
    transform_name,
)
from vi_engine.support.errors import InputError, listing, one_of
from vi_engine.support.limits import check_panel_size


def read_panel(
    path: str | os.PathLike[str],
    *,
    spec: str | os.PathLike[str] | Mapping[str, Mapping[str, Any]] | None = None,
    transforms: str | int | Mapping[str, str | int] | None = None,
    series: Iterable[str] | None = None,
    start: Any = None,
    end: Any = None,
    outliers: float | None = None,
    skip_absent: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: Iterable[str | float] | str | float | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    date_column: str | int | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, xls or Parquet file as a DataFrame, time by series, oldest first.

    Months, quarters and years are dated by their first day, and skipped periods become empty rows.
    `attrs["reading"]` holds the options that read a later vintage alike, and `attrs["quarterly"]`
    the series that the spec calls quarterly. The options from `encoding` on are needed only where
    a message asks for them.

    Args:
        path: The file.
        spec: A table of transforms and frequencies such as the New York Fed's, or a mapping like
            `{"GDP": {"transform": "pca", "frequency": "q"}}`. Its series are the ones kept.
        transforms: One transform for all series, or a mapping by series with "*" for the others.
            It overrides the spec and FRED's codes; "level" gives the values as they are stored.
        series: The series to keep, in this order.
        start: The first period to keep after transforming, such as "1985" or "2020Q1".
        end: The last period to keep.
        outliers: Mask values more than this many interquartile ranges from their series' median.
        skip_absent: Warn, rather than refuse, where the file lacks a series that an option names.
        encoding: The encoding of a text file, such as "cp1250".
        separator: The character between cells, or "tab" or "space".
        decimal: The decimal mark, "." or ",".
        missing: Further spellings of a missing value, such as "x" or -999.
        sheet: The name of a workbook's sheet, or its number from 1.
        header_row: The number of the row of names, from 1; 0 if there is none.
        date_column: The name of the column of dates, its number from 1, or "none".
        date_order: "dmy", "mdy" or "ymd", for dates like 01/02/03.

    Returns:
        A DataFrame, time by series, with NaN where a value is missing. Its `attrs["reading"]` holds
        the options that read a later vintage in the same way.
    """
    dialect = Dialect(encoding, separator, decimal, missing, sheet, header_row)
    if date_order is not None:
        date_order = one_of(option("date_order"), str(date_order).lower(), DATE_ORDERS)
    threshold = _threshold(outliers)
    entries = {} if spec is None else read_spec(spec)
    chosen = chosen_transforms(transforms)
    wanted = None if series is None else as_names(series)

    layout = find_layout(read_grid(path, dialect), dialect, date_column)
    _check_present(layout, [name for name in chosen if name != OTHERS], "transforms", skip_absent)
    names = _select(layout, wanted, entries, skip_absent)
    levels = _read_levels(layout, names, dialect, date_order)
    quarterly = [name for name in names if entries.get(name, {}).get("frequency") == "q"]
    if getattr(levels.index, "freqstr", None) != "MS":
        quarterly = []
    levels = _in_third_months(levels, quarterly)

    panel = apply_transforms(levels, _transforms(layout, names, entries, chosen), quarterly)
    if panel.first_valid_index() != levels.first_valid_index():
        panel = panel.loc[panel.first_valid_index() :]
    panel = cut_range(panel, start, end)
    if not panel.notna().to_numpy().any():
        raise InputError(
            f"{layout.values.source} has no observation in the series and periods chosen. "
            f"Check {option('series')}, {option('start')} and {option('transforms')}."
        )
    if threshold is None:
        warn_of_outliers(panel)
    else:
        panel = panel.mask(distances(panel) > threshold)
    warn_of_trends(panel)

    reading = asdict(dialect) | {
        "spec": entries or None,
        "transforms": chosen or None,
        "series": wanted,
        "start": None if start is None else label(start),
        "outliers": threshold,
        "skip_absent": True if wanted or set(chosen) - {OTHERS} else None,
        "date_column": None if date_column is None else label(date_column),
        "date_order": date_order,
    }
    panel.attrs["reading"] = {key: value for key, value in reading.items() if value is not None}
    if quarterly:
        panel.attrs["quarterly"] = quarterly
    return panel


def _threshold(outliers: Any) -> float | None:
    if outliers is None or isinstance(outliers, bool):
        return float(EXTREME) if outliers else None
    if not isinstance(outliers, Real) or not 0 < float(outliers) < np.inf:
        raise InputError(
            f"{option('outliers')} must be a positive number of interquartile ranges, "
            f"such as {EXTREME}, not {outliers!r}."
        )
    return float(outliers)


def _check_present(layout: Layout, names: Collection[str], named_by: str, lenient: bool) -> None:
    present = set(layout.values.names)
    absent = [name for name in names if name not in present]
    if not absent:
        return
    close = get_close_matches(absent[0], layout.values.names, 1)
    message = (
        f"{layout.values.source} has no series {listing(absent)}, named in {option(named_by)}."
    )
    message += f" Did you mean {close[0]!r}?" if close else ""
    if not lenient or (named_by != "transforms" and len(absent) == len(names)):
        raise InputError(f"{message} It has {listing(layout.values.names)}.")
    warn(message)


def _select(
    layout: Layout, wanted: list[str] | None, entries: Mapping[str, Any], skip_absent: bool
) -> list[str]:
    """The series to keep: the user's, else those that the spec puts in the model, else all."""
    if wanted is not None:
        if not wanted or len(set(wanted)) < len(wanted):
            raise InputError(f"{option('series')} must name each series once, not {wanted!r}.")
        _check_present(layout, wanted, "series", skip_absent)
    elif entries:
        wanted = [name for name, entry in entries.items() if entry.get("model", True)]
        if not wanted:
            raise InputError("The spec puts no series in the model. Set Model to 1 for some.")
        _check_present(layout, wanted, "spec", lenient=True)
    present = set(layout.values.names)
    return [name for name in wanted or layout.values.names if name in present]


def _read_levels(
    layout: Layout, names: list[str], dialect: Dialect, date_order: str | None
) -> pd.DataFrame:
    """The values as stored, on a regular index."""
    column_of = {name: column for column, name in enumerate(layout.values.names)}
    grid = layout.values.take(columns=[column_of[name] for name in names])
    grid.check_spelling(names)
    if layout.dates is None:
        timeline = Timeline(np.arange(len(grid.rows)), 0)
    else:
        timeline = read_timeline(layout.dates, date_order, in_months=layout.codes is not None)
    check_panel_size(timeline.length, len(names))

    def remedy(cell: Cell) -> str:
        spelling = option("missing", label(cell) if len(label(cell)) < 20 else None)
        return f"Correct it, treat it as missing with {spelling}, or choose {option('series')}."

    values = np.full((timeline.length, len(names)), np.nan)
    values[timeline.positions] = read_numbers(grid, dialect, remedy)
    return pd.DataFrame(values, index=timeline.index(), columns=names)


def _in_third_months(levels: pd.DataFrame, quarterly: list[str]) -> pd.DataFrame:
    """Move quarterly values that are dated earlier in their quarter to its third month."""
    for name in quarterly:
        seen = levels[name].dropna()
        ends = seen.index.to_period("Q").asfreq("M").to_timestamp()
        if ends.has_duplicates:
            month = period_name(
                levels.index, levels.index.get_loc(seen.index[ends.duplicated()][0])
            )
            raise InputError(
                f"The spec calls {name!r} quarterly, but {month} is its second value in one "
                "quarter. Keep one value a quarter, or correct its frequency in the spec."
            )
        if len(ends) and ends[-1] > levels.index[-1]:
            months = pd.date_range(levels.index[0], ends[-1], freq="MS", name="time", unit="us")
            levels = levels.reindex(months)
        levels[name] = seen.set_axis(ends).reindex(levels.index)
    return levels


def _transforms(
    layout: Layout, names: list[str], entries: Mapping[str, Any], chosen: Mapping[str, str]
) -> dict[str, str]:
    """The transform of each series: the user's, else the spec's, else the file's own code."""
    column_of = {name: column for column, name in enumerate(layout.values.names)}
    result = {}
    for name in names:
        given = chosen.get(name) or chosen.get(OTHERS) or entries.get(name, {}).get("transform")
        if given:
            result[name] = given
        elif layout.codes is not None:
            column = column_of[name]
            result[name] = transform_name(
                layout.codes.cells[0, column], layout.codes.place(0, column)
            )
    return result
