"""The names of methods and problems are users' text."""

import hashlib
import re
from collections.abc import Iterable
from typing import Any

from vi_engine.support.errors import InputError

LONGEST = 60
PLAIN = re.compile(rf"[A-Za-z0-9][A-Za-z0-9._-]{{0,{LONGEST - 1}}}")


def check_name(name: Any) -> str:
    """Any one line of text will do."""
    if not (isinstance(name, str) and name.strip() and name.isprintable()) or len(name) > LONGEST:
        raise InputError(f"a name is one line of 1 to {LONGEST} characters, not {name!r}.")
    return name


def check_distinct(names: Iterable[str], ours: Iterable[str] = ()) -> None:
    """Names become parts of file names, on systems that ignore case too."""
    taken = {name.lower(): f"the built-in {name!r}" for name in ours}
    for name in names:
        if name.lower() in taken:
            raise InputError(
                f"The name {name!r} is that of {taken[name.lower()]}, or is so but for its case. "
                "Choose another."
            )
        taken[name.lower()] = f"another method, {name!r}"


def file_name(name: str) -> str:
    """`name` if it is safe in a path. Otherwise its safe characters, and a digest of the whole."""
    if PLAIN.fullmatch(name):
        return name
    kept = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:30]
    return f"{kept}~{hashlib.sha256(name.encode()).hexdigest()[:10]}"
