"""A date as it is written."""

from datetime import datetime, timedelta
from typing import NamedTuple


class Stamp(NamedTuple):
    """A date as written: the year may have two digits, and the day may not exist."""

    year: int
    month: int = 1
    day: int = 1
    months: int = 0  # the length of the period it names, or 0 for a day
    seconds: int = 0

    def moment(self) -> datetime:
        """When the period begins. Raises ValueError if it is not in the calendar."""
        return datetime(self.year, self.month, self.day) + timedelta(seconds=self.seconds)


def stamp_of(moment: datetime) -> Stamp:
    """The stamp of a known time."""
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second
    return Stamp(moment.year, moment.month, moment.day, 0, seconds)
