"""Writing files so that an interrupt or a full disk leaves the old one whole."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from vi_engine.support.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, *, folder: bool = False) -> Path:
    """Refuse a file (or folder) that could not be written. Nothing is left on the disk."""
    target = Path(path)
    try:
        if target.exists() and not (target.is_dir() if folder else target.is_file()):
            kind = "folder" if folder else "file"
            raise InputError(f"Cannot write to {target}: it exists and is not a {kind}.")
        home = target if folder else target.resolve().parent
        while folder and not home.exists():
            home = home.absolute().parent
        if not home.is_dir():
            raise InputError(f"Cannot write to {target}: {home} is not an existing folder.")
        with tempfile.TemporaryFile(dir=home):
            pass
    except OSError as error:
        raise InputError(f"Cannot write to {target}: {error.strerror or error}.") from error
    return target


def write_atomically(path: PathLike, content: bytes | memoryview | str) -> None:
    """Write a whole file, as `replacing` does. Text is UTF-8."""
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


@contextmanager
def replacing(path: PathLike, *, buffered: bool = True) -> Iterator[BinaryIO]:
    """A new file beside `path`, which is then flushed to the disk and renamed over it."""
    target = check_writable(path).resolve()
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb+", buffering=-1 if buffered else 0) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror or error}. Any earlier file is unchanged."
        ) from error
    finally:
        partial.unlink(missing_ok=True)
