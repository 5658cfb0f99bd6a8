"""Join frames of several frequencies on the rows of the fastest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.calendars.axis import Axis, axis_of
from vi_engine.model.calendars.dating import Dating, dating_of
from vi_engine.model.calendars.marks import mark, marked_rules
from vi_engine.model.calendars.rules import Period, parts_of
from vi_engine.model.intake.frames import with_dates
from vi_engine.model.intake.messages import warn
from vi_engine.model.outliers import hidden, unmasked
from vi_engine.model.sealed import seal, unseal
from vi_engine.model.tables import as_frame, one_frame
from vi_engine.model.timeline import widened
from vi_engine.support.errors import InputError, listing
from vi_engine.support.limits import check_panel_size


def frames_in(data: Any) -> list[pd.DataFrame] | None:
    """The frames of a list, tuple or dict of them. None for anything else, such as rows."""
    if not isinstance(data, list | tuple | Mapping) or not len(data):
        return None
    frames = []
    for key, part in data.items() if isinstance(data, Mapping) else enumerate(data):
        named = isinstance(part, pd.Series) and (isinstance(data, Mapping) or part.name is None)
        frames.append(one_frame(part.rename(key) if named else part))
        if frames[0] is None:
            return None
        if frames[-1] is None:
            raise InputError(
                f"Several frames are joined by their dates, and item {key!r} is a "
                f"{type(part).__name__}, which has none."
            )
    if not isinstance(data, Mapping) and all(isinstance(part, pd.Series) for part in data):
        index = with_dates(data[0].to_frame()).index
        if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            return None
    return [frame for frame in frames if frame is not None]


def several_frequencies(data: Any) -> bool:
    """Whether `data` are frames to join. Vintages, unlike those, share their series."""
    names = [name for frame in frames_in(data) or () for name in with_dates(frame).columns]
    return 0 < len(names) == len(set(names))


def merged(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One frame, whose `attrs` mark the slow series and keep what `read_panel` noted."""
    if len(frames) == 1:
        return frames[0]
    stated = {name: rule for frame in frames for name, rule in marked_rules(frame).items()}
    own = {name: period for name in stated if (period := parts_of(stated[name])[0])}
    result, periods = joined(frames, own)
    if levels := {name: x for frame in frames for name, x in unseal(frame, "levels").items()}:
        result.attrs["levels"] = seal(levels)
    for frame in frames:
        for kind, names in frame.attrs.get("warned", {}).items():
            result.attrs.setdefault("warned", {}).setdefault(kind, []).extend(names)
        if "outliers" in (reading := frame.attrs.get("reading", {})):
            result.attrs["reading"] = {"outliers": reading["outliers"]}
    assumed = {name for frame in frames for name in frame.attrs.get("assumed", ())}
    mark(result, periods | own, {name: stated[name] for name in stated if name not in assumed})
    return result


def joined(
    frames: Sequence[pd.DataFrame], stated: Mapping[str, Period]
) -> tuple[pd.DataFrame, dict[str, Period]]:
    """All the values, a slower frame's in the last rows of its periods; and those periods."""
    parts = [_checked(frame) for frame in frames]
    names = pd.Index([name for frame, _ in parts for name in frame.columns], dtype=object)
    if names.has_duplicates:
        raise InputError(
            f"Several frames or files hold {listing(names[names.duplicated()].unique())}. Each "
            "series needs a name of its own."
        )
    base, fastest = min(parts, key=lambda part: part[1].days)
    index, axis = _rows_of(base, fastest)
    periods, cells = {}, []
    for frame, dating in parts:
        slow = dating.period is not None and dating.days > fastest.days
        rows = None if slow else _same_speed(frame, dating, axis)
        for name, values, masked in zip(
            frame.columns, unmasked(frame).to_numpy().T, frame.isna().to_numpy().T, strict=True
        ):
            if slow:
                period, months = dating.ends(name, stated.get(name))
                rows = axis.last_rows(period, period.of(months))
                periods[name] = period if period == stated.get(name) else dating.period
            seen = ~np.isnan(values)
            cells.append((np.asarray(rows)[seen], values[seen], masked[seen]))
    before = -min(0, *(rows.min(initial=0) for rows, _, _ in cells))
    count = max(len(index), *(rows.max(initial=0) + 1 for rows, _, _ in cells)) + before
    check_panel_size(count, len(names))
    table, outliers = np.full((count, len(names)), np.nan), np.zeros((count, len(names)), bool)
    for column, (rows, values, masked) in enumerate(cells):
        table[rows + before, column], outliers[rows + before, column] = values, masked
    index = widened(index, axis.days, int(before), int(count - before - len(index)))
    known = {name: period for name, period in periods.items() if period is not None}
    return hidden(pd.DataFrame(table, index, names), outliers), known


def _checked(given: pd.DataFrame) -> tuple[pd.DataFrame, Dating]:
    dated = with_dates(given)
    frame = as_frame(dated)
    in_column = [x for x in given.columns if x not in dated.columns]
    label = given[in_column[0]].iloc[0] if in_column else given.index[0]
    return frame, dating_of(frame, dated.index, label if isinstance(label, str) else "")


def _rows_of(frame: pd.DataFrame, dating: Dating) -> tuple[pd.DatetimeIndex, Axis]:
    """The dates of the fastest frame with none skipped, and their axis."""
    check_panel_size(dating.timeline.length, frame.shape[1])
    index = dating.dates
    if axis_of(index) is None:
        index = pd.DatetimeIndex(dating.timeline.index(), freq=None)
    if (axis := axis_of(index)) is None or (dating.period and len(index) < 2):
        raise InputError(
            f"The fastest of the frames or files, with {listing(frame.columns, 3)}, needs a row "
            "for each of several years, quarters, months, weeks or days, and its dates are "
            f"{dating.timeline.frequency if len(index) > 1 else 'only one'}."
        )
    return index, axis


def _same_speed(frame: pd.DataFrame, dating: Dating, axis: Axis) -> np.ndarray:
    """The rows of a frame that is as fast as the fastest, or is of weeks among days."""
    days = dating.dates.to_numpy().astype("M8[D]")
    rows = axis.rows_of(days)
    for k in np.flatnonzero(np.diff(rows) == 0)[:1]:
        raise InputError(
            f"The frame or file with {listing(frame.columns, 3)} has the dates {days[k]} and "
            f"{days[k + 1]}, which fall in one row of the {axis.frequency} panel."
        )
    moved = np.flatnonzero(axis.days(rows) != days)
    if axis.unit != "M" and len(moved) > len(days) / 2:
        warn(
            f"The dates of {listing(frame.columns, 3)} are not the panel's. Each value goes to the "
            f"nearest row, as that of {days[moved[0]]} to {axis.days(rows)[moved[0]]}."
        )
    return rows
