"""What is known of a posterior before a run: where to stay, and where else to look."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from reference_mcmc.modes.atlas import Mode
from vi_engine.model.problem import Problem
from vi_engine.model.sameness import data_difference, model_differences
from vi_engine.posterior.draws import Draws, thinned
from vi_engine.posterior.result import Result
from vi_engine.support.errors import InputError

SOME_DRAWS = 64


@dataclass(frozen=True, eq=False)
class Leads:
    """None of these enters a kept draw. They decide where chains start, and what they answer to.

    Attributes:
        witnesses: Pooled draws of approximations, whose modes the search must weigh.
        modes: Those that an earlier search of the same posterior met.
        start: Pooled draws of a result in whose mode the chains are to stay.
        start_elbo: Its ELBO, by which a comparison knows that fit again.
    """

    witnesses: Sequence[Draws] = ()
    modes: Sequence[Mode] = ()
    start: Draws | None = None
    start_elbo: float | None = None

    def within(self, result: Result, seed: int) -> "Leads":
        return replace(
            self, start=some_draws(result, seed), start_elbo=getattr(result, "elbo", None)
        )


def some_draws(result: Result, seed: int) -> Draws:
    """A few pooled draws, which stand for the mode that `result` is in."""
    return thinned(result._draws(SOME_DRAWS, seed).pooled(), SOME_DRAWS)


def check_start(start: Any, problem: Problem, sampler: str) -> None:
    """Refuse a `start` that is not a posterior of this very problem."""
    if not isinstance(start, Result):
        raise InputError(f"start must be a fit or a reference, not {type(start).__name__}.")
    if sampler == "tempered":
        raise InputError(
            'start keeps the chains in one mode, and sampler="tempered" is made to leave it. '
            'Use sampler="gibbs", or leave out start.'
        )
    differing, theirs = model_differences(problem.model, start.model), start._problem.panel
    if what := data_difference(theirs.series, theirs.data.to_numpy(), problem.panel):
        differing.append(what)
    if differing:
        raise InputError(
            f"start must be for the same model and data, but they differ in {', '.join(differing)}."
        )
