"""Tell the files of one panel from those of its next vintage."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.sharing import frequency_of
from sparse_dfm.reading.stages import tables_of


def vintages_among(
    files: Sequence[Path], options: Mapping[str, Any], renamed: Mapping[str, str] | None = None
) -> dict[str, list[Path]]:
    """The files of each vintage, by label.

    A file that repeats a series at the same frequency begins the next one. `options` are those of
    `read_panel`, and `renamed` maps old names to new.
    """
    dialect = Dialect(**{x.name: options[x.name] for x in fields(Dialect) if x.name in options})
    groups: list[list[Path]] = []
    held: set[tuple[str, str | None]] = set()
    for file in files:
        with warnings.catch_warnings(action="ignore"):  # they come when the file is read
            (table,) = tables_of(file, dialect)
            frequency = frequency_of(table)
        names = {((renamed or {}).get(name, name), frequency) for name in table.values.names}
        if not groups or names & held:
            groups.append([])
            held = set()
        groups[-1].append(file)
        held |= names
    for label in (lambda x: x[0].stem, lambda x: str(x[0])):
        if len(found := {label(group): group for group in groups}) == len(groups):
            return found
    return {f"{number}: {group[0]}": group for number, group in enumerate(groups, 1)}
