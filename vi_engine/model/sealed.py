"""Bulky facts in a frame's `attrs`, which pandas copies at every operation and stores as JSON."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd


class Sealed(str):
    """JSON text that costs nothing to copy and prints briefly. Plain text serves as well."""

    __slots__ = ()

    def __deepcopy__(self, memo: Any) -> "Sealed":
        return self

    def __repr__(self) -> str:
        return f"<{len(self):,} characters of JSON>"


def seal(by_series: Mapping[str, Any]) -> Sealed:
    return Sealed(json.dumps(by_series))


def unseal(frame: pd.DataFrame, key: str) -> dict[str, Any]:
    """What `seal` put in `frame.attrs[key]`, or nothing. Users may have their own use for a key."""
    text = frame.attrs.get(key)
    return json.loads(text) if isinstance(text, str) and text.startswith('{"') else {}
