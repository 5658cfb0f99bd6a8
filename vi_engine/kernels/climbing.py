"""Gauss–Newton steps in a turn A of the factors: their rules, and a whole climb of a packed sketch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vi_engine.kernels import packing as p
from vi_engine.kernels.compile import internal, kernel, uint64
from vi_engine.kernels.linking import entries
from vi_engine.kernels.room import empty, zeros_of
from vi_engine.kernels.vectors import scale_run

SETTLED = 0.3  # nats that a step promises, at which the climb ends
LONGEST_STEP = 0.4  # in sds of one factor's shocks, for each sd of another's
SLIGHT = 0.08  # a step, in the same units, within which two turns are on one hill
PATIENCE = 4  # a climb ends when this many more pairs of steps would not catch its rival
REFRESH = 3  # steps that share one curvature


def climbing(bend: Any, aim: Any, attempt: Any, accept: Any) -> Callable[..., int]:
    """A climb that does these to a walk, in the interpreter or in a kernel.

    `bend` finds the curvature, and says if it could. `aim` finds the step, and gives its product
    with the gradient and its longest entry. `attempt` gives the ELBO at a stride along it.
    `accept` goes there, and says if that is back where the search has been.
    """

    def climb(walk: Any, elbo: float, rival: float, steps: int) -> int:
        """Returns how many steps were taken."""
        stride, age, taken, before = 1.0, REFRESH, 0, elbo
        for _ in range(steps):
            if age == REFRESH:
                if not bend(walk):
                    break
                age = 0
            ahead, longest = aim(walk)
            if stride * longest > LONGEST_STEP:
                stride = LONGEST_STEP / longest
            if not ahead > SETTLED:
                break
            found = attempt(walk, stride)
            if not found > elbo:
                if not age and stride < 0.2:
                    break
                stride, age = (min(stride, 1.0), REFRESH) if age else (stride / 3, 0)
                continue
            age, taken = age + 1, taken + 1
            if accept(walk) or (taken > 2 and rival - found > PATIENCE * (found - before)):
                break
            # The curvature ignores that patterns change, and so is too high. The next stride is
            # the one that would have been best here, were the ELBO a parabola.
            unmet = max(1 - (found - elbo) / (ahead * stride), 0.25)
            stride, before, elbo = min(max(stride / 2 / unmet, 1.0), 8.0), elbo, found
        return taken

    return climb


@internal
def _bend(walk: Any) -> bool:
    fixed, _, states, now, cholesky, _, _ = walk
    own = (states[now[0]], p.GRAM, p.TRANSITION, p.PHI, p.SCALE, p.INCLUSION, p.QUADRATIC)
    count = entries(fixed, p.TERMS)[p.TRANSITIONS]
    return p.bend_turns(fixed, own, (fixed, p.GROUP, p.RIDGE), count, cholesky)


@internal
def _aim(walk: Any) -> tuple[float, float]:
    fixed, _, states, now, cholesky, steps, _ = walk
    state, length = states[now[0]], entries(fixed, p.TERMS)[p.LENGTH]
    p.gather(fixed, state, entries(state, p.IMAGE))
    own = (state, p.SCALE, p.IMAGE, p.GRAM, p.CROSS, p.TRANSITION, p.INITIAL)
    return p.newton_turn(fixed, cholesky, own, (fixed, p.INITIAL_PRECISION), length, steps[0])


@internal
def _attempt(walk: Any, stride: float) -> float:
    fixed, df, states, now, _, steps, _ = walk
    old, new, r = states[now[0]], states[1 - now[0]], steps.shape[1]
    scale_run((steps, 1, 0, 0), stride, (steps, 0, 0, 0), r * r)
    for j in range(uint64(r)):
        steps[1, j, j] += 1
    volume = p.turn_moments(
        fixed,
        steps[1],
        (old, p.GRAM, p.CROSS, p.TRANSITION, p.INITIAL, p.TURN),
        (new, p.GRAM, p.CROSS, p.TRANSITION, p.INITIAL, p.TURN),
    )
    entropy = entries(old, p.HEIGHTS)[p.ENTROPY] + entries(fixed, p.TERMS)[p.LENGTH] * volume
    return p.settle(fixed, df, old, new, entropy)


@internal
def _accept(walk: Any) -> bool:
    _, _, states, now, _, _, home = walk
    now[0] = 1 - now[0]
    state, r = states[now[0]], uint64(len(home) - 1)
    turn, scale = entries(state, p.TURN), entries(state, p.SCALE)
    back = entries(state, p.HEIGHTS)[p.ELBO] < home[r]
    for j in range(r):
        large = 0
        for k in range(r):
            large += turn[j * r + k] * turn[j * r + k] * home[k] >= SLIGHT * SLIGHT * scale[j]
        back &= large < 2
    return back


_climb = internal(climbing(_bend, _aim, _attempt, _accept))


@kernel
def climb(
    fixed: np.ndarray,
    df: np.ndarray,
    states: np.ndarray,
    home: np.ndarray,
    rival: float,
    steps: int,
) -> int:
    """`rotation.climb` from states[0]. Step k goes from states[k % 2] to the other.

    `home` has that state's shock variances, and then its ELBO. The path's mean is not turned.
    """
    r, now = len(home) - 1, zeros_of(1, np.int64)
    walk = (fixed, df, states, now, empty((r * r, r * r)), empty((2, r, r)), home)
    return _climb(walk, entries(states[0], p.HEIGHTS)[p.ELBO], rival, steps)
