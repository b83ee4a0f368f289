"""Forecasts from past origins, beside what then happened."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Int8

from jaxgrey._model.options import whole
from jaxgrey._model.protocol import Model, Parameters, check_model
from jaxgrey._model.series import Future, Series
from jaxgrey._model.status import Reason, Status, failed, flag, worst
from jaxgrey._model.types import Data, Values
from jaxgrey._numerics.guards import isolate
from jaxgrey._verbs.ahead import as_drivers, drivers_panel
from jaxgrey._verbs.arrays import is_traced
from jaxgrey._verbs.intake import MAX_HORIZON, read_panel
from jaxgrey._verbs.panel import Panel
from jaxgrey._verbs.report import name_series, report, status_of, warn
from jaxgrey._verbs.result import as_data
from jaxgrey._verbs.rows import Observed, Rows, look_ahead, observe
from jaxgrey._verbs.run import deliver, reaching, run
from jaxgrey._verbs.task import Outcome
from jaxgrey._verbs.tasks import steps_needed
from jaxgrey._verbs.uncertainty import spread_of

MAX_WINDOWS = 10_000


class Backtest(eqx.Module):
    """The result of `backtest`. Windows run from the oldest origin to the newest.

    Attributes:
        forecast: `(..., windows, horizon)`, then d for several outputs. NaN in a window that was skipped or failed.
        actual: the observations at the same times.
        cutoff: the index of each window's last training row on the time axis, `(..., windows)`.
        status: the `Status` of each window.
    """

    forecast: Float[Values, "*batch windows horizon"] | Float[Values, "*batch windows horizon d"]
    actual: Float[Values, "*batch windows horizon"] | Float[Values, "*batch windows horizon d"]
    cutoff: Int[Values, "*batch windows"]
    status: Int8[Values, "*batch windows"]

    @property
    def errors(self) -> Float[Values, "*batch windows horizon"] | Float[Values, "*batch windows horizon d"]:
        """The actual values less the forecasts."""
        return self.actual - self.forecast

    @property
    def skipped(self) -> Int[Values, "*batch"]:
        """For each series, how many windows had too few points to fit."""
        return (self.status == int(Status.TOO_SHORT)).sum(-1)


class Origins(NamedTuple):
    """Where the windows of a backtest lie."""

    horizon: int
    windows: int
    step: int
    window: int | None

    @staticmethod
    def checked(horizon: Any, windows: Any, step: Any, window: Any) -> "Origins":
        """From the caller's arguments."""
        return Origins(
            whole("horizon", horizon, 1, MAX_HORIZON),
            whole("windows", windows, 1, MAX_WINDOWS),
            whole("step", step, 1, MAX_HORIZON),
            None if window is None else whole("window", window, 1),
        )


class Window(NamedTuple):
    """One origin of one series."""

    forecast: Float[Array, "horizon d"]
    actual: Float[Array, "horizon d"]
    cutoff: Int[Array, ""]
    reason: Int8[Array, ""]
    spread: Any
    train: Series


def _from_origin(
    rows: Rows, cutoff: Int[Array, ""], origins: Origins, lags: tuple[int, ...]
) -> tuple[Observed, Future, Array]:
    """The series up to a cutoff, what follows it, and what is wrong with them. Later values of x are erased."""
    n = len(rows.x)
    position = jnp.arange(n, dtype=jnp.int32)
    known = (position <= cutoff) & (position > cutoff - min(origins.window or n, n))
    targets = cutoff + jnp.arange(1, origins.horizon + 1, dtype=jnp.int32)
    inside = jnp.clip(targets, 0, n - 1)
    past = rows.replace(x=jnp.where(known[:, None], rows.x, jnp.nan), complete=False)
    observed = observe(past, lags)
    future_t = (targets - observed.first + 1).astype(rows.x.dtype)[:, None] if rows.t is None else rows.t[inside]
    coming = rows.future_exog if rows.exog is None or rows.future_exog is not None else rows.exog[inside]
    past = past.replace(future_t=future_t, future_exog=coming)
    future, reason = look_ahead(past, observed, origins.horizon)
    return observed, future.replace(aligned=rows.t is None or rows.step is not None), reason


def forecast_from(model: Model, rows: Rows, cutoff: Int[Array, ""], origins: Origins, spread: bool = False) -> Window:
    """Forecast from the rows up to a cutoff, with the spread of the errors if that is asked for."""
    observed, future, reason = _from_origin(rows, cutoff, origins, model.lags)
    series, targets = observed.series, cutoff + jnp.arange(1, origins.horizon + 1, dtype=jnp.int32)
    if any(model.lags):  # lagged drivers are counted from the last observation
        reason = worst(reason, flag((observed.last != cutoff) & (series.count > 0), Reason.MISSING_DRIVER))
    estimate = model.checked_estimate(series, reason)
    values, reason = model.checked_predict(estimate, series, future)
    actual = jnp.where(targets[:, None] >= 0, rows.x[jnp.clip(targets, 0, len(rows.x) - 1)], jnp.nan)
    errors = spread_of(model, estimate, series, future) if spread else None
    return Window(jnp.where(failed(reason), jnp.nan, values), actual, cutoff + rows.offset, reason, errors, series)


