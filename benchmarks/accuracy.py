"""The default fit's accuracy against exact MCMC, the truth and full convergence.

The studies are stored under out/accuracy, and go on where they stopped.
"""

from typing import Any

import numpy as np
import pandas as pd

import sparse_dfm as sdfm
from benchmarks.common import SEED, fred_md, run_parts, seed, show
from validation.study.design import Cell
from validation.study.paper import published

METHODS = {"paper": {"family": "factorized", "search": "reruns"}, "default": {}}
SCORES = ["selection_percent", "loading_rmse", "factor_precision_percent"]
SIGNS = dict(zip(SCORES, (1, -1, 1), strict=True))
LOST_CELLS = [(1, 0, 1.0), (2, 0, 1.0), (1, 2, 1.0), (2, 2, 1.0), (2, 0, 0.5)]  # r, p and ω


def study(name: str, replicates: int, grid: dict[str, Any], **more: Any) -> pd.DataFrame:
    specification = {"seed": SEED, "replicates": replicates, "grid": [grid], "methods": METHODS}
    result = sdfm.run_study(specification | more, out=f"out/accuracy/{name}")
    print(result.describe())
    return result.results


def paper_lags() -> None:
    """Algorithm 2 at β = 0.2 and maximum likelihood, in experiment 1's 36 cells with lags."""
    grid = {
        "series": [50, 100, 400],
        "periods": [100, 200],
        "factors": [1, 2],
        "lags": 2,
        "true_share": [0.2, 0.5, 1.0],
    }
    methods = {"paper": METHODS["paper"], "ml": {"maximum_likelihood": True}}
    study("paper-lags", 150, grid, methods=methods)


def losses() -> None:
    """Exact chains from the default fit, in some cells of experiment 1 that it loses."""
    cells = [Cell(50, 100, r, p, share) for r, p, share in LOST_CELLS]
    for cell in cells:
        rows = []
        for replicate in range(20):
            number = cell.seed(1, replicate)  # the experiment's own panels
            truth, model = cell.draw(number)[1], cell.model
            fit = sdfm.fit(model, truth.data, seed=number + 1)
            exact = sdfm.sample(
                model,
                truth.data,
                sampler="gibbs",
                chains=2,
                warmup=400,
                draws=400,
                max_draws=400,
                start=fit,
            )
            rows += [
                sdfm.score(x, truth) | {"method": name}
                for name, x in (("default", fit), ("exact", exact))
            ]
        best = {
            name: (max if sign > 0 else min)(published()[cell, name].values()).value
            for name, sign in SIGNS.items()
        }
        means = pd.DataFrame(rows).groupby("method").mean()
        means.loc["the paper's best"] = best
        print(cell.key)
        show(means.reset_index())


def tolerance() -> None:
    """The largest change of an inclusion probability when a fit goes on to a tolerance of 1e-14."""
    cases = [(sdfm.Model(r), fred_md("2019-12")) for r in (4, 8)]
    designs = [
        (n, r, p, share)
        for n in (50, 400)
        for r, p in ((1, 0), (2, 0), (2, 2))
        for share in (2, 10)
    ]
    for n, r, p, tenths in designs:
        for k, inclusion in enumerate((0.2, "learn") * 2, start=10):
            design = {
                "series": n,
                "periods": 200,
                "factors": r,
                "lags": p,
                "true_share": tenths / 10,
            }
            data = sdfm.simulate(**design, seed=seed(n, r, p, tenths, k)).data
            cases.append((sdfm.Model(r, lags=p, prior=sdfm.Prior(inclusion=inclusion)), data))
    rows = []
    for name, options in METHODS.items():
        changes = []
        for model, data in cases:
            first = sdfm.fit(model, data, **options)
            further = sdfm.fit(
                model, data, family=first.family, start=first, tolerance=1e-14, max_sweeps=3000
            )
            changes.append(float(np.abs(first.inclusion - further.inclusion).max()))
        over = int(np.sum(np.array(changes) > 0.01))
        rows.append(
            {"method": name, "fits": len(cases), "largest": max(changes), "over_0.01": over}
        )
    show(rows)


def selection() -> None:
    """How often 1 to 8 factors, ranked, give the true number: n = 100, T = 200, ω = 0.2."""
    rows = []
    for r in range(1, 5):
        for replicate in range(25):
            data = sdfm.simulate(series=100, periods=200, factors=r, seed=seed(r, replicate)).data
            table = sdfm.rank_models(sdfm.Model(1), data).table.set_index("factors")
            chosen = {"elbo": table["elbo"].idxmax(), **table[["ic1", "ic2", "ic3"]].idxmin()}
            rows.append({"factors": r} | {name: 100.0 * (x == r) for name, x in chosen.items()})
    show(pd.DataFrame(rows).groupby("factors").mean().reset_index())


if __name__ == "__main__":
    parts = (paper_lags, losses, tolerance, selection)
    run_parts(__doc__, {part.__name__: part for part in parts})
