"""Point out codes for missing values, extreme outliers and trending levels."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vi_engine.model.intake.messages import option, warn
from vi_engine.model.intake.periods import period_name
from vi_engine.model.intake.trends import trend_statistics, trending
from vi_engine.model.intake.words import label
from vi_engine.support.errors import listing

# McCracken and Ng's threshold for FRED-MD, in interquartile ranges from the median.
EXTREME = 10
FEWEST_OBSERVATIONS = 12
BLOCK = 1 << 16  # values screened at a time, so that they stay in the processor's cache
_NINES = [f"{'9' * whole}.{'9' * part}" for whole in range(2, 11) for part in range(5)]
_OTHERS = [x for n in range(3, 8) for x in ("8" * n, "7" * n, "9" * (n - 1) + "8")]
CODES = frozenset(
    {sign * float(code) for code in (*_NINES, *_OTHERS) for sign in (1, -1)} | {-9.0, -9.99}
)


def screen(
    panel: pd.DataFrame, values: np.ndarray, *, in_file: bool, outliers: bool = True
) -> None:
    """Warn of what the model is not for, except where `attrs["warned"]` shows it has been said.

    The series that are named are added there. `values` are the panel's, from `without_codes`.
    Without `outliers`, those are noted in silence.
    """
    series = values.shape[1]
    worst, sizes, statistics = np.zeros(series), np.zeros(series), np.zeros((3, series))
    for columns, block in _blocks(values):
        ordered = np.sort(block, axis=1)
        gaps = np.isnan(ordered[:, -1]).any()
        counts = (block == block).sum(axis=1) if gaps else np.full(len(block), len(values))
        low, high = ordered[:, 0], ordered[np.arange(len(block)), counts - 1]
        judged = (counts >= FEWEST_OBSERVATIONS) & (high > low)
        ranges = np.where(high - low > 1e-300, high - low, 1)
        statistics[:, columns] = trend_statistics(block, counts, ranges)
        sizes[columns] = counts * judged
        worst[columns] = judged * _farthest(ordered, counts)
    trends = sizes > 0
    trends[trends] = trending(statistics[:, trends], sizes[trends])

    extreme = _unsaid(panel, "outliers", worst > EXTREME)
    if outliers and len(extreme):
        extreme = extreme[np.argsort(-worst[extreme], kind="stable")]
        rows = distances(values[:, extreme[:8]]).argmax(axis=0)
        named = ", ".join(
            f"{panel.columns[column]!r} in {period_name(panel.index, row)} ({worst[column]:.0f})"
            for column, row in zip(extreme, rows, strict=False)
        )
        more = f" and {len(extreme) - 8} more series" if len(extreme) > 8 else ""
        remedy = f"give {option('outliers', EXTREME)}" if in_file else "replace them with NaN"
        warn(
            f"Extreme outliers, over {EXTREME} interquartile ranges from the median, can dominate "
            f"the factors: {named}{more}. To treat them as missing, {remedy}."
        )
    if len(levels := _unsaid(panel, "trends", trends)):
        remedy = f"{option('transforms', 'log_diff')} or 'diff'" if in_file else "their changes"
        warn(
            f"These series look like trending levels: {listing(panel.columns[levels])}. The model "
            f"is for stationary series, so consider {remedy}."
        )


def without_codes(panel: pd.DataFrame, *, in_file: bool) -> np.ndarray:
    """The values with NaN for the likes of -999, of which it warns. The panel keeps them."""
    values = panel.to_numpy()
    for _ in range(3):  # one code may hide another behind it
        ends = np.fmin.reduce(values, axis=0).tolist(), np.fmax.reduce(values, axis=0).tolist()
        suspects = [(x, column) for end in ends for column, x in enumerate(end) if x in CODES]
        codes = {code for code, column in suspects if _stands_apart(code, values[:, column])}
        if not codes:
            break
        for code in sorted(codes):
            holders = np.zeros(values.shape[1], dtype=bool)
            holders[[column for x, column in suspects if x == code]] = True
            found = (values == code) & holders
            values = np.where(found, np.nan, values)
            if len(columns := _unsaid(panel, f"code {label(code)}", holders)):
                first = period_name(panel.index, found[:, columns].any(axis=1).argmax())
                spelt = f"missing={label(code)} (--missing={label(code)})"
                warn(
                    f"{label(code)} looks like a code for a missing value, in "
                    f"{listing(panel.columns[columns])}, first in {first}. It is taken as a number "
                    f"unless you {f'give {spelt}' if in_file else 'replace it with NaN'}."
                )
    return values


def distances(values: np.ndarray) -> np.ndarray:
    """|x - median| / interquartile range, time by series; 0 where that cannot be judged."""
    result = np.zeros(values.shape)
    for column, x in enumerate(values.T):
        seen = ~np.isnan(x)
        if seen.sum() >= 4:
            lower, median, upper = np.quantile(x[seen], [0.25, 0.5, 0.75])
            if upper > lower:
                result[seen, column] = np.abs(x[seen] - median) / (upper - lower)
    return result


def _unsaid(panel: pd.DataFrame, kind: str, found: np.ndarray) -> np.ndarray:
    """The columns among those `found` that no warning of this kind has named; they now are."""
    if not found.any():
        return np.empty(0, dtype=int)
    warned = panel.attrs.get("warned", {})
    fresh = np.flatnonzero(found & ~panel.columns.isin(warned.get(kind, [])))
    panel.attrs["warned"] = warned | {kind: [*warned.get(kind, []), *panel.columns[fresh]]}
    return fresh


def _stands_apart(code: float, series: np.ndarray) -> bool:
    others = series[~np.isnan(series) & (series != code)]
    if len(others) < 4:
        return bool(code < -9 and np.count_nonzero(series == code) > 3)
    spread = np.subtract(*np.quantile(others, [0.75, 0.25])) or np.ptp(others)
    repeated = code < -9 and np.count_nonzero(series == code) > 2
    return bool(np.abs(others - code).min() > (1 if repeated else 4) * spread > 0)


def _blocks(values: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Some columns at a time, each as a row."""
    width = max(BLOCK // len(values), 8)
    for start in range(0, values.shape[1], width):
        columns = slice(start, start + width)
        yield columns, np.ascontiguousarray(values[:, columns].T)


def _farthest(ordered: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The greatest of the `distances` in each of these sorted rows, which end in their NaNs."""
    places = np.arange(5)[:, None] / 4 * np.maximum(counts - 1, 0)
    rows, below = np.arange(len(ordered)), places.astype(int)
    under, over = ordered[rows, below], ordered[rows, np.ceil(places).astype(int)]
    low, lower, median, upper, high = under + (places - below) * (over - under)
    # A series that mostly rests, such as a policy rate's changes, has no range to judge by.
    return np.fmax(high - median, median - low) / np.where(upper > lower, upper - lower, np.inf)
