"""Repeating sweeps until the ELBO stops rising."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from vi_engine.acceleration import Extrapolation, rescaled_potentials
from vi_engine.kernels.ascending import PATIENCE, ROUNDING, SKETCHY
from vi_engine.sweep import State, start, sweep
from vi_engine.updates.loadings import Family
from vi_engine.updates.path import Potentials
from vi_engine.workspace import Workspace

Status = Literal["converged", "sweep limit", "ELBO fell", "abandoned"]


@dataclass(frozen=True)
class Rules:
    """How to ascend. A run has converged after `calm` gains in a row of at most `threshold`."""

    accelerate: bool
    threshold: Callable[[float], float]  # nats, given the ELBO
    calm: int
    max_sweeps: int
    explore_after: float = 1.0  # nats gained, after which the kept patterns are chosen anew
    thorough: bool = False  # judge the gain that is left, and not the last sweep's
    tick: Callable[[int], None] = lambda sweeps: None


class Run:
    """One ascent from one start. It can be taken up again under other rules or a wider family."""

    def __init__(self, space: Workspace, family: Family, state: State) -> None:
        self.space, self.family, self.state = space, family, state
        self.trace = [state.elbo] if math.isfinite(state.elbo) else []
        self.status: Status = "sweep limit"
        self.explored_at, self.family_changed = -math.inf, False
        self.extrapolation: Extrapolation | None = None

    @property
    def elbo(self) -> float:
        return self.state.elbo

    def widen(self, family: Family) -> None:
        """Go on in a family that keeps more patterns. A sketch's last sweep is made again in it."""
        if not self.family.exact:
            space, state, self.family = self.space, self.state, family
            exact = state.source and sweep(
                space, family, state.source, state.loadings, explore=True, near=state.path
            )
            self.state = exact or start(space, family, state.path.mean)
            self.trace, self.explored_at = [self.elbo] if exact else [], self.elbo
            if self.extrapolation:
                self.extrapolation.interrupt()
        elif family != self.family:
            self.family, self.family_changed = family, True

    def jump(self, state: State) -> None:
        """Go on from a higher `state`, too far away for the last sweeps to say anything of it."""
        self.state, self.extrapolation = state, None
        self.trace.append(state.elbo)

    def ascend(self, rules: Rules, rival: float = -math.inf) -> "Run":
        """Sweep until convergence, the sweep limit, or no hope of passing the ELBO `rival`."""
        calm, self.status = 0, "sweep limit"
        while len(self.trace) < rules.max_sweeps:
            drift = self.elbo - self.explored_at if self.trace else math.inf
            settled = calm >= rules.calm - 1
            stale = drift > (rules.explore_after if settled else 1.0)
            explore = self.family_changed or (self.family.explores and stale)
            following = self._step(rules.accelerate, explore)
            rules.tick(1)
            if following is None:
                self.status = "ELBO fell" if self.family.exact else "converged"
                break
            gain, self.state = following.elbo - self.elbo, following
            self.trace.append(self.elbo)
            if explore:
                self.explored_at, self.family_changed = self.elbo, False
            if rules.thorough and self.extrapolation:
                gain = self.extrapolation.still_to_gain(gain)
            calm = calm + 1 if gain <= rules.threshold(self.elbo) else 0
            if calm >= rules.calm:
                self.status = "converged"
                break
            if len(self.trace) >= 3 and rival - self.elbo > PATIENCE * (self.elbo - self.trace[-3]):
                self.status = "abandoned"
                break
        return self

    def _step(self, accelerate: bool, explore: bool) -> State | None:
        """The boldest sweep that does not lower the ELBO."""
        space, state = self.space, self.state
        least = self.elbo - ROUNDING * space.magnitude(self.elbo)
        least -= 0.0 if self.family.exact else SKETCHY

        def attempt(potentials: Potentials, explore: bool) -> State | None:
            result = sweep(
                space, self.family, potentials, state.loadings, explore=explore, near=state.path
            )
            return result if result and result.elbo >= least else None

        if accelerate:
            image = rescaled_potentials(space, state)
            if state.source is not None:
                self.extrapolation = self.extrapolation or Extrapolation(len(image.vector))
                beyond = self.extrapolation.propose(state.source, image, state.path)
                if explore and (self.family_changed or self.elbo - self.explored_at < 1):
                    self.extrapolation.interrupt()
                if beyond is not None:
                    if result := attempt(Potentials(space, beyond), explore):
                        return result
                    self.extrapolation.retreat()
            if result := attempt(image, explore):
                return result
        plain = state.potentials(space)
        return (attempt(plain, True) if explore else None) or attempt(plain, False)
