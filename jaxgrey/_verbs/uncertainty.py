"""Standard errors and the spread of forecasts, from the derivative of a fit with respect to its data."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxgrey._model.protocol import Estimate, Model, Parameters
from jaxgrey._model.series import Future, Series
from jaxgrey._model.spread import Spread
from jaxgrey._numerics.guards import divide, magnitude, root
from jaxgrey._numerics.linalg import matmul
from jaxgrey._verbs.arrays import is_traced
from jaxgrey._verbs.report import name_series, warn
from jaxgrey._verbs.result import Fit, check_fit
from jaxgrey._verbs.rows import Rows, observe
from jaxgrey._verbs.run import deliver
from jaxgrey._verbs.task import Outcome
from jaxgrey._verbs.tasks import forecast_of, solved

PERSISTENCE_GAIN = 2.0  # a random walk's residuals about a fitted trend have an autocorrelation near one half
DRIFT_GAIN = 6.0  # a trend fitted to a random walk misses its slope by more than the mean step does


def _noise(model: Model, estimate: Estimate, series: Series) -> tuple[Float[Array, "n d"], Float[Array, "d d"], Array]:
    """The residuals and their covariance in working units, and the regression's degrees of freedom."""
    residuals = jnp.where(
        series.mask[:, None], series.scaled - model.fitted(estimate.theta, series) / series.scale[None], 0
    )
    freedom = estimate.freedom(series)
    return residuals, matmul(residuals.T, residuals) / jnp.maximum(freedom, 1).astype(residuals.dtype), freedom


def _propagate(function: Callable[[Series], PyTree], series: Series, covariance: Float[Array, "d d"]) -> PyTree:
    """The standard deviation that independent noise in the observations gives each result, to first order."""

    def shifted(noise: Array) -> PyTree:
        return function(series.with_values(series.x + noise * series.scale[None]))

    def deviation(jacobian: Float[Array, "... n d"]) -> Array:
        rows = jacobian.reshape(-1, *series.x.shape)
        unit = magnitude(jnp.abs(rows).max(2).T)  # the squares may be out of range
        rows /= unit[:, None, None]
        return (unit * root(jnp.sum(matmul(rows, covariance[None]) * rows, (1, 2)))).reshape(jacobian.shape[:-2])

    return jax.tree.map(deviation, jax.jacrev(shifted)(jnp.zeros_like(series.x)))


def _errors_task(model: Model, rows: Rows) -> Outcome:
    observed = observe(rows, model.lags)
    estimate = solved(model, rows.held, observed.series, observed.reason)
    _, covariance, freedom = _noise(model, estimate, observed.series)

    def numbers(series: Series) -> PyTree:
        return eqx.filter(model.params(model.estimate(series).theta, series), eqx.is_inexact_array)

    errors = _propagate(numbers, observed.series, covariance)
    return Outcome((jax.tree.map(lambda a: jnp.where(freedom > 0, a, jnp.nan), errors), freedom), estimate.reason)


def _spread(model: Model, estimate: Estimate, series: Series, future: Future, given: bool) -> Spread:
    """The scale of the forecast errors: noise, parameter error, and model error as a random walk with drift."""
    residuals, covariance, freedom = _noise(model, estimate, series)

    def forecast(moved: Series) -> Array:
        # Given parameters have no error, but the observation that they are anchored at has.
        theta = model.from_params(model.params(estimate.theta, series), moved) if given else model.estimate(moved).theta
        return model.ahead(theta, moved, future) / series.scale[None]

    # Residuals that persist are error of the model, not noise. Their steps say how fast that error wanders.
    count = series.count.astype(residuals.dtype)
    steps = jnp.sum(jnp.where(series.mask[1:, None], jnp.diff(residuals, axis=0), 0) ** 2, 0)
    persistence = 1 - divide(steps, 2 * jnp.sum(residuals**2, 0), 1) + 1 / count
    wander = jnp.clip(PERSISTENCE_GAIN * persistence, 0, 1) * steps / jnp.maximum(freedom, 1).astype(count.dtype)
    ahead = (future.t - series.t[-1])[:, None] / series.step
    variance = (covariance * jnp.eye(len(covariance), dtype=count.dtype)).sum(0)[None]
    variance += _propagate(forecast, series, covariance) ** 2 + wander[None] * ahead * (1 + DRIFT_GAIN * ahead / count)
    return Spread(root(variance) * series.scale[None], freedom)


def spread_of(model: Model, estimate: Estimate, series: Series, future: Future, given: bool = False) -> Spread:
    """The spread of a forecast's errors, by the model's own rule or the general one."""
    spread = Spread(*model.spread(estimate.theta, series, future) or _spread(model, estimate, series, future, given))
    return spread._replace(scale=jnp.where(spread.freedom > 0, spread.scale, jnp.nan))


def interval_task(model: Model, rows: Rows, horizon: int, given: bool = False) -> Outcome:
    """The forecast and its `Spread`."""
    values, reason, estimate, series, future = forecast_of(model, rows, horizon)
    return Outcome((values, spread_of(model, estimate, series, future, given)), reason)


def warn_without_freedom(what: str, freedom: Any, fitted: Any, ids: Sequence[Any] | None = None) -> None:
    """Warn of fitted series that leave nothing to estimate their noise from."""
    if not is_traced((freedom, fitted)) and (none := (np.asarray(freedom) == 0) & np.asarray(fitted)).any():
        which = f"{none.sum()} of {none.size} series ({name_series(none, ids)})" if none.ndim else "the series"
        warn(f"no degree of freedom is left in {which}, so the {what} are NaN")


def standard_errors(fit: Fit[Parameters]) -> Parameters:
    """The standard error of each parameter, in the shape of `fit.params`, and `None` for one that is no number.

    They are first-order errors under noise in x that is independent over time, with its covariance estimated from the
    residuals. They hold for any estimator, but do not include its bias, nor the choice of refined hyperparameters.
    """
    if check_fit(fit)._given:
        raise ValueError("the parameters of this fit were given, not estimated, so they have no standard errors")
    errors, freedom = fit._ask((_errors_task,)).values
    warn_without_freedom("standard errors", freedom, fit._usable)
    return deliver(errors, fit._panel)
