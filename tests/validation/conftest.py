import pytest
import xarray as xr

import reference_mcmc
import vi_engine
from validation import compare
from vi_engine.model import Model, simulate

AWKWARD_NAMES = ["<script>alert(1)</script>", r"US$ \frac{ in C$", "=1+1", "_国内 & co\x01"]


def posterior_only(posterior, **groups):
    """InferenceData as someone else might make it."""
    return xr.DataTree.from_dict({"posterior": posterior, **groups})


@pytest.fixture(scope="session")
def panel():
    data = simulate(series=8, periods=50, factors=1, true_share=0.6, missing=0.1, seed=0).data
    data.columns = [*AWKWARD_NAMES, *data.columns[4:]]
    return data


@pytest.fixture(scope="session")
def reference(panel):
    return reference_mcmc.sample(Model(1), panel, sampler="gibbs", draws=500, threads=1)


@pytest.fixture(scope="session")
def fits(panel):
    return {x: vi_engine.fit(Model(1), panel, family=x) for x in ("factorized", "joint")}


@pytest.fixture(scope="session")
def comparison(fits, reference):
    return compare(fits, reference)
