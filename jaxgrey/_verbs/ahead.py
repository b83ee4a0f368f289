"""The forecast of one series, and how a verb gets it for a batch, with the times and the drivers that it needs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int8

from jaxgrey._data.panel import Outcome, Panel, dense
from jaxgrey._data.series import COARSEST, Future, Series
from jaxgrey._data.types import namespace
from jaxgrey._intake.call import check_fixed_batch, check_own_axes, with_future_times
from jaxgrey._intake.drivers import read_future_drivers
from jaxgrey._model.checks import checked_predict
from jaxgrey._model.observe import Observed, look_ahead, observe
from jaxgrey._model.options import whole
from jaxgrey._model.own_step import Placed
from jaxgrey._model.protocol import MAX_HORIZON, Estimate, Model, check_model
from jaxgrey._model.sources import FROM_DATA, Source
from jaxgrey._model.spread import Spread
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._model.uncertainty import spread_of
from jaxgrey._runtime.panels import over_series

Ahead = Callable[..., Outcome]  # `forecast_of` or `interval_of`


def _long_span(model: Model, series: Series, future: Future) -> Int8[Array, ""]:
    """Flag a forecast that averages, or holds the drivers fixed, over a longer interval than any in the data."""
    if future.grain is None or not model.traits.averages:
        return flag(False, Reason.OK)
    spanned = ~Placed.of(series, future).exact | bool(model.traits.lags)
    longer = jnp.diff(series.times_ahead(future)) > jnp.max(series.widths, initial=0) + series.step / COARSEST
    return flag(jnp.any(spanned & longer), Reason.LONG_SPAN)


def _untried_driver(model: Model, series: Series, future: Future, estimate: Estimate) -> Int8[Array, ""]:
    """Flag a driver that has held one value throughout the data, and takes another in the future."""
    untried, borrowed = jnp.asarray(False), model._borrowed()
    for lag, past in series.drivers.items():
        new = (past == past[-1:]).all(0) & (future.drivers[lag] != past[-1:]).any(0)
        untried |= jnp.any(new if borrowed is None or lag else new & ~borrowed)
    return flag(untried & jnp.greater(estimate.unknowns, 0), Reason.UNTRIED_DRIVER)  # given parameters have no unknowns


class Prediction(NamedTuple):
    """One series' forecast, with what it was made from."""

    values: Float[Array, "horizon d"]
    reason: Int8[Array, ""]
    estimate: Estimate
    observed: Observed
    future: Future

    def spread(self, model: Model, source: Source) -> Spread:
        """The distribution of the errors. Its scale is NaN if no degree of freedom is left."""
        spread = spread_of(model, self.estimate, self.observed.series, self.future, source.given, source.chosen)
        return spread._replace(scale=jnp.where(spread.freedom > 0, spread.scale, jnp.nan))


def predict(model: Model, rows: Panel, source: Source, horizon: int, spans: bool = True) -> Prediction:
    """Fit one series, and forecast it at the panel's `future_t` or else for the next `horizon` steps.

    Without `spans`, a forecast over a longer span than any in the data is not flagged.
    """
    observed = observe(rows, model.traits)
    (future, reason), series = look_ahead(rows, observed, horizon, model.traits), observed.series
    estimate = source.estimate(model, series, reason)
    values, reason = checked_predict(model, estimate, series, future)
    reason = worst(reason, _long_span(model, series, future)) if spans else reason
    reason = worst(reason, _untried_driver(model, series, future, estimate)) if series.drivers else reason
    return Prediction(values, reason, estimate, observed, future)


def forecast_of(model: Model, rows: Panel, source: Source, **options: Any) -> Outcome:
    """The forecast of one series."""
    return Outcome(*predict(model, rows, source, **options)[:2])


def interval_of(model: Model, rows: Panel, source: Source, **options: Any) -> Outcome:
    """The forecast of one series, and the `Spread` of its errors."""
    found = predict(model, rows, source, **options)
    if rows.steps is not None:  # the spread's derivatives would carry an overflow back from the steps that are padding
        future = look_ahead(rows, found.observed, len(found.values), model.traits.but(causal=False))[0]
        found = found._replace(future=future)
    return Outcome((found.values, found.spread(model, source)), found.reason)


def _drivers_panel(forecaster: Model, panel: Panel) -> Panel:
    """Make a panel whose series are the drivers, from the first observation of each x to its last.

    If the forecaster has one output for each driver, they are its outputs. Otherwise each driver is a series of its
    own, on a new batch axis in front.
    """
    if panel.exog is None:
        raise ValueError("future_exog was given, but this model reads no drivers")
    x, exog, t = dense(panel.x), dense(panel.exog), dense(panel.t)
    if forecaster.traits.lags or forecaster.outputs not in (None, exog.shape[-1]):
        raise ValueError(f"a model of the drivers must read none itself, and have outputs=None or {exog.shape[-1]}")
    xp = namespace(x, exog)
    seen = (~xp.isnan(x).any(-1, keepdims=True)).astype(np.int32)
    so_far = xp.cumsum(seen, -2)
    exog = xp.where((so_far > 0) & (so_far - seen < so_far[..., -1:, :]), exog, np.nan)
    if t is None and panel.future_t is not None:  # a driver may start later than x, from which the times count
        t = xp.cumsum((so_far > 0).astype(np.int32), -2).astype(panel.dtype)
    drivers = Panel(exog, t, None, panel.future_t, None, panel.dtype, panel.device, on_grid=panel.on_grid)
    if forecaster.outputs is None:
        tracks = {name: track[None] for name, track in drivers.tracks.items()}
        drivers = drivers.replace(**tracks | {"x": xp.moveaxis(exog, -1, 0)[..., None]})
    check_own_axes(forecaster, drivers.x)
    return check_fixed_batch(forecaster, drivers)


def with_drivers_forecast(panel: Panel, forecaster: Model, horizon: int, function: Ahead) -> Panel:
    """Give a panel the forecasts of its drivers as `future_exog`. With `interval_of`, they carry their errors."""
    drivers = _drivers_panel(forecaster := check_model(forecaster), panel)
    found = over_series(function, forecaster, drivers, FROM_DATA, rounded=True, horizon=horizon).values
    parts = [found[0], found[1].scale * found[1].stretch] if function is interval_of else [found]
    xp = namespace(parts[0])
    columns = [part if forecaster.outputs else xp.moveaxis(part[..., 0], 0, -1) for part in parts]
    return panel.replace(future_exog=xp.concatenate(columns, -1))


def read_future(
    model: Model, panel: Panel, horizon: Any, future_t: Any, future_exog: Any, function: Ahead = forecast_of
) -> tuple[Panel, int]:
    """Check what a forecast is asked for. Returns the panel with its future, and the horizon.

    `function` is what to ask of a model of the drivers: `interval_of` if their errors matter.
    """
    if future_t is not None:
        panel, horizon = with_future_times(panel, future_t, horizon)
    elif horizon is None:
        raise TypeError("expected a horizon or future_t; got neither")
    horizon = whole("horizon", horizon, 1, MAX_HORIZON)
    if future_exog is None and not model.traits.lags:
        return panel, horizon
    if isinstance(future_exog, Model):
        return with_drivers_forecast(panel, future_exog, horizon, function), horizon
    return panel.replace(future_exog=read_future_drivers(model, panel, future_exog, horizon)), horizon
