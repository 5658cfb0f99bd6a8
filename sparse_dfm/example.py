"""A small real panel to try the package on."""

from importlib.resources import files

import pandas as pd


def example_panel() -> pd.DataFrame:
    """Nine stationary US quarterly series from 1959Q3 to 2009Q3, time by series.

    `gdp`, `consumption`, `investment`, `government` and `income` are real growth rates and `money`
    is the growth of M1, each as 400 times the change in logarithms. `inflation`, `interest_rate`
    and `unemployment` are changes of those rates, in percentage points.

    The levels are the public-domain `macrodata` of statsmodels, compiled by Skipper Seabold from
    the Federal Reserve Bank of St. Louis (FRED) and the US Bureau of Labor Statistics.
    """
    with files("sparse_dfm").joinpath("example.csv").open(encoding="utf-8") as file:
        panel = pd.read_csv(file, comment="#", index_col="time", parse_dates=True)
    return panel.asfreq("QS")
