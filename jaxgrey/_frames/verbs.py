"""Forecasts, backtests and descriptions of one eager frame, as columns."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxgrey._frames.long_frame import LongFrame
from jaxgrey._model.protocol import Model
from jaxgrey._model.status import Reason, Status, failed
from jaxgrey._tuning.backtest import Origins, backtest_panel
from jaxgrey._verbs.fit import diagnose
from jaxgrey._verbs.intake import read_future
from jaxgrey._verbs.report import report
from jaxgrey._verbs.result import fit_panel
from jaxgrey._verbs.run import run
from jaxgrey._verbs.tasks import forecast_task
from jaxgrey._verbs.uncertainty import interval_task, limits, warn_without_freedom

Result = tuple[np.ndarray, dict[str, Any]]  # the series of each row, and the columns after the id


def _named(data: LongFrame, name: str, values: np.ndarray, suffix: str = "") -> dict[str, np.ndarray]:
    """A model's column, or one for each target."""
    targets = data.layout.outputs
    names = [name] if isinstance(data.layout.targets, str) else [f"{name}-{target}" for target in targets]
    return {label + suffix: column for label, column in zip(names, values.reshape(-1, len(targets)).T, strict=True)}


def forecast_columns(data: LongFrame, models: Mapping[str, Model], horizon: int, levels: list[float]) -> Result:
    """The forecasts and intervals of each model."""
    columns: dict[str, Any] = {}
    for name, model in models.items():
        steps, future = data.future(model, horizon)
        panel, _ = read_future(model, data.panel(model), horizon, **future)
        values, reason, _ = run((interval_task if levels else forecast_task, horizon), model, panel, "forecast")
        report(reason, data.ids)
        columns |= _named(data, name, values[0] if levels else values)
        if levels:
            warn_without_freedom("intervals", values[2], ~failed(reason), data.ids)
        for side, end, ordered in (("lo", 0, levels[::-1]), ("hi", 1, levels)):
            for level in ordered:
                columns |= _named(data, name, limits(values[0], values[1], values[2], level)[end], f"-{side}-{level:g}")
    series = np.repeat(np.arange(len(steps)), horizon)
    return series, {data.layout.time: data.times(series, steps.ravel())} | columns


def backtest_columns(data: LongFrame, models: Mapping[str, Model], origins: Origins) -> Result:
    """Each model's forecasts beside the actual values, in the windows that at least one of them could be given."""
    results = {name: backtest_panel(model, data.panel(model), origins, data.ids) for name, model in models.items()}
    first = next(iter(results.values()))
    actual = first.actual.reshape(*first.cutoff.shape, origins.horizon, -1)
    possible = np.any([result.status != Status.TOO_SHORT for result in results.values()], 0) & (first.cutoff >= 0)
    series, window, ahead = kept = np.nonzero(possible[..., None] & ~np.isnan(actual).all(-1))
    cutoff = np.asarray(first.cutoff)[series, window]
    columns = {
        data.layout.time: data.times(series, data.position(series, cutoff + ahead + 1)),
        "cutoff": data.times(series, data.position(series, cutoff)),
        **dict(zip(data.layout.outputs, actual[kept].T, strict=True)),
    }
    for name, result in results.items():
        columns |= _named(data, name, np.asarray(result.forecast)[kept])
    return series, columns


def describe_columns(data: LongFrame, models: Mapping[str, Model]) -> Result:
    """One row a series: its status, parameters and diagnostics."""
    (model,) = models.values()
    fit = fit_panel(model, data.panel(model))
    report(fit.reason, data.ids)
    words = np.empty((2, max(Reason) + 1), "U100")
    words[:, list(Reason)] = [[reason.status.name for reason in Reason], [reason.text for reason in Reason]]
    columns = {"status": words[0, fit.reason], "reason": words[1, fit.reason]}
    for path, values in [*jax.tree.leaves_with_path(fit.params), *jax.tree.leaves_with_path(diagnose(fit))]:
        name = jax.tree_util.keystr(path, simple=True, separator="_")
        for index in np.ndindex(values.shape[1:]) if name != "level_ratio" else ():
            columns["_".join([name, *map(str, index)])] = values[(slice(None), *index)]
    return np.arange(len(fit)), columns
