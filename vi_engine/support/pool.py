"""Threads for a program that may call us after its main thread has ended, as from `atexit`."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


class Pool(ThreadPoolExecutor):
    """Python then lets no pool take work, so the caller does it."""

    def submit(self, work: Callable[..., Any], /, *args: Any, **options: Any) -> Future[Any]:
        try:
            return super().submit(work, *args, **options)
        except RuntimeError as refusal:
            if "after interpreter shutdown" not in str(refusal):
                raise
        done: Future[Any] = Future()
        try:
            done.set_result(work(*args, **options))
        except Exception as error:
            done.set_exception(error)
        return done
