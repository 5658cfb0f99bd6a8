"""From values of `numpyro_model`'s sites to `Draws`, and back."""

from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy.special import xlog1py, xlogy

from reference_mcmc.patterns import draw_patterns, enumerate_patterns
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.errors import log_innovation, noise_innovations

Sites = dict[str, np.ndarray]

BLOCK_CELLS = 200_000  # so that the work on one pattern stays in the processor's cache
# What a model may give in place of a site, as it is a function of that site
DERIVED = {
    "unit_transition": "transition",
    "unit_intercept": "intercept",
    "unit_noise_steps": "noise_log_volatility",
    "unit_shock_steps": "shock_log_volatility",
}


def site_shapes(problem: Problem) -> dict[str, tuple[int, ...]]:
    """The shape of each continuous site that the model draws, given the data."""
    model, shapes, (periods, n) = problem.model, problem.shapes, problem.panel.values.shape
    r, gaps = model.factors, int(problem.steps.gaps.sum())
    stochastic = model.volatility == "stochastic"
    optional = {
        "inclusion_rate": (problem.hyper.rate_shape, (shapes.states,)),
        "unit_intercept": (model.intercept, (n,)),
        "error_persistence": (model.error_lags, (n,)),
        "gap_errors": (gaps, (gaps,)),
        "unit_noise_steps": (stochastic, (n, periods)),
        "unit_shock_steps": (stochastic, (r, periods)),
    }
    return {
        "path": (problem.presample + periods, r),
        "unit_transition": (r, shapes.predictors),
        "shock_variance": (r,),
        "unit_slab": (n, shapes.states),
        "noise_variance": (n,),
        **{name: shape for name, (present, shape) in optional.items() if present},
    }


def parameters(problem: Problem, sites: Sites) -> Sites:
    """The fields of `Draws` that follow from `sites` (draw, ...), loadings and indicators aside."""
    found, steps = dict(sites), problem.steps
    for name, variance in (("transition", "shock_variance"), ("intercept", "noise_variance")):
        if {f"unit_{name}", variance} <= sites.keys():
            sd, unit = np.sqrt(sites[variance]), sites[f"unit_{name}"]
            found[name] = unit * (sd[..., None] if name == "transition" else sd)
    for part, active, every in (
        ("noise", steps.active, steps.every),
        ("shock", np.ones((len(steps.active), 1), dtype=bool), 1),
    ):
        name = f"{part}_log_volatility"
        if f"unit_{part}_steps" in sites:
            unit = sites[f"unit_{part}_steps"]
            sd = np.sqrt(problem.model.prior.volatility_variance * every)
            walk = np.cumsum(unit.swapaxes(-1, -2) * sd * (active & (active.cumsum(0) > 1)), -2)
            level = (walk * active).sum(axis=-2, keepdims=True) / active.sum(axis=0).clip(1)
            found[name] = walk - level
        elif name in sites:
            found[name] = sites[name].swapaxes(-1, -2)
    return {name: x for name, x in found.items() if name in Draws.__dataclass_fields__}


def with_indicators(problem: Problem, sites: Sites, rng: np.random.Generator) -> Draws:
    """Whole draws (draw, ...), with each series' pattern drawn exactly given all the `sites`."""
    slab = np.sqrt(sites["noise_variance"])[..., None] * sites["unit_slab"]
    full = Draws(loadings=slab, included=np.ones_like(slab), **parameters(problem, sites))
    patterns, possible = enumerate_patterns(problem.hyper.inclusion)
    included, probability = np.empty(slab.shape, dtype=np.int8), np.empty(slab.shape)
    step = max(1, BLOCK_CELLS // problem.panel.values.size)
    for at in (slice(first, first + step) for first in range(0, len(slab), step)):
        weights = np.where(
            possible, _log_weights(problem, full.map(itemgetter(at)), patterns), -np.inf
        )
        pattern, probability[at] = draw_patterns(weights, patterns, rng)
        included[at] = patterns[np.arange(len(patterns)), pattern]
    return replace(
        full, loadings=included * slab, included=included, inclusion_probability=probability
    )


def _log_weights(problem: Problem, full: Draws, patterns: np.ndarray) -> np.ndarray:
    """ln p(z, y | the rest) (draw, n, m), where `full` has the whole slab for its loadings."""
    rate = full.inclusion_rate
    # A rate in single precision may have been rounded to 0 or 1.
    chance = problem.hyper.inclusion if rate is None else rate[:, None].clip(1e-300, 1 - 1e-16)
    cells, weights = problem.panel.observed | problem.steps.gaps, []
    for z in patterns.swapaxes(0, 1):
        innovations = noise_innovations(problem, replace(full, loadings=z * full.loadings))
        fit = log_innovation(problem.model, *innovations).sum(axis=-2, where=cells)
        weights.append(fit + (xlogy(z, chance) + xlog1py(1 - z, -chance)).sum(axis=-1))
    return np.stack(weights, axis=-1)


def sites_of(problem: Problem, draw: Draws) -> Sites:
    """Sites that give one `draw`. What it leaves open is at the centre of its prior."""
    sites = {name: np.zeros(shape) for name, shape in site_shapes(problem).items()}
    sites |= {name: x for name, x in draw.arrays().items() if name in sites}
    if "inclusion_rate" in sites and draw.inclusion_rate is None:
        sites["inclusion_rate"] = problem.hyper.inclusion[0]
    sites["unit_transition"] = draw.transition / np.sqrt(draw.shock_variance)[:, None]
    sites["unit_slab"] = draw.loadings / np.sqrt(draw.noise_variance)[:, None]
    if draw.intercept is not None:
        sites["unit_intercept"] = draw.intercept / np.sqrt(draw.noise_variance)
    for name, h, every in (
        ("unit_noise_steps", draw.noise_log_volatility, problem.steps.every),
        ("unit_shock_steps", draw.shock_log_volatility, 1),
    ):
        if h is not None:
            sd = np.sqrt(problem.model.prior.volatility_variance * every)
            sites[name] = (np.diff(h, axis=0, prepend=h[:1]) / sd).T
    return sites
