"""The groups of InferenceData that are added on request.

`y` is the panel, with its gaps. ArviZ's predictive checks need a vector without any, of one name
and shape in every group, so `y_observed` holds the observed cells row by row.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from vi_engine.model.problem import Problem
from vi_engine.model.shapes import split_states
from vi_engine.posterior import density, left_out, predict
from vi_engine.posterior.draws import Draws, draws_to_dataset, labelled
from vi_engine.posterior.errors import draw_errors, signal
from vi_engine.posterior.inference_data import OBSERVED, SAMPLE_DIMS
from vi_engine.posterior.prior_draws import prior_draws, spectral_radius

# The priors that power-scaling may scale, with their dimensions. The densities of the factors and
# of the volatilities, given these, are the model and not its prior.
SCALED_PRIORS = {
    "loadings": ("series",),
    "included": ("series",),
    "inclusion_rate": ("factor", "lag"),
    "noise_variance": ("series",),
    "intercept": ("series",),
    "transition": ("factor",),
    "shock_variance": ("factor",),
    "initial_factors": (),
}


def log_likelihood_group(problem: Problem, draws: Draws) -> xr.Dataset:
    """ln p(y_ti | draw, all other values), in the data's units."""
    values = _in_blocks(problem, draws, lambda part: left_out.log_density(problem, part))
    values -= np.log(problem.panel.scale)[np.nonzero(problem.panel.observed)[1]]
    return xr.Dataset({"y": _over_observations(problem, values)})


def posterior_predictive_group(problem: Problem, draws: Draws) -> xr.Dataset:
    """A new panel, and each observed value drawn anew given the others, as LOO-PIT needs."""
    rng, panel = np.random.default_rng(0), problem.panel
    values = _in_blocks(problem, draws, lambda x: signal(problem, x) + draw_errors(problem, x, rng))
    if draws.error_persistence is None:
        return _predictive(problem, values, values[..., panel.observed])
    cells = _in_blocks(problem, draws, lambda part: left_out.replicates(problem, part, rng))
    return _predictive(problem, values, cells)


def prior_groups(problem: Problem, count: int) -> dict[str, xr.Dataset]:
    """One chain of `count` draws from the prior, and a panel from each."""
    rng = np.random.default_rng(1)
    draws = prior_draws(problem, count, rng).map(lambda x: x[None])
    values = _in_blocks(problem, draws, lambda part: draw_errors(problem, part, rng))
    if draws.gap_errors is not None:
        draws = replace(draws, gap_errors=values[..., problem.steps.gaps])
    values += signal(problem, draws)
    radius = labelled(problem, spectral_radius(draws.transition), SAMPLE_DIMS)
    return {
        "prior": draws_to_dataset(problem, draws),
        "prior_predictive": _predictive(problem, values, values[..., problem.panel.observed]),
        "sample_stats_prior": xr.Dataset({"spectral_radius": radius}),
    }


def log_prior_group(problem: Problem, draws: Draws) -> xr.Dataset:
    """The top-level priors' log densities at the posterior's `draws`."""
    terms = density.log_parameter_priors(problem, draws)
    if "inclusion_rate" in terms:
        terms["inclusion_rate"] = split_states(terms["inclusion_rate"], problem.model.factors)
        del terms["included"]
    return xr.Dataset(
        {
            name: labelled(problem, terms[name], (*SAMPLE_DIMS, *dims))
            for name, dims in SCALED_PRIORS.items()
            if name in terms
        }
    )


def with_observations(problem: Problem, groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """`groups`, with `y_observed` wherever ArviZ looks for it beside a predictive group's."""
    groups, panel = dict(groups), problem.panel
    replicated = [name for name in groups if OBSERVED in groups[name].data_vars]
    if replicated:
        values = _over_observations(problem, panel.data.to_numpy()[panel.observed])
        groups["observed_data"] = groups["observed_data"].assign({OBSERVED: values})
    if "posterior_predictive" in replicated and "log_likelihood" in groups:
        # As a variable it would be a second likelihood, and `loo` takes only one.
        own = groups["log_likelihood"]
        groups["log_likelihood"] = own.assign_coords({OBSERVED: own["y"].variable})
    return groups


def _in_blocks(problem: Problem, draws: Draws, job: Callable[[Draws], np.ndarray]) -> np.ndarray:
    """`job` of a few pooled draws at a time, over (chain, draw)."""
    pooled, step = draws.pooled(), max(1, predict.BLOCK_VALUES // 4 // problem.panel.values.size)
    starts = range(0, len(pooled.path), step)
    values = np.concatenate([job(pooled.map(lambda x, k=k: x[k : k + step])) for k in starts])  # type: ignore[misc]
    return values.reshape(*draws.path.shape[:2], *values.shape[1:])


def _predictive(problem: Problem, values: np.ndarray, cells: np.ndarray) -> xr.Dataset:
    """A group in the data's units, from standardised panels and observed cells."""
    panel, series = problem.panel, np.nonzero(problem.panel.observed)[1]
    values[..., ~predict.reporting_rows(problem, len(panel.values))] = np.nan
    y = labelled(problem, values * panel.scale + panel.center, (*SAMPLE_DIMS, "time", "series"))
    cells = cells * panel.scale[series] + panel.center[series]
    return xr.Dataset({"y": y, OBSERVED: _over_observations(problem, cells)})


def _over_observations(problem: Problem, values: np.ndarray) -> xr.DataArray:
    data, (rows, columns) = problem.panel.data, np.nonzero(problem.panel.observed)
    return labelled(problem, values, (*SAMPLE_DIMS, "observation")[-values.ndim :]).assign_coords(
        observation_time=("observation", data.index.to_numpy()[rows]),
        observation_series=("observation", data.columns.to_numpy()[columns]),
    )
