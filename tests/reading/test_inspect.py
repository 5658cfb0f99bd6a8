import re
from pathlib import Path

import pandas as pd
import pytest

from sparse_dfm.cli import main
from sparse_dfm.reading import read_panel

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def inspect(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["inspect", *map(str, arguments)])
        assert stop.value.code == status
        printed = capsys.readouterr()
        return re.sub(" +", " ", printed.out + printed.err)

    return run


def test_it_shows_what_was_read_and_writes_it(inspect, tmp_path):
    out, plot = tmp_path / "clean.csv", tmp_path / "gaps.png"
    text = inspect(
        CASES / "long-sdmx.csv", "--transforms", "jobs=diff", "--out", out, "--plot", plot
    )
    for line in (
        "Layout long: values in 'OBS_VALUE', series told apart by 'MEASURE'",
        "Frequency monthly",
        "Span 2019-01 to 2021-06",
        "prices level 2019-01 2021-06 29 1",
        "jobs diff 2019-02 2021-06 29 0",
        "No warnings.",
    ):
        assert line in text.splitlines()
    expected = read_panel(CASES / "long-sdmx.csv", transforms={"jobs": "diff"})
    pd.testing.assert_frame_equal(read_panel(out), expected)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_it_lists_warnings_and_own_frequencies(inspect):
    assert "Warning: -99.99 looks like a code" in inspect(CASES / "sentinel.csv")
    assert "No warnings" in inspect(CASES / "sentinel.csv", "--missing=-99.99")
    assert "2022-05-02 17 0 monthly" in inspect(CASES / "monthly-in-weekly.csv")


def test_it_leaves_its_input_alone_and_prints_no_control_codes(inspect, saved):
    path = saved("a\x1b[2J,b\n1.5,2\n3,4\n")
    assert "is an input" in inspect(path, "--out", path, status=2)
    assert "\x1b" not in inspect(path)
