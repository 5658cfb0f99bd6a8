"""Slow series: accuracy in simulation and beside statsmodels, and what a long window costs."""

import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import sparse_dfm as sdfm
from benchmarks.common import fred_md, run_parts, seconds, seed, show

PANDAS = {"month": "M", "quarter": "Q", "year": "Y"}
MEASURES = ("growth", "year_growth", "average", "last")
PANELS = {"monthly": ("MS", 30), "quarterly": ("QS", 50), "weekly": ("W-SAT", 12)}  # and years
PAIRS = [("monthly", "quarter"), ("monthly", "year"), ("quarterly", "year")]
PAIRS += [("weekly", "month"), ("weekly", "quarter")]
REPLICATES = 10


def aggregated(growth: pd.Series, period: str, measure: str) -> pd.Series:
    """A slow series by pandas' grouping of a level, apart from the model's weights."""
    groups = growth.index.to_period(PANDAS[period])
    level = growth.cumsum().groupby(groups).mean()
    if measure in ("growth", "year_growth"):
        per_year = {"month": 12, "quarter": 4, "year": 1}[period]
        return level.diff(1 if measure == "growth" else per_year)
    return growth.groupby(groups).agg("mean" if measure == "average" else measure)


def draw(panel: str, rules: dict[str, Any], *key: int) -> tuple[pd.DataFrame, dict[str, Any], Any]:
    """Twelve fast series on one AR(1) factor; and slow ones, with noise and without."""
    rng, (step, years) = np.random.default_rng(seed(16, *key)), PANELS[panel]
    dates = pd.date_range("1968", f"{1969 + years}-12-31", freq=step)
    factor = rng.normal(size=len(dates))
    for t in range(1, len(dates)):
        factor[t] = 0.6 * factor[t - 1] + 0.8 * factor[t]
    fast = pd.DataFrame(factor[:, None] + rng.normal(size=(len(dates), 12)), dates).loc["1970":]
    truth = {x: aggregated(pd.Series(factor, dates), *rules[x]).loc["1970":] for x in rules}
    slow = {x: y + 0.5 * y.std() * rng.normal(size=len(y)) for x, y in truth.items()}
    return fast, slow, truth


def error(estimate: pd.Series, truth: pd.Series) -> float:
    """The RMSE at the ends of the periods, over the truth's standard deviation."""
    at_ends = estimate.groupby(estimate.index.to_period(truth.index.freq)).last()
    return float(np.sqrt(((at_ends - truth) ** 2).mean()) / truth.std())


def simulation() -> None:
    """Error of the common component, and coverage of 90% intervals for values that were hidden."""
    rows = []
    for number, (panel, period) in enumerate(PAIRS):
        rules = {x: (period, x) for x in MEASURES if (period, x) != ("year", "year_growth")}
        for replicate in range(REPLICATES):
            fast, slow, truth = draw(panel, rules, number, replicate)
            cut = {x: 2 * len(y) // 3 for x, y in slow.items()}
            data = [fast, *(y[: cut[x]].rename(x) for x, y in slow.items())]
            result, plain = (sdfm.fit(sdfm.Model(1, aggregation=x), data) for x in (rules, {}))
            bands = result.forecast(0, start="1970")
            for x, y in slow.items():
                low, high = (
                    bands[k].sel(series=x).dropna("time").values for k in ("lower", "upper")
                )
                rows.append(
                    {
                        "pair": f"{period} in {panel}",
                        "measure": x,
                        "error": error(result.common_component.to_pandas()[x], truth[x]),
                        "without": error(plain.common_component.to_pandas()[x], truth[x]),
                        "coverage": ((low <= y) & (y <= high))[cut[x] :].mean(),
                    }
                )
    table = pd.DataFrame(rows).groupby(["pair", "measure"], sort=False).agg(["mean", "sem"])
    show(table.set_axis(map(" ".join, table.columns), axis=1).reset_index())


def statsmodels() -> None:
    """A quarterly growth rate's common component, here and by DynamicFactorMQ, from two frames."""
    from statsmodels.tsa.api import DynamicFactorMQ

    rules, rows = {"gdp": ("quarter", "growth")}, []
    for replicate in range(REPLICATES):
        fast, slow, truth = draw("monthly", rules, len(PAIRS), replicate)
        monthly, quarterly = fast.to_period("M"), slow["gdp"].to_frame("gdp")
        result = sdfm.fit(sdfm.Model(1, aggregation=rules), [monthly, quarterly])
        ours = result.common_component.to_pandas()["gdp"]
        with warnings.catch_warnings(action="ignore"):
            peer = DynamicFactorMQ(monthly, endog_quarterly=quarterly, idiosyncratic_ar1=False)
            states = peer.fit(disp=False).smoothed_state
        # Its first five states are the factor and its lags, and the rest the quarterly error's.
        theirs = pd.Series(peer["design"][-1, :5] @ states[:5], fast.index)
        theirs = theirs * slow["gdp"].std() + slow["gdp"].mean()
        between = error(ours, theirs.groupby(theirs.index.to_period("Q")).last())
        errors = {"ours": error(ours, truth["gdp"]), "theirs": error(theirs, truth["gdp"])}
        rows.append(errors | {"between": between})
    show(pd.DataFrame(rows).agg(["mean", "sem"]).reset_index())


def cost() -> None:
    """One warm default fit of FRED-MD from 1985 with eight factors, and a slow copy of INDPRO."""
    data, rows = fred_md("2024-12", start="1985", outliers=10), []
    cases = [None, ("quarter", "growth"), ("year", "average"), ("year", "growth")]
    for rule in cases:
        rules, frames = {}, [data]
        if rule:
            slow = aggregated(data["INDPRO"].fillna(0), *rule)[:-1].rename("slow")
            noise = np.random.default_rng(seed(16)).normal(size=len(slow))
            rules, frames = {"slow": rule}, [data, slow + 0.5 * slow.std() * noise]
        sdfm.fit(sdfm.Model(2, aggregation=rules), [data.iloc[:, :8], *frames[1:]]).forecast()
        began = time.perf_counter()
        result = sdfm.fit(sdfm.Model(8, aggregation=rules), frames)
        took = {
            "fit": time.perf_counter() - began,
            "forecast": seconds(partial(result.forecast, 12)),
        }
        rows.append({"slow": rule, "panel": result.data.shape, **took, "done": result.converged})
    show(rows)


if __name__ == "__main__":
    run_parts(__doc__, {"simulation": simulation, "statsmodels": statsmodels, "cost": cost})
