"""One replicate of one cell: get its data, fit each method, and score. A worker runs this."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from reference_mcmc.modes.leads import Leads, some_draws
from vi_engine.model.problem import prepare
from vi_engine.model.simulation import Simulation
from vi_engine.result import Fit
from vi_engine.support.errors import ConvergenceWarning, DataWarning
from vi_engine.support.threads import workers

from ..interrupts import interruptible
from ..methods.trial import FAULTS, Seeds, cause_of, compare_apart, read_result
from .cells import AnyCell
from .design import Method
from .estimates import Record, against_truth, estimate, symptoms
from .judging import (
    Kept,
    as_file,
    distances,
    draw_reference,
    fault_of,
    modes_met,
    restored,
    standing,
)

LOST = "Its worker was killed or interrupted, perhaps for lack of memory. Nothing was stored."
ENDED = (
    "Its worker ended while it ran this method alone: by os._exit, a crash or a kill, perhaps for "
    "lack of memory. Nothing was stored."
)
OF_THE_MACHINE = (ImportError, MemoryError)  # a function may work next time, with the same code


@dataclass(frozen=True)
class Task:
    """The methods that a replicate still lacks. They use `seed` + 1, and samplers `seed` + 2."""

    cell: AnyCell
    replicate: int
    seed: int
    methods: tuple[Method, ...]
    references: tuple[dict[str, Any], ...]
    keep: bool
    keep_references: bool
    kept: Mapping[str, Kept] = field(default_factory=dict)  # references, by target

    def run(self) -> "Outcome":
        return run_task(self)

    def lost(self) -> "Outcome":
        records = {
            x.name: {"failed": True, "message": ENDED if x.users else LOST} for x in self.methods
        }
        return Outcome(replace(self, kept={}), records, lost=True)

    def apart(self) -> list["Task"]:
        """Our methods together, and then each user's function alone."""
        groups = [[x for x in self.methods if not x.users], *([x] for x in self.methods if x.users)]
        return [replace(self, methods=tuple(group)) for group in groups if group]


@dataclass
class Outcome:
    """A record for each method, and netCDF files to keep. A worker needs no shared disk.

    Attributes:
        overturned: The targets whose reference was shown to be wrong, each with its fault.
        lost: The worker died, so there are no results to store.
    """

    task: Task
    records: dict[str, Record] = field(default_factory=dict)
    fit_files: dict[str, bytes] = field(default_factory=dict)
    references: dict[str, Kept] = field(default_factory=dict)  # new ones, by target
    overturned: dict[str, str] = field(default_factory=dict)
    lost: bool = False


def run_task(task: Task) -> Outcome:
    """Run a task on one thread. Whatever goes wrong in a method becomes that method's record.

    An interrupt does not, however a library disguises it.
    """
    outcome = Outcome(replace(task, kept={}))
    by_target: dict[str, dict[Method, Any]] = {}
    with interruptible() as check, workers(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the record says so
        warnings.simplefilter("ignore", DataWarning)
        data, truth = task.cell.draw(task.seed)
        for method in task.methods:
            record = outcome.records[method.name] = {"failed": False}
            with _recording_failure([record], check, again=method.users):
                found = None if method.exact else _estimate(method, data, truth, outcome)
                if task.references and (target := method.target(task.cell)) is not None:
                    by_target.setdefault(target, {})[method] = found
        for target, estimates in by_target.items():
            records = [outcome.records[method.name] for method in estimates]
            with _recording_failure(records, check, "The reference failed. "):
                _judge(estimates, data, truth, outcome, task.kept.get(target))
    return outcome


@contextmanager
def _recording_failure(
    records: list[Record], check: Callable[[], None], preface: str = "", *, again: bool = False
) -> Iterator[None]:
    try:
        yield
    except FAULTS as error:
        check()
        for record in records:
            record |= {"failed": True, "message": preface + cause_of(error)}
            record |= {"try_again": True} if again and isinstance(error, OF_THE_MACHINE) else {}
    check()


def _estimate(method: Method, data: Any, truth: Simulation | None, outcome: Outcome) -> Any:
    """Run `method`, and add to its record all that needs no reference."""
    task, record = outcome.task, outcome.records[method.name]
    model = method.model(task.cell)
    found, run = estimate(method, model, data, Seeds(task.seed + 1, task.seed + 3))
    record |= against_truth(found, model, truth) | run
    source = getattr(found, "source", found)
    if task.keep and method.judged:
        outcome.fit_files[method.file] = as_file(method.name, source)
    if task.references and isinstance(source, Fit):
        if found is source:
            found = read_result(source, source._problem, task.seed + 3)
        record |= symptoms(source) | {"draw_seconds": found.timings["draw_seconds"]}
    return found


def _judge(
    estimates: dict[Method, Any],
    data: Any,
    truth: Simulation | None,
    outcome: Outcome,
    kept: Kept | None,
) -> None:
    """Find the reference that the methods share, and add their distances from it to the records."""
    task, first = outcome.task, next(iter(estimates))
    model, target = first.model(task.cell), str(first.target(task.cell))
    found = {method.name: x for method, x in estimates.items() if not method.exact}
    fits = [x.source for method, x in estimates.items() if method.variational]
    suspects = [method.name for method in estimates if method.judged and not method.variational]

    def drawn(modes: Any = ()) -> tuple[Any, float]:
        leads = Leads([some_draws(x, task.seed + 2) for x in fits], modes)
        problem = prepare(model, data)
        reference, seconds = draw_reference(problem, task.references, task.seed + 2, leads)
        if task.keep_references:
            outcome.references[target] = Kept(as_file("reference", reference), seconds)
        return reference, seconds

    earlier = restored(kept)
    reference, seconds = earlier or drawn()
    comparison, causes = compare_apart(found, suspects, reference, task.seed + 3)
    # Only our own fits have a say in the search of a new reference.
    unheard = earlier or suspects
    if unheard and comparison and reference.trustworthy and not comparison.trustworthy:
        fault = fault_of(comparison)
        reference, seconds = drawn(modes_met(comparison))
        comparison, causes = compare_apart(found, suspects, reference, task.seed + 3)
        outcome.overturned[target] = fault
    own = against_truth(reference, model, truth)
    shared = standing(reference, seconds) | {f"reference_{name}": x for name, x in own.items()}
    for method in estimates:
        outcome.records[method.name] |= shared | (
            own | {"seconds": seconds} if method.exact else {}
        )
    for name, record in (distances(comparison) if comparison else {}).items():
        outcome.records[name] |= record
    for name, cause in causes.items():
        outcome.records[name] = {"failed": True, "message": cause}
