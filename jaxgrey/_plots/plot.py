"""Plots of data, fit, forecast and interval."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxgrey._data.panel import Outcome, Panel, dense
from jaxgrey._data.types import Data
from jaxgrey._extras import require
from jaxgrey._model.observe import observe
from jaxgrey._model.protocol import Model, Parameters
from jaxgrey._plots.fonts import families_for
from jaxgrey._runtime.panels import over_series
from jaxgrey._verbs.interval import check_levels, interval
from jaxgrey._verbs.result import Fit, check_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    Panels = Axes | Sequence[Axes] | np.ndarray

MOST_PANELS = 12


class Curves(NamedTuple):
    """The values to draw for one model and a batch of series.

    `x`, `fitted` and `forecast` have the shape `(series, time, outputs)`. The interval limits `lower` and `upper` have
    an extra first axis for the `levels`, which run from the widest to the narrowest.
    """

    x: np.ndarray
    fitted: np.ndarray
    forecast: np.ndarray
    levels: list[float]
    lower: np.ndarray
    upper: np.ndarray

    @staticmethod
    def of(fit: Fit, horizon: int, level: Any, method: str = "model", **future: Any) -> "Curves":
        """Compute the curves of a fit, with its batch axes flattened into one."""

        def flat(values: Any, *front: int) -> np.ndarray:
            return np.reshape(np.asarray(values), (*front, math.prod(fit.shape), -1, fit.model.outputs or 1))

        forecast = flat(fit.forecast(horizon, **future)) if horizon else flat(fit.x)[:, :0]
        levels = [] if level is None or not horizon else sorted(check_levels(level), reverse=True)
        bands = (
            [flat(end, len(levels)) for end in interval(fit, horizon, levels, method=method, **future)]
            if levels
            else [forecast[None][:0]] * 2
        )
        return Curves(flat(fit.x), flat(fit.fitted), forecast, levels, *bands)


class Drawing(NamedTuple):
    """The contents of one subplot.

    Attributes:
        curves: each model's curves, by the name of the model.
        series: the index in those curves of the series to draw.
        past, future: the times of that series' rows and of its forecasts.
    """

    title: str
    curves: Mapping[str, Curves]
    series: int
    past: np.ndarray
    future: np.ndarray


def panels(ax: Any, count: int) -> np.ndarray:
    """Return `count` Axes: the first of those in `ax`, or those of a new figure if `ax` is `None`."""
    if ax is not None:
        axes = np.ravel(ax)
        if len(axes) < count:
            raise ValueError(f"ax must hold an Axes for each of {count} series; got {len(axes)}")
        return axes[:count]
    columns = min(count, 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    size = (6.4, 3.8) if count == 1 else (4.6 * columns, 3.2 * rows)
    _, grid = require("matplotlib.pyplot", "plot").subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained"
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return grid.ravel()[:count]


def _draw(ax: Any, drawing: Drawing, outputs: Sequence[str]) -> None:
    """Draw one series on one Axes, with a colour for each pair of a model and an output.

    Only the first pair's interval bands get entries in the legend. With a single model, the same goes for the lines.
    """
    _, models, i, past, future = drawing
    for k, ((model, curves), (j, name)) in enumerate(itertools.product(models.items(), enumerate(outputs))):
        x, fitted, colour = curves.x[i, : len(past), j], curves.fitted[i, : len(past), j], f"C{k}"
        several, seen = len(outputs) > 1, ~np.isnan(fitted)

        def label(text: str, first: bool = k == 0) -> str | None:
            return text if first else None

        if k == j:
            ax.plot(past, x, "o", markersize=4, zorder=3, color=colour if several else "0.15", label=name)
        fit_label, forecast_label = label("fit"), label("forecast")
        if len(models) > 1:
            fit_label, forecast_label = f"{model}, {name}" if several else model, None
        ax.plot(past[seen], fitted[seen], color=colour, linewidth=1.2, label=fit_label)
        if len(future):
            ax.plot(future, curves.forecast[i, : len(future), j], ".--", color=colour, label=forecast_label)
        for band, level in enumerate(curves.levels):
            ends = curves.lower[band, i, : len(future), j], curves.upper[band, i, : len(future), j]
            style = {"color": colour, "alpha": (0.14 + 0.08 * band) / len(models) ** 0.5}
            if len(future) > 1:
                ax.fill_between(future, *ends, linewidth=0, label=label(f"{level:g}%"), **style)
            else:
                ax.vlines(future, *ends, linewidth=8, label=label(f"{level:g}%"), **style)
    ax.spines[["top", "right"]].set_visible(False)
    if past.dtype.kind in "MO":
        dates = require("matplotlib.dates", "plot")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif np.all(past[~np.isnan(past)] % 1 == 0):
        ax.locator_params("x", integer=True, nbins=6)


def draw(drawings: Sequence[Drawing], outputs: Sequence[str], total: int, ax: Any) -> Any:
    """Draw each series in its own subplot. Return the Axes, or an array of them if `total` is more than one."""
    axes = panels(ax, len(drawings))
    for own, drawing in zip(axes, drawings, strict=True):
        _draw(own, drawing, outputs)
        failed = all(np.isnan(curves.fitted[drawing.series]).all() for curves in drawing.curves.values())
        title = drawing.title + " (no forecast)" * failed
        own.set_title(title, parse_math=False, family=families_for(title))
    axes[0].legend(
        frameon=False,
        prop={"size": "small", "family": families_for("".join(map(str, [*outputs, *drawings[0].curves])))},
    )
    if total > len(drawings) and ax is None:
        axes[0].figure.suptitle(f"The first {len(drawings)} of {total:,} series")
    return axes[0] if total == 1 else axes


def _times_of(model: object, rows: Panel) -> Outcome:
    """The last time and the step of one series, and the time of each row of x that is an observation."""
    observed = observe(rows)
    t = observed.series.caller_time(observed.series.t)
    return Outcome((t[-1:], observed.series.step[None]), 0 * observed.reason, observed.on_raw_rows(t[:, None]))


def plot(
    fit: Fit[Parameters],
    horizon: int = 5,
    level: float | Sequence[float] | None = (80, 95),
    *,
    ax: "Panels | None" = None,
    future_exog: Data | Model | None = None,
) -> "Axes | np.ndarray":
    """Plot the data, fitted values, forecast and intervals of a fit. For a batch, plot a grid of the first 12 series.

    Args:
        fit: the result of `fit` or `refine`.
        horizon: how many steps to forecast. With 0, only the data and the fitted values are drawn.
        level: the coverage in percent of each interval to shade, or `None` for no intervals.
        ax: the Matplotlib Axes to draw on, one for each series. By default a new figure is made.
        future_exog: the future values of the drivers, `(..., horizon, p)`, or a model that forecasts them.

    Returns:
        The Axes, or a one-dimensional array of Axes if the fit has more than one series.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> fit = jg.fit(jg.Grey(), x)
        >>> jg.plot(fit, horizon=2).get_title()
        'Grey'
    """
    if not (total := math.prod(check_fit(fit).shape)):
        raise ValueError("expected a fit of one or more series; got an empty batch")
    titles, model = [fit.model.name], fit.model
    if fit.shape:
        index = np.unravel_index(np.arange(min(total, MOST_PANELS)), fit.shape)
        fit, titles = fit[index], [f"series {', '.join(map(str, own))}" for own in zip(*index, strict=True)]
    curves = Curves.of(fit, horizon, level, future_exog=future_exog)
    last, _, past = over_series(_times_of, fit._model, fit._panel.replace(dtype=np.dtype(np.float64)), ranks=fit._ranks)
    past, last, step = (np.reshape(a, (len(titles), -1)) for a in (dense(past), *last))
    outputs = ["data"] if model.outputs is None else [f"x{j + 1}" for j in range(model.outputs)]
    future = last + step * np.arange(1, horizon + 1)
    drawings = [Drawing(title, {model.name: curves}, i, past[i], future[i]) for i, title in enumerate(titles)]
    return draw(drawings, outputs, total, ax)
