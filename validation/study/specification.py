"""Reading and checking a study's specification."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from vi_engine.support.errors import InputError, listing, whole_number

from ..methods.function import read_functions, within
from .cells import AnyCell
from .design import Study
from .entrants import read_methods, read_references, references_of
from .grids import read_grids
from .panels import read_panels
from .tables import as_list, check_keys

BUILT_IN = ("experiment1", "experiment2", "approximation", "leaderboard")
MOST_ROWS = 10_000_000


def read_study(
    source: Any,
    replicates: int | None = None,
    *,
    methods: Any = None,
    references_only: bool = False,
) -> Study:
    """The study with this built-in name, in this TOML file, or in this dict, and more `methods`."""
    if isinstance(source, Mapping):
        name, content, home = "Study", source, Path.cwd()
    else:
        file = _find(source)
        name, content, home = file.stem, _read_toml(file, source), file.parent
    own_home = None if isinstance(source, str) and source in BUILT_IN else home
    functions = read_functions(methods, own_home)
    with within("The study" if content is source else str(source)):
        check_keys(
            content, ("title", "seed", "replicates", "grid", "panels", "methods", "reference")
        )
        title = content.get("title", name)
        if not isinstance(title, str):
            raise InputError(f"title must be text, not {title!r}.")
        seed = whole_number("seed", content.get("seed", 0), 0)
        stated = whole_number("replicates", content.get("replicates", 10), 1)
        cells: tuple[AnyCell, ...] = tuple(read_grids(content.get("grid")))
        cells += tuple(read_panels(content.get("panels", {}), home))
        if not cells:
            raise InputError(
                "it needs a [[grid]] table with series, periods and factors, or a [panels.NAME]."
            )
        tables = content.get("methods") or ({"default": {}} if references_only else {})
        entrants = tuple(read_methods(tables, functions, cells, own_home))
        references = read_references(content.get("reference", []))
        if references_only and not (references and references_of(entrants)):
            raise InputError("references_only needs a [[reference]] and a method to judge.")
    count = stated if replicates is None else whole_number("replicates", replicates, 1)
    if (rows := count * len(cells) * len(entrants)) > MOST_ROWS:
        raise InputError(f"The study has {rows:,} fits, beyond the limit of {MOST_ROWS:,}.")
    return Study(title, seed, count, cells, entrants, references)


def narrowed(study: Study, only: Any, added: Any) -> Study:
    """The named problems and methods, and the methods `added`. Of a kind not named, all stay."""
    if only is None:
        return study
    names = as_list(only)
    known = list(dict.fromkeys(x.name for x in (*study.cells, *study.methods) if x.name))
    if unknown := [x for x in names if not isinstance(x, str) or x not in known]:
        raise InputError(
            f"only names {listing(unknown)}, but the study's problems and methods are "
            f"{listing(known, 40)}."
        )
    cells = tuple(x for x in study.cells if x.name in names) or study.cells
    if any(x.name in names for x in study.methods):
        chosen = tuple(x for x in study.methods if x.name in (*names, *(added or ())))
        study = replace(study, methods=chosen)
    return replace(study, cells=cells)


def _find(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"study must be a name, a TOML file or a dict, not {source!r}.")
    return Path(__file__).parent / f"builtin/{source}.toml" if source in BUILT_IN else Path(source)


def _read_toml(file: Path, source: Any) -> dict[str, Any]:
    try:
        return tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(
            f"Cannot read {source}: {error.strerror or error}. "
            f"Give a TOML file, or one of the built-in studies {listing(BUILT_IN)}."
        ) from None
    except ValueError as error:
        raise InputError(f"{source} is not valid TOML in UTF-8: {error}.") from None
