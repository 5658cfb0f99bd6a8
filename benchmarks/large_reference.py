"""Whether `gibbs` gives a reference at the size of FRED-MD, and how the default fit compares.

    python -m benchmarks.large_reference
    python -m benchmarks.large_reference simulated-3 fred-1

Every option of `sample` is at its default, but for one thread.
"""

from collections.abc import Callable
from functools import partial

import pandas as pd

import sparse_dfm as sdfm
from benchmarks.common import fred_md, run_parts, seed, show

SCORES = {
    "inclusion_error": ("inclusion", "mean_error"),
    "worst_inclusion_error": ("inclusion", "max_error"),
    "common_sd_ratio": ("common_component", "sd_ratio"),
    "scaled_loading_sd_ratio": ("scaled_loadings", "sd_ratio"),
}


def simulated(factors: int, lags: int) -> pd.DataFrame:
    design = {"series": 127, "periods": 730, "factors": factors, "lags": lags}
    return sdfm.simulate(**design, missing=0.01, seed=seed(*design.values())).data


def measure(model: sdfm.Model, load: Callable[[], pd.DataFrame]) -> None:
    data = load()
    reference = sdfm.sample(model, data, sampler="gibbs", threads=1)
    row = {
        "trustworthy": reference.trustworthy,
        "worst_r_hat": reference.diagnostics["r_hat"].max(),
        "least_ess": reference.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None),
        "draws": reference._details["verdict"]["draws_made"],
        "seconds": reference.timings["seconds"],
    }
    if reference.trustworthy:
        summary = sdfm.compare(sdfm.fit(model, data, threads=1), reference).summary
        values = summary.set_index(["quantity", "metric"])["value"]
        row |= {name: values[key] for name, key in SCORES.items()}
    show([row])
    for reason in reference.reasons:
        print(reason, flush=True)


def case(about: str, model: sdfm.Model, load: Callable[[], pd.DataFrame]) -> Callable[[], None]:
    part = partial(measure, model, load)
    part.__doc__ = f"{about}, factors={model.factors}, lags={model.lags}"
    return part


if __name__ == "__main__":
    parts = {
        f"simulated-{name}": case("127 × 730", sdfm.Model(r, lags=p), partial(simulated, r, p))
        for name, r, p in (("3", 3, 0), ("8", 8, 0), ("lags", 3, 2))
    }
    for r in (1, 2, 4, 8):
        parts[f"fred-{r}"] = case("FRED-MD 2019-12", sdfm.Model(r), partial(fred_md, "2019-12"))
    run_parts(__doc__, parts)
