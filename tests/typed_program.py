"""A user's program, for `mypy --strict` against the built wheel. `assert_type` fails wherever a result is `Any`."""

from typing import assert_type

import jax
import jax.numpy as jnp
import numpy as np

import jaxgrey as jg

# In NumPy 2.1, `ndarray` has no default type arguments.
Values = np.ndarray | jax.Array  # type: ignore[type-arg, unused-ignore]
x = 20 * 1.1 ** np.arange(12.0) * np.random.default_rng(0).normal(1, 0.01, (30, 12))

fit = jg.fit(jg.models.gm11(initial="last"), x, t=np.arange(2011, 2023))
assert_type(fit, jg.Fit[jg.Params])
assert_type(fit[0], jg.Fit[jg.Params])
assert_type(fit.params.A, Values)
assert_type(fit.forecast(3), Values)
assert_type(fit.summary(), str)
assert_type(jg.forecast(jg.Grey(), [[1.0, 2, 3, 5], [2, None, 3, 4, 6]], 3), Values)
assert_type(jg.interval(fit, 3, level=[80, 90], method="conformal"), tuple[Values, Values])
assert_type(jg.standard_errors(fit), jg.Params)
assert_type(jg.diagnose(fit).trusted, Values)

assert_type(jg.fit(jg.Auto(), x).params.weights, Values)
assert_type(jg.fit(jg.Best([jg.Grey(), jg.Auto()]), x).params.chosen, Values)
assert_type(jg.fit(jg.Seasonal(jg.Auto(), 4), x).params.inner, jg.AutoParams)
assert_type(jg.fit(jg.Shifted(jg.Grey()), x).params.inner, jg.Params)
assert_type(jg.fit(jg.Rolling(jg.Grey(), 6), x).params, jg.Params)
assert_type(jg.fit(jg.Equation(lambda t, y: [y, y**2]), x).params.B, Values)

assert_type(jg.fit(jg.Refined(jg.Bernoulli(discount=0.9), "power", holdout=2), x).params, jg.Params)
assert_type(jg.Grey(accumulation=jg.core.DampedSum(0.9), estimator=jg.core.TwoStage(0.2)).traits.lags, tuple[int, ...])
assert_type(jg.refine(jg.Grey(), x).refinement, jg.Refinement | None)
assert_type(jg.tune(jg.Grey(discount=0.9), x, "discount"), jg.Grey)
assert_type(jg.backtest(jg.Grey(), x, 2).errors, Values)
assert_type(jg.metrics.mape(x, fit.fitted), Values)
assert_type(jg.operators.buffer(x), Values)

design = jg.core.design(jg.Grey(jg.Polynomial(1) + jg.Fourier(5)), x)
assert_type(jg.core.lstsq(design.matrix, design.target).coefficients, Values)

study = jg.monte_carlo(jg.Grey(), jg.System(0.1, 2.0), np.arange(12), noise=0.05, key=jax.random.key(0))
assert_type(study, jg.Study[jg.Params])
assert_type(study.mape_out, np.ndarray)  # type: ignore[type-arg, unused-ignore]
truth = jg.System(0.1, 2.0)
assert_type(jg.monte_carlo({"grey": jg.Grey()}, truth, np.arange(12), noise=0.05, key=0), jg.Studies[jg.Params])
assert_type(jg.monte_carlo(jg.Grey(), truth, {8: np.arange(8)}, noise=0.05, key=0), jg.Studies[jg.Params])
assert_type(jg.monte_carlo(jg.Grey(), truth, np.arange(12), noise={"low": 0.05}, key=0), jg.Studies[jg.Params])


def total(data: jax.Array) -> jax.Array:
    return jnp.sum(jg.forecast(jg.Grey(), data, 3))


jax.grad(total)(jnp.asarray(x))
