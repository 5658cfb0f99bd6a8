"""The factors' scale, which only the prior fixes and which mean field holds almost still.

Multiply a factor by c and divide what multiplies it: the likelihood is unchanged. With k loadings
included, v predictors and the shock variance's ν degrees of freedom, x = ln c has the log density
−(v + ν + k) x − ½ b exp(−2x), plus a term from the initial state. The optimum is stationary in x,
which gives b. It is mostly the slab's penalty, Σ λ²/(σ² V).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.correction.pinned import PinnedPath
from vi_engine.workspace import Workspace

# The density is kept as a histogram over these sds. Its right tail is the long one.
EDGES = np.linspace(-8.0, 24.0, 257)
MIDPOINTS = (EDGES[1:] + EDGES[:-1]) / 2


def by_factor(space: Workspace, values: np.ndarray) -> np.ndarray:
    """(..., n, s) → (..., r): sums over each factor's lags and the series that have data."""
    if np.count_nonzero(space.counts) < space.series:
        values = values[..., space.counts > 0, :]
    return np.add.reduce(values.reshape(*values.shape[:-2], -1, space.factors), axis=-2)


@dataclass(frozen=True, eq=False)
class Scales:
    """The distribution of each x, where k and the slab's penalty are at their means.

    Other values move x as they move the mode, which is ½ ln((rest + penalty)/(base + k)).

    Attributes:
        unit: (r,), the length in x of one step of `EDGES`; zero for a factor that is not pinned.
        probability: (r, bins).
        terms: (4, r): base, the mean of k, rest, and the mean of the penalty.
        power: (order, r). The initial state is multiplied by c to these powers: 1 where the data
            fix it, and 0 where it follows its prior, which has no part in the scale.
    """

    unit: np.ndarray
    probability: np.ndarray
    terms: np.ndarray
    power: np.ndarray

    def expect(self, values: np.ndarray) -> np.ndarray:
        """The means (..., r) of `values` (..., r, bins), which are taken at `points`."""
        return np.add.reduce(values * self.probability, axis=-1)

    @cached_property
    def points(self) -> np.ndarray:
        return self.unit[:, None] * MIDPOINTS

    def log_odds(self, inclusion: np.ndarray) -> np.ndarray:
        """What the scale's doubt adds to the log odds (n, s) of each loading.

        Including one costs a factor 1/c of evidence. To second order, E 1/c given that it is
        excluded is exp(−E x + (½ − E z) Var x).
        """
        mean, square = self.expect(self.points), self.expect(self.points**2)
        offsets = (0.5 - inclusion.reshape(-1, len(mean))) * (square - mean**2) - mean
        return offsets.reshape(inclusion.shape)

    def mean_factors(self, space: Workspace, inclusion: np.ndarray) -> tuple[np.ndarray, ...]:
        """What the scale multiplies the mean loadings (n, s) and the mean path (L, r) by."""
        pinned, size = self.unit > 0, self.terms[0] + self.terms[1]
        doubt = pinned * by_factor(space, inclusion * (1 - inclusion)) / size**2
        one_more = np.sqrt(1 + pinned * (1 - inclusion.reshape(-1, len(size))) / size)
        loadings = self.expect(np.exp(-self.points)) * (1 - doubt / 8) * one_more
        powers = np.concatenate([self.power, np.ones((1, len(size)))])
        path = self.expect(np.exp(powers[:, :, None] * self.points))
        path *= 1 + powers * (powers + 2) * doubt / 8
        rows = np.minimum(np.arange(space.length), space.order)
        return loadings.reshape(inclusion.shape), path[rows]

    def draw(
        self, counts: np.ndarray, penalties: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """x (draws, r) given k and the penalties (draws, r), and its log density (draws,)."""
        x, log_density, step = np.zeros(counts.shape), np.zeros(len(counts)), EDGES[1] - EDGES[0]
        base, mean_count, rest, mean_penalty = self.terms
        moves = (rest + penalties) / (rest + mean_penalty) * (base + mean_count) / (base + counts)
        for j in np.flatnonzero(self.unit):
            bins = rng.choice(len(MIDPOINTS), len(x), p=self.probability[j])
            x[:, j] = self.unit[j] * (EDGES[bins] + step * rng.random(len(x)))
            x[:, j] += np.log(moves[:, j]) / 2
            log_density += np.log(self.probability[j, bins] / (self.unit[j] * step))
        return x, log_density


class ScaleDensity:
    """The log density of x, for any moments of the loadings."""

    def __init__(self, space: Workspace, q: Approximation, path: PinnedPath) -> None:
        self.space, r, order = space, space.factors, space.order
        units = np.eye(q.path_mean.size, order * r).reshape(-1, r, order * r)
        variance = np.square(path.whitened(units)).sum(axis=0).reshape(order, r)
        prior = space.hyper.initial_variance.diagonal().reshape(order, r)[::-1]
        share, square = np.minimum(variance / prior, 1.0), q.path_mean[:order] ** 2 / prior
        fixed = space.predictors + space.hyper.shock_df
        self.power, self.base = 1 - share, fixed - (1 - share - square).sum(axis=0)
        squares = np.einsum("jkk->jk", q.transition_covariance)
        squares = squares + q.transition_mean**2 / q.shock_scale[:, None]
        squares /= np.einsum("jkk->jk", space.hyper.transition_variance)
        self.rest = space.shock_squares / q.shock_scale + squares.reshape(-1, r).sum(axis=0)
        b = self.base + by_factor(space, q.inclusion)
        self.unit = path.pinned / np.sqrt(2 * b)
        self.x = x = self.unit[:, None] * MIDPOINTS
        # Each initial value is integrated out: its prior changes with c, and its likelihood not.
        growth = np.expm1(2 * x)
        spread = 1 + growth * share[:, :, None]
        initial = (x - (np.log(spread) + growth * square[:, :, None] / spread) / 2).sum(axis=0)
        self.fixed_part = initial - fixed[:, None] * x
        # This is b exp(−2x)/2 for each unit of penalty. Only a full covariance needs the ratio.
        self.cost = (b / (self.rest + self._penalty(q.weighted_square)))[:, None] / (2 + 2 * growth)

    def _penalty(self, weighted_square: np.ndarray) -> np.ndarray:
        return by_factor(self.space, np.einsum("ikk->ik", weighted_square) / self.space.slab)

    def given(self, inclusion: np.ndarray, weighted_square: np.ndarray) -> Scales:
        """The distribution for these E z (n, s) and E bb′/σ² (n, s, s)."""
        count, penalty = by_factor(self.space, inclusion), self._penalty(weighted_square)
        logs = (
            self.fixed_part - count[:, None] * self.x - (self.rest + penalty)[:, None] * self.cost
        )
        terms = np.array([self.base, count, self.rest, penalty])
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        return Scales(self.unit, weights / weights.sum(axis=1)[:, None], terms, self.power)
