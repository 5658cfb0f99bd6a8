"""The tables and the plot of docs/results/leaderboard.md.

python -m benchmarks.leaderboard FOLDER
"""

import argparse
from pathlib import Path

import sparse_dfm as sdfm
from benchmarks.common import show
from validation.study.specification import read_study

MISLEADING = "tight-block"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="The study's folder. What it lacks is computed.")
    folder = parser.parse_args().folder
    others = [x.name for x in read_study("leaderboard").cells if x.name != MISLEADING]
    print(f"Without {MISLEADING}")
    show(sdfm.run_study("leaderboard", out=folder, only=others).leaderboard)
    result = sdfm.run_study("leaderboard", out=folder)  # so that the folder's tables are whole
    print(result.describe())
    show(result.leaderboard)
    rows = result.results.set_index(["method", "problem"])
    rows["common_component_error"] = rows["equivalent_draws"] ** -0.5
    for column in ("common_component_error", "grade", "converged", "seconds", "compile_seconds"):
        print(column)
        show(rows[column].unstack(sort=False).reset_index())
    result.plot().savefig(folder / "leaderboard.png", dpi=100)
