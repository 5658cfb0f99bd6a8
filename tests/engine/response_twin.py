"""The corrections with dense matrices, from the model's log density written out cell by cell."""

import numpy as np

from tests.engine.twins import dense_path, quarterly_weights, selector
from vi_engine.updates.dynamics import Dynamics


def pattern_posteriors(problem, q, i):
    """For each pattern of series i: z, q(z), and the mean, covariance and rss of its regression."""
    hyper, ends = problem.hyper, np.cumsum(q.pattern_count)
    squares = hyper.noise_df[i] * hyper.noise_scale[i] + np.nansum(problem.panel.values[:, i] ** 2)
    for row in range(ends[i] - q.pattern_count[i], ends[i]):
        z = np.unpackbits(q.patterns[row], count=q.cross.shape[1], bitorder="little") > 0
        block = np.ix_(z, z)
        spread = np.linalg.inv(q.gram[i][block] + np.linalg.inv(hyper.loading_variance[i][block]))
        mean = spread @ q.cross[i, z]
        yield z, q.pattern_probability[row], mean, spread, squares - mean @ q.cross[i, z]


def linearised(cells, center, path):
    """J for cells (y, X), where X takes the path to the regressors: the mixed derivative of
    −½ τ (y − b′X x)² in (τ (b − b̄), τ) and x."""
    jacobian = np.zeros((len(center) + 1, len(path)))
    for y, x in cells:
        error = y - center @ x @ path
        jacobian[:-1] += error * x - np.outer(x @ path, center @ x)
        jacobian[-1] += error * center @ x
    return jacobian


class DenseResponse:
    """Σ of the pinned q(F), and each equation's J and B: the series' first, then the factors'."""

    def __init__(self, problem, q, pinned):
        panel, r, order = problem.panel, problem.model.factors, problem.shapes.order
        dynamics = Dynamics(q.transition_mean, q.transition_covariance, q.shock_df, q.shock_scale)
        path, self.free = dense_path(problem, q.weighted_mean, q.weighted_square, dynamics)
        sample = q.path_mean * (np.arange(len(q.path_mean)) >= problem.presample)[:, None]
        self.normals = np.stack([(sample * x).ravel() for x in np.eye(r)], axis=1)[:, pinned]
        across = self.free @ self.normals
        self.covariance = self.free - across @ np.linalg.solve(self.normals.T @ across, across.T)
        weights = quarterly_weights(problem)
        self.jacobians, self.spreads, self.precisions = [], [], []
        for i, df in enumerate(q.noise_df):
            tau = sum(w * df / rss for _, w, _, _, rss in pattern_posteriors(problem, q, i))
            center = q.weighted_mean[i] / tau
            cells = [
                (panel.values[t, i], selector(problem, problem.presample + t, weights[i]))
                for t in np.flatnonzero(panel.observed[:, i])
            ]
            spread = q.weighted_square[i] - tau * np.outer(center, center)
            self._add(linearised(cells, center, path), spread, tau, df)
            blur = tau * sum(center @ x @ self.free @ x.T @ center for _, x in cells)
            self.spreads[-1][-1, -1] /= 1 - blur**2 / len(cells) / df
        for j in range(r):
            cells = [
                (0.0, np.vstack([selector(problem, row)[j], selector(problem, row - 1)]))
                for row in range(order, len(q.path_mean))
            ]
            jacobian = linearised(cells, np.append(-1, q.transition_mean[j]), path)[1:]
            self._add(jacobian, q.transition_covariance[j], 1 / q.shock_scale[j], q.shock_df[j])

    def _add(self, jacobian, spread, tau, df):
        full = np.pad(tau * spread, (0, 1))
        full[-1, -1] = 2 * tau**2 / df
        self.jacobians.append(jacobian)
        self.spreads.append(full)
        self.precisions.append(tau)

    def response(self, without=None):
        """(Σ⁻¹ − J′B J)⁻¹, where the slopes of series `without` are held still."""
        taken = sum(j.T @ b @ j for j, b in zip(self.jacobians, self.spreads, strict=True))
        if without is not None:
            slopes = self.jacobians[without][:-1]
            taken = taken - slopes.T @ self.spreads[without][:-1, :-1] @ slopes
        return np.linalg.solve(np.eye(len(taken)) - self.covariance @ taken, self.covariance)

    def cavity(self, i):
        """C of series i."""
        slopes = self.jacobians[i][:-1]
        return self.precisions[i] * slopes @ self.response(without=i) @ slopes.T
