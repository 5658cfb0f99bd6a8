"""What users see when their input is at fault, and the checks that every entry point shares."""

from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """Data, an option or a file cannot be used. The message names the cause."""


class DataWarning(UserWarning):
    """The data can be fitted, but something in it deserves a look."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it converged."""


def listing(names: Iterable[Any], most: int = 8) -> str:
    """Quote names for a message, and count those beyond the first few."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return `value` as an int, or refuse it by `name`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {value}, beyond the limit of {most:,}.")
    return int(value)


def fraction(name: str, value: Any) -> float:
    """Return `value` as a float strictly between 0 and 1, or refuse it by `name`."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return `value` if it is among `choices`, or refuse it by `name`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {listing(choices, 20)}, not {value!r}.")
    return value
