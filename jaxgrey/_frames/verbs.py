"""Computes the result columns of forecasts, fitted values and backtests for one part of a frame."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgrey._data.panel import Outcome, Panel, Ragged
from jaxgrey._frames.columns import check_distinct
from jaxgrey._frames.long_frame import Layout, LongFrame, VerbResult
from jaxgrey._frames.part import Part, warn_of_forecasts
from jaxgrey._model.protocol import Model
from jaxgrey._model.report import QUIET, report, warn_without_freedom
from jaxgrey._model.sources import FROM_DATA, Source
from jaxgrey._model.status import Status, failed, worst
from jaxgrey._runtime.panels import over_series
from jaxgrey._verbs.ahead import forecast_of, interval_of, predict, read_future
from jaxgrey._verbs.backtest import Origins, run_backtest
from jaxgrey._verbs.conformal import conformal_limits
from jaxgrey._verbs.diagnostics import judged, which_doubts
from jaxgrey._verbs.interval import Limits, limits
from jaxgrey._verbs.result import Fit, fitted_of
from jaxgrey._wrappers.pooled import lacks_pool

Ends = dict[float, Limits]  # the lower and upper limits, by level in rising order


def _named(layout: Layout, name: str, values: Any, suffix: str = "") -> dict[str, np.ndarray]:
    """Name a model's values as one column, or as a column `model-target` for each target if those were a list."""
    targets = layout.outputs
    names = [name] if isinstance(layout.targets, str) else [f"{name}-{target}" for target in targets]
    return {label + suffix: column for label, column in zip(names, values.reshape(-1, len(targets)).T, strict=True)}


def with_limits(layout: Layout, name: str, values: np.ndarray, ends: Ends, rows: Any = ...) -> dict[str, np.ndarray]:
    """Return the columns of a model's forecast and its intervals, for the selected rows.

    The forecast comes first, then the lower limits from the widest interval to the narrowest, and then the upper limits
    from the narrowest to the widest.
    """
    columns = _named(layout, name, values[rows])
    for side, end, ordered in (("lo", 0, reversed(ends)), ("hi", 1, ends)):
        for level in ordered:
            columns |= _named(layout, name, ends[level][end][rows], f"-{side}-{level:g}")
    return columns


class Asked(NamedTuple):
    """The checked arguments of a forecast of a frame. `forecaster` is the model, if any, that forecasts the drivers."""

    horizon: int | None
    until: Any
    levels: list[float]
    method: str
    forecaster: Model | None

    def counts(self, part: Part, data: LongFrame) -> Any:
        """The horizon, or with `until` that of each series."""
        if QUIET.get():  # the series stands in for those of an empty frame, and has one step of drivers
            return 1
        return self.horizon or data.steps_until(part, data.clock.end_of(self.until))


def with_future(part: Part, model: Model, panel: Panel, counts: Any, asked: Asked) -> tuple[Panel, np.ndarray]:
    """A part's panel with what a forecast of `counts` steps needs, and the step numbers of that forecast."""
    steps, future = part.future(model, counts, asked.forecaster)
    function = interval_of if asked.levels else forecast_of
    panel, _ = read_future(model, panel, steps.shape[1], **future, function=function)
    return panel.replace(steps=counts.clip(1)) if np.ndim(counts) else panel, steps


def _report_anew(part: Part, fit: Fit | None, reason: np.ndarray) -> None:
    """Report the series that were fitted and fail now. Those whose fit failed have been reported already."""
    report(np.where(fit._usable, reason, 0) if fit else reason, part.names)


def _judged_forecast(model: Model, rows: Panel, source: Source, horizon: int, spread: bool) -> Outcome:
    """One series' forecast, the `spread` of its errors if that is wanted, and which of the `DOUBTS` apply."""
    found = predict(model, rows, source, horizon)
    checks, reason, _ = judged(model, found.estimate, found.observed, found.values, rows)
    values = found.values, found.spread(model, source) if spread else None, which_doubts(checks)
    return Outcome(values, worst(found.reason, reason))


