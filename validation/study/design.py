"""What a study is made of: cells, methods, and the samplers that judge them."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Any

from vi_engine.model.model import Model
from vi_engine.model.prior import Prior

CELL_COLUMNS = [
    "series",
    "periods",
    "factors",
    "lags",
    "true_share",
    "noise_low",
    "noise_high",
    "missing",
]
SEED_BYTES = 6  # few enough digits to survive a spreadsheet


@dataclass(frozen=True)
class Cell:
    """One design: the arguments of `simulate`."""

    series: int
    periods: int
    factors: int
    lags: int = 0
    true_share: float = 0.2
    noise_share: tuple[float, float] = (0.1, 0.9)
    missing: float | str = 0.0

    @property
    def columns(self) -> dict[str, Any]:
        """The cell as it stands in a table."""
        sizes = (self.series, self.periods, self.factors, self.lags)
        values = (*sizes, self.true_share, *self.noise_share, self.missing)
        return dict(zip(CELL_COLUMNS, values, strict=True))

    @property
    def key(self) -> str:
        """A name that no other cell has. It names the cell's folder, and seeds its replicates."""
        return "n{}_T{}_r{}_p{}_share{}_noise{}-{}_missing{}".format(*self.columns.values())

    def seed(self, study_seed: int, replicate: int) -> int:
        """The seed of a replicate's data, which no other cell of the study has a say in."""
        digest = hashlib.sha256(f"{study_seed}/{self.key}/{replicate}".encode()).digest()
        return int.from_bytes(digest[:SEED_BYTES])


@dataclass(frozen=True)
class Method:
    """A way to fit a cell. Maximum likelihood has no family, search or prior inclusion.

    A prior inclusion with no family stands for the reference itself.
    """

    name: str
    family: str | None = None
    search: str | None = None
    inclusion: float | str | None = None
    correction: str | None = None  # None leaves it to the study's folder, and else to `fit`

    @property
    def variational(self) -> bool:
        return self.family is not None

    @property
    def exact(self) -> bool:
        return self.family is None and self.inclusion is not None

    def inclusion_in(self, cell: Cell) -> float | str | None:
        return cell.true_share if self.inclusion == "true_share" else self.inclusion

    def model(self, cell: Cell) -> Model:
        prior = Prior() if self.inclusion is None else Prior(inclusion=self.inclusion_in(cell))
        return Model(cell.factors, lags=cell.lags, prior=prior)


@dataclass(frozen=True)
class Study:
    """A checked specification.

    Attributes:
        references: Options of `sample`, tried in order until a run is trustworthy.
    """

    title: str
    seed: int
    replicates: int
    cells: tuple[Cell, ...]
    methods: tuple[Method, ...]
    references: tuple[dict[str, Any], ...]

    def identity(self) -> dict[str, Any]:
        """All that decides the records, as JSON data: not the title, order or replicates."""
        parts = {
            "seed": self.seed,
            "cells": sorted(cell.key for cell in self.cells),
            "methods": {x.name: asdict(x) for x in self.methods if not x.exact},
            "reference": self.references,
        }
        return json.loads(json.dumps(parts))
