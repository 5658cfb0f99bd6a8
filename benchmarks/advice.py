"""How often a fit's summary calls for each option, on panels that do and do not need it.

python -m benchmarks.advice --panels 40
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd

import sparse_dfm as sdfm
from vi_engine.posterior.residuals import MOST_DRAWS, advice_on_errors

FLAGS = ("--error-lags", "--tails", "--volatility", "--intercept")
TRUTHS: dict[str, dict[str, Any]] = {
    "the paper's model": {},
    "AR(1) errors": {"error_lags": 1},
    "Student-t tails": {"tails": "student"},
    "stochastic volatility": {"volatility": "stochastic"},
    "a late series": {},
}


def panel(truth: str, rng: np.random.Generator) -> tuple[sdfm.Model, pd.DataFrame]:
    """A design at random, and the paper's model with its numbers of factors and lags."""
    if truth == "a late series":
        return sdfm.Model(1), late_panel(rng)
    factors, lags = int(rng.integers(1, 4)), int(rng.random() < 0.2)
    made = sdfm.simulate(
        series=int(rng.choice([6, 15, 40])),
        periods=int(rng.choice([50, 100, 250])),
        factors=factors,
        lags=lags,
        true_share=float(rng.choice([0.2, 0.5, 1.0])),
        missing=(0.0, 0.2, "blocks")[rng.integers(3)],
        seed=rng,
        **TRUTHS[truth],
    )
    return sdfm.Model(factors, lags=lags, standardize=rng.random() < 0.8), made.data


def late_panel(rng: np.random.Generator) -> pd.DataFrame:
    """One factor, which steps up by one to three sds where the first series starts."""
    periods, series = int(rng.choice([100, 250])), int(rng.choice([6, 15, 40]))
    start = int(periods * rng.uniform(0.5, 0.75))
    factor = rng.standard_normal(periods) + rng.uniform(1, 3) * (np.arange(periods) >= start)
    values = factor[:, None] + rng.uniform(0.4, 1, series) * rng.standard_normal((periods, series))
    values[:start, 0] = np.nan
    return pd.DataFrame(values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=40, help="five times as many of the paper's")
    parser.add_argument("--seed", type=int, default=3)
    options, rows = parser.parse_args(), []
    for k, truth in enumerate(TRUTHS):
        for number in range(options.panels * (1 if k else 5)):
            model, data = panel(truth, np.random.default_rng([options.seed, k, number]))
            with warnings.catch_warnings(action="ignore"):
                fit = sdfm.fit(model, data, family="joint" if number % 5 else "factorized")
            said = "\n".join(advice_on_errors(fit._problem, fit._draws(MOST_DRAWS).pooled()))
            rows.append(
                {"truth": truth, "periods": len(data), "panels": 1, **{x: x in said for x in FLAGS}}
            )
            if said and not k:
                print(f"False alarm on panel {number}, {data.shape}: {said}")
    print(pd.DataFrame(rows).groupby(["truth", "periods"]).sum().loc[list(TRUTHS)].to_string())


if __name__ == "__main__":
    main()
