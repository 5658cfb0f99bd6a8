"""A study's folder: its specification, and one record for each cell, replicate and method."""

import json
import os
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from vi_engine.correction.choice import chosen_correction
from vi_engine.support.errors import InputError
from vi_engine.support.files import PathLike, check_writable, write_atomically
from vi_engine.support.version import __version__

from ..interrupts import DISGUISES
from .cells import AnyCell
from .design import Method, Study
from .estimates import Record
from .judging import Kept
from .replicate import Outcome, Task

FORMAT_VERSION = 2
OUTPUTS = ("results.csv", "summary.csv", "report.html")


class Store:
    """Opens a folder for `study`, and refuses one that holds anything it would spoil.

    Attributes:
        study: The study, with each method's correction settled.
    """

    def __init__(self, out: PathLike, study: Study) -> None:
        self.judged = bool(study.references)
        self.folder = check_writable(out, folder=True)
        file = self.folder / "study.json"
        found = _upgraded(read_json(file)) if file.exists() else None
        methods = tuple(
            _settled(method, found["methods"] if found else {}) for method in study.methods
        )
        self.study = replace(study, methods=methods)
        identity = {"format_version": FORMAT_VERSION, **self.study.identity()}
        if file.exists():
            stored = self._checked(found, identity)
            identity["methods"] = stored["methods"] | identity["methods"]
            if any(len(identity[x]) > len(stored[x]) for x in ("cells", "methods")):
                write_file(file, json.dumps(identity, indent=1))
        elif taken := [x for x in ("records", *OUTPUTS) if (self.folder / x).exists()]:
            raise InputError(
                f"{self.folder} holds {taken[0]} but no study.json, so it is not this study's. "
                "Choose another folder."
            )
        else:
            write_file(file, json.dumps(identity, indent=1))
        for name in OUTPUTS:
            check_writable(self.folder / name)
        known = {x.name for x in fields(Method)}
        self._every = [Method(**x) for x in identity["methods"].values() if x.keys() <= known]

    def _checked(self, stored: dict[str, Any] | None, identity: dict[str, Any]) -> dict[str, Any]:
        """The stored specification. Methods may come and go, but a name keeps its meaning."""
        if stored is None:
            raise InputError(
                f"{self.folder / 'study.json'} is damaged, or from a later version of sparse-dfm. "
                "Choose another folder."
            )
        changed = [x for x in ("seed", "reference") if stored.get(x) != identity[x]]
        cells, now = stored.get("cells"), set(identity["cells"])
        if not isinstance(cells, list) or not all(isinstance(x, str) and x in now for x in cells):
            changed.append("cells")
        known = {name.lower(): (name, x) for name, x in stored["methods"].items()}
        if any(known.get(x[0].lower(), x) != x for x in identity["methods"].items()):
            changed.append("methods")
        if changed:
            raise InputError(
                f"{self.folder} holds a study that differs in its {' and '.join(changed)}. Only "
                "replicates, cells and methods of new names may be added, and a panel's data and "
                "model must stay as they were. Restore the specification, which is in study.json "
                "there, or choose another folder."
            )
        return stored

    def _record_file(self, cell: AnyCell, replicate: int, name: str) -> Path:
        return self.folder / f"records/{cell.key}/{replicate:04}-{name}.json"

    def _kept_file(self, cell: AnyCell, replicate: int, name: str) -> Path:
        return self.folder / f"kept/{cell.key}/{replicate:04}-{name}.nc"

    def read(self, cell: AnyCell, replicate: int, method: Method) -> Record | None:
        """The stored record, or None if it is absent or damaged and so has to be computed."""
        record = read_json(self._record_file(cell, replicate, method.file))
        if not record or "failed" not in record or record.get("try_again"):
            return None
        interrupted = any(x in str(record.get("message")) for x in DISGUISES)
        return None if interrupted and "format_version" not in record else _without_format(record)

    def _reference_file(self, cell: AnyCell, replicate: int, target: str | None) -> Path:
        return self._kept_file(cell, replicate, f"reference-{target}")

    def lacks_file(self, cell: AnyCell, replicate: int, method: Method) -> bool:
        """Whether the method or its reference has InferenceData to keep that is not there."""
        files = [self._kept_file(cell, replicate, f"vi-{method.file}")] * method.judged
        if self.judged and method.inclusion is not None:
            files.append(self._reference_file(cell, replicate, method.target(cell)))
        return not all(file.exists() for file in files)

    def _targets(self, task: Task) -> set[str]:
        return {x for method in task.methods if self.judged and (x := method.target(task.cell))}

    def _judged_by(self, task: Task, target: str) -> list[Method]:
        """The methods, of this run or an earlier one, that are stored with scores against it."""
        aiming = (x for x in self._every if x.target(task.cell) == target)
        return [x for x in aiming if "sampler" in (self.read(task.cell, task.replicate, x) or {})]

    def count_unkept(self, task: Task) -> int:
        """How many of the task's references have been drawn before, and are not there."""
        files = {x: self._reference_file(task.cell, task.replicate, x) for x in self._targets(task)}
        return sum(
            not file.exists() and bool(self._judged_by(task, x)) for x, file in files.items()
        )

    def discard_overturned(self, outcome: Outcome) -> bool:
        """Delete the records that rest on a reference which was wrong. Say if there were any."""
        task = outcome.task
        judged = (x for target in outcome.overturned for x in self._judged_by(task, target))
        stale = [x for x in judged if x.name not in outcome.records]
        for method in stale:
            self._record_file(task.cell, task.replicate, method.file).unlink(missing_ok=True)
        return bool(stale)

    def with_references(self, task: Task) -> Task:
        """The task with the kept references that its methods need."""
        kept = {}
        for target in self._targets(task):
            file = self._reference_file(task.cell, task.replicate, target)
            seconds = (read_json(file.with_suffix(".json")) or {}).get("seconds")
            with suppress(OSError):  # it is drawn again
                kept[target] = Kept(file.read_bytes(), seconds)
        return replace(task, kept=kept)

    def write(self, outcome: Outcome) -> dict[str, Record]:
        """Store an outcome. Records go last, so a record's files are always there."""
        cell, replicate = outcome.task.cell, outcome.task.replicate
        for target, kept in outcome.references.items():
            file = self._reference_file(cell, replicate, target)
            write_file(
                file.with_suffix(".json"), json.dumps({"seconds": kept.seconds}), flush=False
            )
            write_file(file, kept.file)
        for name, content in outcome.fit_files.items():
            write_file(self._kept_file(cell, replicate, f"vi-{name}"), content)
        records = {name: x | {"version": __version__} for name, x in outcome.records.items()}
        for method in outcome.task.methods:
            stored = records[method.name] | {"format_version": FORMAT_VERSION}
            if method.users:
                stored["revision"] = method.revision
                if method.file not in outcome.fit_files:  # any such file is an older function's
                    self._kept_file(cell, replicate, f"vi-{method.file}").unlink(missing_ok=True)
            file = self._record_file(cell, replicate, method.file)
            write_file(file, json.dumps(stored), flush=False)
            records[method.name].pop("try_again", None)
        return records


