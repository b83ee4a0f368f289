"""Intervals from a model's own backtest errors, scaled and pooled over the batch."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxgrey._model.own_step import held_out
from jaxgrey._model.protocol import Estimate, Model
from jaxgrey._model.series import Future, Series
from jaxgrey._model.status import failed
from jaxgrey._numerics.guards import all_finite, divide, isolate
from jaxgrey._verbs.arrays import is_traced
from jaxgrey._verbs.panel import Panel, namespace
from jaxgrey._verbs.report import warn
from jaxgrey._verbs.result import Fit
from jaxgrey._verbs.rows import Rows
from jaxgrey._verbs.task import Outcome
from jaxgrey._verbs.tasks import forecast_of

ENOUGH = 500  # errors for each step; a smaller batch looks further back
MOVE = 0.3  # of the distance from the last value, since a forecast that moves far is wrong by more
FURTHEST = 64  # steps that are calibrated for `future_t`, unless more times than that are asked for


def _unit(model: Model, estimate: Estimate, series: Series, values: Float[Array, "h d"]) -> Float[Array, "h d"]:
    """What an error is measured against: the mean change, the mean residual, and some of the forecast's own move."""
    changes = divide(jnp.abs(jnp.diff(series.scaled, axis=0)).sum(0), (series.count - 1).astype(values.dtype))
    residuals = series.mean(jnp.abs(series.scaled - model.fitted(estimate.theta, series) / series.scale[None]))
    return ((changes + residuals) * series.scale)[None] + MOVE * jnp.abs(values - series.x[-1:])


def _steps(series: Series, future: Future) -> Int[Array, " h"]:
    return jnp.maximum(jnp.round((future.t - series.t[-1]) / series.step), 1).astype(jnp.int32)


def _errors(model: Model, series: Series, stop: Int[Array, ""], horizon: int) -> Float[Array, "horizon d"]:
    """The scaled errors of a forecast from the observations before a row, 1, 2, ... steps ahead; else infinite."""
    train, future, actual = held_out(series, stop, horizon)

    def attempt(model: Model, train: Series, future: Future, actual: Array) -> tuple[Array, Array, Array]:
        values, reason = model.checked_predict(estimate := model.checked_estimate(train), train, future)
        unit = _unit(model, estimate, train, values)
        errors = divide(jnp.abs(actual - values), unit)
        return errors, unit > 0, failed(reason) | ~all_finite((errors, unit)) | (estimate.freedom(train) == 0)

    errors, varies, bad = isolate(attempt, lambda result: result[2], model, train, future, actual)
    ahead = jnp.arange(1, horizon + 1, dtype=jnp.int32)
    known = ~bad & (stop + ahead <= series.count) & (_steps(train, future) == ahead)
    return jnp.where(known[:, None] & varies, errors, jnp.inf)


def _task(model: Model, rows: Rows, horizon: int, reach: int, origins: int) -> Outcome:
    """The forecast with its unit and steps ahead, and the latest errors at each step, `(origins, reach, d)`."""
    values, reason, estimate, series, future = forecast_of(model, rows, horizon)
    back = jnp.arange(1, reach + origins, dtype=jnp.int32)
    errors = lax.map(lambda stop: _errors(model, series, stop, reach), series.count - back)
    latest = errors[np.arange(origins)[:, None] + np.arange(reach), np.arange(reach)]
    found = values, _unit(model, estimate, series, values), _steps(series, future), latest
    return Outcome(found, reason)


def conformal_limits(fit: Fit, panel: Panel, horizon: int, levels: list[float]) -> list[tuple[Any, Any]]:
    """The lower and upper ends at each level, for a panel that has its future."""
    if fit._given:
        raise ValueError('method="conformal" estimates the model again from past origins, so it takes no given params')
    most = max(panel.x.shape[-2] - 1, 1)
    reach = min(most, horizon if panel.future_t is None else max(horizon, FURTHEST))
    origins = min(most, 1 << max(math.ceil(math.log2(ENOUGH / max(math.prod(panel.batch), 1))), 0))
    values, unit, steps, errors = fit._ask((_task, horizon, reach, origins), panel).values
    xp, errors = namespace(values), errors.reshape(-1, *errors.shape[-2:])
    errors = xp.pad(errors, ((0, 1), (0, 1), (0, 0)), constant_values=np.inf)  # for too high a level, or too far a step
    errors = xp.sort(xp.where(xp.isnan(errors), np.inf, errors), axis=0)
    count, ends = xp.isfinite(errors).sum(0).astype(values.dtype), []
    for level in levels:
        rank = xp.minimum(xp.ceil((count + 1) * level / 100 - 1e-6) - 1, count).astype(np.int32)
        quantile = xp.take_along_axis(errors, rank[None], 0)[0][xp.clip(steps, 1, reach + 1) - 1]
        lacking = xp.isinf(quantile)
        half = xp.where(lacking, np.nan, xp.where(lacking, 0, quantile) * unit)
        if not is_traced(half) and (short := np.asarray(lacking & ~xp.isnan(values)).any(-1)).any():
            warn(
                f"a conformal interval at {level:g}% needs {math.ceil(level / (100 - level) - 1e-6)} backtest errors "
                f"for its step, and there are fewer for step {np.asarray(steps)[short].min()}, so it is NaN. Pool more "
                'series, lower the level, or use method="model"'
            )
        ends.append((values - half, values + half))
    return ends
