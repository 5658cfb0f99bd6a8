"""Users' data, checked and standardised."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.aggregation import QUARTERLY, Aggregation, aggregation_for
from vi_engine.model.calendars.advice import advise
from vi_engine.model.calendars.merging import frames_in, merged
from vi_engine.model.calendars.placing import placed
from vi_engine.model.intake.frames import check_spacing, with_dates
from vi_engine.model.intake.messages import warn
from vi_engine.model.intake.screening import screen, without_codes
from vi_engine.model.model import Model
from vi_engine.model.tables import as_frame, one_frame
from vi_engine.support.errors import InputError, listing
from vi_engine.support.limits import check_panel_size

__all__ = ["Panel", "as_frame", "labelled_frame", "make_panel", "take_in"]


@dataclass(frozen=True, eq=False)
class Panel:
    """T periods of n series. `values` = (`data` − `center`) / `scale`, NaN where missing."""

    data: pd.DataFrame  # (T, n) in the data's units
    values: np.ndarray  # (T, n)
    center: np.ndarray  # (n,)
    scale: np.ndarray  # (n,)
    aggregation: Aggregation

    @property
    def series(self) -> list[str]:
        return self.data.columns.tolist()

    @property
    def quarterly(self) -> np.ndarray:
        """(n,) bool, for users' copies of the NumPyro model. The numerics read `aggregation`."""
        kinds, row = self.aggregation.kinds, self.aggregation.row
        return np.array([kind == QUARTERLY for kind in kinds])[row]

    @cached_property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.values)


def take_in(data: Any) -> pd.DataFrame:
    """`as_frame` for what users pass: with its dates found, and its values screened as a file's."""
    given = labelled_frame(data)
    if given is None:
        frame = as_frame(data)
    else:
        check_panel_size(len(given), given.shape[1] - 1)
        given = with_dates(given)
        frame = check_spacing(as_frame(given), given.index)
    screen(frame, without_codes(frame, in_file=False), in_file=False)
    return frame


def labelled_frame(data: Any) -> pd.DataFrame | None:
    """`data` as one frame, or None if it has no labels of its own, as an array has not."""
    frames = frames_in(data)
    return one_frame(data) if frames is None else merged(frames)


def make_panel(model: Model, data: Any) -> Panel:
    """Check `data` and standardise it. A series with no spread is scaled by its level."""
    frame = placed(take_in(data), model.aggregation)
    raw = frame.to_numpy()
    observed = ~np.isnan(raw)
    counts = observed.sum(axis=0)
    if not counts.any():
        raise InputError("The data hold no observation: every value is missing.")
    center = raw.sum(axis=0, where=observed) / np.maximum(counts, 1)
    spread = np.sqrt(((raw - center) ** 2).sum(axis=0, where=observed) / np.maximum(counts - 1, 1))
    # Rounding leaves a constant series a spread of a few units in the last place.
    flat = spread <= 1e-14 * np.abs(center)
    for lacking, what in (
        (counts == 0, "have no observations, so they keep their prior"),
        (flat & (counts > 0), "are constant or observed once, so they say nothing of the factors"),
    ):
        if lacking.any():
            warn(f"These series {what}: {listing(frame.columns[lacking])}.")
    if model.standardize:
        center = np.where(flat & (counts > 0), np.fmax.reduce(raw, axis=0), center)
        scale = np.where(flat, np.where(center == 0, 1.0, np.abs(center)), spread)
    else:
        center, scale = np.zeros_like(center), np.ones_like(center)
    values = (raw - center) / scale
    aggregation = aggregation_for(model, frame)
    advise(model, frame)
    return Panel(frame, values, center, scale, aggregation)
