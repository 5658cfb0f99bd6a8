"""Simulation-based calibration of the samplers, both families and a sampler that is wrong.

    python -m benchmarks.calibration --out calibration

The ranks are saved after every data set, so a run that is stopped goes on where it was. The exit
status is 1 if an exact sampler fails or the wrong one passes. The families are only reported.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from validation import Calibration, plot_calibration
from validation.calibration import RANKED_DRAWS, as_method, rank_truth, template
from validation.choices import FAMILIES, SAMPLERS
from vi_engine.model import Model, Prior
from vi_engine.support.progress import progress_bar
from vi_engine.support.tables import write_table

# The paper's prior makes explosive paths, so this one is tighter.
PRIOR = Prior(
    inclusion=0.5,
    loading_variance=1.0,
    noise_df=8,
    transition_variance=0.06,
    shock_df=10,
    initial_variance=1.0,
)
LEVEL = 0.99


def gaps() -> np.ndarray:
    """Four series over 20 periods, with an empty period, a late start and a ragged edge."""
    panel = np.zeros((20, 4))
    panel[9] = panel[:5, 1] = panel[::3, 2] = panel[-2:, 3] = np.nan
    return panel


def wrong_sampler(model: Model, data: pd.DataFrame, seed: int) -> xr.DataTree:
    """Gibbs with a plausible bug: it takes missing values for zeros."""
    reference = as_method("gibbs")(model, data.fillna(0.0), seed)
    return xr.DataTree.from_dict({"posterior": reference._stored().groups["posterior"]})


def run(name: str, model: Model, replicates: int, seed: int, folder: Path) -> Calibration:
    """Add to the method's saved ranks until there are enough."""
    problem = template(model, gaps())
    file = folder / f"{name}-r{model.factors}-p{model.lags}-seed{seed}.csv"
    method = as_method(wrong_sampler if name == "wrong" else name)
    rows = pd.read_csv(file).to_dict("records") if file.exists() else []
    with progress_bar(name, max(0, replicates - len(rows))) as advance:
        while len(rows) < replicates:
            rows.append(rank_truth(problem, method, seed, len(rows)))
            write_table(pd.DataFrame(rows), file)
            advance(1)
    calibration = Calibration(pd.DataFrame(rows[:replicates]), RANKED_DRAWS, LEVEL)
    plot_calibration(calibration).savefig(file.with_suffix(".png"))
    return calibration


def main() -> int:
    parser = argparse.ArgumentParser(description="Simulation-based calibration.")
    parser.add_argument("--out", type=Path, required=True, help="folder for ranks and plots")
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--factors", type=int, default=1)
    parser.add_argument("--lags", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=[*SAMPLERS, *FAMILIES, "wrong"],
        default=["gibbs", "wrong", *FAMILIES, "nuts"],
    )
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    model = Model(options.factors, lags=options.lags, prior=PRIOR, standardize=False)
    surprised = False
    for name in options.methods:
        result = run(name, model, options.replicates, options.seed, options.out)
        failed = result.summary.index[~result.summary["passed"]]
        outcome = "passes" if result.passed else f"fails on {', '.join(failed)}"
        least = result.summary["p_value"].min()
        print(f"{name}: {outcome} (least corrected p-value {least:.2g})", flush=True)
        surprised |= name not in FAMILIES and result.passed == (name == "wrong")
    return int(surprised)


if __name__ == "__main__":
    sys.exit(main())