def over_origins(
    each: Callable[[Rows, Int[Array, ""]], Any], rows: Rows, origins: Origins
) -> tuple[Any, Int8[Array, ""]]:
    """Map a function over one series' cutoffs, each with its own part of any `future_exog`. Also flags wrong times."""
    whole_series = observe(rows, ())
    back = origins.horizon + origins.step * jnp.arange(origins.windows - 1, -1, -1, dtype=jnp.int32)
    coming = jax.tree.map(lambda a: a.reshape(origins.windows, origins.horizon, -1), rows.future_exog)
    found = lax.map(lambda own: each(rows.replace(future_exog=own[0]), own[1]), (coming, whole_series.last - back))
    return found, flag(whole_series.reason == Reason.BAD_TIME.value, Reason.BAD_TIME)


def _reach_task(_: Model, rows: Rows, origins: Origins) -> Outcome:
    def each(rows: Rows, cutoff: Array) -> Array:
        observed, future, reason = _from_origin(rows, cutoff, origins, ())
        return jnp.where(failed(reason), 0, steps_needed(observed.series, future))

    return Outcome(*over_origins(each, rows, origins))


def for_origins(model: Model, panel: Panel, origins: Origins, forecaster: Model | None = None) -> Panel:
    """The panel with the reach that its windows need, and with a model's forecasts of the drivers in each."""
    panel = reaching(model, panel, (_reach_task, origins), origins.horizon)
    if forecaster is None:
        return panel
    drivers = for_origins(forecaster := check_model(forecaster), drivers_panel(forecaster, panel), origins)
    values = as_drivers(run((_task, origins, False), forecaster, drivers).values[0], forecaster)
    return panel.replace(future_exog=values.reshape(*panel.batch, origins.windows * origins.horizon, values.shape[-1]))


def _task(model: Model, rows: Rows, origins: Origins, spread: bool) -> Outcome:
    def attempt(model: Model, rows: Rows, cutoff: Array) -> tuple[Array, ...]:
        return forecast_from(model, rows, cutoff, origins, spread)[:5]

    rows = jax.tree.map(jnp.asarray, rows)
    return Outcome(*over_origins(lambda *own: isolate(attempt, lambda w: failed(w[3]), model, *own), rows, origins))


def backtest_panel(
    model: Model, panel: Panel, origins: Origins, ids: Any = None, spread: bool = False
) -> tuple[Backtest, Any]:
    """Backtest a panel `for_origins`, with each forecast's spread if asked. Warnings name series by any `ids`."""
    (forecast, actual, cutoff, reason, errors), wrong, _ = run((_task, origins, spread), model, panel, "backtest")
    report(wrong, ids)
    if not is_traced(reason) and failed(codes := np.asarray(reason)).any():
        causes = [
            f"{chosen.sum()} {'skipped' if cause is Reason.TOO_SHORT else 'failed'} ({cause.text})"
            + (f": series {name_series(chosen.any(-1), ids)}" if panel.batch else "")
            for cause in Reason
            if cause >= Reason.OVERFLOW and (chosen := codes == cause).any()
        ]
        warn(f"{failed(codes).sum()} of {codes.size} windows have no forecast. " + "; ".join(causes))
    forecast, actual = (as_data(values, model, panel) for values in (forecast, actual))
    return Backtest(forecast, actual, *deliver((cutoff, status_of(reason)), panel)), errors


def backtest(
    model: Model[Parameters],
    x: Data,
    horizon: int,
    windows: int = 3,
    *,
    t: Data | None = None,
    exog: Data | None = None,
    step: int = 1,
    window: int | None = None,
    future_exog: Model | None = None,
) -> Backtest:
    """Forecast `horizon` rows ahead from several past origins of each series, in one batch.

    The newest window ends at the series' last observation. A window with too few points is skipped and counted.

    Args:
        windows: the number of origins.
        step: the rows between origins.
        window: fit on this many rows before each origin. By default, on all of them.
        future_exog: a model that forecasts the drivers from each origin. By default they are taken as known.
    """
    model, origins = check_model(model), Origins.checked(horizon, windows, step, window)
    return backtest_panel(model, for_origins(model, read_panel(model, x, t, exog), origins, future_exog), origins)[0]
