"""Calendars, ids and types that frames really have."""

import datetime
import decimal
import warnings

import dateutil.tz
import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from common import close, growing
from hypothesis import given, strategies as st
from pandas.tseries import offsets

import jaxgrey as jg

GM = jg.Grey()
Y = np.array([100.0, 108, 118, 127, 139, 150, 163, 176, 188, 205])
KINDS = {"pandas": pd.DataFrame, "polars": pl.from_pandas, "arrow": lambda df: pa.table(df.reset_index(drop=True))}
each = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def long(**series):
    parts = [pd.DataFrame({"unique_id": name, "ds": ds, "y": y}) for name, (ds, y) in series.items()]
    return pd.concat(parts, ignore_index=True)


def column(frame, name):
    return nw.from_native(frame)[name].to_list()


def following(kind, ds, **options):
    """The next two times, having checked that the values are those of equal steps."""
    y = growing(0, len(ds))
    df = kind(long(a=(ds, y)))
    result = jg.frames.forecast(GM, df, 2, **options)
    assert nw.from_native(result)["ds"].dtype == nw.from_native(df)["ds"].dtype
    close(column(result, "Grey"), jg.forecast(GM, y, 2))
    return column(result, "ds")


@each
def test_a_backtest_over_a_gap_beside_an_uneven_neighbour(kind):
    own = {"a": ([*range(2011, 2017), 2019, 2020], Y[[0, 1, 2, 3, 4, 5, 8, 9]])}
    for others in ({}, {"b": ([0, 2, 5, 7, 10, 12, 15], Y[:7])}):
        result = nw.from_native(jg.frames.backtest(GM, kind(long(**own, **others)), 2, windows=2)).to_pandas()
        result = result[result.unique_id == "a"]
        assert result[["ds", "cutoff"]].to_numpy().tolist() == [[2019, 2017], [2019, 2018], [2020, 2018]]
        assert result["Grey"].round(2).tolist()[:2] == [191.96, 191.96]


@each
@pytest.mark.parametrize(
    "ds, expected",
    [
        ([*range(202307, 202313), 202401, 202402], [202403, 202404]),
        (range(202307, 202313), [202401, 202402]),
        ([*range(20240127, 20240132), 20240201], [20240202, 20240203]),
        ([2023.07, 2023.08, 2023.09, 2023.1, 2023.11, 2023.12], [2024.01, 2024.02]),
        ([20233, 20234, 20241, 20242, 20243], [20244, 20251]),
        ([2023.3, 2023.4, 2024.1, 2024.2, 2024.3], [2024.4, 2025.1]),
        ([202350, 202351, 202352, 202401, 202402], [202403, 202404]),
        ([240227, 240228, 240229, 240301, 240302], [240303, 240304]),
        (range(199998, 200003), [200003, 200004]),
    ],
)
def test_dates_held_as_numbers(kind, ds, expected):
    assert following(kind, list(ds)) == expected


def test_numbers_that_could_be_months_or_quarters():
    ds = [202302, 202303, 202304, 202401, 202402, 202403]
    with pytest.raises(ValueError, match=r"YYYYMM or YYYY0Q.*freq="):
        following(pd.DataFrame, ds)
    assert following(pd.DataFrame, ds, freq="QS") == [202404, 202501]
    assert following(pd.DataFrame, list(range(202307, 202313)), freq=1) == [202313, 202314]
    with pytest.warns(jg.FitWarning, match="looks like YYYYMM"):
        jg.frames.forecast(GM, long(a=([202311, 202312, 202401, 202402], Y[:4])), 2, freq=1)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("ds", [[202311, 202312, 202401], [2023.11, 2023.12, 2024.01]])
def test_every_file_format_reads_numbers_as_dates(suffix, ds, tmp_path):
    df, path = long(a=(ds, Y[:3])), tmp_path / f"data.{suffix}"
    getattr(df, "to_excel" if suffix == "xlsx" else f"to_{suffix}")(path, index=False)
    assert jg.frames.read(path)["ds"].tolist() == list(pd.date_range("2023-11-01", periods=3, freq="MS"))


SIX_DAYS = offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat")


