"""How options are named, and how warnings about data are raised."""

import inspect
import warnings
from typing import Any

from vi_engine.support.errors import DataWarning

PACKAGES = {"sparse_dfm", "reference_mcmc", "vi_engine"}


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
    """Raise a DataWarning at the user's line, and only once for each call that the user makes.

    One such call may check the same data many times. What it has said is kept in its own stack
    frame, and so is forgotten when it returns.
    """
    frame, level = inspect.currentframe(), 1
    entry, users_level = frame, 2
    while frame is not None:
        if str(frame.f_globals.get("__package__")).partition(".")[0] in PACKAGES:
            entry, users_level = frame, level + 1
        frame, level = frame.f_back, level + 1
    said = entry.f_locals.setdefault("__data_warnings__", set()) if entry else set()
    if message not in said:
        said.add(message)
        warnings.warn(message, DataWarning, stacklevel=users_level)
