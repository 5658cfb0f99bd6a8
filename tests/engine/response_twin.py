"""The corrections with dense matrices, from the model's log density written out cell by cell."""

import numpy as np
from scipy import linalg

from tests.engine.twins import selector


def regressors(problem, i):
    """The matrices (T, s, L·r) that take the flat path to series i's regressors."""
    table = problem.panel.aggregation.kind(i).table(len(problem.panel.values))
    return np.array([selector(problem, problem.presample + t, w) for t, w in enumerate(table)])


def cell_weights(problem, q, i):
    """The precision of series i's observed errors, given those in its gaps and without them."""
    seen = problem.panel.observed[:, i]
    if q.cell_weight is None:
        return (np.eye(seen.sum()),) * 2
    rho, square = (
        (0, 0) if q.persistence_mean is None else (q.persistence_mean[i], q.persistence_square[i])
    )
    rows = np.flatnonzero(problem.steps.active[:, i] if problem.model.error_lags else seen)
    weight, seen = q.cell_weight[rows, i], seen[rows]
    full = np.diag(np.append(weight[0] * (1 - square), np.zeros(len(rows) - 1)))
    for k in range(1, len(rows)):
        full[k - 1 : k + 1, k - 1 : k + 1] += weight[k] * np.array([[square, -rho], [-rho, 1]])
    return full[seen][:, seen], np.linalg.inv(np.linalg.inv(full)[seen][:, seen])


def noise_precision(problem, q, i):
    """E 1/σ² of series i, from the regression of each of its patterns."""
    hyper, ends, total = problem.hyper, np.cumsum(q.pattern_count), 0.0
    squares = hyper.noise_df[i] * hyper.noise_scale[i] + np.nansum(problem.panel.values[:, i] ** 2)
    squares = squares if q.squares is None else q.squares[i]
    for row in range(ends[i] - q.pattern_count[i], ends[i]):
        z = np.unpackbits(q.patterns[row], count=q.cross.shape[1], bitorder="little") > 0
        block, cross = np.ix_(z, z), q.cross[i, z]
        spread = np.linalg.inv(q.gram[i][block] + np.linalg.inv(hyper.loading_variance[i][block]))
        total += q.pattern_probability[row] * q.noise_df[i] / (squares - cross @ spread @ cross)
    return total


def linearised(errors, x, center, path, weights, kappa):
    """J for the cells' `errors`, where `x` takes the path to their regressors: the mixed derivative
    of −½ τ e′W e in (τ (b − b̄), τ, τ μ) and the path, with its curvature times κ."""
    fitted, pulled = np.einsum("k,tkp->tp", center, x), weights @ errors
    slopes = np.einsum("t,tkp->kp", pulled, x) - kappa * (x @ path).T @ weights @ fitted
    return np.vstack([slopes, pulled @ fitted, -kappa * weights.sum(axis=0) @ fitted])


