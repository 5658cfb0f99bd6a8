"""From the prompt to the answer, beside an earlier release that is installed apart.

    python -m benchmarks.release OTHER_VENV/bin/python [ROW ...]

Each figure is a median over fresh processes, which the two installations run in turns.
Install both alike, with `pip install FOLDER`: xarray imports Dask wherever it finds it, and an
editable installation may have no bytecode. Either slows every command.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import published, seconds, show

WARM_FIT = """
import json, sys, time, warnings, sparse_dfm as sdfm
warnings.simplefilter("ignore")
data, factors, lags = sdfm.read_panel(sys.argv[1]), *map(int, sys.argv[2:])
sdfm.fit(sdfm.Model(4, lags=lags), data.iloc[-100:, :20])
began = time.perf_counter()
fit = sdfm.fit(sdfm.Model(factors, lags=lags), data)
print(json.dumps([time.perf_counter() - began, fit.elbo]))
"""


class Installation(NamedTuple):
    """An interpreter, and a folder of its own to work in."""

    python: Path
    folder: Path

    def run(self, program: str, *arguments: str, **environment: str) -> bytes:
        return subprocess.run(
            [self.python.with_name(program), *arguments],
            cwd=self.folder,
            env=os.environ | {"XDG_CACHE_HOME": str(self.folder)} | environment,
            capture_output=True,
            check=True,
        ).stdout

    def command(self, *arguments: str, **environment: str) -> list[float]:
        return [seconds(partial(self.run, "sparse-dfm", *arguments, **environment))]

    def fit(self, **environment: str) -> list[float]:
        return self.command("fit", panel(), "--factors", "8", "--out", "fit.nc", **environment)

    def first_fit(self) -> list[float]:
        with tempfile.TemporaryDirectory() as cache:
            return self.fit(NUMBA_CACHE_DIR=cache)

    def forecast(self) -> list[float]:
        if not (self.folder / "fit.nc").exists():
            self.fit()
        return self.command("forecast", "fit.nc")

    def in_python(self, lags: int) -> list[float]:
        return json.loads(self.run(self.python.name, "-c", WARM_FIT, panel(), "8", str(lags)))


class Row(NamedTuple):
    measure: Callable[[Installation], list[float]]  # the seconds, and any ELBO
    repeats: int
    untimed: int = 0  # runs before those, which fill the caches


ROWS = {
    "help": Row(lambda x: x.command("--help"), 5, 1),
    "fit": Row(Installation.fit, 5, 1),
    "forecast": Row(Installation.forecast, 5, 1),
    "validate": Row(lambda x: x.command("validate", "--out", "report"), 3, 1),
    "first-fit": Row(Installation.first_fit, 3),
    "no-lags": Row(lambda x: x.in_python(0), 3),
    "one-lag": Row(lambda x: x.in_python(1), 3),
    "two-lags": Row(lambda x: x.in_python(2), 1),
}


def panel() -> str:
    return str(published("fred/md-2020-03.csv").resolve())


def compared(row: Row, release: Installation, ours: Installation) -> dict[str, float]:
    turns = [(row.measure(release), row.measure(ours)) for _ in range(row.untimed + row.repeats)]
    old, new = (statistics.median(x[k][0] for x in turns[row.untimed :]) for k in (0, 1))
    found, (before, after) = {"release": old, "ours": new, "ratio": old / new}, turns[-1]
    return found | ({"elbo_gain": after[1] - before[1]} if after[1:] else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", type=Path, help="the interpreter that has the release")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"unknown rows: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        release = Installation(options.python.absolute(), Path(first))
        ours = Installation(Path(sys.executable), Path(second))
        for name in options.rows or ROWS:
            show([{"row": name} | compared(ROWS[name], release, ours)])


if __name__ == "__main__":
    main()
