"""Choose the series to keep."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

from vi_engine.model.intake.messages import option, warn
from vi_engine.support.errors import InputError, listing


class Held(NamedTuple):
    """The series in one file or several."""

    source: str
    names: list[str]


def check_present(held: Held, names: Collection[str], named_by: str, lenient: bool) -> None:
    """Refuse, or if `lenient` warn of, names in the option `named_by` that the files lack."""
    present = set(held.names)
    absent = [name for name in names if name not in present]
    if not absent:
        return
    close = [name for name in held.names if name.casefold() == absent[0].casefold()]
    close = close or get_close_matches(absent[0], held.names, 1)
    message = f"{held.source} has no series {listing(absent)}, named in {option(named_by)}."
    message += f" Did you mean {close[0]!r}?" if close else ""
    if not lenient or (named_by != "transforms" and len(absent) == len(names)):
        raise InputError(f"{message} It has {listing(held.names)}.")
    warn(message)


def select(
    held: Held, wanted: list[str] | None, entries: Mapping[str, Any], skip_absent: bool
) -> list[str]:
    """The series to keep: the user's, else those that the spec puts in the model, else all."""
    if wanted is not None:
        if not wanted or len(set(wanted)) < len(wanted):
            raise InputError(f"{option('series')} must name each series once, not {wanted!r}.")
        check_present(held, wanted, "series", skip_absent)
    elif entries:
        wanted = [name for name, entry in entries.items() if entry.get("model", True)]
        if not wanted:
            raise InputError("The spec puts no series in the model. Set Model to 1 for some.")
        check_present(held, wanted, "spec", lenient=True)
    present = set(held.names)
    return [name for name in wanted or held.names if name in present]
