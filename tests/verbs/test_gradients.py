"""jit, vmap and grad through fit and forecast."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import WATER, close, growing, slope

import jaxgrey as jg

GAPPY = np.where(np.isin(np.arange(12), [0, 4, 11]), np.nan, WATER)


def scaled_sine(rate, t):
    return jnp.sin(rate * t)


# Each model is built from a vector, so that one gradient serves several hyperparameters.
HYPERPARAMETERS = {
    "backgrounds and exponent": (
        lambda v: jg.Grey(jg.Power(v[0]), background=v[1:]),
        [1.3, *np.linspace(0.4, 0.6, 11)],
    ),
    "initial, period and bandwidth": (
        lambda v: jg.IntegralMatching(jg.Fourier(v[0]), initial=v[1], estimator="two_stage", bandwidth=v[2]),
        [4.0, 18.0, 0.2],
    ),
    "basis": (lambda v: jg.Grey(jg.Basis(jax.tree_util.Partial(scaled_sine, v[0]))), [0.7]),
    "power and order": (lambda v: jg.Bernoulli(v[0], order=v[1]), [0.3, 0.7]),
    "width and penalty": (lambda v: jg.KRNGM(v[0], v[1]), [2.0, 0.3]),
    "regularisers": (lambda v: jg.models.imde(2, growth=(-1, v[0]), discount=v[1], ridge=v[2]), [0.01, 0.8, 0.1]),
    "weights": (lambda v: jg.Combination([jg.Grey(), jg.IntegralMatching()], v), [0.3, 0.5]),
}


@pytest.mark.parametrize("name", HYPERPARAMETERS)
def test_hyperparameter_gradients_match_finite_differences(name, x64):
    build, value = HYPERPARAMETERS[name]
    value, both = np.array(value), jax.jit(jax.value_and_grad(lambda v: jg.forecast(build(v), WATER, 3).sum()))
    for found, direction in zip(np.asarray(both(value)[1]), np.eye(len(value)), strict=True):
        close(found, slope(lambda v: float(both(v)[0]), value, direction, 1e-5), 1e-6)


@pytest.mark.parametrize(
    "model, x",
    [
        (jg.Grey(), np.array([[3.0, 4, 6, 6, 4], [5, 5, 5, 5, 5], [3, 4, np.nan, 7, 9]])),
        (jg.Grey(jg.Fourier(5.3, 3)), np.array([WATER])),
        (jg.Trajectory(jg.models.imde(1)), np.array([WATER, GAPPY])),
    ],
    ids=["a=0, constant and a gap", "wide", "trajectory"],
)
def test_data_gradients_match_finite_differences(model, x, x64):
    direction = np.random.default_rng(1).normal(size=x.shape)
    gradient = np.asarray(jax.jit(jax.grad(lambda x: jg.forecast(model, x, 3).sum()))(x))
    assert not gradient[np.isnan(x)].any()
    expected = slope(lambda x: jg.forecast(model, x, 3).sum(1), x, direction, 1e-5)
    np.testing.assert_allclose(np.sum(gradient * direction, 1), expected, rtol=1e-6)


def test_forward_mode_and_second_derivatives_through_a_fit(x64):
    def loss(background):
        return jnp.nansum(jg.fit(jg.Grey(background=background), jnp.asarray(GAPPY)).residuals ** 2)

    orders = jax.jit(lambda background: jnp.stack([f(background) for f in (loss, jax.jacfwd(loss), jax.hessian(loss))]))
    changes = slope(lambda background: np.asarray(orders(background)), 0.4, 1)
    np.testing.assert_allclose(np.asarray(orders(0.4))[1:], changes[:2], rtol=1e-6)


def test_failed_neighbours_do_not_reach_a_shared_gradient():
    bad = [np.full(12, np.nan), np.r_[1.0, [np.nan] * 11], np.r_[WATER[:11], np.inf], 3e38 * 1.5 ** np.arange(-11, 1)]

    def loss(model, x):
        return jnp.nansum((jg.forecast(model, x, 3) - 70) ** 2)

    both = jax.jit(jax.grad(loss, (0, 1)))
    model, x = both(jg.Grey(), jnp.array([WATER, *bad]))
    same, _ = both(jg.Grey(), jnp.array([WATER] * 5))
    close(5 * model.background, same.background, 1e-5)
    assert x[0].any() and not x[1:].any()


def test_a_fit_passes_in_and_out_of_jit_and_vmap():
    x, model = jnp.asarray(growing(0, 3, 2, 12)), jg.Grey(jg.Polynomial(1))
    t = np.arange(12.0) ** 1.1
    expected = jg.forecast(model, np.asarray(x), 3, t=t)
    fit = jax.vmap(lambda x: jg.fit(model, x, t=t))(x)
    assert fit.shape == (3, 2)
    close(fit.forecast(3), expected, 1e-3)
    close(jax.jit(lambda fit: fit[1].forecast(3))(fit), expected[1], 1e-3)


def test_vmap_over_a_hyperparameter_is_a_value_for_each_series():
    backgrounds = jnp.array([0.3, 0.5, 0.7])
    mapped = jax.vmap(lambda b: jg.forecast(jg.Grey(background=b), WATER, 3))(backgrounds)
    close(mapped, jg.forecast(jg.Grey(background=backgrounds[:, None]), [WATER] * 3, 3), 1e-5)


def test_equinox_sees_the_hyperparameters():
    gradient = eqx.filter_grad(lambda model: jg.forecast(model, WATER, 3).sum())(jg.Grey())
    close(gradient.background, slope(lambda b: jg.forecast(jg.Grey(background=b), WATER, 3).sum(), 0.5, 1), 1e-3)


def test_constant_numpy_data_inside_jit_stays_in_the_callers_precision():
    values = jax.jit(lambda: jg.forecast(jg.Grey(), WATER, 3))()
    assert values.dtype == jnp.float32
    close(values, jg.forecast(jg.Grey(), WATER, 3), 1e-5)
