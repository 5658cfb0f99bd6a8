"""Series that several files hold, as FRED-QD repeats the series of FRED-MD by quarter."""

from dataclasses import replace

import numpy as np

from sparse_dfm.reading.layout.table import Table
from vi_engine.model.intake.messages import warn
from vi_engine.support.errors import InputError, listing


def frequency_of(table: Table) -> str | None:
    return table.dates.timeline().frequency if table.dates else None


def each_in_one(tables: list[Table], names: list[str]) -> list[Table]:
    """The tables, with each of these `names` left in only the fastest that has it."""
    if len(tables) == 1:
        return tables
    result, wanted = list(tables), set(names)
    owners: dict[str, Table] = {}
    for number in np.argsort([_spacing(table) for table in tables], kind="stable"):
        table = tables[number]
        shared = [name for name in table.values.names if name in owners]
        for owner in {id(owners[name]): owners[name] for name in shared}.values():
            both = [name for name in shared if owners[name] is owner]
            if not (owner.dates and table.dates) or frequency_of(owner) == frequency_of(table):
                raise InputError(
                    f"{owner.values.source} and {table.values.source} each have a series "
                    f"{both[0]!r}. Files of one frequency need different names for their series."
                )
            warn(
                f"{owner.values.source} and {table.values.source} both have {listing(both)}. "
                f"The {frequency_of(owner)} values are used."
            )
        result[number] = _without(table, set(shared)) if shared else table
        owners |= {name: table for name in result[number].values.names if name in wanted}
    return result


def _spacing(table: Table) -> float:
    """About how many days a period has."""
    if not table.dates or table.dates.times.dtype.kind != "M":
        return np.inf
    gaps = np.diff(np.unique(table.dates.times)) / np.timedelta64(1, "D")
    return float(np.median(gaps)) if len(gaps) else np.inf


def _without(table: Table, names: set[str]) -> Table:
    kept = [column for column, name in enumerate(table.values.names) if name not in names]
    return replace(
        table,
        values=table.values.take(columns=kept),
        labels=[table.labels[column] for column in kept],
        numbers=None if table.numbers is None else table.numbers[:, kept],
    )
