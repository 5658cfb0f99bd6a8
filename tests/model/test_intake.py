"""Frames go through the checks that files do, whichever library holds them."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import sparse_dfm as sdfm
from vi_engine.model import DataWarning, InputError, Model, simulate
from vi_engine.model.intake.frames import KEPT_LABELS
from vi_engine.model.panel import take_in
from vi_engine.model.timeline import extend

pytestmark = pytest.mark.filterwarnings("error::vi_engine.model.DataWarning")

MONTHS = pd.date_range("2019-01", periods=40, freq="MS")
FRAME = simulate(series=4, periods=40, factors=1, true_share=1, seed=3).data.set_axis(MONTHS)
COLUMN = FRAME.reset_index(names="when")[::-1]
FORMS = {
    "text": FRAME.set_axis(MONTHS.strftime("%Y-%m-%d"))[::-1],
    "names of months": FRAME.set_axis(MONTHS.strftime("%b %Y")).sort_index(),
    "numbers": FRAME.set_axis(100 * MONTHS.year + MONTHS.month)[::-1],
    "two levels": FRAME.set_axis(pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]))[::-1],
    "a column": COLUMN,
    "a column with a zone": COLUMN.assign(when=COLUMN["when"].dt.tz_localize("Asia/Tokyo")),
    "a column of periods": COLUMN.assign(when=COLUMN["when"].dt.to_period("M")),
    "a column of Arrow's dates": COLUMN.astype({"when": "date32[pyarrow]"}),
    "a last column of text": FRAME.assign(x=MONTHS.strftime("%d/%m/%Y"))[::-1].reset_index(
        drop=True
    ),
    "a column of numbers": FRAME.assign(Tid=100.0 * MONTHS.year + MONTHS.month).reset_index(
        drop=True
    ),
    "year and month": FRAME.assign(year=MONTHS.year, month=MONTHS.month).reset_index(drop=True),
    "the period twice": COLUMN.assign(period=COLUMN["when"].dt.strftime("%Y%b")),
    "index and column": FRAME.assign(date=MONTHS, year=MONTHS.year),
    "polars": pl.from_pandas(COLUMN).with_columns(pl.col("when").cast(pl.Date)),
    "lazy": pl.from_pandas(COLUMN).lazy(),
    "Arrow": pa.Table.from_pandas(COLUMN, preserve_index=False),
    "Arrow with an index": pa.Table.from_pandas(FRAME[::-1]),
    "a batch": pa.RecordBatch.from_pandas(COLUMN, preserve_index=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_dates_are_found_and_put_in_order(form):
    pd.testing.assert_frame_equal(take_in(FORMS[form]), take_in(FRAME))


@pytest.mark.parametrize("years", [range(2019, 1979, -1), 2020 - np.arange(40) / 4])
def test_years_in_an_index_stay_numbers(years):
    frame = take_in(FRAME.set_axis(years))
    assert_array_equal(frame.index, sorted(years))
    assert_array_equal(frame, FRAME[::-1])


@pytest.mark.parametrize(
    "labels", [range(39, -1, -1), range(30_040, 30_000, -1), [f"t{k}" for k in range(140, 100, -1)]]
)
def test_other_labels_keep_their_order(labels):
    assert_array_equal(take_in(FRAME.set_axis(labels)), FRAME)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (COLUMN.melt("when"), "dates repeat.*pivot"),
        (
            FRAME.set_axis(["Transform:", *MONTHS[1:].strftime("%Y-%m")]),
            "row 0: 'Transform:' is not",
        ),
        (FRAME[:2].set_axis(["1/2/2020", "1/3/2020"]), "may be.*to_datetime"),
        (
            COLUMN.assign(other=MONTHS.year.map(lambda x: pd.Timestamp(x, 1, 1))),
            "one column of dates",
        ),
        (pl.LazyFrame({"x": np.zeros(200_000)}), "periods, beyond the limit"),
    ],
)
def test_faulty_frames_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        take_in(data)


def spoilt(value):
    frame = FRAME.copy()
    frame.iloc[5, 1] = value
    return frame


TRENDING = FRAME.assign(y2=FRAME["y2"] + 3 * np.arange(40))
DAYS = pd.bdate_range("2019-01-01", periods=40)
NEAR_ENDS = MONTHS + pd.to_timedelta(24 + np.arange(40) % 3, "D")


@pytest.mark.parametrize(
    ("data", "message", "rows"),
    [
        (TRENDING, "trending levels: 'y2'", 40),
        (TRENDING.to_numpy(), "trending levels: '2'", 40),
        (spoilt(500), "outliers.*'y1' in 2019-06", 40),
        (spoilt(-999), "-999 looks like a code.*'y1'", 40),
        (FRAME.set_axis([*DAYS[:-1], DAYS[-1] + pd.DateOffset(years=1)]), "row 39.*mistyped", 40),
        (FRAME.set_axis(NEAR_ENDS).drop(NEAR_ENDS[7]), "skip '2019-08-01'", 40),
        (FRAME.set_axis(range(1980, 2020)).drop(1990), "skip '1990'", 40),
    ],
)
def test_each_trouble_draws_one_warning_at_the_users_line(data, message, rows):
    with pytest.warns(DataWarning, match=message) as caught:
        assert len(take_in(data)) == rows
    assert [x.filename for x in caught] == [__file__]
    assert not getattr(data, "attrs", None)


def test_every_entry_point_warns_once():
    model, fitted = Model(1), sdfm.fit(Model(1), FRAME[:-2])
    bad = pl.from_pandas(FRAME.assign(y1=[*FRAME["y1"][:-1], 500]).reset_index(names="d")[::-1])
    for call in (
        lambda: sdfm.fit(model, bad),
        lambda: sdfm.maximum_likelihood(model, bad),
        lambda: sdfm.rank_models(model, bad, factors=[1, 2]),
        lambda: sdfm.numpyro_inputs(model, bad),
        lambda: fitted.update(bad),
        lambda: fitted.news(bad, target="y0", period="2022-05"),
    ):
        with warnings.catch_warnings(record=True, action="always") as caught:
            call()
        assert sum("Extreme outliers" in str(x.message) for x in caught) == 1


def test_validate_warns_once_though_it_fits_and_samples():
    with warnings.catch_warnings(record=True, action="always") as caught:
        sdfm.validate(Model(1), TRENDING, sampler="gibbs", draws=200, max_draws=200)
    assert any("trending" in str(x.message) for x in caught)
    assert sum(x.category is DataWarning for x in caught) == 1


def test_what_the_reader_has_said_is_not_said_again(tmp_path):
    TRENDING.to_csv(tmp_path / "panel.csv")
    with pytest.warns(DataWarning, match="trending levels: 'y2'"):
        panel = sdfm.read_panel(tmp_path / "panel.csv")
    take_in(panel[5:])
    with pytest.warns(DataWarning, match="trending levels: 'more'\\."):
        take_in(panel.assign(more=panel["y2"] ** 2))


def test_stationary_panels_seldom_draw_a_warning():
    """At a rate of 0.3%, 3 in 100 would be five standard errors too many."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(100):
            options = {"periods": 30 + seed, "missing": 0.2 * (seed % 2), "true_share": 0.8}
            take_in(simulate(series=15, factors=2, seed=seed, **options).data)
    assert len(caught) < 3


def test_a_fit_with_dates_as_labels_goes_on_with_them(tmp_path):
    """As the first release made them."""
    text = FRAME.set_axis(MONTHS.strftime("%Y-%m"))
    text.attrs[KEPT_LABELS] = True
    for name, data in (("forwards", text[:-1]), ("backwards", text[-2::-1])):
        sdfm.fit(Model(1), data).save(tmp_path / name)
        assert list(sdfm.load(tmp_path / name).data.index) == list(data.index)
    text.attrs = {}
    updated = sdfm.load(tmp_path / "forwards").update(text[::-1])
    assert updated.changes.added_periods == ["2022-04"]
    assert list(updated.data.index) == list(text.index)
    with pytest.raises(InputError, match="not the order of time"):
        sdfm.load(tmp_path / "backwards").update(text)


@pytest.mark.parametrize("rule", ["SMS", "SME", pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu")])
def test_forecasts_follow_the_calendar(rule):
    dates = pd.date_range("2019-01-01", periods=44, freq=rule)
    assert_array_equal(extend(take_in(FRAME.set_axis(dates[:40])).index, 4), dates)
