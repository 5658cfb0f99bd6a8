"""How time and memory grow with the panel, and what compiling costs."""

import json
import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import sparse_dfm as sdfm
from benchmarks.common import SEED, fred_md, median_seconds, run_parts, seed, show
from vi_engine.packed import PackedSketch
from vi_engine.support.threads import workers
from vi_engine.sweep import start, sweep
from vi_engine.workspace import Workspace

FRESH_FIT = """
import json, resource, sys, sparse_dfm as sdfm
n, periods, seed = map(int, sys.argv[1:])
data = sdfm.simulate(series=n, periods=periods, factors=4, lags=1, missing=0.1, seed=seed).data
fit = sdfm.fit(sdfm.Model(4, lags=1), data)
unit = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
print(json.dumps({**fit.timings, "converged": fit.converged, "peak_MB": peak}))
"""


def growth() -> None:
    """From FRED-MD's size to ten times the series or the periods: r = 8, 10% missing, one core.

    Time is that of a whole fit, and of one sweep in a warm start without the first row.
    """
    rows, quiet = [], {"threads": 1, "progress": False}
    for name, make in (("plain", sdfm.Model), ("robust", sdfm.Model.robust)):
        sdfm.fit(make(2), sdfm.example_panel(), **quiet)
        for n, periods in ((127, 730), (1270, 730), (127, 7300)):
            design = {"series": n, "periods": periods, "factors": 8, "missing": 0.1}
            data, model = sdfm.simulate(**design, seed=seed(n)).data, make(8)
            first = sdfm.fit(model, data, **quiet)
            tracemalloc.start()
            sdfm.fit(model, data, **quiet)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            again = partial(sdfm.fit, model, data[1:], start=first, correction="none", **quiet)
            works = [partial(again, tolerance=1e-15, max_sweeps=x) for x in (2, 12)]
            with warnings.catch_warnings(action="ignore", category=sdfm.ConvergenceWarning):
                few, many = median_seconds(*works, repeats=3)
                sweeps = len(works[1]().elbo_trace) - len(works[0]().elbo_trace)
            row = {"model": name, "series": n, "periods": periods, "peak_MB": peak}
            row |= {"fit": first.timings["seconds"], "ms_per_sweep": 1000 * (many - few) / sweeps}
            rows.append(row)
    show(rows)


def sweep_costs(lags: int) -> dict[str, float]:
    """Milliseconds for a sweep at the optimum of FRED-MD with r = 8, and for its parts."""
    fit = sdfm.fit(sdfm.Model(8, lags=lags), fred_md("2020-03"), correction="none")
    space = Workspace(fit._problem)
    family, s = PackedSketch(space), space.states
    state = start(space, family, fit._means.path)
    state = family.swept(state)
    step = partial(sweep, space, family, state.potentials(space), state.loadings)
    (block,) = space.blocks
    values, masks = block.values, block.spells[0]
    means, squares = np.ones((space.periods, s)), np.ones((masks.shape[1], s * s))
    windows = np.ones((space.periods, space.bandwidth))

    def products() -> None:
        values.T @ (values @ means), masks.T @ (masks @ squares), windows.T @ windows

    with workers(1):
        times = median_seconds(partial(family.swept, state), step, products, repeats=200)
    return dict(zip(("sketch", "exact_path", "products"), 1000 * np.array(times), strict=True))


def sweeps() -> None:
    """A sweep of the search, with its own path and with the exact one, beside its products."""
    rows = [{"lags": lags} | sweep_costs(lags) for lags in (0, 2)]
    show(x | {"ratio": x["sketch"] / x["products"]} for x in rows)


def threads() -> None:
    """FRED-MD's 2020-03 vintage with eight factors and two lags, on one thread and on two."""
    fit = partial(sdfm.fit, sdfm.Model(8, lags=2), fred_md("2020-03"), progress=False)
    one, two = median_seconds(*(partial(fit, threads=k) for k in (1, 2)), repeats=3)
    show([{"one": one, "two": two, "ratio": one / two}])


def side_by_side() -> None:
    """Seconds for a fit of 2,000 series by 500 periods: alone, and with another such process."""
    run = partial(fresh_process, 2000, 500)
    alone = [run()["seconds"] for _ in range(4)][1:]
    with ThreadPoolExecutor(2) as pool:
        both = [x["seconds"] for _ in range(3) for x in pool.map(lambda _: run(), range(2))]
    show([{"alone": np.median(alone), "beside another": np.median(both)}])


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
    # On Linux a new process inherits its parent's peak memory, so `large` comes before any fit.
    parts = (large, compilation, threads, side_by_side, growth, sweeps)
    run_parts(__doc__, {part.__name__: part for part in parts})
