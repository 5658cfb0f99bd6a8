"""What a file held before its transforms, as `attrs["levels"]` keeps it for each series."""

import zlib
from base64 import b64decode, b64encode
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.sealed import unseal


@dataclass(frozen=True)
class History:
    """A series' observed levels, with their times and their places on its own calendar."""

    transform: str
    per_year: int  # of its own periods, or 0
    times: np.ndarray  # from `as_numbers`
    places: np.ndarray
    levels: np.ndarray

    def encode(self) -> dict[str, Any]:
        steps = np.diff([self.times, self.places], prepend=0).astype("<i8")
        return {
            "transform": self.transform,
            "per_year": self.per_year,
            "steps": b64encode(zlib.compress(steps.tobytes(), 1)).decode(),
            "levels": b64encode(self.levels.astype("<f8").tobytes()).decode(),
        }

    @classmethod
    def decode(cls, encoded: dict[str, Any]) -> "History":
        steps = np.frombuffer(zlib.decompress(b64decode(encoded["steps"])), "<i8")
        times, places = steps.reshape(2, -1).cumsum(axis=1)
        levels = np.frombuffer(b64decode(encoded["levels"]), "<f8")
        return cls(encoded["transform"], encoded["per_year"], times, places, levels)


def as_numbers(index: pd.Index) -> np.ndarray:
    """Dates in seconds from 1970, and other labels of time by their position if not numbers."""
    if isinstance(index, pd.DatetimeIndex):
        return index.to_numpy().astype("M8[s]").astype(np.int64)
    return index.to_numpy(dtype=np.int64) if index.dtype.kind in "iu" else np.arange(len(index))


def transforms_of(data: pd.DataFrame) -> dict[str, str]:
    """The transform of each series for which the file, its spec or the user stated one."""
    return {name: x["transform"] for name, x in unseal(data, "levels").items() if x}
