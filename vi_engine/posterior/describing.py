"""What the summaries of a fit and of a reference have in common."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.model.model import error_options
from vi_engine.model.shapes import BY_LOADING, split_states
from vi_engine.model.timeline import period_label
from vi_engine.posterior import interpret, intervals
from vi_engine.posterior.base import Posterior
from vi_engine.posterior.draws import Draws, labelled
from vi_engine.support.errors import fraction, listing, whole_number
from vi_engine.support.outline import Part, Table

LEVEL = 0.9
SUMMARY_DRAWS, TABLE_DRAWS = 200, 1000  # the fewest that a fit makes
SHOWN_LOADINGS = 24


class Describing(Posterior):
    """Intervals of the loadings, and the parts of a summary."""

    def loading_intervals(
        self, *, level: float = LEVEL, draws: int | None = None, seed: int = 0
    ) -> xr.Dataset:
        """Equal-tailed intervals of the loadings, on the standardised scale.

        They count the probability that a loading is exactly zero, so a doubtful loading's interval
        ends at zero, and an unlikely one's is zero alone.

        Args:
            level: The least probability that each interval holds.
            draws: How many draws a fit makes. The default is 2,000, or down to 1,000 on a large
                panel. A reference uses the draws that it has.
            seed: Seeds a fit's draws.

        Returns:
            The mean `estimate`, `lower`, `upper` and `inclusion`, over (series, factor, lag).
        """
        level, seed = fraction("level", level), whole_number("seed", seed, 0)
        if draws is None:
            draws = intervals.affordable_draws(self._problem, TABLE_DRAWS)
        return self._intervals(self._draws(whole_number("draws", draws, 20), seed), level)

    def _intervals(self, draws: Draws, level: float) -> xr.Dataset:
        sample = draws.pooled().loadings
        lower, upper = (
            labelled(self._problem, split_states(x, self.model.factors), BY_LOADING)
            for x in intervals.loading_bounds(sample, self._means.inclusion, level)
        )
        variables = {"estimate": self.loadings, "lower": lower, "upper": upper}
        attrs = {"level": level, "draws": len(sample)}
        return xr.Dataset(variables | {"inclusion": self.inclusion}, attrs=attrs).copy(deep=True)

    def _summary_draws(self, least: int) -> Draws:
        """The draws behind a summary's intervals."""
        return self._draws(least)

    @cached_property
    def _leading_loadings(self) -> Table:
        """Each factor's leading series, at their strongest lags."""
        count = max(1, min(5, SHOWN_LOADINGS // self.model.factors))
        draws = self._summary_draws(intervals.affordable_draws(self._problem, SUMMARY_DRAWS))
        found = self._intervals(draws, LEVEL)
        rows = self.leading_series(count)
        cells = found.sel({x: xr.DataArray(rows[x].to_numpy()) for x in BY_LOADING})
        rows = rows.assign(lower=cells["lower"].values, upper=cells["upper"].values)
        numbers = ["loading", "lower", "upper", "inclusion"]
        return Table(
            f"Leading loadings, with {LEVEL:.0%} intervals from {found.attrs['draws']:,} draws",
            rows[["factor", "series", *["lag"] * bool(self.model.lags), *numbers]],
            dict.fromkeys(numbers, "z.2f"),
        )

    def _findings(self) -> list[Part]:
        """The end of a summary: what the model of the errors found, and the leading loadings."""
        return [*self._on_errors(), self._leading_loadings]

    def _on_errors(self) -> list[str]:
        if not (options := error_options(self.model)):
            return []
        errors, observed = self.errors, self._problem.panel.observed
        named = ", ".join(f"{name}={x!r}" for name, x in options.items()).replace("'", '"')
        lines = ["", f"Errors: {named}"]
        if "persistence" in errors:
            rho = errors["persistence"].to_series()[observed.any(axis=0)]
            lines.append(
                f"Persistence: median {rho.median():.2f}, from {rho.min():.2f} for "
                f"{listing([rho.idxmin()])} to {rho.max():.2f} for {listing([rho.idxmax()])}"
            )
        if "noise_volatility" in errors:
            noise, shock = errors["noise_volatility"].where(observed), errors["shock_volatility"]
            lines.append(
                f"Highest volatility, in times the typical: {_peak(noise, 'the error of')}, and "
                f"{_peak(shock, 'the shock to factor')}"
            )
        if "noise_weight" in errors:
            lines.append(_on_discounts(interpret.discounted(self.data, errors), observed.sum()))
        return lines


def _peak(values: xr.DataArray, what: str) -> str:
    row, column = np.unravel_index(np.nanargmax(values.values), values.shape)
    period, name = values.indexes["time"][row], values.indexes[values.dims[1]][column]
    return (
        f"{values.values[row, column]:.1f} for {what} {listing([name])} in {period_label(period)}"
    )


def _on_discounts(table: pd.DataFrame, values: int) -> str:
    line = (
        f"Discounted to a weight below {interpret.DISCOUNTED}: {len(table):,} of {values:,} values"
    )
    worst = ", ".join(
        f"{listing([x.series])} in {period_label(x.time)} ({x.weight:.2g})"
        for x in table.head(3).itertuples()
    )
    return f"{line}, most of all {worst}" if worst else line
