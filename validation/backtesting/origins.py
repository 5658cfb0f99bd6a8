"""What was known at each origin of a backtest, and what came true."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.calendars.merging import several_frequencies
from vi_engine.model.model import Model
from vi_engine.model.outliers import masked, unmasked
from vi_engine.model.panel import labelled_frame
from vi_engine.model.problem import panel_for
from vi_engine.model.timeline import parsed_period, period_label, rows_of
from vi_engine.support.errors import InputError, listing, whole_number

from .lineage import in_vintage, lined_up

DEFAULT_SHARE = 4  # by default the origins are the last quarter of the periods
LEAST_PERIODS = 10
# The other attributes of a file's frame, such as its levels, tell of later periods.
CARRIED = ("quarterly", "aggregation")


@dataclass(frozen=True, eq=False)
class Origin:
    """`known` gives the panel as it then stood, up to its `period`. It is made only when needed."""

    label: str
    period: Any
    known: Callable[[], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class History:
    """Origins, oldest first, and the values against which their forecasts are scored."""

    origins: list[Origin]
    outcomes: pd.DataFrame


def history_of(
    model: Model, data: Any, start: Any, end: Any, delays: Mapping[str, int] | None, outcomes: str
) -> History:
    """From one panel or from vintages, with the origins from `start` to `end`."""
    vintages = _as_vintages(data)
    if vintages is not None:
        if delays is not None:
            raise InputError("delays is for a single panel. Vintages have their own ragged edges.")
        found = _of_vintages(model, vintages, outcomes)
    elif outcomes == "first":
        raise InputError("outcomes='first' needs vintages. A single panel has no first releases.")
    else:
        found = _of_panel(model, data, delays or {})
        if start is None:
            start = found.origins[-max(2, len(found.outcomes) // DEFAULT_SHARE) :][0].period
    periods = pd.Index([x.period for x in found.origins])
    chosen = slice(_place(periods, "start", start, 0), _place(periods, "end", end, -1) + 1)
    if not found.origins[chosen]:
        raise InputError(f"start={start!r} comes after end={end!r}.")
    return History(found.origins[chosen], found.outcomes)


def _place(periods: pd.Index, name: str, period: Any, side: int) -> int:
    """The first or last origin in `period`. Between two vintages, the one inside the range."""
    rows = np.arange(len(periods)) if period is None else rows_of(periods, period)
    if not len(rows) and isinstance(periods, pd.DatetimeIndex):
        moment = parsed_period(periods, period)
        later = int(periods.searchsorted(getattr(moment, "start_time", moment)))
        if 0 < later < len(periods):
            return later + side
    if not len(rows):
        raise InputError(
            f"{name}={period!r} is not among the possible origins, which run from "
            f"{period_label(periods[0])} to {period_label(periods[-1])}."
        )
    return int(rows[side])


def _as_vintages(data: Any) -> dict[Any, Any] | None:
    if not isinstance(data, Mapping | list | tuple):
        return None
    items = dict(data) if isinstance(data, Mapping) else dict(enumerate(data, 1))
    if not items:
        raise InputError("There are no vintages.")
    single = [x for x in items.values() if not isinstance(x, Mapping | list | tuple)]
    if len(single) == len(items) and several_frequencies(data):
        return None
    if any(np.ndim(x) != 2 for x in single):
        raise InputError("Each vintage must be a panel. Files are read with read_panel.")
    nested = isinstance(data, Sequence) and all(np.ndim(x) == 0 for x in _first_row(data))
    return None if nested else items


def _first_row(data: Sequence[Any]) -> Sequence[Any]:
    """Of a panel that is given as a list of lists; anything else gives no numbers."""
    return data[0] if isinstance(data[0], list | tuple) else [[]]


def _whole(model: Model, data: Any) -> tuple[pd.DataFrame, float | None]:
    """The panel up to its last value with no outlier masked, and the threshold that masked them."""
    frame = labelled_frame(data)
    threshold = None if frame is None else frame.attrs.get("reading", {}).get("outliers")
    frame = None if frame is None else unmasked(frame).copy()
    if frame is not None and threshold is not None:  # each origin masks them, so no warning is due
        warned = frame.attrs.get("warned", {}) | {"outliers": [*map(str, frame.columns)]}
        frame.attrs = frame.attrs | {"warned": warned}
    frame = panel_for(model, data if frame is None else frame).data
    frame = frame.iloc[: np.flatnonzero(frame.notna().any(axis=1))[-1] + 1]
    frame.attrs = {name: x for name, x in frame.attrs.items() if name in CARRIED}
    return frame, threshold


def _of_panel(model: Model, data: Any, given: Mapping[str, int]) -> History:
    whole, threshold = _whole(model, data)
    if len(whole) <= LEAST_PERIODS:
        raise InputError(
            f"A backtest needs over {LEAST_PERIODS} periods, and the panel has {len(whole)}."
        )
    if not isinstance(given, Mapping):
        raise InputError(f"delays must be a dict from series to numbers of rows, not {given!r}.")
    if unknown := [name for name in given if str(name) not in whole]:
        raise InputError(f"delays names series that the data lack: {listing(unknown)}.")
    delays = pd.Series(whole.notna().to_numpy()[::-1].argmax(axis=0), whole.columns)
    for name, delay in given.items():
        delays[str(name)] = whole_number(f"The delay of {name!r}", delay, 0, len(whole))
    origins = [
        Origin(period_label(period), period, partial(_cut, whole, row, delays, threshold))
        for row, period in enumerate(whole.index)
    ]
    return History(origins[LEAST_PERIODS - 1 :], whole)


def _cut(whole: pd.DataFrame, row: int, delays: pd.Series, threshold: float | None) -> pd.DataFrame:
    """The panel up to `row` with its ragged edge moved there, and its outliers judged from that."""
    unpublished = np.arange(row, -1, -1)[:, None] < delays.to_numpy()
    return masked(whole.iloc[: row + 1].mask(unpublished), threshold)


def _of_vintages(model: Model, vintages: Mapping[Any, Any], outcomes: str) -> History:
    origins, frames = [], []
    for label, data in lined_up(model, vintages).items():
        with in_vintage(label):
            whole, threshold = _whole(model, data)
        frames.append(whole)
        known = partial(masked, whole, threshold)
        origins.append(Origin(period_label(label), whole.index[-1], known))
    _check_order(origins, frames)
    ordered = frames if outcomes == "first" else frames[::-1]
    return History(origins, reduce(pd.DataFrame.combine_first, ordered))


def _check_order(origins: list[Origin], frames: list[pd.DataFrame]) -> None:
    """A fit starts from the one before it, which must not know more."""
    for (before, old), (after, new) in pairwise(zip(origins, frames, strict=True)):
        if not old.index.isin(new.index).any():
            raise InputError(f"Vintages {before.label} and {after.label} share no period.")
        shared = old.columns.intersection(new.columns)
        if before.period in new.index:
            reach = (_reach(x[shared].reindex(new.index)) for x in (old, new))
            gains = -np.subtract(*reach)
        if before.period not in new.index or (gains < 0).sum() > (gains > 0).sum():
            raise InputError(
                f"Vintage {after.label} ends earlier than {before.label}, which comes before it. "
                "Give the vintages oldest first."
            )


def _reach(frame: pd.DataFrame) -> np.ndarray:
    """The row of each series' last value, counted from one."""
    return (frame.notna().to_numpy() * np.arange(1, len(frame) + 1)[:, None]).max(axis=0)
