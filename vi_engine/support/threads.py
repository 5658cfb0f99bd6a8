"""Sharing per-series work among cores. The results do not depend on how many there are."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from vi_engine.support.errors import whole_number
from vi_engine.support.machine import cores
from vi_engine.support.pool import Pool

SECONDS_PER_THREAD = 3e-4  # less work than this is done sooner than it is handed over
CHUNK, SHARES = 8, 2  # series that stay together, and parts of the work for each thread
MOST_AHEAD = 4  # jobs further ahead are seldom used


class Workers:
    """Runs a kernel that releases the GIL on interleaved chunks of the series."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.pool: Pool | None = None

    def run(self, kernel: Callable[..., None], series: int, seconds: float, *args: Any) -> None:
        """Call kernel(rows, *args) so as to cover all the rows. `seconds` estimates the work."""
        parts = int(min(SHARES * self.threads, seconds / SECONDS_PER_THREAD))
        if self.threads == 1 or parts < 2:
            kernel(*_shares(series, 1), *args)
        else:
            self.each([partial(kernel, rows, *args) for rows in _shares(series, parts)])

    def each(self, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
        """The results of independent `jobs`, which go to the threads in turn as they come free.

        The caller is one of them, so it never waits for another that has yet to begin.
        """
        results: list[Any] = [None] * len(jobs)
        left = deque(enumerate(jobs))

        def work() -> None:
            try:
                while taken := _next(left):
                    results[taken[0]] = taken[1]()
            finally:
                left.clear()

        others = range(min(self.threads, len(jobs)) - 1)
        begun = [self.submit(copy_context().run, work) for _ in others]
        work()
        for future in begun:
            if not future.cancel():
                future.result()
        return results

    def ahead(self, jobs: Iterable[Callable[[], Any]]) -> Generator[Any, None, None]:
        """The same one by one, for a caller that may stop early. A few `jobs` are begun ahead."""
        if self.threads == 1:
            yield from (job() for job in jobs)
            return
        begun: deque[Future[Any]] = deque()
        try:
            for job in jobs:
                begun.append(self.submit(copy_context().run, job))
                if len(begun) > min(self.threads, MOST_AHEAD):
                    yield begun.popleft().result()
            while begun:
                yield begun.popleft().result()
        finally:
            for future in begun:
                future.cancel()

    def submit(self, work: Callable[..., Any], *args: Any) -> Future[Any]:
        """Begin `work` on another thread, as soon as one is free."""
        self.pool = self.pool or Pool(self.threads)
        return self.pool.submit(work, *args)


def _next(queue: deque[Any]) -> Any:
    try:
        return queue.popleft()
    except IndexError:
        return None


@lru_cache(maxsize=16)
def _shares(series: int, parts: int) -> list[np.ndarray]:
    return [np.flatnonzero(np.arange(series) // CHUNK % parts == part) for part in range(parts)]


@cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def workers(threads: int | None) -> Iterator[Workers]:
    """Up to `threads` workers. BLAS is held to one thread meanwhile, as its own would compete."""
    threads = min(cores(), 8) if threads is None else threads
    team = Workers(whole_number("threads", threads, 1, 1024))
    # The controller's own `limit` describes every library anew, which a small fit would notice.
    before = [(library, library.num_threads) for library in _blas_libraries()]
    try:
        for library, _ in before:
            library.set_num_threads(1)
        yield team
    finally:
        for library, count in before:
            library.set_num_threads(count)
        if team.pool:
            team.pool.shutdown(cancel_futures=True)
