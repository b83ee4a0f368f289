"""Fit, forecast and response, as functions of one series' raw rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int8, PyTree

from jaxgrey._model.own_step import Placed
from jaxgrey._model.protocol import MAX_DUAL_POINTS, Estimate, Model
from jaxgrey._model.series import COARSEST, Future, PerRow, Series
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.guards import all_finite
from jaxgrey._verbs.rows import Held, Rows, look_ahead, observe, since
from jaxgrey._verbs.task import Outcome


def solved(model: Model, held: Held | None, series: Series, *reasons: Int8[Array, ""]) -> Estimate:
    """The estimate to answer from: solved now, made from given parameters, or stored, with any edit."""
    if held is None:
        return model.checked_estimate(series, *reasons)
    if held.estimate is None:
        theta = model.from_params(held.params, series)
        broken = flag(~all_finite((theta, held.params)), Reason.BAD_PARAMETERS)
        return Estimate(theta, worst(broken, model.grid_reason(series), *reasons), 0, jnp.ones_like(series.step))
    estimate = held.estimate if held.params is None else _edited(model, held.estimate, held.solved, held.params, series)
    return estimate._replace(reason=worst(estimate.reason, *reasons))


def _edited(model: Model, estimate: Estimate, old: PyTree, new: PyTree, series: Series) -> Estimate:
    same = jnp.asarray(True)
    for a, b in zip(jax.tree.leaves(old), jax.tree.leaves(new), strict=True):
        same &= jnp.all((a == b) | (jnp.isnan(a) & jnp.isnan(b)))
    if not model.takes_params:
        return estimate._replace(reason=worst(estimate.reason, flag(~same, Reason.BAD_PARAMETERS)))

    def kept(stored: Array | None, moved: Array | None) -> Array | None:
        # Parameters in the caller's units may be out of range where the solution is not.
        return moved if stored is None or moved is None else jnp.where(same & ~jnp.isfinite(moved), stored, moved)

    theta = model.edited(estimate.theta, old, new, series)
    theta = jax.tree.map(kept, estimate.theta, theta, is_leaf=lambda part: part is None)
    broken = flag(~same & ~all_finite((theta, new)), Reason.BAD_PARAMETERS)
    return estimate._replace(theta=theta, reason=worst(estimate.reason, broken))


def with_rows(tree: PyTree, n: int) -> PyTree:
    """A result whose `PerRow` parts have the length that suits series of n points, however far they were padded."""

    def resized(part: object) -> object:
        return PerRow(part.resized(min(n, MAX_DUAL_POINTS))) if isinstance(part, PerRow) else part

    return jax.tree.map(resized, tree, is_leaf=lambda part: isinstance(part, PerRow))


def fit_task(model: Model, rows: Rows) -> Outcome:
    """The estimate, whose reason is the outcome's, and the parameters."""
    observed = observe(rows, model.lags)
    estimate = solved(model, rows.held, observed.series, observed.reason)
    _, reason = model.checked_fitted(estimate, observed.series)
    stored = estimate.theta, jnp.asarray(estimate.unknowns, np.int16), estimate.condition
    return Outcome((stored, model.params(estimate.theta, observed.series)), reason)


def fitted_task(model: Model, rows: Rows) -> Outcome:
    """The fitted values on the raw rows."""
    observed = observe(rows, model.lags)
    fitted, reason = model.checked_fitted(solved(model, rows.held, observed.series, observed.reason), observed.series)
    return Outcome((), reason, observed.on_raw_rows(fitted))


def _long_span(model: Model, series: Series, future: Future) -> Int8[Array, ""]:
    """Flag a mean over, or drivers held across, a longer interval than any that was observed."""
    if future.grain is None or not model.averages:
        return flag(False, Reason.OK)
    spanned = ~Placed.of(series, future).exact | bool(model.lags)
    longer = jnp.diff(series.times_ahead(future)) > jnp.max(series.widths, initial=0) + series.step / COARSEST
    return flag(jnp.any(spanned & longer), Reason.LONG_SPAN)


def steps_needed(series: Series, future: Future) -> Float[Array, ""]:
    """How many steps a model that takes each must take; zero if the times skip none."""
    placed = Placed.of(series, future)
    return jnp.where(placed.skips.any(), placed.furthest, 0)


def reach_task(_: Model, rows: Rows) -> Outcome:
    """`steps_needed` for the times in `future_t`."""
    assert rows.future_t is not None
    observed = observe(rows, ())
    return Outcome(steps_needed(observed.series, look_ahead(rows, observed, len(rows.future_t))[0]), observed.reason)


class Forecast(NamedTuple):
    """One series' forecast, with what it was made from."""

    values: Float[Array, "horizon d"]
    reason: Int8[Array, ""]
    estimate: Estimate
    series: Series
    future: Future


def forecast_of(model: Model, rows: Rows, horizon: int) -> Forecast:
    """The forecast that the rows ask for."""
    observed = observe(rows, model.lags)
    series, (future, reason) = observed.series, look_ahead(rows, observed, horizon)
    estimate = solved(model, rows.held, series, reason)
    values, reason = model.checked_predict(estimate, series, future)
    return Forecast(values, worst(reason, _long_span(model, series, future)), estimate, series, future)


def forecast_task(model: Model, rows: Rows, horizon: int) -> Outcome:
    """The forecast. Whatever of the fit it does not need is dropped."""
    forecast = forecast_of(model, rows, horizon)
    return Outcome(forecast.values, forecast.reason)


def times_task(model: Model, rows: Rows) -> Outcome:
    """The last time and the step, and the time of each observation on the raw rows."""
    observed = observe(rows, ())
    t, step = observed.series.caller_time(observed.series.t), observed.series.step
    return Outcome(jnp.stack([t[-1], step]), flag(False, Reason.OK), observed.on_raw_rows(t[:, None]))


def response_task(model: Model, rows: Rows, horizon: int) -> Outcome:
    """The continuous solution at the times in `future_t`, with drivers known for `horizon` steps ahead."""
    assert rows.future_t is not None
    observed = observe(rows, model.lags)
    series, t = observed.series, since(observed.series.epoch, rows.future_t)
    future, reason = look_ahead(rows.replace(future_t=None), observed, horizon) if horizon else (None, observed.reason)
    estimate = solved(model, rows.held, series)
    values = model.solution(estimate.theta, series, future, t)
    if model.lags:
        reason = worst(reason, flag(jnp.any((t < series.t[0]) | (t > (future or series).t[-1])), Reason.MISSING_DRIVER))
    return Outcome(values, worst(reason, estimate.reason, flag(~all_finite(values), model.breakdown)))
