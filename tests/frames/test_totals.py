"""Forecasts up to a time, joint paths, totals and chances."""

import datetime

import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pytest
from common import close

import jaxgrey as jg

IDS = ["product", "region"]


def panel(common=0.0, regions=6, seed=0):
    """Two products for 12 years to 2024. The first region reports two years late."""
    rng = np.random.default_rng(seed)
    shocks = common**0.5 * rng.normal(size=12) + (1 - common) ** 0.5 * rng.normal(size=(2, regions, 12))
    product, region, step = np.indices(shocks.shape).reshape(3, -1)
    y = (100 + 3 * shocks.cumsum(2)).ravel()
    df = pd.DataFrame({"product": np.array(["gas", "oil"])[product], "region": region, "ds": 2013 + step, "y": y})
    return df[(df["region"] > 0) | (df["ds"] < 2023)]


@pytest.fixture(scope="module")
def fits():
    return jg.frames.fit(jg.Auto(), panel(0.5), id_col=IDS)


def test_until_takes_each_series_from_its_own_end(fits):
    expected = fits.forecast(5, 80).query("ds <= 2027").reset_index(drop=True)
    pd.testing.assert_frame_equal(fits.forecast(until=2027, level=80), expected)
    assert [ax.lines[2].get_xdata().tolist() for ax in fits.plot(until=2025)[:2]] == [[2023, 2024, 2025], [2025]]
    with pytest.warns(jg.FitWarning, match="no rows for series"):
        assert fits.forecast(until=2023)["region"].tolist() == [0, 0]


def test_a_series_is_judged_and_needs_drivers_only_up_to_until():
    falling = [100, 97, 95, 90, 86, 79, 72, 63]  # its forecast turns negative in the sixth step
    df = pd.DataFrame({"unique_id": np.repeat([0, 1], 8), "ds": [*range(8), *range(6, 14)], "y": 2 * falling})
    assert jg.frames.describe(jg.models.imde(2), df, until=15)["sign_flip"].tolist() == [True, False]
    df["u"], plan = [0, 1, 0, 0, 1, 0, 1, 0] * 2, pd.DataFrame({"ds": range(8, 16), "u": 1})
    assert len(jg.frames.forecast(jg.Auto(), df, until=15, exog_cols="u", future_df=plan)) == 10
    with pytest.raises(ValueError, match="series 0 has 7"):
        jg.frames.forecast(jg.Auto(), df, until=15, exog_cols="u", future_df=plan[1:])


@pytest.mark.parametrize(
    "times, until, rows",
    [
        (pd.date_range("2024-01-31", periods=5, freq="ME"), 2024, 7),
        (pd.date_range("2024-01-31", periods=5, freq="ME", tz="Asia/Tokyo"), "2024-08", 3),
        (pd.date_range("2024-01-01", periods=5, freq="D"), datetime.date(2024, 1, 7), 2),
        (pd.date_range("2024-01-01", periods=5, freq="h", tz="UTC"), pd.Timestamp("2024-01-01 07:00", tz="CET"), 2),
        (pd.period_range("2023Q1", periods=5, freq="Q"), pd.Period("2024Q4"), 3),
        (pd.to_timedelta(range(5), "D"), pd.Timedelta(days=6), 2),
        ([202310, 202311, 202312, 202401, 202402], 202405, 3),
        ([0.1, 0.2, 0.3, 0.4, 0.5], 0.8, 3),
    ],
)
def test_until_is_a_time_of_the_frames_kind(times, until, rows):
    df = pd.DataFrame({"ds": times, "y": [10, 11, 13, 14, 16]})
    assert len(jg.frames.forecast(jg.Auto(), df, until=until, id_col=None)) == rows


def test_paths_have_the_quantiles_of_the_intervals(fits):
    paths = fits.sample(until=2027, paths=20_000).groupby([*IDS, "ds"])["Auto"]
    expected = fits.forecast(until=2027, level=80).set_index([*IDS, "ds"])
    width = expected["Auto-hi-80"] - expected["Auto-lo-80"]
    for share, column in {0.1: "Auto-lo-80", 0.5: "Auto", 0.9: "Auto-hi-80"}.items():
        assert ((paths.quantile(share) - expected[column]).abs() / width).max() < 0.025


