"""Changes to a fitted path that coordinate ascent cannot make in small steps."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

import numpy as np

from vi_engine.posterior.symmetry import Symmetry
from vi_engine.search.blocks import broad_guess, residuals, standardized, tight_guesses
from vi_engine.search.components import as_path, components_of, shifted
from vi_engine.search.refilter import cumulated, hosted
from vi_engine.search.starts import column_evidence
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

Move = Callable[[State], np.ndarray]

ANGLES = np.radians([30.0, 45.0, 60.0])
WORTH_TRYING = 25.0  # nats that a rotation may seem to lose before the fit has adapted to it
WEAK = 1.5  # nats of likelihood for each period
STRONG = 25.0  # the same, beyond which no block of a few series could take a factor's place
BLOCKS = 5
CLEAR = 25.0  # nats that a guess must promise to be more than chance
CROWDED = 0.3  # and for each period, as a fitted factor leaves its few series a little tied


def moves(
    space: Workspace, symmetry: Symmetry, leftovers: Callable[[], "Leftovers"], *, turned: bool
) -> Iterator[list[Move]]:
    """Kinds of moves, the likeliest to gain first. Each gives a path (L, r).

    Factors that have been `turned` at random are not turned again.
    """
    r = space.factors
    if space.depth > 1:
        sets = [[j] for j in range(r)] + ([list(range(r))] if r > 1 else [])
        yield [partial(_shift, factors, lead) for factors in sets for lead in (1, -1)]
    yield leftovers().replacements()
    flips = [np.diag(signs) for signs in 1 - 2 * np.eye(r)[~symmetry.flippable]]
    turns = [] if turned else _rotations(space, leftovers().state, symmetry)
    yield [partial(_transform, matrix) for matrix in flips + turns]


def spread_of(state: State) -> np.ndarray:
    """Each factor's root mean square."""
    return np.sqrt((state.path.mean**2).mean(axis=0)) + 1e-100


def _shift(factors: list[int], lead: int, state: State) -> np.ndarray:
    """With lags, a factor often locks on one period early or late."""
    path = state.path.mean.copy()
    path[:, factors] = shifted(path[:, factors], lead)
    return path


def _transform(matrix: np.ndarray, state: State) -> np.ndarray:
    spread = spread_of(state)
    return (state.path.mean / spread) @ matrix * spread


def _rotations(space: Workspace, state: State, symmetry: Symmetry) -> list[np.ndarray]:
    """Turn the pairs of factors that sparsity holds least firmly, at most r of them."""
    r, moments = space.factors, state.loadings.moments
    if r == 1:
        return []
    size = np.sqrt(np.abs(moments.mean * moments.linear) * space.counts[:, None])
    statistics = np.sign(moments.mean) * size * np.tile(spread_of(state), space.depth)
    options = []
    for pair in combinations(range(r), 2):
        swap = [] if symmetry.group[pair[0]] == symmetry.group[pair[1]] else [np.pi / 2]
        angles = np.array([0.0, *ANGLES, *swap])
        turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).T
        states = (np.arange(space.depth)[:, None] * r + pair).ravel()
        turned = statistics[:, states].reshape(-1, 2) @ turns
        evidence = column_evidence(space, turned.reshape(len(angles), space.series, -1), states)
        best = 1 + int(np.argmax(evidence[1:]))
        matrix = np.eye(r)
        matrix[np.ix_(pair, pair)] = turns[best]
        options.append((evidence[0] - evidence[best], matrix))
    options.sort(key=lambda option: option[0])
    return [matrix for loss, matrix in options[:r] if loss < WORTH_TRYING]


class Leftovers:
    """What the residuals of `state` share, beside what its weakest factor is worth.

    The panel is `crowded` if they clearly hold another factor.
    """

    def __init__(self, space: Workspace, state: State) -> None:
        self.space, self.state = space, state
        moments, r, spread = state.loadings.moments, space.factors, spread_of(state)
        unit = state.path.mean / spread
        inflation = np.diag(np.linalg.inv(unit.T @ unit / len(unit) + 1e-9 * np.eye(r)))
        signal = np.abs(moments.mean * moments.linear).reshape(space.series, -1, r).sum(axis=1)
        worth = space.counts @ np.log1p(signal * spread**2 / inflation) / 2
        self.worths, self.weakest, self.worth = worth, int(np.argmin(worth)), float(worth.min())
        self.residual = standardized(space, residuals(space, state))
        self.broad = broad_guess(space, self.residual)
        chance = (space.series**0.5 + space.periods**0.5) ** 2 / 2  # what noise alone would gain
        clear, self.tight = max(CLEAR, CROWDED * space.counts.max()), []
        if self.broad.promise - chance > clear or self.worth < STRONG * space.periods:
            self.tight = tight_guesses(space, self.residual, BLOCKS, min(CLEAR, self.worth / 3))
        self.crowded = max([self.broad.promise - chance, *(x.promise for x in self.tight)]) > clear

    def replacements(self) -> list[Move]:
        """Trade the factor that would be missed least for something that the residuals share.

        A weak factor is also tried against weaker rivals, the persistent components.
        """
        space, residual = self.space, self.residual
        weak = self.worth < WEAK * space.periods
        guesses = [x.scores for x in self.tight[:3] if 3 * x.promise > self.worth]
        # With lags, a factor that repeats another's lag has a worth that it does not deserve.
        if space.depth > 1 or weak or 2 * self.broad.promise > self.worth:
            guesses.append(self.broad.scores)
        if weak:
            persistence = np.einsum("it,it->i", residual[:, 1:], residual[:, :-1]) / space.periods
            for sign in (1, -1):
                weighted = residual * np.maximum(sign * persistence, 0)[:, None]
                guesses.append(components_of(weighted, 1)[0][:, 0])
        lead = (space.depth - 1) // 2
        return [partial(replaced, space, self.weakest, shifted(x, lead)) for x in guesses]

    def random_move(self, rng: np.random.Generator) -> np.ndarray:
        """A path with any factor traded for a block or a series, or with lags, filtered anew."""
        space, state, r = self.space, self.state, self.space.factors
        kind, factor = rng.integers(2 if space.depth == 1 else 6), int(rng.integers(r))
        if kind < 2:
            blocks = [x.scores for x in [self.broad, *self.tight]]
            series = np.abs(self.residual @ rng.standard_normal(space.periods)).argmax()
            scores = self.residual[series] if kind else blocks[rng.integers(len(blocks))]
            if space.depth > 1 and (form := rng.integers(3)):
                own = state.path.mean[space.presample :, factor]
                differences = int(rng.integers(1, min(space.depth, 3)))
                scores = hosted(scores, own, differences) if form == 1 else cumulated(scores)
            return replaced(space, factor, shifted(scores, int(rng.integers(space.depth))), state)
        path = state.path.mean / spread_of(state)
        if kind == 2:
            other = shifted(path[:, rng.integers(r)], int(rng.choice([-1, 1])))
            path[:, factor] += rng.standard_normal() * other
            return path
        if kind > 3:
            path = path @ np.linalg.qr(rng.standard_normal((r, r)))[0]
        if kind == 5:
            path[:, factor] = cumulated(path[:, factor])
            return path
        return np.stack([shifted(x, int(rng.integers(-1, 2))) for x in path.T], axis=1)


def replaced(space: Workspace, factor: int, scores: np.ndarray, state: State) -> np.ndarray:
    path = state.path.mean.copy()
    path[:, [factor]] = as_path(space, scores[:, None])
    return path
