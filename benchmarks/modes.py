"""Whether `validate` finds the same posterior from three seeds, on a panel that traps chains.

    python -m benchmarks.modes
    python -m benchmarks.modes --models 2,1

The exit status is 1 if a run is not trustworthy, if inclusion probabilities differ between seeds by
more than 0.05, or if an ELBO is above ln p(y) by more than the latter's error.
"""

import argparse
import sys

import numpy as np

import vi_engine
from sparse_dfm.example import example_panel
from validation import validate
from vi_engine.model import Model


def check(model: Model, seeds: list[int]) -> bool:
    data, good, inclusion = example_panel(), True, []
    elbo = vi_engine.fit(model, data).elbo
    print(f"factors={model.factors}, lags={model.lags}: ELBO {elbo:.2f}")
    for seed in seeds:
        found = validate(model, data, seed=seed).reference
        evidence, error = found.log_evidence or np.nan, found.log_evidence_error or np.nan
        good &= found.trustworthy and not evidence + error < elbo
        inclusion.append(found.inclusion.values)
        print(f"Seed {seed}\n{found.summary()}", flush=True)
    spread = np.ptp(inclusion, axis=0).max()
    print(f"  inclusion probabilities differ by at most {spread:.3f}", flush=True)
    return good and bool(spread <= 0.05)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", nargs="+", default=["2,0", "1,1"], metavar="FACTORS,LAGS")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    options = parser.parse_args()
    sizes = [[int(x) for x in model.split(",")] for model in options.models]
    results = [check(Model(factors, lags=lags), options.seeds) for factors, lags in sizes]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
