"""The modes that a search has met, and the climb from one to a heavier one.

Modes can lie hundreds of nats apart, with no sweep that leads from one to another. So the search
leaps, follows each leap with a short exact run, and weighs the place where that settles. It only
ever chooses where chains start: every kept draw comes from the exact sampler.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from reference_mcmc.kernels import layout
from reference_mcmc.modes import leaps
from reference_mcmc.modes.regions import Region, marks
from reference_mcmc.modes.walker import Stage, Walker
from reference_mcmc.modes.weighing import Scales
from reference_mcmc.spaces import space_of
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.support.pool import Pool

WEIGHTLESS = 5.0  # nats behind another, where a mode has under 1% of the mass of the two
QUICK_SWEEPS, CAREFUL_SWEEPS = 30, 180
CLOSE = 12.0  # nats, within which two modes are weighed with care
HOPELESS = 40.0  # nats of height below the best, which the information in a mode rarely makes up
ALWAYS_WEIGHED = 8  # the first modes met are weighed for the record, however light
KEPT_STATES = 8
STEPS_PER_ROUND = 500  # of the warm-up
MOST_STEPS = 25  # of one climb
THREADED_VALUES = 20_000  # in a panel's common component, below which threads only cost time


@dataclass(eq=False)
class Mode:
    """A place where exact sweeps stay. One that was read from a file has no states."""

    region: Region
    log_mass: float
    error: float
    vectors: np.ndarray | None = None
    height: float = -np.inf
    careful: bool = False
    explored: bool = False
    leads_to: "Mode | None" = field(default=None, repr=False)

    def outweighs(self, other: "Mode") -> bool:
        """Whether `other` is weightless beside this one, beyond the noise of the weighing."""
        return self.log_mass > other.log_mass + WEIGHTLESS + np.hypot(self.error, other.error)


class Atlas:
    """The modes of one posterior that have been met so far."""

    def __init__(self, problem: Problem, rng: np.random.Generator, threads: int = 1) -> None:
        self.problem, self.space = problem, space_of(problem)
        self.target, self.scales = self.space.target, Scales(problem)
        self.rng, self.walker = rng, Walker(self.space, rng)
        self.patience = 1  # the fruitless rounds of leaps that end a climb
        large = problem.panel.values.size * problem.model.states > THREADED_VALUES
        self.threads = threads if large else 1
        self.modes: list[Mode] = []

    def allow(self, warmup: int) -> None:
        """Search for as long as befits a warm-up. With one state, further rounds only repeat."""
        if self.problem.model.states > 1:
            self.patience = max(1, round(warmup / STEPS_PER_ROUND))

    @property
    def best(self) -> Mode:
        return max(self.modes, key=lambda mode: mode.log_mass)

    def marks(self, vectors: np.ndarray) -> np.ndarray:
        return marks(self.problem, layout.as_draws(self.target, vectors))

    def state_of(self, draw: Draws) -> np.ndarray:
        """A state with the path of one draw, which may be from any method."""
        vector = self.space.as_vector(draw)
        if np.abs(draw.path).max() < self.target.largest:
            path = layout.split_state(self.target, vector).path
            path += 1e-3 * (path.std() or 1.0) * self.rng.standard_normal(path.shape)
            self.walker.follow_path(vector)
        return vector

    def visit(self, vector: np.ndarray, sweeps: int = 0) -> Mode:
        """The mode in which a run from `vector` settles, after `sweeps` sweeps or more."""
        vector = vector.copy()
        if sweeps:
            self.walker.run(vector, 1, sweeps)
        stage = self.walker.settle(vector, -np.inf)
        return self._known(stage) or self.include(self._weighed(vector, QUICK_SWEEPS))

    def include(self, new: Mode) -> Mode:
        """Record a mode, unless it is one that is already there."""
        found = new.region.center[None] if new.vectors is None else self.marks(new.vectors)
        for mode in self._holding(found):
            if not new.outweighs(mode):
                return mode
        self.modes.append(new)
        return new

    def weigh_with_care(self, mode: Mode) -> None:
        if not mode.careful and mode.vectors is not None:
            again = self._weighed(mode.vectors[-1].copy(), CAREFUL_SWEEPS)
            mode.region, mode.vectors, mode.height = again.region, again.vectors, again.height
            mode.log_mass, mode.error, mode.careful = again.log_mass, again.error, True

    def beats(self, one: Mode, other: Mode) -> bool:
        """`one.outweighs(other)`, after weighing both again if that is in any doubt."""
        noise = 3 * np.hypot(one.error, other.error)
        if one is not other and 0 < one.log_mass - other.log_mass < CLOSE + noise:
            self.weigh_with_care(one)
            self.weigh_with_care(other)
        return one.outweighs(other)

    def climb(self, mode: Mode) -> Mode:
        """The mode at which leaps from `mode` stop finding a far heavier one."""
        for _ in range(MOST_STEPS):
            if not mode.explored and mode.vectors is not None:
                mode.explored, mode.leads_to = True, self._heavier_neighbour(mode)
            if mode.leads_to is None:
                break
            mode = mode.leads_to
        return mode

    def _heavier_neighbour(self, mode: Mode) -> Mode | None:
        for _ in range(self.patience):
            for j in self.rng.permutation(self.problem.model.factors):
                found = self._leap(mode, int(j))
                for other in sorted(found, key=lambda x: -x.log_mass)[:2]:
                    if self.beats(other, mode):
                        return other
        return None

    def _leap(self, mode: Mode, j: int) -> list[Mode]:
        assert mode.vectors is not None
        origin = mode.vectors[self.rng.integers(len(mode.vectors))]
        paths = leaps.around(
            self.problem, layout.split_state(self.target, origin).path, j, self.rng
        )
        goal = mode.height - HOPELESS

        def follow(path: np.ndarray, rng: np.random.Generator) -> Stage:
            walker, vector = Walker(self.space, rng), origin.copy()
            layout.split_state(self.target, vector).path[:] = path
            walker.follow_path(vector)
            return walker.settle(vector, goal)

        found = []
        with Pool(self.threads) as pool:
            run = pool.map if self.threads > 1 else map
            stages = list(run(follow, paths, self.rng.spawn(len(paths))))
        for stage in stages:
            if known := self._known(stage):
                found.append(known)
            elif stage.height > goal or len(self.modes) < ALWAYS_WEIGHED:
                found.append(self.visit(stage.vectors[-1]))
        return found

    def _holding(self, found: np.ndarray) -> Iterable[Mode]:
        ranked = sorted(self.modes, key=lambda mode: -mode.log_mass)
        return (mode for mode in ranked if mode.region.holds(found))

    def _known(self, stage: Stage) -> Mode | None:
        """The recorded mode that `stage` is in, unless it seems too high to be that one."""
        for mode in self._holding(self.marks(stage.vectors)):
            if not stage.height > mode.height + WEIGHTLESS + 4 * mode.error:
                return mode
        return None

    def _weighed(self, vector: np.ndarray, sweeps: int) -> Mode:
        weight = self.scales.weigh(self.walker, vector, sweeps)
        region = Region.around(self.marks(weight.vectors), self.problem.model.factors)
        kept = weight.vectors[np.linspace(0, len(weight.vectors) - 1, KEPT_STATES).astype(int)]
        return Mode(region, weight.log_mass, weight.error, kept, weight.height)
