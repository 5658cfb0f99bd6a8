import numpy as np
import pandas as pd
import pytest

import sparse_dfm as sdfm

NAMES = ["<script>alert(1)</script>", r"US$ \frac{ in C$", "=1+1", "late", "gdp"]
SHORT = {"chains": 2, "draws": 100, "max_draws": 100, "threads": 1, "progress": False}
SLOW = {"gdp": ("quarter", "growth")}


@pytest.fixture(scope="package")
def ragged():
    """Gaps, a late start, a quarterly series, awkward names and one wild value."""
    made = sdfm.simulate(
        series=5, periods=24, factors=1, true_share=1, noise_share=(0.1, 0.3), missing=0.1
    )
    data = made.data.set_axis(pd.date_range("2000", periods=24, freq="MS")).set_axis(NAMES, axis=1)
    data.iloc[:6, 3] = data.loc[data.index.month % 3 > 0, "gdp"] = np.nan
    data.iloc[12, 0] = 12 * data.iloc[:, 0].std()
    return data


@pytest.fixture(scope="package")
def plain(ragged):
    return sdfm.fit(sdfm.Model(1, aggregation=SLOW), ragged)


@pytest.fixture(scope="package")
def robust(ragged):
    return sdfm.fit(sdfm.Model.robust(1, aggregation=SLOW), ragged)


@pytest.fixture(scope="package")
def reference(ragged, plain):
    return sdfm.sample(plain.model, ragged, sampler="gibbs", **SHORT)
