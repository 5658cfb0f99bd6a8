"""Whether a reference's chains agree on each of the quantities that are compared."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .posteriors import Posterior
from .quantities import choose_cells, quantities, undecided
from .screening import CLEAR


def convergence_by_quantity(reference: Any) -> pd.DataFrame:
    """The worst `r_hat` and the least `ess`, bulk or tail, over the cells of each quantity.

    The cells are every inclusion probability, every clear loading, the factors and the common
    component in the last period, and up to 200 others of each quantity.
    """
    from reference_mcmc.kernels.mixing import diagnose

    problem, chains = reference._problem, len(reference._draws().path)
    exact = Posterior(reference._draws().pooled(), reference)
    every, sample = choose_cells(problem, None), choose_cells(problem)
    last = len(problem.panel.values) - 1
    added = {
        "loadings": reference._means.inclusion[every.loadings] >= CLEAR,
        "factors": every.factors[0] == last,
        "common": every.common[0] == last,
    }
    cells = {
        name: tuple(
            np.r_[some, whole[chosen]]
            for some, whole in zip(getattr(sample, name), getattr(every, name), strict=True)
        )
        for name, chosen in added.items()
    }
    drawn = quantities(problem, exact.draws, replace(sample, **cells), np.random.default_rng(0))
    # Rounding error in a probability that is really constant says nothing about mixing.
    drawn["inclusion"] = exact.inclusion_draws[:, undecided(problem)].T.round(10)
    found = {name: diagnose(x.T.reshape(chains, -1, len(x))) for name, x in drawn.items() if len(x)}
    return pd.DataFrame(
        [(x[0].max(), x[1:3].min()) for x in found.values()],
        index=pd.Index(list(found), name="quantity"),
        columns=["r_hat", "ess"],
    )
