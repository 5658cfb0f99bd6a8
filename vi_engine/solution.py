"""What a fit keeps of its search. Opening a saved fit needs these, and not the search itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.approximation import Approximation


@dataclass(frozen=True)
class Rival:
    """Another optimum, told by the factor in which it differs most from the fit."""

    elbo: float
    factor: int  # the fit's factor that it has least of
    correlation: float  # between that factor and the rival's in its place, without its sign
    series: tuple[str, ...]  # those that the rival's factor explains best


@dataclass(frozen=True)
class Settings:
    """The options of `fit` that decide its result."""

    family: str
    search: str
    seed: int
    tolerance: float | None
    max_sweeps: int


@dataclass(frozen=True, eq=False)
class Solution:
    """A fitted q, how the run that found it went, and the other optima met, best first."""

    q: Approximation
    trace: np.ndarray
    status: str
    timings: dict[str, float]
    rivals: tuple[Rival, ...] = ()
    budget_spent: bool = False  # by the full search


def rival_table(rivals: Sequence[Rival], elbo: float, labels: Sequence[Any]) -> pd.DataFrame:
    """A row for each rival of a fit with this `elbo` and these factor `labels`."""
    elbos = np.array([rival.elbo for rival in rivals])
    return pd.DataFrame(
        {
            "elbo": elbos,
            "elbo_loss": elbo - elbos,
            "factor": [labels[rival.factor] for rival in rivals],
            "correlation": np.array([rival.correlation for rival in rivals]),
            "leading_series": [rival.series for rival in rivals],
        }
    )
