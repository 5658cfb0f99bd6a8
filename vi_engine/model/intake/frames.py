"""Find the dates of a data frame, by the same rules as those of a file."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.intake.date_column import Dates, read_dates
from vi_engine.model.intake.headings import DATE_NAMES, DAY_NAMES, part_named
from vi_engine.model.intake.messages import warn
from vi_engine.model.intake.periods import timeline_of
from vi_engine.model.intake.spacing import check_one_frequency, warn_of_mistyped_years
from vi_engine.model.intake.time_columns import find_time
from vi_engine.model.intake.twins import tells_same_time
from vi_engine.model.intake.words import as_cell, keyword
from vi_engine.support.errors import InputError, listing
from vi_engine.support.limits import check_panel_size

TIME_NAMES = DATE_NAMES | {"t"}
KEPT_LABELS = "keeps_labels"  # in `attrs`: the index has to match that of an earlier fit


def with_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with its dates for an index, if its index or its columns hold any.

    Years and numbered periods in an index stay numbers, and are put in order.
    """
    dated = _indexed_by_time(frame)
    return dated if dated is frame or dated.index.dtype.kind not in "iuf" else _in_order(dated)


def time_order(labels: pd.Index) -> np.ndarray | None:
    """The positions that put `labels` in order of time, or None if they are not dates."""
    rows = pd.DataFrame(np.zeros(len(labels)), index=labels)
    try:
        dated = _indexed_by_time(rows)
    except InputError:
        return None
    return None if dated is rows else dated.index.argsort()


