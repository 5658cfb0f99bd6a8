"""The stages that a search is made of. Each enters runs in the contest."""

import copy
import math
from collections.abc import Iterable, Iterator
from itertools import pairwise, takewhile

import numpy as np

from vi_engine.ascent import Run
from vi_engine.search.components import alike
from vi_engine.search.contest import DISTINCT, NEAR, PROGRESS, RENEWALS, Contest
from vi_engine.search.failures import Failures
from vi_engine.search.lookahead import Lookahead, enter_together
from vi_engine.search.moves import Leftovers, moves
from vi_engine.search.paper import rerun
from vi_engine.search.refilter import refilterings
from vi_engine.search.rotation import leap, random_turn
from vi_engine.search.starts import Starts
from vi_engine.search.static import static_choices
from vi_engine.search.survey import Survey
from vi_engine.search.trades import Trade, trades
from vi_engine.updates.loadings import Factorized

MOST_ROUNDS = 30
DEAR = 1.0  # nats for each period
TOGETHER = 4  # choices of the static search after its first, that are run against one best
UNSETTLED = 5.0  # nats that a turn may seem to lose before q(F) has adapted to it


class Stages:
    """Ways to challenge a contest's best run, with what they share."""

    def __init__(self, contest: Contest, seed: int, budget: float = math.inf) -> None:
        self.contest, self.space, self.rng = contest, contest.space, np.random.default_rng(seed)
        self.starts = Starts(self.space, exchangeable=not contest.symmetry.group.any())
        self.patience = 0  # for turns of new factors; none until the panel is known to be crowded
        self._leftovers: Leftovers | None = None
        self._surveys: list[Survey] = []
        self._moved_at, self._failures = -math.inf, Failures()
        self._ahead, self.budget = Lookahead(contest), budget

    @property
    def spent(self) -> bool:
        """Whether the runs have taken the `budget` of sweeps, after which no move is begun."""
        return self.contest.sweeps >= self.budget

    def _rounds(self, most: int = MOST_ROUNDS) -> Iterator[int]:
        return takewhile(lambda _: not self.spent, range(most))

    def leftovers(self) -> Leftovers:
        """What the best run leaves unexplained."""
        if not self._leftovers or self._leftovers.state is not self.contest.best.state:
            self._leftovers = Leftovers(self.space, self.contest.best.state)
        return self._leftovers

    def attempt(self, path: np.ndarray, margin: float, upcoming: Iterable[np.ndarray]) -> float:
        """Run from a move of the best path, unless that has been tried in vain.

        The `upcoming` moves are those that will follow if this one gains nothing. Returns how far
        the run fell short of the best, or NaN if there was none.
        """
        contest = self.contest
        best, record = contest.best.state.path.mean, contest.record

        def untried(moved: np.ndarray) -> bool:
            return not self._failures.hold(best, moved, record)

        if self.spent:
            self._ahead.drop()
        elif untried(path):
            elbo = self._ahead.guess(path, margin, upcoming, untried).elbo
            if elbo < record + contest.distinct:
                self._failures.add(best, path, record, elbo)
            return record - elbo
        return math.nan

    def propose(self, restarts: int, count: int, margin: float) -> None:
        """Run `count` choices of the static search, while they may come within `margin`."""
        space, contest = self.space, self.contest
        random = [self.starts.random_series(self.rng) for _ in range(restarts)]
        choices = static_choices(space, contest.best.state, count, random)
        for first, end in pairwise([0, *range(1, len(choices) + TOGETHER, TOGETHER)]):
            best = contest.best.state.path.mean[space.presample :]
            new = [x for x in choices[first:end] if not alike(x, best)]
            enter_together(contest, [self.starts.placed(x) for x in new], margin)

    def trade(self, margin: float) -> bool:
        """Trade factors for blocks of the residuals, until none gains much. True if one did."""
        contest, first = self.contest, self.contest.record
        for _ in self._rounds():
            if not self._trade_once(margin):
                break
        return contest.record > first + NEAR

    def _trade_once(self, margin: float) -> bool:
        """A factor whose every trade so far has lost much is not given up outright again."""
        record, options = self.contest.record, list(trades(self.leftovers()))
        dear: dict[int | None, bool] = {}

        def open_to(trade: Trade) -> bool:
            return not (trade.outright and dear.get(trade.given_up))

        for k, trade in enumerate(options):
            if open_to(trade):
                upcoming = (x.path for x in options[k + 1 :] if open_to(x))
                if not math.isnan(loss := self.attempt(trade.path, margin, upcoming)):
                    costly = loss > DEAR * self.space.counts.max()
                    dear[trade.given_up] = costly and dear.get(trade.given_up, True)
            if self.contest.record > record + NEAR:
                return True
        self._ahead.drop()
        return False

    def refilter(self, margin: float) -> None:
        """Give each factor of the best run other filters and dates, until none gains much."""
        contest = self.contest
        for _ in self._rounds() if self.space.depth > 1 else []:
            record = contest.record
            paths = list(refilterings(self.space, contest.best.state))
            for k, path in enumerate(paths):
                self.attempt(path, margin, paths[k + 1 :])
            if not contest.record > record + NEAR:
                break

    def wander(self, patience: int, margin: float) -> None:
        """Make random moves from the best run, until `patience` in a row gain little."""
        contest, failures = self.contest, 0
        for _ in self._rounds(RENEWALS * patience):
            record = contest.record
            self.attempt(self.leftovers().random_move(self.rng), margin, self._foreseen())
            if contest.record > record + NEAR:
                self.refilter(margin)
            gained = contest.record > record + max(PROGRESS, contest.distinct)
            failures = 0 if gained else failures + 1
            if failures == patience:
                break
        self._ahead.drop()

    def _foreseen(self) -> Iterator[np.ndarray]:
        """The next few random moves, without drawing them."""
        rng = copy.deepcopy(self.rng)
        for _ in range(2 * self._ahead.window):
            yield self.leftovers().random_move(rng)

    def turn(self, run: Run, patience: int) -> None:
        """Leap to other turns of `run`'s factors, until `patience` in a row gain little."""
        space, contest, failures = self.space, self.contest, 0
        if not contest.turning:
            for _ in range(min(patience, 2)):
                contest.guess(self.starts.random(self.rng))
            return
        if self.patience:
            self._surveys = [x for x in self._surveys if x.run in contest.runs]
            if not (known := [x for x in self._surveys if x.run is run]):
                self._surveys += (known := [Survey(contest, run, self.rng)])
            known[0].explore(0 if self.spent else patience)
            return
        tried = [run.elbo]
        for _ in range(RENEWALS * patience):
            matrix = random_turn(run.state, self.rng)
            blur = self.rng.random() >= 0.5
            state = leap(space, contest.family, run.state, matrix, blur, run.elbo - UNSETTLED)
            failures += 1
            new = min(abs(state.elbo - x) for x in tried) > DISTINCT
            if new and state.elbo > run.elbo - UNSETTLED and (swept := contest.swept(state)):
                tried.append(state.elbo)
                other = contest.enter(swept, run.elbo - NEAR)
                if other.elbo > run.elbo + DISTINCT:
                    failures = 0 if other.elbo > run.elbo + PROGRESS else failures
                    run, tried = other, [other.elbo]
            if failures == patience:
                break

    def move(self) -> None:
        """Make the planned moves from the best run, until none gains."""
        space, contest = self.space, self.contest
        turned = self.patience > 0 and contest.turning
        for _ in self._rounds() if contest.record > self._moved_at + contest.distinct else []:
            record, before = contest.record, contest.best.state.path.mean
            for kind in moves(space, contest.symmetry, self.leftovers, turned=turned):
                for k, move in enumerate(kind):
                    upcoming = (later(contest.best.state) for later in kind[k + 1 :])
                    self.attempt(move(contest.best.state), NEAR, upcoming)
                if contest.record > record + contest.distinct:
                    break
            if isinstance(contest.family, Factorized):
                contest.keep(rerun(contest.best, contest.rules))
            if not contest.record > record + contest.distinct:
                break
            if turned and not alike(before, contest.best.state.path.mean):
                self.turn(contest.best, self.patience // 2)
        self._moved_at = contest.record
