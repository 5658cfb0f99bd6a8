"""Repeating the sweeps for real errors."""

import math
from contextlib import suppress

import numpy as np

from vi_engine.ascent import Rules, Run
from vi_engine.kernels.ascending import ROUNDING
from vi_engine.robust.expansion import expanded
from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.mixing import Mixing, flattened, information, restored
from vi_engine.robust.noise import Noise
from vi_engine.robust.path import Point
from vi_engine.robust.sweep import RobustState, local_sweep, sweep
from vi_engine.sweep import breakdown
from vi_engine.updates.loadings import Family, Loadings


class RobustRun(Run):
    """One ascent, with steps of its own."""

    space: RobustSpace
    state: RobustState

    def __init__(self, space: RobustSpace, family: Family, state: RobustState) -> None:
        super().__init__(space, family, state)
        self.mixing: Mixing | None = None
        self.stride = 1.0

    def ascend(self, rules: Rules, rival: float = -math.inf) -> "RobustRun":
        super().ascend(rules, rival)
        return self

    def _step(self, accelerate: bool, explore: bool) -> RobustState | None:
        space, state = self.space, self.state
        least = (
            self.elbo - ROUNDING * space.magnitude(self.elbo) - _cancellation(space, state.image)
        )

        def attempt(point: Point, explore: bool) -> RobustState | None:
            found = sweep(space, self.family, point, state.noise, state.loadings, explore=explore)
            return found if found and found.elbo >= least else None

        if accelerate:
            with suppress(np.linalg.LinAlgError):  # the plain sweep does not depend on these steps
                image = expanded(space, state, self.stride)
                self.mixing = self.mixing or Mixing(information(space, image, state))
                beyond = self.mixing.propose(flattened(state.point), flattened(image))
                if explore and (self.family_changed or self.elbo - self.explored_at < 1):
                    self.mixing.interrupt()
                if beyond is not None:
                    if result := attempt(restored(beyond, image), explore):
                        return result
                    self.mixing.retreat()
                if result := attempt(image, explore):
                    return result
                self.stride *= 0.7
                self.mixing.interrupt()
        return (attempt(state.image, True) if explore else None) or attempt(state.image, False)


def _cancellation(space: RobustSpace, point: Point) -> float:
    """What rounding can take from the ELBO where a few cells have nearly all of the weight."""
    total = 0.0
    for strand, weight in zip(space.strands, point.weights.cells, strict=False):
        squares = np.einsum("ik,ik,ik->i", weight, strand.values, strand.values)
        total += squares @ point.series.precision[strand.series]
    return 1e-14 * total


def begin(
    space: RobustSpace,
    family: Family,
    point: Point,
    noise: Noise,
    previous: Loadings | None = None,
    settling: int = 3,
) -> RobustRun:
    """A run from `point`. The weights come first, so that an outlier never moves the parameters."""
    for _ in range(settling):
        if (settled := local_sweep(space, point, noise)) is None:
            break
        point, noise, _ = settled
    if (state := sweep(space, family, point, noise, previous)) is None:
        raise breakdown(space)
    return RobustRun(space, family, state)
