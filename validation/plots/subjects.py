"""What a plot is given, whether one result or a comparison, as posteriors by name."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws, thinned
from vi_engine.posterior.result import Result
from vi_engine.support.errors import InputError, listing

from ..comparison.posteriors import Posterior, default_name
from ..comparison.result import Comparison
from .style import INK, colours, label

PLOTTED_DRAWS = 2000
SINGLE_DRAWS = 1000
MAX_FACTORS, MAX_SERIES = 12, 24


@dataclass(frozen=True, eq=False)
class Subject:
    name: str
    colour: str
    draws: Draws
    inclusion: np.ndarray  # (n, s)
    lacking: frozenset[str] = frozenset()  # quantities that its prior does not have
    other_prior: bool = False


def as_comparison(comparison: Any, others: str = "") -> Comparison:
    found = getattr(comparison, "comparison", comparison)
    if not isinstance(found, Comparison):
        raise InputError(
            f"This plot needs {others}the result of compare or validate, "
            f"and was given the type {type(comparison).__name__}."
        )
    return found


def as_result(result: Any) -> Result:
    if not isinstance(result, Result):
        raise InputError(f"This plot needs a fit or a reference, not a {type(result).__name__}.")
    return result


def chosen_series(result: Result, series: Any, default: int) -> list[str]:
    """The named series, or else the `default` number that the factors explain best."""
    known = result._problem.panel.series
    if series is None:
        shares = result.variance_shares.values.sum(axis=1)
        return [known[i] for i in np.argsort(-shares, kind="stable")[:default]]
    many = isinstance(series, Iterable) and not isinstance(series, str)
    names = [str(name) for name in (series if many else [series])]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"The data have no series {listing(unknown)}. They have {listing(known)}.")
    if not 1 <= len(names) <= MAX_SERIES:
        raise InputError(f"Choose from 1 to {MAX_SERIES} series to plot, not {len(names)}.")
    return names


def subjects(source: Any, quantity: str | None = None) -> tuple[Problem, list[Subject]]:
    """A single result, or else a comparison's reference and the others that have `quantity`."""
    if isinstance(source, Result):
        name, draws = default_name(source), source._draws(SINGLE_DRAWS).pooled()
        only = Subject(
            name, colours([name])[name], thinned(draws, PLOTTED_DRAWS), source._means.inclusion
        )
        return source._problem, [only]
    comparison = as_comparison(source, "a fit, a reference, or ")
    reference, posteriors = comparison.reference, comparison._posteriors
    exact = Posterior(reference._draws().pooled(), reference)
    palette = colours(list(posteriors))
    entries = [("reference", INK, exact), *((x, palette[x], posteriors[x]) for x in posteriors)]
    shown = [
        Subject(
            name,
            colour,
            thinned(x.draws, PLOTTED_DRAWS),
            x.inclusion,
            x.lacking,
            bool(x.other_prior),
        )
        for name, colour, x in entries
        if quantity not in x.lacking
    ]
    if len(shown) < 2:
        raise InputError(f"This plot compares the {quantity}, which only the reference has.")
    return reference._problem, shown


def departure(shown: list[Subject]) -> str:
    """What to call a departure from the reference. Under another prior it is no error."""
    return "difference" if any(x.other_prior for x in shown) else "error"


def state_names(problem: Problem) -> list[str]:
    """Each state by its factor's label, and its lag if the model has any."""
    lags = problem.model.lags
    return [
        f"{label(factor, 14)}, lag {lag}" if lags else label(factor, 14)
        for lag in range(lags + 1)
        for factor in problem.factor_labels
    ]
