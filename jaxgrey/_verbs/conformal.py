"""Intervals from a model's own backtest errors, scaled and pooled over the batch."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxgrey._data.panel import Outcome, Panel
from jaxgrey._data.series import Future, Series
from jaxgrey._data.types import is_traced, namespace
from jaxgrey._model.checks import checked_estimate, checked_predict
from jaxgrey._model.own_step import held_out
from jaxgrey._model.protocol import Estimate, Model
from jaxgrey._model.refinement import refuse_chosen
from jaxgrey._model.report import warn
from jaxgrey._model.sources import Source
from jaxgrey._model.status import failed
from jaxgrey._model.uncertainty import error_from_drivers
from jaxgrey._numerics.guards import all_finite, divide, isolated
from jaxgrey._numerics.student import half_widths
from jaxgrey._verbs.ahead import predict
from jaxgrey._verbs.result import Fit

ENOUGH = 500  # the errors wanted for each step; a small batch uses more past origins to collect them
DRIVERS_FREEDOM = 4  # of Student's t, for the errors of drivers that are forecast
MOVE = 0.3  # the share of a forecast's distance from the last value that is added to the scale of its errors
FURTHEST = 64  # steps that are calibrated for `future_t`, unless more times than that are asked for


def _unit(model: Model, estimate: Estimate, series: Series, values: Float[Array, "h d"]) -> Float[Array, "h d"]:
    """The scale by which a forecast error is divided, so that the errors of different series can be pooled.

    It is the mean absolute change, plus the mean absolute residual, plus a share of the forecast's distance from the
    last value.
    """
    changes = divide(jnp.abs(jnp.diff(series.scaled, axis=0)).sum(0), (series.count - 1).astype(values.dtype))
    residuals = series.mean(jnp.abs(series.scaled - model.fitted(estimate.theta, series) / series.scale[None]))
    return ((changes + residuals) * series.scale)[None] + MOVE * jnp.abs(values - series.x[-1:])


def _steps(series: Series, future: Future) -> Int[Array, " h"]:
    return jnp.maximum(jnp.round((future.t - series.t[-1]) / series.step), 1).astype(jnp.int32)


def past_errors(model: Model, series: Series, stop: Int[Array, ""], horizon: int) -> Float[Array, "horizon d"]:
    """The scaled errors at each step of a forecast from the observations before row `stop`.

    An error that cannot be measured is infinite.
    """
    train, future, actual = held_out(series, stop, horizon)

    def attempt(model: Model, train: Series, future: Future, actual: Array) -> tuple[Array, Array, Array]:
        values, reason = checked_predict(model, estimate := checked_estimate(model, train), train, future)
        unit = _unit(model, estimate, train, values)
        errors = divide(actual - values, unit)
        return errors, unit > 0, failed(reason) | ~all_finite((errors, unit)) | (estimate.freedom(train) == 0)

    errors, varies, bad = isolated(attempt, lambda result: result[2])(model, train, future, actual)
    ahead = jnp.arange(1, horizon + 1, dtype=jnp.int32)
    known = ~bad & (stop + ahead <= series.count) & (_steps(train, future) == ahead)
    return jnp.where(known[:, None] & varies, errors, jnp.inf)


def _calibration(model: Model, rows: Panel, source: Source, horizon: int, reach: int, origins: int) -> Outcome:
    """What one series gives to a conformal interval.

    The values are the forecast, the scale of its errors, the number of steps ahead of each forecast, the latest scaled
    backtest errors with shape `(origins, reach, d)`, any bounds of the model, and any error from forecast drivers.
    """
    values, reason, estimate, (series, *_), future = predict(model, rows, source, horizon)
    back, steps = jnp.arange(1, reach + origins, dtype=jnp.int32), np.arange(reach)
    errors = lax.map(lambda stop: jnp.abs(past_errors(model, series, stop, reach)), series.count - back)
    latest = errors[np.arange(origins)[:, None] + steps, steps]
    bounds = model._bounds(estimate.theta, series, future)
    driven = error_from_drivers(model, estimate.theta, series, future)
    return Outcome(
        (values, _unit(model, estimate, series, values), _steps(series, future), latest, bounds, driven), reason
    )


def conformal_limits(fit: Fit, panel: Panel, horizon: int, levels: list[float], quiet: bool = False) -> list[Any]:
    """The lower and upper ends of the interval at each level.

    The panel must already hold any future times and drivers. With `quiet`, series that fail are not reported.
    """
    if fit._given:
        raise ValueError('method="conformal" estimates the model again from past origins, so it takes no given params')
    refuse_chosen(fit.model, 'method="conformal"')
    most = max(panel.x.shape[-2] - 1, 1)
    reach = min(most, horizon if panel.future_t is None else max(horizon, FURTHEST))
    origins = min(most, 1 << max(math.ceil(math.log2(ENOUGH / max(math.prod(panel.batch), 1))), 0))
    outcome = fit._map(_calibration, panel, horizon=horizon, reach=reach, origins=origins)
    values, unit, steps, errors, bounds, driven = outcome.values if quiet else fit._reported(outcome)
    xp, errors = namespace(values), errors.reshape(-1, *errors.shape[-2:])
    errors = xp.pad(errors, ((0, 1), (0, 1), (0, 0)), constant_values=np.inf)  # for too high a level, or too far a step
    errors = xp.sort(xp.where(xp.isnan(errors), np.inf, errors), axis=0)
    count, ends = xp.isfinite(errors).sum(0).astype(values.dtype), []
    for level in levels:
        rank = xp.minimum(xp.ceil((count + 1) * level / 100 - 1e-6) - 1, count).astype(np.int32)
        quantile = xp.take_along_axis(errors, rank[None], 0)[0][xp.clip(steps, 1, reach + 1) - 1]
        lacking = xp.isinf(quantile)
        half = xp.where(lacking, np.nan, xp.where(lacking, 0, quantile) * unit)
        half = half if driven is None else xp.hypot(half, float(half_widths(level)[DRIVERS_FREEDOM]) * driven)
        if not is_traced(half) and (short := np.asarray(lacking & ~xp.isnan(values)).any(-1)).any():
            warn(
                f"a conformal interval at {level:g}% needs {math.ceil(level / (100 - level) - 1e-6)} backtest errors "
                f"for its step, and there are fewer for step {np.asarray(steps)[short].min()}, so it is NaN. Pool more "
                'series, lower the level, or use method="model"'
            )
        lower, upper = (end if bounds is None else bounds.hold(end, values) for end in (values - half, values + half))
        ends.append((lower, upper))
    return ends
