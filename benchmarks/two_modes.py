"""Whether a reference can be certified in the wrong one of two modes.

    python -m benchmarks.two_modes --out DIR
    python -m benchmarks.two_modes --out DIR --panels 40 --skip-validate
    python -m benchmarks.two_modes --cost

In each panel most series share a factor weakly, and a block of 2 to 5 shares another closely. With
two factors, a third and strong one is added, so that again only one of the two can be fitted. The
block's tightness is drawn so that either may win, by anything from nothing to hundreds of nats.

Which mode is better is known apart from the samplers: the variational engine starts from each true
factor, and the two ELBOs are compared. A row is written for each panel, so a stopped run resumes.
The exit status is 1 if a global reference is trustworthy in a mode over 10 nats lighter.
"""

import argparse
import json
import sys
import time
import warnings
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import sparse_dfm as sdfm
from benchmarks.common import seed
from vi_engine.ascent import Rules, Run
from vi_engine.model.problem import prepare
from vi_engine.support.threads import workers
from vi_engine.sweep import start
from vi_engine.updates.loadings import Joint
from vi_engine.workspace import Workspace

PERIODS = 80
SERIES = (10, 20, 40, 100)  # few shapes, since NUTS compiles for each
LIGHTER = 10.0


@dataclass(frozen=True, eq=False)
class TwoModes:
    model: sdfm.Model
    data: np.ndarray
    paths: dict[str, np.ndarray]  # the true factors (T, r) of each mode; the first differs
    block: int


