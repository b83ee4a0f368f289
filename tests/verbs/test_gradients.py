"""jit, vmap and grad through fit and forecast."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import WATER, close, growing, several, slope

import jaxgrey as jg

GAPPY = np.where(np.isin(np.arange(12), [0, 4, 11]), np.nan, WATER)


def scaled_sine(rate, t):
    return jnp.sin(rate * t)


HYPERPARAMETERS = {
    "background": (lambda v: jg.Grey(background=v), np.linspace(0.4, 0.6, 11)),
    "initial": (lambda v: jg.IntegralMatching(initial=v), 18.0),
    "exponent": (lambda v: jg.Grey(jg.Power(v)), 1.3),
    "period": (lambda v: jg.IntegralMatching(jg.Fourier(v)), 4.0),
    "basis": (lambda v: jg.Grey(jg.Basis(jax.tree_util.Partial(scaled_sine, v))), 0.7),
    "closure": (lambda v: jg.Grey(jg.Basis(lambda t: scaled_sine(v, t))), 0.7),
    "order": (jg.models.fgm11, 0.7),
    "power": (jg.Bernoulli, 0.3),
    "width and penalty": (lambda v: jg.KRNGM(v[0], v[1]), np.array([2.0, 0.3])),
    "regularisers": (
        lambda v: jg.models.imde(2, growth=(-1, v[0]), discount=v[1], ridge=v[2]),
        np.array([0.01, 0.8, 0.1]),
    ),
    "bandwidth": (lambda v: jg.IntegralMatching(estimator="two_stage", bandwidth=v), 0.2),
    "weights": (lambda v: jg.Combination([jg.Grey(), jg.IntegralMatching()], v), np.array([0.3, 0.5])),
}


@pytest.mark.parametrize("name", HYPERPARAMETERS)
@pytest.mark.sample("background", "initial", "power")
def test_hyperparameter_gradients_match_finite_differences(name, x64):
    build, value = HYPERPARAMETERS[name]
    direction = np.random.default_rng(0).uniform(0.5, 1, np.shape(value))

    def total(v):
        return jg.forecast(build(v), WATER, 3).sum()

    close(np.sum(jax.grad(total)(jnp.asarray(value)) * direction), slope(total, value, direction), 1e-6)


@pytest.mark.parametrize(
    "model, x",
    [
        (jg.Grey(), np.array([3.0, 4, 6, 6, 4])),
        (jg.Grey(), np.full(5, 5.0)),
        (jg.models.imde(3), GAPPY),
        (jg.IntegralMatching(outputs=2), several(0, 12, 2)),
        (jg.Grey(jg.Fourier(5.3, 3)), WATER),
        (jg.Trajectory(jg.models.imde(1)), WATER),
    ],
    ids=["a=0", "constant", "gaps", "two outputs", "wide", "trajectory"],
)
@pytest.mark.sample("a=0", "constant", "gaps")
def test_data_gradients_match_finite_differences(model, x, x64):
    direction = np.random.default_rng(1).normal(size=x.shape)

    def total(x):
        return jg.forecast(model, x, 3).sum()

    gradient = jax.grad(total)(jnp.asarray(x))
    assert not gradient[np.isnan(x)].any()
    close(np.sum(gradient * direction), slope(total, x, direction, 1e-5), 1e-6)


@pytest.mark.matrix
def test_forward_mode_and_second_derivatives_through_a_fit(x64):
    def loss(background):
        return jnp.nansum(jg.fit(jg.Grey(background=background), jnp.asarray(GAPPY)).residuals ** 2)

    close(jax.jacfwd(loss)(0.4), slope(loss, 0.4, 1), 1e-6)
    close(jax.hessian(loss)(0.4), slope(jax.grad(loss), 0.4, 1), 1e-6)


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
