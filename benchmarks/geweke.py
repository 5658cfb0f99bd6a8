"""Geweke's (2004) joint-distribution test of the Gibbs sampler, and of two wrong samplers.

    python -m benchmarks.geweke

Alternating a sweep with a fresh draw of the data leaves the prior unchanged only if the sweep is
right. The exit status is 1 if the real sampler strays from the prior or a wrong one does not.
"""

import argparse
import sys
from collections.abc import Callable

import numpy as np

from reference_mcmc.kernels import layout
from reference_mcmc.samplers.gibbs import GibbsChains
from vi_engine.model import Model, Prior
from vi_engine.model.problem import Problem, prepare
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.generative import draw_from_prior

LIMIT = 4.5  # standard errors, for the worst of a few hundred means
BATCHES = 50


def covariances(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Unequal covariance matrices with sizeable correlations."""
    root = rng.standard_normal((count, size, size + 2))
    return root @ root.swapaxes(1, 2) / (size + 2) + 0.3 * np.eye(size)


def problems() -> dict[str, Problem]:
    """Between them these reach every branch of a sweep."""
    rng = np.random.default_rng(0)
    data = rng.standard_normal((6, 3))
    data[2, 1] = data[4, :2] = data[[0, 1, 3, 4], 2] = np.nan
    shared = {"noise_df": [8, 10, 12], "noise_scale": [1, 2, 0.5], "shock_df": 10}

    def full(s: int) -> dict[str, np.ndarray]:
        return {
            "loading_variance": 0.4 * covariances(3, s, rng),
            "transition_variance": 0.2 / s * covariances(2, s, rng),
            "initial_variance": covariances(1, s, rng)[0],
        }

    def uneven(s: int) -> np.ndarray:
        inclusion = rng.uniform(0.2, 0.8, (3, s))
        inclusion[0, 0], inclusion[0, 1] = 1, 0
        return inclusion

    diagonal = {"loading_variance": 0.5, "transition_variance": 0.04, **shared}
    priors = {
        "enumerated patterns": (1, Prior(inclusion=uneven(4), **full(4), **shared)),
        "single indicators": (2, Prior(inclusion=uneven(6), **full(6), **shared)),
        "learned rates": (1, Prior(inclusion="learn", rate_shape=(1.5, 4), **diagonal)),
    }
    return {
        name: prepare(Model(2, lags=lags, prior=prior, standardize=False, quarterly=["2"]), data)
        for name, (lags, prior) in priors.items()
    }


def features(problem: Problem, draw: Draws, y: np.ndarray) -> np.ndarray:
    """Bounded or light-tailed functions of the parameters and the data."""
    residuals = (y - problem.common(draw.path, draw.loadings)) / np.sqrt(draw.noise_variance)
    signed = [draw.loadings, draw.transition, draw.path, draw.path[:, 0] * draw.path[:, 1]]
    signed += [draw.loadings[:, 0] * draw.loadings[:, 1], draw.path[1:] * draw.path[:-1]]
    bounded = np.tanh(np.concatenate([x.ravel() for x in signed]))
    parts = [bounded, bounded**2, draw.included, np.nansum(residuals**2, axis=0)]
    parts += [np.log(draw.noise_variance), np.log(draw.shock_variance)]
    parts += [] if draw.inclusion_rate is None else [draw.inclusion_rate]
    return np.concatenate([x.ravel() for x in parts])


def free_shears(chains: GibbsChains) -> None:
    """Not a fault: the sweep that wide panels get."""
    chains.target = chains.target._replace(free_shears=True)


def weak_likelihood(chains: GibbsChains) -> None:
    chains.ladder.power[:] = 0.8


def diagonal_slab(chains: GibbsChains) -> None:
    chains.target.series.diagonal[:] = True


FAULTS = (weak_likelihood, diagonal_slab)


def worst_score(
    problem: Problem, sweeps: int, seed: int, change: Callable[[GibbsChains], None] | None = None
) -> float:
    """The largest gap, in standard errors, between a mean over the chain and over the prior."""
    rng = np.random.default_rng([seed, 1])
    direct = np.array(
        [features(problem, *draw_from_prior(problem, rng)) for _ in range(sweeps // 2)]
    )
    chains = GibbsChains(problem, 1, seed, 1)
    if change:
        change(chains)
    target, (draw, y) = chains.target, draw_from_prior(problem, rng)
    chains.replicas[0].vectors[0] = layout.as_vector(target, draw)
    rows = []
    for _ in range(sweeps):
        y = problem.common(draw.path, draw.loadings)
        y += np.sqrt(draw.noise_variance) * rng.standard_normal(y.shape)
        target.values[:] = (y * problem.panel.observed).T
        target.squares[1:-1] = (target.values.T**2).cumsum(axis=0)
        draw = layout.as_draws(target, chains.run(0, 1, 1).vectors[0])
        rows.append(features(problem, draw, np.where(problem.panel.observed, y, np.nan)))
    means = np.array([batch.mean(axis=0) for batch in np.array_split(np.array(rows), BATCHES)])
    error = np.sqrt(means.var(axis=0, ddof=1) / BATCHES + direct.var(axis=0) / len(direct))
    return float((np.abs(means.mean(axis=0) - direct.mean(axis=0)) / (error + 1e-12)).max())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sweeps", type=int, default=40_000)
    parser.add_argument("--seed", type=int, default=1)
    options, cases, good = parser.parse_args(), problems(), True
    runs: list[tuple[str, Callable[[GibbsChains], None] | None]] = [(name, None) for name in cases]
    runs += [(name, free_shears) for name in cases]
    runs += [("enumerated patterns", fault) for fault in FAULTS]
    for name, change in runs:
        score = worst_score(cases[name], options.sweeps, options.seed, change)
        good &= (score < LIMIT) == (change not in FAULTS)
        label = f"{'wrong' if change in FAULTS else name}: {change.__name__}" if change else name
        verdict = "passes" if score < LIMIT else "fails"
        print(f"{label:32} worst score {score:5.1f}  {verdict}", flush=True)
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
