"""Forecasts from past origins."""

import numpy as np
import pytest
from common import WATER, close, growing

import jaxgrey as jg
from jaxgrey import models

GM = models.gm11()


@pytest.mark.parametrize("window", [None, 6])
def test_a_backtest_is_forecasts_of_the_past(window):
    x, t, exog = growing(0, 2, 14), np.arange(14.0) ** 1.1, growing(1, 2, 14)[..., None]
    model = jg.IntegralMatching(jg.Inputs())
    result = jg.backtest(model, x, 3, windows=2, t=t, exog=exog, step=2, window=window)
    assert result.cutoff.tolist() == [[8, 10]] * 2
    for i, stop in enumerate([9, 11]):
        past, ahead = slice(stop - (window or stop), stop), slice(stop, stop + 3)
        future = {"future_t": t[ahead], "future_exog": exog[:, ahead]}
        close(result.forecast[:, i], jg.forecast(model, x[:, past], t=t[past], exog=exog[:, past], **future))
        close(result.actual[:, i], x[:, ahead], 0)


def test_a_backtest_sees_nothing_after_its_origin():
    x = np.stack([WATER] * 3)
    x[1, 8:], x[2, 8] = 1e250, np.inf
    with pytest.warns(jg.FitWarning):
        result = jg.backtest(GM, x, 2)
    assert result.cutoff[:, 0].tolist() == [7, 7, 7]
    assert result.forecast[0, 0].tolist() == result.forecast[1, 0].tolist() == result.forecast[2, 0].tolist()
    assert result.forecast[0].tolist() == jg.backtest(GM, WATER, 2).forecast.tolist()


def test_impossible_windows_are_skipped_and_counted():
    with pytest.warns(jg.FitWarning, match="2 skipped.*series 1"):
        result = jg.backtest(GM, [growing(0, 30), growing(1, 5)], 2, windows=3)
    assert result.skipped.tolist() == [0, 2]
    assert np.isfinite(result.errors).all(-1).tolist() == [[True] * 3, [False, False, True]]
