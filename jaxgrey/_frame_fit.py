"""`FrameFit`, which holds the fits of all the series of a frame together with their ids, times and columns."""

import contextlib
import copy
import functools
import html
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypedDict, TypeVar, Unpack

import jax
import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._data.types import Until
from jaxgrey._frames.columns import frame_of
from jaxgrey._frames.comparison import Scores, as_table, score_models
from jaxgrey._frames.description import describe_columns
from jaxgrey._frames.ids import Ids
from jaxgrey._frames.kinds import collected, in_memory, read_future_frame, read_rows, some_ids, without_rows
from jaxgrey._frames.long_frame import Layout, LongFrame, Verb
from jaxgrey._frames.partitions import is_dask
from jaxgrey._frames.paths import Joint, chance_frame, sample_frame, total_frame
from jaxgrey._frames.rows import as_plain, from_plain, joined
from jaxgrey._frames.verbs import Asked, backtest_columns, fitted_columns, forecast_columns
from jaxgrey._intake.arrays import Seed, read_keys
from jaxgrey._model.options import choice, switch, whole
from jaxgrey._model.protocol import MAX_HORIZON, Model
from jaxgrey._model.status import Status
from jaxgrey._plots.frame_plot import plot_frame
from jaxgrey._plots.plot import MOST_PANELS
from jaxgrey._signatures import spell_out_all, with_defaults
from jaxgrey._verbs.backtest import Origins
from jaxgrey._verbs.diagnostics import LOOK_AHEAD
from jaxgrey._verbs.interval import check_levels
from jaxgrey._verbs.result import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxgrey._plots.plot import Panels

SHOWN_IDS = 5
Frame = TypeVar("Frame")  # the kind of data frame that was fitted
Levels = float | Sequence[float] | None


class FutureOptions(TypedDict, total=False):
    """The keyword arguments that give the future of the drivers."""

    future_df: Any
    future_exog: Model | None
    scenario_col: str | None


def read_levels(level: Levels) -> list[float]:
    """Check the `level` argument, which may be `None`, one level or several, and return a sorted list."""
    return [] if level is None else sorted(set(check_levels(level)))


