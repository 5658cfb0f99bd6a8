"""Real problems on which to judge the search."""

from dataclasses import dataclass
from functools import cache

import pandas as pd

import sparse_dfm as sdfm
from benchmarks.common import fred_md, published

NYFED_SPEC = "nyfed/Spec_US_example.xls"


@cache
def panel(name: str) -> pd.DataFrame:
    """A published panel. A name gives the source, the vintage and the first year."""
    source, *vintage, first = name.split("-")
    if source == "md":  # without outliers where the vintage reaches past the pandemic
        return fred_md("-".join(vintage), start=first, outliers=10 if vintage[0] > "2020" else None)
    if source == "qd":
        return sdfm.read_panel(published("fred/qd-2022.csv"), start=first, outliers=10)
    if source == "uk":
        return sdfm.read_panel(published("uk/exports.csv"), start=first, transforms="diff")
    path = published(f"nyfed/{'-'.join(vintage)}.xls")
    return sdfm.read_panel(path, spec=published(NYFED_SPEC), start=first)


@dataclass(frozen=True)
class Case:
    """A panel and a model. The prior is the "default", has "learned" rates, or has "blocks"."""

    source: str
    factors: int
    lags: int = 0
    prior: str = "default"

    @property
    def name(self) -> str:
        prior = "" if self.prior == "default" else f" {self.prior}"
        return f"{self.source} r={self.factors} p={self.lags}{prior}"

    @property
    def data(self) -> pd.DataFrame:
        return panel(self.source)

    @property
    def model(self) -> sdfm.Model:
        prior = sdfm.Prior(inclusion="learn") if self.prior == "learned" else sdfm.Prior()
        if self.prior == "blocks":
            table = sdfm.read_inclusion(published(NYFED_SPEC), list(self.data))
            prior = sdfm.Prior(inclusion=0.1 + 0.7 * table)
        quarterly = self.data.attrs.get("quarterly", ())
        return sdfm.Model(self.factors, lags=self.lags, prior=prior, quarterly=quarterly)


