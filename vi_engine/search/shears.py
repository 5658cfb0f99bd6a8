"""Small turns that put other series' loadings at zero.

Adding ε f_k to f_j takes ε times the loadings on j from those on k. A precisely measured series
pays for a loading of zero only within a narrow range of ε, so the ELBO has many small peaks, which
ascent cannot leave and random turns seldom hit. For one k it is, nearly, a robust regression of
k's loadings on the others', and that can be run from many starts at once.
"""

import numpy as np

from vi_engine.search.rotation import climb, turned
from vi_engine.search.slopes import Slopes
from vi_engine.sweep import State
from vi_engine.updates.loadings import Family
from vi_engine.workspace import Workspace

STARTS, STEPS = 24, 6  # of each of two kinds, and of reweighted least squares from them
STIFFNESS = 0.7  # the share of the shocks' resistance that is left when the other turns give way
SPREAD = 0.07  # of a random start, in sds of one factor's shocks for each sd of another's
WORTH, WORTH_CLIMBING = 0.5, 2.0  # nats that a shear promises
MOST_ROUNDS = 10


def polish(
    space: Workspace, family: Family, state: State, rng: np.random.Generator, rival: float
) -> State:
    """Take the best shear of each factor's loadings, while they may reach the ELBO `rival`."""
    for _ in range(MOST_ROUNDS):
        before, found = state, shears(space, state, rng)
        if state.elbo + 2 * sum(gain for gain, _ in found) < rival:
            break
        for gain, matrix in found:
            trial = turned(space, family, state, matrix)
            if trial.elbo < state.elbo and gain > WORTH_CLIMBING:
                trial = climb(space, family, trial, state.elbo)
            state = trial if trial.elbo > state.elbo else state
        if state is before or (state := climb(space, family, state)).elbo < before.elbo + WORTH:
            break
    return state


def shears(
    space: Workspace, state: State, rng: np.random.Generator
) -> list[tuple[float, np.ndarray]]:
    """What each factor's best shear promises, and its matrix (r, r). The best comes first."""
    r, slopes, sd, found = space.factors, Slopes(space, state), np.sqrt(state.dynamics.scale), []
    for k in range(r):
        others = np.arange(r) != k
        by_lag = [_regression(slopes, lag, k, r) for lag in range(space.depth)]
        x, y, odds = map(np.concatenate, zip(*by_lag, strict=True))
        units = sd[others] / sd[k]
        gain, step = _best_peak(x[:, others] * units, y, odds, STIFFNESS * space.transitions, rng)
        if gain > WORTH:
            found.append((gain, np.eye(r)))
            found[-1][1][others, k] = step * units
    return sorted(found, key=lambda x: -x[0])


def _regression(slopes: Slopes, lag: int, k: int, r: int) -> tuple[np.ndarray, ...]:
    """x (n, r), y and the odds of a loading whose t statistic, y − x′ε, were ignored."""
    state, (loose, slack, pull) = lag * r + k, (slopes.loose, slopes.slack, slopes.pull)
    slope = pull[:, state] / loose[:, state, state]
    variance = 1 / loose[:, state, state] - slack[:, state]
    size = np.sqrt(slopes.precision / variance)
    others = (slack * (pull - loose[:, state] * slope[:, None]))[:, lag * r : (lag + 1) * r]
    log_odds = slopes.log_in[:, state] - slopes.log_out[:, state]
    log_odds -= np.log1p(slopes.slab[:, state] / variance) / 2
    return others * size[:, None], slope * size, np.exp(log_odds.clip(-30, 30))


def _best_peak(
    x: np.ndarray, y: np.ndarray, odds: np.ndarray, stiffness: float, rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    """The height and place of the best peak of Σ_i ln(odds_i + exp(−½ (y_i − x_i′ε)²)).

    All else in the ELBO is a parabola of the given `stiffness`, which makes ε = 0 stationary.
    """
    m = x.shape[1]
    outer, ridge = (x[:, :, None] * x[:, None]).reshape(len(x), -1), stiffness * np.eye(m)

    def excluded(steps: np.ndarray) -> np.ndarray:
        density = np.exp(-np.minimum((y - steps @ x.T) ** 2, 200) / 2)
        return density / (density + odds)

    now = excluded(np.zeros(m))
    force = (now * y) @ x
    # The cheapest ways to take one more loading to zero, and then moves of two or three factors.
    held = now / (1 + (x * x).sum(axis=1) * SPREAD**2 / 4)
    ways = x @ np.linalg.inv((held @ outer).reshape(m, m) + ridge)
    lengths = y / ((ways * x).sum(axis=1) + 1e-12)
    cheapest = np.argsort(np.where(now > 0.5, np.inf, y * lengths))[:STARTS]
    random = SPREAD * rng.standard_normal((STARTS, m)) * (rng.random((STARTS, m)) < 2.5 / m)
    steps = np.vstack([ways[cheapest] * lengths[cheapest, None], random])
    for _ in range(STEPS):
        weights = excluded(steps)
        grams = (weights @ outer).reshape(-1, m, m) + ridge
        steps = np.linalg.solve(grams, ((weights * y) @ x - force)[:, :, None])[:, :, 0]
    gains = (np.log1p(-now) - np.log1p(-excluded(steps))).sum(axis=1)
    gains -= steps @ force + stiffness * (steps**2).sum(axis=1) / 2
    return float(gains.max()), steps[gains.argmax()]
