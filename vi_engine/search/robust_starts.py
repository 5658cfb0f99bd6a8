"""Stand-ins for a panel with real errors, on which the paper's model can search cheaply."""

from dataclasses import replace

import numpy as np

from vi_engine.robust.ascent import RobustRun, begin
from vi_engine.robust.layout import RobustSpace, Strand
from vi_engine.robust.noise import Noise, even_scales, rescaled
from vi_engine.robust.path import Point
from vi_engine.robust.regression import (
    Intercepts,
    factor_equations,
    inverse_noise,
    series_equations,
)
from vi_engine.robust.weights import Weights
from vi_engine.sweep import State, regressions
from vi_engine.updates.loadings import Family
from vi_engine.workspace import Workspace

GRID = np.tanh(np.linspace(-3, 3, 61))
TAMING_STEPS, FARTHEST = 4, 4.0  # the second in local scales


def _before(strand: Strand) -> tuple[np.ndarray, np.ndarray]:
    """The column (m, K) of the observation before each, and how many steps back it is.

    The first is infinitely far from any other.
    """
    columns = np.arange(len(strand.rows))
    latest = np.maximum.accumulate(np.where(strand.observed, columns, -1), axis=1)
    before = np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
    return before, np.where(before < 0, 2**30, columns - before)


def likeliest_persistence(space: RobustSpace, strand: Strand, errors: np.ndarray) -> np.ndarray:
    """ρ (m,) on a grid, from the exact likelihood of normal `errors` (m, K) across their gaps."""
    before, distance = _before(strand)
    series, columns = np.nonzero(strand.observed)
    now, then = errors[series, columns], errors[series, before[series, columns]]
    pairs, pair = np.unique(series * 2**31 + distance[series, columns], return_inverse=True)
    count, own, both, past = (
        np.bincount(pair, x)[:, None] for x in (None, now**2, now * then, then**2)
    )
    memory = GRID ** (pairs[:, None] % 2**31)
    variance = (1 - memory**2) / (1 - GRID**2)
    terms = np.stack(
        [(own - 2 * memory * both + memory**2 * past) / variance, count * np.log(variance)]
    )
    squares, volume = np.add.reduceat(
        terms, np.unique(pairs // 2**31, return_index=True)[1], axis=1
    )
    squares += (space.hyper.noise_df * space.hyper.noise_scale)[strand.series, None]
    misfit = space.df[strand.series, None] * np.log(squares) + volume
    return GRID[(misfit + 0.01 * (GRID < 0)).argmin(axis=1)]  # even gaps cannot tell the sign


def tamed(space: RobustSpace, strand: Strand, values: np.ndarray) -> np.ndarray:
    """`values` (m, K), each series at a constant volatility and with its outliers cut back."""
    walks, squares = strand.walks._replace(counted=strand.observed), values**2 * strand.observed
    scales, counts = even_scales(walks), space.counts[strand.series, None]
    for _ in range(TAMING_STEPS):
        variance = (scales.weight * squares).sum(axis=1, keepdims=True) / counts + 1e-100
        scales = rescaled(space.workers, walks, squares / variance, scales)
    values = values * np.exp(-scales.mean / 2)
    limit = FARTHEST * np.sqrt(variance) if walks.df else np.inf
    return values.clip(-limit, limit)


def residual_persistence(space: RobustSpace, common: np.ndarray) -> np.ndarray:
    """Each series' likeliest ρ (n,), for what the `common` component (T, n) leaves of it."""
    rho = np.zeros(space.series)
    for strand in space.strands if space.persistent else []:
        errors = tamed(space, strand, strand.values - strand.take(common))
        rho[strand.series] = likeliest_persistence(space, strand, errors)
    return rho


class StandIn:
    """The panel less its means and tamed, and if `whitened`, less what each series' past predicts.

    Attributes:
        plain: The workspace of the paper's model on that panel.
    """

    def __init__(self, space: RobustSpace, *, whitened: bool) -> None:
        self.space, self.whitened, problem = space, whitened, space.problem
        self.level, values = np.zeros(space.series), np.full(problem.panel.values.shape, np.nan)
        if problem.model.intercept:
            self.level = space.values.sum(axis=1) / np.maximum(space.counts, 1)
        self.rho = np.zeros(space.series)
        if whitened:
            self.rho = residual_persistence(space, np.broadcast_to(self.level, values.shape))
        for strand in space.strands:
            own, rho = (
                strand.values - self.level[strand.series, None],
                self.rho[strand.series, None],
            )
            if whitened:
                before, distance = _before(strand)
                memory = rho ** np.maximum(distance, 1)
                own = own - memory * np.take_along_axis(own, before, axis=1)
                own *= np.sqrt((1 - rho**2) / (1 - memory**2))
            own = tamed(space, strand, own)
            if problem.model.intercept:
                own -= own.mean(axis=1, where=strand.observed, keepdims=True)
            strand.put(np.where(strand.observed, own, np.nan), values)
        model = replace(
            problem.model, intercept=False, error_lags=0, tails="normal", volatility="constant"
        )
        panel = replace(problem.panel, values=values)
        self.plain = Workspace(replace(problem, model=model, panel=panel), space.workers)

    def run_from(self, state: State, family: Family) -> RobustRun:
        """A run with the real errors, from the parameters of a `state` of the stand-in."""
        space, plain, moments = self.space, self.plain, state.loadings.moments
        precision = inverse_noise(regressions(plain, state.path, state.rates), state.loadings)
        intercepts = Intercepts(self.level, 0 * moments.linear, 0 * self.level)
        series = series_equations(precision, moments.linear, moments.quadratic, intercepts)
        factors, rho, anchor = factor_equations(state.dynamics), self.rho, state.path.mean
        if self.whitened:  # a factor takes back the persistence of the series that show it best
            shown = (moments.mean * moments.linear).reshape(space.series, -1, space.factors)
            shown = np.abs(shown).sum(axis=1) * space.counts[:, None] + 1e-100
            memory = np.eye(space.order + 1, k=1)
            memory[-1, -1] = 1.0
            memory = np.kron(memory, np.diag(rho @ shown / shown.sum(axis=0)))
            factors = factors.mapped(np.eye(len(memory)) - memory)
        elif space.persistent:
            common = space.problem.common(anchor, moments.mean) + self.level
            rho = residual_persistence(space, common)
            series = series._replace(precision=precision / (1 - rho**2))
        scales = tuple(map(even_scales, space.walks))
        weights = Weights(tuple(x.weight for x in scales), np.stack([rho, rho**2]))
        point = Point(series, factors, weights, moments.inclusion.sum(axis=0), anchor)
        return begin(space, family, point, Noise(scales, None, weights))
