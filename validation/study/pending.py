"""What a study's folder lacks, and computing it."""

import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace

from .cells import AnyCell
from .design import Study
from .estimates import Record
from .executors import Executor
from .replicate import Outcome, Task
from .store import Store


@dataclass(eq=False)
class Work:
    """The records that are there, and the tasks for the rest.

    Attributes:
        notes: Sentences on what is computed a second time, and why.
    """

    study: Study
    store: Store
    keep: bool
    keep_references: bool
    records: dict[tuple[AnyCell, int, str], Record] = field(default_factory=dict)
    tasks: list[Task] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def take_stock(self) -> None:
        """Replicate by replicate, across the cells."""
        study, store, changed, redrawn = self.study, self.store, Counter[str](), 0
        for replicate in range(study.replicates):
            for cell in study.cells:
                lacking = []
                for method in study.methods:
                    record = store.read(cell, replicate, method)
                    if record is not None and record.pop("revision", None) != method.revision:
                        changed[method.name] += 1
                        record = None
                    if record is None or (
                        (self.keep or method.exact)
                        and not record["failed"]
                        and store.lacks_file(cell, replicate, method)
                    ):
                        lacking.append(method)
                    else:
                        self.records[cell, replicate, method.name] = record
                if lacking:
                    seed, keeping = cell.seed(study.seed, replicate), self.keep_references
                    options = (tuple(lacking), study.references, self.keep, keeping)
                    self.tasks.append(Task(cell, replicate, seed, *options))
                    redrawn += store.count_unkept(self.tasks[-1])
        for name, count in changed.items():
            self._note(
                f"The function of {name!r} has changed, or something that it uses has. Its stored "
                f"rows ({count:,}) are computed again."
            )
        if redrawn:
            self._note(
                f"References that were drawn before but not kept ({redrawn:,}) are drawn again for "
                "the rows that need them. The stored rows stay as they are."
            )

    def carry_out(
        self, execute: Executor, tick: Callable[[int], None], check: Callable[[], None]
    ) -> None:
        """In rounds, since a task can leave others to do."""
        tasks, later, redone = self.tasks, list[Task](), set()
        while tasks:
            following, later = later, []
            with closing(execute(map(self.store.with_references, tasks))) as outcomes:
                for outcome in outcomes:
                    check()
                    task = outcome.task
                    if outcome.lost and len(parts := task.apart()) > 1:
                        following.append(parts[0])  # first, so that the others find its reference
                        later += parts[1:]
                        continue
                    self._finish(outcome)
                    if outcome.overturned and (task.cell, task.replicate) not in redone:
                        redone.add((task.cell, task.replicate))
                        following += self._judged_before(outcome)
                    tick(1)
            tasks = following

    def _finish(self, outcome: Outcome) -> None:
        task = outcome.task
        if outcome.lost:
            why = next(iter(outcome.records.values()))["message"]
            what = f"Replicate {task.replicate} of {task.cell.key} is missing"
            which = f" for {task.methods[0].name!r}" if task.methods[0].users else ""
            warnings.warn(f"{what}{which}. {why}", RuntimeWarning, stacklevel=4)
        finished = outcome.records if outcome.lost else self.store.write(outcome)
        self.records |= {(task.cell, task.replicate, name): x for name, x in finished.items()}

    def _judged_before(self, outcome: Outcome) -> list[Task]:
        """If need be, the task that scores a replicate's methods against a new reference."""
        task = outcome.task
        if not self.store.discard_overturned(outcome):
            return []
        faults = ", and ".join(dict.fromkeys(outcome.overturned.values()))
        self._note(
            f"A method showed that the reference of replicate {task.replicate} of {task.cell.key} "
            f"{faults}. It was drawn again, and the rows that it had judged are computed again."
        )
        methods = (x for x in self.study.methods if x.target(task.cell) in outcome.overturned)
        return [replace(task, methods=tuple(methods))]

    def _note(self, text: str) -> None:
        self.notes.append(text)
        warnings.warn(text, UserWarning, stacklevel=4)
