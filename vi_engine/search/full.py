"""The full and the long search: starts, then moves from the best, all judged by the ELBO."""

import math
from dataclasses import dataclass

from vi_engine.ascent import Rules, Run
from vi_engine.posterior.symmetry import Symmetry
from vi_engine.search.components import alike
from vi_engine.search.contest import Contest
from vi_engine.search.stages import Stages
from vi_engine.sweep import State
from vi_engine.updates.loadings import Factorized, Family, Joint
from vi_engine.workspace import Workspace

CLOSE_RACE = 50.0  # nats between two starts, within which more optima are likely near
MANY_GAPS, FEW_SERIES = 0.05, 50


@dataclass(frozen=True)
class Effort:
    """How hard to search a panel that has more groups of series than the model has factors."""

    restarts: int  # of the static search, from series drawn at random
    proposals: int  # of the static search, that are run
    margin: float  # nats behind the best, from which other factors may yet win by a better turn
    patience: int  # multiplies the random tries in a row that may gain nothing
    rivals: int  # that stay in the race, and that are reported


FULL = Effort(restarts=0, proposals=5, margin=100.0, patience=1, rivals=3)
LONG = Effort(restarts=6, proposals=16, margin=200.0, patience=3, rivals=10)


def full_search(
    space: Workspace,
    family: Family,
    rules: Rules,
    symmetry: Symmetry,
    *,
    long: bool,
    seed: int,
    given: State | None,
) -> list[Run]:
    """The best run and its rivals, roughly converged. A `given` state is one of the starts.

    The `long` search begins as the full one does, and goes on from its end.
    """
    contest = Contest(space, family, rules, symmetry)
    stages, others = Stages(contest, seed), []
    if given:
        contest.enter(given)
    spread = stages.try_starts()
    if isinstance(family, Factorized):  # its indicators stick, so it cannot search far by itself
        joint = Joint.narrow(space)
        for run in full_search(space, joint, rules, symmetry, long=long, seed=seed, given=None):
            contest.guess(run.state.path.mean, math.inf)
    else:
        if space.depth > 1:
            stages.move()  # a wrongly dated factor leaves as much over as a missing one
        if stages.leftovers().crowded:
            _choose_factors(stages, FULL)
            chosen = contest.best.state.path.mean
            stages.move()
            if not alike(chosen, contest.best.state.path.mean):  # the static search missed a block
                _choose_factors(stages, FULL)
        elif space.factors > 1 and spread < math.inf:
            stages.turn(contest.best, 3 * space.factors if spread < CLOSE_RACE else 1)
        if long:
            stages.move()
            others = _choose_factors(stages, LONG)[: LONG.rivals // 2]
    stages.move()
    # Slight turns of the best run are many, and must not crowd out other choices of factors.
    others = [run for run in others if run is not contest.best]
    nearest = [run for run in contest.runs if run not in others]
    return nearest[: 1 + (LONG if long else FULL).rivals - len(others)] + others


def _choose_factors(stages: Stages, effort: Effort) -> list[Run]:
    """Search a crowded panel. Returns the best run for each choice of factors that lost."""
    space, contest, r = stages.space, stages.contest, stages.space.factors
    stages.propose(effort.restarts, effort.proposals, effort.margin)
    # The static search knows nothing of lags or gaps, and little of factors with few series.
    few, gaps = space.series < FEW_SERIES, 1 - space.observations / space.values.size > MANY_GAPS
    if effort is LONG or space.depth > 1 or (r > 1 and (few or gaps)):
        tries = min(12 * space.states, 60) if space.depth > 1 or (few and gaps) else 6 * r
        stages.wander(effort.patience * tries, effort.margin / 4)
    stages.patience = effort.patience * (min(2 * r * r // 3, 4 * r) if r > 1 else 0)
    for share in (1.0, 0.25):
        lines = contest.choices(share * effort.margin)[: effort.rivals]
        for run in lines if len(lines) > 1 else []:
            stages.turn(run, 0 if share == 1 else stages.patience // 8)
    losers = contest.choices(math.inf)[1:] if effort is LONG else []
    stages.turn(contest.best, stages.patience)
    return losers
