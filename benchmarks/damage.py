"""Test the judge: damage exact draws and count what it catches; leave them whole and count blame.

    python -m benchmarks.damage [caught] [blamed]

The exact draws are from a second run of the sampler, independent of the reference.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import sparse_dfm as sdfm
from benchmarks.common import run_parts, seed, show
from validation.comparison.grading import BLAME
from validation.comparison.posteriors import Posterior, aligned, reconciled
from validation.comparison.quantities import factor_scale
from validation.comparison.screening import Finding, Screen, parts_of
from vi_engine.posterior.draws import Draws

PANELS = {
    "30 × 100": {"series": 30, "periods": 100, "factors": 1, "true_share": 0.3},
    "12 × 40, gaps": {"series": 12, "periods": 40, "factors": 1, "true_share": 0.6, "missing": 0.2},
    "20 × 60, r = 2, p = 1": {
        "series": 20,
        "periods": 60,
        "factors": 2,
        "lags": 1,
        "true_share": 0.4,
    },
    "250 × 40": {"series": 250, "periods": 40, "factors": 1, "true_share": 0.3},
}
# What is damaged: the array, and the quantities of which one must be blamed.
TARGETS = {
    "clear loadings": ("loadings", ("loadings", "scaled_loadings")),
    "doubtful loadings": ("loadings", ("loadings", "scaled_loadings")),
    "null loadings": ("loadings", ("loadings", "scaled_loadings")),
    "factors": ("path", ("factors", "scaled_factors")),
    "last periods": ("path", ("factors", "scaled_factors")),
    "common component": ("path", ("common_component",)),
    "forecasts": ("noise_variance", ("forecast",)),
    "noise variances": ("noise_variance", ("noise_variance",)),
    "shock variances": ("shock_variance", ("shock_variance",)),
    "dynamics": ("transition", ("transition", "scaled_transition")),
    "inclusion": ("inclusion_probability", ("inclusion",)),
}
HARMS = {"shift": (1.0, 1.0), "narrow": (0.0, 0.5), "widen": (0.0, 2.0)}  # in sds, and times sds
EXTENTS = {"one": 1, "a few": 3, "all": None}
INCLUSION_SHIFT = 0.3
RUNS = 10  # independent runs on each panel, for blame


def eligible(target: str, draws: Draws, reference: Any) -> np.ndarray:
    """The cells of the target's array that may be damaged."""
    values = getattr(draws, TARGETS[target][0])
    cells = np.ones(values.shape[1:], dtype=bool)
    if target.endswith("loadings"):
        return parts_of(reference._means.inclusion)[target.split()[0]] & (values.std(axis=0) > 0)
    if target == "forecasts":  # they are damaged through the noise, so it must be most of them
        return values.mean(axis=0) > 0.6
    if TARGETS[target][0] == "path":
        cells[: -2 if target == "last periods" else 2 * reference._problem.presample] = False
    return cells


def damaged(
    draws: Draws, reference: Any, target: str, harm: str, extent: str, rng: np.random.Generator
) -> Draws | None:
    """Pooled draws with that damage, or None if the panel or the target has no such thing."""
    name, (shift, stretch) = TARGETS[target][0], HARMS[harm]
    cells = np.flatnonzero(eligible(target, draws, reference))
    if not len(cells) or (target == "forecasts" and harm == "shift"):
        return None
    if target == "common component":  # every factor of a period, or the others would hide it
        r = reference.model.factors
        cells = rng.permutation(cells.reshape(-1, r))[: EXTENTS[extent]].ravel()
    else:
        cells = rng.permutation(cells)[: EXTENTS[extent]]
    original = getattr(draws, name)
    values = original.reshape(len(original), -1).copy()
    x = values[:, cells]
    if target == "inclusion":
        if harm != "shift":
            return None
        high = x.mean(axis=0) > 0.5
        x = np.where(high, x * (1 - INCLUSION_SHIFT / x.mean(axis=0).clip(0.5)), x)
        x = np.where(high, x, 1 - (1 - x) * (1 - INCLUSION_SHIFT / (1 - x.mean(axis=0)).clip(0.5)))
    elif target == "forecasts":
        x = x * stretch**4
    else:
        scale = 1.0
        if target == "common component":  # which the factors' scale does not enter
            scale = factor_scale(reference._problem, draws)[:, cells % reference.model.factors]
        x = x / scale
        x = np.log(x) if name.endswith("variance") else x
        x = x.mean(axis=0) + stretch * (x - x.mean(axis=0)) + shift * x.std(axis=0)
        x = np.exp(x) if name.endswith("variance") else x * scale
    values[:, cells] = x
    return replace(draws, **{name: values.reshape(original.shape)})


