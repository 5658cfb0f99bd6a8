"""The states of the paper's model, and the kernels that act on them."""

from typing import Any

import numpy as np

from reference_mcmc.kernels import layout
from reference_mcmc.kernels.mass import log_mass, path_densities
from reference_mcmc.kernels.sweep import Ladder, Record, Replicas, advance
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws


class Space:
    """Every state is a vector of `size` values, which `layout.split_state` can read."""

    moves = 0.5  # rounds of Metropolis moves for each factor in a sweep
    turns = 3  # of the parameters, in which they come to suit a new path
    grouped = True

    def __init__(self, problem: Problem) -> None:
        self.problem, self.target = problem, layout.make_target(problem, grouped=self.grouped)
        self.size = layout.state_size(self.target)

    def workspace(self, bands: int = 1) -> Any:
        return layout.make_workspace(self.target, bands)

    def as_draws(self, vectors: np.ndarray) -> Draws:
        return layout.as_draws(self.target, vectors)

    def as_vector(self, draw: Draws) -> np.ndarray:
        return layout.as_vector(self.target, draw)

    def starting_at(self, path: np.ndarray) -> np.ndarray:
        """A state with the path (presample + T, r), whose parameters are yet to be drawn."""
        vector = np.zeros(self.size)
        state = layout.split_state(self.target, vector)
        state.path[:], state.rate[:] = path.T, self.target.inclusion[0]
        return vector

    def run(
        self,
        rng: np.random.Generator,
        ladder: Ladder,
        replicas: Replicas,
        work: Any,
        shape: tuple[int, int],
    ) -> Record:
        """Advance `replicas` and record draws, for `shape` = (draws, sweeps for each)."""
        draws, thin = shape
        ratios = np.full((2, (draws * thin + 1) // 2, len(ladder.power) - 1), np.nan)
        record = Record(np.empty((draws, self.size)), np.empty(draws), ratios)
        self._advance(rng, ladder, replicas, thin, work, record)
        return record

    def _advance(
        self,
        rng: np.random.Generator,
        ladder: Ladder,
        replicas: Replicas,
        thin: int,
        work: Any,
        record: Record,
    ) -> None:
        advance(rng, self.target, ladder, replicas, thin, work, record)

    def heights(self, vectors: np.ndarray, work: Any) -> np.ndarray:
        """`log_mass` of each state."""
        return np.array([log_mass(self.target, x, work) for x in vectors])

    def densities(self, vectors: np.ndarray, work: Any, reach: int) -> np.ndarray:
        """`path_densities` of consecutive states: (count, 2 reach)."""
        out = np.full((len(vectors), 2 * reach), np.nan)
        path_densities(self.target, vectors, work, out)
        return out
