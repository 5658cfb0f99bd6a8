"""The equations of series with real errors, each of which weighs its cells by a matrix of its own.

With the gaps integrated out, that matrix W ties each observed cell to the one before. Softening
makes it κW, and moves the data away from the fit by (1/κ − 1) times their residual, which keeps
the slope. J is then as in `equations`, with W times the residuals for e, and κW times the centred
regressors for m. The intercept is μ + slope′b, so that it is independent of b under q.
"""

from __future__ import annotations

import numpy as np
import scipy

from vi_engine.approximation import Approximation
from vi_engine.correction.equations import Window, batches
from vi_engine.correction.pinned import PinnedPath
from vi_engine.correction.softening import softness
from vi_engine.robust.weights import Weighted
from vi_engine.workspace import Workspace


class StrandEquations:
    """The m series of a strand, over its K rows.

    Attributes:
        soft: How far their weights give way.
        matrix: (m·K, m·K), each series' κW along the diagonal.
        values: (m, K), the moved data.
        covariance: (m, s + 2, s + 2), and `slope` (m, s), which the caller fills in.
    """

    def __init__(self, space: Workspace, q: Approximation, part: Weighted) -> None:
        assert q.inverse_noise is not None
        strand, s = part.strand, space.states
        self.members, self.rows, self.periods = strand.series, strand.rows, space.periods
        self.window, self.shape = Window.of(space, strand.kind), q.path_mean.shape
        self.precision = q.inverse_noise[self.members]
        self.center = q.weighted_mean[self.members] / self.precision[:, None]
        self.means = self._with_ones(q.path_mean[:, :, None])[:, :, 0]
        errors = strand.values - self.center @ self.means[:, :s].T
        if q.intercept_offset is not None and q.intercept_slope is not None:
            errors -= q.intercept_offset[self.members, None]
            errors += (q.intercept_slope[self.members] * self.center).sum(axis=1, keepdims=True)
        errors *= strand.observed
        given = (q.noise_tail_weight, q.noise_volatility_precision)
        squares = self.precision[:, None] * _innovations(q, part, errors) ** 2
        self.soft = softness(
            strand.walks, part.weight, squares, *(x if x is None else strand.take(x) for x in given)
        )
        kappa, self.matrix = self.soft.slopes[:, None], _matrix(part, self.soft.slopes)
        self.values = strand.values + (1 / kappa - 1) * errors
        self.residual = self._weigh(errors) / kappa
        self.covariance, self.slope = np.zeros((len(errors), s + 2, s + 2)), 0 * self.center

        entries = scipy.sparse.triu(self.matrix, format="coo")
        (series, earlier), later = np.divmod(entries.row, len(self.rows)), entries.col
        gaps, values = later - entries.row, entries.data * np.where(later > entries.row, 1.0, 0.5)
        self._near = np.zeros((1 + (gaps == 1).any(), *errors.shape))
        near = gaps < 2
        self._near[gaps[near], series[near], earlier[near]] = values[near]
        pairs = np.stack([earlier[~near], (earlier + gaps)[~near]])
        self._pairs, places = np.unique(pairs, axis=1, return_inverse=True)
        size = len(errors), self._pairs.shape[1]
        self._far = scipy.sparse.csr_matrix(
            (values[~near], (series[~near], places.ravel())), shape=size
        )

    def _with_ones(self, paths: np.ndarray) -> np.ndarray:
        x = self.window.read(paths)[self.rows]
        return np.concatenate([x, np.ones_like(x[:, :1])], axis=1)

    def _weigh(self, cells: np.ndarray) -> np.ndarray:
        """κW times each series' `cells` (m, K, ...)."""
        return (self.matrix @ cells.reshape(self.matrix.shape[0], -1)).reshape(cells.shape)

    def _add(self, forces: np.ndarray, paths: np.ndarray) -> None:
        """Add `forces` (K, s, columns) on the regressors to `paths`."""
        if len(self.rows) < self.periods:
            own, forces = forces, np.zeros((self.periods, *forces.shape[1:]))
            forces[self.rows] = own
        self.window.add(forces, paths)

    def scores(self, paths: np.ndarray) -> np.ndarray:
        (m, s), count = self.center.shape, paths.shape[-1]
        scores = np.empty((m, s + 2, count))
        for batch in batches(count, self.residual.size):
            moved = self.window.read(paths[..., batch])[self.rows]
            direct = (self.residual @ moved.reshape(len(moved), -1)).reshape(m, s, -1)
            fitted = self.center @ moved.transpose(1, 0, 2).reshape(s, -1)
            pull = self.means.T @ self._weigh(fitted.reshape(m, len(moved), -1))
            scores[:, :s, batch] = direct - pull[:, :s] + self.slope[:, :, None] * pull[:, s:]
            scores[:, s, batch] = np.einsum("ik,ikc->ic", self.center, direct)
            scores[:, -1, batch] = -pull[:, s]
        return scores

    def add_force(self, parameters: np.ndarray, paths: np.ndarray) -> None:
        (m, s), rows = self.center.shape, len(self.rows)
        for batch in batches(paths.shape[-1], self.residual.size):
            slopes, precision, intercept = np.split(parameters[..., batch], [s, s + 1], axis=1)
            own = (slopes + self.center[:, :, None] * precision).reshape(m, -1)
            both = np.concatenate([slopes, intercept - self.slope[:, None] @ slopes], axis=1)
            pull = self.center.T @ self._weigh(self.means @ both).reshape(m, -1)
            forces = (self.residual.T @ own).reshape(rows, s, -1)
            self._add(forces - pull.reshape(s, rows, -1).transpose(1, 0, 2), paths[..., batch])

    def own_covariance(self, space: Workspace, path: PinnedPath) -> np.ndarray:
        (m, s), out = self.center.shape, np.empty(self.covariance.shape)
        weighted = self._weigh(np.tile(self.means, (m, 1, 1))).transpose(1, 0, 2)
        for own in batches(m, space.length * s * (s + 2)):
            center, residual, pull = self.center[own].T, self.residual[own].T, weighted[:, own]
            centred = pull[..., :s] - pull[..., s:] * self.slope[own]
            across = np.concatenate([-centred, residual[..., None], -pull[..., s:]], axis=2)
            blocks = center[:, :, None] * across[:, None]  # (K, s, series, s + 2)
            for k in range(s):
                blocks[:, k, :, k] += residual
            forces = np.zeros((*self.shape, blocks[0, 0].size))
            self._add(blocks.reshape(len(blocks), s, -1), forces)
            white = path.whitened(forces).reshape(len(path.factor), -1, s + 2).transpose(1, 0, 2)
            out[own] = white.transpose(0, 2, 1) @ white
        return out

    def lifts(self, moves: np.ndarray) -> np.ndarray:
        """The intercepts' θ for the loadings' `moves` (m, s, turns), and for each level."""
        weights, (m, r) = self.window.weights, (len(moves), self.shape[1])
        gain = weights[self.rows if len(weights) > 1 else [0]].sum(axis=1).mean()
        levels = gain * self.center.reshape(m, -1, r).sum(axis=1)
        return self.precision[:, None] * np.hstack([(self.slope[:, None] @ moves)[:, 0], levels])

    def grams(self, paths: np.ndarray) -> np.ndarray:
        """Z′κW Z (draws, m, s + 2, s + 2) for Z = (x, 1, y), on each of `paths` (L, r, draws)."""
        z, pulled = self._with_ones(paths), self._weigh(self.values)
        (rows, w, count), m = z.shape, len(pulled)
        grams = np.empty((m, w + 1, w + 1, count))
        for k in range(w):
            products = z[:, k : k + 1] * z[:, : k + 1]
            sums = 2 * self._near[0] @ products.reshape(rows, -1)
            if len(self._near) > 1:
                sums += self._near[1, :, :-1] @ _both_ways(z[:-1], z[1:], k)
            if self._pairs.size:
                sums += self._far @ _both_ways(z[self._pairs[0], : k + 1], z[self._pairs[1]], k)
            grams[:, k, : k + 1] = grams[:, : k + 1, k] = sums.reshape(m, k + 1, count)
        grams[:, -1, :-1] = grams[:, :-1, -1] = (pulled @ z.reshape(rows, -1)).reshape(m, w, count)
        grams[:, -1, -1] = (pulled * self.values).sum(axis=1, keepdims=True)
        return grams.transpose(3, 0, 1, 2)


