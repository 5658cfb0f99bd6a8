"""Worst-case effective draws per second of each sampler, with compilation apart.

    python -m benchmarks.samplers

The panels are the paper's design at n = 20, T = 100, r = 2. Each sampler runs one batch on one
thread. The worst case is the least bulk or tail ESS of any element of any variable, and the seconds
include the warm-up and the gate. The exit status is 1 if the median ratio of "nuts" to "enumerated"
is under 10.
"""

import argparse
import sys

import pandas as pd

from reference_mcmc import sample
from vi_engine.model import Model, simulate


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--panels", type=int, default=3)
    parser.add_argument("--draws", type=int, default=1000)
    options, rows = parser.parse_args(), []
    batch = {"draws": options.draws, "max_draws": options.draws, "warmup": 500, "threads": 1}
    for seed in range(options.panels):
        data = simulate(series=20, periods=100, factors=2, seed=seed).data
        for sampler in ("nuts", "enumerated", "gibbs"):
            reference = sample(Model(2), data, sampler=sampler, seed=seed, **batch)
            worst = reference.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None)
            rows.append(
                {"panel": seed, "sampler": sampler, **reference.timings, "worst_ess": worst}
                | {"r_hat": reference.diagnostics["r_hat"].max()}
            )
    table = pd.DataFrame(rows).set_index(["panel", "sampler"])
    table["ess_per_second"] = table["worst_ess"] / table["seconds"]
    print(table.round(3).to_string())
    speeds = table["ess_per_second"].unstack()
    ratios = speeds["nuts"] / speeds["enumerated"]
    print(f"nuts / enumerated: {ratios.round(1).tolist()}, median {ratios.median():.1f}")
    return int(ratios.median() < 10)


if __name__ == "__main__":
    sys.exit(main())
