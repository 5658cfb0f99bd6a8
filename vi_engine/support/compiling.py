"""Saying that kernels are being compiled, which happens once for an installation."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

_met: set[str] = set()


class _First(event.Listener):
    """Numba reports a compilation, and not the loading of one from its cache."""

    def __init__(self, subject: str, act: Callable[[], None]) -> None:
        self.subject, self.act = subject, act

    def on_start(self, started: event.Event) -> None:
        kernel = started.data["dispatcher"]
        if self.subject not in _met and ".kernels." in kernel.py_func.__module__:
            _met.add(self.subject)
            self.act()

    def on_end(self, ended: event.Event) -> None:
        pass


@contextmanager
def announcing(
    subject: str, duration: str, *, show: bool, meanwhile: Callable[[], None] | None = None
) -> Iterator[None]:
    """At a process's first compilation for `subject`, say so, and call `meanwhile`."""

    def act() -> None:
        if show and sys.stderr is not None:
            notice = f"Compiling the kernels of {subject}, which can take {duration}."
            print(notice, "Later runs load them from Numba's cache.", file=sys.stderr, flush=True)
        if meanwhile:
            meanwhile()

    with event.install_listener("numba:compile", _First(subject, act)):
        yield
