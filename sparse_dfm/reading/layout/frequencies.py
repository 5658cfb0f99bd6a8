"""Tables with several frequencies stacked, and tables of years by months."""

import re
from dataclasses import replace

import numpy as np

from sparse_dfm.reading.dialect import FREQUENCIES
from sparse_dfm.reading.layout.table import Labels, Table, gathered, names_of
from sparse_dfm.reading.spellings import is_value
from vi_engine.model.intake.date_column import Dates
from vi_engine.model.intake.dates import readings
from vi_engine.model.intake.messages import option
from vi_engine.model.intake.spacing import check_one_frequency
from vi_engine.model.intake.stamps import Stamp
from vi_engine.support.errors import InputError, listing

NAMES = {12: "years", 6: "half-years", 3: "quarters", 1: "months", 0: "days"}
FREQUENCY_LABEL = re.compile(r"[AYSHQMWDB]|(?i:annual|yearly|quarterly|monthly|weekly|daily)")


def at_one_frequency(table: Table, frequency: str | None) -> Table:
    """Keep the shortest periods, or those asked for.

    A series that only has longer ones is kept too, in the last part of each of its periods.
    """
    grid, dates = table.values, table.dates
    lengths = np.zeros(1, dtype=int) if dates is None else _lengths(dates)
    if dates is None or lengths.min() == lengths.max():
        stated = dates and frequency and dates.timeline().per_year
        if frequency and (12 // stated if stated else 0) != FREQUENCIES[frequency]:
            raise InputError(f"{grid.source} has no periods for {option('frequency', frequency)}.")
        labels = _without_frequency(table.labels)
        return (
            table
            if len(set(labels)) < len(labels) or table.codes
            else replace(table, labels=labels)
        )
    valued = np.frompyfunc(is_value, 1, 1)(grid.cells).astype(bool)
    held = sorted(set(lengths[valued.any(axis=1)].tolist())) or [int(lengths.min())]
    kept = held[0] if frequency is None else FREQUENCIES[frequency]
    if kept not in held:
        raise InputError(
            f"{grid.source} has no periods for {option('frequency', frequency)}, only "
            f"{_in_words(held)}."
        )
    rows = lengths == kept
    if rows.sum() < 3 and len(held) > 1 and frequency is None:
        check_one_frequency(dates)  # so few are more likely mistyped

    labels = _without_frequency(table.labels)
    own = [lengths[column & (lengths >= kept)].min(initial=99) for column in valued.T]
    best: dict[Labels, int] = {}
    for column in np.argsort(own, kind="stable").tolist():
        if own[column] == kept or (kept and own[column] < 99) or not valued[:, column].any():
            best.setdefault(labels[column] if labels != table.labels else (str(column),), column)
    series = sorted(best.values())
    slower = [column for column in series if kept < own[column] < 99]
    if len(held) > 1:
        names, other = names_of(labels), np.flatnonzero(~rows & valued.any(axis=1))[0]
        message = (
            f"{grid.source} has {_in_words(held)}. The {NAMES[kept]} were kept, and not the likes "
            f"of {dates.beside(other)}; {option('frequency')} chooses."
        )
        if slower:
            message += " These series have only longer periods, and stand at the end of each: "
            message += f"{listing(names[column] for column in slower)}."
        present = {names[column] for column in series}
        if lost := [name for name in names if name not in present]:
            message += f" These have no {NAMES[kept]}, and were left out: {listing(lost)}."
        grid.found.warnings.append(message)
    codes = {labels[x]: table.codes[table.labels[x]] for x in series if table.codes}
    chosen = [labels[column] for column in series]
    if not slower:
        return Table(grid.take(rows, series), chosen, dates.take(rows), codes=codes)
    wanted = np.where(np.isin(series, slower), np.array(own)[series], kept)
    row, place = np.nonzero(
        (lengths[:, None] == wanted) & (rows[:, None] | (grid.cells[:, series] != ""))
    )
    moved = _moved(dates.take(row), lengths[row] - kept, kept)
    table = gathered(grid, (row, np.array(series)[place]), moved, place, chosen)
    return replace(table, codes=codes, slower={labels[x]: int(own[x]) for x in slower})


def _in_words(lengths: list[int]) -> str:
    *others, last = (NAMES[length] for length in reversed(lengths))
    return f"{', '.join(others)} and {last}" if others else last


def _lengths(dates: Dates) -> np.ndarray:
    """Each period's length in months. Days among months are months, if each has its own."""
    if not dates.months.any() or dates.months.all():
        return dates.months
    days = np.unique(dates.times[dates.months == 0])
    monthly = len(np.unique(days.astype("M8[M]"))) == len(days)
    return np.maximum(dates.months, 1) if monthly else dates.months


def _moved(dates: Dates, months: np.ndarray, length: int) -> Dates:
    """The periods of this `length` that begin so many `months` after the dates."""
    times = (dates.times.astype("M8[M]") + months.astype("m8[M]")).astype("M8[s]")
    return replace(dates, times=times, months=np.full(len(times), length))


def _without_frequency(labels: list[Labels]) -> list[Labels]:
    """The labels without one that only says how often a series is observed."""
    for level in range(len(labels[0])) if len(labels[0]) > 1 else ():
        if all(FREQUENCY_LABEL.fullmatch(each[level]) for each in labels):
            return [each[:level] + each[level + 1 :] for each in labels]
    return labels


def unfolded(table: Table) -> Table:
    """Where years have a series for each of their months or quarters, make those the periods."""
    grid, dates = table.values, table.dates
    if dates is None or (dates.months != 12).any():
        return table
    for level in range(len(table.labels[0])):
        parts = _parts(list(dict.fromkeys(each[level] for each in table.labels)))
        if not parts:
            continue
        columns = np.array([x for x, each in enumerate(table.labels) if each[level] in parts])
        rest = [(*each[:level], *each[level + 1 :], "value") for each in table.labels]
        labels = {each: k for k, each in enumerate(dict.fromkeys(rest[x] for x in columns))}
        row, place = np.nonzero(grid.cells[:, columns] != "")
        stamps = [parts[table.labels[column][level]] for column in columns]
        months = np.array([stamp.month - 1 for stamp in stamps])[place]
        moved = _moved(dates.take(row), months, stamps[0].months)
        series = np.array([labels[rest[column]] for column in columns])[place]
        others = dict.fromkeys(each[level] for each in table.labels if each[level] not in parts)
        grid.found.facts["Layout"] = f"years by {NAMES[stamps[0].months]}"
        grid.found.warnings.append(
            f"{grid.source}: {listing(parts, 3)} were read as the {NAMES[stamps[0].months]} of "
            f"each year{f', and {listing(others)} left out' * bool(others)}. If they are series, "
            f"give {option('layout', 'wide')}."
        )
        return gathered(grid, (row, columns[place]), moved, series, list(labels))
    return table


def _parts(texts: list[str]) -> dict[str, Stamp]:
    """The months or the quarters among a few labels, if they make up a year."""
    counted = sum(bool(re.search(r"[1-4]|\bI", text)) for text in texts) >= 4
    if len(texts) > 20 or not (len(texts) >= 12 or counted):
        return {}
    found = {x: readings(f"2020 {x}") for x in texts if len(x) < 22 and not x.isdecimal()}
    for convention in sorted({key for each in found.values() for key in each}):
        stamps = {x: each.get(convention) or each.get("") for x, each in found.items()}
        for length in (1, 3):
            parts = {x: stamp for x, stamp in stamps.items() if stamp and stamp.months == length}
            if len(parts) == len(set(parts.values())) == 12 // length >= len(texts) / 2:
                return parts
    return {}
