"""The other optima that a search met."""

import numpy as np

from vi_engine.ascent import Run
from vi_engine.posterior.interpret import plain_shares
from vi_engine.posterior.symmetry import Symmetry
from vi_engine.search.contest import likeness
from vi_engine.solution import Rival


def describe_rival(winner: Run, other: Run, symmetry: Symmetry) -> Rival:
    """`other`, as a rival of `winner`."""
    order, correlation = likeness(winner, other, symmetry)
    problem, state, factor = winner.space.problem, other.state, int(correlation.argmin())
    shares = plain_shares(problem, state.path.mean, state.loadings.moments.mean)
    leaders = np.argsort(-shares[:, order[factor]], kind="stable")[:3]
    names = tuple(str(problem.panel.series[i]) for i in leaders)
    return Rival(other.elbo, factor, float(correlation[factor]), names)