def forecast_columns(part: Part, data: LongFrame, models: Mapping[str, Model], asked: Asked) -> VerbResult:
    """Forecast a part with each model, with any intervals. The result has a row for each series and step ahead."""
    columns: dict[str, Any] = {}
    counts, conformal = asked.counts(part, data), asked.levels and asked.method == "conformal"
    horizon, wanted = int(np.max(counts, initial=1)), np.broadcast_to(counts, part.length.shape)
    rows = ... if not np.ndim(counts) else np.arange(horizon) < wanted[:, None]
    options: dict[str, Any] = {"horizon": horizon, "spread": bool(asked.levels) and not conformal}
    for name, model in models.items():
        fit, ends = part.fit(name, model) if conformal or lacks_pool(model) else part.fits.get(name), {}
        panel, steps = with_future(part, model, fit._panel if fit else part.panel(model), counts, asked)
        if fit:
            (values, spread, doubts), reason, _ = fit._map(_judged_forecast, panel, **options)
        else:
            (values, spread, doubts), reason, _ = over_series(
                _judged_forecast, part.adapted(model), panel, FROM_DATA, **options
            )
        _report_anew(part, fit, reason)
        if fit and conformal:
            ends = dict(zip(asked.levels, conformal_limits(fit, panel, horizon, asked.levels, quiet=True), strict=True))
        elif asked.levels:
            warn_without_freedom("intervals", spread.freedom, ~failed(reason), part.names)
            ends = {level: limits(values, spread, level) for level in asked.levels}
        warn_of_forecasts(part, name, horizon, doubts & ~failed(reason)[:, None])
        columns |= with_limits(data.layout, name, values, ends, rows)
    return VerbResult(np.repeat(np.arange(len(steps)), wanted), {data.layout.time: steps[rows].ravel()}, columns)


def fitted_columns(part: Part, data: LongFrame, models: Mapping[str, Model]) -> VerbResult:
    """Return the rows of a part that came from the frame, with the targets and each model's fitted values."""
    layout, (series, own) = data.layout, part.rows()
    rows = part.start[series] + own
    columns = dict(zip(layout.outputs, part.values[rows, : part.outputs].T, strict=True))
    for name, model in models.items():
        fit = part.fit(name, model)
        _, reason, fitted = fit._map(fitted_of)
        _report_anew(part, fit, reason)
        fitted = fitted.values if isinstance(fitted, Ragged) else fitted.reshape(-1, part.outputs)
        columns |= _named(layout, name, fitted[rows])
    return VerbResult(series, {layout.time: part.position(series, own)}, columns)


class Tried(NamedTuple):
    """The backtests of several models on one part of a frame.

    Attributes:
        cutoff: the index of the last training row of each window, within its series.
        actual: the values that followed each cutoff. They are NaN in a window that was too short for every model.
        forecasts: the forecasts, by the name of the model.
        ends: the limits of any intervals, by the name of the model.
    """

    cutoff: Int[np.ndarray, "series windows"]
    actual: Float[np.ndarray, "series windows horizon d"]
    forecasts: dict[str, Float[np.ndarray, "series windows horizon d"]]
    ends: dict[str, Ends]


def try_models(
    part: Part, models: Mapping[str, Model], origins: Origins, levels: list[float], forecaster: Model | None
) -> Tried:
    """Backtest each model on a part, with intervals at the given levels."""
    function, results = interval_of if levels else forecast_of, {}
    for name, model in models.items():
        own = forecaster if model.traits.lags else None
        results[name] = run_backtest(part.adapted(model), part.panel(model), origins, own, function, part.names)
    first = next(iter(results.values()))[0]
    cutoff, shape = np.asarray(first.cutoff), (*first.cutoff.shape, origins.horizon, part.outputs)
    possible = np.any([result.status != Status.TOO_SHORT for result, _ in results.values()], 0) & (cutoff >= 0)
    tried = Tried(cutoff, np.where(possible[..., None, None], np.reshape(first.actual, shape), np.nan), {}, {})
    for name, (result, spread) in results.items():
        if levels:
            lacking = (spread.freedom == 0) & (result.status <= Status.DEGENERATE)
            warn_without_freedom("intervals of some windows", ~lacking.any(-1), True, part.names)
        tried.forecasts[name] = np.reshape(result.forecast, shape)
        tried.ends[name] = {level: limits(tried.forecasts[name], spread, level) for level in levels}
    return tried


def backtest_columns(
    part: Part, data: LongFrame, models: Mapping[str, Model], origins: Origins, asked: Asked
) -> VerbResult:
    """Return each model's backtest forecasts beside the actual values.

    A window that was too short for every model has no rows, and neither has a step with no actual value.
    """
    check_distinct([(layout := data.layout).time, "cutoff"])
    tried = try_models(part, models, origins, asked.levels, asked.forecaster)
    series, window, ahead = kept = np.nonzero(~np.isnan(tried.actual).all(-1))
    cutoff, columns = tried.cutoff[series, window], dict(zip(layout.outputs, tried.actual[kept].T, strict=True))
    for name in models:
        columns |= with_limits(layout, name, tried.forecasts[name], tried.ends[name], kept)
    steps = {layout.time: part.position(series, cutoff + ahead + 1), "cutoff": part.position(series, cutoff)}
    return VerbResult(series, steps, columns)
