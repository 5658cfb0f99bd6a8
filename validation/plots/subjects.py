"""What a plot is given, whether one result or a comparison, as posteriors by name."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws, thinned
from vi_engine.posterior.result import Result
from vi_engine.support.errors import InputError

from ..comparison.posteriors import Posterior, default_name
from ..comparison.result import Comparison
from .style import INK, colours, label

PLOTTED_DRAWS = 2000
SINGLE_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Subject:
    name: str
    colour: str
    draws: Draws
    inclusion: np.ndarray  # (n, s)


def as_comparison(comparison: Any) -> Comparison:
    found = getattr(comparison, "comparison", comparison)
    if not isinstance(found, Comparison):
        kind = type(comparison).__name__
        raise InputError(f"This plot needs the result of compare or validate, not a {kind}.")
    return found


def as_result(result: Any) -> Result:
    if not isinstance(result, Result):
        raise InputError(f"This plot needs a fit or a reference, not a {type(result).__name__}.")
    return result


def subjects(source: Any) -> tuple[Problem, list[Subject]]:
    """A single result, or else a comparison's reference followed by its approximations."""
    if isinstance(source, Result):
        name, draws = default_name(source), source._draws(SINGLE_DRAWS).pooled()
        only = Subject(
            name, colours([name])[name], thinned(draws, PLOTTED_DRAWS), source._means.inclusion
        )
        return source._problem, [only]
    comparison = as_comparison(source)
    reference, posteriors = comparison.reference, comparison._posteriors
    exact = Posterior(reference._draws().pooled(), reference)
    palette = colours(list(posteriors))
    entries = [("reference", INK, exact), *((x, palette[x], posteriors[x]) for x in posteriors)]
    return reference._problem, [
        Subject(name, colour, thinned(x.draws, PLOTTED_DRAWS), x.inclusion_draws.mean(axis=0))
        for name, colour, x in entries
    ]


def state_names(problem: Problem) -> list[str]:
    """Each state by its factor's label, and its lag if the model has any."""
    lags = problem.model.lags
    return [
        f"{label(factor, 14)}, lag {lag}" if lags else label(factor, 14)
        for lag in range(lags + 1)
        for factor in problem.factor_labels
    ]
