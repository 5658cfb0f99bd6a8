"""The corrections under each part of the robust model, against exact Gibbs draws."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import sparse_dfm as sdfm
from benchmarks.common import run_parts, seed, show
from benchmarks.geweke_problems import ALL, OPTIONS
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws, thinned
from vi_engine.posterior.errors import signal
from vi_engine.posterior.symmetry import match, relabel

DESIGNS = [*((name, 1, x) for name, x in OPTIONS.items()), ("all", 1, ALL)]
DESIGNS += [("all, two factors", 2, ALL | {"factor_lags": 2})]
PANELS, QUIET = 4, {"threads": 1, "progress": False}


def sds(problem: Problem, draws: Draws, clear: np.ndarray) -> dict[str, np.ndarray]:
    """Posterior sds, with the factors at a mean square of one. `clear` (n, r) picks loadings."""
    size = np.sqrt(np.square(draws.path).mean(axis=1, keepdims=True))
    values = {
        "signal": signal(problem, thinned(draws, 1000), np.flatnonzero(clear.any(axis=1))),
        "factors": draws.path / size,
        "loadings": (draws.loadings * size)[:, clear],
        "dynamics": draws.transition.diagonal(0, 1, 2),
        "variances": draws.noise_variance,
        "persistence": draws.error_persistence,
    }
    return {name: x.std(axis=0) for name, x in values.items() if x is not None}


def judged(key: int, r: int, options: dict[str, Any]) -> list[dict[str, Any]]:
    """A panel's uncorrected and corrected fit, unless its reference fails its gate."""
    design = {"series": 24, "periods": 120, "factors": r, "true_share": 0.4, "missing": 0.1}
    data, model = sdfm.simulate(**design, **options, seed=seed(key)).data, sdfm.Model(r, **options)
    plain = sdfm.fit(model, data, correction="none", **QUIET)
    reference = sdfm.sample(model, data, sampler="gibbs", start=plain, max_draws=4000, **QUIET)
    rows, means = [], reference._means
    exact = sds(plain._problem, reference._draws().pooled(), clear := means.inclusion > 0.9)
    for result in (plain, plain._with_correction("full", 1)) if reference.trustworthy else ():
        order, signs = match(result._means.path, means.path)
        ours = sds(plain._problem, relabel(result._draws(2000).pooled(), order, signs), clear)
        error = np.abs(result._means.inclusion[:, order] - means.inclusion).mean()
        ratios = {name: np.median(ours[name] / exact[name]) for name in exact}
        rows.append({"correction": result.correction, "inclusion": error, **ratios})
    return rows


def parts() -> None:
    """Medians over panels of the error of inclusion, and of sds over the exact ones."""
    warnings.simplefilter("ignore", sdfm.ConvergenceWarning)
    for number, (name, r, options) in enumerate(DESIGNS):
        rows = [row for k in range(PANELS) for row in judged(100 * number + k, r, options)]
        print(f"{name}: {len(rows) // 2} of {PANELS} references are trustworthy")
        if rows:
            show(pd.DataFrame(rows).groupby("correction", sort=False).median().reset_index())


if __name__ == "__main__":
    run_parts(__doc__, {"parts": parts})
