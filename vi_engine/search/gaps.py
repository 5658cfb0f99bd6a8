"""Starts for factors that are seldom seen in two periods in a row.

A guess made from such data is zero between the observations, so it shows no persistence, and
the ELBO is flat in the persistence at zero. No ascent leaves that point.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from vi_engine.search.blocks import residuals
from vi_engine.search.components import balanced, components_of
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

ADJACENT = 0.5  # the share of what is seen of a factor, that must follow a period that is seen too
TOGETHER = 0.35  # the chance that another series is observed when one is, below which few overlap
MEMORIES = 16  # how many are tried with each sign, from half a period to the whole sample


def with_persistence(space: Workspace, state: State) -> State:
    """A start, with each seldom seen factor given the AR(1) that suits its observations best."""
    # Each resumption costs a factor at most one period's share of what its best series shows.
    few = space.resumptions + 1 < (1 - ADJACENT) * space.counts.min()
    if few or space.observations == space.values.size:
        return state
    moments, r = state.loadings.moments, space.factors
    precision = moments.quadratic.diagonal(0, 1, 2) * (moments.inclusion > 0.5)
    lags = (space.counts @ precision).reshape(-1, r).argmax(axis=0)
    states = lags * r + np.arange(r)
    weights = space.problem.panel.observed @ precision[:, states]
    path = space.problem.states(state.path.mean)[:, states]
    variance = (weights * path**2).sum(axis=0) / (weights.sum(axis=0) + 1e-300)
    seen = weights * variance / (1 + weights * variance)
    seldom = np.minimum(seen[1:], seen[:-1]).sum(axis=0) < ADJACENT * seen.sum(axis=0)
    if not seldom.any():
        return state
    linear = moments.linear * (moments.inclusion > 0.5)
    shifts = weights * path + residuals(space, state).T @ linear[:, states]
    mean, scale = state.dynamics.mean.copy(), state.dynamics.scale.copy()
    memories = np.exp(-1 / np.geomspace(0.5, space.periods, MEMORIES))
    options = np.concatenate([[0.0], memories, -memories])
    for j in np.flatnonzero(seldom):
        fits = log_evidence(options, weights[:, j] * variance[j], shifts[:, j] * variance[j] ** 0.5)
        best = options[np.argmax(fits - 0.01 * (options < 0))]  # even gaps cannot tell the sign
        mean[j] = mean[:, j::r] = 0.0
        mean[j, j], scale[j] = best, variance[j] * (1 - best**2)
    return replace(state, dynamics=replace(state.dynamics, mean=mean, scale=scale))


def log_evidence(persistence: np.ndarray, weights: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """ln E exp Σ_t (shift_t f_t − weight_t f_t²/2), for an AR(1) of unit variance.

    One tridiagonal system holds the paths for all the values of `persistence` (k,), end to end.
    """
    periods, rho = len(weights), persistence[:, None]
    diagonal = np.repeat((1 + rho**2) / (1 - rho**2), periods, axis=1)
    diagonal[:, [0, -1]] = 1 / (1 - rho**2)
    beside = np.repeat(-rho / (1 - rho**2), periods, axis=1)
    beside[:, -1] = 0.0
    pivots, _, mean, _ = lapack.dptsv(
        (diagonal + weights).ravel(), beside.ravel()[:-1], np.tile(shifts, len(rho))
    )
    volume = np.log(pivots).reshape(-1, periods).sum(axis=1)
    return (
        mean.reshape(-1, periods) @ shifts - volume - (periods - 1) * np.log1p(-(persistence**2))
    ) / 2


def bridged_components(space: Workspace) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Where series seldom share a period, the components of straight lines through each.

    The second set is for factors that change sign each period.
    """
    observed, time = space.problem.panel.observed, np.arange(space.periods)
    present = observed.sum(axis=1)
    if present @ (present - 1) >= TOGETHER * space.observations * (space.series - 1):
        return
    for signs in (np.ones(space.periods), (-1.0) ** time):
        values = balanced(space, space.values) * signs
        for row, seen in zip(values, observed.T, strict=True):
            if seen.any():
                row[:] = np.interp(time, time[seen], row[seen], left=0, right=0)
        scores, loadings = components_of(values, space.factors)
        yield scores * signs[:, None], loadings
