"""Derivatives through an optimum, and the optimisers and losses that lead to one."""

import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from common import WATER, close, growing, slope
from scipy.optimize import minimize_scalar

import jaxgrey as jg

pytestmark = pytest.mark.filterwarnings("ignore::jaxgrey.FitWarning")

X = np.stack([WATER, growing(0, 12) * np.exp(0.2 * np.arange(12)), np.full(12, np.inf)])
DIRECTION = np.random.default_rng(0).normal(size=X.shape)


@pytest.mark.parametrize("over, name", [("background", "discount"), ("all", "background")])
def test_derivatives_follow_the_optimum_beside_a_failed_series(over, name, x64):
    def total(value, x):
        fit = jg.refine(jg.Grey(**{name: value}), x, over)
        report = fit.refinement
        columns = [fit.forecast(3)[:, -1], report.loss, report.initial_loss, *report.values.values()]
        return sum(column.reshape(3)[:2].sum() for column in columns)

    both = jax.jit(jax.value_and_grad(total, (0, 1)))
    by_value, by_x = jax.device_get(both(0.9, X)[1])
    expected = slope(lambda s: float(both(0.9 + s / 10, X + s * DIRECTION)[0]), 0, 1, 1e-3)
    np.testing.assert_allclose(by_value / 10 + np.sum(by_x * DIRECTION), expected, rtol=2e-3, atol=2e-5)
    assert not by_x[2].any()


def test_a_derivative_that_would_be_wrong_is_refused(x64):
    def losses(x, **options):
        return jg.refine(jg.Grey(), x, "background", **options).forecast(1)[:, 0]

    with pytest.raises(TypeError, match="kink"):
        jax.grad(lambda x: losses(x, loss="mae").sum())(X)
    unfinished = np.asarray(jax.jit(jax.grad(lambda x: losses(x, steps=1)[1]))(X))
    assert np.isnan(unfinished[1]).all() and not unfinished[0].any()
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.grad(lambda d: jg.tune(jg.Grey(discount=d), X, "background").background)(0.9)


@pytest.mark.parametrize("verb", [jg.refine, jg.tune])
def test_a_derivative_in_what_a_loss_closes_over_is_refused(verb):
    def found(power):
        result = verb(jg.Grey(), X[:2], "background", loss=lambda a, b: ((a - b) ** 2 + 1) ** power)
        return getattr(result, "model", result).background.sum()

    with pytest.raises(TypeError, match="closes over"):
        jax.grad(found)(0.7)


def test_the_condition_number_and_a_ridge_in_time_have_true_derivatives(x64):
    model = jg.Grey(jg.Polynomial(1), ridge=0.1, discount=0.9)

    def results(x, t):
        fit = jg.fit(model, x, t=t)
        return jnp.stack([jg.diagnose(fit).condition, fit.forecast(future_t=[14.0])[0]])

    t, dt = np.arange(12.0) ** 1.05, DIRECTION[1]
    both = jax.jit(lambda s: jax.jvp(results, (WATER + s * DIRECTION[0], t + s * dt), (DIRECTION[0], dt)))
    np.testing.assert_allclose(both(0.0)[1], slope(lambda s: np.asarray(both(s)[0]), 0.0, 1), rtol=1e-6)


def test_an_optimiser_that_waits_or_never_moves_is_not_taken_to_have_converged():
    best = jg.refine(jg.Grey(), X[1], "background").refinement
    found = jg.refine(jg.Grey(), X[1], "background", optax.MultiSteps(optax.adam(0.05), 5), steps=2000).refinement
    assert found.converged and found.loss == pytest.approx(best.loss, rel=1e-5)
    assert not jg.refine(jg.Grey(), X[1], "background", optax.sgd(0.0), steps=20).refinement.converged


@pytest.mark.parametrize("verb", [jg.refine, jg.tune])
@pytest.mark.parametrize(
    "optimizer, message",
    [
        (optax.lookahead(optax.adam(0.1), 5, 0.5), "lookahead keeps two sets"),
        (optax.contrib.sam(optax.adam(0.1), optax.sgd(0.01)), "SAM seeks"),
        (optax.contrib.sam(optax.adam(0.1), optax.sgd(0.01), opaque_mode=True), "SAM seeks"),
        (optax.contrib.sophia(0.1), "second derivatives"),
        (optax.multi_transform({"a": optax.sgd(1.0)}, {"weights": "a"}), "one vector"),
    ],
)
def test_an_optimiser_that_cannot_work_is_named(verb, optimizer, message):
    with pytest.raises(TypeError, match=message):
        verb(jg.Grey(), WATER, "background", optimizer=optimizer)


@jax.custom_vjp
def squared(actual, predicted):
    return (actual - predicted) ** 2


squared.defvjp(lambda a, b: (squared(a, b), a - b), lambda error, g: (2 * g * error, -2 * g * error))

PANEL = growing(0, 8, 12, noise=0.005) * np.exp(0.2 * np.arange(12))


def test_tuning_takes_a_line_search_and_a_custom_vjp_loss(compilations):
    best = minimize_scalar(lambda b: np.mean(jg.backtest(jg.Grey(background=b), PANEL, 3).errors ** 2), bounds=(0, 1))
    optimizer = optax.lbfgs()
    assert jg.tune(jg.Grey(), PANEL, optimizer=optimizer, loss=squared).background == pytest.approx(best.x, abs=1e-4)
    compilations.clear()
    jg.tune(jg.Grey(), 2 * PANEL, optimizer=optimizer, loss=squared)
    assert compilations == []


def test_an_optimiser_that_is_kept_compiles_once(compilations):
    optimizer = optax.inject_hyperparams(optax.adam)(0.05)
    jg.refine(jg.Grey(), PANEL, "background", optimizer=optimizer, steps=5)
    compilations.clear()
    jg.refine(jg.Grey(background=0.4), PANEL[:7] * 2, "background", optimizer=optimizer, steps=5)
    assert compilations == []


class Decay(eqx.Module):
    rate: np.ndarray
    column: int

    def __call__(self, t):
        return jnp.stack([t, jnp.exp(-self.rate[0] * t)])[self.column]


def test_the_numbers_in_a_basis_are_reached_when_asked():
    t, rates = np.arange(1.0, 15), np.array([[0.3], [0.5]])
    x = 5 * np.exp(0.1 * t) + 20 * np.exp(-rates * t)
    model = jg.IntegralMatching(jg.Basis(Decay(np.array([0.4]), 1)), quadrature="simpson", discount=1.0)
    fit = jg.refine(model, x, "basis")
    np.testing.assert_allclose(fit.refinement.values["basis"], rates, rtol=0.01)
    again = pickle.loads(pickle.dumps(fit.model))
    close(jg.forecast(again, x, 2), fit.forecast(2))

    assert model.traits.tunable == ("discount",)
    with pytest.raises(ValueError, match="holds its numbers as leaves"):
        jg.refine(jg.Grey(jg.Basis(jnp.sqrt)), x, "basis")
