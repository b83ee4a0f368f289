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
from jaxgrey._model.series import Series
from jaxgrey._model.status import Reason, Status, failed, flag, worst
from jaxgrey._model.types import Data, Values
from jaxgrey._numerics.guards import isolate
from jaxgrey._verbs.intake import MAX_HORIZON, is_traced, read_panel
from jaxgrey._verbs.panel import Panel
from jaxgrey._verbs.report import name_series, report, status_of, warn
from jaxgrey._verbs.result import as_data
from jaxgrey._verbs.rows import Rows, look_ahead, observe
from jaxgrey._verbs.run import deliver, run
from jaxgrey._verbs.task import Outcome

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
    train: Series


def forecast_from(model: Model, rows: Rows, cutoff: Int[Array, ""], origins: Origins) -> Window:
    """Forecast from the rows up to a cutoff. Later values of x are erased before the model sees anything."""
    n = len(rows.x)
    position = jnp.arange(n, dtype=jnp.int32)
    known = (position <= cutoff) & (position > cutoff - min(origins.window or n, n))
    targets = cutoff + jnp.arange(1, origins.horizon + 1, dtype=jnp.int32)
    inside = jnp.clip(targets, 0, n - 1)
    past = rows.replace(x=jnp.where(known[:, None], rows.x, jnp.nan), complete=False)
    observed = observe(past, model.lags)
    future_t = (targets - observed.first + 1).astype(rows.x.dtype)[:, None] if rows.t is None else rows.t[inside]
    past = past.replace(future_t=future_t, future_exog=None if rows.exog is None else rows.exog[inside])
    future, reason = look_ahead(past, observed, origins.horizon)
    if any(model.lags):  # lagged drivers are counted from the last observation
        reason = worst(reason, flag((observed.last != cutoff) & (observed.series.count > 0), Reason.MISSING_DRIVER))
    values, reason = model.checked_predict(model.checked_estimate(observed.series, reason), observed.series, future)
    actual = jnp.where(targets[:, None] >= 0, rows.x[inside], jnp.nan)
    return Window(jnp.where(failed(reason), jnp.nan, values), actual, cutoff + rows.offset, reason, observed.series)


def over_origins(each: Callable[[Int[Array, ""]], Any], rows: Rows, origins: Origins) -> tuple[Any, Int8[Array, ""]]:
    """Map a function over one series' cutoffs. Also flags times that make the whole call wrong."""
    whole_series = observe(rows, ())
    back = origins.horizon + origins.step * jnp.arange(origins.windows - 1, -1, -1, dtype=jnp.int32)
    return lax.map(each, whole_series.last - back), flag(whole_series.reason == Reason.BAD_TIME.value, Reason.BAD_TIME)


def _task(model: Model, rows: Rows, origins: Origins) -> Outcome:
    def attempt(model: Model, rows: Rows, cutoff: Array) -> tuple[Array, ...]:
        return forecast_from(model, rows, cutoff, origins)[:4]

    rows = jax.tree.map(jnp.asarray, rows)
    return Outcome(
        *over_origins(lambda cutoff: isolate(attempt, lambda w: failed(w[3]), model, rows, cutoff), rows, origins)
    )


def backtest_panel(model: Model, panel: Panel, origins: Origins, ids: Any = None) -> Backtest:
    """Backtest checked data. Warnings name series by `ids`, if given."""
    (forecast, actual, cutoff, reason), wrong, _ = run((_task, origins), model, panel, "backtest")
    report(wrong, ids)
    if not is_traced(reason) and failed(codes := np.asarray(reason)).any():
        causes = [
            f"{chosen.sum()} {'skipped' if cause is Reason.TOO_SHORT else 'failed'} ({cause.text})"
            + (f": series {name_series(chosen.any(-1), ids)}" if panel.batch else "")
            for cause in Reason
            if cause >= Reason.OVERFLOW and (chosen := codes == cause).any()
        ]
        warn(f"{failed(codes).sum()} of {codes.size} windows have no forecast. " + "; ".join(causes))
    return Backtest(
        as_data(forecast, model, panel), as_data(actual, model, panel), *deliver((cutoff, status_of(reason)), panel)
    )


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
) -> Backtest:
    """Forecast `horizon` rows ahead from several past origins of each series, in one batch.

    The newest window ends at the series' last observation. A window with too few points is skipped and counted.
    Drivers are taken as known over the horizon.

    Args:
        windows: the number of origins.
        step: the rows between origins.
        window: fit on this many rows before each origin. By default, on all of them.
    """
    model = check_model(model)
    return backtest_panel(model, read_panel(model, x, t, exog), Origins.checked(horizon, windows, step, window))
