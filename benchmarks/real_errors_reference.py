"""What real errors and calendars cost the Gibbs samplers, and how well modes are weighed.

python -m benchmarks.real_errors_reference
python -m benchmarks.real_errors_reference sweeps
"""

import time

import numpy as np
import pandas as pd

import sparse_dfm as sdfm
from benchmarks.common import fred_md, run_parts, seed, show
from benchmarks.geweke_problems import ALL, OPTIONS
from reference_mcmc.modes.atlas import Atlas
from reference_mcmc.modes.search import pick
from reference_mcmc.samplers.gibbs import GibbsChains
from vi_engine.model.problem import prepare

SECONDS = 0.25  # of each timing
WEIGHING_SWEEPS = 1000


def _milliseconds(model: sdfm.Model, data: pd.DataFrame) -> float:
    chains, sweeps = GibbsChains(prepare(model, data), 1, 0, 1), 0
    chains.run(0, 1, 10)
    began = time.perf_counter()
    while (spent := time.perf_counter() - began) < SECONDS:
        sweeps += 10 * len(chains.run(0, 1, 10).vectors)
    return 1000 * spent / sweeps


def sweeps() -> None:
    """Milliseconds for one Gibbs sweep."""
    rows = []
    for n, periods, r in ((20, 100, 2), (127, 730, 4)):
        data = sdfm.simulate(series=n, periods=periods, factors=r, seed=seed(n), **ALL).data
        data.index = pd.date_range("1960-01", periods=periods, freq="MS")
        slow, annual = data.copy(), {"aggregation": {data.columns[0]: ("year", "growth")}}
        slow.iloc[slow.index.month != 12, 0] = np.nan
        cases = {"plain": ({}, data)} | {name: (x, data) for name, x in OPTIONS.items()}
        cases |= {"all": (ALL, data), "annual": (annual, slow), "all, annual": (ALL | annual, slow)}
        times = {name: _milliseconds(sdfm.Model(r, **x), y) for name, (x, y) in cases.items()}
        rows.append({"panel": f"{n} × {periods}, r = {r}", **times})
    show(rows)


def weighing() -> None:
    """Two modes' estimated masses, less ln p(y) from tempering with a prior that has only that one.

    Six series share one factor weakly, and three share another closely.
    """
    rows = []
    for panel in range(2):
        rng = np.random.default_rng(seed(panel))
        parts = [
            sdfm.simulate(series=n, periods=50, factors=1, true_share=1, seed=seed(panel, n), **ALL)
            for n in (6, 3)
        ]
        tight = parts[1].data.iloc[:, :1].to_numpy()
        tight = tight + 0.3 * tight.std() * rng.standard_t(6, (50, 3))
        data = np.hstack([parts[0].data, tight])
        data[rng.random(data.shape) < 0.05] = np.nan
        for mode, members in (("wide", np.arange(9) < 6), ("tight", np.arange(9) >= 6)):
            model = sdfm.Model.robust(1, prior=sdfm.Prior(inclusion=0.9 * members))
            plan = {"chains": 2, "draws": 400, "max_draws": 400, "warmup": 600, "threads": 1}
            exact = sdfm.sample(model, data, sampler="tempered", **plan)
            atlas = Atlas(exact._problem, rng)
            start = atlas.state_of(pick(exact._draws().pooled(), -1))
            weight = atlas.scales.weigh(atlas.walker, start, WEIGHING_SWEEPS)
            rows.append(
                {
                    "panel": panel,
                    "mode": mode,
                    "log_evidence": exact.log_evidence,
                    "weighed_less_that": weight.log_mass - exact.log_evidence,
                    "error": np.hypot(weight.error, exact.log_evidence_error),
                }
            )
    show(rows)


def runs() -> None:
    """`gibbs` for `Model.robust` with its defaults, on one thread."""
    fred = fred_md("2024-12").loc["2010":"2024-08"].dropna(axis=1).iloc[:, ::6]
    design = {"series": 20, "periods": 100, "factors": 2, "missing": 0.1}
    panels = {"simulated": sdfm.simulate(**design, seed=seed(20), **ALL).data, "FRED-MD": fred}
    rows = []
    for name, data in panels.items():
        found = sdfm.sample(sdfm.Model.robust(2), data, sampler="gibbs", threads=1)
        sizes = found.diagnostics[["ess_bulk", "ess_tail"]].min(axis=1)
        rows.append(
            {
                "panel": f"{name}, {data.shape[1]} × {len(data)}",
                "trustworthy": found.trustworthy,
                "draws": found._details["verdict"]["draws_made"],
                "least_ess": sizes.min(),
                "slowest": sizes.idxmin(),
                "volatility_ess": sizes["noise_log_volatility"],
                "seconds": found.timings["seconds"],
            }
        )
    show(rows)


if __name__ == "__main__":
    run_parts(__doc__, {"sweeps": sweeps, "weighing": weighing, "runs": runs})
