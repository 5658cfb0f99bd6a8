"""The cells of a specification's grids."""

import itertools
from collections.abc import Mapping
from dataclasses import fields, replace
from math import prod
from numbers import Real
from typing import Any

from vi_engine.support.errors import InputError, listing, whole_number
from vi_engine.support.limits import check_panel_size

from ..methods.function import within
from ..methods.names import check_name
from .cells import Cell
from .modelling import PARTS, read_options
from .tables import as_list, check_keys, share

MOST_CELLS = 100_000


def read_grids(grids: Any) -> list[Cell]:
    cells: dict[Cell, Cell] = {}
    for number, grid in enumerate(as_list(grids or []), 1):
        with within(f"grid {number}"):
            check_keys(grid, [*(field.name for field in fields(Cell)), "robust"])
            axes = {key: as_list(value) for key, value in grid.items() if key != "name"}
            if any(isinstance(x, Real) for x in axes.get("noise_share", ())):
                axes["noise_share"] = [grid["noise_share"]]
            needed = dict.fromkeys(["series", "periods", "factors", *axes])
            if absent := [key for key in needed if not axes.get(key)]:
                raise InputError(f"it needs at least one value for {listing(absent)}.")
            if len(cells) + prod(map(len, axes.values())) > MOST_CELLS:
                raise InputError(f"it takes the study beyond the limit of {MOST_CELLS:,} cells.")
            name = check_name(grid["name"]) if "name" in grid else ""
            for values in itertools.product(*axes.values()):
                cell = _checked(dict(zip(axes, values, strict=True)), name)
                if name and cells.get(cell, cell).name != name:
                    raise InputError("an earlier grid has one of its cells, by another name.")
                cells.setdefault(cell, cell)
    return list(cells.values())


def _checked(values: Mapping[str, Any], name: str) -> Cell:
    """The cell with each value in one spelling, since 1 and 1.0 must give the same seeds."""
    given = dict(values)
    if "robust" in given:
        parts = read_options({"robust": given.pop("robust")})
        given = {x: parts[x] for x in PARTS if x in parts} | given
    cell = Cell(**given, name=name)
    series = whole_number("series", cell.series, 1)
    periods = whole_number("periods", cell.periods, 2)
    check_panel_size(periods, series)
    noise: Any = tuple(share("noise_share", x) for x in as_list(cell.noise_share))
    if len(noise) != 2 or not 0 < noise[0] <= noise[1] < 1:
        raise InputError(
            f"noise_share must be a range within (0, 1) such as [0.1, 0.9], or a list of ranges, "
            f"not {cell.noise_share!r}."
        )
    if (missing := share("missing", cell.missing, "blocks")) == 1:
        raise InputError("missing must be below 1, or no data would be left.")
    spelled = {x: getattr(cell.model, x) for x in ("factors", "lags", *PARTS)}
    spelled |= {x: getattr(cell.model.prior, x) for x in cell.extras if x not in PARTS}
    spelled |= {"true_share": share("true_share", cell.true_share), "noise_share": noise}
    return replace(cell, series=series, periods=periods, missing=missing, **spelled)
