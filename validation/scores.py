"""The paper's three scores of an estimate against a simulation's truth."""

from typing import Any

import numpy as np

from vi_engine.model.simulation import Simulation
from vi_engine.posterior.symmetry import match
from vi_engine.support.errors import InputError


def aligned_to_truth(estimate: Any, truth: Simulation) -> dict[str, np.ndarray]:
    """An estimate and the truth as the paper compares them: factors matched, but not rotated.

    Gives `factors` and `true_factors` (time, factor) with unit standard deviation; `loadings`
    and `true_loadings` (series, factor, lag) of standardised series on those; and `inclusion`,
    which is 1 throughout for an estimate without selection.
    """
    factors, true_factors = estimate.factors.values, truth.factors.values
    if estimate.loadings.shape != truth.loadings.shape or factors.shape != true_factors.shape:
        raise InputError(
            f"The estimate has loadings {dict(estimate.loadings.sizes)} over {len(factors)} "
            f"periods, but the truth has {dict(truth.loadings.sizes)} over {len(true_factors)}."
        )
    order, signs = match(factors - factors.mean(axis=0), true_factors - true_factors.mean(axis=0))
    factors = factors[:, order] * signs
    spread, true_spread = factors.std(axis=0, ddof=1), true_factors.std(axis=0, ddof=1)
    series_spread = truth.data.std().to_numpy()[:, None, None]
    loadings = estimate.loadings.values[:, order] * (signs * spread)[:, None]
    if hasattr(estimate, "model") and not estimate.model.standardize:
        loadings = loadings / series_spread
    selects = hasattr(estimate, "inclusion")
    return {
        "factors": factors / np.where(spread > 0, spread, 1),
        "true_factors": true_factors / true_spread,
        "loadings": loadings,
        "true_loadings": truth.loadings.values * true_spread[:, None] / series_spread,
        "inclusion": estimate.inclusion.values[:, order] if selects else np.ones_like(loadings),
    }


def score(estimate: Any, truth: Simulation) -> dict[str, float]:
    """Score an estimate against a simulation's truth, as the paper does.

    Args:
        estimate: A fit, a reference or a maximum-likelihood estimate of `truth.data`.
        truth: A result of `simulate`.

    Returns:
        A dict of `selection_percent`, the share of loadings on the right side of probability ½;
        `loading_rmse`, on the scale of unit variances; and `factor_precision_percent`, the trace R²
        of the true factors on the estimated ones.
    """
    aligned, true_factors = aligned_to_truth(estimate, truth), truth.factors.values
    explained = aligned["factors"] @ np.linalg.lstsq(aligned["factors"], true_factors)[0]
    right = (aligned["inclusion"] > 0.5) == (truth.loadings.values != 0)
    errors = aligned["loadings"] - aligned["true_loadings"]
    return {
        "selection_percent": 100 * float(right.mean()),
        "loading_rmse": float(np.sqrt(np.mean(errors**2))),
        "factor_precision_percent": 100 * float((explained**2).sum() / (true_factors**2).sum()),
    }
