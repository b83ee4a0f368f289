"""Times, names and options are believed, or refused."""

import io

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from common import WATER, close, growing

import jaxgrey as jg
from jaxgrey.__main__ import main

GM, AUTO = jg.Grey(), jg.Auto()
LINE = pd.Series(100.0 + 2 * np.arange(10), range(2011, 2021))


@pytest.mark.parametrize("model", [AUTO, GM], ids=["auto", "gm11"])
def test_years_are_not_taken_for_steps(model):
    np.testing.assert_allclose(jg.forecast(model, LINE, future_t=[2021, 2022]), [120, 122], rtol=0.01)
    counted = jg.frames.fit(model, pd.DataFrame({"unique_id": "a", "ds": LINE.index, "y": LINE}))["a"]
    for fit in (counted, jg.fit(model, list(LINE))):
        with pytest.raises(ValueError, match="future_t starts at 2021, but the times of the data count from 1"):
            fit.forecast(future_t=[2021, 2022])


def test_nor_are_they_in_a_response():
    with pytest.raises(ValueError, match="count from 1"):
        jg.fit(GM, WATER).response(2015)


def test_an_index_of_times_is_used_and_one_of_rows_is_not():
    years, model = np.array([2000, 2005, 2010, 2015, 2018, 2019, 2020]), jg.models.imde(1)
    x = pd.Series(100 * 1.05 ** (years - 2000), years)
    close(jg.forecast(model, x, 1), jg.forecast(model, x.to_numpy(), 1, t=years))
    assert jg.forecast(model, x, future_t=[2021]).round().tolist() == [277]
    close(jg.fit(model, [x, x[1:]]).params.A[0], jg.fit(model, x).params.A)
    close(jg.fit(GM, pd.Series(WATER, range(5, 41, 3))).params.A, jg.fit(GM, WATER).params.A)


@pytest.mark.parametrize(
    "index",
    [
        [3, 4, 6, 7, 8],
        [2001, 2002, 2002, 2003, 2004],
        [2010, 2011, 2012, 2013, 20144],
        [2010, 2011, 2012, 2013, 2104],
        pd.Index([202310, 202311, 202312, 202401, 202402], name="month"),
        pd.PeriodIndex(["2001", "2002", "2004", "2005", "2006"], freq="Y"),
        pd.to_datetime(["2020-01", "2020-02", "2020-04", "2020-05", "2020-06"]),
    ],
    ids=["rows", "twice", "20144", "2104", "yyyymm", "periods", "dates"],
)
def test_any_other_uneven_index_is_refused(index):
    x = pd.Series(WATER[:5], index)
    for given in (x, [x, x]):
        with pytest.raises(ValueError, match="t="):
            jg.forecast(GM, given, 1)


@pytest.mark.parametrize("freq", ["MS", "B", "SME", pd.DateOffset(months=1)], ids=str)
def test_dates_on_a_calendar_are_equal_steps(freq):
    dates = pd.date_range("2020-01-15", periods=12, freq=freq)
    for index in [dates] + [pd.DatetimeIndex(list(dates))] * (freq != "SME"):
        close(jg.forecast(GM, pd.Series(WATER, index), 1), jg.forecast(GM, WATER, 1))


def test_drivers_are_aligned_by_their_index():
    model, u = jg.models.gmc1n(), pd.Series(growing(0, 13, noise=0.2), range(2012, 2025))
    expected = jg.forecast(model, LINE[1:], 2, exog=u.to_numpy()[:9], future_exog=u.to_numpy()[9:11])
    close(jg.forecast(model, LINE, 2, exog=u[:10], future_exog=u), expected)
    with pytest.raises(jg.FitError, match="driver is missing"):
        jg.fit(model, LINE, exog=u).forecast(2, future_exog=u[10:])
    with pytest.raises(ValueError, match="none of the times"):
        jg.fit(model, LINE, exog=u[-4:])


@pytest.mark.parametrize(
    "ds, stray",
    [
        ([2010, 2011, 2012, 2013, 20144, 2015, 2016, 2017], "20144"),
        ([2010, 2011, 2012, 2013, 214, 2015, 2016, 2017], "214"),
        (pd.date_range("2020", periods=7, freq="MS").insert(3, pd.Timestamp("2202-08-01")), "2202-08-01"),
    ],
)
def test_a_mistyped_year_is_named(ds, stray):
    with pytest.raises(ValueError, match=f"series 'a' has the time {stray}.* may be mistyped"):
        jg.frames.forecast(GM, pd.DataFrame({"unique_id": "a", "ds": ds, "y": WATER[:8]}), 1)


