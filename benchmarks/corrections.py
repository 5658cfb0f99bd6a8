"""The time that the corrections add to a fit, and how near quick draws come to whole ones."""

from collections.abc import Callable, Iterator
from functools import partial
from time import process_time
from typing import Any
from unittest.mock import patch

import numpy as np

import sparse_dfm as sdfm
from benchmarks.common import fred_md, run_parts, seed, show
from vi_engine.correction import recent
from vi_engine.support.threads import workers

# Series, periods, factors, lags, the share missing, and how often each is timed.
SIZES = [(50, 100, 1, 0, 0.0, 201), (400, 200, 2, 0, 0.0, 41), (400, 200, 2, 2, 0.0, 41)]
SIZES += [(800, 250, 4, 0, 0.1, 41)]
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
    if repeats == 1:  # the difference of two single fits is mostly noise
        correcting = processor_seconds(partial(plain._with_correction, "full", 1), 1)[0]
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
    show(added_time(str(k), sdfm.Model(1), x.data, 201) for k, x in enumerate(panels))


def large() -> None:
    """The same at 10,000 series by 500 periods."""
    for row in simulated_times(LARGE):
        show([row])


def quick() -> None:
    """Forecasts of FRED-MD from draws of the last rows, against those from whole draws."""
    data, rows = fred_md("2019-12", start="1985"), []
    added_time("to load the kernels", sdfm.Model.robust(2), sdfm.example_panel(), 1)
    for name, model in (("default", sdfm.Model(8)), ("robust", sdfm.Model.robust(8))):
        fitting, plain = processor_seconds(partial(sdfm.fit, model, data, correction="none"), 1)
        correcting, result = processor_seconds(partial(plain._with_correction, "full", 1), 1)
        seconds, ours = processor_seconds(partial(result.forecast, 12), 1)
        with patch.object(recent, "LEAST_SERIES", np.inf):
            whole_seconds, whole = processor_seconds(partial(result.forecast, 12, seed=1), 1)
        ratios = ((ours["upper"] - ours["lower"]) / (whole["upper"] - whole["lower"])).values
        row = {"model": name, "fit_seconds": fitting, "added_percent": 100 * correcting / fitting}
        row |= {"quick_seconds": seconds, "whole_seconds": whole_seconds}
        rows.append(row | {f"width at {h}": ratios[h - 13].mean() for h in (1, 12)})
    show(rows)


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (time, small, large, quick)})
