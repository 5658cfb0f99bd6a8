"""Columns that give the period again, in whole or in part."""

from dataclasses import replace

import numpy as np

from vi_engine.model.intake.date_column import Dates, read_dates
from vi_engine.model.intake.dates import readings
from vi_engine.model.intake.joining import is_part
from vi_engine.model.intake.words import bare_number
from vi_engine.support.errors import InputError


def tells_same_time(cells: np.ndarray, dates: Dates) -> bool:
    """Whether each cell names its row's period, or a longer one, or its place in the year."""
    first = bare_number(cells[0])
    if dates.times.dtype.kind != "M":
        return False
    if first is None:
        if not readings(cells[0]):
            words = set(cells[:50])
            if not 3 < len(words) < 13 or not all(map(is_part, words)):
                return False
            years = dates.times.astype("M8[Y]")
            cells = np.array([f"{y} {x}" for y, x in zip(years, cells, strict=True)], dtype=object)
        return _agree(cells, dates)
    if first >= 1500:
        return len(cells) > 3 and _agree(cells[:3], dates.take(slice(3))) and _agree(cells, dates)
    if len(cells) <= 12 or first not in range(1, 32):
        return False
    months = dates.times.astype("M8[M]")
    month, day = months.astype(int) % 12, (dates.times.astype("M8[D]") - months).astype(int)
    parts = [x + 1 for x in (month, month // 3, day) if x[0] + 1 == first and np.ptp(x)]
    return any(part.tolist() == list(map(bare_number, cells)) for part in parts)


def _agree(cells: np.ndarray, dates: Dates) -> bool:
    try:
        other = read_dates(replace(dates, cells=cells))
    except InputError:
        return False
    if other.times.dtype.kind != "M":
        return False
    length = np.maximum(other.months, dates.months)
    one, two = (
        x.times.astype("M8[M]").astype(int) // np.maximum(length, 1) for x in (dates, other)
    )
    same_week = np.abs(other.times - dates.times) < np.timedelta64(7, "D")
    return bool(np.where(length, one == two, same_week).all())
