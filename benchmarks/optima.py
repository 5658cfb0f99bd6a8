"""How near the default search comes to the best known optimum, on 198 real problems.

    python -m benchmarks.optima                               # the default, from seeds 0 and 1
    python -m benchmarks.optima long warm reference --update  # look for better optima

Each result is added to the file `--out`, and a run resumes from there. Delete that file after a
change to the engine. `--update` writes any better optimum into optima.csv. The exit status is 1 if
fewer than 90% of the default fits are within 10 nats of the best known.
"""

import argparse
import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

import sparse_dfm as sdfm
from benchmarks.common import show
from benchmarks.optima_problems import HELD_OUT, TUNED_ON, Case
from benchmarks.planted import elbo_from

BEST_KNOWN = Path(__file__).with_name("optima.csv")
NEAR, TARGET = 10.0, 0.9
QUIET = {"threads": 1, "progress": False}
PLAIN = {"correction": "none", **QUIET}  # the correction leaves the ELBO alone


def default(case: Case, seed: int) -> float:
    return sdfm.fit(case.model, case.data, seed=seed, **PLAIN).elbo


def long(case: Case, seed: int) -> float:
    return sdfm.fit(case.model, case.data, search="long", seed=100 + seed, **PLAIN).elbo


def warm(case: Case, seed: int) -> float:
    """A fit without the last 12, 24, … periods, updated, and then searched on from."""
    earlier = sdfm.fit(case.model, case.data[: -12 * (seed + 1)], seed=200 + seed, **PLAIN)
    updated = earlier.update(case.data, **QUIET)
    onward = sdfm.fit(case.model, case.data, start=updated, search="full", seed=300 + seed, **PLAIN)
    return max(updated.elbo, onward.elbo)


def reference(case: Case, seed: int) -> float:
    """The ascent from the mean path of each of two short Gibbs chains."""
    options = {"chains": 2, "draws": 50, "max_draws": 50, "warmup": 300, "thin": 1}
    found = sdfm.sample(case.model, case.data, sampler="gibbs", seed=seed, **options, **QUIET)
    paths = found.to_inference_data().posterior["factors"].mean("draw").values
    return max(elbo_from(case.model, case.data, path) for path in paths)


METHODS: dict[str, Callable[[Case, int], float]] = {
    method.__name__: method for method in (default, long, warm, reference)
}


def results(out: Path) -> pd.DataFrame:
    rows = [json.loads(line) for line in out.read_text().splitlines()] if out.exists() else []
    return pd.DataFrame(rows, columns=["problem", "method", "seed", "elbo", "seconds"])


def run(cases: list[Case], method: str, seeds: list[int], out: Path) -> None:
    done = set(results(out)[["problem", "method", "seed"]].itertuples(index=False, name=None))
    for seed in seeds:
        for case in (x for x in cases if (x.name, method, seed) not in done):
            began = time.process_time()
            row = {"problem": case.name, "method": method, "seed": seed}
            row |= {"elbo": METHODS[method](case, seed), "seconds": time.process_time() - began}
            with out.open("a") as file:
                print(json.dumps(row), file=file)
            print(f"{case.name}, {method}, seed {seed}: {row['elbo']:.2f}", file=sys.stderr)


def best_known(found: pd.DataFrame) -> pd.DataFrame:
    """The committed table, with whatever in `found` beats it."""
    best = pd.read_csv(BEST_KNOWN, index_col="problem")
    for row in found.itertuples():
        if row.elbo > best["elbo"].get(row.problem, float("-inf")) + 0.05:
            best.loc[row.problem] = [round(row.elbo, 2), f"{row.method}, seed {row.seed}"]
    return best


def report(found: pd.DataFrame, best: pd.DataFrame) -> bool:
    """Print each method's shortfalls, and say whether the default meets its target."""
    found = found.assign(short=found["problem"].map(best["elbo"]) - found["elbo"])
    show(found.loc[(found["method"] == "default") & (found["short"] > NEAR)])
    tuned = found["problem"].isin([case.name for case in TUNED_ON])
    show(
        {
            "method": method,
            "problems": name,
            "runs": len(runs),
            "within 10": (runs["short"] <= NEAR).sum(),
            "within 1": (runs["short"] <= 1).sum(),
            "median short": runs["short"].median(),
            "worst": runs["short"].max(),
            "mean CPU seconds": runs["seconds"].mean(),
        }
        for name, part in {"all": found, "tuned on": found[tuned], "others": found[~tuned]}.items()
        for method, runs in part.groupby("method")
    )
    short = found.loc[found["method"] == "default", "short"]
    return short.empty or bool((short <= NEAR).mean() >= TARGET)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=", ".join(METHODS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1])
    parser.add_argument("--only", default="", help="the problems whose names hold this text")
    parser.add_argument("--held-out", action="store_true", help="only those not tuned on")
    parser.add_argument("--out", type=Path, default=Path("out/optima.jsonl"))
    parser.add_argument("--update", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.methods) - set(METHODS):
        parser.error(f"unknown methods: {', '.join(sorted(unknown))}")
    cases = HELD_OUT if options.held_out else TUNED_ON + HELD_OUT
    if not (cases := [case for case in cases if options.only in case.name]):
        parser.error(f"no problem's name holds {options.only!r}")
    warnings.simplefilter("ignore", sdfm.DataWarning)
    warnings.simplefilter("ignore", sdfm.ConvergenceWarning)  # the short chains fail their gate
    options.out.parent.mkdir(parents=True, exist_ok=True)
    for method in options.methods or ["default"]:
        run(cases, method, options.seeds, options.out)
    found = results(options.out)
    best = best_known(found)
    if options.update:
        best.sort_index().to_csv(BEST_KNOWN, lineterminator="\n")
    return int(not report(found[found["problem"].isin([case.name for case in cases])], best))


if __name__ == "__main__":
    sys.exit(main())
