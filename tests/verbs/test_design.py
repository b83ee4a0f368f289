"""The three steps in the open, against NumPy and SciPy."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from common import WATER, close, growing, several, slope
from presets import data

import jaxgrey as jg

LINEAR = {
    "matching": jg.IntegralMatching(jg.Fourier(5.0), discount=0.8),
    "grey": jg.Grey(jg.Inputs(lag=1), outputs=2),
}


def by_numpy(design, *index):
    root = np.sqrt(design.weights[index])
    return np.linalg.lstsq(root[:, None] * design.matrix[index], (root * design.target[index].T).T)[0]


def in_column_order(model, params):
    constant = params.eta if params.c is None else params.c
    parts = [params.A, params.B] + [constant] * getattr(model, "intercept", True)
    d = model.outputs or 1
    table = np.concatenate([np.reshape(part, (d, -1)) for part in parts], 1).T
    return table if model.outputs else table[:, 0]


@pytest.mark.parametrize("name", LINEAR)
def test_least_squares_of_the_design_gives_the_parameters(name):
    model, (x, drivers) = LINEAR[name], data(LINEAR[name])
    options = {"exog": drivers.get("exog"), "t": 3 + np.arange(12) / 2}
    design, fit = jg.core.design(model, x, **options), jg.fit(model, x, **options)
    assert design.matrix.shape == (3, 11, len(design.labels))
    for i in range(3):
        close(by_numpy(design, i), in_column_order(model, fit[i].params), 1e-8)


def test_the_design_is_the_papers():
    y = np.cumsum(WATER)
    design = jg.core.design(jg.models.ngm11kc(), WATER)
    close(design.matrix, np.c_[(y[1:] + y[:-1]) / 2, np.arange(2, 13), np.ones(11)], 1e-15)
    close(design.target, WATER[1:], 1e-15)
    assert (design.labels, design.weights.tolist()) == (("y", "t", "1"), [1] * 11)


def test_gaps_and_padding_are_rows_of_zeros():
    gappy = np.where(np.isin(np.arange(12), [0, 4]), np.nan, WATER)
    design = jg.core.design(jg.Grey(), [gappy, WATER[:7]])
    assert [np.flatnonzero(row == 0).tolist() for row in design.weights] == [[0, 3], [6, 7, 8, 9, 10]]
    assert not design.matrix[design.weights == 0].any()
    params = jg.fit(jg.Grey(), [gappy, WATER[:7]]).params
    close(jg.core.lstsq(design.matrix, design.target, design.weights).coefficients, np.c_[params.A, params.c])


def test_a_design_and_its_solution_have_the_gradient_of_a_fit(x64):
    def rate(x):
        design = jg.core.design(jg.Grey(), x)
        return jg.core.lstsq(design.matrix, design.target, design.weights).coefficients[0]

    direction = np.random.default_rng(0).normal(size=12)
    expected = slope(lambda x: jg.fit(jg.Grey(), x).params.A, WATER, direction)
    close(np.sum(jax.jit(jax.grad(rate))(WATER) * direction), expected, 1e-6)


@pytest.mark.parametrize("model", [jg.Auto(), jg.KRNGM(), jg.Bernoulli("estimated"), jg.Rolling(jg.Grey())], ids=repr)
def test_a_model_that_is_not_one_regression_has_no_design(model):
    with pytest.raises(TypeError, match="not fitted by one regression"):
        jg.core.design(model, WATER)


@pytest.mark.parametrize("k, targets", [(3, ()), (12, (2,))])
def test_least_squares_in_any_units(k, targets):
    rng = np.random.default_rng(0)
    matrix, target, weights = rng.normal(size=(2, 3, 30, k)), rng.normal(size=(2, 3, 30, *targets)), rng.random(30)
    units = np.logspace(-200, 200, k)
    found = jg.core.lstsq(matrix * units, target, weights)
    design = jg.core.Design(matrix, target, np.broadcast_to(weights, (2, 3, 30)), ())
    for index in np.ndindex(2, 3):
        close((found.coefficients[index].T * units).T, by_numpy(design, *index), 1e-12)
    assert found.condition.shape == (2, 3) and not found.dropped.any()


def test_least_squares_of_awkward_rows():
    matrix, target = np.c_[np.ones(5), np.arange(5.0), np.full(5, 2.0)], np.array([1, 3, np.nan, 7, 9])
    found = jg.core.lstsq(matrix[None], target[None], [[1, 1, 0, 1, 1], [1, 1, 1, 1, 1], [1, -1, 0, 1, 1]])
    close(found.coefficients, [[1, 2, 0], [np.nan] * 3, [np.nan] * 3], 1e-14)
    assert found.dropped.tolist() == [True, False, False]


BADLY_SCALED = [
    [[-0.1, 7.1e5], [0, 0]],
    [[-300, 0], [0, 1e-3]],
    [[-49, 24], [-64, 31]],
    [[0.3, 1e12], [-2e-12, -0.5]],
    [[1, 1e18], [0, -1]],
    [[-60, 1], [0, -80]],
    [[0, 0], [0, 0]],
]


def test_the_exponential_agrees_with_scipy_entry_by_entry():
    for found, matrix in zip(jg.core.expm(BADLY_SCALED), np.array(BADLY_SCALED, float), strict=True):
        balanced, (scale, _) = scipy.linalg.matrix_balance(matrix, permute=False, separate=True)
        np.testing.assert_allclose(found, scipy.linalg.expm(balanced) * scale[:, None] / scale, rtol=1e-11)


@pytest.mark.parametrize("d", [1, 3, 6])
def test_the_exponential_does_not_depend_on_the_units_of_the_variables(d):
    rng = np.random.default_rng(d)
    matrices, scale = (
        rng.normal(size=(4, 5, d, d)) * np.logspace(-3, 1, 5)[:, None, None],
        10 ** rng.uniform(-40, 40, d),
    )
    found = jg.core.expm(matrices * scale[:, None] / scale) * scale / scale[:, None]
    for index in np.ndindex(4, 5):
        close(found[index], scipy.linalg.expm(matrices[index]), 1e-12)


def test_phi_and_the_derivative_of_the_exponential(x64):
    a, e = np.random.default_rng(0).normal(size=(2, 2, 2))
    close(jg.core.phi(a, 2), np.linalg.solve(a @ a, scipy.linalg.expm(a) - np.eye(2) - a), 1e-12)
    close(jg.core.phi(np.zeros((2, 2)), 2), np.eye(2) / 2, 1e-15)
    gradient = jax.jit(jax.grad(lambda a: jnp.sum(jg.core.expm(a) * e)))(a)
    close(gradient, scipy.linalg.expm_frechet(a.T, e)[1], 1e-12)


def test_precision_follows_the_input():
    assert type(jg.core.expm(np.eye(2, dtype=np.float32))) is np.ndarray
    assert jg.core.expm(jnp.eye(2)).dtype == jg.core.design(jg.Grey(), jnp.asarray(WATER)).matrix.dtype == jnp.float32
    assert np.isnan(jg.core.expm([[np.inf, 0], [0, 1]])).all()


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: jg.core.expm(np.ones((2, 3))), r"\(\.\.\., d, d\)"),
        (lambda: jg.core.phi(np.eye(2), -1), "order"),
        (lambda: jg.core.lstsq(np.ones(3), np.ones(3)), "matrix must"),
        (lambda: jg.core.lstsq(np.ones((3, 2)), np.ones(4)), "target must"),
        (lambda: jg.core.lstsq(np.ones((3, 2)), np.ones(3), np.ones(2)), "weights must"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()


class Wave(jg.core.SmoothForcing):
    period: float

    def u(self, t):
        return jnp.stack([jnp.sin(2 * jnp.pi * t / self.period), jnp.cos(2 * jnp.pi * t / self.period)])


def test_a_forcing_written_outside_the_package():
    x = growing(0, 12) + several(0, 12, 1)[:, 0]
    close(jg.forecast(jg.Grey(Wave(5.0)), x, 3), jg.forecast(jg.Grey(jg.Fourier(5.0)), x, 3))


def test_a_network_as_a_basis(x64, recwarn):
    network = eqx.nn.MLP("scalar", 2, 4, 1, activation=jnp.tanh, key=jax.random.key(0))

    def total(network):
        return jg.forecast(jg.Grey(jg.Basis(network)), WATER, 3, t=np.arange(12) / 6).sum()

    def with_bias(bias):
        return eqx.tree_at(lambda net: net.layers[0].bias, network, jnp.asarray(bias))

    expected = slope(lambda bias: total(with_bias(bias)), np.asarray(network.layers[0].bias), np.ones(4), 1e-5)
    close(eqx.filter_jit(eqx.filter_grad(total))(network).layers[0].bias.sum(), expected, 1e-5)
    assert not [one for one in recwarn if "dtype" in str(one.message)]
