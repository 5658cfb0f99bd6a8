"""The corrections' numbers, against dense twins, finite differences and exact MCMC."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from reference_mcmc import sample
from tests.engine.problems import random_case
from tests.engine.response_twin import DenseResponse, cell_weights
from vi_engine import Model, Prior, fit, simulate
from vi_engine.correction import cavity, drawing, equations, response
from vi_engine.correction.linearised import linearise
from vi_engine.correction.pinned import PinnedPath
from vi_engine.correction.scale import Scales
from vi_engine.posterior.density import log_gaussian
from vi_engine.posterior.symmetry import match, relabel
from vi_engine.robust.layout import workspace_for
from vi_engine.sweep import sweep
from vi_engine.updates.dynamics import Dynamics, gather
from vi_engine.updates.loadings import Joint
from vi_engine.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore::vi_engine.model.DataWarning")
REAL = {"intercept": True, "error_lags": 1, "tails": "student", "volatility": "stochastic"}


def clear_case(seed, prior="paper", quarterly=False, options=None, weekly=False, **sizes):
    """`random_case`'s model, with data whose factors are plain to see."""
    sizes = {"n": 8, "periods": 40, "r": 2, "lags": 0, "missing": 0.15} | sizes
    model, data = random_case(seed, prior=prior, quarterly=quarterly, **sizes)
    design = {"factors": sizes["r"], "lags": sizes["lags"], "noise_share": (0.1, 0.4)}
    clear = simulate(
        series=sizes["n"], periods=sizes["periods"], true_share=0.55, seed=seed, **design
    )
    model, data = replace(model, **options or {}), clear.data.where(data.notna())
    if weekly:
        data.index = pd.date_range("2015-01-03", periods=len(data), freq="W-SAT")
        data.loc[data.index.to_period("M").duplicated(keep="last"), data.columns[0]] = np.nan
        data.iloc[-1, 0] = np.nan
        model = replace(model, aggregation={data.columns[0]: ("month", "average")})
    return model, data


def responding(result):
    linear = linearise(workspace_for(result._problem), result._solution.q)
    path = PinnedPath(linear.q, linear.space.presample)
    found = response.respond(linear.space, linear.q, path, [*linear.series, linear.factors])
    return linear, path, found


def covariance_of(path, found):
    """The dense covariance of the path that a `Response` stands for."""
    size = len(path.factor)
    held, along = (
        path.coloured(x).reshape(size, -1) for x in (path.held(np.eye(size)), found.directions)
    )
    return held @ held.T + (along * (found.gains - 1)) @ along.T


