"""Long frames in, dated forecasts out."""

import datetime

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pytest
from common import WATER, close, growing, several
from utilsforecast.evaluation import evaluate
from utilsforecast.losses import mae

import jaxgrey as jg

GM = jg.Grey()
FIVE = [100, 120, 145, 175, 210]
both = pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas], ids=["pandas", "polars"])


def long(**series):
    return pd.concat([pd.DataFrame({"unique_id": name, "ds": ds, "y": y}) for name, (ds, y) in series.items()])


def as_pandas(frame):
    return nw.from_native(frame).to_pandas()


@both
def test_rows_in_any_order_and_a_missing_year(kind):
    df = kind(long(b=(range(2001, 2006), FIVE), a=([2001, 2002, 2004, 2005], [100, 120, 175, 210]))[::-1])
    result = jg.frames.forecast(GM, df, 3)
    assert type(result) is type(df) and list(result.columns) == ["unique_id", "ds", "Grey"]
    result = as_pandas(result)[::3]
    assert result[["unique_id", "ds"]].to_numpy().tolist() == [["a", 2006], ["b", 2006]]
    assert result["Grey"].round(1).tolist() == [250.2, 252.0]


@both
def test_a_year_twice(kind):
    with pytest.raises(ValueError, match="'b' has the time 2002 more than once"):
        jg.frames.forecast(GM, kind(long(a=(range(2001, 2006), FIVE), b=([2001, 2002, 2002, 2003, 2004], FIVE))), 3)


CALENDARS = [
    ("2024-01-01", "MS", None),
    ("2023-09-30", "ME", None),
    ("2023-03-31", "QE", None),
    ("2023-01-01", "QS", None),
    ("2015-12-31", "YE", None),
    ("2024-01-31", "BME", None),
    ("2024-03-01", "BMS", None),
    ("2024-01-01", "W-MON", None),
    ("2024-01-01", "14D", None),
    ("2024-01-03", "B", None),
    ("1969-12-28", "D", None),
    ("2024-03-24", "D", "Europe/Berlin"),
    ("2024-03-28", "D", "Europe/Berlin"),
    ("2024-10-26 21:00", "h", "Europe/Berlin"),
    ("2024-01-01", "15min", None),
]


@both
@pytest.mark.parametrize("start, freq, zone", CALENDARS)
def test_future_dates(kind, start, freq, zone):
    dates = pd.date_range(start, periods=11, freq=freq, tz=zone)
    df = kind(long(a=(dates[:7], WATER[:7]), b=(dates[[0, 1, 3, 4, 5, 6, 7]], WATER[:7])))
    for given in (None, freq):
        result = jg.frames.forecast(GM, df, 3, freq=given)
        assert result["ds"].dtype == df["ds"].dtype
        assert as_pandas(result)["ds"].tolist() == [*dates[7:10], *dates[8:11]]
        close(result["Grey"].to_numpy(), jg.forecast(GM, [WATER[:7], np.insert(WATER[:7], 2, np.nan)], 3).ravel())


@pytest.mark.filterwarnings("ignore:.*is unchecked")
def test_each_series_has_its_own_frequency_and_a_short_one_borrows():
    months, weeks = (
        pd.date_range("2024-01-01", periods=5, freq="MS"),
        pd.date_range("2024-01-01", periods=5, freq="W-MON"),
    )
    df = long(
        a=(months, FIVE), b=(months, FIVE), c=(weeks, FIVE), d=(months[:1], [1]), e=(months, [1, 2, 3, 4, np.nan])
    )
    result = jg.frames.forecast(jg.Auto(), df, 1)
    assert result["ds"].dt.strftime("%m-%d").tolist() == ["06-01", "06-01", "02-05", "02-01", "05-01"]


