"""The settings of `Model.robust`."""

from typing import Any


def recommended() -> dict[str, Any]:
    """Arguments of `Model`."""
    return {
        "intercept": True,
        "error_lags": 1,
        "tails": "student",
        "volatility": "stochastic",
        "factor_lags": 2,
    }
