"""What reading costs beside pandas, and how often the check for trends is right."""

import json
import statistics
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from scipy.signal import lfilter

import sparse_dfm as sdfm
from benchmarks.common import median_seconds, run_parts, seed, show
from vi_engine.model.panel import as_frame, take_in

READERS = {
    "read_panel": ("from sparse_dfm import read_panel", "read_panel(path)"),
    "pandas": ("import pandas", "pandas.read_csv(path, index_col=0, parse_dates=True)"),
}
# The peak is read from /proc, since that of getrusage is inherited from the parent process.
MEASURE = """
import json, re, sys, time
{}
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
path, before, began = sys.argv[1], peak(), time.perf_counter()
{}
print(json.dumps([time.perf_counter() - began, peak(), peak() - before]))
"""


def measured(files: dict[str, tuple[str, Path]], repeats: int = 3) -> pd.DataFrame:
    """The medians for each reader and file, in fresh processes that take turns."""
    runs: dict[str, list[list[float]]] = {name: [] for name in files}
    for _ in range(repeats):
        for name, (reader, path) in files.items():
            command = [sys.executable, "-c", MEASURE.format(*READERS[reader]), str(path)]
            runs[name].append(json.loads(subprocess.check_output(command)))
    rows = {name: map(statistics.median, zip(*x, strict=True)) for name, x in runs.items()}
    columns = ["seconds", "peak MB", "MB above imports"]
    return pd.DataFrame([[*row] for row in rows.values()], list(rows), columns)


def large() -> None:
    """A clean CSV of 10,000 days by 500 series, with 4 decimals and with all digits."""
    values = np.random.default_rng(seed(0)).normal(size=(500, 10_000))
    days = pd.date_range("1990-01-01", periods=10_000).date
    with tempfile.TemporaryDirectory() as folder:
        for digits, numbers in (("4 decimals", values.round(4)), ("all digits", values)):
            path = Path(folder, "large.csv")
            columns = {"date": days} | {f"x{k}": x for k, x in enumerate(numbers)}
            pyarrow.csv.write_csv(pa.table(columns), path)
            table = measured({name: (name, path) for name in READERS})
            table.loc["ratio"] = table.iloc[0] / table.iloc[1]
            show(table.reset_index(names=f"{digits}, {path.stat().st_size / 1e6:.0f} MB"))


def stray() -> None:
    """A workbook of 30 months by 3 series: clean, and with one cell far away."""
    places = {"clean": (0, None), "ALL40000": (0, "ALL40000"), "XFD1048576": (0, "XFD1048576")}
    files = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, (sheet, cell) in (places | {"on another sheet": (1, "XFD1048576")}).items():
            book = openpyxl.Workbook()
            book.create_sheet("Notes").append(["About"])
            book.active.append(["date", "a", "b", "c"])
            for month in pd.date_range("2019", periods=30, freq="MS"):
                book.active.append([month, *np.random.default_rng(month.toordinal()).random(3)])
            if cell:
                book.worksheets[sheet][cell] = "x"
            book.save(path := Path(folder, f"{name}.xlsx"))
            files[name] = ("read_panel", path)
        show(measured(files).reset_index(names="stray cell"))


def frames() -> None:
    """Milliseconds that finding dates and screening add for a frame of 100 periods by 20 series."""
    data = sdfm.simulate(series=20, periods=100, factors=1, seed=seed(1)).data
    dated = data.set_axis(pd.date_range("2000", periods=100, freq="MS"))
    rows = []
    for name, frame in (("undated", data), ("dated", dated)):
        works = (lambda x=frame, work=work: work(x) for work in (as_frame, take_in))
        plain, checked = median_seconds(*works, repeats=200)
        rows.append({"frame": name, "added ms": 1000 * (checked - plain)})
    show(rows)


def trends() -> None:
    """The percentage of 200 panels of 20 series that draw the warning about trending levels."""
    rng = np.random.default_rng(seed(2))

    def noise(periods: int, series: int = 20) -> np.ndarray:
        return rng.normal(size=(periods, series))

    def persistent(periods: int, rho: float, series: int) -> np.ndarray:
        return lfilter([1], [1, -rho], noise(periods + 200, series), axis=0)[200:]

    kinds: dict[str, Callable[[int], np.ndarray]] = {
        "simulate": lambda t: sdfm.simulate(series=20, periods=t, factors=2, seed=rng).data.values,
        "factor of 0.95, unit noise": lambda t: persistent(t, 0.95, 1) * noise(1) + noise(t),
        "each an AR(1) of 0.9": lambda t: persistent(t, 0.9, 20),
        "all random walks": lambda t: noise(t).cumsum(0),
        "one random walk": lambda t: np.c_[noise(t, 19), noise(t, 1).cumsum(0)],
        "one with drift 0.5": lambda t: np.c_[noise(t, 19), (noise(t, 1) + 0.5).cumsum(0)],
    }

    def warns(values: np.ndarray) -> bool:
        return "trends" in take_in(values).attrs.get("warned", {})

    with warnings.catch_warnings(action="ignore"):
        show(
            {"panel": name}
            | {f"T={t}": sum(warns(draw(t)) for _ in range(200)) / 2 for t in (30, 60, 120, 300)}
            for name, draw in kinds.items()
        )


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (large, stray, frames, trends)})
