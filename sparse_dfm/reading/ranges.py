"""Cut a panel to the range of periods that the user names."""

from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.intake.dates import readings
from vi_engine.model.intake.messages import option
from vi_engine.model.intake.numeric_dates import numbers_as_dates
from vi_engine.model.intake.periods import MONTHLY, period_name
from vi_engine.model.intake.words import label
from vi_engine.support.errors import InputError


def cut_range(panel: pd.DataFrame, start: Any, end: Any) -> pd.DataFrame:
    """Keep the periods from the one that holds `start` to the one that holds `end`."""
    index = panel.index
    keep = np.ones(len(index), dtype=bool)
    if start is not None:
        first = _span(index, "start", start)[0]
        by_start = str(getattr(index, "freqstr", "")).split("-")[0] in dict(MONTHLY.values())
        keep &= index.shift(1) > first if by_start else index >= first
    if end is not None:
        keep &= index < _span(index, "end", end)[1]
    if not keep.any():
        raise InputError(
            f"No period lies between {option('start', start)} and {option('end', end)}. "
            f"The panel runs from {period_name(index, 0)} to {period_name(index, -1)}."
        )
    kept = np.flatnonzero(keep)
    return panel.iloc[kept[0] : kept[-1] + 1]


def _span(index: pd.Index, name: str, given: Any) -> tuple[Any, Any]:
    """The beginning of the period that `given` names, and of the next."""
    text = label(given)
    if not isinstance(index, pd.DatetimeIndex):
        if not text.removeprefix("-").isdecimal():
            raise InputError(
                f"The panel has no dates, so {option(name)} must be a period's number, "
                f"not {text!r}."
            )
        return int(text), int(text) + 1
    stamps = numbers_as_dates([float(text)]) if text.isdecimal() and len(text) < 9 else None
    moments = {}
    found = readings(text)
    for stamp in stamps or ([found["months"]] if "years" in found else found.values()):
        try:
            moments[stamp] = pd.Timestamp(stamp.moment())
        except ValueError:
            continue
    if len(moments) != 1 or min(moments).year < 100:
        raise InputError(
            f"{option(name)} is {text!r}, which is not one clear date. "
            "Write it like 2020, 2020Q1, 2020-03 or 2020-03-31."
        )
    stamp, moment = moments.popitem()
    if stamp.months:
        return moment, moment + pd.DateOffset(months=stamp.months)
    return moment, moment + pd.Timedelta(seconds=1 if stamp.seconds else 86_400)
