"""What a backtest found: every forecast, and their scores by series and by horizon."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vi_engine.support.outline import Part, Table, as_html, as_text

BENCHMARK = "AR(1)"
SCORES = ["rmse", "crps", "interval_score"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts from past origins, beside an AR(1) and the mean of each series.

    A `horizon` counts rows from the origin's period: 0 is a nowcast, and less a backcast.

    Attributes:
        forecasts: A row for each `origin`, `series`, `period` and `method`, with its `horizon`, the
            `actual` value, the `estimate`, `lower` and `upper`, its `crps` and `interval_score`,
            and whether the model's fit at that origin `converged`.
        level: The probability that each interval is meant to hold.
    """

    forecasts: pd.DataFrame
    level: float

    @cached_property
    def scores(self) -> pd.DataFrame:
        """By `series`, `horizon` and `method`, in the data's units.

        The columns are `rmse`, the mean `crps` and `interval_score`, `coverage` and `cases`.
        """
        rows = self.forecasts
        cells = rows.assign(
            rmse=(rows["estimate"] - rows["actual"]) ** 2,
            coverage=rows["actual"].between(rows["lower"], rows["upper"]),
        ).groupby(["series", "horizon", "method"], sort=False)
        table = cells[[*SCORES, "coverage"]].mean().assign(cases=cells.size())
        table["rmse"] **= 0.5
        order = {name: k for k, name in enumerate(rows["series"].unique())}
        table = table.reset_index().sort_values("horizon", kind="stable")
        return table.sort_values(
            "series", key=lambda x: x.map(order), kind="stable", ignore_index=True
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """By `horizon` and `method`: geometric means of the series' `scores`.

        `relative_rmse`, `relative_crps` and `relative_interval_score` are those over the AR(1)'s,
        and do not depend on the units. `coverage` is over all `cases`. A series that some method
        forecasts perfectly has no ratio, and is left out at that horizon.
        """
        scores = self.scores
        least = scores[SCORES].min(axis=1).groupby([scores["series"], scores["horizon"]])
        scores = scores[least.transform("min") > 0].sort_values("horizon", kind="stable")
        cells = scores.assign(
            **{name: np.log(scores[name]) for name in SCORES},
            coverage=scores["coverage"] * scores["cases"],
        ).groupby(["horizon", "method"], sort=False)
        table = np.exp(cells[SCORES].mean())
        benchmark = table[table.index.get_level_values("method") == BENCHMARK].droplevel("method")
        for name in SCORES:
            horizons = table.index.get_level_values("horizon")
            table[f"relative_{name}"] = table[name] / benchmark[name].reindex(horizons).to_numpy()
        cases = cells["cases"].sum()
        counts = {"coverage": cells["coverage"].sum() / cases, "series": cells.size()}
        return table.assign(**counts, cases=cases).reset_index()

    @property
    def unconverged(self) -> list[str]:
        """The origins at which the model's fit had not converged."""
        return self.forecasts.loc[~self.forecasts["converged"], "origin"].unique().tolist()

    def summary(self) -> str:
        """The `table` as text, with what it rests on."""
        return as_text(self._outline())

    def _outline(self) -> list[Part]:
        origins, series = (self.forecasts[x].unique() for x in ("origin", "series"))
        what = repr(series[0]) if len(series) == 1 else f"{len(series)} series"
        when = f"{len(origins)} origins, {origins[0]} to {origins[-1]}"
        lines = [f"Backtest of {what} from {when if len(origins) > 1 else f'origin {origins[0]}'}"]
        if len(series) > 1:
            lines.append(
                "Scores are geometric means over the series, relative to an AR(1) of each."
            )
        lines.append(
            f"Coverage is that of {100 * self.level:g}% intervals. Horizon 0 is a nowcast."
        )
        if self.unconverged:
            lines.append(f"The fit had not converged at {len(self.unconverged)} of the origins.")
        return [*lines, Table("", self._shown(), rows=90)]

    def _shown(self) -> pd.DataFrame:
        relative = [f"relative_{name}" for name in SCORES]
        if self.forecasts["series"].nunique() == 1:
            return self.scores.drop(columns="series")
        return self.table.drop(columns=SCORES).rename(
            columns=dict(zip(relative, SCORES, strict=True))
        )

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self._outline())
