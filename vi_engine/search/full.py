"""The full and the long search: starts, then moves from the best, all judged by the ELBO."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from vi_engine.ascent import Rules, Run
from vi_engine.posterior.symmetry import Symmetry
from vi_engine.search.components import alike
from vi_engine.search.contest import NEAR, Contest
from vi_engine.search.opening import open_contest
from vi_engine.search.stages import Stages
from vi_engine.sweep import State
from vi_engine.updates.loadings import Factorized, Family, searching_family
from vi_engine.workspace import Workspace

CLOSE_RACE = 50.0  # nats between two starts, within which more optima are likely near
SWEEPS, LEAST_WORK = 1400, 1e6  # a budget with lags is the greater of these


@dataclass(frozen=True)
class Effort:
    """How hard to search a panel that has more groups of series than the model has factors."""

    restarts: int  # of the static search, from series drawn at random
    proposals: int  # of the static search, that are run
    margin: float  # nats behind the best, from which other factors may yet win by a better turn
    patience: int  # multiplies the random turns in a row that may gain nothing
    tries: int  # random moves in a row that may gain nothing
    rivals: int  # that stay in the race, and that are reported


FULL = Effort(restarts=0, proposals=5, margin=100.0, patience=1, tries=60, rivals=3)
LONG = Effort(restarts=6, proposals=16, margin=200.0, patience=3, tries=180, rivals=10)


def full_search(
    space: Workspace,
    family: Family,
    rules: Rules,
    symmetry: Symmetry,
    *,
    long: bool,
    seed: int,
    given: State | None,
    on_spent: Callable[[], None] = lambda: None,
) -> list[Run]:
    """The best run and its rivals, roughly converged. A `given` state is one of the starts.

    The `long` search begins as the full one does, and goes on from its end. `on_spent` is called
    if the search has used up its budget.
    """
    contest = Contest(space, family, rules, symmetry)
    stages, others = Stages(contest, seed, sweep_budget(space)), []
    if given:
        contest.enter(given)
    spread = open_contest(contest, stages.starts)
    if isinstance(family, Factorized):  # its indicators stick, so it cannot search far by itself
        joint = searching_family(space)
        found = full_search(
            space, joint, rules, symmetry, long=long, seed=seed, given=None, on_spent=on_spent
        )
        for run in found:
            contest.guess(run.state.path.mean, math.inf)
    else:
        if space.depth > 1:
            stages.move()  # a wrongly dated factor leaves as much over as a missing one
        if stages.leftovers().crowded:
            _choose_factors(stages, FULL)
            if space.depth > 1 and not stages.spent:
                _second_line(stages, rules)
            chosen = contest.best.state.path.mean
            stages.move()
            if not alike(chosen, contest.best.state.path.mean):  # the static search missed a block
                _choose_factors(stages, FULL)
        elif space.factors > 1 and spread < math.inf:
            stages.turn(contest.best, 3 * space.factors if spread < CLOSE_RACE else 1)
        if long:
            stages.budget = math.inf
            stages.move()
            others = _choose_factors(stages, LONG)[: LONG.rivals // 2]
    stages.move()
    if stages.spent and not long:
        on_spent()
    # Slight turns of the best run are many, and must not crowd out other choices of factors.
    others = [run for run in others if run is not contest.best]
    nearest = [run for run in contest.runs if run not in others]
    return nearest[: 1 + (LONG if long else FULL).rivals - len(others)] + others


def sweep_budget(space: Workspace) -> float:
    """The sweeps that the full search may take. With lags, a large panel has moves without end.

    A small one has more sweeps, for the same work. A unit of that is about a microsecond.
    """
    n, periods = space.series, space.periods
    work = 250 + n * space.states * (0.13 + 1.6e-4 * periods)
    work += 1.5e-4 * periods * space.factors * space.bandwidth**2
    most = max(SWEEPS, LEAST_WORK / work)
    return most if space.depth > 1 else math.inf


def _second_line(stages: Stages, rules: Rules) -> None:
    """The planned moves again, from a start whose factors are not levels."""
    first = stages.contest
    contest = Contest(first.space, first.family, rules, first.symmetry)
    line = Stages(contest, 0, stages.budget - first.sweeps)
    contest.guess(next(stages.starts.planned()))
    line.move()
    _change_factors(line, FULL.margin / 4)
    sweeps = first.sweeps + contest.sweeps
    first.keep(contest.best)
    first.sweeps = sweeps


def _change_factors(stages: Stages, margin: float) -> None:
    stages.refilter(margin)
    if stages.trade(margin):
        stages.refilter(margin)


def _choose_factors(stages: Stages, effort: Effort) -> list[Run]:
    """Search a crowded panel. Returns the best run for each choice of factors that lost."""
    space, contest, r = stages.space, stages.contest, stages.space.factors
    lagged, stages.patience = space.depth > 1, effort.patience * min(2 * r * r // 3, 4 * r)
    if not lagged:
        stages.propose(effort.restarts, effort.proposals, effort.margin)
    stages.turn(contest.best, 0)
    _change_factors(stages, effort.margin / 4)
    if lagged and not stages.spent:  # the static search knows nothing of lags, so it comes late
        stages.propose(effort.restarts, effort.proposals, effort.margin)
    if lagged or effort is LONG:
        stages.wander(effort.tries, effort.margin / 4)
    traded = contest.record
    for share in (1.0, 0.25):
        lines = contest.choices(share * effort.margin)[: effort.rivals]
        for run in lines if len(lines) > 1 else []:
            stages.turn(run, 0 if share == 1 else stages.patience // 8)
    losers = contest.choices(math.inf)[1:] if effort is LONG else []
    stages.turn(contest.best, stages.patience)
    if not lagged and contest.record > traded + NEAR and stages.trade(effort.margin / 4):
        stages.turn(contest.best, stages.patience)  # the better turn had other leftovers
    return losers
