"""Read a whole column of dates. What one date leaves open, the others usually settle."""

import re
from dataclasses import replace

import numpy as np

from sparse_dfm.reading.dates import MONTHS, Stamp, numbers_as_dates, readings
from sparse_dfm.reading.grid import Cell, Grid, keyword, label
from sparse_dfm.reading.messages import option, quoted, warn
from sparse_dfm.reading.periods import Timeline, timeline_of
from vi_engine.support.errors import InputError
from vi_engine.support.limits import MAX_PERIODS

DATE_ORDERS = ("dmy", "mdy", "ymd")
PARTS = {"quarter": 3, "qtr": 3, "quartal": 3, "month": 1, "monat": 1, "mois": 1}


def bare_number(cell: Cell) -> float | None:
    """The value of a cell that holds digits and at most a decimal mark."""
    text = label(cell)
    return float(text.replace(",", ".")) if re.fullmatch(r"-?\d{1,15}([.,]\d+)?", text) else None


def read_timeline(dates: Grid, date_order: str | None, *, in_months: bool) -> Timeline:
    """Place the rows by their date columns: one, or a year, a quarter or month, and a day.

    `in_months` says that the file is known to be monthly or slower, as FRED's are.
    """
    if len(dates.columns) > 1:
        dates = _joined(dates)
    cells = list(dates.cells[:, 0])
    numbers = [number for cell in cells if (number := bare_number(cell)) is not None]
    if len(numbers) < len(cells):
        timeline = _settle(dates, [readings(cell) for cell in cells], date_order, in_months)
    elif stamps := numbers_as_dates(numbers):
        timeline = _settle(dates, [{"": stamp} for stamp in stamps], None, in_months)
    elif all(number.is_integer() for number in numbers):
        timeline = Timeline(np.array(numbers, dtype=int) - int(min(numbers)), int(min(numbers)))
    else:
        raise _not_a_date(dates, next(i for i, x in enumerate(numbers) if not x.is_integer()))
    _check_spacing(dates, timeline)
    return timeline


def _joined(dates: Grid) -> Grid:
    """Write a year and its parts as one date."""
    quarters = PARTS[keyword(dates.names[1])] == 3
    cells = np.empty((len(dates.rows), 1), dtype=object)
    year = ""
    for row, (written, part, *day) in enumerate(dates.cells):
        year = label(written) or year  # often given in the first row of each year only
        count = str(MONTHS.get(keyword(part), label(part))).lstrip("QqMm")
        cells[row] = f"{year}Q{count}" if quarters else "-".join([year, count, *map(label, day)])
    return replace(dates.take(columns=[0]), cells=cells)


def _not_a_date(dates: Grid, row: int) -> InputError:
    cell = dates.cells[row, 0]
    problem = "the date is missing" if cell == "" else f"{quoted(label(cell))} is not a date"
    return InputError(
        f"{dates.place(row, 0)}: {problem}. Write dates like 2020-03-31, 2020-03 or 2020Q1, or "
        f"check {option('date_order')} and {option('date_column')}, which may be 'none'."
    )