@pytest.mark.parametrize(
    "shape",
    [
        {"r": 1, "missing": 0.0},
        {"r": 1, "n": 70, "periods": 12},  # more series than the kernel has lanes
        {"lags": 1, "prior": "learn", "missing": 0.0, "quarterly": True},
        {"prior": "correlated", "quarterly": True},
        {"lags": 1, "prior": "unequal"},
        {"weekly": True, "options": {"factor_lags": 3}},
        {"r": 1, "lags": 1, "weekly": True, "options": {"factor_lags": 1}},
        {"r": 1, "options": {"intercept": True}},
        {"r": 1, "quarterly": True, "missing": 0.3, "options": {"error_lags": 1}},
        {"r": 1, "options": {"tails": "student"}},
        {"r": 1, "prior": "learn", "options": {"volatility": "stochastic"}},
        {"quarterly": True, "prior": "correlated", "options": REAL},
        {"r": 1, "lags": 1, "weekly": True, "options": REAL | {"factor_lags": 3}},
    ],
)
def test_response_and_cavity_equal_their_dense_twins(shape, monkeypatch):
    """With every parameter in the subspace and no limits, nothing is approximated."""
    for name in ("SINGLES", "MOST_SINGLES"):
        monkeypatch.setattr(response, name, 1000)
    monkeypatch.setattr(response, "CAP", 0.9999)
    monkeypatch.setattr(equations, "BATCH_VALUES", 3000)
    monkeypatch.setattr(cavity, "_limit", lambda space, q, taken, center: (taken, None))
    result = fit(*clear_case(1, **shape), correction="none", tolerance=1e-15)
    linear, path, found = responding(result)
    space, q, series = linear.space, linear.q, linear.series
    twin = DenseResponse(result._problem, result._solution.q, path.pinned, linear.shares)
    assert path.pinned.any() and 0.2 < found.eigenvalues[-1] < response.CAP
    assert_allclose(covariance_of(path, found), twin.response(), rtol=1e-4, atol=1e-4)
    across = twin.normals.T @ twin.free @ twin.normals
    heights = [-np.linalg.slogdet(2 * np.pi * x)[1] / 2 for x in (twin.free, across)]
    lengths = np.log(np.square(twin.normals).sum(axis=0)).sum()
    assert_allclose(path.log_height, heights[0] - heights[1] - lengths, atol=1e-5)
    corrected = cavity.cavity_of(space, q, series, found)
    for i in range(0, space.series, 1 + space.series // 10):
        taken, center = twin.cavity(i), q.weighted_mean[i] / twin.precisions[i]
        pairs = (
            (q.gram[i] - corrected.gram[i], taken),
            (q.cross[i] - corrected.cross[i], taken @ center),
            (space.squares[i] - corrected.squares[i], center @ taken @ center),
        )
        for ours, theirs in pairs:
            assert_allclose(ours, theirs, rtol=1e-4, atol=1e-4 * np.abs(taken).max())


@pytest.mark.parametrize("shape", [{"missing": 0.0}, {}, {"lags": 1, "quarterly": True}])
@pytest.mark.parametrize("lone", [0, 3, 6])
def test_forces_are_the_transpose_of_scores(shape, lone):
    """The first `lone` columns each have one equation, or none, and take a shorter way."""
    linear, *_ = responding(fit(*clear_case(1, **shape), correction="none"))
    rng = np.random.default_rng(lone)
    for own in (*linear.series, linear.factors):
        paths = rng.standard_normal((*linear.q.path_mean.shape, 6))
        theta, forces = rng.standard_normal((*own.covariance.shape[:2], 6)), np.zeros(paths.shape)
        theta[..., :lone] *= np.arange(len(theta))[:, None, None] == 4 * np.arange(lone)
        own.add_force(theta, forces)
        expected = np.einsum("ikc,ikd->cd", own.scores(paths), theta)
        assert_allclose(np.einsum("tjc,tjd->cd", paths, forces), expected, atol=1e-8)


def test_a_few_directions_hold_most_of_the_response():
    """Dense loadings leave the rotation loose, so it is most of the response. The rest is
    spread thinly over a direction for each loading."""
    data = simulate(series=60, periods=50, factors=3, true_share=0.8, missing=0.1, seed=2).data
    result = fit(Model(3, prior=Prior(inclusion=0.8)), data, correction="none")
    _, path, found = responding(result)
    twin = DenseResponse(result._problem, result._solution.q, path.pinned, np.ones((2, 63)))
    exact, ours = twin.response(), covariance_of(path, found)
    assert len(found.eigenvalues) <= 30
    assert 0.5 < np.trace(ours - twin.covariance) / np.trace(exact - twin.covariance) <= 1
    taken = sum(j.T @ b @ j for j, b in zip(twin.jacobians, twin.spreads, strict=True))
    eigenvalues = np.sort(np.linalg.eigvals(twin.covariance @ taken).real)
    assert_allclose(found.eigenvalues[-6:], eigenvalues[-6:], atol=0.02)


def tilt_errors(noise):
    """The errors of mean field, of the response, and of its turn alone, in shares of the truth.

    Tilt the posterior by exp(t u′x). The optimum's mean path then moves by t Cov(x) u. The tilt
    turns one factor towards the other, and has no part along their scales.
    """
    rng, free = np.random.default_rng(0), np.array([[1, 0], [0, 1], *[[1, 1]] * 2] * 3)
    loadings = free * rng.choice([-1, 1], free.shape) * rng.uniform(0.5, 1, free.shape)
    data = rng.standard_normal((100, 2)) @ loadings.T + noise**0.5 * rng.standard_normal((100, 12))
    prior = Prior(inclusion=free, noise_scale=noise, loading_variance=1 / noise)
    result = fit(Model(2, prior=prior), data, correction="none", tolerance=1e-14)
    q, (linear, path, found) = result._solution.q, responding(result)
    space = linear.space
    weights = np.zeros(q.weighted_mean.shape)
    weights[:, 0] = np.linalg.lstsq(space.values.T, q.path_mean[1:, 1])[0]
    sums = space.values @ q.path_mean[1:, 0]
    weights[:, 0] -= sums * (sums @ weights[:, 0]) / (sums @ sums)
    tilt = np.vstack([np.zeros(2), space.values.T @ weights]).ravel()

    def optimum(t):
        dynamics = Dynamics(q.transition_mean, q.transition_covariance, q.shock_df, q.shock_scale)
        potentials = gather(space, q.weighted_mean, q.weighted_square, dynamics)
        loadings = None
        for _ in range(300):
            potentials.linear[:] += t * weights
            state = sweep(space, Joint.final(space), potentials, loadings)
            potentials, loadings = state.potentials(space), state.loadings
        mean, before = state.path.mean, q.path_mean[1:]
        return (mean * (before**2).sum(axis=0) / (before * mean[1:]).sum(axis=0)).ravel()

    slope = (optimum(1e-3) - optimum(-1e-3)) / 2e-3
    plain = replace(found, gains=np.ones(len(found.gains)))
    errors = [(covariance_of(path, x) @ tilt - slope).reshape(-1, 2)[1:] for x in (plain, found)]
    turn = np.linalg.qr(q.path_mean[1:])[0].T @ errors[1]
    return np.array([np.linalg.norm(x) for x in (*errors, turn)]) / np.linalg.norm(slope)


def test_the_response_nears_the_slope_of_the_optimum_at_the_expansions_rate(monkeypatch):
    """The expansion leaves out how the path's variance answers. That changes Q by the square of
    the noise's sd, and so the turn. It also changes each 1/σ² in proportion, which moves the path
    along the residuals, by the first power. Mean field's error stays. Each order is the one that
    is nearest to what three halvings of the sd show.
    """
    for name in ("SINGLES", "MOST_SINGLES"):
        monkeypatch.setattr(response, name, 1000)
    large, small = tilt_errors(0.4**2), tilt_errors(0.05**2)
    assert (np.log2(large / small) / 3).round().tolist() == [0, 1, 2]


def log_conditional(x, y, z, values, variance, prior):
    """ln p(values, variance | x, y, z) of a conjugate regression, for each draw."""
    (slab, df, scale), both = prior, z[:, :, None] & z[:, None]
    precision = np.linalg.inv(np.where(both, slab, np.eye(len(slab)))) + both * (
        x.swapaxes(1, 2) @ x
    )
    cross = z * (x.swapaxes(1, 2) @ y[..., None])[..., 0]
    mean = np.linalg.solve(precision, cross[..., None])[..., 0]
    rss = df * scale + (y * y).sum(axis=-1) - (mean * cross).sum(axis=1)
    density = stats.invgamma.logpdf(variance, (df + x.shape[1]) / 2, scale=rss / 2)
    return density + log_gaussian(values - mean, np.linalg.inv(precision), variance, z)


def narrower_density(result, draws, scale):
    """ln g: mean field's q(F) times `scale`, independent indicators, and the rest given those."""
    problem, q, z = result._problem, result._solution.q, draws.included > 0
    hyper, panel, chance = problem.hyper, problem.panel, result._means.inclusion
    free, whole = np.zeros(len(q.shock_df), bool), np.ones((2, len(q.noise_df) + len(q.shock_df)))
    spread = DenseResponse(problem, q, free, whole).free * scale**2
    paths = draws.path.reshape(len(z), -1)
    total = stats.multivariate_normal.logpdf(paths, scale * q.path_mean.ravel(), spread)
    total += np.log(np.where(z, chance, 1 - chance)).sum(axis=(1, 2))
    priors = zip(hyper.loading_variance, hyper.noise_df, hyper.noise_scale, strict=True)
    for i, (seen, prior) in enumerate(zip(panel.observed.T, priors, strict=True)):
        x = problem.regressors(draws.path, panel.aggregation.kind(i))[:, seen]
        chosen, values = z[:, i], draws.loadings[:, i]
        if draws.intercept is not None:
            x = np.pad(x, ((0, 0), (0, 0), (0, 1)), constant_values=1)
            chosen = np.pad(chosen, ((0, 0), (0, 1)), constant_values=True)
            values = np.column_stack([values, draws.intercept[:, i]])
            prior = linalg.block_diag(prior[0], problem.model.prior.intercept_variance), *prior[1:]
        root = linalg.cholesky(cell_weights(problem, q, i)[1])
        own = chosen, values, draws.noise_variance[:, i]
        total += log_conditional(root @ x, root @ panel.values[seen, i], *own, prior)
    x, order = problem.lagged_states(draws.path), problem.shapes.order
    priors = zip(hyper.transition_variance, hyper.shock_df, hyper.shock_scale, strict=True)
    for j, prior in enumerate(priors):
        root = np.ones(x.shape[1]) if q.shock_weight is None else np.sqrt(q.shock_weight[:, j])
        own = np.ones(x[:, 0].shape, bool), draws.transition[:, j], draws.shock_variance[:, j]
        total += log_conditional(root[:, None] * x, root * draws.path[:, order:, j], *own, prior)
    if hyper.rate_shape is not None:
        shapes = hyper.rate_shape[0] + z.sum(axis=1), hyper.rate_shape[1] + (~z).sum(axis=1)
        total += stats.beta.logpdf(draws.inclusion_rate, *shapes).sum(axis=1)
    return total


@pytest.mark.parametrize(
    ("shape", "pinned"),
    [
        ({"r": 1, "prior": "learn"}, True),
        ({"r": 1, "lags": 1, "prior": "correlated", "quarterly": True}, True),
        ({"r": 1, "prior": "paper"}, False),  # mere noise, where everything falls back
        ({"r": 2, "prior": "paper", "n": 8}, True),
        ({"r": 1, "prior": "paper", "options": REAL | {"factor_lags": 2}}, True),
    ],
)
def test_log_q_is_the_density_of_the_draws(shape, pinned, monkeypatch):
    """E_q g/q is one for any density g that q covers. It is tried at two scales.

    The blocks that real errors add are tested with the engine. Here a known constant stands in.
    """
    monkeypatch.setattr(drawing, "with_errors", lambda problem, q, draws, rng: (draws, 3.0))
    shape = {"n": 4, "periods": 20, "lags": 0, "missing": 0.1} | shape
    options = shape.pop("options", {})
    model, data = random_case(4, **shape)
    model = replace(model, **options)
    rng, r = np.random.default_rng(0), model.factors
    factors = pinned * rng.standard_normal((len(data), r))[:, np.arange(data.shape[1]) % r]
    result = fit(model, 0 * data + factors + 0.4 * rng.standard_normal(data.shape))
    assert ((result._correction.result.scale_unit > 0) == pinned).all()
    draws, log_q = result._sample(5000, 0, with_density=True)
    log_q -= 3.0 * bool(options)
    for scale in (1.0, 1.2) if pinned else (1.0,):
        ratios = np.exp(narrower_density(result, draws.pooled(), scale) - log_q.ravel())
        assert stats.sem(ratios) < 0.05 * r
        assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)


