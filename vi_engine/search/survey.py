"""The search among the turns of one choice of factors, on a crowded panel.

Its optima come in two sizes. Shears lead to the top of the present hill, and the maps of pairs and
random leaps lead to other hills, whose height is known only after the shears.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from functools import partial

import numpy as np

from vi_engine.ascent import Run
from vi_engine.search.contest import DISTINCT, PROGRESS, RENEWALS, Contest
from vi_engine.search.lookahead import side_by_side
from vi_engine.search.pairs import peaks
from vi_engine.search.rotation import leap, random_turn, same_turn
from vi_engine.search.shears import polish
from vi_engine.support.threads import Workers
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

LOWEST_PEAK = 50.0  # nats that a peak of a map may seem to lose
UNPOLISHED = 35.0  # nats that shears and sweeps may yet add to a turn
UNSWEPT = 10.0  # and that sweeps may add after the shears
LOOSE, TIGHT = 25.0, 300.0  # nats below, of the next peak of a pair that is mixed often or seldom
MIXED = (2, 3, 3, 3, 4)  # factors in a leap
MOST_ROUNDS = 30


class Survey:
    """Turns of `run`'s factors. Each that gains is entered in the contest, and takes its place."""

    def __init__(self, contest: Contest, run: Run, rng: np.random.Generator) -> None:
        self.contest, self.space, self.family = contest, contest.space, contest.family
        self.run, self.rng, self.tried = run, rng, [run.elbo]
        self.looseness, self.mapped = 1 - np.eye(self.space.factors), -math.inf

    def explore(self, patience: int) -> None:
        """Follow the shears and the maps, and then leap until `patience` in a row gain little."""
        failures, left = 0, RENEWALS * patience
        with suppress(np.linalg.LinAlgError):  # the fit does not depend on its stand-ins
            self._settle(polish(self.space, self.family, self.run.state, self.rng, -math.inf))
            self._follow_maps()
            while count := min(patience - failures, left):
                home = self.run.state
                tries = self._offer_each(self._leaps(count), *side_by_side(self.contest))
                self._follow_maps()
                failures = 0 if self.run.elbo > home.elbo + PROGRESS else failures + tries
                left -= tries

    def _follow_maps(self) -> None:
        space, r = self.space, self.space.factors
        for _ in range(MOST_ROUNDS if space.depth == 1 else 0):
            if self.mapped == self.run.elbo:
                return
            self.mapped, loss = self.run.elbo, np.full((r, r), TIGHT)
            found = peaks(space, self.run.state)
            for height, pair, _ in reversed(found):
                loss[pair] = loss[pair[::-1]] = min(max(-height, 0.0), TIGHT)
            self.looseness = (1 - np.eye(r)) / (1 + loss / LOOSE) ** 2
            turns = ((x.matrix, False) for x in found[:r] if x.height > -LOWEST_PEAK)
            self._offer_each(turns, space, Workers(1))  # the first often gains, so none goes ahead

    def _leaps(self, count: int) -> Iterator[tuple[np.ndarray, bool]]:
        """Random turns, and whether to blur. How many are drawn ahead changes no other draw."""
        (rng,), home = self.rng.spawn(1), self.run.state
        for _ in range(count):
            yield random_turn(home, rng, self._loose_factors(rng)), rng.random() < 0.5

    def _loose_factors(self, rng: np.random.Generator) -> np.ndarray:
        """A few factors at random, most often those that can be mixed at little cost."""
        chosen: list[int] = []
        for _ in range(min(MIXED[rng.integers(len(MIXED))], len(self.looseness))):
            weights = self.looseness[chosen or slice(None)].sum(axis=0)
            weights[chosen] = 0.0
            totals = weights.cumsum()
            chosen.append(int(totals.searchsorted(rng.random() * totals[-1], side="right")))
        return np.array(chosen)

    def _offer_each(
        self, turns: Iterable[tuple[np.ndarray, bool]], space: Workspace, team: Workers
    ) -> int:
        """Leap by these `turns`, until one gains. Returns how many that took."""
        home, count, (seeds,) = self.run.state, 0, self.rng.spawn(1)
        jobs = (partial(self._leap, space, home, *x, *seeds.spawn(1)) for x in turns)
        with closing(team.ahead(jobs)) as results:
            for height, state in results:
                count += 1
                if state and self._is_new(height):
                    self.tried.append(height)
                    back = state.elbo < home.elbo + DISTINCT and same_turn(state, home)
                    if not back and self._settle(state):
                        break
        return count

    def _leap(
        self,
        space: Workspace,
        home: State,
        matrix: np.ndarray,
        blur: bool,
        rng: np.random.Generator,
    ) -> tuple[float, State | None]:
        """The ELBO that a turn climbs to, and its polished state if it is new and has a chance.

        A height that is known now will still be when its turn comes, so threads change nothing.
        """
        state = leap(space, self.family, home, matrix, blur, home.elbo - UNPOLISHED / 2, home)
        back = state.elbo < home.elbo + PROGRESS and same_turn(state, home)
        if back or not (state.elbo > home.elbo - UNPOLISHED and self._is_new(state.elbo)):
            return state.elbo, None
        return state.elbo, polish(space, self.family, state, rng, home.elbo)

    def _is_new(self, height: float) -> bool:
        return min(abs(height - x) for x in self.tried) >= DISTINCT / 2

    def _settle(self, state: State) -> bool:
        if state.elbo > self.run.elbo - UNSWEPT and (swept := self.contest.swept(state)):
            other = self.contest.enter(swept, self.run.elbo)
            if other.elbo > self.run.elbo + DISTINCT:
                self.run, self.tried = other, [other.elbo]
                return True
        return False
