"""Slow, obvious versions of the engine's steps."""

from itertools import product

import numpy as np
from scipy import stats
from scipy.special import logsumexp


def selector(problem, row, weights=(1,), depth=None):
    """The matrix that takes the flat path to `depth` lags of its weighted sum at path row `row`."""
    r, depth = problem.model.factors, depth or problem.model.lags + 1
    matrix = np.zeros((r * depth, (problem.presample + len(problem.panel.values)) * r))
    for lag, j, (back, weight) in product(range(depth), range(r), enumerate(weights)):
        assert row - lag - back >= 0, "the presample is too short"
        matrix[lag * r + j, (row - lag - back) * r + j] += weight
    return matrix


def quarterly_weights(problem):
    """Each series' weights, where the only slow series are quarterly growth rates."""
    slow = np.array([1, 2, 3, 2, 1]) / 3
    return [slow if name in problem.model.quarterly else [1] for name in problem.panel.series]


def dense_path(problem, linear, quadratic, dynamics, weights=None):
    """The mean and covariance of q(F), from its log density written out term by term."""
    (r, v), panel = dynamics.mean.shape, problem.panel
    order, weights = v // r, weights or quarterly_weights(problem)
    first = selector(problem, order - 1, depth=order)
    precision = first.T @ np.linalg.inv(problem.hyper.initial_variance) @ first
    shift = np.zeros(len(precision))
    for row in range(order, problem.presample + len(panel.values)):
        now, before = selector(problem, row, depth=1), selector(problem, row - 1, depth=order)
        for j, mean in enumerate(dynamics.mean):
            residual = now[j] - mean @ before
            precision += np.outer(residual, residual) / dynamics.scale[j]
            precision += before.T @ dynamics.covariance[j] @ before
    for t, i in np.argwhere(panel.observed):
        x = selector(problem, problem.presample + t, weights[i])
        precision += x.T @ quadratic[i] @ x
        shift += x.T @ linear[i] * panel.values[t, i]
    covariance = np.linalg.inv(precision)
    return covariance @ shift, covariance


def collapsed_smoother(problem, b, slab, dynamics):
    """E[F_t] and E[F_t F_t′] for t = 0..T, by the paper's collapsed Kalman filter and smoother."""
    y, (r, s) = problem.panel.values, dynamics.mean.shape
    loadings = b * slab.mean
    both = b[:, :, None] * b[:, None] + np.eye(s) * (b * (1 - b))[:, None]
    w = b * (1 - b) * slab.mean**2 / slab.noise_scale[:, None]
    doubt = both * slab.covariance + np.eye(s) * w[:, None]
    companion = np.vstack([dynamics.mean, np.eye(s - r, s)])
    shocks = np.diag(np.concatenate([dynamics.scale, np.zeros(s - r)]))
    pull = dynamics.covariance.sum(axis=0)
    means = [np.zeros(s)]
    covariances = [np.linalg.inv(np.linalg.inv(problem.hyper.initial_variance) + pull)]
    for t, row in enumerate(y):
        a = ~np.isnan(row)
        weighted = loadings[a].T / slab.noise_scale[a]
        extra = doubt[a].sum(axis=0) + (pull if t < len(y) - 1 else 0)
        noise = np.linalg.inv(weighted @ loadings[a] + extra)
        mean, spread = companion @ means[-1], companion @ covariances[-1] @ companion.T + shocks
        gain = spread @ np.linalg.inv(spread + noise)
        means.append(mean + gain @ (noise @ weighted @ row[a] - mean))
        covariances.append(spread - gain @ spread)
    for t in range(len(y) - 1, -1, -1):
        ahead = companion @ covariances[t] @ companion.T + shocks
        gain = covariances[t] @ companion.T @ np.linalg.inv(ahead)
        means[t] = means[t] + gain @ (means[t + 1] - companion @ means[t])
        covariances[t] = covariances[t] + gain @ (covariances[t + 1] - ahead) @ gain.T
    means = np.array(means)
    return means, np.array(covariances) + means[:, :, None] * means[:, None]


def enumerate_series(x, y, inclusion, slab, df, scale):
    """ln p(y), E z, E b, E b/σ² and E bb′/σ² for known regressors x, from Student t densities."""
    rows = []
    for z in map(np.array, product([False, True], repeat=x.shape[1])):
        prior = np.prod(np.where(z, inclusion, 1 - inclusion))
        if prior == 0:
            continue
        spread = slab * np.outer(z, z)
        marginal = np.eye(len(y)) + x @ spread @ x.T
        weight = np.log(prior) + stats.multivariate_t.logpdf(y, None, scale * marginal, df)
        gain = spread @ x.T @ np.linalg.inv(marginal)
        mean = gain @ y
        precision = (df + len(y)) / (df * scale + y @ np.linalg.solve(marginal, y))
        second = spread - gain @ x @ spread + precision * np.outer(mean, mean)
        rows.append((weight, z, mean, precision * mean, second))
    weights, *moments = map(np.array, zip(*rows, strict=True))
    total = logsumexp(weights)
    return total, *(np.tensordot(np.exp(weights - total), moment, 1) for moment in moments)