def test_a_shape_with_two_meanings_is_refused():
    with pytest.raises(ValueError, match="8 series of one point"):
        jg.forecast(AUTO, WATER[:8, None], 2)
    with pytest.raises(ValueError, match=r"background\[None, :\].*background\[:, None\]"):
        jg.forecast(jg.Grey(background=np.full(11, 0.4)), [WATER] * 11, 1)
    with pytest.raises(ValueError, match="does not begin as exog does"):
        jg.forecast(jg.models.gmc1n(), WATER, 2, exog=WATER[::-1], future_exog=np.arange(14.0))


def test_auto_takes_the_season_of_each_series_own_dates(tmp_path, capsys):
    k = np.arange(54)
    months, quarters = ((100 + k) * (1 + 0.3 * np.sin(2 * np.pi * (k + 0.5) / period)) for period in (12, 4))
    rows = {"months": ("MS", months[:48]), "quarters": ("QS", quarters[:16]), "short": ("MS", months[:16])}
    df = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": pd.date_range("2020", periods=len(y), freq=freq), "y": y})
        for name, (freq, y) in rows.items()
    )
    found = jg.frames.forecast(AUTO, df, 6)["Auto"].to_numpy().reshape(3, 6)
    assert jg.metrics.mape(np.array([months[48:], quarters[16:22]]), found[:2]).max() < 2
    close(found[1], jg.fit(jg.Seasonal(AUTO, 4), quarters[:16]).forecast(6))
    close(found[2], jg.forecast(AUTO, months[:16], 6))

    df = df[df["unique_id"] != "months"]
    fits = jg.frames.fit(AUTO, df)
    jg.save(tmp_path / "fits", fits)
    close(jg.load(tmp_path / "fits").forecast(6)["Auto"], found[1:].ravel())
    table = fits.describe()
    assert table["season"].tolist() == [4, 1] and not table["damping"].isna().any()
    close(jg.frames.backtest(AUTO, df, 2, 1)["Auto"][:2], jg.forecast(jg.Seasonal(AUTO, 4), quarters[:14], 2))
    close(jg.frames.forecast(AUTO, df, 6, season=1)["Auto"][:6], jg.forecast(AUTO, quarters[:16], 6))
    df[:16].to_csv(tmp_path / "x.csv", index=False)
    assert main(["forecast", str(tmp_path / "x.csv"), "--horizon", "6", "--no-cache"]) == 0
    close(pd.read_csv(io.StringIO(capsys.readouterr().out))["auto"], found[1])


@pytest.mark.parametrize("library", [pd.DataFrame, pl.LazyFrame])
def test_a_plan_is_not_dropped(library):
    sales = [50, 52, 64, 56, 58, 70, 62, 64, None, None]
    df = library({"ds": range(10), "y": sales, "offer": [0, 0, 1, 0, 0, 1, 0, 0, 1, 0], "note": ["x"] * 10})
    for call in (
        lambda **given: jg.frames.forecast(AUTO, df, 2, **given),
        lambda **given: jg.frames.fit(AUTO, df, **given),
    ):
        with pytest.raises(ValueError, match=r"reads none: the last rows have \['offer'\].*exog_cols"):
            call(id_col=None)
    assert jg.frames.fit(AUTO, df, id_col=None, exog_cols="offer").forecast(2)["Auto"].round().to_list() == [76, 68]
    assert jg.frames.fit(AUTO, df, id_col=None, exog_cols=[]).forecast(2)["Auto"].round().to_list() == [66, 66]


def test_a_driver_that_starts_late_costs_no_history():
    k, price = np.arange(28), np.r_[[np.nan] * 19, 5, 5.2, 4.9, 5.1, 5, 5, 5, 5, 5]
    truth = (100 + k) * np.tile([0.7, 1, 1.5, 0.8], 7)
    df = pd.DataFrame({"ds": k, "y": np.where(k < 24, truth, np.nan), "price": price})
    found = jg.frames.forecast(AUTO, df, 4, id_col=None, exog_cols="price", season=4)["Auto"]
    np.testing.assert_allclose(found, truth[24:], rtol=0.05)
    fit = jg.fit(jg.WithDrivers(GM), [WATER, WATER[:9]], exog=[price[12:24], price[15:24]])
    assert np.isfinite(fit.fitted).sum(1).tolist() == [12, 9]


