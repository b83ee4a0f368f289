"""Plots of the series in a frame."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._frames.long_frame import Layout, LongFrame
from jaxgrey._model.protocol import Model
from jaxgrey._plots.plot import MOST_SERIES, Curves, draw
from jaxgrey._verbs.result import fit_panel


def plot_frame(model: Model, frame: Any, layout: Layout, horizon: int, level: Any, ax: Any) -> Any:
    """Fit the first series of a frame, and draw them against their own times."""
    if not isinstance(frame, nw.DataFrame) or not len(frame):
        raise ValueError("expected an eager frame with at least one row; select the series to plot and collect them")
    total = 1 if layout.id is None else frame[layout.id].n_unique()
    if layout.id is not None and total > MOST_SERIES:
        frame = frame.filter(nw.col(layout.id).is_in(frame[layout.id].unique().sort()[:MOST_SERIES].to_list()))
    data = LongFrame(frame, layout)
    steps, future = data.future(model, horizon)

    def times(i: int) -> tuple[Any, Any]:
        rows = np.arange(data.length[i])
        past, ahead = data.position(np.full_like(rows, i), rows), steps[i]
        return data.times(np.full(len(past), i), past).to_numpy(), data.times(np.full(horizon, i), ahead).to_numpy()

    curves = Curves.of(fit_panel(model, data.panel(model)), horizon, level, **future)
    titles = [model.name] if data.ids is None else [str(name) for name in data.ids.to_list()]
    return draw(curves, times, titles, ["data"] if model.outputs is None else layout.outputs, total, ax)
