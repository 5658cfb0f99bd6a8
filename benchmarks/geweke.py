"""Geweke's (2004) joint-distribution test of the Gibbs samplers, and of wrong samplers.

    python -m benchmarks.geweke

Alternating a sweep with a fresh draw of the data leaves the prior unchanged only if the sweep is
right. The exit status is 1 if a real sampler strays from the prior or a wrong one does not.
"""

import argparse
import sys
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

from benchmarks.geweke_problems import problems, robust_problems
from reference_mcmc.kernels.robust.arrays import ABSENT
from reference_mcmc.kernels.sweep import Ladder
from reference_mcmc.modes.walker import plain_ladder, replicas_of
from reference_mcmc.spaces import RobustSpace, Space, space_of
from vi_engine.model.problem import Problem
from vi_engine.posterior import errors
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.generative import draw_from_prior

LIMIT = 4.5  # standard errors, for the worst of a few hundred means
CHAINS = 200  # each starts from the prior, so their means are independent and need no warm-up
HOT_SWEEPS, LADDER_SWEEPS = 20, 6

Change = Callable[[Space], None]


def features(problem: Problem, draws: Draws, y: np.ndarray) -> np.ndarray:
    """(count, features): bounded or light-tailed functions of the unknowns and of data y."""
    path, loadings, sd = draws.path, draws.loadings, np.sqrt(draws.noise_variance)
    signed = [loadings, draws.transition, path, path[..., 0] * path[..., 1]]
    signed += [loadings[..., 0] * loadings[..., 1], path[:, 1:] * path[:, :-1]]
    for values, variance in innovations(problem, draws, y):
        unit = values / np.sqrt(variance)
        signed += [unit, unit[:, 1:] * unit[:, :-1], np.log1p(unit**2).mean(axis=1)]
    signed += [] if draws.intercept is None else [draws.intercept / sd]
    optional = (draws.error_persistence, draws.gap_errors, draws.inclusion_rate)
    signed += [x for x in optional if x is not None]
    for h in (draws.noise_log_volatility, draws.shock_log_volatility):
        signed += [] if h is None else [h, (np.diff(h, axis=1) ** 2).mean(axis=1)]
    bounded = np.tanh(np.hstack([x.reshape(len(x), -1) for x in signed]))
    rest = [draws.included.reshape(len(y), -1), np.log(sd), np.log(draws.shock_variance)]
    return np.hstack([bounded, bounded**2, *rest])


