"""Which revision of a user's function a study is running."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from .design import Method
from .store import read_json, write_file


@contextmanager
def revised(methods: Sequence[Method], folder: Path) -> Iterator[list[Method]]:
    """The methods with their revisions, for as long as they run.

    A function that fills a cache or counts its calls changes its own fingerprint. So the one that
    it ends with is noted in the folder, as another name for the one that it began with.
    """
    file = folder / "functions.json"
    same = read_json(file) or {}

    def digests() -> dict[str, str]:
        return {x.name: x.function.fingerprint().digest for x in methods if x.function}

    began = {name: same.get(x, x) for name, x in digests().items()}
    try:
        yield [
            replace(x, revision=began[x.name] + "-across" * x.across_priors) if x.users else x
            for x in methods
        ]
    finally:
        if grown := {x: began[name] for name, x in digests().items() if x != began[name]}:
            write_file(file, json.dumps(same | grown, indent=1))
