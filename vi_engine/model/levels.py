"""Undo a file's transforms, draw by draw."""

import numpy as np
import pandas as pd

from vi_engine.model.history import History, as_numbers, transforms_of
from vi_engine.model.panel import Panel
from vi_engine.model.sealed import unseal
from vi_engine.model.transforms import TRANSFORMS
from vi_engine.support.errors import InputError


def transform_of(data: pd.DataFrame, name: str) -> str | None:
    """The transform that `read_panel` applied, or None if none was stated or it is not known."""
    return transforms_of(data).get(name)


def in_levels(panel: Panel, name: str, values: np.ndarray, first: int = 0) -> np.ndarray:
    """The levels of `values` (..., rows): one series in the data's units, from row `first` on.

    A published level stands as it is, and any other follows from those before it. The result is
    NaN in rows that end none of the series' periods, and where no earlier level is known.
    """
    if (history := _history(panel.data, name)) is None:
        return values
    end, year = first + values.shape[-1], history.per_year
    rows, seen, known = _published(history, panel, name, end)
    levels, lead = list(known), len(known) - len(rows)
    for slot in np.flatnonzero(np.isnan(known[lead:]) & (rows < end)):
        value = values[..., rows[slot] - first] if rows[slot] >= first else np.nan
        if slot < len(seen) and not np.isnan(seen[slot]):
            value = seen[slot]
        with np.errstate(all="ignore"):
            before = levels[slot : lead + slot]
            levels[lead + slot] = TRANSFORMS[history.transform].inverse(value, before, year)
    result = np.full(values.shape, np.nan)
    for slot in np.flatnonzero((rows >= first) & (rows < end)):
        result[..., rows[slot] - first] = levels[lead + slot]
    return result


def from_levels(panel: Panel, name: str, levels: np.ndarray, first: int = 0) -> np.ndarray:
    """The inverse of `in_levels`, for assumed `levels` (rows,) that are NaN where none is.

    The result is NaN there too, and where it needs an earlier level that is not known or assumed.
    """
    if (history := _history(panel.data, name)) is None:
        return levels
    whole = np.concatenate([np.full(first, np.nan), levels])
    rows, _, known = _published(history, panel, name, len(whole))
    lead, rows = len(known) - len(rows), rows[rows < len(whole)]
    known[lead : lead + len(rows)] = in_levels(panel, name, whole * np.nan)[rows]
    assumed = np.flatnonzero(~np.isnan(whole[rows]))
    known[lead + assumed] = whole[rows[assumed]]
    with np.errstate(all="ignore"):
        values = TRANSFORMS[history.transform].forward(known, history.per_year)
    result = np.full(len(whole), np.nan)
    result[rows[assumed]] = values[lead + assumed]
    return result[first:]


def _history(data: pd.DataFrame, name: str) -> History | None:
    """None for a series that was read as it stood."""
    records = unseal(data, "levels")
    if name not in records:
        raise InputError(
            f"The levels of {name!r} are not known. They are kept only when read_panel applies "
            "the transforms, and under the series' name in the file."
        )
    return History.decode(records[name]) if "levels" in (records[name] or ()) else None


def own_rows(panel: Panel, name: str, count: int) -> np.ndarray:
    """The rows that end the series' periods, also where the model takes it for a fast one."""
    column = panel.series.index(name)
    seen = np.flatnonzero(panel.observed[:, column])
    if panel.aggregation.kind(column).every == 1 and len(seen) > 2:
        step = int(np.gcd.reduce(np.diff(seen)))
        return np.arange(seen[0] % step, count, step)
    return np.flatnonzero(panel.aggregation.reporting(panel.data, count)[:, column])


def _published(
    history: History, panel: Panel, name: str, end: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The series' own rows up to `end`, its values in those of the panel, and its levels.

    The levels begin a year earlier, and lack any that the data withhold.
    """
    data, lead = panel.data, max(history.per_year, 2)
    rows = own_rows(panel, name, max(end, len(data)))
    seen = data[name].to_numpy()[rows[rows < len(data)]]
    if np.isnan(seen).all():
        raise InputError(f"The levels of {name!r} are not known, since it has no value.")
    levels = pd.Series(history.levels, history.places).reindex(range(history.places[-1] + 1))
    with np.errstate(all="ignore"):
        changes = TRANSFORMS[history.transform].forward(levels.to_numpy(), history.per_year)
    slot = int(np.flatnonzero(~np.isnan(seen))[0])
    at = np.searchsorted(history.times, as_numbers(data.index)[rows[slot]], side="right") - 1
    # Values may have moved to their periods' ends since they were read, so they settle the match.
    for shift in (0, 1, -1):
        places = history.places[max(at, 0)] + shift - slot + np.arange(len(seen))
        expected = pd.Series(changes).reindex(places).to_numpy()
        both = ~np.isnan(seen) & (places <= history.places[-1])
        if both.any() and np.allclose(seen[both], expected[both], rtol=1e-6, atol=0):
            break
    else:
        raise InputError(
            f"The levels of {name!r} are not known: period by period, its values are not the "
            f"{history.transform} of those in its file. Read the file again; and if the series is "
            "slower than the panel, give it an aggregation."
        )
    outliers = list(unseal(data, "masked").get(name, {}).values())
    withheld = np.isnan(seen) & np.isfinite(expected) & ~np.isin(expected, outliers)
    known = levels.reindex(places[0] + np.arange(-lead, len(rows))).to_numpy(copy=True)
    known[lead + len(seen) :] = np.nan
    known[lead + np.flatnonzero(withheld)] = np.nan
    return rows, seen, known
