"""The paper's baseline for users: the model without selection, fitted by maximum likelihood."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from vi_engine.likelihood import run_em
from vi_engine.model.model import Model, error_options
from vi_engine.model.problem import prepare
from vi_engine.model.shapes import split_states
from vi_engine.posterior.draws import DIMS, labelled
from vi_engine.support.errors import ConvergenceWarning, InputError, fraction, whole_number
from vi_engine.support.threads import workers
from vi_engine.workspace import Workspace


@dataclass(frozen=True, eq=False)
class MaximumLikelihood:
    """Point estimates, with the dimensions and scales of a `Fit`'s posterior means.

    Attributes:
        loadings: Over (series, factor, lag), on the standardised scale.
        factors: The smoothed factors, over (time, factor).
        common_component: Over (time, series), in the data's units.
        transition: The factors' VAR, over (factor, source, transition_lag).
        noise_variance: For each series, on the standardised scale.
        shock_variance: For each factor.
        log_likelihood: Of the standardised data, at the last sweep.
        log_likelihood_trace: The same at each sweep.
        converged: Whether EM met its tolerance.
    """

    loadings: xr.DataArray
    factors: xr.DataArray
    common_component: xr.DataArray
    transition: xr.DataArray
    noise_variance: xr.DataArray
    shock_variance: xr.DataArray
    log_likelihood: float
    log_likelihood_trace: np.ndarray
    converged: bool


def maximum_likelihood(
    model: Model, data: Any, *, tolerance: float = 1e-6, max_sweeps: int = 1000
) -> MaximumLikelihood:
    """Fit every loading by EM, from principal components.

    Args:
        model: The model. Of its prior, only `initial_variance` is used. Its errors must be the
            paper's: without intercepts, independent, normal and of constant variance.
        data: A DataFrame, 2-D array or DataArray, time by series, NaN where missing.
        tolerance: The relative gain in log-likelihood at which to stop.
        max_sweeps: The limit on sweeps, each of two steps of EM. A run that reaches it has not
            converged.

    Returns:
        A `MaximumLikelihood`, with the point estimates.
    """
    tolerance, max_sweeps = (
        fraction("tolerance", tolerance),
        whole_number("max_sweeps", max_sweeps, 1),
    )
    problem = prepare(model, data)
    if options := error_options(model):
        given = ", ".join(f"{name}={value!r}" for name, value in options.items())
        raise InputError(
            f"maximum_likelihood has only the paper's errors, and the model has {given}. Use fit, "
            "or a model without these options."
        )
    with workers(1):
        parameters, path, trace, converged = run_em(
            Workspace(problem), tolerance, max_sweeps, calm=1
        )
    if not converged:
        message = f"EM has not converged after {len(trace)} of max_sweeps={max_sweeps}."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    arrays = {
        "loadings": split_states(parameters.loadings, model.factors),
        "factors": path.mean[problem.presample :],
        "transition": split_states(parameters.transition, model.factors),
        "noise_variance": parameters.noise_variance,
        "shock_variance": parameters.shock_variance,
    }
    common = problem.common(path.mean, parameters.loadings) * problem.panel.scale
    return MaximumLikelihood(
        **{name: labelled(problem, x, DIMS[name]) for name, x in arrays.items()},
        common_component=labelled(problem, common + problem.panel.center, ("time", "series")),
        log_likelihood=trace[-1],
        log_likelihood_trace=np.array(trace),
        converged=converged,
    )