def _indexed_by_time(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.attrs.get(KEPT_LABELS) or len(frame) < 2:
        return frame
    if isinstance(frame.index, pd.PeriodIndex | pd.DatetimeIndex):
        suspects = _suspects(frame, numbers=False)
        return _without_twins(frame, suspects) if suspects else frame
    suspects = _suspects(frame, numbers=True)
    count = range(frame.index.nlevels if _may_be_dates(frame.index) else 0)
    levels = list(map(frame.index.get_level_values, count))
    parts = [*levels, *(frame.iloc[:, column] for column in suspects)]
    if not parts:
        return frame
    # An index stands for time, whatever it is called.
    headings = ["date" if len(levels) == 1 and x is levels[0] else str(x.name) for x in parts]
    cells = np.array([headings, *zip(*(map(as_cell, x) for x in parts), strict=True)], dtype=object)
    time = find_time(cells)
    stubs = time.stubs(cells)[1:] if time else cells[1:, 0]
    if time is None or time.periods < len(set(stubs)) / 2:
        return _numbered(frame, suspects)
    part, used = parts[time.columns[0]], [x - len(levels) for x in time.columns]
    alone, columns = len(used) == 1, [suspects[x] for x in used if x >= 0]
    if alone and not columns and part.dtype.kind in "iuf" and part.max() < 2300:
        return frame.set_axis(part)
    if alone and (part.dtype.kind == "M" or isinstance(part.dtype, pd.PeriodDtype)):
        index = pd.PeriodIndex(part) if part.dtype.kind == "O" else pd.DatetimeIndex(part)
    else:
        where = f"Column {headings[time.columns[0]]!r}" if columns else "The index"
        dates = read_dates(_dates(stubs, where))
        if dates.times.dtype.kind != "M":
            return frame
        check_one_frequency(dates)
        index = pd.DatetimeIndex(dates.times)
    if index.has_duplicates and columns:
        raise InputError(
            f"The dates repeat {listing(index[index.duplicated()].unique(), 3)}. A frame needs one "
            "row for each period: pivot a long one, or read its file with read_panel."
        )
    rest = frame.iloc[:, np.delete(np.arange(frame.shape[1]), columns)].set_axis(index)
    return _without_twins(rest, _suspects(rest, numbers=True))


def _dates(cells: np.ndarray, where: str) -> Dates:
    return Dates(cells, np.arange(len(cells)), lambda row: f"{where}, row {row}", in_file=False)


def _may_be_dates(index: pd.Index) -> bool:
    """Whole numbers are row numbers unless they could be years or spelt-out dates."""
    if index.dtype.kind not in "iuf":
        return True
    low, high = index.min(), index.max()
    return bool(1800 <= low <= high <= 2100 or low > 150_000)


def _suspects(frame: pd.DataFrame, *, numbers: bool) -> list[int]:
    """The columns that are worth a closer look. Most frames have none, and this is all they pay."""
    words = [keyword(name) for name in frame.columns.tolist()]
    first = frame.head(1).to_numpy() if frame.size > 10_000 else frame.to_numpy()
    plain = first.dtype == float and not (numbers and (first[0] > 1500).any())
    if plain and TIME_NAMES.isdisjoint(words):
        return []
    kinds = [dtype.kind for dtype in frame.dtypes.tolist()]
    found = {k for k, word in enumerate(words) if word in TIME_NAMES or kinds[k] not in "fiubc"}
    if numbers:
        edges = {*range(len(kinds))[:12], *range(len(kinds))[-4:]} - found
        found |= {k for k in edges if kinds[k] in "fiu" and _may_count_time(frame.iloc[:, k])}
    if not found:
        return []
    named = {k for k, word in enumerate(words) if part_named(word) or word in DAY_NAMES}
    beside = {k + step for k in found for step in (-1, 0, 1, 2) if 0 <= k + step < len(kinds)}
    return sorted(named | beside)[:50]


def _may_count_time(column: pd.Series) -> bool:
    numbers = column.to_numpy(float, na_value=np.nan)
    if not 1500 < numbers.min() <= numbers.max() < np.inf:
        return False
    steps = np.diff(numbers)
    return bool(not (numbers % 1).any() or (steps >= 0).all() or (steps <= 0).all())


def _without_twins(frame: pd.DataFrame, suspects: list[int]) -> pd.DataFrame:
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if index.hasnans:
        return frame
    dates = _read(pd.DatetimeIndex(index).tz_localize(None))
    cells = {x: np.array(list(map(as_cell, frame.iloc[:, x])), dtype=object) for x in suspects}
    twins = [column for column in suspects if tells_same_time(cells[column], dates)]
    return frame.iloc[:, np.delete(np.arange(frame.shape[1]), twins)] if twins else frame


def _read(index: pd.DatetimeIndex) -> Dates:
    times = index.to_numpy().astype("M8[s]")
    dates = _dates(times.astype("M8[D]"), "The data")
    return replace(dates, times=times, months=np.zeros(len(times), dtype=int))


def _numbered(frame: pd.DataFrame, suspects: list[int]) -> pd.DataFrame:
    """A column that is headed as time and counts the periods is no series."""
    for column in suspects:
        counts = pd.Index(frame.iloc[:, column])
        if keyword(counts.name) in TIME_NAMES and counts.dtype.kind in "iu":
            steps = np.diff(counts.to_numpy(dtype=np.int64, na_value=0))
            if frame.shape[1] > 1 and ((steps > 0).all() or (steps < 0).all()):
                rest = frame.iloc[:, np.delete(np.arange(frame.shape[1]), column)]
                return rest.set_axis(counts.astype(np.int64))
    return frame


def _in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Years or numbered periods, oldest first and with an empty row for each that is skipped."""
    frame = frame.sort_index()
    counts = frame.index.to_numpy(dtype=float, na_value=np.nan)
    if frame.index.has_duplicates or (counts % 1 != 0).any():
        return frame
    step = int(np.gcd.reduce(np.diff(counts).astype(np.int64)))
    return with_skipped(frame, pd.RangeIndex(int(counts[0]), int(counts[-1]) + 1, step))


def with_skipped(frame: pd.DataFrame, full: pd.Index) -> pd.DataFrame:
    """`frame` with an empty row, and a warning, for each period of `full` that it lacks."""
    if len(full) == len(frame):
        return frame
    check_panel_size(len(full), frame.shape[1])
    skipped = full.difference(frame.index).astype(str)
    warn(f"The dates skip {listing(skipped, 3)}. These periods are treated as missing.")
    return frame.reindex(full)


def check_spacing(frame: pd.DataFrame, given: Any) -> pd.DataFrame:
    """Warn of mistyped years among the dates as `given`, and fill in skipped periods.

    These are the months or weeks whose dates move about, as last trading days do.
    """
    if not isinstance(frame.index, pd.DatetimeIndex) or len(given) < 5:
        return frame
    given = given.to_timestamp() if isinstance(given, pd.PeriodIndex) else given
    gaps = np.abs(np.diff(given.values)) if isinstance(given, pd.DatetimeIndex) else None
    if gaps is None or gaps.max() < 1.4 * gaps.min() or gaps.max() < np.timedelta64(6, "D"):
        return frame
    dates = _read(given.tz_localize(None))
    warn_of_mistyped_years(dates, dates.timeline())
    timeline = timeline_of(frame.index.to_numpy())
    steps = np.diff(timeline.positions)
    if not timeline.per_year or steps.min() < 1 or np.mean(steps == 1) < 0.8:
        return frame
    full = timeline.index().to_numpy().copy()
    full[timeline.positions] = frame.index
    return with_skipped(frame, pd.DatetimeIndex(full, name="time"))
