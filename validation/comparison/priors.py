"""Posteriors under other priors: what they share with the reference, and how the two differ."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import DIMS, sizes_of, variables_of

# The variables that another prior's posterior may lack, with the quantities that need each.
NEEDED_FOR = {
    "included": ("inclusion",),
    "transition": ("transition", "scaled_transition", "forecast"),
    "noise_variance": ("noise_variance", "forecast"),
    "shock_variance": ("shock_variance", "scaled_shock_variance", "forecast"),
    "intercept": ("intercept", "common_component", "forecast"),
    "error_persistence": ("error_persistence", "forecast"),
    "gap_errors": (),
    "noise_log_volatility": ("noise_log_volatility", "forecast"),
    "shock_log_volatility": ("shock_log_volatility", "forecast"),
}


def completed(problem: Problem, posterior: xr.Dataset) -> tuple[xr.Dataset, frozenset[str]]:
    """`posterior` with stand-ins for what it lacks, and the quantities that cannot be compared."""
    absent = [x for x in variables_of(problem) if x in NEEDED_FOR and x not in posterior]
    sizes = {"chain": 1, "draw": 1} | sizes_of(problem) | dict(posterior.sizes)
    for name in absent:
        dims = ("chain", "draw", *DIMS[name])
        value = float(name == "included" or name.endswith("variance"))
        values = np.full([sizes[dim] for dim in dims], value)
        posterior = posterior.assign({name: (dims, values)})
    return posterior, frozenset(quantity for name in absent for quantity in NEEDED_FOR[name])


def opening(names: Sequence[str]) -> str:
    quoted = ", ".join(map(repr, names))
    return (
        f"For {quoted}, this comparison is across priors: it shows a difference between models, "
        "and not an error. That difference includes any error of the other posterior's own "
        "computation, which is not checked here, and it gets no grade."
    )
