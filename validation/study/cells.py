"""A study's problems: simulated designs and real panels."""

import hashlib
from dataclasses import KW_ONLY, asdict, dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from vi_engine.model.model import Model, encode_model
from vi_engine.model.processes import true_prior
from vi_engine.model.simulation import Simulation, simulate

from ..methods.names import file_name
from .modelling import PARTS, digest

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
EXTRAS = (*PARTS, "tail_df", "volatility_variance")
SEED_BYTES = 6  # few enough digits to survive a spreadsheet


@dataclass(frozen=True)
class Cell:
    """One design: the arguments of `simulate`, and a name that has no say in the results."""

    series: int
    periods: int
    factors: int
    lags: int = 0
    true_share: float = 0.2
    noise_share: tuple[float, float] = (0.1, 0.9)
    missing: float | str = 0.0
    _: KW_ONLY
    intercept: bool = False
    error_lags: int = 0
    tails: str = "normal"
    volatility: str = "constant"
    factor_lags: int | None = None
    tail_df: float | None = None
    volatility_variance: float | None = None
    name: str = field(default="", compare=False)

    @property
    def columns(self) -> dict[str, Any]:
        """The cell as it stands in a table, without its extras."""
        sizes = (self.series, self.periods, self.factors, self.lags)
        values = (*sizes, self.true_share, *self.noise_share, self.missing)
        return dict(zip(CELL_COLUMNS, values, strict=True))

    @property
    def extras(self) -> dict[str, Any]:
        """What it has beyond the paper's design."""
        return {x: getattr(self, x) for x in EXTRAS if getattr(self, x) != getattr(Cell, x)}

    def extra(self, name: str) -> Any:
        return getattr(self, name)

    @property
    def key(self) -> str:
        """A name that no other cell has. It names the cell's folder, and seeds its replicates."""
        key = "n{}_T{}_r{}_p{}_share{}_noise{}-{}_missing{}".format(*self.columns.values())
        return key + "".join(f"_{name}-{x}" for name, x in self.extras.items())

    @cached_property
    def model(self) -> Model:
        """The model with the design's own sizes and parts."""
        prior = true_prior(self.tails, self.volatility, self.tail_df, self.volatility_variance)
        parts = {name: getattr(self, name) for name in PARTS}
        return Model(self.factors, lags=self.lags, prior=prior, **parts)

    def seed(self, study_seed: int, replicate: int) -> int:
        return _seed(study_seed, self.key, replicate)

    def draw(self, seed: int) -> tuple[pd.DataFrame, Simulation | None]:
        """A replicate's data and truth."""
        truth = simulate(**{k: x for k, x in asdict(self).items() if k != "name"}, seed=seed)
        return truth.data, truth


@dataclass(frozen=True)
class RealPanel:
    """Data with no known truth. Its replicates differ only in the methods' and samplers' seeds."""

    name: str
    key: str
    data: pd.DataFrame = field(compare=False)
    model: Model = field(compare=False)

    @classmethod
    def of(cls, name: str, data: pd.DataFrame, model: Model) -> "RealPanel":
        """Its key follows the model and the values, to fewer digits than machines differ in."""
        text = data.rename_axis(index=None, columns=None).to_csv(
            float_format="%.9g", lineterminator="\n"
        )
        return cls(name, f"{file_name(name)}_{digest([text, encode_model(model)])}", data, model)

    @property
    def columns(self) -> dict[str, Any]:
        periods, series = self.data.shape
        sizes = (series, periods, self.model.factors, self.model.lags)
        missing = round(float(self.data.isna().to_numpy().mean()), 4)
        return dict(zip(CELL_COLUMNS, (*sizes, *[float("nan")] * 3, missing), strict=True))

    @property
    def extras(self) -> dict[str, Any]:
        return {x: self.extra(x) for x in PARTS if self.extra(x) != getattr(Model, x)}

    def extra(self, name: str) -> Any:
        return getattr(self.model, name, None)

    def seed(self, study_seed: int, replicate: int) -> int:
        return _seed(study_seed, self.key, replicate)

    def draw(self, seed: int) -> tuple[pd.DataFrame, Simulation | None]:
        return self.data, None


AnyCell = Cell | RealPanel


def _seed(study_seed: int, key: str, replicate: int) -> int:
    """The seed of a replicate, which no other cell of the study has a say in."""
    hashed = hashlib.sha256(f"{study_seed}/{key}/{replicate}".encode()).digest()
    return int.from_bytes(hashed[:SEED_BYTES])
