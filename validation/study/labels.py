"""The words and digits in which a study's report shows its cells, methods and measures."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from .cells import AnyCell, Cell
from .design import OWN, Method

# Each measure's heading and decimals.
MEASURES = {
    "selection_percent": ("Selection, %", 2),
    "loading_rmse": ("Loading RMSE", 3),
    "factor_precision_percent": ("Factor precision, %", 2),
    "seconds": ("Seconds", 3),
    "draw_seconds": ("Seconds for a fit's draws", 3),
    "compile_seconds": ("Seconds of compilation", 3),
    "inclusion_mean_error": ("Inclusion: mean error", 3),
    "inclusion_doubtful_mean_error": ("Inclusion of doubtful loadings: mean error", 3),
    "inclusion_max_error": ("Inclusion: largest error", 2),
    "common_component_clear_mean_error": ("Clear common component: error in sds", 2),
    "common_component_clear_worst_mean_error": ("Clear common component: worst error in sds", 2),
    "common_component_clear_sd_ratio": ("Clear common component: ratio of sds", 2),
    "common_component_clear_worst_sd_ratio": ("Clear common component: worst ratio of sds", 2),
    "scaled_factors_sd_ratio": ("Factors: ratio of sds", 2),
    "scaled_loadings_clear_mean_error": ("Clear loadings: error in sds", 2),
    "scaled_loadings_clear_sd_ratio": ("Clear loadings: ratio of sds", 2),
    "scaled_loadings_doubtful_sd_ratio": ("Doubtful loadings: ratio of sds", 2),
    "scaled_loadings_null_sd_ratio": ("Null loadings: ratio of sds", 2),
    "scaled_transition_sd_ratio": ("Dynamics: ratio of sds", 2),
    "shock_variance_sd_ratio": ("Factors' scale: ratio of sds", 2),
    "forecast_mean_error": ("Forecasts: error in sds", 2),
    "forecast_worst_mean_error": ("Forecasts: worst error in sds", 2),
    "forecast_coverage": ("Forecasts: 90% coverage", 2),
    "intercept_mean_error": ("Intercepts: error in sds", 2),
    "intercept_sd_ratio": ("Intercepts: ratio of sds", 2),
    "error_persistence_mean_error": ("Errors' persistence: error in sds", 2),
    "error_persistence_sd_ratio": ("Errors' persistence: ratio of sds", 2),
    "noise_log_volatility_mean_error": ("Errors' log volatility: error in sds", 2),
    "noise_log_volatility_sd_ratio": ("Errors' log volatility: ratio of sds", 2),
    "shock_log_volatility_mean_error": ("Shocks' log volatility: error in sds", 2),
    "shock_log_volatility_sd_ratio": ("Shocks' log volatility: ratio of sds", 2),
}
HEADLINES = (
    "selection_percent",
    "loading_rmse",
    "inclusion_mean_error",
    "common_component_clear_mean_error",
    "common_component_clear_sd_ratio",
    "seconds",
)
PART_LABELS = {
    "intercept": "intercepts",
    "error_lags": "AR({}) errors",
    "tails": "Student-t",
    "volatility": "stochastic volatility",
    "factor_lags": "VAR({})",
    "tail_df": "ν={:g}",
    "volatility_variance": "q={:g}",
}


def _design(cell: AnyCell) -> str:
    x, simulated = cell.columns, isinstance(cell, Cell)
    noise = x["noise_low"], x["noise_high"]
    missing = x["missing"] if isinstance(x["missing"], str) else f"{100 * x['missing']:g}%"
    parts = [
        f"r={x['factors']} p={x['lags']}",
        f"ω={x['true_share']:g}" if simulated else "",
        f"n={x['series']} T={x['periods']}",
        "noise {:g}–{:g}".format(*noise) if simulated and noise != Cell.noise_share else "",
        f"missing {missing}" if x["missing"] else "",
        ", ".join(PART_LABELS[name].format(value) for name, value in cell.extras.items()),
    ]
    return " ".join(filter(None, parts))


def cell_labels(cells: Sequence[AnyCell], *, short: bool = False) -> dict[AnyCell, str]:
    """Each cell's name, and its design in the paper's letters, which `short` drops if it can."""
    named = Counter(cell.name for cell in cells)
    return {
        cell: cell.name
        if short and cell.name and named[cell.name] == 1
        else ": ".join(filter(None, (cell.name, _design(cell))))
        for cell in cells
    }


def _listed(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in options.items())


def describe_method(method: Method) -> str:
    model = f"; model with {_listed(method.options)}" if method.options else ""
    if method.inclusion is None:
        return f"maximum likelihood{model}"
    what = "the reference"
    if method.variational:
        what = f"{method.family} family, search “{method.search}”"
        what += ", corrected" if method.correction == "full" else ""
    elif method.function is not None:
        what = f"a user's function {method.function.address or ''}".strip()
    elif method.judged:
        what = (
            f"sample({_listed(method.sample)})" if method.sample else f"svi({_listed(method.svi)})"
        )
    words = {"learn": "learned", "true_share": "the cell's true share", OWN: "as in the model"}
    return f"{what}, prior inclusion {words.get(str(method.inclusion), method.inclusion)}{model}"
