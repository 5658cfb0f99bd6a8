"""How the reader names options and raises warnings."""

import inspect
import warnings
from typing import Any

from vi_engine.support.errors import DataWarning


def option(name: str, value: Any = None) -> str:
    """Spell an option for both Python and the command line."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    if value is True:
        return f"{name}=True ({flag})"
    typed = value if str(value).replace("_", "").isalnum() else repr(value)
    return f"{name}={value!r} ({flag} {typed})"


def quoted(cell: Any) -> str:
    """Quote a cell, shortened to fit in a message."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def warn(message: str) -> None:
    """Raise a DataWarning that points at the line which called the reader."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
