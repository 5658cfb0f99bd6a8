"""Sharing per-series work among cores. The results do not depend on how many there are."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from vi_engine.model.errors import whole_number

SECONDS_PER_THREAD = 2e-4  # less work than this is done sooner than it is handed over
CHUNK = 8


class Workers:
    """Runs a kernel that releases the GIL on interleaved chunks of the series."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def run(self, kernel: Callable[..., None], series: int, seconds: float, *args: Any) -> None:
        """Call kernel(rows, *args) so as to cover all the rows. `seconds` estimates the work."""
        if seconds < 2 * SECONDS_PER_THREAD:
            kernel(_shares(series, 1)[0], *args)
            return
        mine, *others = _shares(
            series, int(min(self.threads, max(1, seconds / SECONDS_PER_THREAD)))
        )
        pending = [self.pool.submit(kernel, rows, *args) for rows in others] if self.pool else []
        kernel(mine, *args)
        for future in pending:
            future.result()


@lru_cache(maxsize=16)
def _shares(series: int, parts: int) -> list[np.ndarray]:
    return [np.flatnonzero(np.arange(series) // CHUNK % parts == part) for part in range(parts)]


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def workers(threads: int | None) -> Iterator[Workers]:
    """Up to `threads` workers. BLAS is held to one thread meanwhile, as its own would compete."""
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = min(cores or 1, 8)
    team = Workers(whole_number("threads", threads, 1, 1024))
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield team
    finally:
        if team.pool:
            team.pool.shutdown()
