"""Drivers that are themselves forecast."""

import io

import numpy as np
import pandas as pd
import pytest
from common import close, growing

import jaxgrey as jg
from jaxgrey import models
from jaxgrey.__main__ import main

X, DRIVERS = growing(0, 2, 12), np.moveaxis(growing(1, 2, 2, 12, noise=0.1), 1, -1)
DRIVEN = jg.IntegralMatching(jg.Inputs(), ridge=0.01)


def by_hand(model, forecaster, x, exog, horizon):
    coming = (
        jg.forecast(forecaster, exog, horizon) if forecaster.outputs else jg.forecast(forecaster, exog.T, horizon).T
    )
    return jg.forecast(model, x, horizon, exog=exog, future_exog=coming)


@pytest.mark.parametrize(
    "model, forecaster", [(DRIVEN, jg.Auto()), (DRIVEN, models.mgm())], ids=["each alone", "together"]
)
def test_drivers_that_are_forecast(model, forecaster):
    x = np.where([[True] * 12, [True] * 10 + [False] * 2], X, np.nan)
    expected = [by_hand(model, forecaster, X[i, :n], DRIVERS[i, :n], 3) for i, n in enumerate((12, 10))]
    close(jg.forecast(model, x, 3, exog=DRIVERS, future_exog=forecaster), expected)
    close(jg.fit(model, x[0], exog=DRIVERS[0]).forecast(future_t=[13, 14, 15], future_exog=forecaster), expected[0])
    windows = jg.backtest(model, X, 3, 2, exog=DRIVERS, future_exog=forecaster).forecast[1]
    close(windows, [by_hand(model, forecaster, X[1, :n], DRIVERS[1, :n], 3) for n in (8, 9)])


def test_drivers_that_are_forecast_in_frames_and_the_command(tmp_path, capsys):
    df = pd.DataFrame({"unique_id": "a", "ds": range(2001, 2013), "y": X[0], "price": DRIVERS[0, :, 0]})
    expected = [by_hand(models.gmc1n(), jg.Auto(), X[0, :n], DRIVERS[0, :n, :1], 3) for n in (12, 9)]
    close(jg.frames.forecast(models.gmc1n(), df, 3, future_exog=jg.Auto())["Grey"], expected[0])
    close(jg.frames.backtest(models.gmc1n(), df, 3, 1, future_exog=jg.Auto())["Grey"], expected[1])
    df.to_csv(tmp_path / "in.csv", index=False)
    flags = "--horizon 3 --no-cache --model gmc1n --exog-cols price --future-exog auto"
    assert main(["forecast", str(tmp_path / "in.csv"), *flags.split()]) == 0
    close(pd.read_csv(io.StringIO(capsys.readouterr().out))["gmc1n"], expected[0])
