"""Independent draws from a fitted q, with their log density under it."""

import numpy as np
import scipy

from vi_engine.approximation import Approximation
from vi_engine.kernels import banded
from vi_engine.kernels.patterns import Regression, Variates, draw_given_patterns
from vi_engine.model.noise import weigh
from vi_engine.model.problem import Problem
from vi_engine.posterior.density import log_gaussian
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.laws import log_beta, log_inverse_chi_square
from vi_engine.robust.drawing import earliest_row, with_errors


def draw(
    problem: Problem,
    q: Approximation,
    count: int,
    rng: np.random.Generator,
    *,
    density: bool,
    first: int = 0,
) -> tuple[Draws, np.ndarray]:
    """`count` draws and, if `density`, their ln q with excluded slab values integrated out.

    Without the density, the draws can leave out the `first` rows of all that runs over time.
    """
    assert not (density and first)
    (n, s), r, hyper = q.inclusion.shape, len(q.shock_df), problem.hyper
    factor, lost = q.path_precision.copy(), earliest_row(problem, first)
    normal = rng.standard_normal((q.path_mean[lost:].size, count))
    log_q = banded.factorize(factor, r) - np.einsum("kd,kd->d", normal, normal)
    log_q = (log_q - len(normal) * np.log(2 * np.pi)) / 2
    banded.colour(factor[lost * r :], normal, r)
    path = np.add(normal.T.reshape(count, -1, r), q.path_mean[lost:], order="C")

    shock, transition = np.empty((count, r)), np.empty((count, *q.transition_mean.shape))
    for j, (mean, spread) in enumerate(
        zip(q.transition_mean, q.transition_covariance, strict=True)
    ):
        shock[:, j], transition[:, j] = _conjugate(
            mean, spread, q.shock_df[j], q.shock_scale[j], count, rng
        )
        if density:
            log_q += log_gaussian(transition[:, j] - mean, spread, shock[:, j])
    rate = None
    if q.rate_shape is not None:
        rate = rng.beta(q.rate_shape[0], q.rate_shape[1], size=(count, s))
        log_q += log_beta(rate, *q.rate_shape).sum(axis=1)

    loadings, included = np.zeros((count, n, s)), np.empty((count, n, s), dtype=np.int8)
    noise, noise_scale = np.empty((count, n)), np.empty((count, n))
    mixture = _Mixture(problem, q) if q.patterns is not None else None
    for i, seen in enumerate(q.noise_df > hyper.noise_df):
        if mixture and seen:
            included[:, i], loadings[:, i], noise[:, i], noise_scale[:, i], own = mixture.draw(
                i, count, rng
            )
            log_q += own
            continue
        if seen:
            assert (
                q.slab_mean is not None
                and q.slab_covariance is not None
                and q.noise_scale is not None
            )
            mean, spread, scale = q.slab_mean[i], q.slab_covariance[i], q.noise_scale[i]
        else:
            mean, spread, scale = np.zeros(s), hyper.loading_variance[i], hyper.noise_scale[i]
        chance = q.inclusion[i] if seen or rate is None else rate
        included[:, i] = z = rng.random((count, s)) < chance
        noise[:, i], slab = _conjugate(mean, spread, q.noise_df[i], scale, count, rng)
        loadings[:, i], noise_scale[:, i] = z * slab, scale
        if density:
            log_q += log_gaussian(slab - mean, spread, noise[:, i], z)
            log_q += (scipy.special.xlogy(z, chance) + scipy.special.xlog1py(~z, -chance)).sum(
                axis=1
            )
    if density:
        for x, df, scale in ((noise, q.noise_df, noise_scale), (shock, q.shock_df, q.shock_scale)):
            log_q += log_inverse_chi_square(x, df, scale).sum(axis=1)
    draws = Draws(loadings, included, path, transition, noise, shock, inclusion_rate=rate)
    if q.cell_weight is not None:
        draws, own = with_errors(problem, q, draws, rng, first)
        log_q += own
    return draws, log_q if density else np.full(count, np.nan)


def _conjugate(
    mean: np.ndarray,
    covariance: np.ndarray,
    df: float,
    scale: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """σ² from a scaled inverse χ², and coefficients from N(mean, σ² covariance)."""
    variance = df * scale / rng.chisquare(df, count)
    normal = rng.standard_normal((count, len(mean))) @ np.linalg.cholesky(covariance).T
    return variance, mean + np.sqrt(variance)[:, None] * normal


class _Mixture:
    """The joint family's q(z_i, λ_i, σ²_i)."""

    def __init__(self, problem: Problem, q: Approximation) -> None:
        assert (
            q.pattern_count is not None
            and q.patterns is not None
            and q.pattern_probability is not None
        )
        assert q.gram is not None and q.cross is not None
        hyper, cuts = problem.hyper, np.cumsum(q.pattern_count)[:-1]
        self.patterns, self.weights = (
            np.split(q.patterns, cuts),
            np.split(q.pattern_probability, cuts),
        )
        self.gram, self.cross, self.slab, self.df = (
            q.gram,
            q.cross,
            hyper.loading_variance,
            q.noise_df,
        )
        if q.squares is None:
            weighted = problem.panel.values * weigh(problem.panel).values.T
            self.squares = hyper.noise_df * hyper.noise_scale + np.nansum(weighted, axis=0)
        else:
            self.squares = q.squares

    def draw(self, i: int, count: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """z, z ∘ λ, σ², the scale of σ² given z, and ln q(z) + ln q(λ | z, σ²)."""
        s, patterns, weights = self.cross.shape[1], self.patterns[i], self.weights[i]
        picks = rng.choice(len(weights), count, p=weights)
        chi_square, normal = rng.chisquare(self.df[i], count), rng.standard_normal((count, s))
        loadings, results = np.zeros((count, s)), np.empty((count, 2))
        slab = np.array(self.slab[i], order="C")
        regression = Regression(self.gram[i], self.cross[i], self.squares[i], slab)
        variates = Variates(picks, np.argsort(picks), chi_square, normal)
        draw_given_patterns(patterns, regression, variates, loadings, results)
        included = np.unpackbits(patterns[picks], axis=1, count=s, bitorder="little")
        rss, log_density = results.T
        return (
            included,
            loadings,
            rss / chi_square,
            rss / self.df[i],
            log_density + np.log(weights[picks]),
        )
