import pandas as pd
import pytest

from validation.study import replicate, report


@pytest.fixture
def specification():
    return {
        "seed": 5,
        "replicates": 2,
        "grid": {"series": [8, 10], "periods": 30, "factors": 1, "true_share": 0.5},
        "methods": {"default": {}, "ml": {"maximum_likelihood": True}},
    }


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than all the fits of a tiny study."""
    monkeypatch.setattr(report, "embedded_picture", lambda plot, subject: "")


@pytest.fixture
def fitted(monkeypatch):
    """The name of the method for each fit that is computed in this process."""
    names, estimate = [], replicate._estimate

    def counted(method, *rest):
        names.append(method.name)
        return estimate(method, *rest)

    monkeypatch.setattr(replicate, "_estimate", counted)
    return names


@pytest.fixture
def untimed():
    """Reads a folder's results.csv as text, without its timings."""

    def read(folder):
        table = pd.read_csv(folder / "results.csv", dtype=str, keep_default_na=False)
        return table.loc[:, ~table.columns.str.endswith("seconds")].to_dict("records")

    return read
