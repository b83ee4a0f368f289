"""On an even axis a time has the value of its own step. On an uneven one it has the mean since the time before."""

import jax
import numpy as np
import oracle
import pytest
from common import close, growing, slope
from hypothesis import given, strategies as st

import jaxgrey as jg
from jaxgrey import models

GM = jg.Grey()
Y, YEARS = np.array([100.0, 108, 118, 127, 139, 150, 163, 176, 188, 205]), np.arange(2011, 2021)
MODELS = {
    "gm11": GM,
    "dgm11": models.dgm11(),
}


def test_a_target_year():
    fit = jg.fit(GM, Y, t=YEARS)
    assert jg.forecast(GM, Y, t=YEARS, future_t=[2030]).round(2).tolist() == [451.55]
    close(np.ravel(jg.interval(fit, future_t=[2030])), np.array(jg.interval(fit, 10))[:, -1])


@pytest.mark.parametrize("name", MODELS)
@given(steps=st.sets(st.integers(1, 8), min_size=3, max_size=3), unit=st.sampled_from([1, 0.1, 7]), gap=st.booleans())
def test_a_time_on_the_grid_does_not_depend_on_the_others(name, steps, unit, gap):
    model, steps, t = MODELS[name], np.sort(list(steps)), 40 + unit * np.arange(10.0)
    x = np.where(gap and not model.traits.regular_only and t == t[4], np.nan, Y)
    expected = jg.forecast(model, x, 8, t=t)[steps - 1]
    close(jg.forecast(model, x, t=t, future_t=t[-1] + unit * steps), expected)


@given(st.sets(st.integers(1, 8), max_size=3), st.integers(2, 9), st.floats(0.05, 0.95))
def test_missing_rows_and_times_off_the_grid_change_nothing(dropped, step, share):
    kept = np.delete(np.arange(10), list(dropped))
    expected = jg.forecast(GM, np.where(np.isin(np.arange(10), kept), Y, np.nan), 9)[step - 1]
    asked = 2020 + np.array([step - 1, step - share, step])
    close(jg.forecast(GM, Y[kept], t=YEARS[kept], future_t=asked)[-1], expected)


def test_traced_times_and_gradients_follow_the_rule(x64):
    def last(x, future_t):
        return jg.forecast(GM, x, t=YEARS, future_t=future_t)[0]

    value, gradient = jax.jit(jax.value_and_grad(last))(Y, np.array([2030.0]))
    close(value, jg.forecast(GM, Y, 10)[-1])
    close(gradient @ np.cos(Y), slope(lambda x: jg.forecast(GM, x, 10)[-1], Y, np.cos(Y)), 1e-6)


def test_an_uneven_axis_keeps_the_mean_and_warns_of_a_long_span():
    t = np.array([0, 2, 5, 7, 10, 12, 15, 17, 20, 22.0])
    fit = jg.fit(GM, Y, t=t)
    close(fit.forecast(future_t=[25]), np.diff(fit.response([22, 25])) / 3)
    for call in (lambda: fit.forecast(future_t=[30]), lambda: jg.forecast(GM, [Y, Y], t=t, future_t=[30])[1]):
        with pytest.warns(jg.FitWarning, match="longer span"):
            close(call(), np.diff(fit.response([22, 30])) / 8)
    assert np.isfinite(jg.forecast(models.imde(1), Y, t=t, future_t=[30])).all()


def test_drivers_hold_across_skipped_steps_with_a_warning_and_a_lag_cannot():
    exog = growing(0, 10)
    with pytest.warns(jg.FitWarning, match="drivers hold"):
        found = jg.forecast(models.gmc1n(), Y, exog=exog, future_t=[14], future_exog=[50])
    close(found, jg.forecast(models.gmc1n(), Y, 4, exog=exog, future_exog=[50] * 4)[-1:])
    with pytest.raises(jg.FitError, match="driver is missing"):
        jg.forecast(jg.IntegralMatching(jg.Inputs(1)), Y, exog=exog, future_t=[14])


GAPPY = np.r_[Y[:6], np.nan, np.nan, Y[8:]]


def test_a_backtest_over_a_gap():
    expected = jg.forecast(GM, Y[:6], 4)
    close(jg.backtest(GM, GAPPY, 2, windows=2).forecast, [expected[1:3], expected[2:]])
    kept = ~np.isnan(GAPPY)
    close(jg.backtest(GM, GAPPY[kept], 2, windows=1, t=YEARS[kept]).forecast, [expected[2:]])


def test_tuning_over_a_gap_scores_the_right_values():
    early = Y[:3]
    for _ in range(3):  # so that the older windows, which check the result, agree with it
        early = np.r_[early, oracle.gm11(early, 1, 0.3)[-1]]
    x = np.r_[early, np.nan, np.nan, oracle.gm11(early, 4, 0.3)[-2:]]
    assert jg.tune(GM, x, horizon=2, windows=1, loss="mse").background == pytest.approx(0.3, abs=2e-3)
