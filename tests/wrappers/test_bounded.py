"""`Bounded`."""

import jax
import numpy as np
import pandas as pd
import pytest
from common import WATER, close
from hypothesis import given, strategies as st

import jaxgrey as jg

PERCENT = np.array([60, 67, 73, 80, 86, 91, 95, 98, 99, 100.0])
AUTO, GREY = (jg.Bounded(model, 0, 100) for model in (jg.Auto(), jg.Grey()))


@pytest.mark.parametrize("model", [AUTO, GREY], ids=["own intervals", "general intervals"])
def test_everything_stays_under_a_ceiling(model):
    fit, free = jg.fit(model, PERCENT), jg.fit(model.model, PERCENT)
    assert free.forecast(6).min() > 100
    close(fit.forecast(6), [100] * 6)
    close(fit.fitted, np.minimum(free.fitted, 100))
    lower, upper = jg.interval(fit, 6, 80)
    assert np.all(upper == 100) and np.all(lower < 99.5)
    if model is GREY:
        paths = jg.sample(fit, 6, 2000, key=0)
        np.testing.assert_allclose(100 - np.quantile(paths, [0.1, 1], 0), 100 - np.array([lower, upper]), rtol=0.15)
        assert "held to at least 0 and at most 100" in fit.summary()


def test_a_falling_forecast_stops_at_a_floor():
    free = jg.forecast(jg.Grey(), WATER[::-1], 6)
    assert free[0] > 12 > free[-1]
    close(jg.forecast(jg.Bounded(jg.Grey(), low=12), WATER[::-1], 6), np.maximum(free, 12))


def test_bounds_that_are_not_reached_change_nothing():
    bounded, free = jg.fit(jg.Bounded(jg.Auto(), 0, 1e6), WATER[:10]), jg.fit(jg.Auto(), WATER[:10])
    close(jg.interval(bounded, 6), jg.interval(free, 6), 1e-12)
    assert AUTO.traits.tunable == jg.Auto().traits.tunable


@given(st.lists(st.floats(0, 100), min_size=10, max_size=10))
def test_any_data_within_the_bounds_gets_answers_within_them(x):
    fit = jg.fit(AUTO, x)
    (lower, upper), forecast = jg.interval(fit, 6, 95), fit.forecast(6)
    assert np.all((lower >= 0) & (lower <= forecast) & (forecast <= upper) & (upper <= 100))
    assert fit.fitted.min() >= 0 and fit.fitted.max() <= 100


def test_data_beyond_a_bound_is_a_bad_value_and_each_series_may_have_its_own():
    with pytest.warns(jg.FitWarning, match="BAD_VALUE.*beyond the bounds.*series 1"):
        found = jg.forecast(jg.Bounded(jg.Grey(), high=[100, 99, 103]), [PERCENT] * 3, 6)
    close(found[:, -1], [100, np.nan, 103])
    with pytest.raises(ValueError, match="low must not exceed high"):
        jg.Bounded(jg.Auto(), 1, 0)


def test_conformal_intervals_keep_the_bounds():
    x = np.clip(PERCENT + np.random.default_rng(0).normal(0, 2, (200, 10)), 0, 100)
    lower, upper = jg.interval(jg.fit(GREY, x), 2, 80, method="conformal")
    assert upper.max() == 100 and np.all(lower < upper)


@pytest.mark.parametrize(
    "model, most",
    [
        (jg.Shifted(jg.Bounded(jg.Grey(), high=110), 10.0), 100),
        (jg.Combination([GREY, jg.Bounded(jg.Grey(), 0, 102)]), 101),
    ],
    ids=["shifted", "combination"],
)
def test_a_model_around_it_keeps_the_bounds(model, most):
    close(jg.interval(jg.fit(model, PERCENT), 6, 95)[1], [most] * 6)


def test_under_jit_and_grad(x64):
    def forecast(high):
        return jg.forecast(jg.Bounded(jg.Grey(), high=high), PERCENT, 2).sum()

    assert list(map(jax.jit(jax.grad(forecast)), [100.0, 1e3])) == [2, 0]


def test_frames_put_the_bounds_outside_a_season():
    df = pd.DataFrame({"ds": range(16), "y": np.minimum(70 + 2 * np.arange(16) + [0, 12, -9, 3] * 4, 100)})
    for model, bounds in ((jg.Auto(), {"low": 0, "high": 100}), (AUTO, {})):
        found = jg.frames.forecast({"m": model}, df, 6, id_col=None, season=4, **bounds)
        close(found["m"], jg.forecast(jg.Seasonal(jg.Auto(), 4), df["y"], 6).clip(0, 100))
