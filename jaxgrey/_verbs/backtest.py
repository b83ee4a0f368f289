"""Forecasts from past origins, beside what then happened."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int, Int8

from jaxgrey._data.panel import Panel
from jaxgrey._data.types import Data, Values, is_traced
from jaxgrey._intake.call import read_panel
from jaxgrey._model.protocol import Model, Parameters, check_model
from jaxgrey._model.refinement import warn_if_refined
from jaxgrey._model.report import name_series, report, status_of, warn
from jaxgrey._model.status import Reason, Status, failed
from jaxgrey._questions.forecast import Forecast, Interval
from jaxgrey._questions.sources import FROM_DATA
from jaxgrey._questions.windows import FromEachOrigin, Origins, StepsNeededByWindows
from jaxgrey._verbs.ahead import as_drivers, drivers_panel
from jaxgrey._verbs.ask import as_data, ask, deliver, reaching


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


def for_origins(model: Model, panel: Panel, origins: Origins, forecaster: Model | None = None) -> Panel:
    """The panel with the reach that its windows need, and with a model's forecasts of the drivers in each."""
    warn_if_refined(model, "a backtest")
    panel = reaching(model, panel, StepsNeededByWindows(origins), origins.horizon)
    if forecaster is None:
        return panel
    drivers = for_origins(forecaster := check_model(forecaster), drivers_panel(forecaster, panel), origins)
    question = FromEachOrigin(Forecast(forecaster, FROM_DATA, origins.horizon), origins)
    values = as_drivers(ask(question, drivers).values.answer, forecaster)
    return panel.replace(future_exog=values.reshape(*panel.batch, origins.windows * origins.horizon, values.shape[-1]))


def backtest_panel(
    model: Model, panel: Panel, origins: Origins, ids: Any = None, spread: bool = False
) -> tuple[Backtest, Any]:
    """Backtest a panel `for_origins`, with each forecast's spread if asked. Warnings name series by any `ids`."""
    question = (Interval if spread else Forecast)(model, FROM_DATA, origins.horizon)
    (found, reason, actual, cutoff), wrong, _ = ask(FromEachOrigin(question, origins), panel)
    forecast, errors = found if spread else (found, None)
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
