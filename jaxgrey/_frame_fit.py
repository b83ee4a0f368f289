"""`FrameFit`, which holds the fits of all the series of a frame together with their ids, times and columns."""

import contextlib
import copy
import functools
import html
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import jax
import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._frames.columns import frame_of
from jaxgrey._frames.comparison import NAIVE, Scores, as_table, mean_of_known, score_models
from jaxgrey._frames.description import describe_columns
from jaxgrey._frames.ids import Ids
from jaxgrey._frames.kinds import collected, in_memory, read_future_frame, read_rows, without_rows
from jaxgrey._frames.long_frame import Layout, LongFrame, Verb
from jaxgrey._frames.partitions import is_dask
from jaxgrey._frames.rows import as_plain, from_plain, joined
from jaxgrey._frames.verbs import Asked, backtest_columns, fitted_columns, forecast_columns
from jaxgrey._model.options import choice, switch, whole
from jaxgrey._model.protocol import MAX_HORIZON, Model
from jaxgrey._model.status import Status
from jaxgrey._plots.frame_plot import plot_by_step, plot_frame
from jaxgrey._plots.plot import MOST_PANELS
from jaxgrey._signatures import spell_out_all
from jaxgrey._verbs.backtest import Origins
from jaxgrey._verbs.interval import check_levels
from jaxgrey._verbs.result import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxgrey._plots.plot import Panels

SHOWN_IDS = 5
Frame = TypeVar("Frame")  # the kind of data frame that was fitted
Levels = float | Sequence[float] | None


def read_levels(level: Levels) -> list[float]:
    """Check the `level` argument, which may be `None`, one level or several, and return a sorted list."""
    return [] if level is None else sorted(set(check_levels(level)))


def _asked(horizon: int, level: Levels, method: str, forecaster: Model | None) -> Asked:
    """Check the arguments of a forecast."""
    method = str(choice("method", method, ("model", "conformal")))
    return Asked(whole("horizon", horizon, 1, MAX_HORIZON), read_levels(level), method, forecaster)


