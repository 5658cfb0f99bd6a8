"""Running one method on one panel, and what can be said of it without a reference."""

import time
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

import reference_mcmc
from reference_mcmc.align import align, mean_loadings, mean_path
from vi_engine.baseline import maximum_likelihood
from vi_engine.fitting import fit
from vi_engine.model.model import Model
from vi_engine.model.problem import Problem, prepare
from vi_engine.model.simulation import Simulation
from vi_engine.posterior.base import Means
from vi_engine.posterior.draws import BY_LOADING, split_states
from vi_engine.posterior.result import Result
from vi_engine.result import Fit
from vi_engine.support.machine import stopwatch

from ..comparison.posteriors import Posterior
from ..methods.trial import Seeds, attempt, read_result
from ..scores import score
from .design import Method

Record = dict[str, Any]

DOUBTFUL = (0.1, 0.9)
USERS_SEEDS = 2**31  # np.random.seed and many other programs refuse larger ones


def estimate(method: Method, model: Model, data: Any, seeds: Seeds) -> tuple[Any, Record]:
    """A `Fit`, a maximum-likelihood estimate or a `Posterior`, and how its run went."""
    found: Any
    if not method.judged:
        with stopwatch(time.perf_counter()) as timings:
            found = maximum_likelihood(model, data)
        return found, {"converged": bool(found.converged), **timings}
    shared: dict[str, Any] = {"seed": seeds.method, "progress": False}
    if method.family is not None:
        options: dict[str, Any] = {
            "search": method.search,
            "correction": method.correction,
            "threads": 1,
        }
        found = fit(model, data, family=method.family, **options | shared)
    elif method.function is not None:
        problem, across = prepare(model, data), method.across_priors
        short = seeds._replace(method=seeds.method % USERS_SEEDS)
        found = attempt(method.function, problem, data, short, across_priors=across)
    elif method.sample:
        run = reference_mcmc.sample(model, data, **method.sample, threads=1, **shared)
        found = read_result(run, run._problem, seeds.scoring)
    else:
        result = reference_mcmc.svi(model, data, **method.svi, **shared)
        found = read_result(result, prepare(model, data), seeds.scoring)
    record: Record = {"converged": bool(found.converged)}
    record |= {} if np.isnan(found.elbo) else {"elbo": float(found.elbo)}
    record |= {"other_prior": True} if getattr(found, "other_prior", None) else {}
    return found, record | {x: found.timings[x] for x in ("compile_seconds", "seconds")}


def against_truth(found: Any, model: Model, truth: Simulation | None) -> Record:
    """The paper's scores, if there is a truth with as many factors and lags as the model."""
    if truth is None or truth.loadings.shape[1:] != (model.factors, model.lags + 1):
        return {}
    source = found.source if isinstance(found, Posterior) else found
    if isinstance(source, Result):
        return score(_unlabelled(source._problem, source._means), truth)
    if not isinstance(found, Posterior):
        return score(found, truth)
    problem = prepare(model, truth.data)
    draws = align(problem, found.draws.map(lambda x: x[None]))
    inclusion = draws.arrays().get("inclusion_probability", draws.included).mean(axis=(0, 1))
    means = Means(inclusion, mean_loadings(problem, draws), mean_path(problem, draws))
    scores = score(_unlabelled(problem, means), truth)
    return scores | ({"selection_percent": np.nan} if "inclusion" in found.lacking else {})


def _unlabelled(problem: Problem, means: Means) -> SimpleNamespace:
    """What `score` reads of a posterior, without coordinates, which cost more than the scoring."""
    model = problem.model
    return SimpleNamespace(
        model=model,
        factors=xr.Variable(("time", "factor"), means.path[problem.presample :]),
        loadings=xr.Variable(BY_LOADING, split_states(means.loadings, model.factors)),
        inclusion=xr.Variable(BY_LOADING, split_states(means.inclusion, model.factors)),
    )


def symptoms(fitted: Fit) -> Record:
    """Signs of a hard problem that show in the fit alone, with no reference and no truth."""
    inclusion = fitted.inclusion.values
    path = fitted._draws(400).pooled().path[:, fitted._problem.presample :]
    unsure = path.var(axis=0).mean(axis=0) / np.mean(path**2, axis=(0, 1))
    return {
        "doubtful_share": float(np.mean((inclusion > DOUBTFUL[0]) & (inclusion < DOUBTFUL[1]))),
        "weakest_factor_share": float(fitted.variance_shares.values.mean(axis=0).min()),
        "weakest_factor_series": int((inclusion > DOUBTFUL[1]).any(axis=2).sum(axis=0).min()),
        "factor_uncertainty": float(unsure.max()),
        "reliability": fitted.reliability,
    }
