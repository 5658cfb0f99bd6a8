"""Shears f_j ← f_j + b f_k, with the indicators of factor k summed out.

A shear changes each loading on factor k by −b times that on factor j. With the indicators held, the
excluded loadings of precise series pin b, so a chain hardly ever changes which of those series go
without factor k. Series that do not load on factor j are indifferent, and are left out.
"""

import math
from typing import NamedTuple

import numpy as np

from reference_mcmc.kernels.arrays import MOST_JOINT_INDICATORS, Rung, State, Target, Workspace
from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.density import log_path_prior
from reference_mcmc.kernels.indicators import draw_jointly, equation_of, weigh_all
from reference_mcmc.kernels.moves import (
    copy_statistics,
    copy_values,
    mix,
    mix_statistics,
    shear_unit,
)

STEPS = 6


class Shear(NamedTuple):
    """f_j ← f_j + b f_k. With `draw`, the indicators that were summed out are drawn anew."""

    j: int
    k: int
    b: float
    draw: np.bool_  # not a literal, for which Numba would compile again


@inner_kernel
def _weigh_sheared(
    rng: np.random.Generator,
    target: Target,
    state: State,
    rung: Rung,
    work: Workspace,
    shear: Shear,
) -> float:
    """The log density after `shear`, whose statistics are left in `work.proposal`."""
    r, s, (j, k, b, draw), scratch = len(state.shock), len(state.rate), shear, work.scratch
    copy_statistics(work.statistics, work.proposal)
    mix_statistics(work.proposal, r, (j, k, 1.0, b, 0.0, 1.0))
    total = log_path_prior(target, work.proposal, rung, scratch)
    for i in range(len(state.included)):
        z, loads = state.included[i], 0.0
        for a in range(j, s, r):
            loads += z[a]
        if loads:
            copy_values(z, scratch.inclusion)
            for a in range(k, min(s, r * MOST_JOINT_INDICATORS), r):
                scratch.inclusion[a] = target.inclusion[i, a]
            equation = equation_of(target, work.proposal, rung, i)
            weight, count = weigh_all(equation, scratch.inclusion, i, scratch)
            total += weight
            if draw:
                draw_jointly(rng, count, scratch, z, state.probability[i])
    return total


@inner_kernel
def shear_freely(
    rng: np.random.Generator, target: Target, state: State, rung: Rung, work: Workspace
) -> None:
    """A few Metropolis steps in b for one pair of factors. Indicators and statistics follow."""
    r = len(state.shock)
    j = int(rng.random() * r)
    k = (j + 1 + int(rng.random() * (r - 1))) % r
    unit, b = shear_unit(work.statistics.moments[0], j, k), 0.0
    current = _weigh_sheared(rng, target, state, rung, work, Shear(j, k, b, np.bool_(False)))
    for _ in range(STEPS):
        other = b + unit * 30 ** -rng.random() * rng.standard_normal() / 2
        proposed = _weigh_sheared(
            rng, target, state, rung, work, Shear(j, k, other, np.bool_(False))
        )
        if math.log(rng.random()) < proposed - current:
            b, current = other, proposed
    _weigh_sheared(rng, target, state, rung, work, Shear(j, k, b, np.bool_(True)))
    copy_statistics(work.proposal, work.statistics)
    mix(state.path.reshape(-1), r, state.path.shape[1], (j, k, 1.0, b, 0.0, 1.0))