def thinnings(draws: Draws, rng: np.random.Generator) -> Iterator[tuple[str, Draws]]:
    """Exact draws as they might be handed in."""
    count = len(draws.path)
    spaced = (rng.integers(count) + np.arange(100) * (count // 100)) % count
    picks = {
        "a whole run": np.arange(count),
        "100, thinned": spaced,
        "100 in a row": rng.integers(count // 4 - 100) + np.arange(100),
        "400, thinned": np.arange(400) * (count // 400),
        "100, each repeated 10 times": np.repeat(spaced[::-1], 10),
    }
    for name, rows in picks.items():
        yield name, draws.map(lambda x, rows=rows: x[rows])


class Judge:
    """A panel's reference, and the part of `compare` that grades."""

    def __init__(self, panel: str, key: int) -> None:
        design = PANELS[panel]
        self.key = (key, list(PANELS).index(panel))
        self.model = sdfm.Model(design["factors"], lags=design.get("lags", 0))
        self.data = sdfm.simulate(**design, seed=self._seed(0)).data
        self.reference = self.run(1)
        exact = Posterior(self.reference._draws().pooled(), self.reference)
        self.screen = Screen(self.reference._problem, exact, 0)

    def _seed(self, run: int) -> int:
        return int(seed(*self.key, run).generate_state(1)[0])

    def run(self, number: int) -> Any:
        options = {"sampler": "gibbs", "seed": self._seed(number), "threads": 1, "progress": False}
        return sdfm.sample(self.model, self.data, **options)

    def __call__(self, draws: Draws) -> list[Finding]:
        posterior = reconciled(aligned(Posterior(draws, None), self.reference), self.reference)
        return self.screen(posterior).findings


@cache
def judges(key: int) -> dict[str, Judge]:
    found = {panel: Judge(panel, key) for panel in PANELS}
    for panel in [x for x, judge in found.items() if not judge.reference.trustworthy]:
        print(f"{panel}: no trustworthy reference, so there is no verdict to test.")
        del found[panel]
    return found


def caught(key: int = 1) -> None:
    """Damage for which the quantity is graded rough or poor, undecided, or wrongly good."""
    rows, rng = [], np.random.default_rng(seed(key))
    for panel, judge in judges(key).items():
        second = judge.run(2)
        exact = aligned(Posterior(second._draws().pooled(), None), judge.reference).draws
        for case in product(TARGETS, HARMS, EXTENTS):
            if (draws := damaged(exact, judge.reference, *case, rng)) is None:
                continue
            part = case[0].split()[0] if case[0].endswith("loadings") else None
            grades = {
                x.mark.grade
                for x in judge(draws)
                if x.quantity in TARGETS[case[0]][1] and part in (None, x.part)
            }
            found = (
                "caught" if grades & set(BLAME) else "undecided" if grades - {"good"} else "good"
            )
            rows.append((panel, *case, found))
    table = pd.DataFrame(rows, columns=["panel", "target", "harm", "extent", "found"])
    show(pd.crosstab(table["target"], table["found"], margins=True).reset_index())
    if len(missed := table[table["found"] != "caught"]):
        show(missed)


def blamed(key: int = 1) -> None:
    """Sets of undamaged draws with any grade of rough or poor, and the share of good grades."""
    counts: dict[str, Counter[str]] = {}
    rng = np.random.default_rng(seed(key))
    for (panel, judge), number in product(judges(key).items(), range(2, 2 + RUNS)):
        for name, draws in thinnings(judge.run(number)._draws().pooled(), rng):
            findings, count = judge(draws), counts.setdefault(name, Counter())
            faults = [f"{x.quantity} {x.aspect}" for x in findings if x.mark.grade in BLAME]
            good = sum(x.mark.grade == "good" for x in findings)
            count.update(sets=1, blamed=int(bool(faults)), grades=len(findings), good=good)
            if faults:
                print(f"{panel}, run {number}, {name}: {', '.join(faults)}")
    show(
        {"draws": name, "sets": x["sets"], "blamed": x["blamed"], "good": x["good"] / x["grades"]}
        for name, x in counts.items()
    )


if __name__ == "__main__":
    run_parts(__doc__, {"caught": caught, "blamed": blamed})
