import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from vi_engine.support import compiling

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")
compiling._met.update(["VI", "MCMC"])  # or the notice would fall to whichever test comes first


@pytest.fixture(scope="session")
def real_data():
    """The folder of published panels, which the project may read but not distribute."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        if os.environ.get("SPARSE_DFM_REQUIRE_DATA") == "1":
            pytest.fail(f"{folder} is missing")
        pytest.skip("the published panels are not beside this checkout")
    return folder
