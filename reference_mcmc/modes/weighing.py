"""The log mass of a mode: ln p(y) plus the log of the mode's share of the posterior.

Within a mode, the mean of ln p(y, F) − ln p(F | θ, y) is that log mass less I, the information that
F and θ hold on each other. I is several times larger for a factor that many series share weakly
than for one that a few pin down, so it must be put back before modes can be compared.

For jointly normal F and θ with canonical correlations ρ_j, I = −½ Σ_j ln(1 − ρ_j²). A plain Gibbs
run shows the ρ_j: with c_k the mean of ln p(F | θ, y) over pairs that are 2k + 1 half sweeps apart,
c_{k−1} − c_k = Σ_j ρ_j^{2k}. So I = ½ Σ_k (c_{k−1} − c_k) / k. The sum is cut short, which loses a
nat or two along each factor's scale, about equally in every mode.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaln, gammaln, xlog1py, xlogy

from reference_mcmc.kernels.layout import split_state
from reference_mcmc.modes.walker import Walker
from reference_mcmc.spaces import RobustSpace
from vi_engine.model.model import error_options
from vi_engine.model.problem import Problem
from vi_engine.posterior.symmetry import symmetry_of

TERMS = 7
STRETCHES = 6  # of a run, for the error
LEAST_ERROR = 0.3
ALONE_DRAWS = 25


@dataclass(frozen=True, eq=False)
class Weight:
    vectors: np.ndarray  # the states of the run
    log_mass: float
    error: float  # from Monte Carlo alone
    height: float  # the mean of `Walker.heights`


class Scales:
    """Weighs the modes of one problem, with all constants and over all symmetric copies."""

    def __init__(self, problem: Problem) -> None:
        hyper, panel, model = problem.hyper, problem.panel, problem.model
        self.rate_shape, self.factors = hyper.rate_shape, model.factors
        self.shock_size = np.sqrt(hyper.shock_scale)
        counts, spread = panel.observed.sum(axis=0), hyper.noise_df * hyper.noise_scale
        rows = problem.presample + len(panel.values)
        steps = rows - problem.shapes.order
        series = _regression_constant(hyper.noise_df, spread, counts)
        self.constant = (
            series
            + _regression_constant(hyper.shock_df, hyper.shock_df * hyper.shock_scale, steps)
            + steps * model.factors * np.log(2 * np.pi) / 2
            - np.linalg.slogdet(hyper.initial_variance)[1] / 2
            + symmetry_of(hyper).log_size
        )
        self._unloaded = series + _log_chance_of_none(hyper.inclusion[counts > 0], hyper.rate_shape)
        self._alone: float | None = None  # the series' part of the height, if nothing loads
        if not error_options(model):
            squares = spread + np.nansum(panel.values**2, axis=0)
            self._alone = -(hyper.noise_df + counts) @ np.log(squares) / 2

    def without_loadings(self, walker: Walker) -> float:
        """ln p(y, z = 0). It is exact in the plain model, and otherwise from a run of its own."""
        if self._alone is None:
            problem = walker.space.problem
            # Only the series' part is wanted, so the path is kept from exploding.
            none, calm = 0 * problem.hyper.inclusion, 1e-8 * problem.hyper.transition_variance
            hyper = replace(
                problem.hyper, inclusion=none, rate_shape=None, transition_variance=calm
            )
            space = RobustSpace(replace(problem, hyper=hyper))
            rows, alone = problem.presample + len(problem.panel.values), Walker(space, walker.rng)
            vector = space.starting_at(walker.rng.standard_normal((rows, self.factors)))
            alone.follow_path(vector)
            vectors = alone.run(vector, 2 * ALONE_DRAWS, 2)[ALONE_DRAWS:]
            self._alone = float(space.height_parts(vectors, alone.work)[:, 0].mean())
        return self._unloaded + self._alone

    def weigh(self, walker: Walker, vector: np.ndarray, sweeps: int) -> Weight:
        """The mode that `vector` is in, from `sweeps` plain sweeps and a few more at either end."""
        self._calm_idle_factors(walker, vector)
        reach = TERMS + 1
        vectors = walker.run(vector, sweeps + 2 * reach, 1, moving=False)
        tame = walker.tame(vectors)
        windows = np.lib.stride_tricks.sliding_window_view(tame, 2 * reach + 1)
        usable = np.flatnonzero(windows.all(axis=1)) + reach
        # Where nothing loads on the path, the mass is that of the series alone.
        least = -np.inf if tame.all() else self.without_loadings(walker)
        if len(usable) < STRETCHES:
            return Weight(vectors, least, LEAST_ERROR, -np.inf)
        with np.errstate(all="ignore"):
            densities = walker.densities(vectors, reach)[usable]
        by_distance = (densities[:, reach:] + densities[:, reach - 1 :: -1]) / 2
        information = -np.diff(by_distance, axis=1) @ (0.5 / np.arange(1, reach))
        heights = walker.heights(vectors[usable])
        values = heights + information + self._rates_term(walker, vectors[usable])
        means = [x.mean() for x in np.array_split(values, STRETCHES)]
        error = max(float(np.std(means, ddof=1) / np.sqrt(STRETCHES)), LEAST_ERROR)
        total = np.logaddexp(values.mean() + self.constant, least)
        return Weight(vectors, float(total), error, float(heights.mean()))

    def _calm_idle_factors(self, walker: Walker, vector: np.ndarray) -> None:
        """A factor without loadings may have explosive dynamics, which defy weighing."""
        state = split_state(walker.target, vector)
        idle = ~state.included.reshape(-1, self.factors).any(axis=0)
        if idle.any() and not idle.all():
            noise = walker.rng.standard_normal(state.path.shape)
            state.path[idle] = (self.shock_size[:, None] * noise)[idle]
            walker.follow_path(vector)

    def _rates_term(self, walker: Walker, vectors: np.ndarray) -> np.ndarray | float:
        """ln p(rates) − ln p(rates | z), since the heights take learned rates as given."""
        if self.rate_shape is None:
            return 0.0
        state, (a, b) = split_state(walker.target, vectors), self.rate_shape
        ones, zeros = state.included.sum(axis=1), (1 - state.included).sum(axis=1)
        given = xlogy(ones, state.rate) + xlog1py(zeros, -state.rate)
        return (betaln(a + ones, b + zeros) - betaln(a, b) - given).sum(axis=1)


def _regression_constant(df: np.ndarray, spread: np.ndarray, count: np.ndarray | int) -> float:
    """What the kernels leave out of the evidence of conjugate regressions."""
    logs = df * np.log(spread) - count * np.log(np.pi)
    return float((gammaln((df + count) / 2) - gammaln(df / 2) + logs / 2).sum())


def _log_chance_of_none(inclusion: np.ndarray, rate_shape: tuple[float, float] | None) -> float:
    if rate_shape is None:
        with np.errstate(divide="ignore"):
            return float(np.log1p(-inclusion).sum())
    (a, b), (series, states) = rate_shape, inclusion.shape
    return float(states * (betaln(a, b + series) - betaln(a, b)))