def test_log_q_counts_every_value_that_the_scales_stretch(monkeypatch):
    """The Jacobian of the change of scale is the product of all the values' ratios."""
    model, data = clear_case(5, "learn", quarterly=True, n=14, periods=60, lags=1)
    data.iloc[:, 1] = np.nan
    result, rng = fit(model, data), np.random.default_rng(0)
    before, after = (result._draws(8).pooled() for _ in range(2))
    monkeypatch.setattr(Scales, "draw", lambda *_: (rng.standard_normal((8, 2)), 0.0))
    found = drawing.rescale(Workspace(result._problem), result._correction.result, after, rng)
    for x, y in zip(before.arrays().values(), after.arrays().values(), strict=True):
        ratios = np.divide(y, x, out=np.ones(x.shape), where=x != 0)
        found += np.log(ratios).reshape(8, -1).sum(axis=1)
    assert_allclose(found, 0, atol=1e-9)
    ours, theirs = (result._problem.common(x.path, x.loadings)[:, 5:, 2:] for x in (after, before))
    assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize(
    ("prior", "n", "periods", "options"),
    [
        ("unequal", 14, 60, {}),
        ("correlated", 14, 60, {}),
        ("learn", 30, 150, {}),
        ("learn", 14, 60, {}),  # its correction moves a probability by a half
        ("paper", 14, 60, REAL),
    ],
)
def test_draws_have_the_fits_means(prior, n, periods, options):
    """Inclusion exactly, within 4.5 standard errors. The other means hold to second order."""
    model, data = clear_case(5, prior, True, options, n=n, periods=periods, lags=1)
    data.iloc[:, 1] = np.nan
    result = fit(model, data)
    draws, means = result._draws(4000).pooled(), result._means
    error = np.sqrt((means.inclusion * (1 - means.inclusion) + 1e-3) / 4000)
    assert (np.abs(draws.included.mean(axis=0) - means.inclusion) < 4.5 * error).all()
    assert not draws.loadings[draws.included == 0].any()
    seen = data.notna().any().to_numpy()
    for drawn, mean in ((draws.loadings[:, seen], means.loadings[seen]), (draws.path, means.path)):
        gaps = np.abs(drawn.mean(axis=0) - mean) / (drawn.std(axis=0) + 0.01)
        assert gaps.mean() < 0.04 and gaps.max() < 0.25


