"""Independent draws from the corrected posterior, with their log density under it.

Each step is given all before it.
1. The patterns z, from their corrected probabilities. So the draws have exactly those.
2. The path, with its scale pinned: a Gaussian that is moved by z and widened by the response.
3. The loadings, the dynamics, the variances and the rates, from their exact conditionals. A series
   whose cavity was limited falls back on that cavity's regression, apart from the path.
4. The factors' scales.
"""

import math

import numpy as np
from scipy import stats
from scipy.special import gammaln, xlog1py, xlogy

from vi_engine.approximation import Approximation
from vi_engine.correction.corrected import Corrected, fixed_statistics
from vi_engine.correction.equations import batches, noise_precision, series_equations
from vi_engine.correction.grams import Grams
from vi_engine.correction.kernels.conditional import Statistics, regress
from vi_engine.correction.pinned import PinnedPath
from vi_engine.correction.scale import by_factor
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.workspace import Workspace


def draw_corrected(
    problem: Problem, q: Approximation, corrected: Corrected, count: int, rng: np.random.Generator
) -> tuple[Draws, np.ndarray]:
    """`count` draws, and their ln q with excluded slab values integrated out."""
    space = Workspace(problem)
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
    )
    given = _GivenPatterns(space, q, corrected)
    for batch in batches(
        count, max(n * s, space.groups * s * s, space.length * s * max(s // 4, 1))
    ):
        log_q[batch] += given.fill(draws.map(lambda x, rows=batch: x[rows]), rng)  # type: ignore[misc]
    return draws, log_q + _rescale(space, corrected, draws, rng)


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
        chance, log_q = rate[:, None], log_q + stats.beta.logpdf(rate, *shapes).sum(axis=1)
    included[:, empty] = z = rng.random((count, empty.sum(), s)) < chance
    return included, rate, log_q + (xlogy(z, chance) + xlog1py(~z, -chance)).sum(axis=(1, 2))


class _GivenPatterns:
    """Steps 2 and 3."""

    def __init__(self, space: Workspace, q: Approximation, corrected: Corrected) -> None:
        self.space, self.mean, self.corrected = space, q.path_mean, corrected
        self.path = PinnedPath(q, space.presample, corrected.scale_unit > 0)
        self.series, self.precision = series_equations(space, q), noise_precision(space, q)
        self.grams = [Grams(block.observed) for block in space.blocks]
        self.cavity, self.limited = fixed_statistics(space, corrected), corrected.limited > 0

    def fill(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Fill in `draws`, which hold their z. Returns the log density of what was drawn."""
        paths, log_q = self._paths(draws.included, rng)
        draws.path[:] = paths.transpose(2, 0, 1)
        series, dynamics = self._series_statistics(paths), self._dynamics_statistics(draws.path)
        always = np.ones(draws.transition.shape, dtype=np.int8)
        draws.noise_variance[:], of_series = _conjugate(
            series, draws.included, self.space.df, draws.loadings, rng
        )
        draws.shock_variance[:], of_dynamics = _conjugate(
            dynamics, always, self.space.shock_df, draws.transition, rng
        )
        if (apart := self.limited).any():
            included = np.ascontiguousarray(draws.included[:, apart])
            data = fixed_statistics(self.space, self.corrected, apart)
            loadings = np.empty(included.shape)
            draws.noise_variance[:, apart], of_series[:, apart] = _conjugate(
                data, included, self.space.df[apart], loadings, rng
            )
            draws.loadings[:, apart] = loadings
        return log_q + of_series.sum(axis=1) + of_dynamics.sum(axis=1)

    def _paths(self, included: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Paths (L, r, draws), each centred where its patterns' mean loadings would put q(F)."""
        (count, n, s), corrected = included.shape, self.corrected
        means, parameters = np.zeros(included.shape), np.zeros((n, s + 1, count))
        regress(self.cavity, included, np.ones((count, n)), means, np.empty((count, n, 2)))
        means -= corrected.pinned_loading_mean
        parameters[:, :s] = (self.precision * ~self.limited)[:, None, None] * means.transpose(
            1, 2, 0
        )
        forces = np.zeros((*self.mean.shape, count))
        for equations in self.series:
            equations.add_force(parameters[equations.members], forces)
        normal = self.path.held(rng.standard_normal((self.mean.size, count)))
        log_q = self.path.log_height - np.log1p(corrected.inflation).sum() / 2
        log_q -= np.einsum("kd,kd->d", normal, normal) / 2
        stretch = np.sqrt(1 + corrected.inflation)[:, None] - 1
        normal += corrected.directions @ (stretch * (corrected.directions.T @ normal))
        normal += self.path.held(self.path.whitened(forces))
        return self.mean[:, :, None] + self.path.coloured(normal), log_q

    def _series_statistics(self, paths: np.ndarray) -> Statistics:
        space, count, s = self.space, paths.shape[-1], self.space.states
        gram, cross = np.empty((count, space.groups, s, s)), np.empty((count, space.series, s))
        for block, equations, grams in zip(space.blocks, self.series, self.grams, strict=True):
            x = equations.window.read(paths)
            products = block.values @ x.reshape(space.periods, -1)
            cross[:, block.series] = products.reshape(-1, s, count).transpose(2, 0, 1)
            grams(x, gram[:, block.groups])
        slab = space.slab_covariance, bool(space.correlated)
        return Statistics(gram, space.group, cross, np.tile(space.squares, (count, 1)), *slab)

    def _dynamics_statistics(self, paths: np.ndarray) -> Statistics:
        space = self.space
        x, y = space.problem.lagged_states(paths), paths[:, space.order :].transpose(0, 2, 1)
        squares = space.shock_squares + np.einsum("djt,djt->dj", y, y)
        return Statistics(
            (x.transpose(0, 2, 1) @ x)[:, None],
            np.zeros(space.factors, dtype=np.int64),
            np.ascontiguousarray(y @ x),
            np.ascontiguousarray(squares),
            np.array(space.hyper.transition_variance, order="C"),
            True,
        )


def _conjugate(
    data: Statistics,
    included: np.ndarray,
    df: np.ndarray,
    out: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw coefficients into `out`. Returns σ² and the log density of both, each (draws, n)."""
    chi_square = rng.chisquare(df, included.shape[:2])
    results = np.empty((*chi_square.shape, 2))
    rng.standard_normal(out=out)
    regress(data, included, chi_square, out, results)
    variance, log_q = results[..., 0], results[..., 1]
    log_variance = np.log(variance)
    log_q -= included.sum(axis=-1) * (math.log(2 * math.pi) + log_variance) / 2
    log_q += df / 2 * np.log(chi_square / 2) - chi_square / 2 - gammaln(df / 2) - log_variance
    return variance, log_q


def _rescale(
    space: Workspace, corrected: Corrected, draws: Draws, rng: np.random.Generator
) -> np.ndarray:
    """Step 4, in place. Returns the scales' log density, less the log Jacobian of the change."""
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
    draws.path[:, order:] *= scale[:, None]
    draws.path[:, :order] *= np.exp(x[:, None] * scales.power)
    by_state = np.tile(scale, space.depth)[:, None]
    np.divide(draws.loadings, by_state, out=draws.loadings, where=informed)
    draws.transition[:] *= scale[:, :, None] / np.tile(scale, order)[:, None]
    draws.shock_variance[:] *= scale**2
    powers = space.transitions + scales.power.sum(axis=0) + 2 - counts
    return log_q - (powers * x).sum(axis=1)
