import numpy as np
import pandas as pd
import pytest

from validation.study import paper, report
from validation.study.design import Cell
from validation.study.specification import read_study


@pytest.mark.parametrize(
    ("name", "cells", "figures"), [("experiment1", 72, 720), ("experiment2", 2, 8)]
)
def test_the_built_in_studies_meet_every_published_figure(name, cells, figures):
    study = read_study(name)
    met = {
        (cell, score, column)
        for cell in study.cells
        for score in paper.SCORES
        for column in paper.published().get((cell, score), {})
        if column in [paper.paper_column(method, cell) for method in study.methods]
    }
    assert (len(study.cells), len(met)) == (cells, figures)


def test_figures_keep_their_printed_precision():
    entries = paper.published()
    assert entries[Cell(50, 100, 1), "selection_percent"][0.2] == (97.16, 0.01, 200)
    assert entries[Cell(50, 100, 1, 2, 0.5), "loading_rmse"][0.5] == (0.14, 0.001, 200)
    assert entries[Cell(800, 250, 4, 2, 0.1, missing="blocks"), "loading_rmse"]["ml"] == (
        0.139,
        0.001,
        1,
    )


@pytest.mark.parametrize(("simulations", "unit"), [(200, 0.001), (200, 0.5), (1, 0.001)])
def test_equal_methods_differ_by_one_standard_error(simulations, unit):
    rng, trials, count = np.random.default_rng(0), 2000, 100
    distances = []
    for mean in rng.uniform(0, 10, trials):
        ours, theirs = rng.normal(mean, 1, count), rng.normal(mean, 1, simulations)
        entry = paper.Entry(round(theirs.mean() / unit) * unit, unit, simulations)
        error = paper.combined_error(ours.std(ddof=1) / count**0.5, count, entry)
        distances.append((ours.mean() - entry.value) / error)
    assert abs(np.std(distances) - 1) < 4 / np.sqrt(2 * trials)  # four standard errors


def test_perfect_replicates_do_not_make_a_near_perfect_figure_differ():
    # 99.97% of 50 loadings is three misses in 200 simulations; none in 50 is unremarkable.
    assert paper.combined_error(0, 50, paper.Entry(99.97, 0.01, 200), step=2) > 100 - 99.97


def test_the_report_names_cells_that_differ_and_cells_that_lose(tmp_path):
    grid = {"series": [50, 100], "periods": 100, "factors": 1}
    methods = {"theirs": {"family": "factorized", "search": "reruns"}, "ours": {}}
    study = read_study({"replicates": 20, "grid": grid, "methods": methods})
    # The paper's figures, but for a poor RMSE of its method at n = 100 and what "ours" scores.
    means = {
        (50, "theirs"): (97.16, 0.048, 90.65),
        (50, "ours"): (99.0, 0.0482, 80.0),
        (100, "theirs"): (97.03, 0.060, 94.0),
        (100, "ours"): (99.0, 0.050, 99.0),
    }
    noise = np.tile([-1, 1], 10)[:, None] * [1.0, 0.004, 5.0]
    results = pd.DataFrame(
        cell.columns
        | {"replicate": k, "method": name, "seed": k, "failed": False, "converged": True}
        | dict(zip(paper.SCORES, means[cell.series, name] + noise[k], strict=True))
        | {"seconds": 1.0, "message": ""}
        for cell in study.cells
        for k in range(20)
        for name in methods
    )
    result = report.conclude(study, results, tmp_path)

    row = pd.read_csv(tmp_path / "summary.csv").iloc[2]
    variance = 0.004**2 * 20 / 19
    assert row["loading_rmse_se"] == pytest.approx(np.sqrt(variance / 20))
    assert row["paper_loading_rmse"] == 0.048
    error = np.sqrt(variance / 20 + variance / 200 + 0.001**2 / 12)
    assert row["paper_loading_rmse_z"] == pytest.approx(0.012 / error)

    assert "of 6 figures, ours are better in 0 and worse in 1 by" in result.describe()
    found = paper.against_paper(study, result.summary)
    (agreement,), outcomes = paper.agreements(found), paper.contests(found)
    assert agreement.pooled["theirs"]["loading_rmse"] == pytest.approx((0.006, error / 2**0.5))
    assert [(x.wins, x.ties, len(x.losses), x.paired_wins) for x in outcomes] == [
        (2, 0, 0, 2),
        (0, 1, 1, 1),
        (1, 0, 1, 1),
    ]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for heading, named, other in (
        ("Without lags, where ours is worse", "n=100", "n=50"),
        ("Where ours loses: Factor precision", "n=50", "n=100"),
    ):
        table = page.split(heading)[1].split("</details>")[0]
        assert named in table and other not in table
