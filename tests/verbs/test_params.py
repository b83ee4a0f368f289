"""Parameters that are given, or edited in a fit."""

import dataclasses
from fractions import Fraction

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import WATER, close, growing, slope
from presets import HORIZON, PRESETS, data

import jaxgrey as jg

REFUSERS = [jg.Auto(), jg.KRNGM(), jg.Rolling(jg.Grey(), 6), jg.FourierCorrection(jg.Grey(), 2)]
GM = jg.Grey()


def with_rate(fit, A):
    return eqx.tree_at(lambda fit: fit.params.A, fit, A)


def grey_path(A, c, eta, n):
    return np.diff((eta + c / A) * np.exp(A * np.arange(n)) - c / A, prepend=0)


@pytest.mark.parametrize("name", ["imde", "nbgm11", "gmc1n", "lotka_volterra"])
def test_the_parameters_of_a_fit_give_its_forecast(name):
    model, (x, drivers) = PRESETS[name], data(PRESETS[name])
    fit = jg.fit(model, x, exog=drivers.get("exog"))
    expected = jg.forecast(model, x, HORIZON, **drivers)
    close(jg.forecast(model, x, HORIZON, params=fit.params, **drivers), expected, 1e-9)


@pytest.mark.parametrize("name", ["gpm", "nbgm11"])
def test_the_gradient_in_each_parameter_matches_finite_differences(name, x64):
    model, (x, drivers) = PRESETS[name], data(PRESETS[name])
    leaves, structure = jax.tree.flatten(jg.fit(model, x, exog=drivers.get("exog")).params)

    def total(leaves):
        return jg.forecast(model, x, HORIZON, params=structure.unflatten(leaves), **drivers).sum()

    for i, gradient in enumerate(jax.device_get(jax.jit(jax.grad(total))(leaves))):
        direction = np.random.default_rng(i).uniform(0.5, 1, gradient.shape) * (np.abs(leaves[i]) + 1e-3)
        expected = slope(lambda v, i=i: total([*leaves[:i], v, *leaves[i + 1 :]]), leaves[i], direction)
        close(np.sum(gradient * direction), expected, 1e-5)


def test_a_given_equation_needs_no_regression():
    params = jg.Params(A=0.1, B=None, eta=5.0, c=2.0)
    expected = grey_path(0.1, 2, 5, 4)
    close(jg.forecast(GM, [[1.0], [9.0]], 3, params=params), [expected[1:]] * 2, 1e-14)
    fit = jg.fit(GM, [1.0, 2, 3, 4], params=params)
    close(fit.fitted, expected, 1e-14)
    assert jg.diagnose(fit).degrees_of_freedom == 3
    with pytest.raises(ValueError, match="given, not estimated"):
        jg.standard_errors(fit)
    lower, upper = jg.interval(fit, 2)
    close((lower + upper) / 2, grey_path(0.1, 2, 5, 6)[4:], 1e-13)


def test_an_equation_anchored_last_follows_newer_data():
    model = jg.IntegralMatching(initial="last")
    params = jg.fit(model, WATER[:8]).params
    close(jg.forecast(model, WATER, 3, params=params), WATER[-1] * np.exp(params.A * np.arange(1, 4)), 1e-14)


def test_a_quartic_in_calendar_years_keeps_its_digits():
    model, years = jg.models.imde(5), np.arange(2004, 2016)
    expected, fit = jg.forecast(model, WATER, 5), jg.fit(model, WATER, t=years)
    close(fit.forecast(5), expected, 1e-11)
    with jax.enable_x64(True):
        close(jax.jit(lambda fit: fit.forecast(5))(fit), expected, 1e-11)
    # A change of eta moves x by itself times exp(A t).
    edited = eqx.tree_at(lambda fit: fit.params.eta, fit, fit.params.eta + 1)
    change = float(Fraction(edited.params.eta) - Fraction(fit.params.eta))
    close(edited.forecast(5), expected + change * np.exp(fit.params.A * np.arange(12, 17)), 1e-11)


def test_an_edit_takes_effect_everywhere():
    fit = jg.fit(GM, WATER)
    before = fit.fitted
    for edited in (with_rate(fit, 0.05), dataclasses.replace(fit, params=dataclasses.replace(fit.params, A=0.05))):
        expected = grey_path(0.05, fit.params.c, WATER[0], 15)
        close(np.r_[edited.fitted, edited.forecast(3)], expected, 1e-13)
        close(edited.response(12.0), expected[:12].sum(), 1e-13)
        close(sum(jg.interval(edited, 3)) / 2, expected[12:], 1e-13)
        close(jg.diagnose(edited).mape, jg.metrics.mape(WATER, expected[:12]), 1e-12)
        assert "0.05 y" in edited.summary() and "poor fit" in edited.summary().lower()
    close(fit.fitted, before, 0)


