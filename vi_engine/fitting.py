"""The entry point for variational inference."""

import time
from typing import Any

from vi_engine.correction.choice import chosen_correction
from vi_engine.model.model import Model
from vi_engine.model.problem import prepare
from vi_engine.result import Fit
from vi_engine.search.warm import WarmStart
from vi_engine.solution import Settings
from vi_engine.solve import solve
from vi_engine.support.errors import InputError, fraction, one_of, whole_number

FAMILIES = ("joint", "factorized")
SEARCHES = ("full", "long", "reruns", "none")


def fit(
    model: Model,
    data: Any,
    *,
    family: str = "joint",
    search: str | None = None,
    correction: str | None = None,
    start: Fit | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    max_sweeps: int = 10_000,
    threads: int | None = None,
    progress: bool = True,
) -> Fit:
    """Approximate the posterior of `model` given `data`, by coordinate ascent on the ELBO.

    Args:
        model: The model and its prior.
        data: A DataFrame, 2-D array or DataArray, time by series, NaN where missing.
        family: "joint" keeps each series' indicators, loadings and variance together.
            "factorized" is the paper's, with independent indicators.
        search: "full" tries several starts and moves. "long" tries several times as many, and
            its summary lists the rival optima. "none" and "reruns" are the paper's Algorithms 1
            and 2. The default is "full", or "none" with a `start`.
        correction: "full" lets the factors respond to the parameters, in closed form, and "none"
            gives the plain mean-field result. The default is "full" for the joint family, or the
            setting of a `start` in that family. The paper's family is never corrected.
        start: An earlier fit to start from. Series are matched by name, and the factors keep
            their order and signs. Its errors and `factor_lags` may differ from the model's.
        seed: Decides the search's random moves.
        tolerance: The relative gain in ELBO at which to stop. The default is 1e-7 for the paper's
            algorithms from their own start, where it bounds the last sweep's gain. With errors
            other than the paper's it is 1e-8, and bounds each of the last two gains. Otherwise it
            is 1e-9, and bounds the gain that is estimated to be left.
        max_sweeps: The limit for each run. A fit that reaches it has not converged.
        threads: How many cores to use; by default up to eight. The result is the same.
        progress: Show progress on standard error, if that is a terminal.

    Returns:
        A `Fit`. If it has not `converged`, a `ConvergenceWarning` says why.
    """
    began = time.perf_counter()
    if not isinstance(start, Fit | None):
        raise InputError(f"start must be an earlier Fit, not {type(start).__name__}.")
    default_search = "none" if start else "full"
    settings = Settings(
        family=one_of("family", family, FAMILIES),
        search=default_search if search is None else one_of("search", search, SEARCHES),
        seed=whole_number("seed", seed, 0),
        tolerance=None if tolerance is None else fraction("tolerance", tolerance),
        max_sweeps=whole_number("max_sweeps", max_sweeps, 1),
    )
    inherited = start._inherited_correction if start else None
    correction = chosen_correction(correction, family, inherited)
    problem = prepare(model, data)
    warm = WarmStart(start._problem, start._solution.q, {}) if start else None
    solution, space = solve(problem, settings, warm, threads, progress, began)
    return Fit(problem, settings, solution)._with_correction(correction, threads, space)._warned()