def test_the_summary_and_the_description_are_of_the_model_that_was_fitted():
    b1, b2 = np.polyfit(np.cumsum(WATER)[:-1], np.cumsum(WATER)[1:], 1)
    assert f"(y[k] - y[k-1]) / dt = {b1 - 1:.6g} y[k-1] + {b2:.6g}," in jg.fit(jg.models.dgm11(), WATER).summary()
    lines = jg.fit(jg.models.fgm11([0.3, 0.7]), WATER).summary().splitlines()
    assert [line for line in lines if "order" in line] == ["  with order 0.3", "  with order 0.7"]
    refined = jg.fit(jg.Refined(jg.models.fgm11(0.9), "order"), WATER)
    assert f"with order {refined.refinement.values['order']:.6g}\n" in refined.summary()
    assert "order 0.9" not in jg.fit(jg.Combination([refined.model]), WATER).summary()
    df = pd.DataFrame({"ds": range(12), "y": WATER})
    assert jg.frames.describe(jg.models.fgm11(0.7), df, id_col=None, standard_errors=False)["order"][0] == 0.7
    assert jg.models.gmc1n(response="midpoint").equation(jg.Params(0.1, np.ones(1), 1, 1))[1].endswith("'midpoint'")


@pytest.mark.parametrize(
    "make",
    [
        lambda: jg.Bernoulli(0.3, method="matching", background=0.1),
        lambda: jg.LotkaVolterra(method="matching", background="exponential"),
        lambda: jg.IntegralMatching(bandwidth=0.1),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(make):
    with pytest.raises(ValueError, match=r'method="grey"|two_stage'):
        make()


@pytest.mark.parametrize("make", [jg.Basis, lambda f: jg.Equation(lambda t, y: [y, f(t)])], ids=["basis", "equation"])
def test_a_callback_is_refused(make):
    with pytest.raises(TypeError, match="cannot use a callback"):
        make(
            lambda t: jax.pure_callback(np.sqrt, jax.ShapeDtypeStruct(t.shape, t.dtype), t, vmap_method="broadcast_all")
        )


def test_a_change_in_jax_is_not_taken_for_a_function_that_cannot_be_frozen(monkeypatch):
    monkeypatch.setattr(jax, "make_jaxpr", None)
    with pytest.raises(TypeError, match="not callable"):
        jg.Basis(lambda t: t**2)
    monkeypatch.undo()
    monkeypatch.delattr("jax.extend.core.jaxpr_as_fun")
    with pytest.raises(AttributeError):
        jg.Basis(lambda t: t**2).u(jnp.ones(()))


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
def test_dates_beyond_the_reach_of_nanoseconds_are_coarser(kind, zone):
    df = kind(
        pd.DataFrame({"ds": pd.date_range("2001", periods=5, freq="YS", unit="ns", tz=zone), "y": 1.0 + np.arange(5)})
    )
    assert jg.frames.forecast(AUTO, df, 280, id_col=None)["ds"].to_list()[-1].year == 2285


def test_dated_future_drivers_are_matched_by_date_or_refused():
    dates = pd.date_range("2020-01-01", periods=16, freq="MS")
    u = pd.Series(np.random.default_rng(0).uniform(1, 2, 16), dates)
    x, model = (50 + 8 * u + np.arange(16))[:12], jg.WithDrivers(jg.Grey())
    expected = jg.forecast(model, x.to_numpy(), 2, exog=u.to_numpy()[:12], future_exog=u.to_numpy()[12:])
    for future in (u[12:], u[10:], u):
        close(jg.forecast(model, x, 2, exog=u, future_exog=future), expected)
    with pytest.raises(ValueError, match="do not continue"):
        jg.forecast(model, x, 2, exog=u, future_exog=u[13:])
    with pytest.raises(ValueError, match=r"future_exog\.to_numpy"):
        jg.fit(model, x, exog=u).forecast(2, future_exog=u[13:])
