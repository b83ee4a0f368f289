"""Plots of the series in a frame."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxgrey._frames.comparison import NAIVE, Scores, mean_of_known
from jaxgrey._frames.long_frame import LongFrame
from jaxgrey._frames.part import Part
from jaxgrey._frames.verbs import Asked
from jaxgrey._model.protocol import Model
from jaxgrey._plots.fonts import families_for
from jaxgrey._plots.plot import Curves, Drawing, draw, panels


def _on_axis(column: Any) -> np.ndarray:
    """Convert a time column to values that Matplotlib can plot. Periods become start times, durations become days."""
    native = column.to_native()
    times = (
        native.dt.to_timestamp().to_numpy()
        if str(getattr(native, "dtype", "")).startswith("period")
        else column.to_numpy()
    )
    return times / np.timedelta64(1, "D") if times.dtype.kind == "m" else times


def drawing(data: LongFrame, part: Part, i: int, curves: Mapping[str, Curves], k: int, ahead: np.ndarray) -> Drawing:
    """The drawing of series i of a part, which is k among the curves. `ahead` are its forecasts' step numbers."""
    name, rows = part[i], np.arange(min(part.length[i], *(own.x.shape[1] for own in curves.values())))
    steps = np.r_[part.position(np.full_like(rows, i), rows), ahead]
    members = np.full(len(steps), part.members[i])
    times = (
        data.instants(members, steps).view("M8[us]")
        if data.clock.spelling
        else _on_axis(data.time_column(members, steps))
    )
    title = ", ".join(curves) if name is None else " | ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    return Drawing(title, curves, k, times[: len(rows)], times[len(rows) :])


def plot_frame(
    data: LongFrame, models: Mapping[str, Model], asked: Asked, members: np.ndarray, total: int, ax: Any
) -> Any:
    """Draw some series of a frame, which has `total` series."""
    drawings, first = {}, next(iter(models.values()))
    for part in data.parts:
        if not len(shown := np.flatnonzero(np.isin(part.members, members))):
            continue
        # Conformal intervals pool the errors of all the series, so they need the series that are not shown as well.
        curves, rows = {}, np.arange(len(part.length)) if asked.method == "conformal" else shown
        counts = np.broadcast_to(asked.counts(part, data), part.length.shape)
        for label, model in models.items():
            steps, future = part.future(model, counts, asked.forecaster)
            future = {key: value[rows] if isinstance(value, np.ndarray) else value for key, value in future.items()}
            fit = part.fit(label, model)[rows]
            curves[label] = Curves.of(fit, steps.shape[1], asked.levels or None, asked.method, **future)
        for i, k in zip(shown.tolist(), np.searchsorted(rows, shown), strict=True):
            drawings[part.members[i]] = drawing(data, part, i, curves, k, steps[i, : counts[i]])
    outputs = ["data"] if first.outputs is None else data.layout.outputs
    return draw([drawings[series] for series in sorted(drawings)], outputs, total, ax)


def plot_by_step(models: Iterable[str], scores: Scores, ax: Any) -> Any:
    """Plot each model's error against the number of steps ahead. The last model is drawn as the baseline."""
    names, errors = [*dict.fromkeys([*models, NAIVE])], mean_of_known(scores.by_step, 0)
    (own,), steps = panels(ax, 1), np.arange(1, errors.shape[1] + 1)
    for name, values in zip(names[:-1], errors, strict=False):
        own.plot(steps, values, "o-", markersize=4, label=name)
    own.plot(steps, errors[-1], "o--", markersize=4, color="0.4", label=names[-1])
    known = errors[errors > 0]
    # On a linear axis, one model with huge errors would make the lines of all the others look flat.
    if known.size and known.max() > 30 * known.min():
        own.set_yscale("log")
    else:
        own.set_ylim(bottom=0)
    own.set(xlabel="steps ahead", ylabel="mean scaled error (MASE)")
    own.locator_params("x", integer=True, min_n_ticks=1)
    own.spines[["top", "right"]].set_visible(False)
    own.legend(frameon=False, prop={"size": "small", "family": families_for("".join(names))})
    return own