def test_an_edit_of_a_batch():
    fit = jg.fit(GM, growing(0, 3, 12))
    close(with_rate(fit, 0.05)[2].fitted, grey_path(0.05, fit.params.c[2], fit.params.eta[2], 12), 1e-13)
    one, broken = (with_rate(fit, np.where([False, True, False], A, fit.params.A)) for A in (0.05, np.nan))
    close(one.fitted, [fit.fitted[0], grey_path(0.05, fit.params.c[1], fit.params.eta[1], 12), fit.fitted[2]], 1e-13)
    assert broken.reason.tolist() == [0, jg.Reason.BAD_PARAMETERS, 0]
    with pytest.warns(jg.FitWarning, match="parameter is not finite"):
        assert np.isnan(broken.forecast(2)).any(1).tolist() == [False, True, False]


def test_a_forecast_has_a_gradient_in_the_parameters_of_a_fit(x64):
    fit = jg.fit(GM, WATER)
    expected = slope(lambda A: grey_path(A, fit.params.c, WATER[0], 15)[-1], fit.params.A, 1)
    close(jax.jit(jax.grad(lambda A: with_rate(fit, A).forecast(3)[-1]))(fit.params.A), expected, 1e-7)
    close(
        eqx.filter_jit(eqx.filter_grad(lambda fit: fit.forecast(3)[-1]))(jg.fit(GM, jnp.asarray(WATER))).params.A,
        expected,
        1e-7,
    )


def test_the_model_of_a_fit_cannot_be_edited():
    for x in (WATER, jnp.asarray(WATER)):
        fit = jg.fit(GM, x)
        for where in (lambda fit: fit.model, lambda fit: fit.model.background):
            with pytest.raises(TypeError, match="cannot be edited"):
                eqx.tree_at(where, fit, 0.3)
    fit = jg.fit(GM, WATER)
    fit.model.background[...] = 0.1
    assert fit.model.background == 0.5


@pytest.mark.parametrize("model", REFUSERS, ids=lambda model: model.name)
def test_parameters_that_do_not_determine_a_model_are_refused(model):
    fit = jg.fit(model, WATER)
    with pytest.raises(TypeError, match="do not determine it, so they cannot be given"):
        jg.forecast(model, WATER, 3, params=fit.params)
    with pytest.raises(TypeError, match="cannot be edited"):
        with_rate(fit, fit.params.A + 0.1).forecast(3)
    with pytest.raises(TypeError, match="cannot be differentiated"):
        jax.grad(lambda A: with_rate(fit, A).forecast(3).sum())(fit.params.A)


def test_under_jit_an_edit_that_cannot_take_effect_is_a_status():
    fit = jg.fit(jg.KRNGM(), jnp.asarray(WATER))
    ask = jax.jit(lambda fit: (fit.forecast(3), fit.reason))
    close(ask(fit)[0], fit.forecast(3), 1e-5)
    values, reason = ask(with_rate(fit, fit.params.A + 0.1))
    assert np.isnan(values).all() and reason == int(jg.Reason.BAD_PARAMETERS)


@pytest.mark.parametrize(
    "params, error, message",
    [
        ({"A": 0.1}, TypeError, "must be a Params"),
        (jg.Params(0.1, [1.0], 5.0, 2.0), ValueError, r"params.B must have shape \(\.\.\., 0\)"),
        (jg.Params([0.1, 0.2], [], [5.0, 6.0, 7.0], 2.0), ValueError, "params.eta must be shared"),
        (jg.Params(0.1, [], 5.0), ValueError, "intercept c"),
        (jg.Params(0.1, [], None, 2.0), ValueError, "params.eta must have shape"),
        (jg.Params(0.1, [], 5.0, 2.0, 0.5), ValueError, "no such parameter"),
        (jg.Params(np.nan, [], 5.0, 2.0), jg.FitError, "not finite"),
    ],
)
def test_wrong_parameters(params, error, message):
    with pytest.raises(error, match=message):
        jg.forecast(GM, WATER, 3, params=params)


@pytest.mark.parametrize("model", [jg.Trajectory(jg.IntegralMatching()), jg.Bernoulli(0.3)], ids=["wrapper", "default"])
def test_an_edit_gives_what_the_same_parameters_do_when_given(model):
    fit = jg.fit(model, WATER)
    edited = with_rate(fit, 0.9 * fit.params.A)
    close(edited.forecast(3), jg.forecast(getattr(model, "model", model), WATER, 3, params=edited.params))


def test_iterating_gives_the_fit_of_each_series_with_its_edit():
    fit = with_rate(jg.fit(GM, growing(0, 3, 12)), np.array([0.01, 0.02, 0.03]))
    close([one.params.A for one in fit], [0.01, 0.02, 0.03])
