"""Real panels, other models, and the leaderboard."""

import numpy as np
import pytest

import sparse_dfm as sdfm
from validation.study import run_study
from validation.study.specification import read_study
from vi_engine.model import InputError

pytestmark = pytest.mark.usefixtures("no_figures")

TOML = """
replicates = 1
[panels."levels/<b>"]
file = "data/levels.csv"
reading = {transforms = "diff", series = ["gdp", "income", "investment"], start = "1990"}
factors = 1
prior = {inclusion = 0.7}
[methods.default]
[methods.told]
inclusion = 0.1
model = {lags = 1, prior = {loading_variance = 5}}
"""


@pytest.fixture(scope="module")
def panel():
    return sdfm.example_panel()[-120:]


def test_a_file_is_read_with_its_options_and_fitted_with_its_model(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "a.toml").write_text(TOML)
    file, levels = tmp_path / "data/levels.csv", sdfm.example_panel().cumsum()
    levels.to_csv(file)
    result = run_study(tmp_path / "a.toml", out=tmp_path / "out", jobs=1)
    data = levels.diff().loc["1990":, ["gdp", "income", "investment"]]
    models = (
        sdfm.Model(1, prior=sdfm.Prior(inclusion=0.7)),
        sdfm.Model(1, lags=1, prior=sdfm.Prior(inclusion=0.1, loading_variance=5)),
    )
    for row, model in zip(result.results.itertuples(), models, strict=True):
        assert row.elbo == pytest.approx(sdfm.fit(model, data, seed=row.seed + 1).elbo)
        assert (row.problem, row.series, row.periods) == ("levels/<b>", 3, len(data))
        assert np.isnan(row.loading_rmse)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "<b>" not in page and "Against the truth" not in page

    levels.iloc[-1, 0] += 0.01
    levels.to_csv(file)
    with pytest.raises(InputError, match="differs in its cells"):
        run_study(tmp_path / "a.toml", out=tmp_path / "out", jobs=1)


def test_slow_series_come_from_the_table_or_the_reader(tmp_path):
    data = sdfm.simulate(series=4, periods=60, factors=1, true_share=1).data
    data.index = np.arange("2001-01", "2006-01", dtype="M8[M]").astype("M8[s]")
    data.loc[data.index.month % 3 > 0, ["y0", "y1"]] = np.nan
    data.attrs["quarterly"] = ["y0", "y1"]
    table = {"data": data, "factors": 1, "aggregation": {"y1": ["quarter", "sum"]}}
    (cell,) = read_study({"panels": {"slow": table}, "methods": {"default": {}}}).cells
    assert cell.model.aggregation == {"y0": ("quarter", "growth"), "y1": ("quarter", "sum")}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"factors": 1}, "one of file, data"),
        ({"example": True}, "needs factors"),
        ({"data": "a.csv", "factors": 1}, "Give a path as file"),
        ({"file": "absent.csv", "factors": 1}, "absent.csv"),
        ({"file": "a.csv", "factors": 1, "reading": {"begin": 1}}, "unknown key 'begin'"),
        ({"example": True, "factors": 1, "reading": {}}, "there is none"),
        ({"example": True, "factors": 1, "quarterly": ["absent"]}, "absent"),
        ({"example": True, "factors": 1, "prior": {"beta": 1}}, "unknown key 'beta'"),
        ({"example": True, "factors": 1, "tails": "fat"}, "tails must be"),
    ],
)
def test_a_bad_panel_is_named(table, message):
    with pytest.raises(InputError, match=f"panel 'mine': .*{message}"):
        read_study({"panels": {"mine": table}, "methods": {"default": {}}})


def test_a_design_is_fitted_with_its_own_parts_unless_a_method_says_otherwise(tmp_path):
    sizes = {"series": 6, "periods": 40, "factors": 1, "true_share": 0.8}
    study = {"replicates": 1, "grid": sizes, "methods": {"own": {}, "plain": {}}}
    study["methods"]["plain"]["model"] = {"robust": False}
    before = run_study(study, out=tmp_path, jobs=1).results
    parts = {"error_lags": 1, "tails": "student", "factor_lags": 2}
    study["grid"] = [sizes, sizes | parts | {"tail_df": 4}]
    rows = run_study(study, out=tmp_path, jobs=1).results
    assert rows[before.columns][:2].equals(before)  # times too, so they were not computed again
    assert rows["tails"].tolist() == ["normal"] * 2 + ["student"] * 2
    truth = sdfm.simulate(**sizes, **parts, tail_df=4, seed=int(rows["seed"][2]))
    models = sdfm.Model(1, **parts, prior=sdfm.Prior(tail_df=4)), sdfm.Model(1)
    for row, model in zip(rows[2:].itertuples(), models, strict=True):
        assert row.elbo == pytest.approx(sdfm.fit(model, truth.data, seed=row.seed + 1).elbo)


def test_the_leaderboard_scores_only_against_trustworthy_references(panel, tmp_path):
    noise = {"series": 12, "periods": 12, "factors": 3, "name": "hopeless"}
    study = {
        "replicates": 1,
        "grid": noise,
        "panels": {"real": {"data": panel, "model": sdfm.Model(1)}},
        "methods": {
            "default": {},
            "short": {"sampler": "gibbs", "chains": 2, "draws": 32},
            "dense": {"inclusion": 0.9},
        },
        "reference": {"sampler": "gibbs", "draws": 1000, "max_draws": 1000},
    }
    result = run_study(study, out=tmp_path, only=["default", "short"], jobs=1)
    rows, board = result.results, result.leaderboard
    assert rows["trustworthy"].tolist() == [False, False, True, True]
    assert board[["scored", "unconverged"]].to_numpy().tolist() == [[1, 0], [1, 1]]
    errors, seconds = rows["equivalent_draws"] ** -0.5, rows["seconds"] + rows["draw_seconds"]
    assert board["common_component_error"].tolist() == pytest.approx(errors[2:].tolist())
    axes = {ax.get_title("left"): ax for ax in result.plot().axes}
    assert not axes["hopeless"].lines
    default, short, floor = axes["real"].lines
    assert default.get_xydata()[0] == pytest.approx([seconds[2], errors[2]])
    assert short.get_markerfacecolor() == "none" != default.get_markerfacecolor()
    assert floor.get_ydata()[0] == pytest.approx(rows["equivalent_draws_floor"][2] ** -0.5)


def test_the_built_in_leaderboard_has_named_problems_of_both_kinds():
    study = read_study("leaderboard")
    assert len({cell.name for cell in study.cells}) == len(study.cells)
    assert {type(cell).__name__ for cell in study.cells} == {"Cell", "RealPanel"}
    assert len({x.svi["guide"] for x in study.methods if x.svi}) == 4
