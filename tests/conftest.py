import os
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import sparse_dfm as sdfm
from vi_engine.support import compiling

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")
compiling._met.update(["VI", "MCMC"])  # or the notice would fall to whichever test comes first


@pytest.fixture(scope="session", autouse=True)
def _compile_apart():
    """Two workers fill the kernels' cache from different ends, and not both with the same."""
    worker, data = os.environ.get("PYTEST_XDIST_WORKER"), sdfm.example_panel()
    if worker == "gw0":
        with warnings.catch_warnings(action="ignore", category=sdfm.ConvergenceWarning):
            sdfm.sample(sdfm.Model(2), data, sampler="gibbs", warmup=20, draws=20, max_draws=20)
    elif worker == "gw1":
        for model in (sdfm.Model(2, lags=1), sdfm.Model.robust(2)):
            sdfm.fit(model, data, threads=1).forecast()


@pytest.fixture(scope="session")
def real_data():
    """The folder of published panels, which the project may read but not distribute."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        if os.environ.get("SPARSE_DFM_REQUIRE_DATA") == "1":
            pytest.fail(f"{folder} is missing")
        pytest.skip("the published panels are not beside this checkout")
    return folder