@pytest.mark.parametrize(
    ("prior", "shape"),
    [
        ("paper", {"missing": 0.4}),
        ("learn", {"lags": 1, "quarterly": True}),
        ("correlated", {"lags": 1, "quarterly": True}),
        ("paper", {"weekly": True}),
        ("paper", {"options": {"intercept": True, "tails": "student"}}),
    ],
)
def test_the_correction_comes_closer_to_exact_mcmc(prior, shape):
    model, data = clear_case(6, prior, n=14, periods=60, r=1, **shape)
    reference = sample(model, data, sampler="gibbs", draws=2000, threads=1)
    assert reference.trustworthy
    exact, errors, scales = reference._draws().pooled(), [], []
    for result in (fit(model, data, correction="none"), fit(model, data)):
        errors.append(np.abs(result._means.inclusion - reference._means.inclusion).mean())
        draws = result._draws(4000).pooled()
        draws = relabel(draws, *match(result._means.path, reference._means.path))
        ours, theirs = (np.log(np.square(x.path[:, -60:]).mean(axis=1)) for x in (draws, exact))
        scales.append(ours.std() / theirs.std())
    assert errors[1] < errors[0] / 2
    assert scales[0] < 0.5 and 0.85 < scales[1] < 1.15
    for name in ("path", "loadings", "transition", "noise_variance"):
        ours, theirs = (getattr(x, name).std(axis=0) for x in (draws, exact))
        assert 0.93 < np.median(ours[theirs > 0] / theirs[theirs > 0]) < 1.07
