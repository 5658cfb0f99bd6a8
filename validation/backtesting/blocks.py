"""The unit of a backtest's work: a fit at one origin, carried through the next few."""

import hashlib
import json
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

import vi_engine
from vi_engine.model.model import Model, encode_model
from vi_engine.model.timeline import period_label
from vi_engine.support.errors import ConvergenceWarning, DataWarning, InputError
from vi_engine.support.version import __version__

from . import scores
from .targets import Targets, targets_at

MODEL = "model"


@dataclass(frozen=True)
class Settings:
    """The options of `backtest` that decide the forecasts from a block."""

    series: tuple[str, ...]
    steps: int
    between: str
    correction: str | None
    level: float
    draws: int
    seed: int


@dataclass(frozen=True, eq=False)
class Outcome:
    """A row for each forecast and method, with periods as text; or else why there are none."""

    task: "Block"
    rows: dict[str, list[Any]] | None = None
    refusal: str | None = None
    lost: bool = False


@dataclass(frozen=True, eq=False)
class Block:
    """Successive origins. The `outcomes` serve only to choose and to score what is forecast."""

    number: int
    model: Model
    settings: Settings
    labels: Sequence[str]
    known: Sequence[pd.DataFrame]
    outcomes: pd.DataFrame
    threads: int | None

    @property
    def key(self) -> str:
        """A digest of all that decides the outcome, so that a stored one cannot be stale."""
        stated = [__version__, encode_model(self.model), asdict(self.settings), list(self.labels)]
        digest = hashlib.sha256(json.dumps(stated).encode())
        for frame in (*self.known, self.outcomes):
            digest.update(json.dumps([[*map(str, axis)] for axis in frame.axes]).encode())
            digest.update(np.nan_to_num(frame.to_numpy(), nan=np.inf).tobytes())
        return digest.hexdigest()[:32]

    def lost(self) -> Outcome:
        return Outcome(self, lost=True)

    def run(self) -> Outcome:
        fit, fitted, tables = None, None, []
        with warnings.catch_warnings():
            # The whole panel has had its warnings, and a row says if its fit converged.
            for category in (DataWarning, ConvergenceWarning):
                warnings.simplefilter("ignore", category)
            for label, known in zip(self.labels, self.known, strict=True):
                try:
                    fit = self._next(fitted, known)
                    fitted = fitted if fitted and self.settings.between == "apply" else fit
                    table = self._score(fit, known)
                except InputError as error:
                    return Outcome(self, refusal=f"At the origin {label}: {error}")
                tables.append(table.assign(origin=label, converged=fitted.converged))
        table = pd.concat(tables)
        return Outcome(self, table.assign(period=table["period"].map(period_label)).to_dict("list"))

    def _next(self, fitted: Any, known: pd.DataFrame) -> Any:
        settings = self.settings
        quiet: dict[str, Any] = {"threads": self.threads, "progress": False}
        if fitted is None:
            return vi_engine.fit(
                self.model, known, correction=settings.correction, seed=settings.seed, **quiet
            )
        if settings.between == "apply":
            return fitted.apply(known)
        return fitted.update(known, **quiet)

    def _score(self, fit: Any, known: pd.DataFrame) -> pd.DataFrame:
        settings, panel = self.settings, fit._problem.panel
        known = known.reindex(index=panel.data.index, columns=panel.series)
        targets = targets_at(
            known, panel.aggregation, self.outcomes, settings.series, settings.steps
        )
        scored = scores.of_draws(
            *_predicted(fit, targets, settings), targets.actual, settings.level
        )
        return pd.concat([targets.table(MODEL, scored), *targets.baselines(settings.level)])


def _predicted(fit: Any, targets: Targets, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The point forecasts (cell,) and draws (draw, cell), in the data's units."""
    if not len(targets.rows):
        return np.empty(0), np.empty((settings.draws, 0))
    # What is drawn must not depend on which values came to be observed.
    series = [name for name in targets.known if name in settings.series]
    options = {"draws": settings.draws, "seed": settings.seed, "start": targets.start}
    estimate, draws = fit._predict(settings.steps, series=series, **options)
    rows = targets.rows - len(targets.time)
    columns = pd.Index(series).get_indexer(targets.known.columns[targets.columns])
    return estimate.values[rows, columns], draws.values[:, rows, columns]
