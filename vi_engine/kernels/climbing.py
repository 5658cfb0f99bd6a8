"""Gauss–Newton steps in a turn A of the factors: their rules, and a packed sketch's climb."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vi_engine.kernels import packing as p
from vi_engine.kernels.compile import internal, kernel, uint64
from vi_engine.kernels.linking import entries
from vi_engine.kernels.room import empty, zeros_of
from vi_engine.kernels.vectors import add_scaled, copy_run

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
    old, r = states[now[0]], steps.shape[1]
    copy_run((steps, 1, 0, 0), (entries(fixed, p.IDENTITY), 0), r * r)
    add_scaled((steps, 1, 0, 0), stride, (steps, 0, 0, 0), r * r)
    return _turn(fixed, df, steps[1], (old, p.BASE), old, states[1 - now[0]])


@internal
def _turn(
    fixed: np.ndarray,
    df: np.ndarray,
    matrix: np.ndarray,
    start: tuple[np.ndarray, int],
    old: np.ndarray,
    new: np.ndarray,
) -> float:
    volume = p.turn_moments(
        fixed,
        matrix,
        (old, p.GRAM, p.CROSS, p.TRANSITION, p.INITIAL, p.TURN),
        (new, p.GRAM, p.CROSS, p.TRANSITION, p.INITIAL, p.TURN),
    )
    entropy = entries(old, p.HEIGHTS)[p.ENTROPY] + entries(fixed, p.TERMS)[p.LENGTH] * volume
    return p.settle(fixed, df, start, new, entropy)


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
    first: np.ndarray,
    matrix: np.ndarray,
    afresh: bool,
    home: np.ndarray,
    rival: float,
    steps: int,
) -> tuple[np.ndarray, int]:
    """`rotation.climb` from the state `first`, after turning it by any `matrix`, perhaps `afresh`.

    `home` has that state's shock variances, and then its ELBO. Returns two states, of which turn k
    has left the one at k % 2, and the last k.
    """
    r, now, states = len(home) - 1, zeros_of(1, np.int64), empty((2, len(first)))
    p.lay_out(first, states)
    p.copy_array(states[1], p.PATH, first, p.PATH)
    elbo, now[0] = entries(first, p.HEIGHTS)[p.ELBO], len(matrix) > 0
    if len(matrix):
        start = (fixed, p.CERTAIN) if afresh else (first, p.BASE)
        elbo = _turn(fixed, df, matrix, start, first, states[1])
    walk = (fixed, df, states, now, empty((r * r, r * r)), empty((2, r, r)), home)
    return states, (len(matrix) > 0) + _climb(walk, elbo, rival, steps)