def _both_ways(one: np.ndarray, other: np.ndarray, k: int) -> np.ndarray:
    """Row k of a b′ + b a′ up to its diagonal, for each of the pairs (pairs, w, draws)."""
    products = one[:, k : k + 1] * other[:, : k + 1] + other[:, k : k + 1] * one[:, : k + 1]
    return products.reshape(len(one), -1)


def _innovations(q: Approximation, part: Weighted, errors: np.ndarray) -> np.ndarray:
    """The mean innovations (m, K), from the mean `errors` of the observed cells."""
    if q.persistence_mean is None:
        return errors
    strand, rho, filled = part.strand, q.persistence_mean[part.strand.series], errors.copy()
    if gaps := part.gaps:
        ends = errors[gaps.series[:, None], gaps.ends][gaps.runs.run]
        filled.put(gaps.runs.cells, (gaps.bridge * ends).sum(axis=1))
    filled[:, 1:] -= rho[:, None] * filled[:, :-1] * strand.linked
    filled[strand.first] *= np.sqrt(1 - rho**2)
    return filled


def _matrix(part: Weighted, kappa: np.ndarray) -> scipy.sparse.csr_matrix:
    """κW, where W is Ω_oo less what each run of gaps releases."""
    ties, rows = part.beside.ravel()[1:], part.diagonal.shape[1]
    matrix = scipy.sparse.diags([ties, part.diagonal.ravel(), ties], [-1, 0, 1], format="csr")
    if gaps := part.gaps:
        ends = gaps.series[:, None] * rows + gaps.ends
        places = np.repeat(ends, 2, axis=1).ravel(), np.tile(ends, 2).ravel()
        matrix -= scipy.sparse.csr_matrix((gaps.release.ravel(), places), shape=matrix.shape)
    return scipy.sparse.csr_matrix(scipy.sparse.diags(np.repeat(kappa, rows)) @ matrix)
