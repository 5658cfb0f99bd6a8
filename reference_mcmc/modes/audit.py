"""Whether a run's draws hold every mode that carries weight, in about its proportion."""

from dataclasses import dataclass

import numpy as np

from reference_mcmc.modes.atlas import CLOSE, WEIGHTLESS, Atlas, Mode
from reference_mcmc.modes.regions import marks
from reference_mcmc.modes.search import pick
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws, thinned

MOST_DRAWS = 1000
MOST_MARKS = 4_000_000
UNPLACED_SHARE = 0.2  # of the draws, beyond which their own modes are weighed
MOST_VISITS = 4
SLACK = 3.0  # nats by which a mode's share of the draws may fall short of its estimated share
LEAK_DRAWS, LEAK_THIN = 30, 10


@dataclass(frozen=True, eq=False)
class Audit:
    """The modes, heaviest first, and how the draws fall among them."""

    modes: tuple[Mode, ...]
    shares: np.ndarray  # of the draws that are inside each mode and nearer to it than to others
    wanting: tuple[Mode, ...]  # those that carry weight and that the draws lack

    @property
    def home(self) -> Mode:
        """The mode with most draws."""
        return self.modes[int(self.shares.argmax())]

    def held(self, mode: Mode) -> bool:
        return bool(self.shares[self.modes.index(mode)] > 0)

    @property
    def weighty(self) -> list[Mode]:
        return [mode for mode in self.modes if not self.modes[0].outweighs(mode)]

    def objections(self, problem: Problem) -> list[str]:
        if not self.wanting:
            return []
        mode, home = self.wanting[0], self.home
        gap, name = mode.log_mass - home.log_mass, described(mode, problem)
        if mode.outweighs(home):
            return [f"There is a mode {heavier_by(gap)} than that of most draws: {name}."]
        return [
            "Several modes carry weight, and the draws do not hold them in their proportions. "
            f"They lack a mode that is {heavier_by(gap)} than that of most draws: {name}."
        ]


def heavier_by(gap: float) -> str:
    if not np.isfinite(gap):
        return "heavier" if gap > 0 else "lighter"
    size = f"about {abs(gap):,.0f} nats" if abs(gap) >= 1.5 else "a nat or so at most"
    return f"{size} {'heavier' if gap > 0 else 'lighter'}"


def described(mode: Mode, problem: Problem) -> str:
    groups = [", ".join(names) for names in mode.region.leading_series(problem)]
    if not groups:
        return "in it no series loads clearly on a factor"
    return f"its {'factors follow' if len(groups) > 1 else 'factor follows'} {'; '.join(groups)}"


def audit(atlas: Atlas, draws: Draws) -> Audit:
    """Place the pooled `draws` among the modes of `atlas`, which gains any that it lacks."""
    count = len(draws.path)
    most = min(count, MOST_DRAWS, max(100, MOST_MARKS // draws.loadings[0].size))
    draws = thinned(draws, most)
    found = marks(atlas.problem, draws)
    for _ in range(MOST_VISITS):
        outside = np.flatnonzero(_distances(atlas, found).min(axis=0, initial=np.inf) > 1)
        if len(outside) <= UNPLACED_SHARE * most:
            break
        atlas.visit(atlas.state_of(pick(draws, int(atlas.rng.choice(outside)))))
    result = _tally(atlas, found)
    if doubtful := [x for x in result.wanting if x.log_mass < result.home.log_mass + CLOSE]:
        for mode in [result.home, *doubtful]:
            atlas.weigh_with_care(mode)
        result = _tally(atlas, found)
    for mode in result.wanting:
        if _drains(atlas, mode, result):
            atlas.modes.remove(mode)
    return _tally(atlas, found) if result.wanting else result


def _distances(atlas: Atlas, found: np.ndarray) -> np.ndarray:
    return np.reshape([mode.region.distances(found) for mode in atlas.modes], (-1, len(found)))


def _tally(atlas: Atlas, found: np.ndarray) -> Audit:
    atlas.modes.sort(key=lambda mode: -mode.log_mass)
    modes, distances = tuple(atlas.modes), _distances(atlas, found)
    inside = (distances <= 1).mean(axis=1)
    nearest = distances.argmin(axis=0)
    placed = distances.min(axis=0) <= 1
    nearest = nearest[placed] if placed.any() else nearest
    shares = np.bincount(nearest, minlength=len(modes)) / len(found)
    home = int(shares.argmax())
    heaviest_held = modes[int(np.flatnonzero(shares)[0])]
    wanting = []
    for mode, share in zip(modes, inside, strict=True):
        gap = mode.log_mass - modes[home].log_mass if mode is not modes[home] else 0.0
        # Regions can overlap, so a mode's share is that of all the draws inside it.
        expected = inside[home] * np.exp(min(gap, SLACK) - SLACK - mode.error)
        weighty = mode.log_mass > heaviest_held.log_mass - WEIGHTLESS
        if mode.outweighs(heaviest_held) or (weighty and share < expected):
            wanting.append(mode)
    return Audit(modes, shares, tuple(wanting))


def _drains(atlas: Atlas, mode: Mode, result: Audit) -> bool:
    """Whether a longer run leaves `mode` for one that the draws hold. Then it was only a slope."""
    if mode.vectors is None or result.held(mode):
        return False
    run = atlas.walker.run(mode.vectors[-1].copy(), LEAK_DRAWS, LEAK_THIN)
    distances = np.array([x.region.distances(atlas.marks(run)) for x in result.modes])
    arrived = (result.shares[distances.argmin(axis=0)] > 0) & (distances.min(axis=0) <= 1)
    return bool(arrived.mean() > 0.5) and not mode.outweighs(result.home)
