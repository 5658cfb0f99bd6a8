"""Where tasks run: in this process, on the local cores, or on a Dask cluster."""

import signal
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, Protocol

import joblib
from joblib.externals.loky import ProcessPoolExecutor

from vi_engine.support.errors import InputError, whole_number


class Task(Protocol):
    """Work that can be pickled. Its outcomes have the `task`, and say whether it was `lost`."""

    def run(self) -> Any:
        """The outcome of doing the work."""

    def lost(self) -> Any:
        """The outcome if the worker died or was interrupted."""


Outcome = Any
Executor = Callable[[Iterable[Task]], Generator[Outcome, None, None]]
ONE_THREAD = {f"{x}_NUM_THREADS": "1" for x in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")}
IDLE_SECONDS = 60  # after which a worker ends, should its study have been killed
PATIENCE_SECONDS = 10  # after which a cluster is asked whether it still has workers
MOST_JOBS = 1024


@contextmanager
def executor(jobs: int | None, scheduler: Any) -> Iterator[Executor]:
    """Yield a function that starts tasks in order, and gives their outcomes as they finish."""
    jobs = None if jobs is None else whole_number("jobs", jobs, 1, MOST_JOBS)
    if scheduler is None:
        with warnings.catch_warnings():
            # Loky replaces a worker that has grown, as JAX makes it, and nothing is lost by that.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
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


def _on_worker(task: Task) -> Outcome:
    try:
        return task.run()
    except KeyboardInterrupt:
        return task.lost()


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of the terminal. The study's own one ends the workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _on_cores(jobs: int, tasks: Iterable[Task]) -> Generator[Outcome, None, None]:
    """Each worker is a pool of its own, since the death of one breaks the whole of its pool."""
    if jobs == 1:
        yield from (task.run() for task in tasks)
        return
    waiting, pools = iter(tasks), []
    idle: list[Any] = []
    running: dict[Any, tuple[Task, Any]] = {}

    def start(task: Task) -> tuple[Any, Any]:
        while idle:
            with suppress(BrokenExecutor):  # it died after its last task
                return (pool := idle.pop()).submit(_on_worker, task), pool
        options = {"timeout": IDLE_SECONDS, "initializer": _ignore_interrupts, "env": ONE_THREAD}
        pools.append(ProcessPoolExecutor(1, **options))
        return pools[-1].submit(_on_worker, task), pools[-1]

    try:
        while True:
            for task in islice(waiting, jobs - len(running)):
                future, pool = start(task)
                running[future] = task, pool
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, pool = running.pop(future)
                try:
                    outcome = future.result()
                    idle.append(pool)
                except BrokenExecutor:
                    outcome = task.lost()
                yield outcome
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=pool not in idle)


def _on_cluster(
    client: Any, jobs: int | None, tasks: Iterable[Task]
) -> Generator[Outcome, None, None]:
    """Dask runs a dead worker's tasks again, and after a few deaths gives up on them.

    It cannot tell which of them was the cause, so each gets a last try alone.
    """
    suspects = []
    for outcome in _submitted(client, jobs, tasks):
        if outcome.lost:
            suspects.append(outcome.task)
        else:
            yield outcome
    yield from _submitted(client, 1, suspects)


def _submitted(client: Any, jobs: int | None, tasks: Iterable[Task]) -> Iterator[Outcome]:
    """Keep only a few tasks ahead of the workers, so that a stopped study is balanced."""
    import distributed

    waiting, warned = iter(tasks), False
    running: dict[Any, Task] = {}
    try:
        while True:
            room = jobs or 2 * max(1, sum(client.nthreads().values()))  # workers may come and go
            for task in islice(waiting, max(0, room - len(running))):
                running[client.submit(_on_worker, task, pure=False)] = task
            if not running:
                return
            try:
                with client.as_current():
                    distributed.wait(list(running), PATIENCE_SECONDS, "FIRST_COMPLETED")
            except TimeoutError:
                if not (warned or client.nthreads()):
                    warned = True
                    warnings.warn("The cluster has no workers. Waiting for one.", stacklevel=1)
            for future in [x for x in running if x.done()]:
                task = running.pop(future)
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    outcome = task.lost()
                yield outcome
    except (CancelledError, distributed.comm.CommClosedError) as error:
        raise InputError(
            f"The Dask scheduler was lost, or cancelled the work ({error}). What was finished is "
            "stored: run it again to resume."
        ) from error
