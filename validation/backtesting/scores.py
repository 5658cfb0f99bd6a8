"""Scores of predictive distributions. For each of them, lower is better."""

import numpy as np
from scipy.special import ndtr, ndtri

Scored = dict[str, np.ndarray]  # estimate, lower, upper, crps and interval_score, by cell


def of_draws(estimate: np.ndarray, draws: np.ndarray, actual: np.ndarray, level: float) -> Scored:
    """From draws (draw, cell). The CRPS, E|X − y| − ½ E|X − X′|, is unbiased for any number."""
    ordered, count = np.sort(draws, axis=0), len(draws)
    spread = (2 * np.arange(count) + 1 - count) @ ordered / (count * (count - 1))
    lower, upper = np.quantile(ordered, [(1 - level) / 2, (1 + level) / 2], axis=0)
    crps = np.abs(ordered - actual).mean(axis=0) - spread
    return _with_interval(estimate, lower, upper, crps, actual, level)


def of_normal(mean: np.ndarray, sd: np.ndarray, actual: np.ndarray, level: float) -> Scored:
    """The same in closed form. With no spread, the CRPS is the absolute error."""
    z = (actual - mean) / np.where(sd > 0, sd, 1)
    crps = sd * (z * (2 * ndtr(z) - 1) + (np.sqrt(2) * np.exp(-(z**2) / 2) - 1) / np.sqrt(np.pi))
    reach = sd * ndtri((1 + level) / 2)
    crps = np.where(sd > 0, crps, np.abs(z))
    return _with_interval(mean, mean - reach, mean + reach, crps, actual, level)


def _with_interval(
    estimate: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    crps: np.ndarray,
    actual: np.ndarray,
    level: float,
) -> Scored:
    """Gneiting and Raftery's interval score: the width, and a miss times 2 / (1 − level)."""
    miss = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    return {
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "crps": crps,
        "interval_score": upper - lower + miss * 2 / (1 - level),
    }
