"""The corrections against exact MCMC, the fit's estimate of its own error, and their cost.

`targets` and `trust` refit the panels of the references that a study has kept:
sparse-dfm study approximation --keep --out FOLDER
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

import sparse_dfm as sdfm
from benchmarks.common import fred_md, seed, show
from validation.comparison.posteriors import Posterior, aligned
from validation.comparison.quantities import factor_scale, quantities, sample_cells, thinned
from validation.comparison.screening import CLEAR
from validation.study.judging import distances
from vi_engine.support.threads import workers

RUNGS: dict[str, dict[str, Any]] = {
    "paper": {"family": "factorized", "search": "reruns"},
    "joint": {"correction": "none"},
    "corrected": {},
}
SPREADS = {
    "common_component": "common",
    "scaled_factors": "factors",
    "scaled_loadings": "clear_loadings",
    "scaled_transition": "dynamics",
    "factors": "raw_factors",
    "loadings": "raw_clear_loadings",
    "scale": "scale",
}
DRAWS, WORSE = 2000, 3.0  # a cell is worse by so many standard errors of the paired differences
# The limits of `Fit.reliability` were set on other panels of these cells.
TUNED = (
    "n10_T100_r1_p0_share0.3_noise0.1-0.9_missing0.0",
    "n100_T100_r1_p0_share0.3_noise0.1-0.9_missing0.0",
    "n30_T250_r1_p0_share0.3_noise0.1-0.9_missing0.0",
    "n30_T100_r1_p0_share0.8_noise0.1-0.9_missing0.0",
    "n30_T100_r1_p0_share0.3_noise0.8-0.95_missing0.0",
    "n30_T100_r1_p0_share0.3_noise0.1-0.9_missing0.6",
    "n30_T100_r2_p0_share0.3_noise0.1-0.9_missing0.0",
    "n30_T100_r3_p0_share0.3_noise0.1-0.9_missing0.0",
    "n10_T30_r2_p0_share0.3_noise0.1-0.9_missing0.0",
)
# Series, periods, factors, lags, the share missing, and how often each is timed.
SIZES = [(50, 100, 1, 0, 0.0, 41), (400, 200, 2, 0, 0.0, 9), (400, 200, 2, 2, 0.0, 3)]
SIZES += [(800, 250, 4, 0, 0.1, 3)]
LARGE = [(10_000, 500, 1, 0, 0.0, 1), (10_000, 500, 4, 1, 0.1, 1)]


def references(options: argparse.Namespace, skip: tuple[str, ...] = ()) -> Iterator[tuple]:
    """The cell's name and the reference, for each one that is trustworthy."""
    files = sorted(options.folder.glob("kept/*/*-reference-*.nc"))
    files = [x for x in files if x.parent.name not in skip and int(x.name[:4]) < options.replicates]
    if not files:
        raise SystemExit(f"{options.folder} holds no kept references.")
    trusted = 0
    for file in files:
        if (reference := sdfm.load(file)).trustworthy:
            trusted += 1
            yield file.parent.name, reference
    print(f"{trusted} of {len(files)} references are trustworthy, and only those are used.")


def moments(draws: Any, reference: Any) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The means and sds of a sample of each quantity's cells; of loadings, the clear ones."""
    problem = reference._problem
    cells = sample_cells(problem)
    found = quantities(problem, draws, cells, np.random.default_rng(0))
    found["scale"] = np.log(factor_scale(problem, draws).T)
    for name in ("loadings", "scaled_loadings"):
        found[name] = found[name][reference._means.inclusion[cells.loadings] >= CLEAR]
    return {name: (found[name].mean(axis=1), found[name].std(axis=1)) for name in SPREADS}


def errors(fit: sdfm.Fit, reference: Any, exact: dict[str, Any]) -> dict[str, float]:
    """The mean error of inclusion, and the median ratio of sds for each quantity."""
    draws = fit._draws(DRAWS).pooled()
    stated = np.broadcast_to(fit._means.inclusion, draws.loadings.shape)
    draws = type(draws)(**draws.arrays() | {"inclusion_probability": stated})
    draws = aligned(Posterior(draws, fit), reference).draws
    inclusion = draws.inclusion_probability.mean(axis=0)
    row = {"inclusion": np.abs(inclusion - reference._means.inclusion).mean()}
    for name, (mean, sd) in moments(draws, reference).items():
        exact_mean, exact_sd = exact[name]
        if (varies := exact_sd > 0).any():
            row[SPREADS[name]] = np.median(sd[varies] / exact_sd[varies])
            if name == "common_component":
                row["common_mean"] = np.mean(np.abs(mean - exact_mean)[varies] / exact_sd[varies])
    return row


