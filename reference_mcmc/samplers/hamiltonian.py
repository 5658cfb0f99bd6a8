"""Running NumPyro's NUTS kernel on a potential, compiled once for each shape of problem."""

from abc import abstractmethod
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from reference_mcmc.align import informed
from reference_mcmc.samplers.chains import Batch, Chains, Tick, block_sizes, combine, starting_path
from reference_mcmc.samplers.gibbs import GibbsChains, searched_for
from reference_mcmc.samplers.target import (
    Position,
    Potential,
    Shapes,
    Target,
    compiled,
    flatten,
    unflatten,
)
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws

BLOCK = 50  # steps in one compiled call
TARGET_ACCEPTANCE = 0.85
MOST_RESTARTS = 2
SETTLING_SWEEPS = 300


def _statistics(state: Any, previous: Any) -> dict[str, Any]:
    return {
        "position": state.z,
        "lp": -state.potential_energy,
        "energy": state.energy,
        "energy_change": state.energy - previous.energy,
        "diverging": state.diverging,
        "acceptance_rate": state.accept_prob,
        "n_steps": state.num_steps,
        "step_size": state.adapt_state.step_size,
    }


@lru_cache(maxsize=8)
def _programs(potential: Potential, shapes: Shapes, warmup: int) -> tuple[Any, Any]:
    """Compiled `start(vector, key, inputs)` and `run(state, inputs, steps)`."""
    initialize, step = hmc(
        potential_fn_gen=lambda inputs: lambda x: potential(unflatten(x, shapes), inputs)
    )

    def start(vector: Any, key: Any, inputs: Any) -> Any:
        options = {"step_size": 0.05, "target_accept_prob": TARGET_ACCEPTANCE}
        state = initialize(vector, warmup, model_args=(inputs,), rng_key=key, **options)
        # Weakly typed scalars would change type after one step, and compile `run` again.
        return jax.tree.map(lambda x: jnp.asarray(x, dtype=jnp.asarray(x).dtype), state)

    def run(state: Any, inputs: Any, steps: Any) -> Any:
        def body(k: Any, carry: Any) -> Any:
            state, kept = step(carry[0], model_args=(inputs,)), carry[1]
            latest = _statistics(state, carry[0])
            return state, {name: kept[name].at[k].set(x) for name, x in latest.items()}

        empty = {
            k: jnp.zeros((BLOCK, *x.shape), x.dtype) for k, x in _statistics(state, state).items()
        }
        return jax.lax.fori_loop(0, steps, body, (state, empty))

    return compiled(start), compiled(run)


