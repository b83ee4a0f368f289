"""Fitting and forecasting one series with the checks that hold for every model. Verbs and wrappers call these."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int8, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._model.own_step import Placed, by_own_step
from jaxgrey._model.protocol import Estimate, Model
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.guards import all_finite, once


def _twice(function: Callable[[Series], PyTree], series: Series) -> PyTree:
    """A function's result as it is, and with a nudge of the size of rounding error, along a new first axis.

    Only what depends on the nudge is computed twice.
    """
    nudged = series.replace(nudge=16 * float(jnp.finfo(series.x.dtype).eps) * jnp.arange(2, dtype=series.x.dtype))
    return once(jax.vmap(function, (jax.tree.map(lambda _: None, series).replace(nudge=0),))(nudged))


def _lost(pairs: PyTree, unit: Any) -> Int8[Array, ""]:
    """Flag that the nudge took most of the digits of some value, beside its own size and the `unit`."""
    floats = filter(eqx.is_inexact_array, jax.tree.leaves(pairs))
    lost = [(jnp.abs(b - a) * float(jnp.finfo(a.dtype).eps) ** -0.25 - jnp.abs(a) > unit).any() for a, b in floats]
    return flag(jnp.stack(lost).any(), Reason.UNSTABLE)


def _checked(model: Model, values: Float[Array, "#2 m d"], series: Series, *reasons: Array) -> tuple[Array, Array]:
    lost = [_lost(values, series.scale[None])] if len(values) > 1 else []
    return values[0], worst(flag(~all_finite(values[0]), model.traits.breakdown), *lost, *reasons)


def steady_estimate(estimate: Callable[[Series], Estimate], series: Series) -> Estimate:
    """An estimate that reads a model's own solution, with a reason if rounding error in that solution decides it."""
    if series.nudge is not None:  # a caller further out is making this test
        return estimate(series)
    found = jax.tree.map(lambda pair: pair[0], both := _twice(estimate, series))
    return found._replace(reason=worst(found.reason, _lost(both.theta, 1)))


def grid_reason(model: Model, series: Series, future: Future | None = None) -> Int8[Array, ""]:
    """The `Reason` why the model is not defined on these times, or `OK` if it is.

    The future times are checked if they are given, and otherwise the observed ones.
    """
    traits = model.traits
    if future is None or future.grain is None:
        return flag(traits.regular_only and series.irregular(future), Reason.IRREGULAR)
    placed = Placed.of(series, future)
    return worst(
        flag(traits.regular_only and ~placed.exact.all(), Reason.IRREGULAR),
        flag(traits.stepped and placed.skips.any() & (placed.furthest > future.reach), Reason.TOO_FAR),
        # A lagged driver would be needed at a step that was skipped, where no value was given.
        flag(any(traits.lags) and placed.skips.any() & (series.count > 0), Reason.MISSING_DRIVER),
    )


def checked_estimate(model: Model, series: Series, *reasons: Int8[Array, ""]) -> Estimate:
    """Fit the model, and add to the estimate's reason any overflow, unsuitable times, and given `reasons`."""
    estimate = model.estimate(series)
    overflow = flag(~all_finite(estimate.theta), Reason.OVERFLOW)
    return estimate._replace(reason=worst(overflow, estimate.reason, grid_reason(model, series), *reasons))


def checked_fitted(model: Model, estimate: Estimate, series: Series) -> tuple[Float[Array, "n d"], Int8[Array, ""]]:
    """The fitted values, and the estimate's reason, made more severe if any of them is not finite or is lost."""

    def fitted(own: Series) -> Float[Array, "n d"]:
        return jnp.where(series.mask[:, None], model.fitted(estimate.theta, own), 0)

    values = fitted(series)[None] if model.traits.stable or series.nudge is not None else _twice(fitted, series)
    return _checked(model, values, series, estimate.reason)


def ahead(model: Model, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
    """The model's forecast, in which a time on the series' regular grid gets the value for the step that ends there.

    This makes the forecast for a time independent of which other times are requested: see `own_step`. Times that are
    only padding get zero.
    """
    traits = model.traits
    future = future if traits.averages or traits.stepped else future.replace(grain=None)
    values = by_own_step(functools.partial(model.predict, theta, series), series, future, traits.stepped)
    return values if future.wanted is None else jnp.where(future.wanted[:, None], values, 0)


def checked_predict(
    model: Model, estimate: Estimate, series: Series, future: Future
) -> tuple[Float[Array, "horizon d"], Int8[Array, ""]]:
    """The forecast, and the most severe `Reason` found in the estimate, the forecast and the future times."""
    forecast = functools.partial(ahead, model, estimate.theta, future=future)
    values = forecast(series)[None] if model.traits.stable or series.nudge is not None else _twice(forecast, series)
    return _checked(model, values, series, estimate.reason, grid_reason(model, series, future))
