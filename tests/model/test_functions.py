"""A function that reads a variable gives the results of the value that it read when it was given."""

import copy
import dataclasses
import pickle

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from common import WATER, close, several
from jax.tree_util import Partial

import jaxgrey as jg

SETTINGS = {"p": 0.2}
TIMES = np.arange(1.0, 16)


@pytest.fixture
def change():
    yield lambda p: SETTINGS.update(p=p)
    SETTINGS["p"] = 0.2


def terms(t, y):
    return [y, y ** SETTINGS["p"]]


def driven_terms(t, y, u):
    return [y, y ** SETTINGS["p"], u.sum()]


def forcing(t, factor=1.0):
    return factor * t ** SETTINGS["p"]


def loss(actual, predicted):
    return SETTINGS["p"] * (actual - predicted) ** 2


def with_each_value(change, make):
    made = {}
    for p in (0.2, 0.8):
        change(p)
        made[p] = make()
    change(0.5)
    return made.items()


def test_the_terms_of_an_equation(change):
    for p, model in with_each_value(change, lambda: jg.Equation(terms)):
        for one in (model, copy.deepcopy(model), dataclasses.replace(model, background=0.5)):
            close(jg.forecast(one, WATER, 3), jg.forecast(jg.Bernoulli(p), WATER, 3), 1e-8)


def test_terms_that_read_drivers(change):
    def forecast(model, drivers):
        exog = several(0, 15, drivers)
        if not isinstance(model, jg.Equation):
            exog = exog.sum(1)
        return jg.forecast(model, WATER, 3, exog=exog[:12], future_exog=exog[12:])

    for p, model in with_each_value(change, lambda: jg.Equation(driven_terms, inputs=jg.Inputs())):
        expected = jg.Bernoulli(p, inputs=jg.Inputs())
        close(forecast(model, 2), forecast(expected, 2), 1e-8)
        with pytest.raises(ValueError, match="has changed since the model was made"):
            forecast(model, 6)


def test_a_basis(change):
    for p, model in with_each_value(change, lambda: jg.Grey(jg.Basis(Partial(forcing, factor=2.0)))):
        expected = oracle.grey(WATER[:, None], TIMES, lambda t, p=p: np.array([t**p])).values[12:, 0]
        close(jg.forecast(model, WATER, 3), expected, 1e-8)


def test_a_function_that_calls_a_verb_on_a_model_that_changes(change):
    """The two inner models have the same leaves, and differ only in a static option."""

    def inner():
        return jg.Grey(initial="first" if SETTINGS["p"] < 0.5 else "last")

    def basis(t):
        return t ** (jg.forecast(inner(), jnp.asarray(WATER), 1)[0] / 100)

    for p, model in with_each_value(change, lambda: jg.Grey(jg.Basis(basis))):
        change(p)
        power = jg.forecast(inner(), WATER, 1)[0] / 100
        expected = oracle.grey(WATER[:, None], TIMES, lambda t, power=power: np.array([t**power])).values[12:, 0]
        close(jg.forecast(model, WATER, 3), expected, 1e-8)


def test_an_array_that_is_changed_in_place_and_either_precision():
    powers = np.array([0.3, 2.0])
    basis = jg.Basis(lambda t: t[None] ** powers)
    powers[:] = 1
    close(basis.u(jnp.float32(2)), [2**0.3, 4], 1e-6)
    with jax.enable_x64(True):
        close(basis.u(jnp.float64(2)), [2**0.3, 4], 1e-15)


def test_a_loss(change):
    made = with_each_value(change, lambda: jg.Best([jg.Grey()], loss=loss))
    first, second = (jg.fit(model, WATER).params.losses for _, model in made)
    close(second, 4 * first)


def test_a_sampler(change):
    def sampler(key, shape):
        return jnp.full(shape, SETTINGS["p"])

    def draw():
        return jg.simulate(jg.System(0.0, 1.0), np.arange(4), noise=1, key=0, sampler=sampler)

    for p, x in with_each_value(change, draw):
        close(x, np.full(4, 1 + p))


def test_a_statistic(change, compilations):
    def statistic(fit):
        return SETTINGS["p"] * fit.forecast(1)

    def study():
        options = {"noise": 0.1, "key": 0, "replications": 8, "statistic": statistic}
        return jg.monte_carlo(jg.Grey(), jg.System(0.1, 2.0), np.arange(8), **options).statistic.mean

    (_, first), (_, second) = with_each_value(change, study)
    close(second, 4 * first)
    change(0.8)
    compilations.clear()
    close(study(), second, 0)
    assert not compilations


def test_a_function_that_has_not_changed_does_not_compile_again(compilations):
    jg.forecast(jg.Equation(terms), WATER, 3)
    compilations.clear()
    jg.forecast(jg.Equation(terms), WATER, 3)
    assert not compilations


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps], ids=["pickle", "cloudpickle"])
def test_a_model_is_not_stored_with_other_values_than_its_own(dumps, change):
    model = jg.Equation(terms)
    assert pickle.loads(dumps(model)) == model
    change(0.8)
    with pytest.raises(Exception, match="has changed since the model was made"):
        dumps(model)