class FrameFit(Generic[Frame]):
    """One or more models fitted to every series of a frame. Make one with `jaxgrey.frames.fit`.

    It keeps the rows that it was fitted to, so it can be brought up to date with `update`, and it can be stored with
    `jaxgrey.save`. Its methods return in-memory frames of the library that it was given. It is immutable: `update`
    returns a new `FrameFit`.

    `fits[id]` is the `Fit` of one series, or a dict of `Fit`s by model name if there are several models. In such a
    `Fit`, the time t is 1 at the series' first row and rises by 1 with each step of the frequency. `len`, `in` and
    iteration work on the ids, in sorted order.

    Examples:
        >>> df = pd.DataFrame({"unique_id": "north", "ds": range(2018, 2024), "y": 100 * 1.1 ** np.arange(6)})
        >>> fits = jg.frames.fit(jg.models.dgm11(), df)
        >>> list(fits), fits.forecast(1).round(1).to_dict("records")
        (['north'], [{'unique_id': 'north', 'ds': 2024, 'Grey': 177.2}])
    """

    def __init__(self, models: Mapping[str, Model], layout: Layout, frame: Frame, labelled: bool = False):
        # Nothing is fitted until it is needed. `labelled` gives the result of `describe` a column of model names.
        self._models, self._layout, self._labelled = dict(models), layout, labelled
        self._frame: Any = frame

    @property
    def models(self) -> dict[str, Model]:
        """The models by the names of their columns, with any wrappers that `season=`, drivers and bounds added."""
        return {name: jax.tree.map(copy.copy, model) for name, model in self._models.items()}

    @property
    def ids(self) -> list[Hashable]:
        """The ids of the series in sorted order. Each is a tuple if several columns identify a series."""
        return self._data.ids.values()

    def forecast(
        self,
        horizon: int,
        level: Levels = None,
        *,
        method: str = "model",
        future_df: Frame | None = None,
        future_exog: Model | None = None,
        scenario_col: str | None = None,
    ) -> Frame:
        """Forecast every series from the stored fits, for the steps that follow its last observation.

        Args:
            horizon: how many steps to forecast.
            level: the level of a prediction interval in percent, or several levels.
            method: how the intervals are found, `"model"` or `"conformal"`.
            future_df: a frame of the drivers at the future times, by id and time.
            future_exog: a model that forecasts the drivers, in place of `future_df`.
            scenario_col: a column of `future_df` that labels alternative futures, each of which is forecast.

        Returns:
            A frame of the id, the time, and the columns of each model, as `jaxgrey.frames.forecast` returns.
        """
        asked = _asked(horizon, level, method, future_exog)
        future = collected(read_future_frame(future_df, future_exog, self._layout, scenario_col))
        verb = functools.partial(forecast_columns, models=self._models, asked=asked)
        if scenario_col is None:
            return self._apply(verb, future, asked.horizon)
        if future[scenario_col].null_count() or not len(future):
            raise ValueError(f"future_df must have rows, each with a value in column {scenario_col!r}")
        cases, results = Ids(future, [scenario_col]), []
        case_of_row = np.repeat(cases.codes, cases.runs)
        self._solved()  # fit once, so that all the scenarios share the fits
        for case in range(len(cases)):
            results.append(nw.from_native(self._apply(verb, future[np.flatnonzero(case_of_row == case)])))
        # Every scenario has the same ids and times. Interleave their rows, so that the result stays sorted by id.
        shape = len(cases), len(self), asked.horizon
        order = np.arange(np.prod(shape)).reshape(shape).swapaxes(0, 1).ravel()
        rows, keys = nw.concat(results)[order], len(self._layout.ids)
        columns = [rows[name] for name in rows.columns]
        return frame_of([*columns[:keys], *cases.columns(order // len(results[0])), *columns[keys:]])

    def fitted(self) -> Frame:
        """Return a frame of the id, the time, the target and each model's fitted value, for every row of the data."""
        return self._apply(functools.partial(fitted_columns, models=self._models))

    def describe(self, horizon: int | None = None, *, standard_errors: bool = True) -> Frame:
        """Tabulate the status, the parameters and the diagnostics of each fit.

        Args:
            horizon: how many steps of the forecast the diagnostics examine. By default three.
            standard_errors: whether to add columns such as `A_se` with the standard errors of the coefficients.

        Returns:
            A frame with a row for each series and model, as `jaxgrey.frames.describe` returns.
        """
        options: dict[str, Any] = {"horizon": horizon, "standard_errors": switch("standard_errors", standard_errors)}
        return self._apply(functools.partial(describe_columns, models=self._models, labelled=self._labelled, **options))

    def plot(
        self,
        horizon: int = 5,
        level: Levels = (80, 95),
        *,
        ax: "Panels | None" = None,
        method: str = "model",
        future_df: Frame | None = None,
        future_exog: Model | None = None,
    ) -> "Axes | np.ndarray":
        """Plot the first 12 series with their fitted values, forecasts and intervals.

        Args:
            horizon: how many steps to forecast.
            level: the levels of the intervals to shade, in percent, or `None` for no intervals.
            ax: the Matplotlib Axes to draw on, one for each series. By default, a new figure is made.
            method: how the intervals are found, `"model"` or `"conformal"`.
            future_df: a frame of the drivers at the future times, by id and time.
            future_exog: a model that forecasts the drivers, in place of `future_df`.

        Returns:
            The Axes, or an array of them for several series.
        """
        asked, shown = _asked(horizon, level, method, future_exog), self
        future = collected(read_future_frame(future_df, future_exog, self._layout))
        ids = Ids(self._frame, self._layout.ids)
        if not self._is_solved and asked.method == "model" and len(ids) > MOST_PANELS:
            # Fit only the series that are shown. Conformal intervals are excluded, since they use all the series.
            first = self._frame[np.flatnonzero(np.repeat(ids.codes, ids.runs) < MOST_PANELS)]
            shown = FrameFit(self._models, self._layout, first)
        return plot_frame(shown._with_future(future), self._models, asked, len(ids), ax)

    def update(self, rows: Frame) -> "FrameFit[Frame]":
        """Add or correct some rows, and fit the models again.

        Args:
            rows: a frame of the same library and with the same columns as the original. It may hold new ids. A row
                replaces any earlier row with the same id and time, so a row with a missing target erases a value.

        Returns:
            A new `FrameFit`, equal to what `jaxgrey.frames.fit` gives for the old and new rows together.
        """
        new = read_rows(rows, self._layout)
        new = in_memory(new, "update", "fit the joined frame") if is_dask(new) else collected(new)
        return FrameFit(self._models, self._layout, joined(self._frame, new, self._layout), self._labelled)._solved()

    def __len__(self) -> int:
        return len(self._data.ids)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.ids)

    def __contains__(self, key: object) -> bool:
        return key in self._index

    def __getitem__(self, key: Any) -> Any:
        if key not in self._index:
            raise KeyError(f"no series has the id {key!r}; the first are {self._first_ids()}")
        part = next(part for part in self._data.parts if self._index[key] in part.members)
        row = int(np.searchsorted(part.members, self._index[key]))
        each: dict[str, Fit] = {name: part.fit(name, model)[row] for name, model in self._models.items()}
        return each if len(each) > 1 else each.popitem()[1]

    def __repr__(self) -> str:
        counts = self._counts().items()
        lines = [f"  {name}: " + ", ".join(f"{n:,} {status}" for status, n in own.items() if n) for name, own in counts]
        return "\n".join([self._headline(), *lines])

    def _repr_html_(self) -> str:
        head = "".join(f"<th>{name}</th>" for name in ["model", *Status.__members__])
        rows = [
            f"<tr><th>{html.escape(name)}</th>" + "".join(f"<td>{n:,}</td>" for n in own.values()) + "</tr>"
            for name, own in self._counts().items()
        ]
        return f"<p>{html.escape(self._headline())}</p><table><tr>{head}</tr>{''.join(rows)}</table>"

    def __getstate__(self) -> dict[str, Any]:
        layout = self._layout._asdict()
        if hasattr(freq := layout["freq"], "freqstr") and freq == _offset(freq):
            layout["freq"] = freq.freqstr
        parts = [{"members": part.members, "fits": part.fits} for part in self._solved()._data.parts]
        rows = as_plain(self._frame, self._layout)
        return {"models": self._models, "layout": layout, "labelled": self._labelled, "rows": rows, "parts": parts}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._models, self._layout, self._labelled = state["models"], Layout(**state["layout"]), state["labelled"]
        self._frame = from_plain(state["rows"], self._layout)
        self._data = LongFrame(self._frame, self._layout, check=False)
        for part, stored in zip(self._data.parts, state["parts"], strict=True):
            if not np.array_equal(part.members, stored["members"]):
                raise ValueError("the stored fits are not those of the stored rows")
            part.fits = stored["fits"]

    @functools.cached_property
    def _data(self) -> LongFrame:
        """The rows as sorted batches of series. The batches also hold the fits, once those are made."""
        return LongFrame(self._frame, self._layout)

    @functools.cached_property
    def _index(self) -> dict[Any, int]:
        return {key: i for i, key in enumerate(self.ids)}

    @property
    def _is_solved(self) -> bool:
        return "_data" in vars(self) and all(part.fits for part in self._data.parts)

    def _solved(self) -> "FrameFit":
        """Fit every model to every series if that has not been done, keep the fits, and return `self`."""
        for part in self._data.parts if len(self._frame) else ():
            for name, model in self._models.items():
                part.fit(name, model)
        return self

    def _with_future(self, future: Any) -> LongFrame:
        """Return the series with any rows of future drivers appended, carrying over the fits if they have been made."""
        if future is None:
            return self._data
        if not self._is_solved:
            return LongFrame(self._frame, self._layout, future)
        data = LongFrame(self._frame, self._layout, future, check=False)
        for part, own in zip(data.parts, self._data.parts, strict=False):
            same = np.array_equal(part.members, own.members)
            if not same or not np.allclose(part.last_steps(), own.last_steps()):
                raise ValueError("the times of future_df do not continue those of the fit; fit it with freq= set")
            part.fits = own.fits
        return data

    def _apply(self, verb: Verb, future: Any = None, horizon: int = 0) -> Any:
        """Run a verb on all the series, and return its frame. `horizon` is needed only if the frame is empty."""
        if not len(self._frame):
            return without_rows(verb, self._layout, self._frame, horizon)
        return self._with_future(future).apply(verb)

    def _backtest(self, origins: Origins, level: Levels, future_exog: Model | None) -> Any:
        options: dict[str, Any] = {"origins": origins, "levels": read_levels(level), "forecaster": future_exog}
        return self._apply(functools.partial(backtest_columns, models=self._models, **options))

    def _scores(self, origins: Origins, levels: list[float], forecaster: Model | None) -> Scores:
        read_future_frame(None, forecaster, self._layout)
        return score_models(self._data, self._models, origins, levels, forecaster)

    def _compare(self, origins: Origins, level: Levels, forecaster: Model | None) -> Any:
        levels, backend = read_levels(level), self._frame.implementation
        table = as_table(self._scores(origins, levels, forecaster), list(self._models), levels)
        if known := ", ".join(map(str, self._layout.drivers)):
            driven = [name for name, model in self._models.items() if model.traits.lags and forecaster is None]
            table["known_ahead"] = np.where(np.isin(table["model"], driven), known, "")
        return frame_of(nw.Series.from_numpy(name, values, backend=backend) for name, values in table.items())

    def _plot_errors(self, origins: Origins, forecaster: Model | None, ax: Any) -> Any:
        return plot_by_step([*self._models, NAIVE], mean_of_known(self._scores(origins, [], forecaster).by_step, 0), ax)

    def _tune(self, *arguments: Any, **options: Any) -> Model:
        """Tune the only model as `jaxgrey.tune` does, with all the series in one batch."""
        from jaxgrey._tuning.tune import tune_panel

        (model,) = self._models.values()
        part = self._data.as_one_part()
        return tune_panel(part.adapted(model), part.panel(model), *arguments, **options)

    def _first_ids(self) -> str:
        names = self._data.ids.values(np.arange(min(len(self), SHOWN_IDS)))
        return ", ".join([*map(repr, names), *["..."] * (len(self) > SHOWN_IDS)])

    def _headline(self) -> str:
        layout, instants = self._layout, self._data.clock.instant
        first, last = self._data.clock.write(np.array([instants.min(), instants.max()])).to_list()
        span = f"from {first} to {last}".replace(" 00:00:00", "")
        named = f" ({self._first_ids()})" if layout.ids else ""
        driven = f", with the drivers {', '.join(map(str, layout.drivers))}" if layout.drivers else ""
        return f"FrameFit of {', '.join(map(str, layout.outputs))} in {len(self):,} series{named}, {span}{driven}"

    def _counts(self) -> dict[str, dict[str, int]]:
        """Count the series with each status, for each model."""

        def counts(name: str) -> dict[str, int]:
            codes = np.concatenate([part.fit(name, self._models[name]).status for part in self._data.parts])
            return dict(zip(Status.__members__, np.bincount(codes, minlength=len(Status)).tolist(), strict=True))

        return {name: counts(name) for name in self._models}


def _offset(offset: Any) -> Any:
    """Rebuild a pandas offset from its name, or return `None` if pandas cannot parse the name.

    The result differs from the original if the name leaves something out, such as a list of holidays. An offset is
    stored by its name only if the two are equal.
    """
    from pandas.tseries.frequencies import to_offset

    with contextlib.suppress(ValueError):
        return to_offset(offset.freqstr)


spell_out_all([FrameFit])
