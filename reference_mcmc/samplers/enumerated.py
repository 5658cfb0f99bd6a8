"""NUTS on the plain NumPyro model, with NumPyro's own enumeration of Z."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpyro.infer.util import potential_energy
from scipy.special import expit, logit

from reference_mcmc.bridge.sites import sites_of, with_indicators
from reference_mcmc.samplers.hamiltonian import HamiltonianChains
from reference_mcmc.samplers.target import Position, Potential, Target
from reference_mcmc.specification import numpyro_model, problem_inputs
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws

Map = Callable[[np.ndarray], np.ndarray]

# NumPyro's maps from the real line to a site's support, and back
SUPPORTS: dict[str, tuple[Map, Map]] = {
    "noise_variance": (np.exp, np.log),
    "shock_variance": (np.exp, np.log),
    "inclusion_rate": (expit, lambda x: logit(x.clip(0.01, 0.99))),
    "error_persistence": (lambda x: np.tanh(x / 2), lambda x: 2 * np.arctanh(x.clip(-0.99, 0.99))),
}


def potential(position: Position, inputs: dict[str, Any]) -> Any:
    from numpyro.contrib.funsor import enum

    model = enum(numpyro_model, first_available_dim=-2)
    return potential_energy(model, (), inputs, position, enum=True)


def summed_potential(position: Position, inputs: dict[str, Any]) -> Any:
    """The same, with the model's own sum over the patterns."""
    return potential_energy(numpyro_model, (), inputs, position)


class PlainTarget(Target):
    """Every continuous site of `numpyro_model`."""

    def __init__(self, problem: Problem, potential: Potential) -> None:
        self.problem, self.potential, self.inputs = problem, potential, problem_inputs(problem)

    def position(self, draw: Draws) -> Position:
        sites = sites_of(self.problem, draw)
        return {name: SUPPORTS[name][1](x) if name in SUPPORTS else x for name, x in sites.items()}

    def complete(self, positions: Position, rng: np.random.Generator) -> Draws:
        sites = {k: SUPPORTS[k][0](x) if k in SUPPORTS else x for k, x in positions.items()}
        return with_indicators(self.problem, sites, rng)


class EnumeratedChains(HamiltonianChains):
    default_warmup = 1000
    budget = 16_000

    def _target(self) -> Target:
        return PlainTarget(self.problem, potential)
