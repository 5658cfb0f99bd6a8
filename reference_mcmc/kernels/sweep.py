"""Sweeps of the Gibbs sampler over a ladder of tempered posteriors. Plain Gibbs has one rung."""

import math
from typing import NamedTuple

import numpy as np

from reference_mcmc.kernels.arrays import Rung, State, Target, Workspace, state_views, transitions
from reference_mcmc.kernels.compiled import ZERO, inner_kernel, kernel
from reference_mcmc.kernels.density import log_density
from reference_mcmc.kernels.moves import copy_values, move_path
from reference_mcmc.kernels.parameters import (
    set_inclusion_prior,
    update_dynamics,
    update_rates,
    update_series,
)
from reference_mcmc.kernels.path import draw_path, filter_path
from reference_mcmc.kernels.shears import shear_freely
from reference_mcmc.kernels.statistics import summarize


class Ladder(NamedTuple):
    """The fields of K rungs, hottest first. The last rung is the one recorded."""

    periods: np.ndarray  # (K,) int
    power: np.ndarray  # (K,)
    anchor: np.ndarray  # (K,)
    tilt: np.ndarray  # (K,)
    moves: np.ndarray  # (K,): rounds of Metropolis moves for each factor in a sweep, on average
    repeats: int  # further sweeps of the last rung alone, which cost little beside a long ladder


class Replicas(NamedTuple):
    """One chain: a state on every rung."""

    vectors: np.ndarray  # (K, size), by replica
    on_rung: np.ndarray  # (K,) int: the replica on each rung
    heading: np.ndarray  # (K,) int: 1 after a visit to the first rung, 2 if the last followed it
    tally: np.ndarray  # (2,) int: sweeps and round trips


class Record(NamedTuple):
    vectors: np.ndarray  # (draws, size)
    log_density: np.ndarray  # (draws,)
    # (2, sweeps / 2, K − 1): ln of rung k + 1's density of θ over rung k's, at the state on rung k
    # and at the state on rung k + 1
    log_ratios: np.ndarray


@inner_kernel
def refresh_idle_dynamics(
    rng: np.random.Generator, target: Target, state: State, periods: int, work: Workspace
) -> None:
    """If no observed series loads on any factor, draw the dynamics from their prior.

    That is their conditional with the path integrated out. Given the path, they would take for
    ever to enter and leave the prior's explosive region.
    """
    for i in range(len(state.noise)):
        if target.counts[periods, i] > 0:
            for indicator in state.included[i]:
                if indicator:
                    return
    work.proposal.moments.reshape(-1)[:] = 0.0
    update_dynamics(rng, target, state, work.proposal.moments, ZERO, work.scratch)


@inner_kernel
def _update_parameters(
    rng: np.random.Generator,
    target: Target,
    state: State,
    rung: Rung,
    moves: int,
    work: Workspace,
) -> None:
    """Move the path `moves` times, then draw every parameter given it."""
    scratch = work.scratch
    set_inclusion_prior(target, state.rate, rung.tilt, scratch.log_prior)
    summarize(target, state.path, rung, scratch, work.statistics)
    # These come first, because the other moves leave the enumerated series' indicators stale.
    for _ in range(moves if target.free_shears else 0):
        shear_freely(rng, target, state, rung, work)
    for _ in range(moves):
        move_path(rng, target, state, rung, work)
    update_series(rng, target, state, work.statistics, rung, scratch)
    update_rates(rng, target, state)
    steps = transitions(target, rung)
    update_dynamics(rng, target, state, work.statistics.moments, steps, scratch)


@inner_kernel
def exchange(replicas: Replicas, k: int) -> None:
    """Exchange the replicas on rungs k and k + 1, and count the round trips."""
    on_rung, heading = replicas.on_rung, replicas.heading
    on_rung[k], on_rung[k + 1] = on_rung[k + 1], on_rung[k]
    if heading[on_rung[-1]] == 1:
        heading[on_rung[-1]] = 2
    replicas.tally[1] += heading[on_rung[0]] == 2
    heading[on_rung[0]] = 1


@kernel
def advance(
    rng: np.random.Generator,
    target: Target,
    ladder: Ladder,
    replicas: Replicas,
    thin: int,
    work: Workspace,
    record: Record,
) -> None:
    """Fill `record` with every `thin`-th sweep.

    Even and odd pairs of rungs take turns to offer an exchange of θ, with the paths integrated out.
    With `thin` = 0 the paths stay as they are and only the parameters are drawn, to start a chain.
    """
    (n, s), (r, v, _) = target.inclusion.shape, target.dynamics.slab.shape
    rungs = len(ladder.power)
    states = [state_views(replicas.vectors[k], n, s, r, v) for k in range(rungs)]
    ladder_rungs = [
        Rung(ladder.periods[k], ladder.power[k], ladder.anchor[k], ladder.tilt[k])
        for k in range(rungs)
    ]
    on_rung, scratch, logs = replicas.on_rung, work.scratch, np.zeros(4)
    for sweep in range(len(record.vectors) * max(thin, 1)):
        done = ZERO
        while done < rungs + ladder.repeats:
            k = min(done, rungs - 1)
            span = 2 if thin and k + 1 < rungs and (k + replicas.tally[0]) % 2 == 0 else 1
            for a in range(span if thin else 0):
                state = states[on_rung[k + a]]
                refresh_idle_dynamics(rng, target, state, ladder.periods[k + a], work)
                for b in range(span):
                    rung, at = ladder_rungs[k + b], 2 * a + b
                    logs[at] = filter_path(target, state, rung, scratch, work.bands[at])
            exchanged = 0
            if span == 2:
                record.log_ratios[0, sweep // 2, k] = logs[1] - logs[0]
                record.log_ratios[1, sweep // 2, k] = logs[3] - logs[2]
                if math.log(rng.random()) < logs[1] - logs[0] - logs[3] + logs[2]:
                    exchange(replicas, k)
                    exchanged = 1
            for b in range(span):
                state, band = states[on_rung[k + b]], work.bands[2 * (b ^ exchanged) + b]
                rung = ladder_rungs[k + b]
                size = (
                    draw_path(rng, band, target.presample + rung.periods, state.path)
                    if thin
                    else 0.0
                )
                # Leaving θ alone is a valid update, since the choice depends on the path only.
                if size < target.largest:
                    moves = (
                        int(r * ladder.moves[k + b] + rng.random()) if rung.periods and thin else 0
                    )
                    _update_parameters(rng, target, state, rung, moves, work)
                else:
                    copy_values(state.included.reshape(-1), state.probability.reshape(-1))
            done += span
        replicas.tally[0] += 1
        if thin and (sweep + 1) % thin == 0:
            state, rung = states[on_rung[-1]], ladder_rungs[-1]
            copy_values(replicas.vectors[on_rung[-1]], record.vectors[sweep // thin])
            set_inclusion_prior(target, state.rate, rung.tilt, scratch.log_prior)
            summarize(target, state.path, rung, scratch, work.statistics)
            record.log_density[sweep // thin] = log_density(
                target, state.included, work.statistics, rung, scratch
            )
