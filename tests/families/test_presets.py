"""The rules that every preset keeps."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import check_example, close, slope
from presets import HORIZON, PRESETS, data

import jaxgrey as jg

NO_CONSTANT = {
    "ngm11k",
    "fgm11",
    "verhulst",
    "nbgm11",
    "gm1n",
    "nbgm1n",
    "mnbgm",
    "lotka_volterra",
    "verhulst-matching",
    *("cfgm11", "fhgm11", "dagm11", "nipgm11", "fangbm11", "discrete_verhulst", "smnbgm"),
}


@pytest.mark.parametrize("name", PRESETS)
def test_one_batch_of_awkward_series(name):
    model = PRESETS[name]
    (x,), drivers = data(model, 1)
    drivers = {key: value[0] for key, value in drivers.items()}
    batch = np.stack([x] * 6)
    few = {"naive": 0, "drift": 1, "linear_trend": 1}.get(name, 2)
    batch[1], batch[2], batch[3, few:], batch[4, 5], batch[5, 7] = 2.0**40 * x, 5.0, np.nan, np.nan, np.inf
    with pytest.warns(jg.FitWarning) as caught:
        plain, larger, constant, short, gappy, infinite = jg.forecast(model, batch, HORIZON, **drivers)
    assert np.isfinite([plain, larger, constant]).all() and np.isnan([short, infinite]).all()
    assert re.search(r"1 TOO_SHORT.*series 3.*BAD_VALUE", str(caught[0].message))
    assert np.isfinite(gappy).all() != model.traits.regular_only
    close(jg.forecast(model, x, HORIZON, **drivers), plain, 1e-12)
    if name not in NO_CONSTANT:
        close(constant, np.full_like(constant, 5.0))

    def pad(rows):
        return np.pad(rows, [(1, 3)] + [(0, 0)] * (rows.ndim - 1), constant_values=np.nan)

    padded = drivers | ({"exog": pad(drivers["exog"])} if drivers else {})
    close(jg.forecast(model, pad(x), HORIZON, **padded), plain, 1e-12)


@pytest.mark.parametrize("name", jg.models.__all__)
def test_the_example_in_its_docstring(name):
    check_example(getattr(jg.models, name))


def test_float32_under_jit_and_grad():
    x, model = data(PRESETS["imde"])[0], PRESETS["imde"]

    def total(x):
        values = jg.forecast(model, x, HORIZON)
        return values.sum(), values

    gradient, single = jax.jit(jax.grad(total, has_aux=True))(jnp.asarray(x))
    assert single.dtype == jnp.float32
    close(single, total(x)[1], 1e-3)
    direction = x * np.random.default_rng(0).uniform(0, 1, x.shape)
    close(np.sum(gradient * direction), slope(lambda x: total(x)[0], x, direction), 1e-2)


@pytest.mark.parametrize("name", ["lotka_volterra", "kgm1n", "gm21", "mgm"])
def test_the_gradient_in_float64(name, x64):
    (x, drivers), rng = data(PRESETS[name]), np.random.default_rng(0)
    weights = rng.uniform(0.5, 1, (len(x), HORIZON, *x.shape[2:]))
    direction = x * rng.uniform(-1, 1, x.shape)

    def total(x):
        return (weights * jg.forecast(PRESETS[name], x, HORIZON, **drivers)).sum()

    # Two central differences, extrapolated, leave an error of the fourth order in the step.
    near, far = (slope(total, x, direction, step) for step in (1e-5, 2e-5))
    close(np.sum(jax.jit(jax.grad(total))(x) * direction), (4 * near - far) / 3, 1e-6)
