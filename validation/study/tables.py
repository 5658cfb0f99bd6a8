"""Checks that the tables of a specification share."""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

from vi_engine.support.errors import InputError, listing


def check_keys(table: Any, known: Collection[str]) -> None:
    keys = listing(known, len(known))
    if not isinstance(table, Mapping):
        raise InputError(f"this must be a table with the keys {keys}, not {table!r:.60}.")
    if unknown := [key for key in table if key not in known]:
        raise InputError(f"unknown key {listing(unknown)}. The keys are {keys}.")


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range) else [value]


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def share(name: str, value: Any, *words: str) -> Any:
    """A number from 0 to 1, or one of `words`."""
    if isinstance(value, str) and value in words:
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        also = "".join(f" or {word!r}" for word in words)
        raise InputError(f"{name} must be a number from 0 to 1{also}, not {value!r}.")
    return abs(float(value))
