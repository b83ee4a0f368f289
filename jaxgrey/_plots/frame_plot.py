"""Plots of the series in a frame."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._frames.ids import Ids
from jaxgrey._frames.kinds import collected
from jaxgrey._frames.long_frame import Layout, LongFrame
from jaxgrey._model.protocol import Model
from jaxgrey._plots.plot import MOST_PANELS, Curves, Drawing, draw
from jaxgrey._verbs.result import fit_panel


def _on_axis(column: Any) -> np.ndarray:
    """Times that Matplotlib can place: periods as their starts, and durations in days."""
    native = column.to_native()
    times = (
        native.dt.to_timestamp().to_numpy()
        if str(getattr(native, "dtype", "")).startswith("period")
        else column.to_numpy()
    )
    return times / np.timedelta64(1, "D") if times.dtype.kind == "m" else times


def plot_frame(
    model: Model, df: Any, future_df: Any, layout: Layout, horizon: int, level: Any, forecaster: Model | None, ax: Any
) -> Any:
    """Fit the first series of a frame, and draw them against their own times."""
    frame = nw.from_native(df, pass_through=True)
    if not isinstance(frame, nw.DataFrame) or not len(frame):
        raise ValueError("expected an eager frame with at least one row; select the series to plot and collect them")
    ids = Ids(frame, layout.ids)
    first = frame if len(ids) <= MOST_PANELS else frame[np.flatnonzero(np.repeat(ids.codes, ids.runs) < MOST_PANELS)]
    data, drawings = LongFrame(first, layout, collected(future_df)), {}

    def times(series: int, steps: np.ndarray) -> np.ndarray:
        members = np.full(len(steps), series)
        if data.clock.spelling is not None:
            return data.instants(members, steps).view("M8[us]")
        return _on_axis(data.time_column(members, steps))

    for part in data.parts:
        steps, future = part.future(model, horizon, forecaster)
        curves = Curves.of(fit_panel(model, part.panel(model)), horizon, level, **future)
        for i, series in enumerate(part.members):
            rows, name = np.arange(part.length[i]), part[i]
            title = model.name if name is None else " | ".join(map(str, name)) if isinstance(name, tuple) else str(name)
            past = times(series, part.position(np.full_like(rows, i), rows))
            drawings[series] = Drawing(title, curves, i, past, times(series, steps[i]))
    outputs = ["data"] if model.outputs is None else layout.outputs
    return draw([drawings[series] for series in sorted(drawings)], outputs, len(ids), ax)