@pytest.mark.parametrize("common", [0, 0.8])
def test_paths_are_correlated_as_the_shocks_were(common):
    paths = jg.frames.fit(jg.Auto(), panel(common, 20), id_col=IDS).sample(1).query("ds == 2025")
    matrix = paths.pivot(index="path", columns=IDS, values="Auto").corr("spearman").to_numpy()
    assert matrix[~np.eye(40, dtype=bool)].mean() == pytest.approx(0.75 * common, abs=0.15)


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_total_is_the_sum_of_its_parts_and_of_their_paths(fits, cumulative):
    total = fits.total(until=2027, by="product", level=80, cumulative=cumulative, key=3)
    assert list(total) == ["product", "ds", "Auto", "Auto-lo-80", "Auto-hi-80"]
    assert total["ds"].tolist() == [2025, 2026, 2027] * 2
    parts = fits.forecast(until=2027).assign(path=0)
    for rows, ends in (parts, {"Auto": 0.5}), (fits.sample(3, key=3), {"Auto-lo-80": 0.1, "Auto-hi-80": 0.9}):
        sums = rows.query("ds > 2024").groupby(["product", "path", "ds"])["Auto"].sum()
        sums = sums.groupby(["product", "path"]).cumsum() if cumulative else sums
        for column, share in ends.items():
            close(total[column], sums.groupby(["product", "ds"]).quantile(share))
    close(fits.total(3)["Auto"], parts.query("ds > 2024").groupby("ds")["Auto"].sum())


def test_a_total_never_lacks_a_member():
    df = panel()
    df.loc[3, "y"] = np.inf
    with pytest.warns(jg.FitWarning) as caught:
        total = jg.frames.fit(jg.Auto(), df, id_col=IDS).total(1, 80, by="product")
    assert total.isna().sum(axis=1).tolist() == [3, 0] and "no forecast for series ('gas', 0)" in str(
        caught[-1].message
    )
    with pytest.raises(ValueError, match="have different times"):
        jg.frames.fit(jg.Auto(), panel().eval("ds = ds + region / 10"), id_col=IDS).total(2)


def test_a_chance_is_the_share_of_paths_that_have_reached_the_target(fits):
    paths, targets = fits.sample(until=2027), pl.DataFrame({"product": ["oil", "gas"], "goal": [95, 105]})
    for name, target, reached in [
        ("above", 105, paths["Auto"] >= 105),
        ("below", targets, paths["Auto"] <= paths["product"].map({"oil": 95, "gas": 105})),
    ]:
        ever = paths.assign(ever=reached).groupby([*IDS, "path"])["ever"].cummax()
        close(fits.chance(until=2027, **{name: target})["Auto"], ever.groupby([paths[k] for k in [*IDS, "ds"]]).mean())


def test_a_path_of_drivers_without_an_id_applies_to_every_series():
    df = panel().assign(price=lambda df: np.random.default_rng(0).normal(5, 1, len(df))).eval("y = y - 20 * price")
    plans = pd.DataFrame({"case": np.repeat(["flat", "dear"], 4), "ds": [*range(2023, 2027)] * 2})
    plans["price"], options = np.repeat([5, 6], 4), {"id_col": IDS, "exog_cols": "price"}
    fits, each = jg.frames.fit(jg.Auto(), df, **options), df[IDS].drop_duplicates().merge(plans[:4], "cross")
    expected = fits.forecast(until=2026, future_df=each)
    for future in plans[:4], each.drop(columns="region").drop_duplicates():
        pd.testing.assert_frame_equal(fits.forecast(until=2026, future_df=future), expected)
    lazy = jg.frames.forecast(jg.Auto(), dask.dataframe.from_pandas(df, 2), until=2026, future_df=plans[:4], **options)
    close(lazy.compute().sort_values([*IDS, "ds"])["Auto"], expected["Auto"])
    total = fits.total(until=2026, future_df=plans, scenario_col="case").set_index("case")["Auto"]
    assert total["dear"].to_numpy() - total["flat"].to_numpy() == pytest.approx(-20 * 12, rel=0.1)


def test_polars_gets_polars(fits):
    total = jg.frames.fit(jg.Auto(), pl.from_pandas(panel(0.5)), id_col=IDS).total(3, 80, by="product")
    assert total.to_dict(as_series=False) == fits.total(3, 80, by="product").to_dict("list")


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda fits: fits.forecast(), "got neither"),
        (lambda fits: fits.total(3, until=2030), "got both"),
        (lambda fits: fits.forecast(until="soon"), "until must be one too"),
        (lambda fits: fits.forecast(until=203000), "more than 10,000 steps"),
        (lambda fits: fits.total(3, by="ds"), "some of the columns of id_col"),
        (lambda fits: fits.chance(3), "above or below"),
        (lambda fits: fits.chance(3, above=pd.DataFrame({"product": ["gas"], "goal": 1})), "exactly one target"),
    ],
)
def test_wrong_calls(fits, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(fits)
