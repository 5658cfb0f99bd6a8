"""The modes of a reference as a table, and as the stored group `modes`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from reference_mcmc.modes.atlas import Mode
from reference_mcmc.modes.audit import Audit
from reference_mcmc.modes.regions import Region
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import labelled

MOST_LISTED = 12
COLUMNS = ["log_mass", "error", "mass", "draws", "leading_series"]


def shortened(found: Audit, keep: tuple[Mode, ...] = ()) -> Audit:
    """Only the heaviest modes, those that the draws hold or lack, and those to `keep`."""
    rows = [
        k
        for k, mode in enumerate(found.modes)
        if (k < MOST_LISTED and np.isfinite(mode.log_mass))
        or found.shares[k] > 0
        or mode in (*found.wanting, *keep)
    ]
    return Audit(tuple(found.modes[k] for k in rows), found.shares[rows], found.wanting)


def modes_table(found: Audit | None, problem: Problem) -> pd.DataFrame:
    """A row for each mode, numbered from 1."""
    if found is None:
        return pd.DataFrame(columns=COLUMNS).rename_axis("mode")
    log_mass = np.array([mode.log_mass for mode in found.modes])
    leading = [mode.region.leading_series(problem) for mode in found.modes]
    columns = (
        log_mass,
        [mode.error for mode in found.modes],
        softmax(log_mass.clip(-1e300)),
        found.shares,
        ["; ".join(", ".join(names) for names in factors) for factors in leading],
    )
    index = pd.RangeIndex(1, len(log_mass) + 1, name="mode")
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), index=index)


def to_dataset(found: Audit, problem: Problem) -> xr.Dataset:
    modes, regions = found.modes, [mode.region for mode in found.modes]
    values: dict[str, Any] = {
        "log_mass": [mode.log_mass for mode in modes],
        "log_mass_error": [mode.error for mode in modes],
        "height": [mode.height for mode in modes],
        "share_of_draws": found.shares,
        "wanting": [np.int8(mode in found.wanting) for mode in modes],
        "radius": [region.radius for region in regions],
        "center": [region.center for region in regions],
        "spread": [region.spread for region in regions],
    }
    dims = ("mode", "mark_row", "mark_column")
    group = {name: labelled(problem, np.array(x), dims[: np.ndim(x)]) for name, x in values.items()}
    return xr.Dataset(group).assign_coords(mode=np.arange(1, len(modes) + 1))


def from_dataset(group: xr.Dataset, problem: Problem) -> Audit:
    x = {name: variable.values for name, variable in group.items()}
    modes = tuple(
        Mode(
            Region(x["center"][k], x["spread"][k], float(x["radius"][k]), problem.model.factors),
            float(x["log_mass"][k]),
            float(x["log_mass_error"][k]),
            height=float(x["height"][k]),
        )
        for k in range(group.sizes["mode"])
    )
    wanting = tuple(mode for mode, flag in zip(modes, x["wanting"], strict=True) if flag)
    return Audit(modes, x["share_of_draws"], wanting)
