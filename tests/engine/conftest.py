import pytest


@pytest.fixture
def eager_threads(monkeypatch):
    """Share out even the little work of a test's panel."""
    monkeypatch.setattr("vi_engine.support.threads.SECONDS_PER_THREAD", 1e-5)
