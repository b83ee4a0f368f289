"""Fit, forecast and response, as functions of one series' raw rows."""

import jax.numpy as jnp

from jaxgrey._model.protocol import Model
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.guards import all_finite
from jaxgrey._verbs.rows import Rows, look_ahead, observe
from jaxgrey._verbs.task import Outcome


def fit_task(model: Model, rows: Rows) -> Outcome:
    """The parameters, and the fitted values on the raw rows."""
    observed = observe(rows, model.lags)
    estimate = model.checked_estimate(observed.series, observed.reason)
    fitted, reason = model.checked_fitted(estimate, observed.series)
    return Outcome(model.params(estimate.theta, observed.series), reason, observed.spread(fitted))


def forecast_task(model: Model, rows: Rows, horizon: int) -> Outcome:
    """The forecast. Whatever of the fit it does not need, the compiler drops."""
    observed = observe(rows, model.lags)
    future, reason = look_ahead(rows, observed, horizon)
    return Outcome(*model.checked_predict(model.checked_estimate(observed.series, reason), observed.series, future))


def times_task(model: Model, rows: Rows) -> Outcome:
    """The last time and the step, and the time of each observation on the raw rows."""
    observed = observe(rows, ())
    series = observed.series
    return Outcome(jnp.stack([series.t[-1], series.step]), flag(False, Reason.OK), observed.spread(series.t[:, None]))


def response_task(model: Model, rows: Rows, horizon: int) -> Outcome:
    """The continuous solution at the times in `future_t`, with drivers known for `horizon` steps ahead."""
    assert rows.future_t is not None
    t, observed = rows.future_t[:, 0], observe(rows, model.lags)
    future, reason = look_ahead(rows.replace(future_t=None), observed, horizon) if horizon else (None, observed.reason)
    estimate = model.checked_estimate(observed.series)
    values = model.solution(estimate.theta, observed.series, future, t)
    if model.lags:
        end = (future or observed.series).t[-1]
        reason = worst(reason, flag(jnp.any((t < observed.series.t[0]) | (t > end)), Reason.MISSING_DRIVER))
    return Outcome(values, worst(reason, estimate.reason, flag(~all_finite(values), model.breakdown)))
