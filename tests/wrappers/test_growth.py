"""`Auto` on series that grow fast, start late or end on an outlier."""

import pickle

import jax
import numpy as np
import pytest
from common import close, slope
from hypothesis import given, strategies as st

import jaxgrey as jg

AUTO, K = jg.Auto(), np.arange(21)


@pytest.mark.parametrize("factor", [0.7, 1.05, 1.25, 1.5, 2, 5])
def test_steady_growth_of_any_rate_goes_on(factor):
    x = 100.0 * factor**K
    fit = jg.fit(AUTO, [x[:15], -x[:15], x[9:15]])
    np.testing.assert_allclose(fit.forecast(6) * [[1], [-1], [1]], [x[15:]] * 3, rtol=0.01)
    np.testing.assert_allclose(fit.fitted[0], x[:15], rtol=0.01)


def test_growth_that_slows_goes_on_slowing():
    gompertz, logistic = 1000 * np.exp(-8 * np.exp(-0.2 * K)), 1000 / (1 + 200 * np.exp(-0.5 * K))
    forecast = jg.forecast(AUTO, [gompertz[:10], logistic[:13]], 6)
    np.testing.assert_allclose(forecast[0], gompertz[10:16], rtol=0.02)
    assert np.all(np.diff(np.log(forecast[1]), 2) < 0)
    repeated = logistic[12] + (logistic[12] - logistic[11]) * np.arange(1, 7)
    assert np.abs(forecast[1] - logistic[13:19]).mean() < np.abs(repeated - logistic[13:19]).mean()


def test_noisy_growth_beats_repeating_the_last_change():
    x = 1.3**K * np.random.default_rng(0).lognormal(0, 0.02, (300, 21))
    fit, repeated = jg.fit(AUTO, x[:, :15]), x[:, 14:15] + (x[:, 14:15] - x[:, 13:14]) * np.arange(1, 7)
    assert jg.metrics.smape(x[:, 15:], fit.forecast(6)).mean() < 0.8 * jg.metrics.smape(x[:, 15:], repeated).mean()
    lower, upper = jg.interval(fit, 6, 80)
    assert np.mean((lower <= x[:, 15:]) & (x[:, 15:] <= upper)) > 0.8
    assert np.median(np.abs(fit.fitted / x[:, :15] - 1)) < 0.06


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=8), st.floats(0.1, 100), st.integers(1, 7))
def test_zeros_before_a_start_are_not_history(rest, first, zeros):
    x = np.array([first, *rest])
    fit = jg.fit(AUTO, [np.pad(own, (0, 16 - len(own)), constant_values=np.nan) for own in (x, np.r_[[0] * zeros, x])])
    for answer in (fit.forecast(6), *jg.interval(fit, 6)):
        close(answer[1], answer[0])
    close(fit.fitted[1, : zeros + len(x)], np.r_[[0] * zeros, fit.fitted[0, : len(x)]])


@pytest.mark.parametrize("last", [80, 300, 1000, 4, -50])
def test_an_outlier_at_the_end_may_be_a_slip_or_a_new_level(last):
    before = 43 + np.random.default_rng(0).normal(0, 1.5, (50, 11))
    lower, upper = jg.interval(jg.fit(AUTO, np.c_[before, np.full(50, last)]), 6, 95)
    assert np.all((lower < min(45, last)) & (upper > max(43, last)))


def test_noise_about_a_level_is_averaged_away():
    x = 100 + np.random.default_rng(0).normal(0, 5, (300, 15))
    fit = jg.fit(AUTO, x)
    assert np.std(fit.forecast(6)[:, 0]) < 0.8 * np.std(x[:, -1])
    p, start = fit[0].params, x[0, -1] - fit[0].params.noise
    elapsed = (1 - p.damping ** np.arange(1, 7)[:, None]) / -np.log(p.damping)
    close(fit[0].forecast(6), (start * np.exp(p.A * elapsed) + p.c * elapsed) @ p.weights)
    assert f"less a noise of {p.noise:.6g}" in fit[0].summary()


def test_gradients_in_the_data_and_the_gate(x64):
    x = np.r_[0, 0, 1.4 ** K[:10] * np.random.default_rng(0).lognormal(0, 0.05, 10)]

    def total(x, gate):
        return jg.forecast(jg.Auto(gate=gate), x, 6).sum()

    gradients, gate = jax.jit(jax.grad(total, (0, 1))), AUTO.gate
    for awkward in (np.zeros(12), np.full(12, 5.0), K[:12] // 11 * 1.0, 30.0 ** K[:12], np.r_[1, [np.nan] * 11]):
        assert all(np.isfinite(one).all() for one in gradients(awkward, gate))
    by_x, by_gate = jax.device_get(gradients(x, gate))
    close(by_x @ (x * np.cos(x)), slope(lambda x: total(x, AUTO.gate), x, x * np.cos(x)), 1e-5)
    close(by_gate @ np.cos(K[0] + np.arange(35)), slope(lambda g: total(x, g), AUTO.gate, np.cos(np.arange(35))), 1e-5)
    assert np.abs(by_gate).max() > 0.01 * total(x, AUTO.gate)


def test_a_new_fit_is_not_taken_for_an_old_one_when_it_is_unpickled():
    fit = jg.fit(jg.Rolling(AUTO), 1.5 ** K[:12])
    close(pickle.loads(pickle.dumps(fit)).forecast(2), fit.forecast(2), 0)
