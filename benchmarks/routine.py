"""The cost of the daily routine at fixed parameters."""

import pandas as pd

import sparse_dfm as sdfm
from benchmarks.common import fred_md, median_seconds, run_parts, show


def costs() -> None:
    """Milliseconds on FRED-MD with r = 8: fitted to the vintage 2020-03, and given 2020-04."""
    old, new = fred_md("2020-03"), fred_md("2020-04")
    show([_costs(name, model(8), old, new) for name, model in MODELS.items()])


MODELS = {"default": sdfm.Model, "robust": sdfm.Model.robust}


def _costs(name: str, model: sdfm.Model, old: pd.DataFrame, new: pd.DataFrame) -> dict:
    fit = sdfm.fit(model, old, progress=False)
    applied = fit.apply(new)
    works = {
        "apply": lambda: fit.apply(new),
        "news": lambda: fit.news(new, target="INDPRO", period="2020-04"),
        "1,000 draws": lambda: applied.predictive_draws(3, draws=1000),
        "update": lambda: fit.update(new, progress=False),
    }
    times = median_seconds(*works.values(), repeats=3)
    return {"model": name} | {key: 1000 * x for key, x in zip(works, times, strict=True)}


if __name__ == "__main__":
    run_parts(__doc__, {"costs": costs})
