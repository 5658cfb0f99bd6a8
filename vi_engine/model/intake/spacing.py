"""What the spacing of dates gives away: repeats, other frequencies and mistyped years."""

import numpy as np

from vi_engine.model.intake.date_column import Dates
from vi_engine.model.intake.messages import option, warn
from vi_engine.model.intake.periods import Timeline
from vi_engine.support.errors import InputError
from vi_engine.support.limits import MAX_PERIODS

ABOUT_A_YEAR = 355  # days


def checked_timeline(dates: Dates) -> Timeline:
    """The calendar of a file's rows. Refuses repeats, and a gap that can only be a mistake."""
    check_one_frequency(dates)
    timeline = dates.timeline()
    order = np.argsort(timeline.positions, kind="stable")
    gaps = np.diff(timeline.positions[order])
    if len(gaps) and gaps.min() == 0:
        earlier, later = order[gaps.argmin() :][:2]
        raise InputError(
            f"{dates.at(later)} repeats the period of {dates.beside(earlier)}. "
            "Each series may have one value for each period: correct the date or remove it."
        )
    if timeline.length > 2 * len(order) + 12:
        earlier, later = order[gaps.argmax() :][:2]
        message = (
            f"{dates.at(later)} comes {gaps.max():,} periods after {dates.beside(earlier)}, and "
            f"only {len(order):,} of the {timeline.length:,} periods have a {dates.line}. Check "
            f"the dates, or ignore them with {option('date_column', 'none')}."
        )
        if timeline.length > min(MAX_PERIODS, 10 * len(order) + 1000):
            raise InputError(message)
        warn(message)
    else:
        warn_of_mistyped_years(dates, timeline)
    return timeline


def check_one_frequency(dates: Dates) -> None:
    """Refuse dates that name periods of different lengths."""
    lengths = np.maximum(dates.months, 1)
    for row in np.flatnonzero(lengths != lengths[0])[:1]:
        raise InputError(
            f"{dates.at(row)} is not of the frequency of {dates.beside(0)}. "
            f"Keep the {dates.line}s of one frequency."
        )


def warn_of_mistyped_years(dates: Dates, timeline: Timeline) -> None:
    """Point out a year or more without dates, or a date that is whole years out of its place."""
    if dates.times.dtype.kind != "M" or len(dates.times) < 5:
        return
    days = dates.times.astype("M8[D]").astype(int)
    order = np.argsort(days, kind="stable")
    gaps = np.diff(days[order])
    # One year that is lacking amid yearly dates is only a gap.
    usual, at_edge = np.median(gaps), gaps.argmax() in (0, len(gaps) - 1)
    if gaps.max() >= max(usual + ABOUT_A_YEAR, (1.5 if at_edge else 2.5) * usual):
        earlier, later = order[gaps.argmax() :][:2]
        count = timeline.positions[later] - timeline.positions[earlier]
        warn(
            f"{dates.at(later)} comes {count:,} periods after {dates.beside(earlier)}, with no "
            "date between them. Check both for a mistyped year."
        )
        return
    days = days if np.median(np.diff(days)) > 0 else -days
    backwards = np.flatnonzero(np.diff(days) < 0)
    for row in {*backwards, *(backwards + 1)} - {0, len(days) - 1} if len(backwards) < 3 else ():
        before, after = days[row - 1], days[row + 1]
        moved = days[row] + 365.25 * round(((before + after) / 2 - days[row]) / 365.25)
        if not before <= days[row] <= after and before + 0.9 < moved < after - 0.9:
            warn(
                f"{dates.at(row)} is out of order, between {dates.beside(row - 1)} and "
                f"{dates.beside(row + 1)}. Check it for a mistyped year."
            )