def two_mode_panel(rng: np.random.Generator, series: int, factors: int) -> TwoModes:
    shocks = rng.standard_normal((3, PERIODS))
    wide, tight, strong = (lfilter([1], [1, -rng.uniform(0, 0.6)], x) for x in shocks)
    wide, tight, strong = (x / x.std() for x in (wide, tight, strong))
    block, anchors = int(rng.integers(2, 5 if series < 20 else 6)), 3 * (factors - 1)
    others = series - block - anchors
    share = rng.uniform(0.85, 0.97)
    # About the wide factor's share of variance at which the two modes have the same mass.
    even = _even_share(others, _gain(block, share))
    shares = np.r_[np.full(others, min(even * rng.uniform(0.6, 1.4), 0.9)), np.full(block, share)]
    shares = np.r_[shares, np.full(anchors, 0.98)]
    common = np.column_stack([wide] * others + [tight] * block + [strong] * anchors)
    noise = rng.standard_normal(common.shape)
    data = common * np.sqrt(shares) * rng.choice([-1, 1], series) + noise * np.sqrt(1 - shares)
    if factors == 2:  # the strong factor also moves a third of the other series
        data[:, : others // 3] += np.outer(strong, rng.normal(size=others // 3))
    paths = {"wide": wide, "block": tight}
    paths = {name: np.column_stack([x, strong][:factors]) for name, x in paths.items()}
    return TwoModes(sdfm.Model(factors), data[:, rng.permutation(series)], paths, block)


def _gain(count: int, share: float) -> float:
    """The rough log evidence that `count` series gain from one factor with this share."""
    log_determinant = (count - 1) * np.log(1 - share) + np.log(1 + (count - 1) * share)
    return -PERIODS / 2 * log_determinant - 3.5 * count


def _even_share(count: int, gain: float) -> float:
    shares = np.linspace(0.02, 0.9, 200)
    return float(shares[np.argmin([abs(_gain(count, x) - gain) for x in shares])])


def elbo_from(model: sdfm.Model, data: np.ndarray, factors: np.ndarray) -> float:
    """The ELBO that the engine reaches from a path (T, r), with no search."""
    problem = prepare(model, data)
    with workers(1) as team:
        space = Workspace(problem, team)
        family, path = Joint.final(space), np.pad(factors, ((problem.presample, 0), (0, 0)))
        rules = Rules(accelerate=True, threshold=lambda elbo: 1e-3, calm=2, max_sweeps=1000)
        return Run(space, family, start(space, family, path)).ascend(rules).elbo


def _outcome(reference: Any, panel: TwoModes) -> dict[str, Any]:
    """Which true factor the reference's factors explain best."""
    fitted = reference.factors.values
    unexplained = {
        name: np.linalg.lstsq(fitted, x[:, 0])[1].sum() for name, x in panel.paths.items()
    }
    return {
        "mode": min(unexplained, key=unexplained.__getitem__),
        "certified": reference.trustworthy and getattr(reference, "scope", "global") == "global",
        "sampler": reference.sampler,
    }


def measure(number: int, with_validate: bool) -> dict[str, Any]:
    rng, began = np.random.default_rng(seed(11, number)), time.process_time()
    series, factors = SERIES[number % 4], 1 + number // 4 % 2
    panel = two_mode_panel(rng, series, factors)
    elbos = {name: elbo_from(panel.model, panel.data, x) for name, x in panel.paths.items()}
    row = {"panel": number, "series": series, "factors": factors, "block": panel.block}
    row |= {"block_ahead": elbos["block"] - elbos["wide"]}
    options = {"seed": number, "progress": False}
    runs = {
        "gibbs": _outcome(sdfm.sample(panel.model, panel.data, sampler="gibbs", **options), panel)
    }
    if with_validate:
        found = sdfm.validate(panel.model, panel.data, **options)
        verdict = bool((found.comparison.grades["grade"] != "undecided").any())
        runs["validate"] = _outcome(found.reference, panel) | {"verdict": verdict}
        runs["validate"]["certified"] &= found.trustworthy
    row |= {f"{run}_{name}": x for run, values in runs.items() for name, x in values.items()}
    return row | {"cpu_seconds": time.process_time() - began}


def report(table: pd.DataFrame) -> int:
    ahead, wrong = table["block_ahead"], 0
    print(
        f"{len(table)} panels. The block wins by over {LIGHTER:.0f} nats in "
        f"{(ahead > LIGHTER).sum()}, and loses by that in {(ahead < -LIGHTER).sum()}. "
        f"The median gap is {ahead.abs().median():.0f} nats."
    )
    for run in ("gibbs", "validate"):
        if f"{run}_mode" not in table:
            continue
        behind = ahead.where(table[f"{run}_mode"] == "wide", -ahead)[table[f"{run}_certified"]]
        wrong += (behind > LIGHTER).sum()
        print(
            f"{run}: {len(behind)} global references are trustworthy, and "
            f"{(behind > LIGHTER).sum()} of them lie in a mode over {LIGHTER:.0f} nats lighter. "
            f"The most that one is behind is {max(behind.max(), 0):.1f} nats."
        )
    if "validate_verdict" in table:
        print(f"validate reached a verdict on {table['validate_verdict'].sum()}.")
        print(table.groupby(["validate_sampler", "validate_certified"]).size().to_string())
    return int(wrong > 0)


def cost() -> None:
    """The search's and the audit's seconds on easy panels, over those of the rest of the run."""
    simulated = sdfm.simulate(series=30, periods=100, factors=2, true_share=0.3, seed=seed(30))
    cases = {"example, r=1": (1, sdfm.example_panel()), "30×100, r=2": (2, simulated.data)}
    for (name, (factors, data)), sampler in product(cases.items(), ("gibbs", "nuts")):
        runs = [
            sdfm.sample(sdfm.Model(factors), data, sampler=sampler, seed=k, progress=False)
            for k in range(3)
        ]
        seconds = np.array(
            [(x._details["verdict"]["search_seconds"], x.timings["seconds"]) for x in runs]
        )
        added = np.median(seconds[:, 0] / (seconds[:, 1] - seconds[:, 0]))
        print(f"{name}, {sampler}: {added:.0%} added, in {np.median(seconds[:, 1]):.2f} s")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("two-modes"))
    parser.add_argument("--cost", action="store_true", help="only time the search on easy panels")
    parser.add_argument("--panels", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the search was tuned from 1000 on")
    parser.add_argument("--skip-validate", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sdfm.DataWarning)
    if options.cost:
        cost()
        return 0
    options.out.mkdir(parents=True, exist_ok=True)
    rows = []
    for number in range(options.first, options.first + options.panels):
        file = options.out / f"{number}.json"
        if not file.exists():
            file.write_text(json.dumps(measure(number, not options.skip_validate)))
        rows.append(json.loads(file.read_text()))
    return report(pd.DataFrame(rows))


if __name__ == "__main__":
    sys.exit(main())
