import pytest

from validation.study import run_study
from validation.study.specification import read_study
from vi_engine.model import InputError

GRID = "[[grid]]\nseries = 8\nperiods = 30\nfactors = 1\n"
METHOD = "[methods.default]\n"
HUGE = list(range(2, 400))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = \n", "not valid TOML.*line 1"),
        ("", r"needs a \[\[grid\]\]"),
        (GRID, r"such as \[methods.default\]"),
        (f"replicate = 3\n{GRID}{METHOD}", "unknown key 'replicate'.*'replicates'"),
        (f"seed = -1\n{GRID}{METHOD}", "seed must be a whole number"),
        (f"title = 3\n{GRID}{METHOD}", "title must be text"),
        (f"replicates = 99999999999\n{GRID}{METHOD}", "beyond the limit"),
        (f"grid = 3\n{METHOD}", "grid 1: this must be a table"),
        (f"{GRID}[[grid]]\nseries = 8\n{METHOD}", "grid 2: .* 'periods', 'factors'"),
        (f"{GRID}lags = []\n{METHOD}", "at least one value for 'lags'"),
        (f"{GRID}lags = 1.5\n{METHOD}", "lags must be a whole number"),
        (f"{GRID}true_share = 20\n{METHOD}", "true_share must be a number from 0 to 1"),
        (f"{GRID}true_share = nan\n{METHOD}", "true_share must be"),
        (f"{GRID}noise_share = 0.5\n{METHOD}", "noise_share must be a range"),
        (f"{GRID}noise_share = [0.9, 0.1]\n{METHOD}", "noise_share must be a range"),
        (f"{GRID}missing = 'block'\n{METHOD}", "or 'blocks', not 'block'"),
        (f"{GRID}missing = 1\n{METHOD}", "missing must be below 1"),
        (f"[[grid]]\nseries = {HUGE}\nperiods = {HUGE}\nfactors = 1\n", "100,000 cells"),
        (f"{GRID}{METHOD}family = 'full'", "method 'default': family must be one of"),
        (f"{GRID}{METHOD}inclusion = 'true'", "'learn' or 'true_share'"),
        (f"{GRID}{METHOD}maximum_likelihood = true\nsearch = 'none'", "only key"),
        (f"{GRID}[methods.' ']", "a name is one line"),
        (f"{GRID}{METHOD}[methods.Default]", "but for its case"),
        (f"{GRID}{METHOD}[[reference]]\ndraws = 500", "reference 1: sampler must be one of"),
        (f"{GRID}{METHOD}[reference]\nsampler = 'gibbs'\nmax_draws = 5", "at least 1000"),
    ],
)
def test_bad_toml_is_refused_before_anything_is_written(tmp_path, text, message):
    file = tmp_path / "mine.toml"
    file.write_text(text)
    with pytest.raises(InputError, match=message):
        run_study(file, out=tmp_path / "out")
    assert list(tmp_path.iterdir()) == [file]


def test_an_unknown_name_lists_the_built_in_studies():
    with pytest.raises(InputError, match="'experiment1', 'experiment2', 'approximation'"):
        read_study("experiment3")


def test_grids_multiply_within_and_add_between(tmp_path):
    file = tmp_path / "mine.toml"
    more = "lags = [0, 1]\nnoise_share = [[0.1, 0.9], [0.5, 0.5]]\n"
    file.write_text(GRID + GRID + more + METHOD, encoding="utf-8-sig")
    study = read_study(file)
    assert study.title == "mine"
    assert [(cell.lags, cell.noise_share[0]) for cell in study.cells] == [
        (0, 0.1),
        (0, 0.5),
        (1, 0.1),
        (1, 0.5),
    ]


def test_the_approximation_study_varies_every_part_of_the_design():
    study = read_study("approximation")
    for column in study.cells[0].columns:
        assert len({cell.columns[column] for cell in study.cells}) > 1
    assert [options["sampler"] for options in study.references] == ["gibbs", "tempered"]
