"""Where a panel has values, and where it has none."""

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from vi_engine.model.intake.periods import period_name

from .style import MAX_LABELS, ORANGE, PALE, finish, legend, name_ticks, panels, title

MOST_PIXELS = 1200


def plot_gaps(panel: pd.DataFrame) -> Figure:
    """A row for each series and a column for each period, coloured where a value is missing."""
    missing = panel.isna().to_numpy().T
    series, periods = missing.shape
    figure, (ax,) = panels(1, 1, 1.2 + 0.18 * min(series, MAX_LABELS))
    shares = missing.astype(np.float32)
    for axis in (0, 1):  # a pixel that stands for several cells shows the share that is missing
        starts = np.arange(0, shares.shape[axis], -(-shares.shape[axis] // MOST_PIXELS))
        sizes = np.expand_dims(np.diff(starts, append=shares.shape[axis]), 1 - axis)
        shares = np.add.reduceat(shares, starts, axis=axis) / sizes
    ax.imshow(
        shares,
        cmap=LinearSegmentedColormap.from_list("gaps", [PALE, ORANGE]),
        vmin=0,
        vmax=1,
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, periods - 0.5, series - 0.5, -0.5),
    )
    name_ticks(ax.yaxis, panel.columns.tolist())
    ticks = range(0, periods, -(-periods // 8))
    ax.set_xticks(ticks, [period_name(panel.index, row) for row in ticks])
    title(ax, f"{missing.sum():,} of {missing.size:,} values are missing")
    legend(figure, {"observed": Patch(color=PALE), "missing": Patch(color=ORANGE)})
    return finish(figure)
