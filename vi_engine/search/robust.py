"""The search with real errors: the paper's model proposes on stand-ins, and the ELBO judges."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vi_engine.ascent import Rules, Run
from vi_engine.posterior.symmetry import Symmetry
from vi_engine.robust.ascent import RobustRun, begin
from vi_engine.robust.expansion import turned
from vi_engine.robust.layout import RobustSpace
from vi_engine.search.components import alike
from vi_engine.search.contest import Contest, differ, rough
from vi_engine.search.full import full_search
from vi_engine.search.gaps import with_persistence
from vi_engine.search.opening import open_contest
from vi_engine.search.paper import MOST_RERUNS, paper_start
from vi_engine.search.robust_moves import Trades, unstuck
from vi_engine.search.robust_starts import StandIn
from vi_engine.search.rotation import random_turn
from vi_engine.search.stages import Stages
from vi_engine.search.starts import Starts
from vi_engine.support.errors import InputError
from vi_engine.sweep import State, breakdown, start
from vi_engine.updates.loadings import Factorized, Family, Joint, searching_family
from vi_engine.workspace import Workspace

ROUGH = 5e-6  # the relative gain of a sweep at which an optimum is known well enough to compare
DISTINCT = 0.5  # nats between optima that count as different
NEAR = 10.0  # nats behind the best, within which a run is followed to its optimum
PROPOSALS, CLOSE = 5, 100.0  # choices of factors on a stand-in, and the nats within which they stay
OVERHEAD = 20_000  # cells that take as long as the part of a sweep that does not grow with them


@dataclass(frozen=True)
class Effort:
    """How far to go beyond the starts that are always tried."""

    work: float  # sweeps times cells, after which no further move is begun
    promise: float  # the share of a factor's worth that another must promise, to be tried for it
    weakest: int  # factors that may be traded
    leaps: int  # turns in a row that may gain nothing, for each factor beyond the first
    margin: float  # nats for each period, by which a run with other factors may seem to be behind
    rivals: int


FULL = Effort(work=1.3e7, promise=0.5, weakest=1, leaps=2, margin=0.0, rivals=3)
LONG = Effort(work=1.6e8, promise=0.15, weakest=2, leaps=4, margin=0.5, rivals=10)


def explore(
    space: RobustSpace,
    family: Family,
    rules: Rules,
    symmetry: Symmetry,
    *,
    search: str,
    seed: int,
    given: RobustRun | None,
) -> list[Run]:
    """The best run of a `search` and its rivals, roughly converged. A `given` run is among them."""
    if search not in ("full", "long"):
        if given is None:
            stand_in = StandIn(space, whitened=False)
            given = stand_in.run_from(paper_start(stand_in.plain, family), family)
        if search == "reruns":
            given = rerun(given.ascend(rough(rules)), rough(rules))
        return [unstuck(given, rough(rules))]
    race = Race(space, rules, symmetry, seed)
    race.search(FULL)
    if search == "long":
        race.search(LONG)
    if isinstance(family, Factorized):  # its indicators stick, so it cannot search far by itself
        ends, race.runs = race.runs, []
        for state in (x.state for x in ends):
            race.enter(begin(space, family, state.image, state.noise, state.loadings, settling=0))
        race.enter(rerun(race.runs[0], race.rules))
    if given:
        race.enter(given)
    return [unstuck(race.runs[0], race.rules), *race.runs[1:]]


class Race:
    """Roughly converged runs, best first, and the ways to challenge them."""

    def __init__(self, space: RobustSpace, rules: Rules, symmetry: Symmetry, seed: int) -> None:
        self.space, self.symmetry, self.seed = space, symmetry, seed
        self.family, self.rng, self.effort = Joint.narrow(space), np.random.default_rng(seed), FULL
        self.rules = rough(replace(rules, threshold=lambda elbo: ROUGH * space.magnitude(elbo)))
        self.runs: list[RobustRun] = []
        self.work, self.large = 0, space.values.size > OVERHEAD

    @property
    def record(self) -> float:
        return self.runs[0].elbo if self.runs else -math.inf

    @property
    def spent(self) -> bool:
        return self.work > self.effort.work

    def enter(self, run: RobustRun, margin: float = 0.0) -> bool:
        """Ascend while the run may come within `margin` of the best. Say whether it beat that."""
        record = self.record
        run.ascend(self.rules, record - NEAR - margin)
        run.mixing = None  # it is several times the size of the state
        self.work += len(run.trace) * (self.space.values.size + OVERHEAD)
        same = [x for x in self.runs if not differ(x, run, self.symmetry)]
        if run.status != "abandoned" and all(run.elbo > x.elbo for x in same):
            others = [x for x in self.runs if x not in same]
            self.runs = sorted([*others, run], key=lambda x: -x.elbo)[: 1 + self.effort.rivals]
        return run.elbo > record + DISTINCT

    def search(self, effort: Effort) -> None:
        """Starts from the stand-ins, then trades and turns of the best run."""
        space, self.effort = self.space, effort
        first = StandIn(space, whitened=space.persistent)
        turns = self._propose(first, searched=True)
        if space.persistent:
            stand_in, record = StandIn(space, whitened=False), self.record
            self._propose(stand_in, searched=effort is LONG)
            if effort is FULL and self.record > record + NEAR:
                self._propose(stand_in, searched=True)
        while self._trade():
            pass
        for state in [] if self.large else turns:
            self.enter(first.run_from(state, self.family))
        failures = 0
        while failures < effort.leaps * (space.factors - 1) and not self.spent:
            best = self.runs[0].state
            point = turned(space, best.image, random_turn(best, self.rng))
            gained = self._try(partial(begin, space, self.family, point, best.noise, settling=0))
            failures = 0 if gained else failures + 1

    def _try(self, move: Callable[[], RobustRun], margin: float = 0.0) -> bool:
        """`enter` for a move that the fit can do without, should its numbers break down."""
        try:
            run = move()
        except InputError:
            return False
        return self.enter(run, margin)

    def _propose(self, stand_in: StandIn, *, searched: bool) -> list[State]:
        """Run from each choice of factors that the stand-in finds. Returns its other turns."""
        plain, family, long = stand_in.plain, self.family, self.effort is LONG
        found = []
        if searched and not long and self.large and plain.depth == 1:
            found = self._choices(plain)
        elif searched:
            cheap = searching_family(plain)
            found = full_search(
                plain, cheap, self.rules, self.symmetry, long=long, seed=self.seed, given=None
            )
        if not long:  # the stand-in's judgement is not the model's, so its first optimum counts too
            path = next(Starts(plain, exchangeable=not self.symmetry.group.any()).planned())
            first = Run(plain, family, with_persistence(plain, start(plain, family, path)))
            found.append(first.ascend(self.rules))
        chosen: list[np.ndarray] = []
        others = []
        for state in (run.state for run in found if run.trace):
            if not any(alike(state.path.mean, path) for path in chosen):
                chosen.append(state.path.mean)
                self.enter(stand_in.run_from(state, family), self.effort.margin * plain.periods)
            elif state is not found[-1].state or long:
                others.append(state)
        if not self.runs:
            raise breakdown(self.space)
        return others

    def _choices(self, plain: Workspace) -> list[Run]:
        """The stand-in's best choices of factors. Its fine turns would not outlast the change."""
        contest = Contest(plain, searching_family(plain), self.rules, self.symmetry)
        stages = Stages(contest, self.seed)
        open_contest(contest, stages.starts)
        if stages.leftovers().crowded:
            stages.propose(0, PROPOSALS, CLOSE)
        stages.move()
        return contest.choices(CLOSE)[:2]

    def _trade(self) -> bool:
        """Try other factors in place of the weakest, until one gains."""
        trades, effort = Trades(self.runs[0]), self.effort
        for factor in np.argsort(trades.worth)[: effort.weakest]:
            least = max(effort.promise * trades.worth[factor], self.space.periods / 4, 2 * NEAR)
            for guess in trades.guesses:
                if guess.promise > least and not self.spent:
                    move = partial(trades.traded, factor, guess.scores)
                    if self._try(move, effort.margin * self.space.periods):
                        return True
        return False


def rerun(run: RobustRun, rules: Rules) -> RobustRun:
    """Give the excluded loadings second chances, for as long as that raises the ELBO."""
    for _ in range(MOST_RERUNS):
        again = begin(run.space, run.family, run.state.image, run.state.noise, settling=0)
        if not again.ascend(rules).elbo > run.elbo + DISTINCT:
            break
        run = again
    return run
