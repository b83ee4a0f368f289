"""Plots of the series in a frame."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgrey._frames.long_frame import LongFrame
from jaxgrey._frames.verbs import Asked
from jaxgrey._model.protocol import Model
from jaxgrey._plots.fonts import families_for
from jaxgrey._plots.plot import MOST_PANELS, Curves, Drawing, draw, panels


def _on_axis(column: Any) -> np.ndarray:
    """Convert a time column to values that Matplotlib can plot. Periods become start times, durations become days."""
    native = column.to_native()
    times = (
        native.dt.to_timestamp().to_numpy()
        if str(getattr(native, "dtype", "")).startswith("period")
        else column.to_numpy()
    )
    return times / np.timedelta64(1, "D") if times.dtype.kind == "m" else times


def plot_frame(data: LongFrame, models: Mapping[str, Model], asked: Asked, total: int, ax: Any) -> Any:
    """Draw the first `MOST_PANELS` series of a frame, each against its own times. The frame has `total` series."""
    drawings, first = {}, next(iter(models.values()))

    def times(series: int, steps: np.ndarray) -> np.ndarray:
        members = np.full(len(steps), series)
        if data.clock.spelling is not None:
            return data.instants(members, steps).view("M8[us]")
        return _on_axis(data.time_column(members, steps))

    for part in data.parts:
        if not (shown := int(np.sum(part.members < MOST_PANELS))):
            continue
        # Conformal intervals pool the errors of all the series, so they need the series that are not shown as well.
        curves, rows = {}, slice(None if asked.method == "conformal" else shown)
        counts = np.broadcast_to(asked.counts(part, data), part.length.shape)
        for label, model in models.items():
            steps, future = part.future(model, counts, asked.forecaster)
            future = {key: value[rows] if isinstance(value, np.ndarray) else value for key, value in future.items()}
            curves[label] = Curves.of(
                part.fit(label, model)[rows], steps.shape[1], asked.levels or None, asked.method, **future
            )
        for i, series in enumerate(part.members[:shown]):
            own, name = np.arange(min(part.length[i], curves[label].x.shape[1])), part[i]
            title = (
                ", ".join(models)
                if name is None
                else " | ".join(map(str, name))
                if isinstance(name, tuple)
                else str(name)
            )
            past = times(series, part.position(np.full_like(own, i), own))
            drawings[series] = Drawing(title, curves, i, past, times(series, steps[i])[: counts[i]])
    outputs = ["data"] if first.outputs is None else data.layout.outputs
    return draw([drawings[series] for series in sorted(drawings)], outputs, total, ax)


def plot_by_step(names: Sequence[str], errors: Float[np.ndarray, "models horizon"], ax: Any) -> Any:
    """Plot each model's error against the number of steps ahead. The last model is drawn as the baseline."""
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
