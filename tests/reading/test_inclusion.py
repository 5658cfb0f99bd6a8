import pandas as pd
import pytest

from sparse_dfm.reading import read_inclusion
from vi_engine.support.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SERIES = ["gdp", "jobs", "cpi", "oil"]


@pytest.mark.parametrize(
    "content",
    [
        "series,Real,Prices\ncpi,0,1\ngdp,0.9,0.05\n",
        ",Real,Prices\ngdp,90%,5%\ncpi,0,1\njobs,,\n",
        ",series,Real,Prices\n0,gdp,0.9,0.05\n1,cpi,0,1\n",
        "Prior\n\nname;Real;Prices\ngdp;0,9;0,05\n\ncpi;0;1\nSource: none\n".encode("utf-16"),
    ],
)
def test_a_table_by_series_follows_the_panel_and_omits_the_rest(saved, content):
    table = read_inclusion(saved(content), pd.Index(SERIES))
    assert list(table.index) == ["gdp", "cpi"]
    assert table.to_dict("list") == {"Real": [0.9, 0], "Prices": [0.05, 1]}


def test_a_series_overrides_its_group(saved):
    path = saved("group,1,2\njobs,0.5,0.5\n1,0.9,0.1\n2,0.2,0.8\n3,0,0\n")
    groups = {"gdp": 1, "jobs": 1, "cpi": 2, "elsewhere": 3}
    listed = saved("id,ticker,group\n1,gdp,1\n2,jobs,1\n3,cpi,2\n4,elsewhere,3\n5,oil,\n", "g.csv")
    for given in (groups, pd.Series(groups), listed):
        with pytest.warns(DataWarning, match="no group, so they take the default prior: 'oil'"):
            table = read_inclusion(path, SERIES, groups=given)
        assert table["1"].to_dict() == {"gdp": 0.9, "jobs": 0.5, "cpi": 0.2}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("gpd,0.5,0.5", "row 2, column 1.*'gpd'.*--groups"),
        ("gdp,0.5,1.5", r"row 2, column 3 \('B'\): '1.5' is not a probability"),
        ("gdp,-0.1,1", "'-0.1' is not a probability"),
        ("gdp,0.5,", "column 3.*for every factor"),
        ("gdp,0.5,high\ncpi,1,1", "'high' is not a finite number"),
        ("gdp,0,1\ngdp,1,0", "'gdp' is repeated, in rows 2 and 3"),
        ("gdp,0,1,1\ncpi,0,1\njobs,1,0", "a named column for each factor"),
        ("gdp,NA,NA", "covers none"),
    ],
)
def test_a_faulty_table_is_refused(saved, rows, message):
    with pytest.raises(InputError, match=message):
        read_inclusion(saved(f"series,A,B\n{rows}\n"), SERIES)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"CPI": "real"}, "in no group.*'cpi'. Is 'CPI' meant for 'cpi'"),
        ({"cpi": "raal"}, "no probabilities for 'raal'.*default prior: 'cpi'"),
    ],
)
def test_a_misspelt_series_or_group_is_named(saved, changed, message):
    with pytest.warns(DataWarning, match=message):
        read_inclusion(
            saved("group,A\nreal,0.5\n"), ["gdp", "cpi"], groups={"gdp": "real"} | changed
        )


def test_groups_of_other_series_are_refused(saved):
    with pytest.raises(InputError, match="names of the panel's series"):
        read_inclusion(saved("group,A\n1,0.5\n"), SERIES, groups=saved("x,group\ny,1\n", "g.csv"))
