"""Whether exact Gibbs sweeps leave a run's draws as they are, as they would the posterior.

NUTS cannot cross between neighbouring rotations of the factors, which differ in a few indicators.
Gibbs crosses so freely that the search may take them for one mode, and the audit then sees nothing.
"""

import numpy as np
from scipy.special import stdtrit

from reference_mcmc.align import mean_path
from reference_mcmc.kernels import layout
from reference_mcmc.modes.atlas import Atlas
from reference_mcmc.modes.search import pick
from reference_mcmc.outlines import outlined
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws, thinned
from vi_engine.posterior.symmetry import match, relabel, symmetry_of

RUNS, RUN_DRAWS, THIN = 100, 30, 8
MOST_DRAWS = 4000
LEAST_DRIFT = 0.05  # of an inclusion probability
FALSE_ALARMS = 0.001  # over all loadings, for draws that are from the posterior


def drift_objections(atlas: Atlas, draws: Draws) -> list[str]:
    """Set each stretch of the aligned `draws` (chain, draw) beside a Gibbs run from its end."""
    problem, pooled = atlas.problem, draws.pooled()
    target = outlined(problem.model, mean_path(problem, draws)[problem.presample :])
    pooled = thinned(pooled, MOST_DRAWS)
    before, changes = _indicators(problem, pooled, target), []
    for stretch in np.array_split(np.arange(len(before)), RUNS):
        vectors = atlas.walker.run(atlas.state_of(pick(pooled, stretch[-1])), RUN_DRAWS, THIN)
        after = _indicators(problem, layout.as_draws(atlas.target, vectors), target)
        changes.append(after.mean(axis=0) - before[stretch].mean(axis=0))
    drift, error = np.mean(changes, axis=0), np.std(changes, axis=0, ddof=1) / np.sqrt(RUNS)
    limit = np.maximum(-stdtrit(RUNS - 1, FALSE_ALARMS / 2 / drift.size) * error, LEAST_DRIFT)
    sizes = np.abs(drift) * (np.abs(drift) > limit)
    if not sizes.any():
        return []
    series = problem.panel.series[int(sizes.max(axis=1).argmax())]
    return [
        "The draws lack part of the posterior: exact Gibbs sweeps from them move an inclusion "
        f'probability of {series!r} by {sizes.max():.2f}. Use sampler="gibbs".'
    ]


def _indicators(problem: Problem, draws: Draws, target: np.ndarray) -> np.ndarray:
    """z (draws, n, s), with each draw's factors matched to `target`."""
    factors = outlined(problem.model, draws.path[:, problem.presample :])
    return relabel(draws, *match(factors, target, symmetry_of(problem.hyper))).included