def _upgraded(stored: dict[str, Any] | None) -> dict[str, Any] | None:
    """A stored specification in today's form, or None if it is damaged or from a later release."""
    if stored is None or stored.get("format_version") not in range(1, FORMAT_VERSION + 1):
        return None
    methods = stored.get("methods")
    if not isinstance(methods, dict) or not all(isinstance(x, dict) for x in methods.values()):
        return None
    # No fit of format 1 was corrected.
    plain = {
        name: {"correction": "none" if x.get("family") else None} | x for name, x in methods.items()
    }
    return stored | {"methods": plain}


def _settled(method: Method, stored: dict[str, Any]) -> Method:
    """A method that names no correction goes on with the one that its stored fits have."""
    if method.family is None or method.correction is not None:
        return method
    earlier = stored.get(method.name, {}).get("correction")
    return replace(method, correction=earlier or chosen_correction(None, method.family, None))


def _without_format(record: Record) -> Record:
    return {name: x for name, x in record.items() if name != "format_version"}


def read_json(file: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(file.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}.") from error
    return content if isinstance(content, dict) else None


def write_file(file: Path, content: str | bytes, *, flush: bool = True) -> None:
    """Write atomically. Records skip the slow flush: one that a power cut spoils is recomputed."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        if flush:
            write_atomically(file, content)
        else:
            partial = file.with_name(f".{os.getpid()}.partial")
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(file)
    except OSError as error:
        raise InputError(f"Cannot write to {file}: {error.strerror or error}.") from error
