"""A study's folder: its specification, and one record for each cell, replicate and method."""

import json
import os
from pathlib import Path
from typing import Any

from vi_engine.support.errors import InputError
from vi_engine.support.files import PathLike, check_writable, write_atomically
from vi_engine.support.version import __version__

from .design import Cell, Method, Study
from .replicate import Outcome, Record

FORMAT_VERSION = 1
OUTPUTS = ("results.csv", "summary.csv", "report.html")


class Store:
    """Opens a folder for `study`, and refuses one that holds anything it would spoil."""

    def __init__(self, out: PathLike, study: Study) -> None:
        self.folder = check_writable(out, folder=True)
        identity = {"format_version": FORMAT_VERSION, **study.identity()}
        file = self.folder / "study.json"
        if file.exists():
            self._check_same(_read_json(file), identity)
        elif taken := [x for x in ("records", *OUTPUTS) if (self.folder / x).exists()]:
            raise InputError(
                f"{self.folder} holds {taken[0]} but no study.json, so it is not this study's. "
                "Choose another folder."
            )
        else:
            _write(file, json.dumps(identity, indent=1))
        for name in OUTPUTS:
            check_writable(self.folder / name)

    def _check_same(self, stored: dict[str, Any] | None, identity: dict[str, Any]) -> None:
        if stored is None or stored.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"{self.folder / 'study.json'} is damaged, or from another version of sparse-dfm. "
                "Choose another folder."
            )
        if changed := [key for key, value in identity.items() if stored.get(key) != value]:
            raise InputError(
                f"{self.folder} holds a study that differs in its {' and '.join(changed)}. Only "
                "the number of replicates may change: restore the specification, which is in "
                "study.json there, or choose another folder."
            )

    def _record_file(self, cell: Cell, replicate: int, name: str) -> Path:
        return self.folder / f"records/{cell.key}/{replicate:04}-{name}.json"

    def _kept_file(self, cell: Cell, replicate: int, name: str) -> Path:
        return self.folder / f"kept/{cell.key}/{replicate:04}-{name}.nc"

    def read(self, cell: Cell, replicate: int, method: Method) -> Record | None:
        """The stored record, or None if it is absent or damaged and so has to be computed."""
        record = _read_json(self._record_file(cell, replicate, method.name))
        return record if record and "failed" in record else None

    def lacks_file(self, cell: Cell, replicate: int, method: Method) -> bool:
        """Whether the method has InferenceData to keep that is not there."""
        file = self._kept_file(cell, replicate, f"vi-{method.name}")
        return method.variational and not file.exists()

    def write(self, outcome: Outcome) -> dict[str, Record]:
        """Store an outcome. Records go last, so a record's files are always there."""
        cell, replicate = outcome.task.cell, outcome.task.replicate
        for inclusion, content in outcome.reference_files.items():
            _write(self._kept_file(cell, replicate, f"reference-{inclusion}"), content)
        for name, content in outcome.fit_files.items():
            _write(self._kept_file(cell, replicate, f"vi-{name}"), content)
        records = {name: x | {"version": __version__} for name, x in outcome.records.items()}
        for name, record in records.items():
            _write(self._record_file(cell, replicate, name), json.dumps(record), flush=False)
        return records


def _read_json(file: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(file.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}.") from error
    return content if isinstance(content, dict) else None


def _write(file: Path, content: str | bytes, *, flush: bool = True) -> None:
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