def _settle(
    dates: Grid, options: list[dict[str, Stamp]], date_order: str | None, in_months: bool
) -> Timeline:
    """Choose the one convention under which all dates exist and are spaced sensibly."""
    cells = dates.cells[:, 0]
    if not all(options):
        words = [i for i, found in enumerate(options) if not found and not bare_number(cells[i])]
        raise _not_a_date(dates, words[0] if words else options.index({}))
    open_rows = [row for row, found in enumerate(options) if "" not in found]
    example = open_rows[0] if open_rows else 0
    conventions = list(options[example])
    if date_order in conventions:
        conventions = [str(date_order)]
    elif "dmy" in conventions and "-" not in cells[example]:
        conventions = ["dmy", "mdy"]

    valid, failures = {}, []
    for convention in conventions:
        stamps = [found.get(convention) or found.get("") or Stamp(2000, 0) for found in options]
        stamps = _with_centuries(stamps)
        failure = next((row for row, stamp in enumerate(stamps) if not _exists(stamp)), None)
        if failure is None:
            valid[convention] = stamps
        else:
            failures.append(failure)
    if not valid:
        raise _not_a_date(dates, max(failures))
    if "dmy" in valid and re.match(r"\d+\.", str(cells[example])):
        valid = {"dmy": valid["dmy"]}
    _check_one_frequency(dates, next(iter(valid.values())))

    timelines = {convention: timeline_of(stamps) for convention, stamps in valid.items()}
    if in_months:
        timelines = {k: t for k, t in timelines.items() if str(t.rule).endswith("S")} or timelines
    # Months read as days, or days as months, leave most of the axis empty.
    distinct = {k: t for k, t in timelines.items() if len(set(t.positions)) == len(cells)}
    timelines = distinct or timelines
    ranked = sorted(timelines.items(), key=lambda item: item[1].length)
    (convention, best), *others = ranked
    for other, rival in others:
        same = (best.first, best.rule, *best.positions) == (
            rival.first,
            rival.rule,
            *rival.positions,
        )
        if same or rival.length > 2.5 * best.length or _in_order(best) > _in_order(rival):
            continue
        if other == "quarters" or convention == "quarters":
            return best if best.length < rival.length else timelines["months"]
        row = next(i for i, stamp in enumerate(valid[other]) if stamp != valid[convention][i])
        raise InputError(
            f"{dates.place(row, 0)}: {quoted(cells[row])} may be "
            f"{valid[convention][row].moment():%d %B %Y} or {valid[other][row].moment():%d %B %Y}. "
            f"Give {option('date_order', convention)} or {option('date_order', other)}."
        )
    return best


def _exists(stamp: Stamp) -> bool:
    try:
        stamp.moment()
    except ValueError:
        return False
    return True


def _in_order(timeline: Timeline) -> bool:
    steps = np.diff(timeline.positions)
    return bool((steps > 0).all() or (steps < 0).all())


def _with_centuries(stamps: list[Stamp]) -> list[Stamp]:
    """Complete two-digit years so that they run on without a jump and end before 2050."""
    short = [row for row, stamp in enumerate(stamps) if stamp.year < 100]
    if not short:
        return stamps
    years = np.unwrap([stamps[row].year for row in short], period=100).astype(int)
    years += (2049 - years.max()) // 100 * 100
    full = dict(zip(short, years.tolist(), strict=True))
    return [stamp._replace(year=full.get(row, stamp.year)) for row, stamp in enumerate(stamps)]


def _check_one_frequency(dates: Grid, stamps: list[Stamp]) -> None:
    lengths = [max(stamp.months, 1) for stamp in stamps]
    for row, length in enumerate(lengths):
        if length != lengths[0]:
            raise InputError(
                f"{dates.place(row, 0)}: {quoted(dates.cells[row, 0])} is not of the frequency of "
                f"{quoted(dates.cells[0, 0])}. Keep the rows of one frequency."
            )


def _check_spacing(dates: Grid, timeline: Timeline) -> None:
    """Refuse a repeated period, and a gap that can only be a mistyped date."""
    order = np.argsort(timeline.positions, kind="stable")
    gaps = np.diff(timeline.positions[order])
    if not len(gaps):
        return

    def pair(gap: int) -> tuple[str, str]:
        earlier, later = order[gap], order[gap + 1]
        return (
            f"{dates.place(later, 0)}: {quoted(label(dates.cells[later, 0]))}",
            f"{quoted(label(dates.cells[earlier, 0]))} in row {dates.rows[earlier]}",
        )

    if gaps.min() == 0:
        later, earlier = pair(int(gaps.argmin()))
        raise InputError(
            f"{later} repeats the period of {earlier}. "
            "A panel has one row for each period and one column for each series."
        )
    if timeline.length > 2 * len(order) + 12:
        later, earlier = pair(int(gaps.argmax()))
        message = (
            f"{later} comes {gaps.max():,} periods after {earlier}, and only {len(order):,} of "
            f"the {timeline.length:,} periods have a row. Check the dates, or ignore them with "
            f"{option('date_column', 'none')}."
        )
        if timeline.length > min(MAX_PERIODS, 10 * len(order) + 1000):
            raise InputError(message)
        warn(message)
