"""A second process that does one job for a command, where threads would only take turns.

It changes no result. Wherever there is none, or the job fails in it, the job is done in the first.
"""

import atexit
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, BinaryIO, NamedTuple, NoReturn, TypeVar

T = TypeVar("T")


class _Line(NamedTuple):
    """One process's ends of the two pipes."""

    incoming: BinaryIO
    outgoing: BinaryIO

    def send(self, message: Any) -> None:
        with self.outgoing:
            pickle.dump(message, self.outgoing, pickle.HIGHEST_PROTOCOL)

    def receive(self) -> Any:
        with self.incoming:
            return pickle.load(self.incoming)

    def close(self) -> None:
        self.incoming.close()
        self.outgoing.close()


_idle: list[_Line] = []


@contextmanager
def assistant(*modules: str) -> Iterator[None]:
    """Have a process ready for `delegate`, which imports `modules` while it waits."""
    if line := _can_fork() and _fork(modules):
        _idle.append(line)
    try:
        yield
    finally:
        while _idle:
            _idle.pop().close()


def delegate(
    job: Callable[[], T], warn: Callable[[Warning], None] = warnings.warn
) -> Callable[[], T]:
    """Hand over a `job` that can be done twice. Call what this returns for its result.

    That call also passes the job's warnings to `warn`, and raises what the job does.
    """
    if not _idle:
        return job
    line = _idle.pop()
    try:
        line.send(job)
    except Exception:  # the process has gone, or the job holds what cannot be pickled
        line.close()
        return job

    def collect() -> T:
        answer = None
        with suppress(Exception):
            answer = line.receive()
        if answer is None:
            return job()
        for warning in answer[1]:
            warn(warning)
        return answer[0]

    return collect


def _can_fork() -> bool:
    """Only before NumPy is imported, as its threads would not live on in the copy."""
    alone = threading.active_count() == 1 and "numpy" not in sys.modules
    return sys.platform == "linux" and alone and len(os.sched_getaffinity(0)) > 1


def _fork(modules: tuple[str, ...]) -> _Line | None:
    down, up = os.pipe(), os.pipe()
    ours = _Line(os.fdopen(up[0], "rb"), os.fdopen(down[1], "wb"))
    theirs = _Line(os.fdopen(down[0], "rb"), os.fdopen(up[1], "wb"))
    try:
        if not (child := os.fork()):
            ours.close()
            _serve(theirs, modules)
    except OSError:
        ours.close()
        return None
    finally:
        theirs.close()
    atexit.register(_end, child)
    return ours


def _serve(line: _Line, modules: tuple[str, ...]) -> NoReturn:
    try:
        with warnings.catch_warnings(record=True) as caught:
            for name in modules:
                import_module(name)
            job = line.receive()
            caught.clear()
            result = job()
        line.send((result, [x.message for x in caught]))
    finally:
        os._exit(0)


def _end(child: int) -> None:
    with suppress(ChildProcessError, ProcessLookupError):  # it has been reaped for us
        if not os.waitpid(child, os.WNOHANG)[0]:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
