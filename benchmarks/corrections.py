"""The time that the corrections add to a fit."""

from collections.abc import Callable, Iterator
from functools import partial
from time import process_time
from typing import Any

import numpy as np

import sparse_dfm as sdfm
from benchmarks.common import fred_md, run_parts, seed, show
from vi_engine.support.threads import workers

# Series, periods, factors, lags, the share missing, and how often each is timed.
SIZES = [(50, 100, 1, 0, 0.0, 41), (400, 200, 2, 0, 0.0, 9), (400, 200, 2, 2, 0.0, 3)]
SIZES += [(800, 250, 4, 0, 0.1, 3)]
LARGE = [(10_000, 500, 1, 0, 0.0, 1), (10_000, 500, 4, 1, 0.1, 1)]


def processor_seconds(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The median processor time of `work`, with BLAS on one thread, and its result."""
    times = []
    with workers(1):
        for _ in range(repeats):
            began, result = process_time(), work()
            times.append(process_time() - began)
    return float(np.median(times)), result


def added_time(name: str, model: sdfm.Model, data: Any, repeats: int) -> dict[str, Any]:
    """Whole fits on one thread, plain and corrected in turns, and then a forecast from either."""
    work = partial(sdfm.fit, model, data, threads=1, progress=False)
    rounds = [
        [processor_seconds(partial(work, correction=x), 1) for x in ("none", "full")]
        for _ in range(repeats)
    ]
    fitting, whole = np.median([[seconds for seconds, _ in turn] for turn in rounds], axis=0)
    (_, plain), (_, corrected), correcting = *rounds[-1], whole - fitting
    before, after = (processor_seconds(x.forecast, min(repeats, 3))[0] for x in (plain, corrected))
    row = {"panel": name, "plain_seconds": fitting, "added_percent": 100 * correcting / fitting}
    return row | {"plain_forecast_seconds": before, "corrected_forecast_seconds": after}


def simulated_times(sizes: list[tuple]) -> Iterator[dict[str, Any]]:
    added_time("to load the kernels", sdfm.Model(2, lags=1), sdfm.example_panel(), 1)
    for n, periods, r, lags, missing, repeats in sizes:
        design = {"series": n, "periods": periods, "factors": r, "lags": lags, "missing": missing}
        name = f"{n}×{periods}, r={r}, p={lags}, {missing:.0%} missing"
        data = sdfm.simulate(**design, seed=seed(n)).data
        yield added_time(name, sdfm.Model(r, lags=lags), data, repeats)


def time() -> None:
    """The time that the correction adds to a fit, and to a forecast, which needs draws."""
    show(
        [*simulated_times(SIZES), added_time("FRED-MD, r=8", sdfm.Model(8), fred_md("2019-12"), 1)]
    )


def small() -> None:
    """The same for ten more panels of 50 series by 100 periods, where calls cost the most."""
    panels = (sdfm.simulate(series=50, periods=100, factors=1, seed=seed(50, k)) for k in range(10))
    show(added_time(str(k), sdfm.Model(1), x.data, 41) for k, x in enumerate(panels))


def large() -> None:
    """The same at 10,000 series by 500 periods."""
    for row in simulated_times(LARGE):
        show([row])


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (time, small, large)})
