"""What every sampler has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any, ClassVar, TypeVar

import numpy as np

from reference_mcmc.modes.atlas import Atlas
from reference_mcmc.modes.leads import Leads
from reference_mcmc.outlines import outlined
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.support.pool import Pool

Tick = Callable[[int], None]
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Batch:
    """Draws and the sampler's statistics, over (chain, draw) or over one chain's (draw,)."""

    draws: Draws
    stats: dict[str, np.ndarray]

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> "Batch":
        return Batch(self.draws.map(change), {k: change(x) for k, x in self.stats.items()})


def combine(batches: Sequence[Batch], join: Callable[[list[np.ndarray]], np.ndarray]) -> Batch:
    def joined(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        return {name: join([part[name] for part in parts]) for name in parts[0]}

    draws = Draws(**joined([batch.draws.arrays() for batch in batches]))
    return Batch(draws, joined([batch.stats for batch in batches]))


class Chains(ABC):
    """Independent chains, each with its own random stream, so that threads change no result."""

    default_warmup: ClassVar[int]
    default_thin: ClassVar[int]
    budget: ClassVar[int]  # the default `max_draws`
    patience: ClassVar[int]  # batches in a row with chains in separate modes, before giving up
    libraries: ClassVar[tuple[str, ...]]

    def __init__(self, problem: Problem, chains: int, seed: int, threads: int) -> None:
        self.problem, self.threads, self.compile_seconds = problem, threads, 0.0
        self.rngs = np.random.default_rng(seed).spawn(chains)
        self.atlas, self.leads = Atlas(problem, np.random.default_rng([seed, 1]), threads), Leads()
        self.search_seconds = 0.0
        self.scattered = False  # the search left some chains in modes of no weight

    @abstractmethod
    def warm_up(self, steps: int, tick: Tick) -> None:
        """Start the chains and take `steps` steps in each, calling `tick` with the steps done."""

    @abstractmethod
    def _block(self, chain: int, draws: int, thin: int) -> Batch:
        """The next `draws` draws of one chain."""

    def draw(self, draws: int, thin: int, tick: Tick) -> Batch:
        """The next `draws` draws of every chain, `thin` steps apart."""
        blocks = []
        # Short blocks keep the progress bar moving and let an interrupt through.
        for size in block_sizes(draws, max(1, 200 // thin)):
            parts = self.each(partial(self._block, draws=size, thin=thin))
            blocks.append(combine(parts, np.stack))
            tick(size)
        return combine(blocks, lambda parts: np.concatenate(parts, axis=1))

    def each(self, work: Callable[[int], T]) -> list[T]:
        """`work(chain)` for every chain."""
        if self.threads == 1:
            return [work(chain) for chain in range(len(self.rngs))]
        with Pool(self.threads) as pool:
            return list(pool.map(work, range(len(self.rngs))))

    @contextmanager
    def compiling(self) -> Iterator[None]:
        start = perf_counter()
        yield
        self.compile_seconds += perf_counter() - start

    @contextmanager
    def searching(self) -> Iterator[None]:
        start = perf_counter()
        yield
        self.search_seconds += perf_counter() - start

    def objections(self, batch: Batch) -> list[str]:
        """The sampler's own reasons to distrust the draws so far."""
        return []

    def must_restart(self) -> bool:
        """True if the sampler has made itself more careful and the draws so far are void."""
        return False

    def final_stats(self, stats: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The kept draws' statistics, as they are to be stored."""
        return stats

    def findings(self) -> dict[str, Any]:
        """What the sampler learned beside the draws, as plain numbers."""
        return {}


def block_sizes(total: int, most: int) -> list[int]:
    return [min(most, total - done) for done in range(0, total, most)]


def starting_path(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """A random path (presample + T, r): noisy random blends of the series.

    The weights pass once through the series' covariance, which favours what they have in common
    and still sends chains to different modes.
    """
    values = np.nan_to_num(outlined(problem.model, problem.panel.values))
    values = values / np.maximum(np.abs(values).max(axis=0), 1e-300)
    values /= np.maximum(np.linalg.norm(values, axis=0), 1e-300)
    blends = values @ (values.T @ rng.standard_normal((len(values), problem.model.factors)))
    blends *= np.sqrt(len(values)) / np.maximum(np.linalg.norm(blends, axis=0), 1e-300)
    path = np.pad(blends, ((problem.presample, 0), (0, 0)))
    path += 0.5 * rng.standard_normal(path.shape)
    return path * np.sqrt(problem.hyper.shock_scale) * rng.uniform(0.5, 1.5, path.shape[1])
