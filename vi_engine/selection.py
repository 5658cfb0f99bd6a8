"""Choosing the numbers of factors and lags."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.correction.choice import chosen_correction
from vi_engine.fitting import fit
from vi_engine.model.model import Model
from vi_engine.model.problem import panel_for, prepare
from vi_engine.result import Fit
from vi_engine.search.components import components_of
from vi_engine.support.errors import DataWarning, InputError, whole_number
from vi_engine.support.progress import progress_bar
from vi_engine.support.threads import workers

MOST_FACTORS = 8
IMPUTATIONS = 20


@dataclass(frozen=True, eq=False)
class Ranking:
    """Candidate models, best first.

    Attributes:
        table: For each, factors, lags, elbo, elbo_loss against the best, converged, and Bai and
            Ng's ic1, ic2 and ic3 (lower is better) for its r(p + 1) static factors.
        best: The fit with the highest ELBO.
    """

    table: pd.DataFrame
    best: Fit


def rank_models(
    model: Model,
    data: Any,
    *,
    factors: Iterable[int] | None = None,
    lags: Iterable[int] | None = None,
    progress: bool = True,
    **options: Any,
) -> Ranking:
    """Fit a model with each number of factors and lags, and rank the fits by ELBO.

    The ELBO does not depend on the option `correction`, so only the best fit is corrected.

    Args:
        model: The model whose size is varied.
        data: A DataFrame, 2-D array or DataArray, time by series, NaN where missing.
        factors: The numbers to try; by default 1 to 8, and at most one for each series.
        lags: The numbers to try; by default only the model's own.
        progress: Show progress on standard error, if that is a terminal.
        **options: Further options of `fit`.

    Returns:
        A `Ranking`: the `table` of candidates, and the `best` fit.
    """
    panel = panel_for(model, data)
    most = min(MOST_FACTORS, len(panel.series))
    counts = _choices("factors", range(1, most + 1) if factors is None else factors, 1)
    depths = _choices("lags", [model.lags] if lags is None else lags, 0)
    candidates = [replace(model, factors=r, lags=p) for r in counts for p in depths]
    start = options.get("start")
    correction = chosen_correction(
        options.pop("correction", None),
        options.get("family", "joint"),
        start._inherited_correction if isinstance(start, Fit) else None,
    )
    rows, best = [], None
    with warnings.catch_warnings(), progress_bar("Models", len(candidates), show=progress) as tick:
        warnings.simplefilter("ignore", DataWarning)  # they have been given once already
        prepare(candidates[-1], panel.data)
        for candidate in candidates:
            result = fit(candidate, panel.data, correction="none", progress=False, **options)
            row = {"factors": candidate.factors, "lags": candidate.lags, "elbo": result.elbo}
            rows.append(
                row | {"converged": result.converged} | bai_ng(panel.values, candidate.states)
            )
            best = result if best is None or result.elbo > best.elbo else best
            tick(1)
    assert best is not None
    table = pd.DataFrame(rows).sort_values(
        "elbo", ascending=False, kind="stable", ignore_index=True
    )
    table.insert(3, "elbo_loss", best.elbo - table["elbo"])
    return Ranking(table, best._with_correction(correction, options.get("threads")))


def _choices(name: str, values: Iterable[int], least: int) -> list[int]:
    if not isinstance(values, Iterable) or not (values := list(values)):
        raise InputError(f"{name} must list the numbers to try, such as range({least}, 5).")
    return sorted({whole_number(name, value, least) for value in values})


def bai_ng(values: np.ndarray, count: int) -> dict[str, float]:
    """Bai and Ng's (2002) IC_p criteria for `count` principal components of `values` (T, n).

    Gaps are filled from the components themselves, a fixed number of times.
    """
    (periods, n), observed = values.shape, ~np.isnan(values)
    smaller = min(n, periods)
    if count >= smaller:
        return dict.fromkeys(("ic1", "ic2", "ic3"), np.nan)
    common = np.zeros_like(values)
    with workers(1):
        for _ in range(1 if observed.all() else IMPUTATIONS):
            scores, loadings = components_of(np.where(observed, values, common).T, count)
            common = scores @ loadings.T
    misfit = np.log(max(np.nanmean((values - common) ** 2), 1e-300))
    rate = (n + periods) / (n * periods)
    penalties = (-rate * np.log(rate), rate * np.log(smaller), np.log(smaller) / smaller)
    return {f"ic{k}": float(misfit + count * x) for k, x in enumerate(penalties, 1)}
