"""NUTS on the plain NumPyro model, with NumPyro's own enumeration of Z."""

from typing import Any

import numpy as np
from numpyro.contrib.funsor import enum
from numpyro.infer.util import potential_energy
from scipy.special import expit, logit, xlog1py, xlogy

from reference_mcmc.kernels.noise import log_fit, weigh_cells
from reference_mcmc.patterns import draw_patterns, enumerate_patterns
from reference_mcmc.samplers.chains import starting_path
from reference_mcmc.samplers.hamiltonian import HamiltonianChains, Position, Potential
from reference_mcmc.specification import numpyro_model, problem_inputs
from vi_engine.posterior.draws import Draws


def potential(position: Position, inputs: dict[str, Any]) -> Any:
    model = enum(numpyro_model, first_available_dim=-2)
    return potential_energy(model, (), inputs, position, enum=True)


class EnumeratedChains(HamiltonianChains):
    default_warmup = 1000
    budget = 16_000

    def _model(self) -> tuple[Potential, Any]:
        return potential, problem_inputs(self.problem)

    def _starts(self) -> list[Position]:
        starts = []
        for draw, rng in zip(self._settled(), self.rngs, strict=True):
            exploded = np.abs(draw.path).max() > 1e6
            starts.append(
                {
                    "path": starting_path(self.problem, rng) if exploded else draw.path,
                    "unit_transition": draw.transition / np.sqrt(draw.shock_variance)[:, None],
                    "shock_variance": np.log(draw.shock_variance),
                    "unit_slab": draw.loadings / np.sqrt(draw.noise_variance)[:, None],
                    "noise_variance": np.log(draw.noise_variance),
                }
            )
            if draw.inclusion_rate is not None:
                starts[-1]["inclusion_rate"] = logit(draw.inclusion_rate.clip(0.01, 0.99))
        return starts

    def _complete(self, positions: Position, rng: np.random.Generator) -> Draws:
        """Draw each series' pattern given everything that NUTS sampled."""
        problem, path = self.problem, positions["path"]
        noise, shock = np.exp(positions["noise_variance"]), np.exp(positions["shock_variance"])
        slab = np.sqrt(noise)[..., None] * positions["unit_slab"]
        rate = expit(positions["inclusion_rate"]) if "inclusion_rate" in positions else None
        chance = problem.hyper.inclusion if rate is None else rate[:, None]
        patterns, possible = enumerate_patterns(problem.hyper.inclusion)
        cells = weigh_cells(problem.panel.values)
        weights = np.empty((len(path), *possible.shape))
        for m, z in enumerate(patterns.swapaxes(0, 1)):
            fit = log_fit(cells, problem.common(path, z * slab), noise)
            prior = (xlogy(z, chance) + xlog1py(1 - z, -chance)).sum(axis=-1)
            weights[..., m] = np.where(possible[:, m], prior + fit, -np.inf)
        pattern, probability = draw_patterns(weights, patterns, rng)
        included = patterns[np.arange(len(patterns)), pattern].astype(np.int8)
        transition = np.sqrt(shock)[..., None] * positions["unit_transition"]
        return Draws(included * slab, included, path, transition, noise, shock, probability, rate)
