"""`Holdout`, the case study: models fitted on each series' early values, beside the later ones that were held out."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int

from jaxgrey import metrics
from jaxgrey._data.panel import Ragged, dense
from jaxgrey._frames.columns import check_distinct
from jaxgrey._frames.comparison import mean_of_known, past_of
from jaxgrey._frames.long_frame import LongFrame, VerbResult
from jaxgrey._frames.part import Part
from jaxgrey._frames.verbs import try_models
from jaxgrey._model.protocol import Model
from jaxgrey._model.sources import FROM_DATA
from jaxgrey._plots.frame_plot import drawing
from jaxgrey._plots.plot import MOST_PANELS, Curves, draw
from jaxgrey._runtime.panels import over_series
from jaxgrey._verbs.backtest import Origins
from jaxgrey._verbs.pooling import with_past_pools
from jaxgrey._verbs.result import fitted_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxgrey._plots.plot import Panels

Frame = TypeVar("Frame")
FEWEST_TESTED = 5  # held-out values, for a test


class _Case(NamedTuple):
    """The study of one part of a frame.

    Attributes:
        cutoff: each series' last row that was fitted.
        values: each model's fitted values, and after the cutoff its forecasts.
        losses: the absolute errors of forecasting each held-out value from the one before.
    """

    x: Float[np.ndarray, "series n"]
    cutoff: Int[np.ndarray, "series 1"]
    values: Float[np.ndarray, "series models n"]
    losses: Float[np.ndarray, "series models test"]

    @property
    def tested(self) -> np.ndarray:
        return np.arange(self.x.shape[1]) > self.cutoff


def _case(part: Part, models: Mapping[str, Model], test: int, forecaster: Model | None) -> _Case:
    tried = try_models(part, models, Origins(test, 1, 1, None), [], forecaster)
    x, cutoff = dense(Ragged.of(part.values[:, :1], part.length))[..., 0], tried.cutoff
    ahead = np.arange(x.shape[1]) - cutoff - 1
    values, losses = np.empty((len(x), len(models), x.shape[1])), np.full((len(x), len(models), test), np.nan)
    for k, (name, model) in enumerate(models.items()):
        panel = part.panel(model := part.adapted(model))
        early = panel.replace(**{key: dense(track) for key, track in panel.tracks.items()})
        early = early.replace(x=np.where(ahead < 0, x, np.nan)[..., None])
        fitted = over_series(fitted_of, with_past_pools(model, panel, cutoff[:, 0], None), early, FROM_DATA).by_row
        forecast = np.take_along_axis(tried.forecasts[name][:, 0, :, 0], ahead.clip(0, test - 1), 1)
        values[:, k] = np.where(ahead < 0, fitted[..., 0], np.where(ahead < test, forecast, np.nan))
    if test >= FEWEST_TESTED:
        stepped = try_models(part, models, Origins(1, test, 1, None), [], forecaster)
        losses = np.abs(np.stack([stepped.actual - one for one in stepped.forecasts.values()], 1))[..., 0, 0]
    return _Case(x, cutoff, values, losses)


def _p_values(losses: Float[np.ndarray, "series models test"], best: Int[np.ndarray, " series"]) -> np.ndarray:
    """Diebold and Mariano's test of one-step losses. With Harvey, Leybourne and Newbold's correction it is a t test."""
    from scipy.special import stdtr  # JAX depends on SciPy, which is slow to import

    gaps = losses - losses[np.arange(len(best)), best][:, None]
    count, mean = np.sum(~np.isnan(gaps), 2), mean_of_known(gaps, 2)
    with np.errstate(all="ignore"):
        statistic = mean / np.sqrt(mean_of_known((gaps - mean[..., None]) ** 2, 2) / (count - 1))
    found = np.where(mean > 0, 2 * stdtr(count - 1, -statistic), 1)
    return np.where((count < FEWEST_TESTED) | (np.arange(gaps.shape[1]) == best[:, None]), np.nan, found)


class Holdout(Generic[Frame]):
    """Models fitted without the last values of each series, and their forecasts of those. `holdout` makes one.

    Examples:
        >>> df = pd.DataFrame({"unique_id": "north", "ds": range(2018, 2024), "y": [10, 12, 13, 15, 16, 18]})
        >>> jg.frames.holdout(jg.models.naive(), df, test=1).table().round(1).tail(2)
          unique_id    ds     y  part  naive  naive-ape
        4     north  2022  16.0   fit   15.0        6.2
        5     north  2023  18.0  test   16.0       11.1
    """

    def __init__(self, data: LongFrame, models: Mapping[str, Model], test: int, forecaster: Model | None):
        if len(data.layout.outputs) > 1:
            raise ValueError("holdout takes one target; for a model with several outputs, use jg.frames.backtest")
        self._data, self._names = data, list(models)
        self._cases = {part: _case(part, models, test, forecaster) for part in data.parts}

    def table(self) -> Frame:
        """Return the id, the time, the target, `part`, and each model's value and its absolute percentage error.

        `part` is `"fit"` where the value is a fitted one, and `"test"` where it is a forecast.
        """

        def rows(part: Part, data: LongFrame) -> VerbResult:
            case, (series, row) = self._cases[part], part.rows()
            columns = {data.layout.outputs[0]: (x := case.x[series, row])}
            columns["part"] = np.where(case.tested[series, row], "test", "fit")
            for name, values in zip(self._names, case.values[series, :, row].T, strict=True):
                columns |= {name: values, f"{name}-ape": np.asarray(metrics.ape(x, values))}
            check_distinct([*data.layout.outputs, "part", *self._names, *(f"{name}-ape" for name in self._names)])
            return VerbResult(series, {data.layout.time: part.position(series, row)}, columns)

        return self._data.apply(rows)

    def scores(self) -> Frame:
        """Return the id, `model`, `mape_fit`, `mape_test`, `rmse_test`, `mase_test` and `p_value`.

        `p_value` is from a two-sided Diebold-Mariano test, corrected for small samples, against the series' model of
        the least `mase_test`. Errors from one origin move together, so it compares the absolute errors of forecasting
        each held-out value from the one before. It is 1 if the model does no worse at that. It is missing for the
        best model, and for fewer than five held-out values.
        """

        def rows(part: Part, data: LongFrame) -> VerbResult:
            x, cutoff, values, losses = case = self._cases[part]
            early, late = (np.where(case.tested == side, x, np.nan)[:, None] + 0 * values for side in (False, True))
            errors = mean_of_known(np.abs(late - values), 2)
            columns = {
                "model": np.broadcast_to(self._names, errors.shape),
                "mape_fit": metrics.mape(early, values),
                "mape_test": metrics.mape(late, values),
                "rmse_test": metrics.rmse(late, values),
                "mase_test": errors / past_of(part, cutoff, None)[1][..., 0, 0],
                "p_value": _p_values(losses, np.nan_to_num(errors, nan=np.inf).argmin(1)),
            }
            return VerbResult(
                np.repeat(np.arange(len(x)), len(self._names)), {}, {k: np.ravel(v) for k, v in columns.items()}
            )

        return self._data.apply(rows)

    def plot(self, ax: "Panels | None" = None) -> "Axes | np.ndarray":
        """Plot the first 12 series, with each model's fitted values and its forecasts of the held-out ones.

        `ax` holds any Axes to draw on, one for each series. Returns the Axes, or an array of them for several series.
        """
        return self._plot(np.arange(min(len(self._data.ids), MOST_PANELS)), len(self._data.ids), ax)

    def _plot(self, members: np.ndarray, total: int, ax: Any = None) -> Any:
        drawings = []
        for part, i in map(self._data.place_of, members):
            case, rows, none = self._cases[part], np.arange(part.length[i]), np.zeros((0, 1, 0, 1))
            late, x, each = case.tested[i], case.x[i][None, :, None], case.values[i][:, None, :, None]
            curves = [Curves(x, np.where(late[:, None], np.nan, own), own[:, late], [], none, none) for own in each]
            ahead = part.position(np.full_like(rows, i), rows)[late[rows]]
            drawings.append(drawing(self._data, part, i, dict(zip(self._names, curves, strict=True)), 0, ahead))
        return draw(drawings, ["data"], total, ax)
