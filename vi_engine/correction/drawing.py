"""Independent draws from the corrected posterior, with their log density under it.

Each step is given all before it.
1. The patterns z, from their corrected probabilities. So the draws have exactly those.
2. The path, with its scale pinned: a Gaussian that is moved by z and widened by the response.
3. The loadings, the intercepts, the dynamics, the variances and the rates, from their conditionals.
   A series whose cavity was limited falls back on that cavity's regression, apart from the path.
   Real errors' persistence and volatility come from q, and their gaps from their conditional.
4. The factors' scales.
"""

import math
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np
import scipy

from vi_engine.approximation import Approximation
from vi_engine.correction.corrected import Corrected, fixed_statistics
from vi_engine.correction.equations import batches, noise_precision
from vi_engine.correction.kernels.conditional import Statistics, regress
from vi_engine.correction.linearised import linearise
from vi_engine.correction.pinned import PinnedPath
from vi_engine.correction.recentring import Recentring, pattern_means
from vi_engine.correction.scale import by_factor
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.laws import log_beta
from vi_engine.robust.drawing import with_errors
from vi_engine.robust.layout import workspace_for
from vi_engine.support.threads import Workers
from vi_engine.workspace import Workspace

ARRAYS_AT_ONCE = 3  # of the largest size, that a batch works on
TILES = 100  # in a batch