class DenseResponse:
    """Σ of the pinned q(F), and each equation's J and B: the series' first, then the factors'.

    `softness` (2, n + r) has the shares of each equation's curvature that its weights leave.
    """

    def __init__(self, problem, q, pinned, softness):
        n, r = len(q.noise_df), len(q.shock_df)
        self.problem, self.q, self.path = problem, q, q.path_mean.ravel()
        self.softness = softness
        self.jacobians, self.spreads, self.precisions = [], [], []
        self.free, self.unsoftened = (
            np.linalg.inv(self._precision(x)) for x in (self.softness[0], np.ones(n + r))
        )
        sample = q.path_mean * (np.arange(len(q.path_mean)) >= problem.presample)[:, None]
        self.normals = np.stack([(sample * x).ravel() for x in np.eye(r)], axis=1)[:, pinned]
        across = self.free @ self.normals
        self.covariance = self.free - across @ np.linalg.solve(self.normals.T @ across, across.T)
        for i in range(n):
            self._add_series(i, *self.softness[:, i])
        for j, (kappa, share) in enumerate(self.softness[:, n:].T):
            x, weights, center = self._factor(j)
            errors, tau = -(x @ self.path) @ center, 1 / q.shock_scale[j]
            prior = np.linalg.inv(problem.hyper.transition_variance[j])
            seen = np.linalg.inv(q.transition_covariance[j]) - prior
            spread = linalg.block_diag(
                tau * np.linalg.inv(prior + kappa * seen), share * 2 * tau**2 / q.shock_df[j]
            )
            self.jacobians.append(linearised(errors, x, center, self.path, weights, kappa)[1:-1])
            self.spreads.append(spread)

    def _factor(self, j):
        problem, q, order = self.problem, self.q, self.problem.shapes.order
        x = [
            np.vstack([selector(problem, row)[j], selector(problem, row - 1, depth=order)])
            for row in range(order, len(q.path_mean))
        ]
        weights = np.eye(len(x)) if q.shock_weight is None else np.diag(q.shock_weight[:, j])
        return np.array(x), weights, np.append(-1, q.transition_mean[j])

    def _precision(self, kappa):
        problem, q, order = self.problem, self.q, self.problem.shapes.order
        first = selector(problem, order - 1, depth=order)
        total = first.T @ np.linalg.inv(problem.hyper.initial_variance) @ first
        terms = [
            (regressors(problem, i)[seen], cell_weights(problem, q, i)[0], q.weighted_square[i])
            for i, seen in enumerate(problem.panel.observed.T)
        ]
        for j, scale in enumerate(q.shock_scale):
            x, weights, center = self._factor(j)
            spread = np.pad(q.transition_covariance[j], (1, 0))
            terms.append((x, weights, np.outer(center, center) / scale + spread))
        for share, (x, weights, square) in zip(kappa, terms, strict=True):
            flat = x.reshape(-1, len(total))
            total += share * flat.T @ np.tensordot(weights, square @ x, 1).reshape(flat.shape)
        return total

    def _add_series(self, i, kappa, share):
        problem, q, seen = self.problem, self.q, self.problem.panel.observed[:, i]
        x, (given, weights) = regressors(problem, i)[seen], cell_weights(problem, q, i)
        tau, df, model = noise_precision(problem, q, i), q.noise_df[i], problem.model
        center, means = q.weighted_mean[i] / tau, x @ self.path
        errors = problem.panel.values[seen, i] - means @ center
        if model.intercept:
            errors -= q.intercept_offset[i] - q.intercept_slope[i] @ center
        fitted = np.einsum("k,tkp->tp", center, x)
        blur = tau * np.vdot(given, fitted @ self.unsoftened @ fitted.T)
        level = model.intercept / (kappa * weights.sum() + 1 / model.prior.intercept_variance)
        spread = linalg.block_diag(
            tau * (q.weighted_square[i] - tau * np.outer(center, center)) / kappa,
            share * 2 * tau**2 / df / (1 - blur**2 / seen.sum() / df),
            tau * level,
        )
        # The intercept follows the loadings, as their regressors' weighted mean is not zero.
        jacobian = linearised(errors, x, center, self.path, weights, kappa)
        jacobian[:-2] -= np.outer(level * kappa * weights.sum(axis=0) @ means, jacobian[-1])
        self.jacobians.append(jacobian)
        self.spreads.append(spread)
        self.precisions.append(tau)

    def response(self, without=None):
        """(Σ⁻¹ − J′B J)⁻¹, where the slopes of series `without` are held still."""
        taken = sum(j.T @ b @ j for j, b in zip(self.jacobians, self.spreads, strict=True))
        if without is not None:
            slopes = self.jacobians[without][:-2]
            taken = taken - slopes.T @ self.spreads[without][:-2, :-2] @ slopes
        return np.linalg.solve(np.eye(len(taken)) - self.covariance @ taken, self.covariance)

    def cavity(self, i):
        """C of series i."""
        slopes = self.jacobians[i][:-2]
        return self.precisions[i] * slopes @ self.response(without=i) @ slopes.T
