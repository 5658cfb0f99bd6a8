"""Large real problems with lags, where the search stops at its budget, beside an earlier release.

    python -m benchmarks.lagged OTHER_VENV/bin/python

The search was not tuned on these. Each installation fits each once, warm, in a fresh process.
"""

import argparse
import json
import sys
import tempfile
import warnings
from pathlib import Path

from benchmarks.common import show
from benchmarks.optima_problems import Case
from benchmarks.release import WARM_FIT, Installation

CASES = [
    Case("md-2024-12-1972", 7, 1),
    Case("md-2024-12-1990", 6, 2),
    Case("md-2019-12-1960", 5, 1),
    Case("md-2019-12-1985", 8, 1),
    Case("md-2020-04-1980", 4, 2),
    Case("qd-1970", 8, 1),
    Case("qd-1980", 5, 2),
    Case("uk-2006", 4, 1),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", type=Path, help="the interpreter that has the release")
    pythons, rows = (parser.parse_args().python.absolute(), Path(sys.executable)), []
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        for case in CASES:
            case.data.to_csv(Path(folder) / "panel.csv")
            arguments = ("-c", WARM_FIT, "panel.csv", str(case.factors), str(case.lags))
            (old, before), (new, after) = (
                json.loads(Installation(x, Path(folder)).run(x.name, *arguments)) for x in pythons
            )
            row = {"problem": case.name, "release": old, "ours": new, "ratio": old / new}
            rows.append(row | {"elbo_gain": after - before})
    show(rows)


if __name__ == "__main__":
    main()