@pytest.mark.parametrize(
    "ds, following",
    [
        (range(2000, 2025, 5), 2025),
        (2020 + np.arange(5) / 4, 2021.25),
        ([0, 2, 5, 8, 11], 14),
        (pd.period_range("2020Q1", periods=5, freq="Q"), pd.Period("2021Q2")),
        (["2020-01", "2020-02", "2020-03", "2020-04", "2020-05"], pd.Timestamp("2020-06-01")),
        ([datetime.date(2020, month, 15) for month in range(1, 6)], pd.Timestamp("2020-06-15")),
    ],
)
def test_other_time_columns(ds, following):
    df = pd.DataFrame({"when": ds, "load": FIVE})
    assert jg.frames.forecast(GM, df, 3, id_col=None, time_col="when", target_col="load")["when"][0] == following


@both
def test_intervals_and_several_models(kind):
    result = jg.frames.forecast({"gm": GM}, kind(long(a=(range(12), WATER))), 3, level=[95, 80])
    assert list(result.columns)[2:] == ["gm", "gm-lo-95", "gm-lo-80", "gm-hi-80", "gm-hi-95"]
    close([result["gm-lo-80"].to_numpy(), result["gm-hi-80"].to_numpy()], jg.interval(jg.fit(GM, WATER), 3, 80))
    assert list(jg.frames.forecast([GM, jg.models.imde(1)], kind(long(a=(range(12), WATER))), 3).columns)[2:] == [
        "Grey",
        "IntegralMatching",
    ]


@both
@pytest.mark.filterwarnings("ignore:.*poor fit")
def test_drivers_and_outputs_are_joined_by_id_and_time(kind):
    values, model = np.stack([several(seed, 15, 3) for seed in range(2)]), jg.Grey(jg.Inputs(), outputs=2)
    df = pd.DataFrame(values.reshape(-1, 3), columns=["p", "q", "price"]).assign(
        unique_id=np.repeat([7, 3], 15), ds=[*range(15)] * 2
    )
    df = df.sample(frac=1, random_state=0)
    past, future = kind(df[df.ds < 12]), df[df.ds >= 12].drop(columns=["p", "q"])
    result = as_pandas(jg.frames.forecast(model, past, 3, target_col=["p", "q"], future_df=kind(future)))
    expected = jg.forecast(model, values[:, :12, :2], 3, exog=values[:, :12, 2:], future_exog=values[:, 12:, 2:])
    close(result[["Grey-p", "Grey-q"]].to_numpy(), expected[::-1].reshape(-1, 2))
    with pytest.raises(ValueError, match=r"3 future times, but series 3 has 2\. They start after its own last"):
        jg.frames.forecast(model, past, 3, target_col=["p", "q"], future_df=kind(future[future.ds != 13]))


@both
def test_no_series_is_lost_and_warnings_name_ids(kind):
    df = kind(long(good=(range(5), FIVE), short=([3], [1.0]), empty=([1, 2], [np.nan] * 2)))
    with pytest.warns(jg.FitWarning, match="'empty', 'short'"):
        assert (
            np.isnan(jg.frames.forecast(GM, df, 3)["Grey"].to_numpy()).tolist() == [True] * 3 + [False] * 3 + [True] * 3
        )
    with pytest.warns(jg.FitWarning):
        described = as_pandas(jg.frames.describe(GM, df))
    assert described["status"].tolist() == ["TOO_SHORT", "OK", "TOO_SHORT"]
    assert (described["A"][1], described["grade"][1]) == (pytest.approx(0.1856258924), 1)


@both
def test_utilsforecast_scores_a_backtest(kind):
    x, months = [growing(0, 30), growing(1, 5)], pd.date_range("2020-01-01", periods=30, freq="MS")
    with pytest.warns(jg.FitWarning, match="2 skipped.*'b'"):
        result = jg.frames.backtest(GM, kind(long(a=(months, x[0]), b=(months[:5], x[1]))), 2)
    assert list(result.columns) == ["unique_id", "ds", "cutoff", "y", "Grey"]
    assert as_pandas(result)["cutoff"].tolist()[::2] == list(months[[25, 26, 27, 2]])
    expected = [
        np.abs(jg.forecast(GM, x[i][:stop], 2) - x[i][stop : stop + 2]).mean()
        for i, stop in [(0, 26), (0, 27), (0, 28), (1, 3)]
    ]
    close(as_pandas(evaluate(result, [mae])).sort_values(["unique_id", "cutoff"])["Grey"].to_numpy(), expected)


