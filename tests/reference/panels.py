"""Panels whose posterior has two modes."""

from pathlib import Path

import numpy as np
import pandas as pd

from sparse_dfm import read_panel

CASES = Path(__file__).parents[1] / "cases"


def tight_block():
    """22 series share a factor weakly, and x22 to x24 share one closely. Theirs is far heavier."""
    return read_panel(CASES / "small-tight-block.csv")


def shared(rng, periods, series, share):
    common, noise = rng.standard_normal((periods, 1)), rng.standard_normal((periods, series))
    return np.sqrt(share) * common + np.sqrt(1 - share) * noise


def with_block(series, block, weak, tight, periods=100, seed=0):
    """The last `block` series are named b0, b1, …"""
    rng = np.random.default_rng(seed)
    values = np.hstack([shared(rng, periods, series, weak), shared(rng, periods, block, tight)])
    return pd.DataFrame(
        values, columns=[*(f"w{i}" for i in range(series)), *(f"b{i}" for i in range(block))]
    )


def mirrored(series=4, periods=80):
    """Two blocks, one the other's reverse in time, whose modes have almost the same mass."""
    first = shared(np.random.default_rng(0), periods, series, 0.85)
    return pd.DataFrame(np.hstack([first, first[::-1]])).add_prefix("y")


def on_the_first_series(problem, rng):
    """A starting path in the mode of the first few series."""
    return np.pad(problem.panel.values[:, :3].sum(axis=1, keepdims=True), ((1, 0), (0, 0)))