TUNED_ON = [
    Case("md-2024-12-1985", 8),
    Case("md-2024-12-1985", 3),
    Case("md-2024-12-1985", 5, prior="learned"),
    Case("md-2019-12-1960", 2),
    Case("md-2019-12-1960", 6),
    Case("md-2020-05-2000", 6),
    Case("md-2020-05-2000", 2, 1),
    Case("md-2019-12-2005", 3, 1),
    Case("qd-1960", 1),
    Case("qd-1960", 6),
    Case("qd-1960", 8),
    Case("qd-1960", 2, 1),
    Case("uk-2004", 4),
    Case("uk-2004", 2),
    Case("nyfed-2016-12-23-1985", 4),
    Case("nyfed-2016-12-23-1985", 2, 2),
    Case("md-2024-12-1960", 1),
    Case("md-2024-12-1960", 4),
    Case("md-2024-12-2005", 7),
    Case("md-2024-12-2005", 1, 2),
    Case("md-2020-03-1975", 5),
    Case("md-2020-03-1975", 8),
    Case("md-2020-03-1995", 3, prior="learned"),
    Case("md-2020-03-1995", 2, 1),
    Case("md-2020-04-1990", 2),
    Case("md-2020-04-1990", 6),
    Case("md-2020-04-2008", 3, 1),
    Case("qd-1985", 3),
    Case("qd-1985", 5),
    Case("qd-1985", 7),
    Case("qd-1995", 2, 2),
    Case("qd-1970", 4, prior="learned"),
    Case("uk-2010", 1, 1),
    Case("uk-2010", 3),
    Case("uk-2010", 6),
    Case("uk-2014", 2, 1),
    Case("nyfed-2016-06-29-1985", 2),
    Case("nyfed-2016-06-29-1995", 5),
    Case("nyfed-2016-12-16-2000", 3, 1),
    Case("nyfed-2016-12-16-1985", 4, prior="blocks"),
    Case("md-2024-12-1995", 8),
    Case("md-2024-12-2000", 4),
    Case("md-2024-12-2010", 2, 1),
    Case("md-2019-12-1990", 7),
    Case("md-2019-12-2000", 1, 1),
    Case("md-2020-03-2005", 6),
    Case("md-2020-04-1980", 3),
    Case("md-2020-05-1995", 5, prior="learned"),
    Case("md-2020-05-2010", 3, 1),
    Case("qd-1975", 2),
    Case("qd-1980", 6),
    Case("qd-1990", 8),
    Case("qd-1990", 3, 1),
    Case("qd-2000", 2, 2),
    Case("uk-2008", 5),
    Case("uk-2012", 3, prior="learned"),
    Case("uk-2016", 2, 1),
    Case("nyfed-2016-06-29-2000", 2, 1),
    Case("nyfed-2016-12-16-1992", 3),
    Case("nyfed-2016-12-23-2000", 4, prior="blocks"),
    Case("md-2024-12-1975", 7),
    Case("md-2024-12-1990", 6),
    Case("md-2024-12-1980", 2),
    Case("md-2024-12-2008", 5, prior="learned"),
    Case("md-2024-12-2000", 3, 1),
    Case("md-2019-12-1970", 8),
    Case("md-2019-12-1985", 4),
    Case("md-2019-12-1998", 5),
    Case("md-2019-12-1995", 2, 1),
    Case("md-2020-03-2000", 8),
    Case("md-2020-03-1965", 3),
    Case("md-2020-03-2008", 2, 2),
    Case("md-2020-04-2002", 7),
    Case("md-2020-04-1998", 1, 1),
    Case("md-2020-05-1985", 4),
    Case("qd-1965", 5),
    Case("qd-1972", 7),
    Case("qd-1982", 3, prior="learned"),
    Case("qd-1992", 4),
    Case("qd-1998", 6),
    Case("qd-1980", 2, 1),
    Case("qd-1988", 1, 2),
    Case("uk-2006", 3),
    Case("uk-2011", 4),
    Case("uk-2013", 6),
    Case("uk-2012", 2, 1),
    Case("nyfed-2016-06-29-1990", 3),
    Case("nyfed-2016-06-29-2002", 4, prior="blocks"),
    Case("nyfed-2016-12-16-1995", 2, 1),
    Case("nyfed-2016-12-23-1992", 5),
    Case("md-2024-12-1968", 8),
    Case("md-2024-12-1982", 6),
    Case("md-2024-12-1992", 3),
    Case("md-2024-12-2002", 5),
    Case("md-2024-12-1998", 2, 1),
    Case("md-2024-12-2012", 2, 2),
    Case("md-2019-12-1965", 4),
    Case("md-2019-12-1980", 7),
    Case("md-2019-12-2002", 6, prior="learned"),
    Case("md-2019-12-1992", 3, 1),
    Case("md-2020-03-1988", 8),
    Case("md-2020-03-1972", 2),
    Case("md-2020-03-2002", 1, 1),
    Case("md-2020-04-1994", 5),
    Case("md-2020-04-2005", 4),
    Case("md-2020-04-2001", 2, 1),
    Case("md-2020-05-1978", 3),
    Case("md-2020-05-2004", 7),
    Case("qd-1963", 4),
    Case("qd-1968", 8),
    Case("qd-1977", 6),
    Case("qd-1987", 2),
    Case("qd-1994", 5, prior="learned"),
    Case("qd-1983", 7),
    Case("qd-1974", 2, 1),
    Case("qd-1996", 3, 1),
    Case("qd-1979", 1, 2),
    Case("uk-2005", 2),
    Case("uk-2007", 6),
    Case("uk-2009", 4),
    Case("uk-2015", 5),
    Case("uk-2011", 2, 1),
    Case("nyfed-2016-06-29-1988", 4),
    Case("nyfed-2016-12-16-1998", 3),
    Case("nyfed-2016-12-23-1996", 4, prior="blocks"),
    Case("nyfed-2016-12-23-2003", 2, 1),
    Case("md-2024-12-1972", 6),
    Case("md-2024-12-1988", 8),
    Case("md-2024-12-1997", 4),
    Case("md-2024-12-2006", 3),
    Case("md-2024-12-1993", 2, 1),
    Case("md-2024-12-2004", 3, 1),
    Case("md-2019-12-1963", 5),
    Case("md-2019-12-1977", 2),
    Case("md-2019-12-1994", 8),
    Case("md-2019-12-2004", 2, 2),
    Case("md-2020-03-1982", 7),
    Case("md-2020-03-1992", 4, prior="learned"),
    Case("md-2020-03-1986", 1, 1),
    Case("md-2020-04-1974", 3),
    Case("md-2020-04-1999", 6),
    Case("md-2020-04-2006", 2, 1),
    Case("md-2020-05-1990", 5),
    Case("md-2020-05-2007", 7),
    Case("qd-1962", 7),
    Case("qd-1967", 3),
    Case("qd-1973", 4),
    Case("qd-1978", 8),
    Case("qd-1986", 6, prior="learned"),
    Case("qd-1997", 5),
    Case("qd-1969", 2, 1),
    Case("qd-1993", 3, 1),
    Case("qd-1984", 1, 2),
    Case("uk-2006", 5),
    Case("uk-2008", 2),
    Case("uk-2012", 6),
    Case("uk-2014", 4),
    Case("uk-2009", 2, 1),
    Case("nyfed-2016-06-29-1993", 4, prior="blocks"),
    Case("nyfed-2016-12-16-1987", 3),
    Case("nyfed-2016-12-23-2001", 4),
    Case("nyfed-2016-06-29-1998", 2, 1),
]
# Chosen after the search was last changed.
HELD_OUT = [
    Case("md-2024-12-1964", 7),
    Case("md-2024-12-1977", 3),
    Case("md-2024-12-1986", 5),
    Case("md-2024-12-2001", 8),
    Case("md-2024-12-1989", 2, 1),
    Case("md-2024-12-2007", 3, 1),
    Case("md-2019-12-1968", 6),
    Case("md-2019-12-1983", 8),
    Case("md-2019-12-1999", 2),
    Case("md-2019-12-2001", 2, 2),
    Case("md-2020-03-1969", 4),
    Case("md-2020-03-1997", 6, prior="learned"),
    Case("md-2020-03-1991", 1, 1),
    Case("md-2020-04-1987", 7),
    Case("md-2020-04-2003", 3),
    Case("md-2020-04-1996", 2, 1),
    Case("md-2020-05-1972", 5),
    Case("md-2020-05-1998", 4),
    Case("qd-1961", 5),
    Case("qd-1966", 8),
    Case("qd-1976", 3),
    Case("qd-1981", 7),
    Case("qd-1989", 4, prior="learned"),
    Case("qd-1999", 6),
    Case("qd-1964", 2, 1),
    Case("qd-1991", 3, 1),
    Case("qd-1977", 1, 2),
    Case("uk-2005", 4),
    Case("uk-2009", 6),
    Case("uk-2011", 2),
    Case("uk-2013", 5),
    Case("uk-2007", 2, 1),
    Case("nyfed-2016-12-16-1990", 4, prior="blocks"),
    Case("nyfed-2016-06-29-1997", 3),
    Case("nyfed-2016-12-23-1989", 5),
    Case("nyfed-2016-12-23-1994", 2, 1),
]
