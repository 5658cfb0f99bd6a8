"""Whether ArviZ's PIT values are uniform on panels that were simulated from the model.

python -m benchmarks.predictive_checks --panels 5
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd

import sparse_dfm as sdfm
from vi_engine.posterior.inference_data import import_arviz, is_legacy_arviz

MODELS: dict[str, dict[str, Any]] = {
    "paper's": {},
    "robust": {"intercept": True, "error_lags": 1, "tails": "student", "volatility": "stochastic"},
}


def pit_values(result: Any) -> dict[str, np.ndarray]:
    """What `plot_loo_pit` and `plot_ppc_pit` draw."""
    idata = result.to_inference_data(log_likelihood=True, posterior_predictive=True)
    arviz, name = import_arviz(), "y_observed"
    loo = arviz.loo_pit(idata, y=name) if is_legacy_arviz() else arviz.loo_pit(idata)[name]
    below = idata["posterior_predictive"][name].values < idata["observed_data"][name].values
    return {"LOO-PIT": np.asarray(loo), "PIT": below.mean(axis=(0, 1))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=5)
    rows = []
    for seed in range(100, 100 + parser.parse_args().panels):
        for name, options in MODELS.items():
            sizes = {"series": 12, "periods": 80, "factors": 1, "true_share": 0.7, "missing": 0.1}
            model, data = (
                sdfm.Model(1, **options),
                sdfm.simulate(**sizes, **options, seed=seed).data,
            )
            short = {"chains": 2, "draws": 500, "max_draws": 500, "progress": False}
            with warnings.catch_warnings(action="ignore"):
                fit = sdfm.fit(model, data)
                exact = sdfm.sample(model, data, sampler="gibbs", start=fit, **short)
                rows += [
                    (name, kind, check, *((abs(pit - 0.5) < x / 2).mean() for x in (0.5, 0.9)))
                    for kind, result in (("fit", fit), ("reference", exact))
                    for check, pit in pit_values(result).items()
                ]
    keys = ["model", "result", "check"]
    table = pd.DataFrame(rows, columns=[*keys, "in the middle 50%", "in the middle 90%"])
    print((100 * table.groupby(keys).agg(["mean", "sem"])).round(1))


if __name__ == "__main__":
    main()
