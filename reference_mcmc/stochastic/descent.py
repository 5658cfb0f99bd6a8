"""Adam on NumPyro's `Trace_ELBO`, with a learning rate that falls whenever the loss has settled."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.example_libraries.optimizers import unpack_optimizer_state
from numpyro import handlers
from numpyro.infer import SVI, Trace_ELBO
from numpyro.optim import Adam

from reference_mcmc.samplers.target import Potential, Shapes, compiled, unflatten
from reference_mcmc.stochastic.guides import FIRST_SCALE, posterior

BLOCK = 100  # steps in one compiled call
DRAWN = 50  # draws in one
PILOT_STEPS = 200  # from each start, before the best goes on
DECAY = 3.0
STAGES = 4
TOLERANCE = 0.05  # nats
MOST_SHIFT = 0.1  # sds
READINGS, READING_STEPS = 6, 20  # of the gradient at the end


class Programs(NamedTuple):
    """Compiled functions for one guide and one shape of problem."""

    start: Callable[..., Any]  # (key, vector) → state
    run: Callable[..., Any]  # (state, rate, steps, inputs) → state, losses (BLOCK,)
    draw: Callable[..., Any]  # (state, key) → vectors (DRAWN, size), ln q


@lru_cache(maxsize=16)
def programs(potential: Potential, shapes: Shapes, name: str, particles: int) -> Programs:
    size = sum(int(np.prod(shape)) for _, shape in shapes)

    def model(start: Any, inputs: Any) -> None:
        x = numpyro.sample("x", dist.ImproperUniform(dist.constraints.real, (), (size,)))
        if inputs is not None:
            with handlers.block():
                log_density = -potential(unflatten(x, shapes), inputs)
            numpyro.factor("density", log_density)

    def guide(start: Any, inputs: Any) -> None:
        numpyro.sample("x", posterior(name, start))

    def optimizer(rate: Any) -> SVI:
        svi = SVI(model, guide, Adam(rate, b2=0.99), Trace_ELBO(particles))
        svi.constrain_fn = dict  # no parameter has a constraint
        return svi

    def start(key: Any, vector: Any) -> Any:
        state = optimizer(0.0).init(key, vector, None)
        # Weakly typed scalars would change type after one step, and compile `run` again.
        return state._replace(optim_state=jax.tree.map(_strong, state.optim_state))

    def run(state: Any, rate: Any, steps: Any, inputs: Any) -> Any:
        def body(k: Any, carry: Any) -> Any:
            state, loss = optimizer(rate).stable_update(carry[0], jnp.zeros(size), inputs)
            return state, carry[1].at[k].set(loss)

        return jax.lax.fori_loop(0, steps, body, (state, jnp.zeros(BLOCK)))

    def draw(state: Any, key: Any) -> Any:
        q = handlers.substitute(posterior, optimizer(0.0).get_params(state))(name, jnp.zeros(size))
        vectors, between = q.sample_with_intermediates(key, (DRAWN,))
        return vectors, q.log_prob(vectors, between)

    return Programs(compiled(start), compiled(run), compiled(draw))


@lru_cache(maxsize=16)
def log_densities(potential: Potential, shapes: Shapes) -> Callable[..., Any]:
    """Compiled (vectors, inputs) → ln p, which all guides share."""
    return compiled(
        lambda vectors, inputs: jax.lax.map(
            lambda x: -potential(unflatten(x, shapes), inputs), vectors
        )
    )


def _strong(x: Any) -> Any:
    return jnp.asarray(x, dtype=jnp.asarray(x).dtype)


@dataclass
class Descent:
    """A run's state, and the loss and the learning rate of each of its steps."""

    state: Any
    losses: list[float] = field(default_factory=list)
    rates: list[float] = field(default_factory=list)
    stages: int = 0  # learning rates at which the loss has settled

    def advance(self, run: Callable[..., Any], rate: float, steps: int) -> None:
        for done in range(0, steps, BLOCK):
            count = min(BLOCK, steps - done)
            self.state, losses = run(self.state, rate, count)
            self.losses += np.asarray(losses)[:count].tolist()
            self.rates += [rate] * count


def descend(
    states: list[Any], run: Callable[..., Any], rate: float, budget: int
) -> tuple[Descent, int]:
    """Go on from the best of `states`. Returns that run, and the steps that were taken in all."""
    pilots = [Descent(state) for state in states[: max(1, budget // (5 * PILOT_STEPS))]]
    for pilot in pilots:
        pilot.advance(run, rate, min(PILOT_STEPS, budget // 2))
    best = min(pilots, key=lambda x: _level(x.losses[-BLOCK // 2 :]))
    spent, began = sum(len(x.losses) for x in pilots), 0
    # Each stage leaves steps for the rest, so that a run which cannot settle ends at a low rate.
    for stage in range(STAGES):
        last = budget - (STAGES - 1 - stage) * (budget // 10)
        while not (calm := has_settled(best.losses[began:])) and spent < last:
            count = min(BLOCK, last - spent)
            best.advance(run, rate / DECAY**stage, count)
            spent += count
        best.stages, began = best.stages + calm, len(best.losses)
    return best, spent


def _level(losses: list[float]) -> float:
    return float(np.median(np.nan_to_num(losses, nan=np.inf))) if losses else np.inf


def has_settled(losses: list[float]) -> bool:
    """Whether the last third of `losses` is no lower than the third before, within `TOLERANCE`."""
    window = len(losses) // 3
    if window < BLOCK:
        return False
    earlier, later = losses[-2 * window : -window], losses[-window:]
    return bool(np.isfinite(later).all() and np.mean(earlier) - np.mean(later) < TOLERANCE)


def remaining_shift(state: Any, run: Callable[..., Any]) -> float:
    """The root mean square of the gradient in the guide's means, in units of its scales.

    That is about how many sds they have still to move. A loss also looks settled if the learning
    rate is too low to change it, or too high, and this does not depend on the rate. Steps at a
    rate of zero leave an average of the gradient in Adam's state, and products of different
    readings of it are free of its noise.
    """
    readings = []
    for _ in range(READINGS):
        state, _ = run(state, 0.0, READING_STEPS)
        kept = unpack_optimizer_state(state.optim_state[1])
        log_scale, gradient = kept["log_scale"].subtree[0], kept["loc"].subtree[1]
        readings.append(FIRST_SCALE * np.exp(np.asarray(log_scale)) * np.asarray(gradient))
    products = np.sum(readings, axis=0) ** 2 - np.sum(np.square(readings), axis=0)
    return float(np.sqrt(np.maximum(products.mean() / (READINGS * (READINGS - 1)), 0)))


def report(descent: Descent, spent: int, run: Callable[..., Any]) -> dict[str, Any]:
    """Whether the descent converged, and if not, why."""
    reasons, shift = [], remaining_shift(descent.state, run)
    if descent.stages < STAGES:
        reasons.append(
            f"In {spent:,} steps the loss settled at {descent.stages} of the {STAGES} learning "
            "rates. Allow more steps."
        )
    if not shift < MOST_SHIFT:
        reasons.append(
            f"The gradient puts the guide's means {shift:.2g} sds from their optimum, and the "
            f"limit is {MOST_SHIFT}.{'' if reasons else ' Try another learning_rate.'}"
        )
    return {
        "converged": not reasons,
        "reasons": reasons,
        "steps": spent,
        "skipped_steps": int(np.isnan(descent.losses).sum()),
        "remaining_shift": shift,
    }
