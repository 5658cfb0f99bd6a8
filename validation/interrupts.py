"""Telling an interrupt from a failure.

KeyboardInterrupt is raised wherever Python happens to be. Compiled code that was calling back into
Python reports it as a SystemError, an ImportError or an error of its own, and a callback or a
finaliser swallows it. So the signal itself is noted, and not only the exception.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# What an interrupt inside Numba or JAX left in the records of format version 1.
DISGUISES = ("KeyboardInterrupt", "returned a result with an exception set")


def message_of(error: BaseException) -> str:
    """Its text, although a user's own class of error may fail to give one."""
    try:
        return str(error)
    except Exception:
        return ", ".join(x for x in error.args if isinstance(x, str))


def is_interrupt(error: BaseException) -> bool:
    """Whether an interrupt is among the errors that led to `error`, or is quoted by one."""
    waiting, seen = [error], set()
    while waiting:
        if id(error := waiting.pop()) in seen:
            continue
        seen.add(id(error))
        if isinstance(error, KeyboardInterrupt) or "KeyboardInterrupt" in message_of(error):
            return True
        links = (error.__cause__, error.__context__, *error.args, *getattr(error, "exceptions", ()))
        waiting += [x for x in links if isinstance(x, BaseException)]
    return False


@contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """After Ctrl-C the block ends in KeyboardInterrupt, as does the function that is yielded.

    A program's own handler still runs, and if it raises nothing there is no interrupt.
    """
    raised: list[BaseException] = []
    previous: Any = signal.getsignal(signal.SIGINT)
    watching = callable(previous) and threading.current_thread() is threading.main_thread()

    def note(*arguments: Any) -> None:
        try:
            previous(*arguments)
        except BaseException as interrupt:
            raised.append(interrupt)
            raise

    def check() -> None:
        if raised:
            raise raised[0]

    if watching:
        signal.signal(signal.SIGINT, note)
    try:
        yield check
    except Exception:
        check()
        raise
    finally:
        if watching:
            signal.signal(signal.SIGINT, previous)
    check()
