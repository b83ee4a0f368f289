"""Forecasts from past origins, beside what then happened. Each window is forecast as a series of its own."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int, Int8

from jaxgrey._data.panel import Outcome, Panel, Ragged, end_to_end, is_shared
from jaxgrey._data.times import constant_step
from jaxgrey._data.types import Data, Values, is_traced, namespace
from jaxgrey._intake.call import read_panel
from jaxgrey._model.observe import observe
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import MAX_HORIZON, Model, Parameters, check_model
from jaxgrey._model.refinement import refuse_chosen, refuse_seen
from jaxgrey._model.report import name_series, report, status_of, warn
from jaxgrey._model.sources import FROM_DATA
from jaxgrey._model.status import Reason, Status, failed, flag
from jaxgrey._runtime.panels import over_series
from jaxgrey._verbs.ahead import Ahead, forecast_of, with_drivers_forecast
from jaxgrey._verbs.pooling import with_past_pools

MAX_WINDOWS = 10_000


class Backtest(eqx.Module):
    """The result of `backtest`. Windows run from the oldest origin to the newest.

    Attributes:
        forecast: `(..., windows, horizon)`, then d for several outputs. NaN in a window that was skipped or failed.
        actual: the observations at the same times.
        cutoff: the index of each window's last training row on the time axis, `(..., windows)`.
        status: the `Status` of each window.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> result = jg.backtest(jg.Grey(), x, horizon=1, windows=2)
        >>> result.cutoff.tolist(), result.actual.tolist()
        ([5, 6], [[21.0], [23.0]])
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
    """The arguments of `backtest` that say where its windows lie."""

    horizon: int
    windows: int
    step: int
    window: int | None

    @staticmethod
    def checked(horizon: Any, windows: Any, step: Any, window: Any) -> "Origins":
        """Check the caller's arguments, and collect them."""
        counts = whole("horizon", horizon, 1, MAX_HORIZON), whole("windows", windows, 1, MAX_WINDOWS)
        window = None if window is None else whole("window", window, 1)
        return Origins(*counts, whole("step", step, 1, MAX_HORIZON), window)


class Windows(NamedTuple):
    """The windows of a backtest, with an axis for them in front of the batch.

    Attributes:
        panel: the rows that each window may fit, with the times and the drivers of those that it forecasts.
        actual: the values in those later rows.
        cutoff: the index of the last row that may be fitted.
        late: that row is a gap, so that lagged drivers would be counted from an earlier one.
    """

    panel: Panel
    actual: Float[Values, "windows *batch horizon d"]
    cutoff: Int[Values, "windows *batch"]
    late: Bool[Values, "windows *batch"]


def _times_of(model: Model, rows: Panel) -> Outcome:
    return Outcome((), flag(observe(rows).reason == Reason.BAD_TIME.value, Reason.BAD_TIME))


def windows_of(
    model: Model,
    panel: Panel,
    origins: Origins,
    forecaster: Model | None,
    function: Ahead = forecast_of,
    ids: Any = None,
) -> Windows:
    """Cut the series into windows, which share their memory. Any `forecaster` forecasts the drivers in each."""
    refuse_chosen([model, forecaster], "a backtest")
    xp, t = namespace(*panel.tracks.values()), panel.t
    step = constant_step(t.reshape(t.shape[-2:])) if isinstance(t, np.ndarray) and is_shared(t, 2) else None
    if t is not None and step is None:
        report(over_series(_times_of, model, panel).reason, ids)
    tracks = {name: end_to_end(track, xp) for name, track in panel.tracks.items()}
    tracks = {name: one.replace(start=one.start[None], length=one.length[None]) for name, one in tracks.items()}
    x, steps = tracks["x"], np.arange(1, origins.horizon + 1).reshape(1, *(1,) * len(panel.batch), -1)
    # For each stored row, the nearest one with an observation: at or before it, and at or after it.
    seen = xp.append(~xp.isnan(x.values).any(1), False)
    latest, following = (_nearest_marked(marks) for marks in (seen, seen[::-1]))
    last = xp.where(x.length > 0, xp.maximum(latest[x.start + x.length - 1] - x.start, 0), 0)
    cutoff = last - (origins.horizon + origins.step * np.arange(origins.windows)[::-1]).reshape(
        -1, *(1,) * len(panel.batch)
    )
    earliest = x.start + xp.maximum(cutoff + 1 - min(origins.window or x.width, x.width), 0)
    first = xp.clip(len(seen) - 1 - following[::-1][earliest] - x.start, 0, xp.maximum(cutoff + 1, 0))
    length, targets = xp.maximum(cutoff + 1 - first, 0), cutoff[..., None] + steps

    def ahead(track: Ragged) -> Any:
        return track.values[
            xp.minimum(track.start[..., None] + xp.clip(targets, 0, x.width - 1), len(track.values) - 1)
        ]

    skips = (length > 0) & ~seen[x.start + xp.maximum(cutoff, 0)]
    windows = panel.replace(**{k: Ragged(v.values, v.start + first, length, x.width) for k, v in tracks.items()})
    if xp is not np or first.any():
        windows = windows.replace(offset=first)
    if xp is not np or t is not None or skips.any():  # otherwise the kernel is that of a plain forecast
        future_t = (length[..., None] + steps)[..., None] if t is None else ahead(tracks["t"])
        windows = windows.replace(future_t=future_t, step=step, on_grid=t is None or step is not None)
    if forecaster is not None:
        windows = with_drivers_forecast(windows, forecaster, origins.horizon, function)
    elif "exog" in tracks:
        windows = windows.replace(future_exog=ahead(tracks["exog"]))
    actual = ahead(x).astype(panel.dtype if xp is np else jax.dtypes.canonicalize_dtype(panel.dtype))
    return Windows(windows, xp.where(targets[..., None] >= 0, actual, np.nan), cutoff, skips & any(model.traits.lags))


