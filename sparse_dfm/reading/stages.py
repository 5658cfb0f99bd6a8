"""The stages of reading a panel, in order: cells, layout, dates, numbers, transforms and checks."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sparse_dfm.reading.bulk import read_in_bulk
from sparse_dfm.reading.cells.files import grid_of, opened
from sparse_dfm.reading.dialect import Dialect, as_names
from sparse_dfm.reading.layout.finding import find_table
from sparse_dfm.reading.layout.table import Table
from sparse_dfm.reading.numbers import read_numbers
from sparse_dfm.reading.ranges import cut_range
from sparse_dfm.reading.selecting import check_present, select
from sparse_dfm.reading.specs import read_spec
from sparse_dfm.reading.transforms import (
    OTHERS,
    apply_transforms,
    chosen_transforms,
    transform_name,
)
from vi_engine.model.intake.messages import option
from vi_engine.model.intake.periods import Timeline, period_name
from vi_engine.model.intake.screening import EXTREME, distances, screen, without_codes
from vi_engine.model.intake.spacing import checked_timeline
from vi_engine.model.intake.words import Cell, label
from vi_engine.support.errors import InputError
from vi_engine.support.limits import check_panel_size


@dataclass(frozen=True)
class Read:
    """A panel, and how it was come by."""

    panel: pd.DataFrame
    facts: dict[str, str]
    timeline: Timeline
    transforms: dict[str, str]


def read_in_stages(
    path: Any,
    *,
    spec: Any = None,
    transforms: Any = None,
    series: Any = None,
    start: Any = None,
    end: Any = None,
    outliers: Any = None,
    skip_absent: bool = False,
    **written: Any,
) -> Read:
    """Do the work of `read_panel`, whose arguments these are."""
    dialect, threshold = Dialect(**written), _threshold(outliers)
    entries = {} if spec is None else read_spec(spec)
    chosen = chosen_transforms(transforms)
    wanted = None if series is None else as_names(series)

    with opened(path) as (source, stream):
        table = read_in_bulk(source, stream, dialect)
        table = table or find_table(grid_of(source, stream, dialect), dialect)
    table.values.found.raise_warnings()
    check_present(table, [name for name in chosen if name != OTHERS], "transforms", skip_absent)
    names = select(table, wanted, entries, skip_absent)
    timeline = checked_timeline(table.dates) if table.dates else Timeline(table.positions, 0)
    levels = _levels(table, names, timeline, dialect)
    labels = dict(zip(table.values.names, table.labels, strict=True))
    quarterly = [
        name
        for name in (names if timeline.rule == "MS" else ())
        if entries.get(name, {}).get("frequency") == "q" or labels[name] in table.quarterly
    ]
    levels = _in_third_months(levels, quarterly)

    codes = {name: table.codes[labels[name]] for name in names if table.codes}
    applied = _transforms(names, entries, chosen, codes)
    uncoded = without_codes(levels, in_file=True)  # before a transform disguises them
    panel = apply_transforms(levels, applied, quarterly, timeline.per_year)
    if panel is not levels and panel.first_valid_index() != levels.first_valid_index():
        panel = panel.loc[panel.first_valid_index() :]
    panel = cut_range(panel, start, end)
    if np.isnan(panel.to_numpy()).all():
        raise InputError(
            f"{source} has no observation in the series and periods chosen. "
            f"Check {option('series')}, {option('start')} and {option('transforms')}."
        )
    if threshold is not None:
        panel = panel.mask(distances(panel.to_numpy()) > threshold)
    values = panel.to_numpy()
    if "warned" in levels.attrs:  # what is known to be a code is not called an outlier too
        coded = np.isnan(uncoded) & levels.notna().to_numpy()
        coded |= coded.any(axis=0) & [name != "level" for name in applied.values()]
        values = np.where(coded[levels.index.get_indexer(panel.index)], np.nan, values)
    screen(panel, values, in_file=True, outliers=threshold is None)

    reading = asdict(dialect) | {
        "spec": entries or None,
        "transforms": chosen or None,
        "series": wanted,
        "start": None if start is None else label(start),
        "outliers": threshold,
        "skip_absent": True if wanted or set(chosen) - {OTHERS} else None,
    }
    panel.attrs["reading"] = {key: value for key, value in reading.items() if value is not None}
    if quarterly:
        panel.attrs["quarterly"] = quarterly
    return Read(panel, table.values.found.facts, timeline, applied)


def _threshold(outliers: Any) -> float | None:
    if outliers is None or isinstance(outliers, bool):
        return float(EXTREME) if outliers else None
    if not isinstance(outliers, Real) or not 0 < float(outliers) < np.inf:
        raise InputError(
            f"{option('outliers')} must be a positive number of interquartile ranges, "
            f"such as {EXTREME}, not {outliers!r}."
        )
    return float(outliers)


def _levels(table: Table, names: list[str], timeline: Timeline, dialect: Dialect) -> pd.DataFrame:
    """The values as stored, on a regular index."""
    check_panel_size(timeline.length, len(names))
    column_of = {name: column for column, name in enumerate(table.values.names)}
    columns = slice(None) if names == table.values.names else [column_of[name] for name in names]
    grid = table.values.take(columns=columns)
    grid.check_spelling(names)

    def remedy(cell: Cell) -> str:
        spelling = option("missing", label(cell) if len(label(cell)) < 20 else None)
        return f"Correct it, treat it as missing with {spelling}, or choose {option('series')}."

    values = (
        read_numbers(grid, dialect, remedy) if table.numbers is None else table.numbers[:, columns]
    )
    if not np.array_equal(timeline.positions, np.arange(timeline.length)):
        numbers, values = values, np.full((timeline.length, len(names)), np.nan)
        values[timeline.positions] = numbers
    return pd.DataFrame(values, index=timeline.index(), columns=names, copy=False)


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
    names: list[str],
    entries: Mapping[str, Any],
    chosen: Mapping[str, str],
    codes: Mapping[str, tuple[Cell, str]],
) -> dict[str, str]:
    """The transform of each series: the user's, else the spec's, else the file's own code."""
    result = {}
    for name in names:
        given = chosen.get(name) or chosen.get(OTHERS) or entries.get(name, {}).get("transform")
        result[name] = given or (transform_name(*codes[name]) if name in codes else "level")
    return result
