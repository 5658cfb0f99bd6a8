"""Log densities of single numbers. `scipy.stats` takes longer to import than most fits take."""

from typing import Any

import numpy as np
import scipy


def log_normal(x: np.ndarray, sd: Any) -> np.ndarray:
    """Of N(0, sd²)."""
    return -((x / sd) ** 2 + np.log(2 * np.pi)) / 2 - np.log(sd)


def log_beta(x: np.ndarray, a: Any, b: Any) -> np.ndarray:
    """Of Beta(a, b)."""
    return (
        scipy.special.xlogy(a - 1, x)
        + scipy.special.xlog1py(b - 1, -x)
        - scipy.special.betaln(a, b)
    )


def log_inverse_chi_square(x: np.ndarray, df: Any, scale: Any) -> np.ndarray:
    """Of df × scale / χ²(df)."""
    ratio = df * scale / (2 * x)
    return scipy.special.xlogy(df / 2, ratio) - ratio - scipy.special.gammaln(df / 2) - np.log(x)