def targets(options: argparse.Namespace) -> None:
    """Medians over panels of the errors and sd ratios, and the cells that are made worse."""
    rows = []
    for panel, (cell, reference) in enumerate(references(options)):
        model = reference.model
        exact = moments(thinned(reference._draws().pooled(), 2 * DRAWS), reference)
        for rung, settings in RUNGS.items():
            fit = sdfm.fit(model, reference.data, progress=False, **settings)
            about = {"cell": cell, "panel": panel, "rung": rung, "several": model.states > 1}
            rows.append(about | errors(fit, reference, exact))
    table = pd.DataFrame(rows)
    measures = ["inclusion", "common_mean", *SPREADS.values()]
    medians = table.groupby("rung", sort=False)[measures].median()
    several = table[table["several"]].groupby("rung")["inclusion"].median()
    show(medians.assign(inclusion_with_factors_or_lags=several).T.reset_index(names="median"))
    print("\nThe median error of inclusion in each cell")
    show(table.pivot_table("inclusion", "cell", "rung", "median")[list(RUNGS)].reset_index())

    table[list(SPREADS.values())] = (table[list(SPREADS.values())] - 1).abs()
    by_rung = table.set_index(["rung", "cell", "panel"])[measures]
    changes = (by_rung.loc["corrected"] - by_rung.loc["joint"]).groupby("cell")
    rises = pd.DataFrame({"rise": changes.mean().stack(), "error": changes.sem().stack()})
    worse = rises[rises["rise"] > WORSE * rises["error"]]
    print(f"\nOf {len(rises)} pairs of a cell and a measure, {len(worse)} are made worse.")
    if len(worse):
        show(worse.reset_index(names=["cell", "measure"]))


def trust(options: argparse.Namespace) -> None:
    """`Fit.reliability` against the study's overall grade, on the cells that it was not set on."""
    rows = []
    for cell, reference in references(options, skip=TUNED):
        fit = sdfm.fit(reference.model, reference.data, progress=False)
        grade = distances(sdfm.compare({"fit": fit}, reference))["fit"]["grade"]
        rows.append({"cell": cell, "reliability": fit.reliability, "grade": grade})
    table = pd.DataFrame(rows)
    show(pd.crosstab(table["reliability"], table["grade"]).reset_index())
    reliable, good = table["reliability"] == "reliable", table["grade"] == "good"
    both = (reliable & good).sum()
    print(f"Of {reliable.sum()} fits called reliable, {both / reliable.sum():.1%} are graded good.")
    print(f"Of {good.sum()} fits graded good, {both / good.sum():.1%} are called reliable.")


def processor_seconds(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The median processor time of `work`, with BLAS on one thread, and its result."""
    times = []
    with workers(1):
        for _ in range(repeats):
            began, result = process_time(), work()
            times.append(process_time() - began)
    return float(np.median(times)), result


def added_time(name: str, model: sdfm.Model, data: Any, repeats: int) -> dict[str, Any]:
    """The plain fit and its correction on one thread, and then a forecast from either."""
    work = partial(sdfm.fit, model, data, correction="none", threads=1, progress=False)
    fitting, plain = processor_seconds(work, repeats)
    correcting, corrected = processor_seconds(partial(plain._with_correction, "full", 1), repeats)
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


def time(_: argparse.Namespace) -> None:
    """The time that the correction adds to a fit, and to a forecast, which needs draws."""
    show(
        [*simulated_times(SIZES), added_time("FRED-MD, r=8", sdfm.Model(8), fred_md("2019-12"), 1)]
    )


def small(_: argparse.Namespace) -> None:
    """The same for ten more panels of 50 series by 100 periods, where calls cost the most."""
    panels = (sdfm.simulate(series=50, periods=100, factors=1, seed=seed(50, k)) for k in range(10))
    show(added_time(str(k), sdfm.Model(1), x.data, 9) for k, x in enumerate(panels))


def large(_: argparse.Namespace) -> None:
    """The same at 10,000 series by 500 periods."""
    for row in simulated_times(LARGE):
        show([row])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (targets, trust, time, small, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("approximation"))
    parser.add_argument("--replicates", type=int, default=10_000, help="the most for each cell")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sdfm.DataWarning)
    print(f"{arguments.part}: {parts[arguments.part].__doc__}", flush=True)
    parts[arguments.part](arguments)
