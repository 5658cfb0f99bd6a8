"""What the engine's benchmarks share: fresh seeds, real data, timing and printing."""

import argparse
import os
import statistics
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sparse_dfm as sdfm

SEED = 20_261_220  # the search and the tolerances were tuned on seeds below 1,000


def seed(*key: int) -> np.random.SeedSequence:
    return np.random.SeedSequence([SEED, *key])


def published(name: str) -> Path:
    """A file in the folder of published panels that SPARSE_DFM_DATA names."""
    path = Path(os.environ.get("SPARSE_DFM_DATA", "../shared/data")) / name
    if not path.is_file():
        raise SystemExit(f"{path} is missing. Set SPARSE_DFM_DATA; docs/results.md says to what.")
    return path


def fred_md(vintage: str, **options: Any) -> pd.DataFrame:
    return sdfm.read_panel(published(f"fred/md-{vintage}.csv"), **options)


def monthly(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with the monthly periods that the peers need."""
    first = frame.index[0] if isinstance(frame.index, pd.DatetimeIndex) else "1990-01"
    return frame.set_axis(pd.period_range(first, periods=len(frame), freq="M"))


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def median_seconds(*works: Callable[[], Any], repeats: int = 5) -> list[float]:
    """The median wall time of each, run in turns after one run that is not timed."""
    rounds = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def show(rows: Any) -> None:
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format), flush=True)


def run_parts(description: str | None, parts: Mapping[str, Callable[[], None]]) -> None:
    """Run the parts named on the command line, or all of them."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", sdfm.DataWarning)
    for name in chosen:
        print(f"\n{name}: {parts[name].__doc__}", flush=True)
        parts[name]()
