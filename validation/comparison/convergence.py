"""Whether a reference's chains agree on each of the quantities that are compared."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from reference_mcmc.gate import LEAST_ESS, MOST_R_HAT

from .posteriors import Posterior
from .quantities import Cells, choose_cells, common_at, parameters_at, predictive_at, undecided

CELLS_AT_ONCE = 500


def convergence_by_quantity(reference: Any) -> pd.DataFrame:
    """The worst `r_hat` and the least `ess`, bulk or tail, of each quantity, and if it `passed`.

    One that passes has been checked in every cell. One that fails is not checked to its end.
    """
    from reference_mcmc.kernels.mixing import diagnose

    chains, exact = len(reference._draws().path), Posterior(reference._draws().pooled(), reference)
    worst: dict[str, tuple[float, float]] = {}
    failed: set[str] = set()
    for name, drawn in _chunks(reference._problem, exact, failed):
        if len(drawn) and name not in failed:
            found, (r_hat, ess) = (
                diagnose(drawn.T.reshape(chains, -1, len(drawn))),
                worst.get(name, (0.0, np.inf)),
            )
            worst[name] = np.maximum(r_hat, found[0].max()), np.minimum(ess, found[1:3].min())
            if not (worst[name][0] < MOST_R_HAT and worst[name][1] >= LEAST_ESS):
                failed.add(name)
    table = pd.DataFrame(worst.values(), pd.Index(list(worst), name="quantity"), ["r_hat", "ess"])
    return table.assign(passed=~table.index.isin(failed))


def _chunks(problem: Any, exact: Posterior, failed: set[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Draws (cell, draw) of each quantity, some cells at a time and in random order."""
    every, rng = choose_cells(problem, None), np.random.default_rng(0)
    # Rounding error in a probability that is really constant says nothing about mixing.
    yield "inclusion", exact.inclusion_draws[:, undecided(problem)].T.round(10)
    yield "forecast", predictive_at(problem, exact.draws, every.forecast, rng)
    shuffled = {x.name: rng.permutation(np.array(getattr(every, x.name)), 1) for x in fields(every)}
    shuffled["shocks"] = np.array(every.shocks)
    for start in range(0, max(x.shape[1] for x in shuffled.values()), CELLS_AT_ONCE):
        some = {name: tuple(x[:, start : start + CELLS_AT_ONCE]) for name, x in shuffled.items()}
        if "common_component" not in failed:
            yield "common_component", common_at(problem, exact.draws, *some["common"])
        if any(len(some[name][0]) for name in some.keys() - {"common", "forecast"}):
            found = parameters_at(problem, exact.draws, Cells(**some))
            yield from (x for x in found.items() if not (start and x[0].endswith("shock_variance")))
