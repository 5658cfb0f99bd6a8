"""Starting points from principal components. They borrow nothing from a fit or a reference."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws

VARIMAX_STEPS = 200


def starting_draws(problem: Problem, rng: np.random.Generator) -> list[Draws]:
    """The components, turned towards sparse loadings and not; with lags, also a period earlier.

    A factor that a series loads on with a lag is a period ahead of that series' component.
    """
    values, r = np.nan_to_num(problem.panel.values), problem.model.factors
    values = values / np.abs(values).max(axis=0).clip(1e-300)
    values /= np.linalg.norm(values, axis=0).clip(1e-300)
    left, lengths, right = np.linalg.svd(values, full_matrices=False)
    short = ((0, 0), (0, max(0, r - len(lengths))))
    factors = np.pad(left[:, :r], short) * np.sqrt(len(values))
    loadings = np.pad((right.T * lengths)[:, :r], short)
    turns = [_varimax(loadings), np.eye(r)][: min(r, 2)]
    paths = []
    for turn in turns:
        # The component that best suits each factor's prior inclusion
        prior = problem.hyper.inclusion.reshape(len(loadings), -1, r).max(axis=1)
        order = linear_sum_assignment(prior.T @ (loadings @ turn) ** 2, maximize=True)[1]
        paths.append(np.pad((factors @ turn)[:, order], ((problem.presample, 0), (0, 0))))
    if problem.model.lags:
        paths.append(np.roll(paths[0], -1, axis=0))
    return [_regressed(problem, x + 0.05 * rng.standard_normal(x.shape)) for x in paths]


def _varimax(loadings: np.ndarray) -> np.ndarray:
    """The rotation (r, r) that maximises the variance of the squared loadings in each column."""
    turn = np.eye(loadings.shape[1])
    for _ in range(VARIMAX_STEPS):
        turned = loadings @ turn
        left, _, right = np.linalg.svd(loadings.T @ (turned**3 - turned * (turned**2).mean(axis=0)))
        turn = left @ right
    return turn


def _regressed(problem: Problem, path: np.ndarray) -> Draws:
    """The parameters' conjugate estimates given `path`, with every possible loading included."""
    hyper, panel, order = problem.hyper, problem.panel, problem.shapes.order
    regressors = {kind: problem.regressors(path, kind) for kind in panel.aggregation.kinds}
    allowed, lagged = hyper.inclusion > 0, problem.lagged_states(path)
    series = [
        _ridge(
            regressors[panel.aggregation.kind(i)][seen] * allowed[i],
            panel.values[seen, i],
            *(x[i] for x in (hyper.loading_variance, hyper.noise_df, hyper.noise_scale)),
        )
        for i, seen in enumerate(panel.observed.T)
    ]
    priors = zip(hyper.transition_variance, hyper.shock_df, hyper.shock_scale, strict=True)
    dynamics = [_ridge(lagged, path[order:, j], *prior) for j, prior in enumerate(priors)]
    loadings, noise = map(np.array, zip(*series, strict=True))
    transition, shock = map(np.array, zip(*dynamics, strict=True))
    return Draws(loadings * allowed, allowed.astype(np.int8), path, transition, noise, shock)


def _ridge(
    x: np.ndarray, y: np.ndarray, variance: np.ndarray, df: float, scale: float
) -> tuple[np.ndarray, float]:
    slopes = np.linalg.solve(x.T @ x + np.linalg.inv(variance), x.T @ y)
    return slopes, (df * scale + ((y - x @ slopes) ** 2).sum()) / (df + len(y))
