"""The series' noise, ε_ti ~ N(0, σ²_i), as every sampler of the reference sees it.

It is written apart from the engine's account, which it checks.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from reference_mcmc.kernels.compiled import inlined_kernel


class Cells(NamedTuple):
    """The data (T, n), if cell (t, i) has the variance σ²_i / w_ti. All are zero where missing."""

    values: np.ndarray  # y
    weight: np.ndarray  # w
    weighted: np.ndarray  # w y


def weigh_cells(values: np.ndarray) -> Cells:
    """Every observed cell of `values`, which are NaN where missing, has the weight one."""
    weight, values = (~np.isnan(values)).astype(float), np.nan_to_num(values)
    return Cells(values, weight, weight * values)


@inlined_kernel
def deviance(count: float, squares: float, variance: float) -> float:
    """−2 ln p(ε | σ²) of `count` cells with Σ w ε² = `squares`."""
    return count * math.log(2 * math.pi * variance) + squares / variance


def log_constant(counts: np.ndarray, df: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """What integrating σ² out of a regression on `counts` cells leaves, whatever their values."""
    ratio = gammaln((df + counts) / 2) - gammaln(df / 2)
    return ratio + (df * np.log(df * scale) - counts * np.log(np.pi)) / 2