@each
@pytest.mark.parametrize(
    "freq, inferred",
    [
        (SIX_DAYS, True),
        (offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"), True),
        (offsets.CustomBusinessDay(weekmask="Mon Wed Sat"), True),
        (offsets.CustomBusinessDay(holidays=["2024-03-12", "2024-03-18"]), False),
        ("SMS", True),
        ("SME", True),
        ("2W-FRI", True),
        ("QS-FEB", True),
        ("BQE-NOV", False),
        ("YE-JUN", True),
        ("WOM-3FRI", False),
        (offsets.LastWeekOfMonth(weekday=2), False),
        (offsets.BusinessHour(), False),
        (offsets.FY5253Quarter(), False),
        (pd.DateOffset(months=2), True),
        (datetime.timedelta(hours=36), True),
    ],
    ids=str,
)
def test_any_calendar(kind, freq, inferred):
    past = pd.date_range(end="2024-03-16", periods=11, freq=freq)[-10:]
    expected = list(pd.date_range(past[-1], periods=3, freq=freq)[1:])
    for named in [freq] + [None] * inferred:
        assert following(kind, past, freq=named) == expected
    assert freq is not SIX_DAYS or expected[0] == pd.Timestamp("2024-03-18")


@each
@pytest.mark.parametrize(
    "freq, named, days",
    [("W-FRI", "W-FRI", -1), ("W-FRI", "W", -1), ("MS", "MS", -1), ("MS", "MS", 2), ("QE", "QE", 1)],
)
def test_a_date_moved_by_a_holiday(kind, freq, named, days):
    dates = pd.date_range("2024-01-01", periods=10, freq=freq)
    moved = [*dates[:7], dates[7] + pd.Timedelta(days=days)]
    assert following(kind, moved, freq=named) == list(dates[8:])
    assert column(jg.frames.backtest(GM, kind(long(a=(moved, Y[:8]))), 2, 1, freq=named), "ds") == moved[-2:]


@each
def test_durations(kind):
    times = pd.to_timedelta(6 * np.arange(8), "h")
    assert following(kind, times[:6]) == following(kind, times[:6], freq="6h") == list(times[6:])


def test_arrow_types_come_back_as_they_went_in():
    days = [datetime.date(2024, 1, day) for day in range(1, 8)]
    for ids in (pa.array(["a"] * 5, pa.string_view()), pa.array(["a"] * 5).dictionary_encode()):
        table = pa.table({"unique_id": ids, "ds": pa.array(days[:5], pa.date64()), "y": Y[:5]})
        result = jg.frames.forecast(GM, table, 2)
        assert result.schema.types[:2] == table.schema.types[:2] and result["ds"].to_pylist() == days[5:]
        df = table.to_pandas(types_mapper=pd.ArrowDtype)
        assert jg.frames.forecast(GM, df, 2).dtypes.tolist()[:2] == df.dtypes.tolist()[:2]


# Pandas 2 cannot use the zone files of the latest dateutil, so nobody can make a frame with one.
ZONE_FILES = [] if pd.__version__.startswith("2.") else [dateutil.tz.gettz("Europe/Berlin")]


@pytest.mark.parametrize("zone", [*ZONE_FILES, dateutil.tz.tzoffset(None, 19800), dateutil.tz.tzlocal()])
def test_zones_without_a_name(zone):
    dates = pd.date_range("2024-03-26", periods=7, freq="D", tz=zone)
    result = jg.frames.forecast(GM, long(a=(dates[:5], Y[:5])), 2)
    assert result["ds"].tolist() == list(dates[5:]) and result["ds"].dtype == dates.dtype


def test_keys_in_the_index():
    df = long(
        b=(pd.date_range("2020", periods=10, freq="YS"), Y), a=(pd.date_range("2020", periods=5, freq="YS"), Y[:5])
    )
    expected = jg.frames.forecast(GM, df, 2)
    for keys in ("unique_id", "ds", ["ds", "unique_id"]):
        pd.testing.assert_frame_equal(jg.frames.forecast(GM, df.set_index(keys), 2), expected)
    pd.testing.assert_frame_equal(jg.frames.forecast(GM, df.set_index("ds").rename_axis(None), 2), expected)


@each
def test_several_id_columns(kind):
    df = pd.DataFrame({"shop": np.repeat([2, 1, 1], 5), "item": np.repeat([*"aba"], 5), "ds": [*range(5)] * 3})
    df["y"] = np.outer([1, 2, 3], Y[:5]).ravel()
    result = jg.frames.forecast(GM, kind(df), 1, id_col=["shop", "item"])
    assert (column(result, "shop"), column(result, "item")) == ([1, 1, 2], [*"aba"])
    close(column(result, "Grey"), jg.forecast(GM, Y[:5], 1) * [3, 2, 1])
    with pytest.warns(jg.FitWarning, match=r"\(1, 'a'\)"):
        jg.frames.forecast(GM, kind(df[:11]), 1, id_col=["shop", "item"])


def test_ids_of_mixed_types():
    df = pd.DataFrame({"unique_id": ["b"] * 5 + [101] * 5, "ds": [*range(5)] * 2, "y": Y})
    result = jg.frames.forecast(GM, df, 1)
    assert result["unique_id"].tolist() == [101, "b"]
    close(result["Grey"], jg.forecast(GM, [Y[5:], Y[:5]], 1)[:, 0])


@each
def test_decimals_and_objects_are_numbers(kind):
    for values in ([decimal.Decimal(int(v)) for v in Y], list(Y)):
        df = long(a=(range(11), pd.Series([*values, None], dtype=object)))
        close(column(jg.frames.forecast(GM, kind(df), 2), "Grey"), jg.forecast(GM, Y, 2))


PRICES = growing(3, 2, 12)
DRIVEN = long(a=(range(2011, 2023), np.r_[Y, np.nan, np.nan]), b=(range(2011, 2023), np.r_[2 * Y, np.nan, np.nan]))
DRIVEN["price"] = PRICES.ravel()


@each
@pytest.mark.parametrize("categorical", [False, True])
def test_future_df_with_history_other_ids_and_another_type_of_id(kind, categorical):
    future = pd.concat([DRIVEN, DRIVEN[:3].assign(unique_id="other")]).drop(columns="y")
    past = DRIVEN[DRIVEN.ds < 2022].assign(price=lambda df: df.price.where(df.ds < 2021))
    past = past.astype({"unique_id": "category"}) if categorical else past
    expected = jg.forecast(jg.models.gmc1n(), [Y, 2 * Y], 2, exog=PRICES[:, :10], future_exog=PRICES[:, 10:])
    close(
        column(jg.frames.forecast(jg.models.gmc1n(), kind(past), 2, future_df=kind(future)), "Grey"), expected.ravel()
    )


@each
def test_fitted_values(kind):
    df = long(b=([2001, 2002, 2004, 2005], Y[:4]), a=([0, 2, 5, 7, 10], Y[:5]))[::-1]
    result = jg.frames.fitted({"gm": GM, "late": jg.Grey(background=0.3)}, kind(df))
    assert nw.from_native(result).columns == ["unique_id", "ds", "y", "gm", "late"]
    assert (column(result, "ds"), column(result, "y")) == ([0, 2, 5, 7, 10, 2001, 2002, 2004, 2005], [*Y[:5], *Y[:4]])
    fits = [jg.fit(jg.Grey(background=0.3), Y[: len(t)], t=t).fitted for t in ([0, 2, 5, 7, 10], [1, 2, 4, 5])]
    close(column(result, "late"), np.concatenate(fits))


@each
def test_intervals_in_a_backtest(kind):
    result = jg.frames.backtest({"m": GM}, kind(long(a=(range(10), Y))), 2, windows=2, level=[80, 95])
    assert nw.from_native(result).columns[4:] == ["m", "m-lo-95", "m-lo-80", "m-hi-80", "m-hi-95"]
    expected = np.concatenate([jg.interval(jg.fit(GM, Y[:stop]), 2, 80) for stop in (7, 8)], 1)
    close([column(result, "m-lo-80"), column(result, "m-hi-80")], expected)


@st.composite
def times(draw, dated):
    size = draw(st.integers(5, 9))
    steps = np.cumsum(draw(st.lists(st.sampled_from([1, 1, 1, 2]), min_size=size, max_size=size)))
    steps = np.r_[0, 1, 1 + steps]
    if dated:
        start = pd.Timestamp("2024-01-01") + pd.Timedelta(days=draw(st.integers(0, 40)))
        return pd.date_range(start, periods=30, freq=draw(st.sampled_from(["D", "B", "W", "MS", "QE", "6h"])))[steps]
    return draw(st.integers(0, 3)) + steps * draw(st.sampled_from([1, 5])) + draw(st.booleans()) * 0.3 * (steps > 3)


VERBS = {
    "forecast": lambda model, df: jg.frames.forecast(model, df, 2),
    "backtest": lambda model, df: jg.frames.backtest(model, df, 2, window=5),
}


@pytest.mark.parametrize("verb", VERBS)
@given(st.booleans().flatmap(lambda dated: st.lists(times(dated), min_size=2, max_size=4)), st.integers(0, 1))
def test_no_result_depends_on_the_neighbours(verb, axes, missing):
    series = {f"s{i}": (ds, np.r_[[np.nan] * missing, growing(i, len(ds) - missing)]) for i, ds in enumerate(axes)}
    df, model = long(**series), jg.models.ngm11k()  # it reads t itself, so a shifted origin shows
    with warnings.catch_warnings(action="ignore", category=jg.FitWarning):
        together, alone = VERBS[verb](model, df), VERBS[verb](model, df[df.unique_id == "s0"])
    pd.testing.assert_frame_equal(together[together.unique_id == "s0"], alone, rtol=1e-9)


@pytest.mark.parametrize(
    ("times", "freq", "expected"),
    [
        ("2020-01 2020-03 2020-06 2020-08 2020-10 2021-01", None, "2021-02 2021-03"),
        ("2020-01-15 2020-02-15 2020-03-16 2020-04-15 2020-05-15", "MS", "2020-06-15 2020-07-15"),
        ("2020-01-01T00 2020-01-01T06 2020-01-01T18", pd.DateOffset(hours=6), "2020-01-02T00 2020-01-02T06"),
    ],
)
def test_dates_with_gaps_or_a_moved_day_continue_on_their_grid(times, freq, expected):
    ds = pd.to_datetime(times.split())
    result = jg.frames.forecast(jg.models.naive(), long(a=(ds, Y[: len(ds)])), 2, freq=freq)
    assert column(result, "ds") == list(pd.to_datetime(expected.split()))


def test_a_short_series_keeps_its_own_day_of_the_month():
    df = long(a=(pd.date_range("2020", periods=10, freq="MS"), Y), b=(pd.to_datetime(["2020-03-15"]), [5.0]))
    with pytest.warns(jg.FitWarning, match="unchecked"):
        assert column(jg.frames.forecast(jg.Auto(), df, 1), "ds") == list(pd.to_datetime(["2020-11-01", "2020-04-15"]))
    with pytest.raises(ValueError, match="a single date"):
        jg.frames.forecast(GM, df.tail(1), 1)
    with pytest.raises(ValueError, match="several rows in one step"):
        jg.frames.forecast(GM, long(a=(pd.date_range("2020", periods=10, freq="D"), Y)), 1, freq="MS")


def test_durations_take_a_week_and_refuse_a_month():
    df = long(a=(pd.to_timedelta(7 * np.arange(10), "D"), Y))
    assert column(jg.frames.forecast(GM, df, 1, freq="W"), "ds") == [pd.Timedelta(days=70)]
    with pytest.raises(ValueError, match="the times are durations"):
        jg.frames.forecast(GM, df, 1, freq="MS")


@each
def test_an_update_may_come_in_another_zone_but_not_in_none(kind):
    df = long(a=(pd.date_range("2020", periods=10, freq="D", tz="Europe/Berlin"), Y))
    fits, rows = jg.frames.fit(GM, kind(df[:8])), df[8:]
    found = fits.update(kind(rows.assign(ds=rows["ds"].dt.tz_convert("Asia/Tokyo")))).forecast(1)
    assert column(found, "ds") == [pd.Timestamp("2020-01-11", tz="Europe/Berlin")]
    close(column(found, "Grey"), jg.forecast(GM, Y, 1))
    with pytest.raises(TypeError, match="column 'ds' holds"):
        fits.update(kind(rows.assign(ds=rows["ds"].dt.tz_localize(None))))


def test_a_saved_fit_keeps_a_pandas_offset(tmp_path):
    ds = pd.date_range("2020", periods=11, freq="QE")
    jg.save(tmp_path / "fits", jg.frames.fit(GM, long(a=(ds[:10], Y)), freq=offsets.QuarterEnd(startingMonth=12)))
    assert column(jg.load(tmp_path / "fits").forecast(1), "ds") == [ds[-1]]
