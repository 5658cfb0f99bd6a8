"""The tables and the plot of docs/results/accuracy.md that come from the approximation study.

sparse-dfm study approximation --out FOLDER
python -m benchmarks.approximation FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.common import show
from validation.plots.style import colours, restyle
from validation.study.cells import CELL_COLUMNS

RUNGS = ["factorized", "joint", "corrected"]
ERRORS = ["inclusion_mean_error", "common_component_clear_mean_error", "forecast_mean_error"]
RATIOS = [
    "common_component_clear_sd_ratio",
    "common_component_sd_ratio",
    "scaled_factors_sd_ratio",
    "scaled_loadings_clear_sd_ratio",
    "scaled_transition_sd_ratio",
    "shock_variance_sd_ratio",
    "forecast_sd_ratio",
]
WORSE = 3.0  # standard errors of the paired differences
USUAL = {"series": 30, "periods": 100, "factors": 1, "lags": 0, "true_share": 0.3, "missing": 0.0}
SYMBOLS = {"series": "n", "periods": "T", "factors": "r", "lags": "p", "true_share": "ω"}
PARTS = ("no-parts", "intercepts", "ar-errors", "student", "volatility", "var-2", "all-parts")
# The limits of `Fit.reliability` were set on other panels of these cells.
TUNED = (
    "n = 10",
    "n = 100",
    "T = 250",
    "ω = 0.8",
    "noise 80 to 95%",
    "missing = 0.6",
    "r = 2",
    "r = 3",
    "n = 10, T = 30, r = 2",
)


def cell_name(row: pd.Series) -> str:
    """How a cell differs from the usual one."""
    parts = [f"{SYMBOLS.get(key, key)} = {row[key]:g}" for key in USUAL if row[key] != USUAL[key]]
    if (row["noise_low"], row["noise_high"]) != (0.1, 0.9):
        parts.append(f"noise {100 * row['noise_low']:.0f} to {row['noise_high']:.0%}")
    return ", ".join(parts) or "n = 30, T = 100, r = 1, p = 0, ω = 0.3"


def targets(rows: pd.DataFrame) -> None:
    medians = rows.groupby("method")[ERRORS + RATIOS].median()
    several = rows[(rows["factors"] > 1) | (rows["lags"] > 0)].groupby("method")[ERRORS[0]]
    table = medians.assign(inclusion_with_factors_or_lags=several.median()).loc[RUNGS].T
    show(table.reset_index(names="median"))
    show(rows.pivot_table(ERRORS[0], "cell", "method", "median")[RUNGS].reset_index())
    show(rows.groupby("method")[["forecast_mean_error", "forecast_worst_mean_error"]].max())

    faults = rows.set_index(["method", "cell", "replicate"])[ERRORS + RATIOS]
    faults[RATIOS] = (faults[RATIOS] - 1).abs()
    changes = (faults.loc["corrected"] - faults.loc["joint"]).groupby("cell")
    rises = pd.DataFrame({"rise": changes.mean().stack(), "error": changes.sem().stack()}).dropna()
    worse = rises[rises["rise"] > WORSE * rises["error"]]
    print(
        f"Of {len(rises)} pairs of a cell and a measure, the correction makes {len(worse)} worse."
    )
    if len(worse):
        show(worse.reset_index(names=["cell", "measure"]))


def real_errors(rows: pd.DataFrame) -> None:
    rungs = rows[rows["method"] != "factorized"]
    show(rungs.groupby(["problem", "method"], sort=False)[ERRORS + RATIOS].median().reset_index())
    show(pd.crosstab([rows["problem"], rows["method"]], rows["grade"]).reset_index())


def trust(rows: pd.DataFrame) -> None:
    show(pd.crosstab(rows["method"], rows["grade"]).reset_index())
    default = rows[rows["method"] == "corrected"]
    clear = pd.cut(default["weakest_factor_series"], [-1, 2, 5, np.inf])
    show(pd.crosstab(clear, default["grade"]).reset_index())
    held_out = default[~default["cell"].isin(TUNED)]
    print(f"Reliability, in the {held_out['cell'].nunique()} cells that did not set its limits")
    show(pd.crosstab(held_out["reliability"], held_out["grade"]).reset_index())


def plot(rows: pd.DataFrame, path: Path) -> None:
    medians = rows.groupby(["method", "cell"])[[ERRORS[0], RATIOS[0], RATIOS[4]]].median()
    order = medians.loc["corrected", ERRORS[0]].sort_values(ascending=False).index
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    titles = (
        "Error of inclusion probabilities",
        "Sd ratio: common component",
        "Sd ratio: dynamics",
    )
    for ax, column, title in zip(figure.subplots(1, 3, sharey=True), medians, titles, strict=True):
        for rung, colour in colours(RUNGS).items():
            ax.scatter(medians.loc[rung, column][order], order, color=colour, s=22, label=rung)
        ax.set_title(title, loc="left", fontsize=10)
        ax.grid(axis="y", color="0.92")
        ax.set_axisbelow(True)
        restyle(ax)
    figure.axes[0].set_xscale("log")
    for ax in figure.axes[1:]:
        ax.axvline(1, color="0.6", linewidth=1, zorder=0)
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    results = pd.read_csv(folder / "results.csv").copy()
    results["cell"] = results[CELL_COLUMNS].apply(cell_name, axis=1)
    judged = results[results["trustworthy"].fillna(False).astype(bool) & ~results["failed"]]
    print(f"{len(judged)} of {len(results)} fits have a trustworthy reference.")
    named = judged["problem"].isin(PARTS)
    targets(judged[~named])
    trust(judged[~named])
    plot(judged[~named], folder / "accuracy.png")
    real_errors(judged[named])
