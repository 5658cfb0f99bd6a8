"""A density over unconstrained coordinates, which NUTS samples and stochastic VI approximates."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np

from vi_engine.posterior.draws import Draws

Position = dict[str, Any]
Potential = Callable[[Position, Any], Any]
Shapes = tuple[tuple[str, tuple[int, ...]], ...]


class Target(ABC):
    """exp(−`potential`(position, `inputs`)) integrates to p(y), for each relabelling that it sums.

    `potential` is a module-level function, so that one compiled program serves many panels.
    """

    potential: Potential
    inputs: Any

    @abstractmethod
    def position(self, draw: Draws) -> Position:
        """The coordinates of one draw. The parts of the errors that it lacks are set to zero."""

    @abstractmethod
    def complete(self, positions: Position, rng: np.random.Generator) -> Draws:
        """Draws of every parameter, given positions over (draw,)."""


def unflatten(vector: Any, shapes: Shapes) -> Position:
    """Named arrays from (..., size). One flat vector is much less work for XLA than many."""
    position, first = {}, 0
    for name, shape in shapes:
        size = int(np.prod(shape))
        position[name] = vector[..., first : first + size].reshape(*vector.shape[:-1], *shape)
        first += size
    return position


def flatten(position: Position) -> tuple[np.ndarray, Shapes]:
    """The inverse of `unflatten`, for one position."""
    vector = np.concatenate([x.ravel() for x in position.values()])
    return vector, tuple((name, x.shape) for name, x in position.items())


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit`, with XLA's older code generator, which is far quicker on many small loops."""
    return jax.jit(function, compiler_options=_quick_options(), **options)


@cache
def _quick_options() -> dict[str, Any]:
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:  # this release of XLA has no such option
        return {}
    return options