class HamiltonianChains(Chains):
    """Double precision is scoped to each call, so the importing program's JAX is left alone."""

    default_warmup = 500
    default_thin = 1
    budget = 8000
    patience = 1
    libraries = ("jax", "numba", "numpy", "numpyro")

    def __init__(self, problem: Problem, chains: int, seed: int, threads: int) -> None:
        super().__init__(problem, chains, seed, threads)
        self.target, self.restarts, self.diverged = self._target(), 0, False
        self.states: list[Any] = []
        self.energies: list[list[np.ndarray]] = [[] for _ in range(chains)]  # (2, step) in blocks

    @abstractmethod
    def _target(self) -> Target: ...

    def _starts(self) -> list[Position]:
        starts = []
        for draw, rng in zip(self._settled(), self.rngs, strict=True):
            if np.abs(draw.path).max() > 1e6:  # nothing loaded on it, and it exploded
                draw = replace(draw, path=starting_path(self.problem, rng))
            starts.append(self.target.position(draw))
        return starts

    def _settled(self) -> list[Draws]:
        """A short Gibbs run from each chain's own random start.

        Its relabellings and shifts leave the shallow modes from which NUTS has no way out.
        """
        gibbs = searched_for(self, GibbsChains.default_warmup)
        draws = gibbs.draw(1, SETTLING_SWEEPS, lambda steps: None).draws.pooled()
        return [draws.map(partial(np.take, indices=k, axis=0)) for k in range(len(self.rngs))]

    def warm_up(self, steps: int, tick: Tick) -> None:
        target, starts = self.target, self._starts()
        self.shapes = flatten(starts[0])[1]
        start, self.program = _programs(target.potential, self.shapes, steps)
        with jax.enable_x64(True), self.compiling():
            self.device_inputs = jax.device_put(target.inputs)
            for position, rng in zip(starts, self.rngs, strict=True):
                key = rng.integers(2**32, size=2, dtype=np.uint32)
                self.states.append(start(flatten(position)[0], key, self.device_inputs))
            self._run(0, 0)
        for size in block_sizes(steps, BLOCK):
            self.each(partial(self._run, steps=size))
            tick(size)

    def _run(self, chain: int, steps: int) -> dict[str, np.ndarray]:
        with jax.enable_x64(True):
            self.states[chain], kept = self.program(self.states[chain], self.device_inputs, steps)
            return {name: np.asarray(x)[:steps] for name, x in kept.items()}

    def _thinned(self, chain: int, draws: int, thin: int) -> dict[str, np.ndarray]:
        """Every `thin`-th step. A divergence counts even if it fell between two of them."""
        parts, diverging, done = [], [], 0
        for size in block_sizes(draws * thin, BLOCK):
            stats = self._run(chain, size)
            self.energies[chain].append(np.array([stats["energy"], stats["energy_change"]]))
            diverging.append(stats["diverging"])
            parts.append({name: x[(-done - 1) % thin :: thin].copy() for name, x in stats.items()})
            done += size
        kept = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        kept["diverging"] = np.concatenate(diverging).reshape(draws, thin).max(axis=1)
        return kept

    def final_stats(self, stats: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """`stats` with the energies of each chain's last consecutive steps, one for each draw.

        ArviZ takes the changes between stored energies for those of single steps, so thinned ones
        would flatter the run. `draw_energy` is that of the draws themselves.
        """
        kept = stats["energy"].shape[1]
        energy, change = np.stack([np.hstack(x)[:, -kept:] for x in self.energies], axis=1)
        return stats | {"energy": energy, "energy_change": change, "draw_energy": stats["energy"]}

    def _block(self, chain: int, draws: int, thin: int) -> Batch:
        batches = []
        for size in block_sizes(draws, BLOCK):
            stats = self._thinned(chain, size, thin)
            stats["tree_depth"] = np.ceil(np.log2(stats["n_steps"] + 1)).astype(int)
            if stats["diverging"].any():
                self.diverged = True
            positions = unflatten(stats.pop("position"), self.shapes)
            batches.append(Batch(self.target.complete(positions, self.rngs[chain]), stats))
        return combine(batches, np.concatenate)

    def must_restart(self) -> bool:
        """No number of further draws undoes a divergence, but a shorter step may avoid one."""
        if not self.diverged or self.restarts == MOST_RESTARTS:
            return False
        self.restarts, self.diverged = self.restarts + 1, False
        for chain, state in enumerate(self.states):
            with jax.enable_x64(True):
                shorter = state.adapt_state._replace(step_size=state.adapt_state.step_size / 2)
            self.states[chain] = state._replace(adapt_state=shorter)
        return True

    def objections(self, batch: Batch) -> list[str]:
        idle = 1 - informed(self.problem, batch.draws).mean()
        if idle > 0.01 and _explosive_share(self.problem) > 0.05:
            return [
                "NUTS cannot follow the explosive paths that the prior allows while no series "
                'loads on a factor. Use sampler="gibbs" or a smaller transition_variance.'
            ]
        return []

    def findings(self) -> dict[str, Any]:
        return {"restarts": self.restarts}


def _explosive_share(problem: Problem, count: int = 400) -> float:
    """The prior probability that a path grows a hundredfold over the sample."""
    hyper, rng = problem.hyper, np.random.default_rng(0)
    r, v = problem.model.factors, problem.shapes.predictors
    shock = (
        hyper.shock_df * hyper.shock_scale / rng.chisquare(hyper.shock_df, (count, r)).clip(1e-99)
    )
    rows = np.linalg.cholesky(hyper.transition_variance) @ rng.standard_normal((count, r, v, 1))
    companion = np.tile(np.eye(v, k=-r), (count, 1, 1))
    companion[:, :r] = np.sqrt(shock)[..., None] * rows[..., 0]
    radius = np.abs(np.linalg.eigvals(companion)).max(axis=-1)
    return float(np.mean(radius > 100 ** (1 / len(problem.panel.values))))
