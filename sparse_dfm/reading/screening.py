"""Point out trending levels and extreme outliers, and mask outliers on request."""

import numpy as np
import pandas as pd

from sparse_dfm.reading.messages import option, warn
from sparse_dfm.reading.periods import period_name
from vi_engine.support.errors import listing

# McCracken and Ng's threshold for FRED-MD, in interquartile ranges from the median.
EXTREME = 10
FEWEST_OBSERVATIONS = 12


def distances(panel: pd.DataFrame) -> np.ndarray:
    """|x - median| / interquartile range, time by series; 0 where that cannot be judged."""
    values = panel.to_numpy()
    result = np.zeros(values.shape)
    for column, x in enumerate(values.T):
        seen = ~np.isnan(x)
        if seen.sum() >= 4:
            lower, median, upper = np.quantile(x[seen], [0.25, 0.5, 0.75])
            # A series that mostly rests, such as a policy rate's changes, would lose every move.
            if upper > lower:
                result[seen, column] = np.abs(x[seen] - median) / (upper - lower)
    return result


def warn_of_outliers(panel: pd.DataFrame) -> None:
    """Name the series with extreme values, the worst first, each with the date of its worst."""
    distance = distances(panel) * (panel.count().to_numpy() >= FEWEST_OBSERVATIONS)
    worst = distance.max(axis=0)
    columns = [column for column in np.argsort(-worst, kind="stable") if worst[column] > EXTREME]
    if not columns:
        return
    named = ", ".join(
        f"{panel.columns[column]!r} in {period_name(panel.index, distance[:, column].argmax())} "
        f"({worst[column]:.0f})"
        for column in columns[:8]
    )
    more = f" and {len(columns) - 8} more series" if len(columns) > 8 else ""
    warn(
        f"Extreme outliers, over {EXTREME} interquartile ranges from the median, can dominate the "
        f"factors: {named}{more}. To treat them as missing, give {option('outliers', EXTREME)}."
    )


def warn_of_trends(panel: pd.DataFrame) -> None:
    """Name the series that look like levels: the model is for stationary ones."""
    trending = [
        name for name, x in zip(panel.columns, panel.to_numpy().T, strict=True) if _trends(x)
    ]
    if trending:
        warn(
            f"These series look like trending levels: {listing(trending)}. The model is for "
            f"stationary series, so consider {option('transforms', 'log_diff')} or 'diff'."
        )


def _trends(series: np.ndarray) -> bool:
    """Whether a line explains most of a series, or it wanders as far as a random walk would.

    Σ(Δx)² / Σ(x - mean)² is about 2(1 - ρ) for an autoregression, and of order 1/T for a walk.
    """
    times = np.flatnonzero(~np.isnan(series))
    x = series[times]
    if len(x) < FEWEST_OBSERVATIONS or x.min() == x.max():
        return False
    x = (x - x.mean()) / np.ptp(x)
    line, steps = times - times.mean(), np.diff(x)
    explained = (line @ x) ** 2 / (line @ line) / (x @ x)
    roughness = (steps @ steps) / (x @ x)
    return bool(explained > 0.7 or roughness < min(15 / len(x), 0.15))
