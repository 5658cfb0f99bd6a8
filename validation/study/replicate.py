"""One replicate of one cell: simulate, fit each method, and score. This is what a worker runs."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from reference_mcmc.modes.leads import Leads, some_draws
from vi_engine.baseline import maximum_likelihood
from vi_engine.fitting import fit
from vi_engine.model.problem import prepare
from vi_engine.model.simulation import Simulation, simulate
from vi_engine.posterior.draws import BY_LOADING, split_states
from vi_engine.result import Fit
from vi_engine.support.errors import ConvergenceWarning, DataWarning
from vi_engine.support.machine import stopwatch
from vi_engine.support.threads import workers

from ..comparison.scoring import compare
from ..scores import score
from .design import Cell, Method
from .interrupts import interruptible, is_interrupt
from .judging import Kept, Record, as_file, distances, draw_reference, restored, standing

DOUBTFUL = (0.1, 0.9)
LOST = "Its worker was killed or interrupted, perhaps for lack of memory. Nothing was stored."


@dataclass(frozen=True)
class Task:
    """The methods that a replicate still lacks. The fits use `seed` + 1, samplers `seed` + 2."""

    cell: Cell
    replicate: int
    seed: int
    methods: tuple[Method, ...]
    references: tuple[dict[str, Any], ...]
    keep: bool
    kept: Mapping[Any, Kept] = field(default_factory=dict)  # references, by prior inclusion


@dataclass
class Outcome:
    """A record for each method, and netCDF files to keep. A worker needs no shared disk.

    A task that was `lost` with its worker has no results, and is not to be stored.
    """

    task: Task
    records: dict[str, Record] = field(default_factory=dict)
    fit_files: dict[str, bytes] = field(default_factory=dict)
    references: dict[Any, Kept] = field(default_factory=dict)  # new ones, by prior inclusion
    lost: bool = False


def lost(task: Task) -> Outcome:
    records = {method.name: {"failed": True, "message": LOST} for method in task.methods}
    return Outcome(task, records, lost=True)


def run_task(task: Task) -> Outcome:
    """Run a task on one thread. Whatever goes wrong in a method becomes that method's record.

    An interrupt does not, however a library disguises it.
    """
    outcome = Outcome(replace(task, kept={}))
    by_prior: dict[Any, dict[Method, Any]] = {}
    with interruptible() as check, workers(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the record says so
        warnings.simplefilter("ignore", DataWarning)
        truth = simulate(**asdict(task.cell), seed=task.seed)
        for method in task.methods:
            record = outcome.records[method.name] = {"failed": False}
            with _recording_failure([record], check):
                estimate = None if method.exact else _estimate(method, task, truth, record)
                if isinstance(estimate, Fit):
                    if task.keep:
                        outcome.fit_files[method.name] = as_file(estimate)
                    if task.references:
                        record |= symptoms(estimate)
                if task.references and method.inclusion is not None:
                    by_prior.setdefault(method.inclusion_in(task.cell), {})[method] = estimate
        for estimates in by_prior.values():
            records = [outcome.records[method.name] for method in estimates]
            with _recording_failure(records, check, "The reference failed. "):
                _judge(estimates, task, truth, outcome)
    return outcome


@contextmanager
def _recording_failure(
    records: list[Record], check: Callable[[], None], preface: str = ""
) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_interrupt(error):
            raise KeyboardInterrupt from error
        for record in records:
            record |= {"failed": True, "message": f"{preface}{type(error).__name__}: {error}"}
    check()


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
            correction=method.correction,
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
        "reliability": estimate.reliability,
    }


def _judge(estimates: dict[Method, Any], task: Task, truth: Simulation, outcome: Outcome) -> None:
    """Find the reference that the methods share, and add their distances from it to the records."""
    first = next(iter(estimates))
    inclusion = first.inclusion_in(task.cell)
    fits = {method.name: x for method, x in estimates.items() if not method.exact}

    def drawn() -> tuple[Any, float]:
        problem = prepare(first.model(task.cell), truth.data)
        leads = Leads([some_draws(x, task.seed + 2) for x in fits.values()])
        reference, seconds = draw_reference(problem, task.references, task.seed + 2, leads)
        if task.keep:
            outcome.references[inclusion] = Kept(as_file(reference), seconds)
        return reference, seconds

    kept = restored(task.kept.get(inclusion))
    reference, seconds = kept or drawn()
    comparison = compare(fits, reference, seed=task.seed + 3) if fits else None
    if kept and comparison and reference.trustworthy and not comparison.trustworthy:
        reference, seconds = drawn()  # a fit has shown the kept one to be in the wrong mode
        comparison = compare(fits, reference, seed=task.seed + 3)
    shared = standing(reference, truth, seconds)
    for method in estimates:
        own = score(reference, truth) | {"seconds": seconds} if method.exact else {}
        outcome.records[method.name] |= shared | own
    for name, record in (distances(comparison) if comparison else {}).items():
        outcome.records[name] |= record
