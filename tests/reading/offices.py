"""One invented panel, and the means to lay it out in any form."""

import numpy as np
import pandas as pd

VALUES = np.random.default_rng(5).normal(100, 3, (26, 2)).round(1)
AB = ["alpha", "beta"]
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"


def periods(frequency="M"):
    return pd.period_range("2019-01", periods=len(VALUES), freq=frequency)


def each(form, frequency="M", between="\n", order=1, comma=False):
    """`form` for each period, with its date `d`, its values `a` and `b`, and the parts of `d`."""
    lines = []
    for period, values in zip(periods(frequency), VALUES, strict=True):
        a, b = (str(x).replace(".", "," if comma else ".") for x in values)
        parts = {"q": period.quarter, "m": period.month, "de": GERMAN.split()[period.month - 1]}
        parts |= {"y1": period.year if period.start_time.month == 1 else "", "n": len(lines)}
        lines.append(form.format(d=period.start_time, e=period.end_time, a=a, b=b, **parts))
    return between.join(lines[::order]) + "\n"


def along(form, frequency="M", between=",", **options):
    return each(form, frequency, between, **options)


def check(panel, names, frequency="M"):
    assert list(panel) == names
    np.testing.assert_array_equal(panel.index, periods(frequency).to_timestamp())
    np.testing.assert_array_equal(panel, VALUES[:, : len(names)])
