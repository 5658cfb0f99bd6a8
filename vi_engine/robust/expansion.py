"""Parameter expansion: moves f → A f + d that the series' parameters can follow.

The likelihood does not see them, so sweeps creep along them. Each is a Newton step on the ELBO,
with the parameters following. It changes only the next point, whose sweep is judged by its ELBO.
"""

import numpy as np
from scipy.linalg import lapack

from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.path import Point
from vi_engine.robust.sweep import RobustState

MOST_STATES = 32  # beyond them only the scales move, as a turn's cost grows as s⁴
LONGEST_STEP = 0.3  # in sds of one factor's shocks, for each sd of another's
STRIDE = 0.8  # of a turn, since the next sweep goes some of the way by itself


def expanded(space: RobustSpace, state: RobustState, stride: float) -> Point:
    """The state's image, `stride` of the way to the factors' best level, scale and turn."""
    point = state.image
    if space.problem.model.intercept:
        point = _lifted(space, state, stride)
    return turned(space, point, np.eye(space.factors) + stride * _turn(space, state))


def turned(space: RobustSpace, point: Point, matrix: np.ndarray) -> Point:
    """The same equations, for the factors `matrix` @ f."""
    inverse, r, s = np.linalg.inv(matrix), space.factors, space.states
    of_series, of_factors = np.eye(s + 2), np.eye(r + space.predictors)
    for whole, width in ((of_series, s), (of_factors, len(of_factors))):
        for k in range(0, width, r):
            whole[k : k + r, k : k + r] = inverse
    return point._replace(
        series=point.series.mapped(of_series),
        factors=point.factors.mapped(of_factors),
        anchor=point.anchor @ matrix.T,
    )


def _lifted(space: RobustSpace, state: RobustState, stride: float) -> Point:
    """The image with the factors at their best level, and the intercepts making up for it."""
    point, r, s = state.image, space.factors, space.states
    over_window, over_states = (np.tile(np.eye(r), (n, 1)) for n in (space.order + 1, space.depth))
    gain = np.zeros(space.series)  # of a series' regressors, for a unit of level
    for strand in space.strands:
        gain[strand.series] = strand.sums.terms.weights.sum(axis=1).mean()
    second = point.series.second() / space.problem.model.prior.intercept_variance
    factors = over_window.T @ point.factors.second()
    initial = over_window[r:].T @ space.initial_precision
    curvature = np.tensordot(point.weights.cells[-1].sum(axis=1), factors, 1) @ over_window
    curvature += initial @ over_window[r:]
    curvature += over_states.T @ np.tensordot(gain**2, second[:, :s, :s], 1) @ over_states
    slope = gain @ second[:, s, :s] @ over_states - np.einsum("jkw,jw->k", factors, state.totals)
    slope -= initial @ point.anchor[space.order - 1 :: -1].ravel()
    level = stride * np.linalg.solve(curvature, slope)
    matrix = np.tile(np.eye(s + 2), (space.series, 1, 1))
    matrix[:, :s, s] = -gain[:, None] * (over_states @ level)
    return point._replace(series=point.series.mapped(matrix), anchor=point.anchor + level)


def _turn(space: RobustSpace, state: RobustState) -> np.ndarray:
    """A − I (r, r)."""
    path, moments, r = state.path, state.loadings.moments, space.factors

    def folded(matrix: np.ndarray) -> np.ndarray:
        return np.einsum("ajak->jk", matrix.reshape((len(matrix) // r, r) * 2))

    of_initial = folded(space.initial_precision @ path.initial)
    slope = space.length * np.eye(r) - of_initial
    slope += folded(moments.linear.T @ path.cross - (moments.quadratic @ path.gram).sum(axis=0))
    slope -= folded((state.image.factors.second() @ path.transition).sum(axis=0))
    # In the log of a factor's scale, the priors that it meets give this curvature.
    held = moments.inclusion.reshape(-1, r).sum(axis=0) + space.predictors - space.order
    held += space.hyper.shock_df + np.maximum(slope.diagonal(), 0) + 2 * abs(of_initial.diagonal())
    step = np.diag(slope.diagonal() / (2 * held))
    if r > 1 and space.states <= MOST_STATES:
        curvature, sd = _curvature(space, state), np.sqrt(state.dynamics.scale)
        units = space.transitions * (sd / sd[:, None]) ** 2 * (1 - np.eye(r)) + 10 * np.eye(r)
        for damping in 1e-3 * 4.0 ** np.arange(10):
            damped = curvature + np.diag((damping * units + np.diag(2 * held)).ravel())
            _, solution, failed = lapack.dposv(damped, slope.ravel())
            if not failed:
                step = STRIDE * solution.reshape(r, r)
                return step / max(1.0, np.abs(step * sd / sd[:, None]).max() / LONGEST_STEP)
    return step.clip(-LONGEST_STEP, LONGEST_STEP)


def _curvature(space: RobustSpace, state: RobustState) -> np.ndarray:
    """About −∂²ELBO/∂A² (r², r²), but for the priors' hold on the scales.

    A series resists with the states that it leaves out, whose information is Q less what the
    others explain. The shocks add N ln|A| − ½ N Σ_j ln (A C_j A′)_jj, where C_j is their covariance
    under factor j's weights.
    """
    moments, gram, r, n = state.loadings.moments, state.path.gram, space.factors, space.series
    free = (moments.inclusion > 0.5)[:, None] * np.eye(space.states)
    ridge = np.eye(space.states) / space.slab[:, None]
    explained = gram @ free @ np.linalg.solve(free @ gram @ free + ridge, free @ gram)
    products = moments.quadratic.reshape(n, -1).T @ (gram - explained).reshape(n, -1)
    curvature = np.einsum("ajblakbm->jklm", products.reshape((space.depth, r) * 4)).copy()
    center, count, j = state.image.factors.center, space.transitions, np.arange(r)
    shocks = (
        center @ state.path.transition @ center.T / (count * state.dynamics.scale)[:, None, None]
    )
    shocks[j, j, j] = 1.0
    own = shocks[j, j]
    curvature[j, :, j, :] += count * (shocks - 2 * own[:, :, None] * own[:, None])
    curvature[j[:, None], j, j, j[:, None]] += count
    return curvature.reshape(r * r, -1)
