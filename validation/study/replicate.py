"""One replicate of one cell: simulate, fit each method, and score. This is what a worker runs."""

import tempfile
import time
import warnings
from dataclasses import asdict, dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

import reference_mcmc
from vi_engine.baseline import maximum_likelihood
from vi_engine.fitting import fit
from vi_engine.model.simulation import Simulation, simulate
from vi_engine.posterior.draws import BY_LOADING, split_states
from vi_engine.result import Fit
from vi_engine.support.errors import ConvergenceWarning, DataWarning
from vi_engine.support.machine import stopwatch
from vi_engine.support.threads import workers

from ..comparison.scoring import compare
from ..comparison.verdict import JUDGED
from ..scores import score
from .design import Cell, Method

Record = dict[str, Any]

METRICS = {
    "inclusion": ("mean_error", "max_error", "calibration_error", "disagreement", "overconfidence"),
    **dict.fromkeys(JUDGED, ("mean_error", "sd_ratio", "coverage", "accuracy")),
}
DOUBTFUL = (0.1, 0.9)


@dataclass(frozen=True)
class Task:
    """The methods that a replicate still lacks. The fits use `seed` + 1, samplers `seed` + 2."""

    cell: Cell
    replicate: int
    seed: int
    methods: tuple[Method, ...]
    references: tuple[dict[str, Any], ...]
    keep: bool


@dataclass
class Outcome:
    """A record for each method, and netCDF files to keep. A worker needs no shared disk."""

    task: Task
    records: dict[str, Record] = field(default_factory=dict)
    fit_files: dict[str, bytes] = field(default_factory=dict)
    reference_files: dict[Any, bytes] = field(default_factory=dict)  # by prior inclusion


def run_task(task: Task) -> Outcome:
    """Run a task on one thread. Whatever goes wrong in a method becomes that method's record."""
    outcome = Outcome(task)
    by_prior: dict[Any, dict[str, Fit]] = {}
    with workers(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the record says so
        warnings.simplefilter("ignore", DataWarning)
        truth = simulate(**asdict(task.cell), seed=task.seed)
        for method in task.methods:
            record = outcome.records[method.name] = {"failed": False}
            try:
                estimate = _estimate(method, task, truth, record)
                if method.variational and task.keep:
                    outcome.fit_files[method.name] = _as_file(estimate)
                if method.variational and task.references:
                    record |= symptoms(estimate)
                    by_prior.setdefault(method.inclusion_in(task.cell), {})[method.name] = estimate
            except Exception as error:
                record |= _failure(error)
        for inclusion, fits in by_prior.items():
            try:
                reference = _judge(fits, task, truth, outcome.records)
                if task.keep:
                    outcome.reference_files[inclusion] = _as_file(reference)
            except Exception as error:
                for name in fits:
                    outcome.records[name] |= _failure(error, "The reference failed. ")
    return outcome


def _failure(error: Exception, preface: str = "") -> Record:
    return {"failed": True, "message": f"{preface}{type(error).__name__}: {error}"}


def _estimate(method: Method, task: Task, truth: Simulation, record: Record) -> Any:
    """Fit by `method`, and add the scores to `record`."""
    model = method.model(task.cell)
    estimate: Any
    if method.family is None:
        with stopwatch(time.perf_counter()) as timings:
            estimate = maximum_likelihood(model, truth.data)
        run = {"seconds": timings["seconds"]}
    else:
        estimate = fit(
            model,
            truth.data,
            family=method.family,
            search=method.search,
            seed=task.seed + 1,
            threads=1,
            progress=False,
        )
        run = {"elbo": estimate.elbo, "seconds": estimate.timings["seconds"]}
    scores = score(_unlabelled(estimate) if method.variational else estimate, truth)
    record |= {"converged": bool(estimate.converged), **scores, **run}
    return estimate


def _unlabelled(estimate: Fit) -> SimpleNamespace:
    """What `score` reads of a fit, without the coordinates, which cost more than the scoring."""
    means, model = estimate._means, estimate.model
    return SimpleNamespace(
        model=model,
        factors=xr.Variable(("time", "factor"), means.path[estimate._problem.presample :]),
        loadings=xr.Variable(BY_LOADING, split_states(means.loadings, model.factors)),
        inclusion=xr.Variable(BY_LOADING, split_states(means.inclusion, model.factors)),
    )


def symptoms(estimate: Fit) -> Record:
    """Signs of a hard problem that show in the fit alone, with no reference and no truth."""
    inclusion = estimate.inclusion.values
    path = estimate._draws(400).pooled().path[:, estimate._problem.presample :]
    unsure = path.var(axis=0).mean(axis=0) / np.mean(path**2, axis=(0, 1))
    return {
        "doubtful_share": float(np.mean((inclusion > DOUBTFUL[0]) & (inclusion < DOUBTFUL[1]))),
        "weakest_factor_share": float(estimate.variance_shares.values.mean(axis=0).min()),
        "weakest_factor_series": int((inclusion > DOUBTFUL[1]).any(axis=2).sum(axis=0).min()),
        "factor_uncertainty": float(unsure.max()),
    }


def _judge(fits: dict[str, Fit], task: Task, truth: Simulation, records: dict[str, Record]) -> Any:
    """Draw the reference that `fits` share, and add their distances from it to their records."""
    model, seconds = next(iter(fits.values())).model, 0.0
    for options in task.references:
        reference = reference_mcmc.sample(
            model, truth.data, **options, seed=task.seed + 2, threads=1, progress=False
        )
        seconds += reference.timings["seconds"]
        if reference.trustworthy:
            break
    shared = {
        "trustworthy": reference.trustworthy,
        "message": " ".join(reference.reasons),
        "sampler": reference.sampler,
        "reference_r_hat": float(reference.diagnostics["r_hat"].max()),
        "reference_ess": float(reference.diagnostics[["ess_bulk", "ess_tail"]].min().min()),
        **{f"reference_{name}": value for name, value in score(reference, truth).items()},
        "reference_seconds": seconds,
    }
    for name in fits:
        records[name] |= shared
    for row in compare(fits, reference, seed=task.seed + 3).summary.itertuples():
        record, column = records[row.approximation], f"{row.quantity}_{row.metric}"
        if row.metric in METRICS.get(row.quantity, ()):
            record |= {column: row.value, f"{column}_floor": row.noise_floor}
        elif row.metric in ("pareto_k", "remaining_gap"):
            record[row.metric] = row.value
    return reference


def _as_file(result: Any) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "result.nc"
        result.save(path)
        return path.read_bytes()
