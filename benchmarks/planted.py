"""Whether the search finds optima that are planted where principal components do not look.

    python -m benchmarks.planted

A fit misses if it ends over one nat below an ascent from the true factors.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.common import run_parts, seed, show
from vi_engine import Model, fit
from vi_engine.ascent import Rules, Run
from vi_engine.model.problem import prepare
from vi_engine.search.components import as_path
from vi_engine.sweep import start
from vi_engine.updates.loadings import Joint
from vi_engine.workspace import Workspace

PANELS = 100
STEPS = {  # between the periods that are observed
    "2 or 3": [2, 3],
    "2": [2],
    "even": [2, 4, 6],
    "3": [3],
    "long": list(range(5, 25)),
    "any": [1, 2, 3, 4, 5, 6, 8, 12, 20],
    "own dates": [6],
    "one factor": [2, 3, 5],
}


class Planted(NamedTuple):
    """A panel, and the sets of true factors (T, r) that a fit might follow."""

    model: Model
    data: np.ndarray
    truths: list[np.ndarray]

    def shortfall(self) -> float:
        best = max(elbo_from(self.model, self.data, x) for x in self.truths)
        return best - fit(self.model, self.data, correction="none", progress=False).elbo


def elbo_from(model: Model, data: Any, factors: np.ndarray) -> float:
    """Where one ascent from `factors` (T, r) ends."""
    space = Workspace(prepare(model, data))
    rules = Rules(accelerate=True, threshold=lambda elbo: 2e-3, calm=2, max_sweeps=300)
    family = Joint.narrow(space)
    with np.errstate(all="ignore"):
        run = Run(space, family, start(space, family, as_path(space, factors))).ascend(rules)
        run.widen(Joint.final(space))
        run.trace.clear()
        return run.ascend(rules).elbo


def autoregressions(persistence: np.ndarray, periods: int, rng: np.random.Generator) -> np.ndarray:
    """Stationary AR(1) paths (T, k) of unit variance."""
    shocks = rng.standard_normal((len(persistence), periods))
    shocks[:, 1:] *= np.sqrt(1 - persistence[:, None] ** 2)
    return np.array([lfilter([1], [1, -x], u) for x, u in zip(persistence, shocks, strict=True)]).T


def tight_block(rng: np.random.Generator, series: int) -> Planted:
    """Two to five close series, worth about as much as the weakest of r broad factors."""
    periods, size, r = rng.choice([60, 150, 300]), rng.integers(2, 6), rng.choice([1, 1, 2, 3])
    tie, lags = rng.choice([0.8, 0.9, 0.97, 0.99]), int(rng.random() < 0.2 and series < 100)
    factors = autoregressions(rng.uniform(-0.8, 0.9, r + 1), periods, rng)
    group = np.append(np.arange(series - size) % r, [r] * size)
    worth = 2 - (size - 1) * np.log(1 - tie) * rng.uniform(0.5, 1.4)
    shares = np.minimum(worth * r / (series - size) * np.where(group, rng.uniform(1, 3), 1), 0.85)
    shares[group == r] = tie
    data = factors[:, group] * np.sqrt(shares) * rng.choice([-1, 1], series)
    data += rng.standard_normal(data.shape) * np.sqrt(1 - shares)
    data[rng.random(data.shape) < rng.choice([0, 0, 0.2, 0.5])] = np.nan
    return Planted(Model(int(r), lags=lags), data, [factors[:, 1:], factors[:, :-1]])


def irregular(rng: np.random.Generator, dates: str) -> Planted:
    """Persistent factors of either sign, seen at one of the kinds of dates in `STEPS`."""
    series = rng.choice([3, 5, 20])
    r = 2 if dates == "one factor" else rng.choice([1, 1, 2]) if series > 3 else 1
    rows = np.cumsum(rng.choice(STEPS[dates], rng.choice([40, 100])))
    persistence = rng.choice([0.99, 0.95, 0.8, 0.5], r) ** (2 / np.mean(STEPS[dates]))
    factors = autoregressions(persistence * rng.choice([1, 1, -1], r), rows[-1] + 1, rng)
    data = factors[:, np.arange(series) % r] * rng.choice([-1, 1], series)
    data += rng.standard_normal(data.shape) * rng.choice([0.2, 0.6, 1.2])
    observed = np.zeros(data.shape, bool)
    observed[rows] = True
    if dates == "own dates":  # no two series share a period
        observed = rng.integers(max(series, 6), size=(len(data), 1)) == np.arange(series)
    if dates == "one factor":  # the other's series are complete
        observed[:, 1::2] = True
    model = Model(int(r), lags=int(rng.random() < 0.25))
    return Planted(model, np.where(observed, data, np.nan), [factors])


def _count_misses(plant: Callable[[np.random.Generator, Any], Planted], forms: list[Any]) -> None:
    rows = []
    for k, form in enumerate(forms):
        rngs = (np.random.default_rng(seed(k, i)) for i in range(PANELS // len(forms)))
        short = np.array([plant(rng, form).shortfall() for rng in rngs])
        rows.append(
            {"form": form, "fits": len(short), "missed": sum(short > 1), "worst": max(short)}
        )
    show(rows)


def blocks() -> None:
    """A tight block among this many series."""
    _count_misses(tight_block, [10, 25, 60, 150, 500])


def dates() -> None:
    """Factors seen at irregular dates."""
    _count_misses(irregular, list(STEPS))


if __name__ == "__main__":
    run_parts(__doc__, {"blocks": blocks, "dates": dates})
