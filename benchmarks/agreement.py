"""Whether the four samplers agree, with lags, gaps, unequal priors, real errors and calendars.

    python -m benchmarks.agreement

The exit status is 1 if two posterior means differ by five combined Monte Carlo errors.
"""

import argparse
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.geweke_problems import ALL, covariances
from reference_mcmc import Reference, sample
from reference_mcmc.sampling import SAMPLERS
from vi_engine.model import Model, Prior, simulate
from vi_engine.posterior.inference_data import import_arviz

LIMIT = 5.0


def problems() -> dict[str, tuple[Model, pd.DataFrame]]:
    rng = np.random.default_rng(0)
    data = simulate(series=6, periods=24, factors=2, lags=1, true_share=0.5, missing=0.15).data
    data.iloc[np.arange(24) % 3 != 2, 5] = np.nan
    inclusion = rng.uniform(0.2, 0.8, (6, 4))
    inclusion[0, 0], inclusion[1, 1] = 1, 0
    shared = {"noise_df": np.arange(4, 10), "noise_scale": rng.uniform(0.4, 1, 6), "shock_df": 10}
    unequal = Prior(
        inclusion=inclusion,
        loading_variance=0.4 * covariances(6, 4, rng),
        transition_variance=0.05 * covariances(2, 4, rng),
        initial_variance=covariances(1, 4, rng)[0],
        shock_scale=[1.0, 0.6],
        **shared,
    )
    learned = Prior(
        inclusion="learn",
        rate_shape=(2, 3),
        loading_variance=0.5,
        transition_variance=0.05,
        **shared,
    )
    return {
        name: (Model(2, lags=1, prior=prior, quarterly=["y5"]), data)
        for name, prior in (("unequal priors", unequal), ("learned rates", learned))
    }


def robust_problems() -> dict[str, tuple[Model, pd.DataFrame]]:
    """Real errors, on panels with gaps, a slow series and an outlier."""
    rng = np.random.default_rng(0)
    data = simulate(series=5, periods=30, factors=1, true_share=0.8, missing=0.15, **ALL).data
    data.iloc[np.arange(30) % 3 != 2, 4] = data.iloc[8:14, 0] = np.nan
    data.iloc[20, 1] = 6 * data.iloc[:, 1].std()
    weeks = pd.date_range("2021-01-02", periods=35, freq="W-SAT")
    weekly = pd.DataFrame(rng.standard_normal((35, 4)) + rng.standard_normal((35, 1)), weeks)
    weekly[3] = weekly[3].where(~weeks.to_period("M").duplicated(keep="last"))
    prior = Prior(inclusion=0.5, noise_df=5, transition_variance=0.05, shock_df=10)
    monthly = {"3": ("month", "sum")}
    return {
        "real errors": (Model(1, prior=prior, quarterly=["y4"], factor_lags=2, **ALL), data),
        "calendar": (
            Model(1, prior=prior, aggregation=monthly, intercept=True, error_lags=1),
            weekly,
        ),
    }


def means_and_errors(reference: Reference) -> tuple[np.ndarray, np.ndarray]:
    """Of quantities that no allowed relabelling changes, so that alignment plays no part."""
    problem, draws = reference._problem, reference._draws()
    lead, r = draws.shock_variance.shape[:2], problem.model.factors
    exchangeable = problem.hyper.rate_shape is not None
    by_state = [draws.included, draws.inclusion_probability, draws.inclusion_rate]
    by_state += [np.abs(draws.loadings), np.log(draws.shock_variance), np.abs(draws.path)]
    parts = [x.reshape(*lead, -1, r) for x in by_state if x is not None]
    parts = [x.sum(axis=-1) if exchangeable else x for x in parts]
    parts += [problem.common(draws.path, draws.loadings), np.log(draws.noise_variance)]
    own = (draws.intercept, draws.error_persistence, draws.gap_errors, draws.noise_log_volatility)
    parts += [x for x in own if x is not None]
    if draws.shock_log_volatility is not None:
        parts += [draws.shock_log_volatility.sum(axis=-1)]
    parts += [(draws.transition**2).sum(axis=(-1, -2))]
    values = np.concatenate([x.reshape(*lead, -1) for x in parts], axis=-1)
    errors = import_arviz().mcse(xr.Dataset({"x": (("chain", "draw", "quantity"), values)}))
    # A constant has no error but that of rounding.
    return values.mean(axis=(0, 1)), np.nan_to_num(errors["x"].values) + 1e-12


def gaps(references: list[Reference]) -> dict[tuple[str, str], float]:
    """For each pair of samplers, the largest gap between means in combined Monte Carlo errors."""
    found = {reference.sampler: means_and_errors(reference) for reference in references}
    return {
        (a, b): float(
            (np.abs(found[a][0] - found[b][0]) / np.hypot(found[a][1], found[b][1])).max()
        )
        for a, b in combinations(found, 2)
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--max-draws", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", help="the name of one problem")
    options, worst = parser.parse_args(), 0.0
    for name, (model, data) in (problems() | robust_problems()).items():
        if options.only not in (None, name):
            continue
        print(name)
        plan = {"draws": options.draws, "max_draws": options.max_draws, "seed": options.seed}
        references = [sample(model, data, sampler=sampler, **plan) for sampler in SAMPLERS]
        for reference in references:
            print(f"  {reference.sampler:10} {' '.join(reference.reasons) or 'trustworthy'}")
        for (first, second), gap in gaps(references).items():
            print(f"  {first:10} {second:10} largest gap {gap:.1f} errors", flush=True)
            worst = max(worst, gap)
    return int(worst >= LIMIT)


if __name__ == "__main__":
    sys.exit(main())
