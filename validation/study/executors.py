"""Where tasks run: in this process, on the local cores, or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

import joblib

from vi_engine.support.errors import InputError, whole_number

from .replicate import Outcome, Task, run_task

Executor = Callable[[Sequence[Task]], Generator[Outcome, None, None]]
MOST_JOBS = 1024


@contextmanager
def executor(jobs: int | None, scheduler: Any) -> Iterator[Executor]:
    """Yield a function that starts tasks in order, and gives their outcomes as they finish."""
    jobs = None if jobs is None else whole_number("jobs", jobs, 1, MOST_JOBS)
    if scheduler is None:
        yield partial(_on_cores, jobs or joblib.cpu_count())
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: pip install 'sparse-dfm[dask]'.") from None
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError(f"scheduler must be an address like tcp://HOST:8786, not {scheduler!r}.")
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield partial(_on_cluster, client, jobs)


def _on_cores(jobs: int, tasks: Sequence[Task]) -> Generator[Outcome, None, None]:
    if min(jobs, len(tasks)) <= 1:
        yield from map(run_task, tasks)
        return
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(min(jobs, len(tasks)), batch_size=1, return_as="generator_unordered")
    yield from pool(joblib.delayed(run_task)(task) for task in tasks)


def _on_cluster(
    client: Any, jobs: int | None, tasks: Sequence[Task]
) -> Generator[Outcome, None, None]:
    """Keep only a few tasks ahead of the workers, so that a stopped study is balanced."""
    from distributed import as_completed

    waiting, running = iter(tasks), as_completed(loop=client.loop)
    while True:
        room = jobs or 2 * max(1, sum(client.nthreads().values()))  # workers may come and go
        for task in islice(waiting, max(0, room - running.count())):
            running.add(client.submit(run_task, task, pure=False))
        if running.is_empty():
            return
        yield next(running).result()
