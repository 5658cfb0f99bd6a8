"""The runs of one search: how each is taken to its optimum, and which are worth keeping."""

import copy
import math
from dataclasses import replace

import numpy as np

from vi_engine.ascent import Rules, Run
from vi_engine.packed import PackedRun, PackedSketch, fastest
from vi_engine.posterior.symmetry import Symmetry
from vi_engine.search.components import alike
from vi_engine.search.gaps import with_persistence
from vi_engine.search.rotation import climb, turnable
from vi_engine.support.threads import Workers
from vi_engine.sweep import State, start, sweep
from vi_engine.updates.loadings import Factorized, Family
from vi_engine.workspace import Workspace

ROUGH = 0.02  # nats per sweep at which an optimum is known well enough to compare
DISTINCT = 0.5  # nats between optima that count as different
PROGRESS = 2.0  # nats that renew a stage's patience
RENEWALS = 4  # a stage makes at most this many times as many tries as its patience
NEAR = 10.0  # nats behind the best, within which a run is followed to its optimum
SAME_FACTOR = 0.9  # a correlation
UNSWEPT = 200.0  # nats that sweeps may yet add to a young run, whatever its turn
KEPT = 24
FIRST_SWEEPS, SWEEPS_BETWEEN_TURNS = 2, 10
FEW_STATES = 6
SETTING_OUT = 3  # sweeps that take as long as the start of a run and its first turn


def rough(rules: Rules, gain: float = ROUGH) -> Rules:
    """The rules for a run that only has to find its optimum, not reach it."""
    return replace(
        rules,
        threshold=lambda elbo: max(gain, rules.threshold(elbo)),
        calm=2,
        explore_after=1.0,
        thorough=False,
    )


class Contest:
    """Roughly converged runs in different optima, best first.

    Attributes:
        distinct: The nats by which a move must beat the record to have gained.
        sweeps: How many the runs have taken so far.
    """

    def __init__(self, space: Workspace, family: Family, rules: Rules, symmetry: Symmetry) -> None:
        # With lags, runs creep along the factors' filters, whose number grows as s².
        creep = max(space.states / FEW_STATES, 1) ** 2 if space.depth > 1 else 1
        self.space, self.family, self.symmetry = space, fastest(space, family), symmetry
        self.rules, self.distinct, self.sweeps = rough(rules, ROUGH * creep), DISTINCT * creep, 0
        self.turning = turnable(space) and not isinstance(family, Factorized)
        self.runs: list[Run] = []

    @property
    def best(self) -> Run:
        return self.runs[0]

    @property
    def record(self) -> float:
        return self.best.elbo if self.runs else -math.inf

    def alone(self) -> "Contest":
        """A copy for one thread, in which to follow a run that is then kept in this one."""
        other = copy.copy(self)
        other.runs, other.space = self.runs[:1], copy.copy(self.space)
        other.space.workers = Workers(1)
        return other

    def choices(self, margin: float) -> list[Run]:
        """The best run for each choice of factors, whatever their turn, within `margin`."""
        chosen: list[Run] = []
        for run in self.runs:
            path, close = run.state.path.mean, run.elbo > self.record - margin
            if close and not any(alike(path, x.state.path.mean) for x in chosen):
                chosen.append(run)
        return chosen

    def guess(self, path: np.ndarray, margin: float = NEAR) -> Run:
        """Run from a guess (L, r) of the path, while it may come within `margin` of the best."""
        self.keep(run := self.follow_guess(path, margin))
        return run

    def enter(self, state: State, rival: float = -math.inf) -> Run:
        """Run from `state`, for as long as it may pass the ELBO `rival`."""
        self.keep(run := self.follow(PackedRun(self.space, self.family, state), rival))
        return run

    def begin(self, path: np.ndarray) -> Run:
        """A run that has made no sweep from a guess."""
        state = start(self.space, self.family, path, self.best.state if self.runs else None)
        return PackedRun(self.space, self.family, with_persistence(self.space, state))

    def follow_guess(self, path: np.ndarray, margin: float) -> Run:
        """The run of `guess`, which leaves the contest as it is."""
        return self.follow(self.begin(path), self.record - margin)

    def follow(self, run: Run, rival: float) -> Run:
        """Take `run` on with sweeps and turns, for as long as it may pass the ELBO `rival`."""
        rules, swept_turn = self.rules, len(run.trace) == 1  # a guess has made none, or its first
        until = 1 + SWEEPS_BETWEEN_TURNS if swept_turn else FIRST_SWEEPS
        while self.turning and until < rules.max_sweeps:
            if run.ascend(replace(rules, max_sweeps=until), rival).status != "sweep limit":
                return run
            turned = self.swept(climb(self.space, self.family, run.state, rival - UNSWEPT))
            if turned and turned.elbo > run.elbo + DISTINCT:
                run.jump(turned)
            until = len(run.trace) + SWEEPS_BETWEEN_TURNS
        return run.ascend(rules, rival)

    def swept(self, turned: State) -> State | None:
        """One sweep on from a turned state, or None if it was not turned or breaks down."""
        if turned.source is not None or not math.isfinite(turned.elbo):
            return None
        self.rules.tick(1)
        if isinstance(self.family, PackedSketch):
            return self.family.swept(turned)
        potentials = turned.potentials(self.space)
        return sweep(self.space, self.family, potentials, turned.loadings, near=turned.path)

    def keep(self, run: Run) -> None:
        """Place `run` among the others. Of two in one optimum the earlier stays, unless beaten."""
        run.space = self.space
        self.sweeps += len(run.trace) + SETTING_OUT
        if self.runs and (run.status == "abandoned" or not math.isfinite(run.elbo)):
            return
        same = [x for x in self.runs if not differ(x, run, self.symmetry)]
        if same and not run.elbo > same[0].elbo + ROUGH:
            return
        others = [x for x in self.runs if x not in same]
        place = sum(not run.elbo > x.elbo + ROUGH for x in others)
        self.runs = [*others[:place], run, *others[place:]][:KEPT]
        for other in self.runs[1:]:
            other.extrapolation = None  # it is several times the size of the state


def likeness(one: Run, other: Run, symmetry: Symmetry) -> tuple[np.ndarray, np.ndarray]:
    """The order (r,) that matches `other`'s factors to `one`'s, and each pair's correlation.

    The closest pair is matched first.
    """
    mine, theirs = (x.state.path.mean[one.space.presample :] for x in (one, other))
    sizes = np.sqrt(
        np.einsum("tj,tj->j", mine, mine)[:, None] * np.einsum("tj,tj->j", theirs, theirs)
    )
    closeness, r = np.abs(mine.T.dot(theirs)) / (sizes + 1e-300), len(sizes)
    order, free, group = [-1] * r, [True] * r, symmetry.group.tolist()
    for j, k in (divmod(x, r) for x in np.argsort(-closeness, axis=None).tolist()):
        if order[j] < 0 and free[k] and group[j] == group[k]:
            order[j], free[k] = k, False
    return np.array(order), closeness[np.arange(r), order]


def differ(one: Run, other: Run, symmetry: Symmetry) -> bool:
    """Whether two runs disagree on some loading, or on a factor that has one."""
    if not (one.trace and other.trace):
        return True
    order, correlation = likeness(one, other, symmetry)
    mine, theirs = (
        x.state.loadings.moments.inclusion.reshape(-1, len(order)) for x in (one, other)
    )
    theirs = theirs[:, order]
    loaded = np.maximum(mine, theirs).max(axis=0) > 0.5
    return bool(np.abs(mine - theirs).max() > 0.5 or (correlation[loaded] < SAME_FACTOR).any())
