"""What a method's accuracy costs, measured on the means of the common component.

The error is the root mean square over the cells, over that of the reference's sds. The means of
m independent exact draws have an error of 1/√m, so any method is worth 1/error² such draws.
"""

from typing import Any

import numpy as np

from .metrics import Score
from .moments import Moments
from .posteriors import Posterior, is_fit, is_reference
from .quantities import Index

ACCURACY = 0.1


def costs(
    posterior: Posterior, own: Moments, exact: Posterior, truth: Moments, cells: Index
) -> dict[str, Score]:
    """Times and rates of an approximation, then those of the reference."""
    source, floor = posterior.source, _noise(truth, truth)
    if posterior.other_prior:  # its distance is no error
        squared = np.nan
    elif is_reference(source):
        squared = _noise(own, truth)
        squared = max(squared, _distance(own.mean, truth) - squared - floor)
    elif is_fit(source):  # its means are known without any draws
        squared = max(_distance(source._common_mean()[cells], truth) - floor, floor)
    else:
        squared = max(_distance(own.mean, truth) - _noise(own, truth) - floor, floor)
    theirs = {f"reference_{name}": x for name, x in _cost(exact, floor).items()}
    return _cost(posterior, squared) | theirs


def _relative(squares: np.ndarray, truth: Moments) -> float:
    total = truth.variance.sum()
    return float(squares.sum() / total) if total > 0 else np.nan


def _distance(means: np.ndarray, truth: Moments) -> float:
    return _relative((means - truth.mean) ** 2, truth)


def _noise(drawn: Moments, truth: Moments) -> float:
    return _relative(drawn.variance * (drawn.mean_noise**2).mean(axis=0) / drawn.count, truth)


def _cost(posterior: Posterior, squared_error: float) -> dict[str, Score]:
    source, seconds = posterior.source, posterior.timings.get("seconds", np.nan)
    effective = worth = 1 / squared_error if squared_error > 0 else np.nan
    share = worth * ACCURACY**2  # of the draws that the accuracy takes
    if is_reference(source):
        effective = source.diagnostics["ess_bulk"].min()
        warming = _warm_up_share(source)
        to_accuracy = seconds * (warming + (1 - warming) / share)
    else:
        to_accuracy = np.nan if np.isnan(share + seconds) else seconds if share >= 1 else np.inf
    return {
        "seconds_to_accuracy": Score(to_accuracy),
        "equivalent_draws": Score(worth),
        "seconds": Score(seconds),
        "compile_seconds": Score(posterior.timings.get("compile_seconds", np.nan)),
        "ess_per_second": Score(effective / seconds if seconds > 0 else np.nan),
    }


def _warm_up_share(reference: Any) -> float:
    """Of all its steps."""
    settings, made = reference._details["settings"], reference._details["verdict"]["draws_made"]
    return settings["warmup"] / (settings["warmup"] + made * settings["thin"])
