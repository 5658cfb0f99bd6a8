"""The other optima that a search met."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.ascent import Run
from vi_engine.posterior.interpret import plain_shares
from vi_engine.posterior.symmetry import Symmetry
from vi_engine.search.contest import likeness


@dataclass(frozen=True)
class Rival:
    """Another optimum, told by the factor in which it differs most from the fit."""

    elbo: float
    factor: int  # the fit's factor that it has least of
    correlation: float  # between that factor and the rival's in its place, without its sign
    series: tuple[str, ...]  # those that the rival's factor explains best


def describe_rival(winner: Run, other: Run, symmetry: Symmetry) -> Rival:
    """`other`, as a rival of `winner`."""
    order, correlation = likeness(winner, other, symmetry)
    problem, state, factor = winner.space.problem, other.state, int(correlation.argmin())
    shares = plain_shares(problem, state.path.mean, state.loadings.moments.mean)
    leaders = np.argsort(-shares[:, order[factor]], kind="stable")[:3]
    names = tuple(str(problem.panel.series[i]) for i in leaders)
    return Rival(other.elbo, factor, float(correlation[factor]), names)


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