def draw_corrected(
    given: "GivenPatterns", count: int, rng: np.random.Generator, team: Workers | None = None
) -> tuple[Draws, np.ndarray]:
    """`count` draws, and their ln q with excluded slab values integrated out.

    Each batch of draws has a random stream of its own, so the size of the `team` changes nothing.
    """
    linear, space, corrected = given.linear, given.space, given.corrected
    problem = space.problem
    n, r, s, v = space.series, space.factors, space.states, space.predictors
    included, rate, log_q = _patterns(space, corrected, count, rng)
    draws = Draws(
        np.empty((count, n, s)),
        included,
        np.empty((count, space.length, r)),
        np.empty((count, r, v)),
        np.empty((count, n)),
        np.empty((count, r)),
        inclusion_rate=rate,
        intercept=np.empty((count, n)) if problem.model.intercept else None,
    )
    largest = max(n * s, space.groups * s * s, space.length * s * max(s // 4, 1))
    rows = [*batches(count, ARRAYS_AT_ONCE * largest)]
    jobs = [
        partial(given.fill, draws.map(itemgetter(batch)), stream)
        for batch, stream in zip(rows, [rng, *rng.spawn(len(rows) - 1)], strict=True)
    ]
    log_q += np.concatenate((team or Workers(1)).each(jobs))
    if given.q.cell_weight is not None:
        draws, own = with_errors(problem, replace(linear.q, intercept_spread=None), draws, rng)
        log_q += own
    return draws, log_q + rescale(space, corrected, draws, rng)


def _patterns(
    space: Workspace, corrected: Corrected, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """z (draws, n, s), the rates (draws, s) if they are learned, and the log density of both."""
    n, s, empty = space.series, space.states, space.counts == 0
    ends = np.cumsum(corrected.pattern_count)
    # Each series' probabilities add up to one, so series i owns the interval from i to i + 1.
    targets = np.arange(n)[:, None] + rng.random((n, count))
    picks = np.searchsorted(np.cumsum(corrected.pattern_probability), targets, side="right")
    picks = picks.T.clip(ends - corrected.pattern_count, ends - 1)
    bits = np.unpackbits(corrected.patterns[picks], axis=-1, count=s, bitorder="little")
    included = np.ascontiguousarray(bits).view(np.int8)
    log_q = np.log(corrected.pattern_probability[picks]).sum(axis=1)
    rate, chance = None, space.hyper.inclusion[empty]
    if space.hyper.rate_shape is not None:
        counts = included.sum(axis=1)
        shapes = (
            space.hyper.rate_shape[0] + counts,
            space.hyper.rate_shape[1] + sum(~empty) - counts,
        )
        rate = rng.beta(*shapes)
        chance, log_q = rate[:, None], log_q + log_beta(rate, *shapes).sum(axis=1)
    included[:, empty] = z = rng.random((count, empty.sum(), s)) < chance
    of_empty = scipy.special.xlogy(z, chance) + scipy.special.xlog1py(~z, -chance)
    return included, rate, log_q + of_empty.sum(axis=(1, 2))


class GivenPatterns:
    """Steps 2 and 3, with all that they need whatever the number of draws."""

    def __init__(self, problem: Problem, q: Approximation, corrected: Corrected) -> None:
        linear = linearise(workspace_for(problem), q)
        self.q, self.linear, self.space, self.corrected = q, linear, linear.space, corrected
        self.path = PinnedPath(linear.q, self.space.presample, corrected.scale_unit > 0)
        self.precision = noise_precision(self.space, linear.q)
        self.cavity, self.limited = fixed_statistics(self.space, corrected), corrected.limited > 0
        self.recentring = Recentring(linear, corrected, self.path)

    def fill(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Fill in `draws`, which hold their z. Returns the log density of what was drawn."""
        linear, means = self.linear, pattern_means(self.cavity, draws.included)
        paths, log_q = self._paths(means - self.corrected.pinned_loading_mean, rng)
        for rows in batches(len(paths), TILES * paths[0].size):  # each fits in the cache
            draws.path[:, rows] = paths[rows].transpose(2, 0, 1)
        (series, intercepts), dynamics = linear.of_series(paths), linear.of_factors(draws.path)
        always, df = np.ones(draws.transition.shape, dtype=np.int8), linear.noise_df
        draws.noise_variance[:], of_series = _conjugate(
            series, draws.included, df, draws.loadings, rng
        )
        draws.shock_variance[:], of_dynamics = _conjugate(
            dynamics, always, linear.shock_df, draws.transition, rng
        )
        self.recentring.shift(draws, means)
        if (apart := self.limited).any():
            included = np.ascontiguousarray(draws.included[:, apart])
            data = fixed_statistics(self.space, self.corrected, apart)
            loadings = np.empty(included.shape)
            draws.noise_variance[:, apart], of_series[:, apart] = _conjugate(
                data, included, df[:, apart], loadings, rng
            )
            draws.loadings[:, apart] = loadings
        if draws.intercept is not None and intercepts is not None:
            normal = rng.standard_normal(draws.intercept.shape)
            variance = intercepts.spread * draws.noise_variance
            mean = intercepts.offset - np.einsum("dik,dik->di", intercepts.slope, draws.loadings)
            draws.intercept[:] = mean + np.sqrt(variance) * normal
            of_series -= (np.log(2 * np.pi * variance) + normal**2) / 2
        return log_q + of_series.sum(axis=1) + of_dynamics.sum(axis=1)

    def _paths(self, moves: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Paths (L, r, draws), each centred where these `moves` of the loadings would put q(F)."""
        (count, _, s), corrected, mean = moves.shape, self.corrected, self.linear.q.path_mean
        slopes = (self.precision * ~self.limited)[:, None, None] * moves.transpose(1, 2, 0)
        forces = np.zeros((*mean.shape, count))
        for equations in self.linear.series:
            parameters = np.zeros((*equations.covariance.shape[:2], count))
            parameters[:, :s] = slopes[equations.members]
            equations.add_force(parameters, forces)
        normal = self.path.held(rng.standard_normal((mean.size, count)))
        log_q = self.path.log_height - np.log1p(corrected.inflation).sum() / 2
        log_q -= np.einsum("kd,kd->d", normal, normal) / 2
        stretch = np.sqrt(1 + corrected.inflation)[:, None] - 1
        normal += corrected.directions @ (stretch * (corrected.directions.T @ normal))
        normal += self.path.held(self.path.whitened(forces))
        return mean[:, :, None] + self.path.coloured(normal), log_q


def _conjugate(
    data: Statistics,
    included: np.ndarray,
    df: np.ndarray,
    out: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw coefficients into `out`. Returns σ² and the log density of both, each (draws, n).

    `df` (2, n) has the degrees of freedom that set the mean of 1/σ², and those that set its spread.
    """
    stretch, df = df[0] / df[1], df[1]
    chi_square = rng.chisquare(df, included.shape[:2])
    results = np.empty((*chi_square.shape, 2))
    rng.standard_normal(out=out)
    regress(data, included, stretch * chi_square, out, results)
    variance, log_q = results[..., 0], results[..., 1]
    log_variance = np.log(variance)
    log_q -= included.sum(axis=-1) * (math.log(2 * math.pi) + log_variance) / 2
    half = chi_square / 2
    log_q += df / 2 * np.log(half) - half - scipy.special.gammaln(df / 2) - log_variance
    return variance, log_q


def rescale(
    space: Workspace, corrected: Corrected, draws: Draws, rng: np.random.Generator
) -> np.ndarray:
    """Step 4, in place. Returns the scales' log density, less the log Jacobian of the change.

    The path may have lost its first rows.
    """
    scales, order = corrected.scales, space.order
    counts = by_factor(space, draws.included)
    informed = (space.counts > 0)[:, None]
    weights = informed / space.slab
    penalties = np.einsum(
        "dik,dik,di,ik->dk", draws.loadings, draws.loadings, 1 / draws.noise_variance, weights
    )
    penalties = penalties.reshape(len(counts), -1, space.factors).sum(axis=1)
    x, log_q = scales.draw(counts, penalties, rng)
    scale = np.exp(x)
    initial = scales.power[space.length - draws.path.shape[1] :]
    draws.path[:, len(initial) :] *= scale[:, None]
    draws.path[:, : len(initial)] *= np.exp(x[:, None] * initial)
    by_state = np.tile(scale, space.depth)[:, None]
    np.divide(draws.loadings, by_state, out=draws.loadings, where=informed)
    draws.transition[:] *= scale[:, :, None] / np.tile(scale, order)[:, None]
    draws.shock_variance[:] *= scale**2
    powers = space.transitions + scales.power.sum(axis=0) + 2 - counts
    return log_q - (powers * x).sum(axis=1)
