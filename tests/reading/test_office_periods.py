"""The offices' quarters and years, alone or stacked with months, and Stata's periods."""

import numpy as np
import pandas as pd
import pytest

from sparse_dfm.reading import read_panel
from tests.reading.offices import AB, VALUES, along, check, each, periods
from vi_engine.support.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

QUARTERLY = {
    "year and quarter": "Jahr;;alpha;beta\n" + each("{y1};{q}. Quartal;{a};{b}", "Q"),
    "BEA": "Table 1.1\nLine,,"
    + along("{d:%Y}", "Q")
    + "Line,,"
    + along("Q{q}", "Q")
    + "1,alpha,"
    + along("{a}", "Q")
    + "2,beta,"
    + along("{b}", "Q"),
    "five digits": "Tid,alpha,beta\n" + each("{d:%Y}{q},{a},{b}", "Q"),
    "six digits": "Tid,alpha,beta\n" + each("{d:%Y}0{q},{a},{b}", "Q"),
    "CBS": "Perioden;alpha;beta\n" + each("{d:%Y}KW0{q};{a};{b}", "Q"),
    "spans of months": "when,alpha,beta\n" + each("{d:%b}-{e:%b %Y},{a},{b}", "Q"),
}
YEARLY = {
    "DataBank": "Country Name,Country Code,Series Name,Series Code,"
    + along("{d:%Y} [YR{d:%Y}]", "Y")
    + "Northland,NRT,alpha,NY.1,"
    + along("{a}", "Y")
    + "Northland,NRT,beta,NY.2,"
    + along("{b}", "Y")
    + ",,,\nData from database: Indicators\nLast Updated: 06/30/2021\n",
    "Our World in Data": "Entity,Code,Year,Output\n"
    + each("alpha,ALP,{d:%Y},{a}", "Y")
    + each("beta,,{d:%Y},{b}", "Y"),
    "unknown headings": "Land,Tid,Mått\n" + each("alpha,{d:%Y},{a}\nbeta,{d:%Y},{b}", "Y"),
    "years last": "alpha,beta,Rok\n" + each("{a},{b},{d:%Y}", "Y", order=-1),
    "R's names": "name,"
    + along("X{d:%Y}", "Y")
    + "alpha,"
    + along("{a}", "Y")
    + "beta,"
    + along("{b}", "Y"),
}


@pytest.mark.parametrize("name", [*QUARTERLY, *YEARLY])
def test_quarterly_and_yearly_forms(saved, name):
    check(read_panel(saved((QUARTERLY | YEARLY)[name])), AB, "Q" if name in QUARTERLY else "Y")


def test_a_slower_series_among_stacked_frequencies_is_kept(saved):
    text = "Title,alpha,gdp\n2019,1,2\n2019 Q1,5,6\n2019 Q2,7,8\n" + each("{d:%Y %b},{a},")
    with pytest.warns(DataWarning, match="stand at the end of each: 'gdp'"):
        panel = read_panel(saved(text))
    check(panel[["alpha"]], ["alpha"])
    assert panel["gdp"].dropna().to_dict() == {
        pd.Timestamp("2019-03"): 6,
        pd.Timestamp("2019-06"): 8,
    }
    assert panel.attrs["quarterly"] == ["gdp"]


@pytest.mark.parametrize("version", [114, 118])
@pytest.mark.parametrize(
    ("form", "frequency"), [("tm", "M"), ("tq", "Q"), ("ty", "Y"), ("td", "M")]
)
def test_stata(tmp_path, version, form, frequency):
    wide = pd.DataFrame(VALUES.astype(np.float32), periods(frequency).to_timestamp(), AB)
    wide = wide.rename_axis("when").reset_index()
    long = wide.melt("when", var_name="unit", value_name="x").astype({"unit": "category"})
    for frame in (wide, long):
        frame.to_stata(
            tmp_path / "x.dta", convert_dates={"when": form}, write_index=False, version=version
        )
        check(read_panel(tmp_path / "x.dta"), AB, frequency)
    (tmp_path / "cut.dta").write_bytes((tmp_path / "x.dta").read_bytes()[:300])
    with pytest.raises(InputError, match="cannot be read as a Stata file"):
        read_panel(tmp_path / "cut.dta")