def _nearest_marked(marks: Bool[Values, " rows"]) -> Int[Values, " rows"]:
    """For each row, the index of the last marked one that is not after it, or else -1."""
    xp = namespace(marks)
    indices = xp.where(marks, xp.arange(len(marks)), -1)
    return np.maximum.accumulate(indices) if xp is np else jax.lax.cummax(indices)


def run_backtest(
    model: Model, panel: Panel, origins: Origins, forecaster: Model | None, function: Ahead, ids: Any = None
) -> tuple[Backtest, Any]:
    """Backtest checked data, and warn of windows that have no forecast, naming the series by any `ids`.

    The second result is the `Spread` of the errors if the function is `interval_of`, and otherwise `None`.
    """
    windows, actual, cutoff, late = windows_of(model, panel, origins, forecaster, function, ids)
    refuse_seen(model, panel.x, origins.horizon + origins.step * (origins.windows - 1))
    model = with_past_pools(model, panel, cutoff, origins.window)
    options: dict[str, Any] = {"rounded": True} if windows.future_t is None else {"spans": False}
    found, reason, _ = over_series(function, model, windows, FROM_DATA, horizon=origins.horizon, **options)
    xp, (forecast, spread) = namespace(reason, late), (found, None) if function is forecast_of else found
    reason = xp.maximum(reason, late.astype(np.int8) * np.int8(Reason.MISSING_DRIVER))
    results = xp.where(late[..., None, None], np.nan, forecast), spread, actual, cutoff.astype(np.int32), reason
    forecast, spread, actual, cutoff, reason = jax.tree.map(
        lambda a: xp.moveaxis(a, 0, len(panel.batch)).copy(), results
    )
    if not is_traced(reason) and failed(codes := np.asarray(reason)).any():
        causes = [
            f"{chosen.sum()} {'skipped' if cause is Reason.TOO_SHORT else 'failed'} ({cause.text})"
            + (f": series {name_series(chosen.any(-1), ids)}" if panel.batch else "")
            for cause in Reason
            if cause >= Reason.OVERFLOW and (chosen := codes == cause).any()
        ]
        warn(f"{failed(codes).sum()} of {codes.size} windows have no forecast. " + "; ".join(causes))
    forecast, actual = (panel.as_data(values, model.outputs) for values in (forecast, actual))
    return Backtest(forecast, actual, *panel.deliver((cutoff, status_of(reason)))), spread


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
        model: any model, such as `jg.Auto()`.
        x: the series, `(..., n)` or `(..., n, d)`, or a list of them, with NaN for a gap.
        horizon: how many rows each window forecasts.
        windows: the number of origins.
        t: the times of x, `(n,)` or one row for each series. By default 1, 2, 3 and so on.
        exog: the drivers of a model that reads them, `(..., n, p)`.
        step: the rows between origins.
        window: fit on this many rows before each origin. By default, on all of them.
        future_exog: a model that forecasts the drivers from each origin. By default they are taken as known.

    Returns:
        A `Backtest`, whose forecasts and actual values are `(..., windows, horizon)`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.backtest(jg.Grey(), x, horizon=1, windows=2).forecast.round(1).tolist()
        [[19.9], [23.0]]
    """
    model, origins = check_model(model), Origins.checked(horizon, windows, step, window)
    return run_backtest(model, read_panel(model, x, t, exog), origins, future_exog, forecast_of)[0]