def read_asked(
    horizon: int | None, until: Any, level: Levels, method: str, forecaster: Model | None, usual: Any = None
) -> Asked:
    """Check the arguments of a forecast. `usual` is any default of the horizon."""
    if (until is None) == (horizon is None) and not (usual and until is None):
        raise TypeError(f"expected a horizon or until; got {'neither' if until is None else 'both'}")
    horizon = None if until is not None else whole("horizon", usual if horizon is None else horizon, 1, MAX_HORIZON)
    return Asked(horizon, until, read_levels(level), str(choice("method", method, ("model", "conformal"))), forecaster)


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
        horizon: int | None = None,
        level: Levels = None,
        *,
        until: Until = None,
        method: str = "model",
        **future: Unpack[FutureOptions],
    ) -> Frame:
        """Forecast every series from the stored fits, for the steps that follow its last observation.

        Args:
            horizon: how many steps to forecast.
            level: the level of a prediction interval in percent, or several levels.
            until: the last time to forecast, in place of a horizon, such as `2030` or `"2030-06"`.
            method: how the intervals are found, `"model"` or `"conformal"`.
            **future: `future_df`, a frame of the drivers at the future times, or `future_exog`, a model that forecasts
                them. `scenario_col` names a column of `future_df` that labels alternative futures.

        Returns:
            A frame of the id, the time, and the columns of each model, as `jaxgrey.frames.forecast` returns.
        """
        asked = read_asked(horizon, until, level, method, future.get("future_exog"))
        verb = functools.partial(forecast_columns, models=self._models, asked=asked)
        return self._by_scenario(functools.partial(self._apply, verb), future)

    def sample(
        self,
        horizon: int | None = None,
        paths: int = 1000,
        key: Seed = 0,
        *,
        until: Until = None,
        **future: Unpack[FutureOptions],
    ) -> Frame:
        """Draw joint futures of all the series, which move together as their past errors did.

        At each step, a series' paths have the quantiles of its interval. They start after its own last observation, so
        sum them only at times after the latest of those.

        Args:
            horizon: how many steps to go beyond the latest observation of the frame.
            paths: how many to draw.
            key: an integer seed or a JAX key. With the same one, `total` and `chance` use the same paths.
            until: the last time, in place of a horizon.
            **future: `future_df`, `future_exog` and `scenario_col`, as in `forecast`. Scenarios share their draws.

        Returns:
            A frame of the id, `path`, the time, and a column for each model.
        """
        return self._jointly(sample_frame, horizon, until, paths, key, future)

    def total(
        self,
        horizon: int | None = None,
        level: Levels = None,
        *,
        until: Until = None,
        by: str | Sequence[str] | None = None,
        cumulative: bool = False,
        paths: int = 1000,
        key: Seed = 0,
        **future: Unpack[FutureOptions],
    ) -> Frame:
        """Sum the forecasts at each time, with intervals from the paths of `sample`.

        A total starts after the latest observation of any of its members, so that it always has them all. If one has
        no forecast, the total is NaN and a warning names it.

        Args:
            horizon: how many steps to go beyond the latest observation of the frame.
            level: the level of a prediction interval in percent, or several levels.
            until: the last time, in place of a horizon.
            by: the id columns whose values each have a total. By default all the series make one.
            cumulative: whether to give running sums over the times of the forecast.
            paths: how many paths the intervals come from.
            key: an integer seed or a JAX key.
            **future: `future_df`, `future_exog` and `scenario_col`, as in `forecast`.

        Returns:
            A frame of the columns of `by`, the time, and the columns of each model.
        """
        by, levels, cumulative = some_ids("by", by, self._layout), read_levels(level), switch("cumulative", cumulative)
        answer = functools.partial(total_frame, by=by, levels=levels, cumulative=cumulative)
        return self._jointly(answer, horizon, until, paths, key, future)

    def chance(
        self,
        horizon: int | None = None,
        *,
        until: Until = None,
        above: float | Frame | None = None,
        below: float | Frame | None = None,
        paths: int = 1000,
        key: Seed = 0,
        **future: Unpack[FutureOptions],
    ) -> Frame:
        """For each series and time, the probability that some value since its last observation has reached a target.

        Args:
            horizon: how many steps to go beyond the latest observation of the frame.
            until: the last time, in place of a horizon.
            above: a target to equal or exceed: a number, or a frame of id columns and one of targets.
            below: a target to fall to, in place of `above`.
            paths: how many paths of `sample` are counted.
            key: an integer seed or a JAX key.
            **future: `future_df`, `future_exog` and `scenario_col`, as in `forecast`.

        Returns:
            A frame of the id, the time, and a column for each model, from 0 to 1.
        """
        if (above is None) == (below is None):
            raise TypeError("expected a target, as either above or below")
        answer = functools.partial(
            chance_frame, target=above if below is None else below, sign=1 if below is None else -1
        )
        return self._jointly(answer, horizon, until, paths, key, future)

    def fitted(self) -> Frame:
        """Return a frame of the id, the time, the target and each model's fitted value, for every row of the data."""
        return self._apply(functools.partial(fitted_columns, models=self._models))

    def describe(self, horizon: int | None = None, *, until: Until = None, standard_errors: bool = True) -> Frame:
        """Tabulate the status, the parameters and the diagnostics of each fit.

        Args:
            horizon: how many steps of the forecast the diagnostics examine. By default three.
            until: the last time that they examine, in place of a horizon.
            standard_errors: whether to add columns such as `A_se` with the standard errors of the coefficients.

        Returns:
            A frame with a row for each series and model, as `jaxgrey.frames.describe` returns.
        """
        asked = read_asked(horizon, until, None, "model", None, LOOK_AHEAD)
        options: dict[str, Any] = {"asked": asked, "standard_errors": switch("standard_errors", standard_errors)}
        return self._apply(functools.partial(describe_columns, models=self._models, labelled=self._labelled, **options))

    def plot(
        self,
        horizon: int | None = None,
        level: Levels = (80, 95),
        *,
        until: Until = None,
        ax: "Panels | None" = None,
        method: str = "model",
        future_df: Frame | None = None,
        future_exog: Model | None = None,
    ) -> "Axes | np.ndarray":
        """Plot the first 12 series with their fitted values, forecasts and intervals.

        Args:
            horizon: how many steps to forecast. By default five.
            level: the levels of the intervals to shade, in percent, or `None` for no intervals.
            until: the last time to forecast, in place of a horizon, such as `2030` or `"2030-06"`.
            ax: the Matplotlib Axes to draw on, one for each series. By default, a new figure is made.
            method: how the intervals are found, `"model"` or `"conformal"`.
            future_df: a frame of the drivers at the future times, by id and time.
            future_exog: a model that forecasts the drivers, in place of `future_df`.

        Returns:
            The Axes, or an array of them for several series.
        """
        asked, shown = read_asked(horizon, until, level, method, future_exog, 5), self
        future = collected(read_future_frame(future_df, future_exog, self._layout))
        ids = Ids(self._frame, self._layout.ids)
        if not self._is_solved and asked.method == "model" and self._layout.pool is None and len(ids) > MOST_PANELS:
            # Fit only the series that are shown. Conformal intervals and pools need all the series.
            first = self._frame[np.flatnonzero(ids.of_rows < MOST_PANELS)]
            shown = FrameFit(self._models, self._layout, first)
        return plot_frame(shown._with_future(future), self._models, asked, np.arange(MOST_PANELS), len(ids), ax)

    def update(self, rows: Frame) -> "FrameFit[Frame]":
        """Add or correct some rows, and fit the models again. A pool is learnt again, so every forecast may move.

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
        part, row = self._data.place_of(self._index[key])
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

    def _apply(self, verb: Verb, future: Any = None) -> Any:
        """Run a verb on all the series, and return its frame."""
        return (
            self._with_future(future).apply(verb) if len(self._frame) else without_rows(verb, self._layout, self._frame)
        )

    def _by_scenario(self, answer: Any, options: FutureOptions) -> Any:
        """The frame that `answer` gives for the rows of future drivers, or for each scenario's, sorted by id."""
        future_df, future_exog, scenario_col = with_defaults(options, FutureOptions).values()
        future = collected(read_future_frame(future_df, future_exog, self._layout, scenario_col))
        if scenario_col is None:
            return answer(future)
        if future[scenario_col].null_count() or not len(future):
            raise ValueError(f"future_df must have rows, each with a value in column {scenario_col!r}")
        cases = Ids(future, [scenario_col])
        self._solved()  # fit once, so that all the scenarios share the fits
        each = [nw.from_native(answer(future[np.flatnonzero(cases.of_rows == k)])) for k in range(len(cases))]
        rows, keys = nw.concat(each), [name for name in each[0].columns if name in self._layout.ids]
        order = np.argsort(Ids(rows, keys).of_rows, kind="stable")
        columns = [rows[name][order] for name in rows.columns]
        return frame_of([*columns[: len(keys)], *cases.columns(order // len(each[0])), *columns[len(keys) :]])

    def _jointly(self, answer: Any, horizon: Any, until: Any, paths: int, key: Seed, future: FutureOptions) -> Any:
        seed = np.ravel(jax.random.key_data(read_keys(key))).tolist()
        how = read_asked(horizon, until, None, "model", future.get("future_exog")), whole("paths", paths, 1), seed
        return self._by_scenario(lambda rows: answer(Joint(self._with_future(rows), *how), self._models), future)

    def _backtest(self, origins: Origins, level: Levels, future_exog: Model | None) -> Any:
        asked = read_asked(origins.horizon, None, level, "model", future_exog)
        return self._apply(functools.partial(backtest_columns, models=self._models, origins=origins, asked=asked))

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
