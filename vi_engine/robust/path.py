"""q(F) under weights, and its moments period by period."""

import math
from typing import NamedTuple

import numpy as np

from vi_engine.kernels import banded, windows
from vi_engine.robust.kernels.cells import add_data, tabulate
from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.noise import Errors
from vi_engine.robust.regression import Equations
from vi_engine.robust.triangles import triangle
from vi_engine.robust.weights import Weighted, Weights, weighted


class Point(NamedTuple):
    """All that decides the next q(F), and the weights under which the series are then regressed."""

    series: Equations
    factors: Equations
    weights: Weights
    included: np.ndarray  # (s,): the expected number of series on each state, for learned rates
    anchor: np.ndarray  # (L, r): the path from whose residuals the gaps are bridged


class View:
    """What one strand sees of q(F): the moments of (x, 1) at each step and with the one before."""

    def __init__(self, part: Weighted, mean: np.ndarray, band: np.ndarray, lags: int) -> None:
        self.part, self.strand = part, part.strand
        self.regressors = z = _regressors(part, mean)
        self.triangle = triangle(z.shape[1])
        self.tables = np.empty((lags + 1, len(z), len(self.triangle.twice)))
        for lag, table in enumerate(self.tables):
            tabulate(z, part.strand.sums.read_products(band, lag), lag, table)

    def grams(self, pulled: np.ndarray) -> np.ndarray:
        """Σ E zz′ (m, s + 2, s + 2) under the marginal weights, given `pulled` = Ω_oo y."""
        part, values, width = self.part, self.strand.values, self.regressors.shape[1]
        grams, sums = np.empty((len(values), width + 1, width + 1)), part.diagonal @ self.tables[0]
        for table in self.tables[1:]:
            sums += 2 * (part.beside @ table)
        grams[:, :-1, :-1] = self.triangle.whole(sums)
        grams[:, -1, :-1] = grams[:, :-1, -1] = pulled @ self.regressors
        grams[:, -1, -1] = np.einsum("ik,ik->i", pulled, values)
        if part.gaps:
            part.gaps.release_from(grams, part.gaps.at_ends(self.regressors, values))
        return grams

    def errors(self, second: np.ndarray) -> Errors:
        """The errors' moments, given every series' E θθ′/σ²."""
        strand, y, gaps = self.strand, self.strand.values, self.part.gaps
        second = second[strand.series]
        inner, precision = self.triangle.of(second) * self.triangle.twice, second[:, -1, -1].copy()
        fitted, squares = second[:, -1, :-1] @ self.regressors.T, inner @ self.tables[0].T
        if len(self.tables) == 1:
            return Errors((squares + y * (2 * fitted + precision[:, None] * y)) * strand.observed)
        products = inner @ self.tables[1].T
        add_data(strand.walks.bounds, y, fitted, precision, squares, products)
        if gaps:
            z = gaps.at_ends(self.regressors, y)
            gaps.fill(squares, products, gaps.times(z, second) @ z.transpose(0, 2, 1))
        return Errors(squares, products)


def _regressors(part: Weighted, path: np.ndarray) -> np.ndarray:
    return np.hstack([part.strand.sums.read(path), np.ones((len(part.strand.rows), 1))])


class Smoother:
    """The optimal q(F) at a `point`. Its precision is set up at once, and `smooth` does the rest.

    Attributes:
        band: The precision, until `smooth` overwrites it.
        windows: (transitions, r + v), the means of (f_t, F_{t−1}); `squares` are their moments.
    """

    def __init__(self, space: RobustSpace, point: Point) -> None:
        r, s, w = space.factors, space.states, space.factors + space.predictors
        self.space, self.parts = space, weighted(space, point.weights)
        self.band = band = np.zeros((space.length * r, space.bandwidth))
        self.shift, self.pulled = np.zeros(len(band)), []
        windows.add_to_each(band, space.initial_precision, space.order - 1, 1, r)
        by_period = point.weights.cells[-1].T @ point.factors.second().reshape(r, -1)
        self.rows = np.arange(space.transitions)
        windows.add_windows(band, by_period.reshape(-1, w, w), self.rows, space.order, r)
        everyone = point.series.second()
        for part in self.parts:
            strand, second = part.strand, everyone[part.strand.series]
            quadratic, upper = triangle(s + 1).of(second), triangle(s)
            sums, levels = part.diagonal.T @ quadratic, slice(-1 - s, -1)  # x's entries with the 1
            strand.sums.add_products(upper.whole(sums), band)
            self.pulled.append(part.times(strand.values))
            forces = -(self.pulled[-1].T @ second[:, -1, :s]) - sums[:, levels]
            if space.persistent:
                sums = part.beside.T @ quadratic
                strand.sums.add_products(upper.whole(sums[1:]), band, 1)
                ties = sums[:, levels]
                forces -= ties
                forces[:-1] -= ties[1:]
            if gaps := part.gaps:
                z = gaps.at_ends(_regressors(part, point.anchor), strand.values)
                places = gaps.ends[:, :, None] * s + np.arange(s)
                released = gaps.times(gaps.release @ z, second[:, :, :s])
                forces += np.bincount(places.ravel(), released.ravel(), forces.size).reshape(-1, s)
            strand.sums.add(forces, self.shift)

    def smooth(self) -> bool:
        """Find the moments. False if the precision is not positive definite."""
        space, band, r = self.space, self.band, self.space.factors
        log_determinant = banded.factorize(band, r)
        if not np.isfinite(log_determinant + self.shift.sum()):
            return False
        flat, w = banded.solve(band, self.shift, r), r + space.predictors
        banded.invert(band, r)
        self.mean = flat.reshape(-1, r)
        self.entropy = (len(flat) * math.log(2 * math.pi * math.e) - log_determinant) / 2
        self.gap_entropy = sum(x.gaps.log_determinant for x in self.parts if x.gaps) / 2
        self.views = [View(part, self.mean, band, space.persistent) for part in self.parts]
        banded.add_outer(band, flat, r)
        self.windows = windows.read_vectors(flat, space.order, space.transitions, r, w)
        squares = np.zeros((space.transitions, w, w))
        windows.sum_windows(band, self.rows, space.order, r, squares)
        self.squares, self.initial = squares.reshape(-1, w * w), squares[0, r:, r:].copy()
        return True

    def grams(self) -> np.ndarray:
        """Each series' Σ E zz′ (n, s + 2, s + 2)."""
        space = self.space
        grams = np.zeros((space.series, space.states + 2, space.states + 2))
        for view, pulled in zip(self.views, self.pulled, strict=True):
            grams[view.strand.series] = view.grams(pulled)
        return grams

    def errors(self, series: Equations, factors: Equations) -> tuple[list[Errors], np.ndarray]:
        """Each strand's errors, and the factors' squared shocks (r, transitions), over σ²."""
        second = series.second()
        shocks = factors.second().reshape(self.space.factors, -1) @ self.squares.T
        return [view.errors(second) for view in self.views], np.maximum(shocks, 0.0)
