"""Sharing per-series work among cores. The results do not depend on how many there are."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache, lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from vi_engine.support.errors import whole_number
from vi_engine.support.machine import cores

SECONDS_PER_THREAD = 3e-4  # less work than this is done sooner than it is handed over
CHUNK = 8
MOST_AHEAD = 4  # jobs further ahead are seldom used


class Workers:
    """Runs a kernel that releases the GIL on interleaved chunks of the series."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.pool: ThreadPoolExecutor | None = None

    def run(self, kernel: Callable[..., None], series: int, seconds: float, *args: Any) -> None:
        """Call kernel(rows, *args) so as to cover all the rows. `seconds` estimates the work."""
        mine, *others = _shares(
            series, int(min(self.threads, max(1, seconds / SECONDS_PER_THREAD)))
        )
        pending = [self.submit(kernel, rows, *args) for rows in others]
        kernel(mine, *args)
        for future in pending:
            future.result()

    def each(self, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
        """The results of independent `jobs`, which go to the threads in turn as they come free."""
        if self.threads == 1 or len(jobs) == 1:
            return [job() for job in jobs]
        return [x.result() for x in [self.submit(copy_context().run, job) for job in jobs]]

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
        self.pool = self.pool or ThreadPoolExecutor(self.threads)
        return self.pool.submit(work, *args)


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
