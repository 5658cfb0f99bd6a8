"""Forecasts on simulated and real panels. The real ones need the `peers` extra."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import sparse_dfm as sdfm
from benchmarks.common import fred_md, monthly, published, run_parts, seed, show

STEPS = 4
REFIT = 8
Z90 = 1.6449
DESIGNS = [(20, 1, 0), (50, 2, 0), (30, 1, 1), (50, 2, 1)]


def ragged(n: int, r: int, p: int, replicate: int) -> tuple[sdfm.Model, pd.DataFrame, pd.DataFrame]:
    """A model, 100 periods with half the series one period late, and the truth from there on."""
    design = {"series": n, "periods": 100 + STEPS, "factors": r, "lags": p}
    complete = sdfm.simulate(**design, true_share=0.5, seed=seed(n, r, p, replicate)).data
    data = complete[:100].copy()
    data.iloc[-1, ::2] = np.nan
    return sdfm.Model(r, lags=p), data, complete[99:]


def coverage() -> None:
    """The percentage of outcomes inside 90% intervals: 60 panels of each design, ω = 0.5."""
    rows = []
    for design in DESIGNS:
        for replicate in range(60):
            model, data, truth = ragged(*design, replicate)
            forecast = sdfm.fit(model, data).forecast(STEPS)
            inside = (forecast["lower"] <= truth.to_numpy()) & (
                forecast["upper"] >= truth.to_numpy()
            )
            inside = 100 * inside.where(~forecast["observed"])
            by_step = {f"step_{k}": x for k, x in enumerate(inside.mean("series").values)}
            rows.append({"n, r, p": design, "all": float(inside.mean()), **by_step})
    table = pd.DataFrame(rows)
    show(table.groupby("n, r, p").mean().reset_index())
    print(f"Overall {table['all'].mean():.1f} ± {table['all'].sem():.1f}")


def agreement() -> None:
    """Mean distances from the Gibbs reference's forecasts, in its predictive sds."""
    rows = []
    for design in DESIGNS:
        for replicate in range(3):
            model, data, _ = ragged(*design, replicate)
            reference = sdfm.sample(model, data, sampler="gibbs", max_draws=16_000)
            ours, exact = sdfm.fit(model, data).forecast(STEPS), reference.forecast(STEPS)
            sd = ((exact["upper"] - exact["lower"]) / (2 * Z90)).where(~exact["observed"])
            gaps = {
                x: float((abs(ours[x] - exact[x]) / sd).mean())
                for x in ("estimate", "lower", "upper")
            }
            rows.append({"n, r, p": design, "trustworthy": reference.trustworthy, **gaps})
    show(pd.DataFrame(rows).groupby("n, r, p").mean().reset_index())


def by_frequency(data: pd.DataFrame, quarterly: list[str]) -> dict[str, Any]:
    """A panel as DynamicFactorMQ takes it."""
    dated = monthly(data)
    slow = dated.loc[dated.index.month % 3 == 0, quarterly]
    slow = slow.set_axis(slow.index.asfreq("Q")) if quarterly else None
    return {"endog": dated.drop(columns=quarterly), "endog_quarterly": slow}


def peer(data: pd.DataFrame, r: int, quarterly: list[str]) -> Any:
    """DynamicFactorMQ with independent errors and r factors in one VAR(1), at its own tolerance."""
    from statsmodels.tsa.api import DynamicFactorMQ

    panels = by_frequency(data, quarterly)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return DynamicFactorMQ(**panels, factor_multiplicities=r, idiosyncratic_ar1=False).fit(
            disp=False
        )


def judged(method: str, error: np.ndarray, inside: np.ndarray, **labels: Any) -> dict[str, Any]:
    scores = {"rmse": np.sqrt(np.mean(error**2)), "mae": np.abs(error).mean()}
    return {
        **labels,
        "method": method,
        **scores,
        "coverage": 100 * inside.mean(),
        "cases": error.size,
    }


def autoregression(values: np.ndarray) -> tuple[float, float, float]:
    """The mean, first autocorrelation and sd of a series with gaps."""
    series = pd.Series(values)
    return series.mean(), series.autocorr(), series.std()


