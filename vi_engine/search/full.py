"""The full search: several starts, then moves from the best, all judged by the ELBO."""

import math
from dataclasses import dataclass

import numpy as np

from vi_engine.ascent import Rules, Run
from vi_engine.posterior.symmetry import Symmetry
from vi_engine.search.contest import DISTINCT, Contest
from vi_engine.search.moves import Leftovers, moves
from vi_engine.search.paper import rerun
from vi_engine.search.rotation import leap
from vi_engine.search.starts import Starts
from vi_engine.search.static import StaticSearch, alike
from vi_engine.sweep import State
from vi_engine.updates.loadings import Factorized, Family, Joint
from vi_engine.workspace import Workspace

MOST_ROUNDS = 30
PROGRESS = 2.0  # nats that renew the patience
CLOSE_RACE = 50.0  # nats between two starts, within which more optima are likely near
MANY_GAPS, FEW_SERIES = 0.05, 50
UNSETTLED = 5.0  # nats that a turn may seem to lose before q(F) has adapted to it


@dataclass(frozen=True)
class Effort:
    """How hard to search."""

    always: bool  # search as if the panel had more groups of series than the model has factors
    restarts: int  # of the static search, from series drawn at random
    proposals: int  # of the static search, that are run
    margin: float  # nats behind the best, from which other factors may yet win by a better turn
    patience: int  # multiplies the random tries in a row that may gain nothing
    rivals: int  # that are reported


EFFORTS = {
    "full": Effort(always=False, restarts=0, proposals=5, margin=100.0, patience=1, rivals=3),
    "long": Effort(always=True, restarts=6, proposals=16, margin=200.0, patience=4, rivals=10),
}


def full_search(
    space: Workspace,
    family: Family,
    rules: Rules,
    symmetry: Symmetry,
    effort: Effort,
    *,
    seed: int,
    given: State | None,
) -> list[Run]:
    """Roughly converged runs in different optima, best first. A `given` state is a start too."""
    search = _Search(Contest(space, family, rules, symmetry), effort, seed)
    contest = search.contest
    if given:
        contest.enter(given)
    spread = search.try_starts()
    if isinstance(family, Factorized):  # its indicators stick, so it cannot search far by itself
        joint = full_search(
            space, Joint.narrow(space), rules, symmetry, effort, seed=seed, given=None
        )
        contest.guess(joint[0].state.path.mean)
        search.move()
        return contest.runs
    if space.depth > 1:
        search.move()  # a wrongly dated factor leaves as much over as a missing one
    if effort.always or search.leftovers().crowded:
        search.choose_factors()
    elif space.factors > 1 and spread < math.inf:
        search.turn(contest.best, 3 * space.factors if spread < CLOSE_RACE else 1)
    search.move()
    return contest.runs


class _Search:
    """The stages of one search."""

    def __init__(self, contest: Contest, effort: Effort, seed: int) -> None:
        self.contest, self.space, self.effort, self.seed = contest, contest.space, effort, seed
        self.starts = Starts(self.space, exchangeable=not contest.symmetry.group.any())
        self.rng = np.random.default_rng(seed)
        self.left: Leftovers | None = None
        self.moved_at = -math.inf
        self.patience = 0  # none until the panel is known to have many optima

    def leftovers(self) -> Leftovers:
        """What the best run leaves unexplained."""
        if not self.left or self.left.state is not self.contest.best.state:
            self.left = Leftovers(self.space, self.contest.best.state)
        return self.left

    def try_starts(self) -> float:
        """Run the planned starts. The least distance between two at different heights, if any."""
        distances = [math.inf]
        for path in self.starts.planned():
            record = self.contest.record
            distances.append(abs(self.contest.guess(path).elbo - record))
        return min(x for x in distances if x > DISTINCT)

    def choose_factors(self) -> None:
        """Run the static search's proposals, and turn those that stay in the race."""
        space, contest, effort, r = self.space, self.contest, self.effort, self.space.factors
        static = StaticSearch(space, contest.best.state)
        static.trade_from(contest.best.state.path.mean[space.presample :])
        for _ in range(effort.restarts):
            static.trade_from(self.starts.random_series(self.rng))
        for scores in static.proposals(effort.proposals):
            if not alike(scores, contest.best.state.path.mean[space.presample :]):
                contest.guess(self.starts.placed(scores), effort.margin)
        # The static search knows nothing of lags or gaps, and little of factors with few series.
        gaps = 1 - space.observations / space.values.size
        doubtful = space.depth > 1 or (r > 1 and (gaps > MANY_GAPS or space.series < FEW_SERIES))
        if doubtful or effort.always:
            self.wander(effort.patience * min(6 * space.states, 30))
        self.patience = effort.patience * max(9 * r - 14, 0)
        for share in (1.0, 0.5, 0.25):
            lines = self._lines(share * effort.margin)
            for run in lines if len(lines) > 1 else []:
                self.turn(run, math.ceil(self.patience / 12))
        self.turn(contest.best, self.patience)

    def wander(self, patience: int) -> None:
        """Make random moves from the best run, until `patience` in a row gain little."""
        contest, failures = self.contest, 0
        for _ in range(4 * patience):
            record = contest.record
            contest.guess(self.leftovers().random_move(self.rng), self.effort.margin / 4)
            failures = 0 if contest.record > record + PROGRESS else failures + 1
            if failures == patience:
                break

    def _lines(self, margin: float) -> list[Run]:
        """The best run for each choice of factors, whatever their turn, within `margin`."""
        lines: list[Run] = []
        for run in self.contest.runs:
            path, close = run.state.path.mean, run.elbo > self.contest.record - margin
            if close and not any(alike(path, x.state.path.mean) for x in lines):
                lines.append(run)
        return lines[: self.effort.rivals]

    def turn(self, run: Run, patience: int) -> None:
        """Mix a few of `run`'s factors at random and climb, until `patience` in a row fail."""
        space, contest, failures = self.space, self.contest, 0
        if not contest.turning:
            for _ in range(min(patience, self.effort.rivals)):
                contest.guess(self.starts.random(self.rng))
            return
        tried = [run.elbo]
        for _ in range(4 * patience):
            state = leap(space, contest.family, run.state, self.rng, run.elbo - UNSETTLED)
            contest.rules.tick(1)
            failures += 1
            new = min(abs(state.elbo - x) for x in tried) > DISTINCT
            if new and state.elbo > run.elbo - UNSETTLED and (swept := contest.swept(state)):
                tried.append(state.elbo)
                other = contest.enter(swept, run.elbo)
                if other.elbo > run.elbo + DISTINCT:
                    failures = 0 if other.elbo > run.elbo + PROGRESS else failures
                    run, tried = other, [other.elbo]
            if failures >= patience:
                break

    def move(self) -> None:
        """Make the moves from the best run, until none gains."""
        contest = self.contest
        for _ in range(MOST_ROUNDS if contest.record > self.moved_at + DISTINCT else 0):
            record, before = contest.record, contest.best.state.path.mean
            for kind in moves(
                self.space,
                contest.symmetry,
                self.leftovers,
                turned=self.patience > 0 and contest.turning,
            ):
                for move in kind:
                    contest.guess(move(contest.best.state))
                if contest.record > record + DISTINCT:
                    break
            if isinstance(contest.family, Factorized):
                contest.keep(rerun(contest.best, contest.rules))
            if not contest.record > record + DISTINCT:
                break
            if self.patience and not alike(before, contest.best.state.path.mean):
                self.turn(contest.best, self.patience // 2)
        self.moved_at = contest.record
