"""Runs the named families under transformations that drop outputs and ignore inputs. A fault may abort the process."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from common import close, slope
from presets import FAMILIES, HORIZON, data

import jaxgrey as jg

jax.config.update("jax_enable_x64", True)

for name in sys.argv[1:]:
    model = FAMILIES[name]
    x, drivers = data(model)
    exog, direction = drivers.get("exog"), np.random.default_rng(0).normal(size=x.shape) / 100

    def forecast(model, x, drivers=drivers):
        return jg.forecast(model, x, HORIZON, **drivers)

    @jax.jit
    def everything(model, data, unused, x=x, exog=exog):
        jg.forecast(jg.Grey(), unused, 1)
        leaf = jax.tree.leaves(jg.fit(model, data, exog=exog).params)[-1]  # nothing else of the fit is kept
        constant = jax.lax.fori_loop(0, 2, lambda _, total: total + forecast(model, x), 0 * forecast(model, data))
        copies = jax.vmap(lambda scale, _: forecast(model, scale * data)[0, 0])(jnp.ones(2), unused)
        gradient = jax.grad(lambda data, _: forecast(model, data)[1:].sum(), (0, 1))(data, unused)[0]
        return leaf, constant / 2, copies[1], gradient

    leaf, constant, copy, gradient = everything(model, x, np.ones((2, 5)))
    expected = forecast(model, x)
    close(leaf, jax.tree.leaves(jg.fit(model, x, exog=exog).params)[-1], 1e-7)
    close(constant, expected, 1e-7)
    close(copy, expected[0, 0], 1e-7)
    close(np.sum(gradient * direction), slope(lambda x, m=model: forecast(m, x)[1:].sum(), x, direction, 1e-4), 1e-4)
    assert not gradient[0].any()
    print(name)
