"""A sorted long frame to dated IMDE1 forecasts, beside statsforecast's `Naive` on the same frame."""

import numpy as np
import pandas as pd
import polars as pl
from statsforecast import StatsForecast
from statsforecast.models import Naive
from timing import HORIZON, medians, run, series, target

import jaxgrey as jg

SIZE = 1_000_000
MONTHS = pd.date_range("2020-01-01", periods=12, freq="MS")


def compare(name, df, freq):
    model, naive, tenth = jg.models.imde(1), StatsForecast([Naive()], freq, n_jobs=-1), df[: len(df) // 10]
    calls = {"ours": lambda: jg.frames.forecast(model, df, HORIZON), "Naive": lambda: naive.forecast(df=df, h=HORIZON)}
    assert np.array_equal(*(call()["ds"].to_numpy() for call in calls.values()))
    seconds = medians(calls, 3)
    print(f"    microseconds a series: jaxgrey {seconds['ours']:.2f}, Naive {seconds['Naive']:.1f}")
    target(f"{name}: speed-up", seconds["Naive"] / seconds["ours"], 5)
    # Apart from the rival: during its long call a virtual machine takes back free memory, which slows the next one.
    seconds = medians({"all": calls["ours"], "tenth": lambda: jg.frames.forecast(model, tenth, HORIZON)})
    target(f"{name}: time at ten times the rows", seconds["all"] / seconds["tenth"], most=12)


def frames():
    """a million monthly series of 12 points"""
    df = pd.DataFrame(
        {"unique_id": np.repeat(np.arange(SIZE), 12), "ds": np.tile(MONTHS, SIZE), "y": series(SIZE, 12).ravel()}
    )
    compare("pandas, integer ids", df, "MS")
    df["unique_id"] = np.repeat(np.array([f"s{i:07}" for i in range(SIZE)], object), 12)
    compare("pandas, text ids", df, "MS")
    compare("Polars, text ids", pl.from_pandas(df), "1mo")


if __name__ == "__main__":
    run(frames)
