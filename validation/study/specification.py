"""Reading and checking a study's specification."""

import itertools
import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from importlib import resources
from math import prod
from numbers import Real
from pathlib import Path
from typing import Any

from vi_engine.correction.choice import chosen_correction
from vi_engine.fitting import FAMILIES, SEARCHES
from vi_engine.model.model import Model
from vi_engine.model.prior import Prior
from vi_engine.support.errors import InputError, listing, one_of, whole_number
from vi_engine.support.limits import check_panel_size

from ..choices import SAMPLERS
from ..comparison.metrics import MIN_DRAWS
from .design import Cell, Method, Study

BUILT_IN = ("experiment1", "experiment2", "approximation")
MOST_CELLS = 100_000
MOST_ROWS = 10_000_000
METHOD_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,59}")


def read_study(source: Any, replicates: int | None = None, references_only: bool = False) -> Study:
    """The study with this built-in name, in this TOML file, or in this dict."""
    if isinstance(source, Mapping):
        name, content = "Study", source
    else:
        content, name = _read_toml(source), Path(source).stem
    with _within("The study" if content is source else str(source)):
        _check_keys(content, ("title", "seed", "replicates", "grid", "methods", "reference"))
        title = content.get("title", name)
        if not isinstance(title, str):
            raise InputError(f"title must be text, not {title!r}.")
        seed = whole_number("seed", content.get("seed", 0), 0)
        stated = whole_number("replicates", content.get("replicates", 10), 1)
        if references_only and not content.get("methods"):
            content = {**content, "methods": {"default": {}}}
        cells, methods, references = _cells(content), _methods(content), _references(content)
        if references_only:
            priors = dict.fromkeys(x.inclusion for x in methods if x.variational)
            if not (references and priors):
                raise InputError("references_only needs a [[reference]] and a variational method.")
            methods = tuple(Method(f"reference@{x}", inclusion=x) for x in priors)
    count = stated if replicates is None else whole_number("replicates", replicates, 1)
    if (rows := count * len(cells) * len(methods)) > MOST_ROWS:
        raise InputError(f"The study has {rows:,} fits, beyond the limit of {MOST_ROWS:,}.")
    return Study(title, seed, count, cells, methods, references)


def _read_toml(source: Any) -> dict[str, Any]:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"study must be a name, a TOML file or a dict, not {source!r}.")
    folder = resources.files(__package__) / "builtin"
    file = folder / f"{source}.toml" if source in BUILT_IN else Path(source)
    try:
        return tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(
            f"Cannot read {source}: {error.strerror or error}. "
            f"Give a TOML file, or one of the built-in studies {listing(BUILT_IN)}."
        ) from None
    except ValueError as error:
        raise InputError(f"{source} is not valid TOML in UTF-8: {error}.") from None


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _check_keys(table: Any, known: Collection[str]) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"this must be a table with the keys {listing(known)}, not {table!r}.")
    if unknown := [key for key in table if key not in known]:
        raise InputError(f"unknown key {listing(unknown)}. The keys are {listing(known)}.")


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _share(name: str, value: Any, *words: str) -> Any:
    if isinstance(value, str) and value in words:
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        also = "".join(f" or {word!r}" for word in words)
        raise InputError(f"{name} must be a number from 0 to 1{also}, not {value!r}.")
    return abs(float(value))


def _cells(content: Mapping[str, Any]) -> tuple[Cell, ...]:
    if not content.get("grid"):
        raise InputError("it needs a [[grid]] table with series, periods and factors.")
    cells: list[Cell] = []
    for number, grid in enumerate(_as_list(content["grid"]), 1):
        with _within(f"grid {number}"):
            _check_keys(grid, [field.name for field in fields(Cell)])
            axes = {key: _as_list(value) for key, value in grid.items()}
            if any(isinstance(x, Real) for x in axes.get("noise_share", ())):
                axes["noise_share"] = [grid["noise_share"]]
            needed = dict.fromkeys(["series", "periods", "factors", *axes])
            if absent := [key for key in needed if not axes.get(key)]:
                raise InputError(f"it needs at least one value for {listing(absent)}.")
            if len(cells) + prod(map(len, axes.values())) > MOST_CELLS:
                raise InputError(f"it takes the study beyond the limit of {MOST_CELLS:,} cells.")
            for values in itertools.product(*axes.values()):
                cells.append(_checked(Cell(**dict(zip(axes, values, strict=True)))))
    return tuple(dict.fromkeys(cells))


def _checked(cell: Cell) -> Cell:
    """The cell with each value in one spelling, since 1 and 1.0 must give the same seeds."""
    series = whole_number("series", cell.series, 1)
    periods = whole_number("periods", cell.periods, 2)
    check_panel_size(periods, series)
    model = Model(cell.factors, lags=cell.lags)
    noise = tuple(_share("noise_share", x) for x in _as_list(cell.noise_share))
    if len(noise) != 2 or not 0 < noise[0] <= noise[1] < 1:
        raise InputError(
            f"noise_share must be a range within (0, 1) such as [0.1, 0.9], or a list of ranges, "
            f"not {cell.noise_share!r}."
        )
    share, missing = (
        _share("true_share", cell.true_share),
        _share("missing", cell.missing, "blocks"),
    )
    if missing == 1:
        raise InputError("missing must be below 1, or no data would be left.")
    return Cell(series, periods, model.factors, model.lags, share, noise, missing)


def _methods(content: Mapping[str, Any]) -> tuple[Method, ...]:
    tables = content.get("methods")
    if not isinstance(tables, Mapping) or not tables:
        raise InputError("it needs a named table for each method, such as [methods.default].")
    methods: dict[str, Method] = {}
    for name, table in tables.items():
        with _within(f"method {name!r}"):
            # The name is part of file names, on systems that ignore case too.
            if not (isinstance(name, str) and METHOD_NAME.fullmatch(name)):
                raise InputError(
                    "a name is a letter or digit, then up to 59 of those, '.', '_' and '-'."
                )
            if name.lower() in methods:
                raise InputError("another method has this name but for its case. Rename one.")
            methods[name.lower()] = _method(name, table)
    return tuple(methods.values())


def _method(name: str, table: Any) -> Method:
    _check_keys(table, ("family", "search", "inclusion", "correction", "maximum_likelihood"))
    if "maximum_likelihood" in table:
        if table["maximum_likelihood"] is not True or len(table) > 1:
            raise InputError("maximum_likelihood must be true, and the table's only key.")
        return Method(name)
    family, correction = (
        one_of("family", table.get("family", "joint"), FAMILIES),
        table.get("correction"),
    )
    return Method(
        name,
        family,
        one_of("search", table.get("search", "full"), SEARCHES),
        _share("inclusion", table.get("inclusion", Prior().inclusion), "learn", "true_share"),
        correction if correction is None else chosen_correction(correction, family, None),
    )


def _references(content: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
    references = []
    for number, table in enumerate(_as_list(content.get("reference", [])), 1):
        with _within(f"reference {number}"):
            _check_keys(table, ("sampler", "chains", "draws", "max_draws", "warmup", "thin"))
            sampler = one_of("sampler", table.get("sampler"), SAMPLERS)
            chains = whole_number("chains", table.get("chains", 4), 1)
            draws = whole_number("draws", table.get("draws", 1000), max(4, -(-MIN_DRAWS // chains)))
            least = {"max_draws": draws, "warmup": 0, "thin": 1}
            rest = {key: whole_number(key, table[key], least[key]) for key in least if key in table}
            references.append({"sampler": sampler, "chains": chains, "draws": draws, **rest})
    return tuple(references)