def innovations(problem: Problem, draws: Draws, y: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """The errors' and the shocks' innovations and squared scales, given each draw's own data."""
    panel = SimpleNamespace(values=y, observed=problem.panel.observed)
    seen = SimpleNamespace(panel=panel, steps=problem.steps, common=problem.common)
    return [errors.noise_innovations(seen, draws), errors.shock_innovations(problem, draws)]


def new_data(space: Space, vectors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Data (count, T, n) for each state. Its gaps and weights, which depend on them, follow."""
    problem, draws = space.problem, space.as_draws(vectors)
    noise = errors.draw_errors(problem, draws, rng)
    y = (errors.signal(problem, draws) + noise) * problem.panel.observed
    if isinstance(space, RobustSpace):
        latent, df = space.latent(vectors), problem.model.prior.tail_df
        latent.gaps[:] = noise[:, problem.steps.gaps]
        latent.precision[:] = np.exp(-latent.log_volatility)
        if problem.model.tails == "student":
            found = innovations(problem, space.as_draws(vectors), y)
            cells, shocks = (np.swapaxes(u**2 / variance, 1, 2) for u, variance in found)
            squares = np.hstack([cells[:, problem.steps.active.T], shocks.reshape(len(y), -1)])
            seen = space.lines.slot != ABSENT
            latent.precision[:] *= rng.gamma((df + seen) / 2, 2 / (df + seen * squares))
    return y


def show_data(space: Space, y: np.ndarray) -> None:
    space.target.values[:] = y.T
    space.target.squares[1:-1] = (y**2).cumsum(axis=0)
    if isinstance(space, RobustSpace):
        values = y.T[space.problem.steps.active.T]
        space.lines.value[: len(values)] = values


def short_ladder(space: Space) -> Ladder:
    """Three rungs, which differ in every way that rungs can."""
    periods = len(space.problem.panel.values)
    space.target.counts[-1], space.target.squares[-1] = 2.0, 3.0
    power, anchor, tilt = np.array([[0.3, 0.6, 1], [0.6, 0.3, 0], [0.4, 0.2, 0]])
    return Ladder(np.array([periods - 3, periods, periods]), power, anchor, tilt, power / 2, 0)


def worst_score(
    problem: Problem, sweeps: int, seed: int, change: Change | None = None, tempered: bool = False
) -> float:
    """The largest gap, in standard errors, between a mean over the chains and over the prior.

    After new data, the hotter rungs of a `tempered` run first settle without the last.
    """
    rng, space = np.random.default_rng([seed, 1]), space_of(problem)
    drawn = [draw_from_prior(problem, rng) for _ in range(max(sweeps // 4, CHAINS))]
    prior = Draws(**{k: np.stack([vars(x)[k] for x, _ in drawn]) for k in drawn[0][0].arrays()})
    direct = features(problem, prior, np.nan_to_num([y for _, y in drawn]))
    ladder = short_ladder(space) if tempered else plain_ladder(space)
    hot = Ladder(*(x[:-1] for x in ladder[:-1]), 0)
    if isinstance(space, RobustSpace) and problem.model.tails == "student":
        space.lines = space.lines._replace(outlying=np.arange(len(problem.panel.values)), jumps=2)
    if change:
        change(space)
    starts = [space.as_vector(draw_from_prior(problem, rng)[0]) for _ in range(CHAINS)]
    states, work = np.repeat(np.array(starts)[:, None], len(ladder.power), 1), space.workspace(4)
    means = np.zeros((CHAINS, direct.shape[1]))
    for _ in range(steps := sweeps // CHAINS):
        data = new_data(space, states[:, -1], rng)
        for vectors, y in zip(states, data, strict=True):
            show_data(space, y)
            if tempered:
                space.run(rng, hot, replicas := replicas_of(vectors[:-1]), work, (1, HOT_SWEEPS))
                vectors[:-1] = vectors[replicas.on_rung]
            replicas = replicas_of(vectors)
            space.run(rng, ladder, replicas, work, (1, LADDER_SWEEPS if tempered else 1))
            vectors[:] = vectors[replicas.on_rung]
        means += features(problem, space.as_draws(states[:, -1]), data) / steps
    error = np.sqrt(means.var(axis=0, ddof=1) / CHAINS + direct.var(axis=0) / len(direct))
    return float((np.abs(means.mean(axis=0) - direct.mean(axis=0)) / (error + 1e-12)).max())


def free_shears(space: Space) -> None:
    """Not a fault: the sweep that wide panels get."""
    space.target = space.target._replace(free_shears=True)


def diagonal_slab(space: Space) -> None:
    space.target.series.diagonal[:] = True


def overcounted_data(space: Space) -> None:
    space.target.counts[:] *= 1.25


def wrong_tails(space: RobustSpace) -> None:
    space.lines = space.lines._replace(tail_df=2 * space.lines.tail_df)


def slow_steps_as_fast(space: RobustSpace) -> None:
    space.lines.walk_variance[:] = space.lines.walk_variance.min()


def wide_intercepts(space: RobustSpace) -> None:
    space.lines = space.lines._replace(intercept_variance=1.5 * space.lines.intercept_variance)


FAULTS = {
    "enumerated patterns": (overcounted_data, diagonal_slab),
    "all": (wrong_tails, slow_steps_as_fast, wide_intercepts),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sweeps", type=int, default=40_000, help="a tempered run makes a tenth")
    parser.add_argument("--seed", type=int, default=1)
    options, cases, good = parser.parse_args(), problems() | robust_problems(), True
    runs = [(name, None, tempered) for name in cases for tempered in (False, True)]
    runs += [(name, free_shears, False) for name in (*problems(), "all, single indicators")]
    runs += [(name, fault, False) for name in FAULTS for fault in FAULTS[name]]
    runs += [("all", fault, True) for fault in FAULTS["all"]]
    for name, change, tempered in runs:
        sweeps, wrong = options.sweeps // (10 if tempered else 1), change in FAULTS.get(name, ())
        score = worst_score(cases[name], sweeps, options.seed, change, tempered)
        good &= (score < LIMIT) != wrong
        label = f"{'wrong' if wrong else name}: {change.__name__}" if change else name
        sampler, verdict = (
            "tempered" if tempered else "gibbs",
            "passes" if score < LIMIT else "fails",
        )
        print(f"{sampler:9}{label:38} worst score {score:5.1f}  {verdict}", flush=True)
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
