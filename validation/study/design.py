"""What a study is made of: cells, methods, and the samplers that judge them."""

import json
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

from vi_engine.model.model import Model, encode_model

from ..methods.function import Function
from ..methods.names import file_name
from .cells import CELL_COLUMNS as CELL_COLUMNS
from .cells import EXTRAS, AnyCell
from .cells import Cell as Cell
from .modelling import digest, with_options

EXACT = "reference@"  # begins the name of a reference's own row
OWN = "own"  # the prior inclusion that the cell's or the method's model states


@dataclass(frozen=True)
class Method:
    """A way to fit a cell. Maximum likelihood has nothing but its name and `options`.

    A prior inclusion with no way to fit stands for the reference itself.

    Attributes:
        options: Those of `Model` that replace the cell's.
        sample: Options of `sample`, for a short run that is scored like any approximation.
        svi: Options of `svi`.
        users: It is a user's `function`, of which the stored specification knows only this.
        revision: The function's fingerprint. A record with another one is out of date.
    """

    name: str
    family: str | None = None
    search: str | None = None
    inclusion: float | str | None = None
    correction: str | None = None  # None leaves it to the study's folder, and else to `fit`
    _: KW_ONLY
    options: dict[str, Any] = field(default_factory=dict, hash=False)
    sample: dict[str, Any] = field(default_factory=dict, hash=False)
    svi: dict[str, Any] = field(default_factory=dict, hash=False)
    users: bool = False
    function: Function | None = field(default=None, compare=False)
    across_priors: bool = False
    revision: str | None = None

    @property
    def variational(self) -> bool:
        return self.family is not None

    @property
    def judged(self) -> bool:
        """Whether it gives a posterior to set against a reference."""
        return bool(self.variational or self.sample or self.svi or self.users)

    @property
    def exact(self) -> bool:
        return not self.judged and self.inclusion is not None

    @property
    def file(self) -> str:
        return self.name if self.exact else file_name(self.name)

    def settings(self) -> dict[str, Any]:
        """The arguments that decide what its name means. Later ones are left out if unused."""
        first = ("name", "family", "search", "inclusion", "correction")
        later = [x for x in ("options", "sample", "svi", "users") if getattr(self, x)]
        return {name: getattr(self, name) for name in (*first, *later)}

    def inclusion_in(self, cell: AnyCell) -> float | str | None:
        if self.inclusion == "true_share":
            return cell.columns["true_share"]
        if self.inclusion != OWN:
            return self.inclusion
        own = encode_model(with_options(cell.model, self.options))["prior"]["inclusion"]
        return own if isinstance(own, float | str) else OWN

    def model(self, cell: AnyCell) -> Model:
        return self._including(with_options(cell.model, self.options), cell)

    def target(self, cell: AnyCell) -> str | None:
        """A name for the posterior that it aims at. Methods with the same one share a reference."""
        if (inclusion := self.inclusion_in(cell)) is None:
            return None
        if not self.options or (model := self.model(cell)) == self._including(cell.model, cell):
            return str(inclusion)
        return f"{inclusion}-{digest(encode_model(model))}"

    def _including(self, model: Model, cell: AnyCell) -> Model:
        if (inclusion := self.inclusion_in(cell)) in (None, OWN):
            return model
        return replace(model, prior=replace(model.prior, inclusion=inclusion))


@dataclass(frozen=True)
class Study:
    """A checked specification.

    Attributes:
        references: Options of `sample`, tried in order until a run is trustworthy.
    """

    title: str
    seed: int
    replicates: int
    cells: tuple[AnyCell, ...]
    methods: tuple[Method, ...]
    references: tuple[dict[str, Any], ...]

    def identity(self) -> dict[str, Any]:
        """All that decides the records, as JSON data: not the title, order or replicates."""
        parts = {
            "seed": self.seed,
            "cells": sorted(cell.key for cell in self.cells),
            "methods": {x.name: x.settings() for x in self.methods if not x.exact},
            "reference": self.references,
        }
        return json.loads(json.dumps(parts))

    @cached_property
    def columns(self) -> dict[AnyCell, dict[str, Any]]:
        """Each cell in a table. Names and extras have columns only if some cell has them."""
        named = any(cell.name for cell in self.cells)
        used = [x for x in EXTRAS if any(x in cell.extras for cell in self.cells)]
        return {
            cell: ({"problem": cell.name} if named else {})
            | cell.columns
            | {name: cell.extra(name) for name in used}
            for cell in self.cells
        }

    @property
    def simulated(self) -> bool:
        """Whether any cell has a truth."""
        return any(isinstance(cell, Cell) for cell in self.cells)
