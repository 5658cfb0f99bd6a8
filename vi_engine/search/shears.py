"""Small turns that put other series' loadings at zero.

Adding ε f_k to f_j takes ε times the loadings on j from those on k. A precisely measured series
pays for a loading of zero only within a narrow range of ε, so the ELBO has many small peaks, which
ascent cannot leave and random turns seldom hit. For one k it is, nearly, a robust regression of
k's loadings on the others', and that can be run from many starts at once.
"""

import numpy as np

from vi_engine.kernels.dense import solve_each
from vi_engine.search.rotation import climb, turned
from vi_engine.search.slopes import Slopes
from vi_engine.sweep import State
from vi_engine.updates.loadings import Family
from vi_engine.workspace import Workspace

STARTS = 12  # of each of two kinds
STEPS = 2  # of reweighted least squares from each, and then again from the better ones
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
    r, sd, found = space.factors, np.sqrt(state.dynamics.scale), []
    x, y, odds = _regressions(Slopes(space, state), r)
    units = (1 - np.eye(r)) * sd / sd[:, None]
    gains, steps = _best_peaks(x * units[:, None], y, odds, STIFFNESS * space.transitions, rng)
    for k in np.flatnonzero(gains > WORTH):
        found.append((float(gains[k]), np.eye(r)))
        found[-1][1][:, k] += steps[k] * units[k]
    return sorted(found, key=lambda x: -x[0])


def _regressions(slopes: Slopes, r: int) -> tuple[np.ndarray, ...]:
    """For each factor's m loadings: x (r, m, r), and y and the odds (r, m).

    A loading's t statistic is y − x′ε, and the odds are those of including it were that ignored.
    """
    loose, slack, pull = slopes.loose, slopes.slack, slopes.pull
    own = loose.diagonal(0, 1, 2)
    slope, variance = pull / own, 1 / own - slack
    size = np.sqrt(slopes.precision[:, None] / variance)
    same_lag = np.einsum("iakaj->iakj", loose.reshape(len(loose), -1, r, loose.shape[1] // r, r))
    others = pull.reshape(-1, 1, r) - same_lag.reshape(-1, r, r) * slope.reshape(-1, r, 1)
    x = others * slack.reshape(-1, 1, r) * size.reshape(-1, r, 1)
    log_odds = slopes.log_in - slopes.log_out - np.log1p(slopes.slab / variance) / 2
    y, odds = (slope * size).reshape(-1, r).T, np.exp(log_odds.clip(-30, 30)).reshape(-1, r).T
    return x.swapaxes(0, 1), y, odds


def _best_peaks(
    x: np.ndarray, y: np.ndarray, odds: np.ndarray, stiffness: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each factor's highest peak of Σ_i ln(odds_i + exp(−½ (y_i − x_i′ε)²)), and its ε.

    All else in the ELBO is a parabola of the given `stiffness`, which makes ε = 0 stationary.
    """
    x = np.ascontiguousarray(x)
    (r, m, _), each = x.shape, np.arange(len(x))[:, None]
    # Single precision will do for the sums. The last axis is the starts.
    slant, near, odds = (
        z.astype(np.float32, order="C") for z in (x, y[..., None], odds[..., None])
    )
    both = np.concatenate([slant, near], axis=2).mT.copy()
    terms = (both[:, :r, None] * both[:, None]).reshape(r, -1, m)

    def densities(steps: np.ndarray) -> np.ndarray:
        gaps = slant @ steps.astype(np.float32)
        np.square(np.subtract(near, gaps, out=gaps), out=gaps)
        return np.exp(np.multiply(np.minimum(gaps, 100, out=gaps), -0.5, out=gaps), out=gaps)

    def excluded(steps: np.ndarray) -> np.ndarray:
        density = densities(steps)
        return np.divide(density, density + odds, out=density)

    home, fixed = np.zeros((r, r, 1)), np.zeros((r, r, r + 1, 1))
    now, level = excluded(home), densities(home) + odds
    force = x.mT @ (now * y[..., None])
    fixed[:, :, :r, 0], fixed[:, :, r] = stiffness * np.eye(r), -force
    # The cheapest ways to take one more loading to zero, and then moves of two or three factors.
    firm = now / (1 + (x * x).sum(axis=2, keepdims=True) * SPREAD**2 / 4)
    ways = x @ np.linalg.inv((x * firm).mT @ x + stiffness * np.eye(r))
    lengths = y / ((ways * x).sum(axis=2) + 1e-12)
    cheapest = np.argsort(np.where(now[..., 0] > 0.5, np.inf, y * lengths))[:, :STARTS]
    shape = (r, STARTS, r)
    random = SPREAD * rng.standard_normal(shape) * (rng.random(shape) < 2.5 / (r - 1))
    steps = np.hstack([(ways * lengths[:, :, None])[each, cheapest], random]).mT
    for kept in (STARTS // 3, 1):
        for _ in range(STEPS):
            solve_each(systems := (terms @ excluded(steps)).reshape(r, r, r + 1, -1) + fixed)
            steps = -systems[:, :, r]
        gains = (np.ones(m, np.float32) @ np.log((densities(steps) + odds) / level)).astype(float)
        gains -= (steps * (force + stiffness * steps / 2)).sum(axis=1)
        best = np.argsort(-gains)[:, :kept]
        gains, steps = gains[each, best], steps.mT[each, best].mT
    return gains[:, 0], steps[:, :, 0]
