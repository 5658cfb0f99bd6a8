"""A fit in a few lines of text."""

from typing import Any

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


def describe_fit(
    fit: Result, settings: Settings, solution: Solution, changes: Changes | None
) -> str:
    """The data, the outcome, and a line for each factor."""
    data, model, timings = fit.data, fit.model, solution.timings
    shares, inclusion, leaders = fit.variance_shares, fit.inclusion, fit.leading_series(3)
    doubtful = int(((inclusion > 0.1) & (inclusion < 0.9)).sum())
    lines = [
        f"Sparse dynamic factor model: factors={model.factors}, lags={model.lags}, "
        f"{settings.family} family",
        f"{data.shape[1]} series, {len(data)} periods from {period_label(data.index[0])} to "
        f"{period_label(data.index[-1])}, {data.isna().to_numpy().mean():.1%} missing",
        f"{OUTCOMES[solution.status].format(len(solution.trace))}, in {timings['seconds']:.2f} s "
        f"(and {timings['compile_seconds']:.1f} s to compile or load kernels). "
        f"ELBO {solution.trace[-1]:,.2f}",
        f"{int((inclusion > 0.5).sum())} of {inclusion.size} loadings are probably not zero; "
        f"{doubtful} have a probability between 0.1 and 0.9",
        f"The factors explain {float(shares.sum('factor').mean()):.1%} of the variance",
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