def test_lazy_empty_and_categorical_frames():
    df = long(b=(range(5), FIVE), a=(range(5), FIVE))
    assert jg.frames.forecast(GM, pl.from_pandas(df).lazy(), 3).collect().shape == (6, 3)
    assert jg.frames.forecast(GM, df[:0], 3).dtypes.equals(jg.frames.forecast(GM, df, 3).dtypes)
    assert jg.frames.forecast(GM, df.astype({"unique_id": "category"}), 3)["unique_id"].tolist() == [*"aaabbb"]


@pytest.mark.parametrize(
    "df, message",
    [
        (WATER, "must be a data frame"),
        (pd.DataFrame({"year": [1], "y": [1]}), "time_col"),
        (long(a=([1, np.nan, 3], [1, 2, 3])), "1 are missing"),
        (long(a=([1, 2, 3], ["1", "2", "x"])), "must hold numbers"),
        (long(a=(pd.to_datetime(["2020-01-01", "2020-01-04", "2020-01-12", "2020-03-02"]), FIVE[:4])), "freq="),
        (long(a=(["01/01/2024", "01/02/2024", "01/03/2024"], FIVE[:3])), "month first. Convert the column to dates"),
    ],
)
def test_wrong_frames(df, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jg.frames.forecast(GM, df, 3)


def test_partitioned_parquet_on_a_cluster_in_another_process(tmp_path):
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    months = pd.date_range("2020-01-01", periods=12, freq="MS")
    df = long(**{f"s{i:02}": (months[i % 3 :], growing(i, 12 - i % 3)) for i in range(20)}).sample(
        frac=1, random_state=0
    )
    future = long(
        **{f"s{i:02}": (pd.date_range("2020-06-01", periods=10, freq="MS"), growing(i, 10)) for i in range(22)}
    )
    df, future = df.assign(price=growing(0, len(df)) % 7), future.rename(columns={"y": "price"}).reset_index(drop=True)
    for i in range(3):
        df[i::3].to_parquet(tmp_path / f"{i}.parquet", index=False)
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster):
        stored = dd.read_parquet(tmp_path)
        df, future = stored.compute(), future.astype({"unique_id": "category"})
        lone = df[df.unique_id == "s03"].sort_values("ds").reset_index(drop=True)
        calls = [
            (lambda df: jg.frames.backtest(GM, df, 3), stored.set_index("ds"), df),
            (lambda df: jg.frames.fitted(GM, df, id_col=None), dd.from_pandas(lone, npartitions=2), lone),
            (
                lambda both: jg.frames.forecast(jg.models.gmc1n(), both[0], 3, future_df=both[1]),
                (stored, dd.from_pandas(future, npartitions=2)),
                (df, future),
            ),
        ]
        for verb, spread, whole in calls:
            lazy, expected = verb(spread), verb(whole)
            found = lazy.compute().sort_values(lazy.columns[0], kind="stable", ignore_index=True)
            pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
            assert lazy.dtypes.equals(expected.dtypes) and not lazy.known_divisions


def test_a_mistyped_option_is_named():
    fits = jg.frames.fit(jg.Grey(), pd.DataFrame({"ds": range(5), "y": range(1, 6)}), id_col=None)
    for method in fits.forecast, fits.total:
        with pytest.raises(TypeError, match="there is no option 'levels'"):
            method(2, levels=80)
    with pytest.raises(TypeError, match="there is no option 'idcol'"):
        jg.frames.forecast(jg.Grey(), pd.DataFrame({"ds": range(5), "y": range(1, 6)}), 2, idcol=None)
