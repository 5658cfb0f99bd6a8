"""The methods of a result that hand it to other programs."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from vi_engine.model.shapes import BY_LOADING
from vi_engine.posterior import groups as optional
from vi_engine.posterior import interpret
from vi_engine.posterior.describing import Describing
from vi_engine.posterior.draws import draws_from_dataset
from vi_engine.posterior.inference_data import to_inference_data
from vi_engine.posterior.store import Stored, in_schema, write_stored
from vi_engine.support.errors import InputError, whole_number
from vi_engine.support.files import PathLike, check_writable
from vi_engine.support.limits import check_draws_size
from vi_engine.support.tables import write_table

PRIOR_DRAWS = 1000


class Exporting(Describing):
    """InferenceData, files and tables."""

    def to_inference_data(
        self,
        *,
        draws: int | None = None,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        prior: bool = False,
    ) -> Any:
        """The posterior's draws and the data, for ArviZ.

        Args:
            draws: How many draws a fit makes for each of its four chains. The default is 250, or
                fewer on a large panel. A reference gives the draws that it has.
            log_likelihood: Add each observed value's log density given the others, in data units.
            posterior_predictive: Add a replicate of the panel for each draw, in the data's units.
            prior: Add draws from the prior, a panel from each, and the priors' log densities at the
                posterior's draws.

        Returns:
            An `InferenceData` under ArviZ 0.23, and a `DataTree` under 1.x.
        """
        stored = self._complete(draws, log_likelihood, posterior_predictive, prior)
        return to_inference_data(stored.groups, stored.attrs)

    def save(
        self,
        path: PathLike,
        *,
        draws: int | None = None,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        prior: bool = False,
    ) -> None:
        """Write the InferenceData to one netCDF file, atomically.

        Args:
            path: The file, which `load` opens. An old one is replaced.
            draws: How many draws a fit makes for each of its four chains. The default is 250, or
                fewer on a large panel. A reference gives the draws that it has.
            log_likelihood: Add each observed value's log density given the others, in data units.
            posterior_predictive: Add a replicate of the panel for each draw, in the data's units.
            prior: Add draws from the prior, a panel from each, and the priors' log densities at the
                posterior's draws.
        """
        check_writable(path)
        write_stored(self._complete(draws, log_likelihood, posterior_predictive, prior), path)

    def to_csv(self, folder: PathLike) -> None:
        """Write factors.csv, loadings.csv, common_component.csv and variance_shares.csv.

        The loadings have 90% intervals. A model with `errors` adds its parts: errors.csv for the
        intercepts and the persistence, a table named after each volatility and weight, and
        discounted.csv for the values whose weight is below one half.

        Args:
            folder: Where to write them. It is made if it does not exist.
        """
        check_writable(folder, folder=True).mkdir(parents=True, exist_ok=True)
        loadings = self.loading_intervals().rename(estimate="loadings").to_dataframe(BY_LOADING)
        tables = {
            "factors": self.factors.to_pandas(),
            "loadings": loadings[["loadings", "inclusion", "lower", "upper"]],
            "common_component": self.common_component.to_pandas(),
            "variance_shares": self.variance_shares.to_pandas(),
            **_error_tables(self.data, self.errors),
        }
        for name, table in tables.items():
            write_table(table.reset_index(allow_duplicates=True), Path(folder) / f"{name}.csv")

    def _complete(
        self,
        count: int | None = None,
        likelihood: bool = False,
        predictive: bool = False,
        prior: bool = False,
    ) -> Stored:
        if self._loaded is not None and count is None:
            groups = {name: group.copy(deep=True) for name, group in self._loaded.groups.items()}
            stored, kept = Stored(groups, dict(self._loaded.attrs)), set(groups)
        else:
            count = None if count is None else whole_number("draws", count, 1)
            stored, kept = self._stored(count), set()
        if not (likelihood or predictive or prior):
            return in_schema(stored, kept)
        problem, added = self._problem, {}
        draws = draws_from_dataset(problem, stored.groups["posterior"])
        total = draws.shock_variance[..., 0].size
        from_prior = total if count else min(total, PRIOR_DRAWS)
        try:
            check_draws_size(
                total if likelihood or predictive else from_prior, problem.panel.values.size
            )
        except InputError as error:
            raise InputError(f"A value for every cell and draw is too much: {error}") from None
        if likelihood:
            added["log_likelihood"] = optional.log_likelihood_group(problem, draws)
        if predictive:
            added["posterior_predictive"] = optional.posterior_predictive_group(problem, draws)
        if prior:
            added |= optional.prior_groups(problem, from_prior)
            added["log_prior"] = optional.log_prior_group(problem, draws)
        groups = optional.with_observations(problem, stored.groups | added)
        return in_schema(Stored(groups, stored.attrs), kept - set(added))


def _error_tables(data: pd.DataFrame, errors: xr.Dataset) -> dict[str, Any]:
    tables = {str(name): x.to_pandas() for name, x in errors.items() if "time" in x.dims}
    if by_series := [name for name, x in errors.items() if "time" not in x.dims]:
        tables["errors"] = errors[by_series].to_dataframe()
    if "noise_weight" in errors:
        tables["discounted"] = interpret.discounted(data, errors).set_index("time")
    return tables
