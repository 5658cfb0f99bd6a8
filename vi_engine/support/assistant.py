"""A second process that does jobs for a command, where threads would only take turns.

It changes no result. Wherever there is none, or a job fails in it, the job is done in the first.
"""

import atexit
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, BinaryIO, NamedTuple, NoReturn, TypeVar

T = TypeVar("T")


class _Line(NamedTuple):
    """One process's ends of the two pipes."""

    incoming: BinaryIO
    outgoing: BinaryIO

    def send(self, message: bytes) -> None:
        self.outgoing.write(len(message).to_bytes(8) + message)
        self.outgoing.flush()

    def receive(self) -> bytes:
        """Nothing, once the other process has gone."""
        return self.incoming.read(int.from_bytes(self.incoming.read(8)))

    def exchange(self, message: bytes) -> bytes:
        self.send(message)
        return self.receive()

    def close(self) -> None:
        for end in self:
            with suppress(OSError):  # what is left to write has no reader
                end.close()


class _Assistant(NamedTuple):
    process: int
    line: _Line
    courier: ThreadPoolExecutor  # hands over each job when the last is done


_present: list[_Assistant] = []


@contextmanager
def assistant(*modules: str, shared: Callable[[], Any] = lambda: None) -> Iterator[None]:
    """Have a process ready for `delegate`, which imports `modules` while it waits.

    `shared` is called before the two part, to import only once what both will need.
    """
    ours = _can_fork()
    shared()
    if helper := ours and _fork(modules):
        _present.append(helper)
    try:
        yield
    finally:
        if helper:
            _present.remove(helper)
            _end(helper)


def delegate(
    job: Callable[[], T], warn: Callable[[Warning], None] = warnings.warn
) -> Callable[[], T]:
    """Hand over a `job` that can be done twice. Call what this returns for its result.

    That call also passes the job's warnings to `warn`, and raises what the job does.
    """
    if not _present:
        return job
    try:
        message = pickle.dumps(job, pickle.HIGHEST_PROTOCOL)
    except Exception:  # it holds what cannot be pickled
        return job
    reply = _present[-1].courier.submit(_present[-1].line.exchange, message)

    def collect() -> T:
        answer = None
        with suppress(Exception):
            answer = pickle.loads(reply.result())
        if answer is None:
            return job()
        for warning in answer[1]:
            warn(warning)
        return answer[0]

    return collect


def _can_fork() -> bool:
    """Only in a process that has done no work yet, so that no thread of a library holds a lock."""
    alone = threading.active_count() == 1 and "numpy" not in sys.modules
    return sys.platform == "linux" and alone and len(os.sched_getaffinity(0)) > 1


def _fork(modules: tuple[str, ...]) -> _Assistant | None:
    down, up = os.pipe(), os.pipe()
    ours = _Line(os.fdopen(up[0], "rb"), os.fdopen(down[1], "wb"))
    theirs = _Line(os.fdopen(down[0], "rb"), os.fdopen(up[1], "wb"))
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()  # OpenBLAS and Arrow have idle threads, which they renew in the copy
        if not child:
            ours.close()
            _serve(theirs, modules)
    except OSError:
        ours.close()
        return None
    finally:
        theirs.close()
    return _Assistant(child, ours, ThreadPoolExecutor(1))


def _serve(line: _Line, modules: tuple[str, ...]) -> NoReturn:
    try:
        with warnings.catch_warnings(record=True) as caught:
            for name in modules:
                import_module(name)
            while message := line.receive():
                job: Any = pickle.loads(message)
                caught.clear()
                answer = job(), [x.message for x in caught]
                line.send(pickle.dumps(answer, pickle.HIGHEST_PROTOCOL))
    finally:
        os._exit(0)


def _end(helper: _Assistant) -> None:
    with suppress(ChildProcessError, ProcessLookupError):  # it has been reaped for us
        if not os.waitpid(helper.process, os.WNOHANG)[0]:
            os.kill(helper.process, signal.SIGKILL)
            atexit.register(_reap, helper.process)  # its memory takes a while to free
    helper.courier.shutdown(cancel_futures=True)
    helper.line.close()


def _reap(process: int) -> None:
    with suppress(ChildProcessError):
        os.waitpid(process, 0)
