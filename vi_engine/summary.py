"""A fit in a few lines of text."""

from typing import Any

import numpy as np

from vi_engine.correction.choice import Correction
from vi_engine.model.timeline import period_label
from vi_engine.nowcast.vintages import Changes
from vi_engine.posterior.result import Result
from vi_engine.solve import Settings, Solution
from vi_engine.support.errors import listing

OUTCOMES = {
    "converged": "Converged after {} sweeps",
    "sweep limit": "NOT CONVERGED: stopped at the limit of {} sweeps",
    "ELBO fell": "NOT CONVERGED: the ELBO fell after {} sweeps",
}
# A share of loadings is far from the prior's beyond this ratio of odds, and this many of its sds.
FAR_ODDS, FAR_SDS = 1.75, 3.0


def describe_fit(
    fit: Result,
    settings: Settings,
    solution: Solution,
    correction: Correction,
    changes: Changes | None,
) -> str:
    """The data, the outcome, how far to trust it, and a line for each factor."""
    data, model, timings = fit.data, fit.model, solution.timings
    shares, inclusion, leaders = fit.variance_shares, fit.inclusion, fit.leading_series(3)
    doubtful = int(((inclusion > 0.1) & (inclusion < 0.9)).sum())
    lines = [
        f"Sparse dynamic factor model: factors={model.factors}, lags={model.lags}, "
        f"{settings.family} family" + (", corrected" if correction.result else ""),
        f"{data.shape[1]} series, {len(data)} periods from {period_label(data.index[0])} to "
        f"{period_label(data.index[-1])}, {data.isna().to_numpy().mean():.1%} missing",
        f"{OUTCOMES[solution.status].format(len(solution.trace))}, in {timings['seconds']:.2f} s "
        f"(and {timings['compile_seconds']:.1f} s to compile or load kernels). "
        f"ELBO {solution.trace[-1]:,.2f}",
        f"{int((inclusion > 0.5).sum())} of {inclusion.size} loadings are probably not zero; "
        f"{doubtful} have a probability between 0.1 and 0.9",
        f"The factors explain {float(shares.sum('factor').mean()):.1%} of the variance",
        correction.reliability.line(searched=settings.search in ("full", "long")),
        *_advice_on_rates(fit),
        "",
    ]
    labels = shares["factor"].values.tolist()
    width = max(len(str(label)) for label in ["factor", *labels])
    lines.append(f"{'factor':<{width}}  variance  series  leading series")
    for j, label in enumerate(labels):
        loaded = int((inclusion.values[:, j] > 0.5).any(axis=1).sum())
        names = listing(leaders.loc[leaders["factor"] == label, "series"])
        lines.append(f"{label!s:<{width}}  {shares.values[:, j].mean():8.1%}  {loaded:6}  {names}")
    if settings.search == "long":
        lines += ["", *_describe_rivals(solution, labels)]
    return "\n".join([*lines, *(["", str(changes)] if changes else [])])


def _describe_rivals(solution: Solution, labels: list[Any]) -> list[str]:
    if not solution.rivals:
        return ["The long search followed no run to another optimum."]
    width = max(len(str(label)) for label in ["factor", *labels])
    return [
        "Rival optima, each with what it has in place of the factor where it differs most",
        f"{'ELBO':>13}  {'lower by':>8}  {'factor':<{width}}  correlation  leading series",
        *(
            f"{x.elbo:13,.2f}  {solution.trace[-1] - x.elbo:8.2f}  {labels[x.factor]!s:<{width}}  "
            f"{x.correlation:11.2f}  {listing(x.series)}"
            for x in solution.rivals
        ),
    ]


def _advice_on_rates(fit: Result) -> list[str]:
    """A line if the share of loadings that the fit includes is far from the prior's."""
    hyper, observed = fit._problem.hyper, fit._problem.panel.observed.sum(axis=0) > 0
    free = (hyper.inclusion > 0) & (hyper.inclusion < 1) & observed[:, None]
    if hyper.rate_shape is not None or not free.any():
        return []
    prior = hyper.inclusion[free]
    fitted, expected = fit._means.inclusion[free].mean(), prior.mean()
    odds = sorted([fitted * (1 - expected), expected * (1 - fitted)])
    sd = np.sqrt(prior @ (1 - prior)) / len(prior)
    if odds[1] < FAR_ODDS * odds[0] or abs(fitted - expected) < FAR_SDS * sd:
        return []
    advice = 'Consider learning the rates, with Prior(inclusion="learn") or --inclusion learn'
    if np.ptp(hyper.inclusion):
        advice += ", which replaces the prior's own probabilities"
    which = "loadings" if free.all() else "uncertain loadings"
    return [f"The fit includes {fitted:.1%} of the {which}, and the prior {expected:.1%}. {advice}"]
