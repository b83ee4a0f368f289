"""The errors of any model, from the derivative of its fit with respect to its data."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._model.checks import ahead
from jaxgrey._model.estimate import Estimate
from jaxgrey._model.protocol import Model
from jaxgrey._model.spread import Spread
from jaxgrey._numerics.guards import divide, magnitude, root
from jaxgrey._numerics.linalg import matmul

PERSISTENCE_GAIN = 2.0  # a random walk's residuals about a fitted trend have an autocorrelation near one half
DRIFT_GAIN = 6.0  # a trend fitted to a random walk misses its slope by more than the mean step does


def residual_noise(
    model: Model, estimate: Estimate, series: Series
) -> tuple[Float[Array, "n d"], Float[Array, "d d"], Array]:
    """The residuals and their covariance in working units, and the regression's degrees of freedom."""
    residuals = jnp.where(
        series.mask[:, None], series.scaled - model.fitted(estimate.theta, series) / series.scale[None], 0
    )
    freedom = estimate.freedom(series)
    return residuals, matmul(residuals.T, residuals) / jnp.maximum(freedom, 1).astype(residuals.dtype), freedom


def propagated(function: Callable[[Series], PyTree], series: Series, covariance: Float[Array, "d d"]) -> PyTree:
    """The standard deviation that independent noise in the observations gives each result, to first order."""

    def shifted(noise: Array) -> PyTree:
        return function(series.with_values(series.x + noise * series.scale[None]))

    def deviation(jacobian: Float[Array, "... n d"]) -> Array:
        rows = jacobian.reshape(-1, *series.x.shape)
        unit = magnitude(jnp.abs(rows).max(2).T)  # the squares may be out of range
        rows /= unit[:, None, None]
        return (unit * root(jnp.sum(matmul(rows, covariance[None]) * rows, (1, 2)))).reshape(jacobian.shape[:-2])

    return jax.tree.map(deviation, jax.jacrev(shifted)(jnp.zeros_like(series.x)))


def _general_spread(model: Model, estimate: Estimate, series: Series, future: Future, given: bool) -> Spread:
    """The scale of the forecast errors: noise, parameter error, and model error as a random walk with drift."""
    residuals, covariance, freedom = residual_noise(model, estimate, series)
    fixed = model._as_chosen(estimate.theta, series)

    def forecast(moved: Series) -> Array:
        # Given parameters have no error, but the observation that they are anchored at has.
        theta = model.from_params(model.params(estimate.theta, series), moved) if given else fixed.estimate(moved).theta
        return ahead(fixed, theta, moved, future) / series.scale[None]

    # Residuals that persist are error of the model, not noise. Their steps say how fast that error wanders.
    count = series.count.astype(residuals.dtype)
    steps = jnp.sum(jnp.where(series.mask[1:, None], jnp.diff(residuals, axis=0), 0) ** 2, 0)
    persistence = 1 - divide(steps, 2 * jnp.sum(residuals**2, 0), 1) + 1 / count
    wander = jnp.clip(PERSISTENCE_GAIN * persistence, 0, 1) * steps / jnp.maximum(freedom, 1).astype(count.dtype)
    steps_ahead = (future.t - series.t[-1])[:, None] / series.step
    variance = (covariance * jnp.eye(len(covariance), dtype=count.dtype)).sum(0)[None]
    variance += propagated(forecast, series, covariance) ** 2
    variance += wander[None] * steps_ahead * (1 + DRIFT_GAIN * steps_ahead / count)
    return Spread(root(variance) * series.scale[None], freedom)


def spread_of(model: Model, estimate: Estimate, series: Series, future: Future, given: bool = False) -> Spread:
    """The spread of a forecast's errors, by the model's own rule or else the general one."""
    own = model.spread(estimate.theta, series, future)
    return _general_spread(model, estimate, series, future, given) if own is None else Spread(*own)
