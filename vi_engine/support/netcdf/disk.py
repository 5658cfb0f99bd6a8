"""Letting HDF5 write straight to a disk. It cannot close a file after a write has failed."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from vi_engine.support.pool import Pool


class Unfailing:
    """An unbuffered `file` that goes on in memory after a failure, which is its `error`."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.file, name)

    def write(self, content: Any) -> int:
        whole = memoryview(content).cast("B")
        left = whole
        while left:
            with self._or_to_memory():
                left = left[self.file.write(left) :]
        return len(whole)

    def truncate(self, size: int) -> int:
        with self._or_to_memory():
            self.file.truncate(size)
        return size

    @contextmanager
    def _or_to_memory(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            place, self.error = self.file.tell(), error
            self.file.seek(0)
            self.file = io.BytesIO(self.file.read())
            self.file.seek(place)


def write_through(file: BinaryIO, write: Callable[[Any], None]) -> None:
    """Call `write` with a stand-in for `file`, and raise any failure or interrupt after it."""
    shield = Unfailing(file)
    with Pool(1) as thread:  # only the main thread is interrupted
        thread.submit(write, shield).result()
    if shield.error:
        raise shield.error
