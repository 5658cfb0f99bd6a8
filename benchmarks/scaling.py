"""How time and memory grow with the panel, and what compiling costs."""

import json
import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from typing import Any

import sparse_dfm as sdfm
from benchmarks.common import SEED, median_seconds, run_parts, seed, show
from vi_engine.support.threads import workers
from vi_engine.sweep import start, sweep
from vi_engine.updates.loadings import Joint
from vi_engine.workspace import Workspace

MODEL = sdfm.Model(4, lags=1)
FRESH_FIT = """
import json, resource, sys, sparse_dfm as sdfm
n, periods, seed = map(int, sys.argv[1:])
data = sdfm.simulate(series=n, periods=periods, factors=4, lags=1, missing=0.1, seed=seed).data
fit = sdfm.fit(sdfm.Model(4, lags=1), data)
unit = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
print(json.dumps({**fit.timings, "converged": fit.converged, "peak_MB": peak}))
"""


def sweeps_and_memory(n: int, periods: int) -> tuple[Any, float]:
    """A function that makes ten sweeps at the optimum, and a whole fit's peak allocation in MB."""
    data = sdfm.simulate(
        series=n, periods=periods, factors=4, lags=1, missing=0.1, seed=seed(n)
    ).data
    tracemalloc.start()
    fit = sdfm.fit(MODEL, data)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    space = Workspace(fit._problem)
    family = Joint.final(space)
    state = start(space, family, fit._means.path)
    return lambda: [
        sweep(space, family, state.potentials(space), state.loadings) for _ in range(10)
    ], peak


def growth() -> None:
    """Ten times the series or the periods, with r = 4, p = 1 and 10% missing, on one core."""
    sweeps_and_memory(50, 50)
    sizes = [(500, 200), (5000, 200), (500, 2000)]
    works, peaks = zip(*(sweeps_and_memory(*size) for size in sizes), strict=True)
    with workers(1):
        times = median_seconds(*works)
    show(
        {"series": n, "periods": periods, "ms_per_sweep": 100 * took, "time_ratio": took / times[0]}
        | {"peak_MB": peak, "memory_ratio": peak / peaks[0]}
        for (n, periods), took, peak in zip(sizes, times, peaks, strict=True)
    )


def fresh_process(n: int, periods: int, **environment: str) -> dict[str, Any]:
    command = [sys.executable, "-c", FRESH_FIT, str(n), str(periods), str(SEED)]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def large() -> None:
    """10,000 series by 500 periods in a process of its own, simulation included."""
    show([fresh_process(10_000, 500)])


def compilation() -> None:
    """Two processes, one after the other, that start from an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        run = partial(fresh_process, 50, 100, NUMBA_CACHE_DIR=cache)
        show({"process": name} | run() for name in ("first", "second"))


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (growth, large, compilation)})
