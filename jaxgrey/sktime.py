"""An sktime forecaster that runs jaxgrey's models. It needs the `sktime` extra."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from jaxtyping import Float, Int

from jaxgrey._auto.model import Auto
from jaxgrey._extras import require
from jaxgrey._model.protocol import Model, check_model
from jaxgrey._verbs.fit import fit
from jaxgrey._verbs.interval import interval
from jaxgrey._wrappers.options import with_options

if TYPE_CHECKING:
    import pandas as pd
    from sktime.forecasting.base import BaseForecaster
else:
    BaseForecaster = require("sktime.forecasting.base", "sktime").BaseForecaster
    pd = require("pandas", "sktime")

__all__ = ["GreyForecaster"]

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


def _series_of(index: "pd.Index") -> "pd.Index":
    """Return the id of each row of an sktime index. A single series is given the id 0."""
    return index.droplevel(-1) if index.nlevels > 1 else pd.Index(np.zeros(len(index), int))


class GreyForecaster(BaseForecaster):
    """Forecast a series, a panel or a hierarchy with one batched call of a jaxgrey model.

    Series may differ in length and have gaps. Each column of `y` is forecast on its own.

    Args:
        model: a jaxgrey model with one output. The default is `Auto`, which is wrapped in `WithDrivers` if `X` is
            given. Any other model reads `X` if it takes drivers, and otherwise ignores it. If `X` has no value for a
            step of the forecast, the driver keeps its previous value.
        season: the number of steps in a seasonal cycle. The model is then wrapped in `Seasonal`.
        low: a lower bound on the data and the forecasts. The model is then wrapped in `Bounded`.
        high: an upper bound on the data and the forecasts, which also wraps the model in `Bounded`.

    Attributes:
        fit_: the `Fit` of all the series, in the order in which they first appear in `y`.

    Examples:
        >>> import pandas as pd
        >>> from jaxgrey.sktime import GreyForecaster
        >>> y = pd.Series([100.0, 110, 121, 133.1, 146.41], pd.period_range("2019", periods=5, freq="Y"))
        >>> GreyForecaster().fit(y).predict([1, 2]).round().tolist()
        [161.0, 177.0]
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "jaxgrey",
        "y_inner_mtype": _FRAMES,
        "X_inner_mtype": _FRAMES,
        "requires-fh-in-fit": False,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:missing_values": True,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
    }

    def __init__(
        self,
        model: Model | None = None,
        season: float | None = None,
        low: float | None = None,
        high: float | None = None,
    ):
        self.model, self.season, self.low, self.high = model, season, low, high
        super().__init__()

    def _steps(self, times: "pd.Index") -> Int[np.ndarray, " rows"]:
        """Count how many steps each time lies after the cutoff. Earlier times give negative numbers."""
        codes, distinct = pd.factorize(times, sort=True)
        if not isinstance(distinct, pd.DatetimeIndex):
            numbers = (
                own.asi8 if isinstance(own, pd.PeriodIndex) else own.to_numpy() for own in (distinct, self.cutoff)
            )
            return (np.subtract(*numbers) // getattr(getattr(distinct, "freq", None), "n", 1))[codes]
        grid = distinct.union(self.cutoff)
        if self.cutoff.freq is not None:  # without a frequency, each distinct time counts as one step
            grid = grid.union(pd.date_range(grid[0], grid[-1], freq=self.cutoff.freq))
        return (grid.get_indexer(distinct) - grid.get_loc(self.cutoff[0]))[codes]

    def _table(self, frame: "pd.DataFrame", first: int, last: int) -> Float[np.ndarray, "series steps columns"]:
        """Arrange a frame as an array over the steps from `first` to `last`, with NaN where the frame has no row.

        Steps are counted from the cutoff, and both ends are included.
        """
        series, steps = self._ids.get_indexer(_series_of(frame.index)), self._steps(frame.index.get_level_values(-1))
        table = np.full((len(self._ids), last - first + 1, frame.shape[1]), np.nan)
        kept = (series >= 0) & (steps >= first) & (steps <= last)
        table[series[kept], steps[kept] - first] = frame.to_numpy(float, na_value=np.nan)[kept]
        return table

    def _fit(self, y: "pd.DataFrame", X: "pd.DataFrame | None", fh: Any) -> "GreyForecaster":
        model = with_options(
            Auto() if self.model is None else check_model(self.model), self.season, X is not None, self.low, self.high
        )
        self._past, self._drivers, self._ids = y, X if model.traits.lags else None, _series_of(y.index).unique()
        first = int(self._steps(y.index.get_level_values(-1)).min())
        x = self._table(y, first, 0)[..., 0]
        self.fit_ = fit(model, x, exog=None if self._drivers is None else self._table(self._drivers, first, 0))
        # `_behind` is the number of steps from each series' last observation to the cutoff.
        self._fitted_at, self._behind = self.cutoff, np.isfinite(x)[:, ::-1].argmax(1)
        return self

    def _update(
        self, y: "pd.DataFrame", X: "pd.DataFrame | None" = None, update_params: bool = True
    ) -> "GreyForecaster":
        def joined(old: Any, new: Any) -> Any:
            rows = old if new is None or old is None else pd.concat([old, new])
            return None if rows is None else rows[~rows.index.duplicated(keep="last")]

        self._past, self._drivers = joined(self._past, y), joined(self._drivers, X)
        return self._fit(self._past, self._drivers, None) if update_params else self

    def _ahead(self, fh: Any, X: "pd.DataFrame | None") -> tuple[Int[np.ndarray, "series times"], dict[str, Any]]:
        """Translate sktime's forecasting horizon into the arguments of one batched forecast.

        sktime counts steps from one cutoff, while jaxgrey forecasts each series from its own last fitted observation. A
        series that ends before the cutoff must therefore be forecast further ahead.

        Returns:
            For each series and requested time, the index of that time in the series' forecast; and the keyword
                arguments of `Fit.forecast`.
        """
        behind = self._behind - self._steps(self._fitted_at)[0]
        steps = behind[:, None] + fh.to_relative(self.cutoff).to_numpy()
        arguments: dict[str, Any] = {"horizon": int(steps.max())}
        if self._drivers is not None:
            if X is None:
                raise ValueError("the forecaster was fitted with X, so it needs X at the times of the forecast too")
            first = -int(behind.max())
            table = self._table(pd.concat([self._drivers, X[self._drivers.columns]]), first, int(steps.max()))
            # Fill each missing value of a driver with the one before it.
            rows = np.where(np.isnan(table), 0, np.arange(table.shape[1])[:, None])
            table = np.take_along_axis(table, np.maximum.accumulate(rows, 1), 1)
            wanted = 1 - first - behind[:, None] + np.arange(steps.max())
            arguments["future_exog"] = np.take_along_axis(table, wanted[..., None], 1)
        return steps - 1, arguments

    def _frame(self, values: np.ndarray, fh: Any, columns: Any) -> "pd.DataFrame":
        """Label the rows of a result with the ids and the forecast times, as sktime expects."""
        times, index = fh.to_absolute_index(self.cutoff), self._past.index
        if index.nlevels > 1:
            ids = self._ids.repeat(len(times))
            levels = [
                *map(ids.get_level_values, range(ids.nlevels)),
                times[np.tile(np.arange(len(times)), len(self._ids))],
            ]
            return pd.DataFrame(values, pd.MultiIndex.from_arrays(levels, names=index.names), columns)
        return pd.DataFrame(values, times.rename(index.name), columns)

    def _predict(self, fh: Any, X: "pd.DataFrame | None") -> "pd.DataFrame":
        rows, arguments = self._ahead(fh, X)
        return self._frame(np.take_along_axis(self.fit_.forecast(**arguments), rows, 1).ravel(), fh, self._past.columns)

    def _predict_interval(self, fh: Any, X: "pd.DataFrame | None", coverage: list[float]) -> "pd.DataFrame":
        rows, arguments = self._ahead(fh, X)
        ends = np.array(
            interval(self.fit_, level=np.clip(100 * np.array(coverage), 1.001, 99.999).tolist(), **arguments)
        )
        values = np.take_along_axis(ends, rows[None, None], 3).transpose(2, 3, 1, 0).reshape(rows.size, -1)
        return self._frame(values, fh, self._get_columns("predict_interval", coverage=coverage))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the constructor arguments that sktime's `check_estimator` tries."""
        return [{}, {"low": -1e9}]
