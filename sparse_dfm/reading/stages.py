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
from sparse_dfm.reading.entries import read_spec
from sparse_dfm.reading.gathering import gathered_levels, held_in
from sparse_dfm.reading.layout.finding import find_table
from sparse_dfm.reading.layout.table import Table
from sparse_dfm.reading.ranges import cut_range
from sparse_dfm.reading.selecting import check_present, select
from sparse_dfm.reading.sharing import each_in_one
from sparse_dfm.reading.transforms import (
    OTHERS,
    apply_transforms,
    chosen_transforms,
    transform_name,
)
from vi_engine.model.calendars.marks import mark
from vi_engine.model.calendars.rules import Period
from vi_engine.model.intake.messages import option
from vi_engine.model.intake.periods import Timeline
from vi_engine.model.intake.screening import EXTREME, screen, without_codes
from vi_engine.model.intake.words import label
from vi_engine.model.outliers import masked
from vi_engine.support.errors import InputError


@dataclass(frozen=True)
class Read:
    """A panel, and how it was come by."""

    panel: pd.DataFrame
    facts: dict[str, str]
    timeline: Timeline
    transforms: dict[str, str]
    periods: dict[str, Period]  # of the series that are known to be slower than the rows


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

    tables = tables_of(path, dialect)
    held = held_in(tables)
    check_present(held, [name for name in chosen if name != OTHERS], "transforms", skip_absent)
    names = select(held, wanted, entries, skip_absent)
    own = each_in_one(tables, names)
    levels, timeline, periods = gathered_levels(own, names, entries, dialect)

    stated = _transforms(names, entries, chosen, own)
    applied = {name: stated.get(name, "level") for name in names}
    uncoded = without_codes(levels, in_file=True)  # before a transform disguises them
    panel = apply_transforms(levels, stated, periods, timeline.per_year)
    if panel is not levels and panel.first_valid_index() != levels.first_valid_index():
        panel = panel.loc[panel.first_valid_index() :]
    panel = cut_range(panel, start, end)
    if np.isnan(panel.to_numpy()).all():
        raise InputError(
            f"{held.source} has no observation in the series and periods chosen. "
            f"Check {option('series')}, {option('start')} and {option('transforms')}."
        )
    panel = masked(panel, threshold)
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
    rules = {x: entries[x]["aggregation"] for x in names if "aggregation" in entries.get(x, ())}
    mark(panel, periods, rules)
    return Read(panel, _facts(tables), timeline, applied, periods)


def tables_of(path: Any, dialect: Dialect) -> list[Table]:
    """The table of a file, or of each in a list."""
    tables = []
    for each in path if isinstance(path, list | tuple) else [path]:
        with opened(each) as (source, stream):
            table = read_in_bulk(source, stream, dialect)
            tables.append(table or find_table(grid_of(source, stream, dialect), dialect))
        tables[-1].values.found.raise_warnings()
    if not tables:
        raise InputError("The list of files is empty.")
    return tables


def _facts(tables: list[Table]) -> dict[str, str]:
    """What was detected, file by file where the files differ."""
    found = [table.values.found.facts for table in tables]
    facts = {key: [each.get(key, "none") for each in found] for each in found for key in each}
    return {key: x[0] if len(set(x)) == 1 else " | ".join(x) for key, x in facts.items()}


def _threshold(outliers: Any) -> float | None:
    if outliers is None or isinstance(outliers, bool):
        return float(EXTREME) if outliers else None
    if not isinstance(outliers, Real) or not 0 < float(outliers) < np.inf:
        raise InputError(
            f"{option('outliers')} must be a positive number of interquartile ranges, "
            f"such as {EXTREME}, not {outliers!r}."
        )
    return float(outliers)


def _transforms(
    names: list[str], entries: Mapping[str, Any], chosen: Mapping[str, str], tables: list[Table]
) -> dict[str, str]:
    """The transforms that are stated: the user's, else the spec's, else the file's own code."""
    codes = {
        name: table.codes[labels]
        for table in tables
        for name, labels in zip(table.values.names, table.labels, strict=True)
        if labels in table.codes
    }
    result = {}
    for name in names:
        given = chosen.get(name) or chosen.get(OTHERS) or entries.get(name, {}).get("transform")
        if given or name in codes:
            result[name] = given or transform_name(*codes[name])
    return result
