"""The words and digits in which a study's report shows its cells, methods and measures."""

from collections.abc import Sequence

from .design import Cell, Method

# Each measure's heading and decimals.
MEASURES = {
    "selection_percent": ("Selection, %", 2),
    "loading_rmse": ("Loading RMSE", 3),
    "factor_precision_percent": ("Factor precision, %", 2),
    "seconds": ("Seconds", 3),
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
}


def _parts(cell: Cell) -> list[str]:
    missing = cell.missing if isinstance(cell.missing, str) else f"{100 * cell.missing:g}%"
    return [
        f"r={cell.factors}",
        f"p={cell.lags}",
        f"ω={cell.true_share:g}",
        f"n={cell.series}",
        f"T={cell.periods}",
        "" if cell.noise_share == Cell.noise_share else "noise {:g}–{:g}".format(*cell.noise_share),
        f"missing {missing}" if cell.missing else "",
    ]


def cell_labels(cells: Sequence[Cell]) -> dict[Cell, str]:
    """Each cell in the paper's letters. Noise and gaps are named where they are not the default."""
    return {cell: " ".join(filter(None, _parts(cell))) for cell in cells}


def describe_method(method: Method) -> str:
    if method.inclusion is None:
        return "maximum likelihood"
    words = {"learn": "learned", "true_share": "the cell's true share"}
    inclusion = words.get(str(method.inclusion), method.inclusion)
    if method.exact:
        return f"the reference, prior inclusion {inclusion}"
    return f"{method.family} family, search “{method.search}”, prior inclusion {inclusion}"
