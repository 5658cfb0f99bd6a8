"""Running the next guesses of a search on other cores, before their turn has come.

A run depends only on its guess and on the best run so far, which most guesses leave as it is. Work
that was begun under another best is thrown away, so the search finds just what it would alone.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np

from vi_engine.ascent import Run
from vi_engine.search.contest import Contest
from vi_engine.support.threads import MOST_AHEAD, Workers
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

# Below so many multiplications a sweep has too much Python in it, which threads cannot share.
LEAST_WORK = 350_000
MOST_SERIES = 1000  # above it the series keep the cores busy, and runs are large to hold
QUEUED = 3  # guesses that wait, so that one long run leaves no thread idle


def shares_runs(space: Workspace) -> bool:
    """Whether the threads do best with a run each."""
    work = space.values.size * space.states + space.length * space.factors * space.bandwidth**2
    return space.workers.threads > 1 and work >= LEAST_WORK and space.series <= MOST_SERIES


def side_by_side(contest: Contest) -> tuple[Workspace, Workers]:
    """The workspace for independent jobs, and the workers among whom to share them."""
    space = contest.space
    return (contest.alone().space, space.workers) if shares_runs(space) else (space, Workers(1))


def enter_together(contest: Contest, paths: list[np.ndarray], margin: float) -> None:
    """Run from each of `paths` while it may come within `margin` of the best before them all."""
    space, team = side_by_side(contest)
    each = contest.alone()
    each.space = space
    for run in team.each([partial(each.follow_guess, x, margin) for x in paths]):
        contest.keep(run)


class _Job:
    """One guess, under the contest's present best."""

    def __init__(self, contest: Contest, path: np.ndarray, margin: float) -> None:
        self.dropped, self.tick = Event(), contest.rules.tick
        alone = contest.alone()
        alone.rules = replace(contest.rules, tick=self._tick)
        self.future: Future[Run] = contest.space.workers.submit(
            copy_context().run, alone.follow_guess, path, margin
        )

    def _tick(self, sweeps: int) -> None:
        if self.dropped.is_set():
            raise CancelledError
        self.tick(sweeps)

    def drop(self) -> None:
        self.dropped.set()
        self.future.cancel()


class Lookahead:
    """Enters guesses in a contest, in order."""

    def __init__(self, contest: Contest) -> None:
        self.contest, threads = contest, contest.space.workers.threads
        self.window = min(threads, MOST_AHEAD) + QUEUED if shares_runs(contest.space) else 0
        self._jobs: dict[tuple[bytes, float], _Job] = {}
        self._best: State | None = None

    def guess(
        self,
        path: np.ndarray,
        margin: float,
        upcoming: Iterable[np.ndarray],
        wanted: Callable[[np.ndarray], bool],
    ) -> Run:
        """`Contest.guess`, with a start on those of the `upcoming` paths that seem `wanted`."""
        if not self.window:
            return self.contest.guess(path, margin)
        first = (path.tobytes(), margin)
        paths = {first: path}
        for other in upcoming:
            if (key := (other.tobytes(), margin)) in self._jobs or wanted(other):
                paths[key] = other
            if len(paths) == self.window:
                break
        self._plan(paths)
        try:
            run = self._jobs[first].future.result()
        except BaseException:
            self.drop()
            raise
        del self._jobs[first]
        self.contest.keep(run)
        if self.contest.best.state is not self._best:
            self.drop()
        return run

    def drop(self) -> None:
        """Give up all that was begun."""
        self._plan({})

    def _plan(self, paths: dict[tuple[bytes, float], np.ndarray]) -> None:
        best = self.contest.best.state
        for key in [x for x in self._jobs if best is not self._best or x not in paths]:
            self._jobs.pop(key).drop()
        self._best = best
        for key, path in paths.items():
            if key not in self._jobs:
                self._jobs[key] = _Job(self.contest, path, key[1])
