"""Whether cells step through time as a calendar does."""

import re
from collections.abc import Sequence

import numpy as np

from vi_engine.model.intake.date_column import times_of
from vi_engine.model.intake.numeric_dates import GROUPED, column_readings
from vi_engine.model.intake.periods import Timeline, timeline_of
from vi_engine.model.intake.words import Cell, bare_number, label


def calendar_of(cells: Sequence[Cell]) -> tuple[Timeline, np.ndarray] | None:
    """The timeline and times of the shortest periods, if nearly all these cells are dates."""
    options = column_readings(cells)
    best = None
    for convention in sorted({key for found in options for key in found}):
        stamps = [
            x[convention] if convention in x else x[""]
            for x in options
            if {convention, ""} & set(x)
        ]
        times, months = times_of(stamps)
        if (exists := ~np.isnat(times)).sum() >= 0.85 * len(cells):
            times = times[exists & (months == months[exists].min())]
            timeline = timeline_of(times, int(months[exists].min()))
            score = len(set(timeline.positions)) / timeline.length
            if best is None or score > best[0]:
                best = score, timeline, times
    return best[1:] if best else None


def share_in_step(positions: np.ndarray, step: int = 1) -> float:
    """The share of periods that follow on the one before, in either direction."""
    steps = np.diff(positions)
    return float(max(np.mean(steps == step), np.mean(steps == -step))) if len(steps) else 0.0


def keeps_time(cells: list[Cell], fewest: int, headed: bool, leads: bool) -> bool:
    """Whether numbers step as a calendar does, which the values of a series never do."""
    if all(GROUPED.fullmatch(label(cell)) for cell in cells):
        cells, fewest = [re.sub(r"\D", "", label(cell)) for cell in cells], max(fewest, 10)
    numbers = np.array([number for cell in cells if (number := bare_number(cell)) is not None])
    serial = len(numbers) and numbers.min() >= 10_000 and numbers.max() < 80_000
    fewest = min(fewest, 3) if numbers.min(initial=1e6) > 1e5 and fewest < 10 else fewest
    if len(cells) < fewest or (serial and not headed and (numbers % 1).any()):
        return False
    if (found := calendar_of(cells)) is None or headed:
        return found is not None
    timeline, times = found
    if timeline.frequency == "yearly" and numbers.max(initial=0) < 2300:
        steps = (1, 2, 5, 10) if leads else (1,)
        modern = numbers.min(initial=1800) >= 1800 and numbers.max(initial=0) <= 2100
        return modern and max(share_in_step(timeline.positions, step) for step in steps) >= 0.6
    if serial and times.min().item().year < 1960 and timeline.frequency != "quarterly":
        return False
    if serial:  # any whole number is some day, so the days must be the calendar's own
        day = (times.astype("M8[D]") - times.astype("M8[M]")).astype(int)
        exact = len(set(day)) < 4 or day.min() > 24 or day.max() < 4
        exact = exact or np.mean(np.diff(numbers) % 7 == 0) > 0.9 or not timeline.per_year
        # Months are proof in any order, as in a long table whose first series has gaps.
        positions = (
            np.sort(timeline.positions) if 0 < timeline.per_year <= 12 else timeline.positions
        )
        return bool(exact) and share_in_step(positions) >= 0.85
    ordered = np.sort(timeline.positions) if numbers.min(initial=1e6) > 1e5 else timeline.positions
    return share_in_step(ordered) >= 0.6