def hidden() -> None:
    """FRED-MD from 1985 to 2019 with 10% of its values hidden. Errors are in each series' sds."""
    full = fred_md("2019-12", start="1985")
    mask = (np.random.default_rng(seed(5)).random(full.shape) < 0.1) & full.notna().to_numpy()
    data, truth, sd = full.mask(mask), full.to_numpy(), full.std().to_numpy()
    rows = []

    def add(method: str, r: int, estimate: Any, lower: Any, upper: Any) -> None:
        inside = (lower <= truth) & (truth <= upper)
        rows.append(judged(method, ((estimate - truth) / sd)[mask], inside[mask], factors=r))

    for r in (4, 8):
        for inclusion in (0.2, "learn"):
            fit = sdfm.fit(sdfm.Model(r, prior=sdfm.Prior(inclusion=inclusion)), data)
            filled = fit.forecast(0, start=data.index[0])
            add(
                f"ours, β={inclusion}",
                r,
                *(filled[x].values for x in ("estimate", "lower", "upper")),
            )
        theirs = peer(data, r, []).get_prediction(information_set="smoothed")
        bounds = np.split(theirs.conf_int(alpha=0.1).to_numpy(), 2, axis=1)
        add("DynamicFactorMQ", r, theirs.predicted_mean.to_numpy(), *bounds)
    mean, rho, spread = np.transpose([autoregression(x) for x in data.to_numpy().T])
    before, after = data.shift(1).to_numpy() - mean, data.shift(-1).to_numpy() - mean
    neighbours = np.isfinite(before) * 1 + np.isfinite(after)
    divisor = np.where(neighbours == 2, 1 + rho**2, 1)
    estimate = mean + rho * (np.nan_to_num(before) + np.nan_to_num(after)) / divisor
    width = Z90 * spread * np.sqrt(np.where(neighbours, (1 - rho**2) / divisor, 1))
    add("AR(1), from both neighbours", 0, estimate, estimate - width, estimate + width)
    show(rows)


def peer_nowcasts(data: pd.DataFrame, r: int, quarterly: list[str], ends: pd.Index) -> np.ndarray:
    """DynamicFactorMQ's nowcasts of GDP, from the panels that `sdfm.backtest` has at the `ends`."""
    delays, found = data.notna().to_numpy()[::-1].argmax(axis=0), []
    for k, end in enumerate(ends):
        known = data[:end].mask(np.arange(len(data[:end]))[::-1, None] < delays)
        if k % REFIT == 0:
            fitted = peer(known, r, quarterly)
        later = fitted.apply(**by_frequency(known, quarterly), retain_standardization=True)
        found.append(later.predict(information_set="smoothed")["GDPC1"].iloc[-1])
    return np.array(found)


def backtest() -> None:
    """RMSE of GDP nowcasts late in each quarter from 2005Q1 to 2016Q3, in annualised percent.

    Each panel is the 2016-12-23 vintage cut back, with that vintage's publication delays. Every
    method is estimated afresh each eighth quarter, on the series with 24 values by 2005Q1.
    """
    spec = published("nyfed/Spec_US_example.xls")
    full = sdfm.read_panel(published("nyfed/2016-12-23.xls"), spec=spec)
    ends, rows = pd.date_range("2005-03", "2016-09", freq="3MS"), []
    data = full.loc[:, full[: ends[0]].count() >= 24]  # DynamicFactorMQ fails on shorter series
    quarterly = [name for name in full.attrs["quarterly"] if name in data]
    plan = {"start": ends[0], "end": ends[-1], "every": 3, "refit": REFIT, "between": "apply"}
    actual = data.loc[ends, "GDPC1"].to_numpy()
    for r in (1, 2, 4):
        theirs = (peer_nowcasts(data, r, quarterly, ends) - actual) ** 2
        for name, make in (("default", sdfm.Model), ("robust", sdfm.Model.robust)):
            model = make(r, quarterly=quarterly)
            result = sdfm.backtest(model, data, steps=0, series="GDPC1", jobs=1, **plan)
            nowcasts = result.forecasts.query("horizon == 0").groupby("method", sort=False)
            losses = {key: (x["estimate"].to_numpy() - actual) ** 2 for key, x in nowcasts}
            excess = pd.Series(losses["model"] - theirs)
            row = {
                key: x.mean() ** 0.5 for key, x in (losses | {"DynamicFactorMQ": theirs}).items()
            }
            rows.append({"factors": r, "ours": name, **row, "t": excess.mean() / excess.sem()})
    print(f"{data.shape[1]} of {full.shape[1]} series")
    show(rows)


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (coverage, agreement, hidden, backtest)})
