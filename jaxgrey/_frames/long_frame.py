"""A long frame as a batch for the engine, and the way back from rows of that batch to ids and times."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._frames.calendar import Calendar, Times, read_calendar
from jaxgrey._frames.time_column import TimeColumn
from jaxgrey._model.protocol import Model
from jaxgrey._verbs.intake import read_panel
from jaxgrey._verbs.panel import Panel, Ragged

SPARSEST = 50  # steps a row; sparser series keep their own times instead of being spread over a grid


class Layout(NamedTuple):
    """What the columns of a frame mean. `targets` is a name, or a tuple of them for several outputs."""

    id: str | None
    time: str
    targets: str | tuple[str, ...]
    drivers: tuple[str, ...]
    freq: Any

    @property
    def outputs(self) -> list[str]:
        """The names of the targets."""
        return [self.targets] if isinstance(self.targets, str) else list(self.targets)

    @property
    def keys(self) -> list[str]:
        """The columns that identify a row."""
        return [self.time] if self.id is None else [self.id, self.time]


def _group(frame: Any, name: str | None) -> tuple[Any, np.ndarray, np.ndarray]:
    """The sorted ids, and for each run of rows with one id, that id's index and the run's length."""
    if name is None:
        return None, np.zeros(1, np.int64), np.array([len(frame)])
    column = frame[name]
    heads = np.flatnonzero(np.r_[True, _differs(column)])
    ids, runs = column[heads], np.diff(heads, append=len(frame))
    if ids.dtype not in (nw.Categorical, nw.Enum) and ids.is_sorted():
        return ids, np.arange(len(heads)), runs
    table = ids.alias("id").to_frame()
    distinct = table.unique().sort("id").with_row_index("code")
    codes = table.with_row_index("run").join(distinct, on="id").sort("run")["code"]
    return distinct["id"].alias(name), codes.to_numpy().astype(np.int64), runs


def _differs(column: Any) -> np.ndarray:
    """Whether each row differs from the one before."""
    later, earlier = column[1:], column[:-1]
    if column.implementation.is_pandas_like():  # compare by position, not by index
        return np.asarray(later.to_native().array != earlier.to_native().array, bool)
    return (later != earlier).to_numpy()


def _numbers(frame: Any, names: Sequence[str]) -> np.ndarray:
    for name in names:
        if not (frame[name].dtype.is_numeric() or frame[name].dtype == nw.Boolean):
            raise TypeError(f"column {name!r} must hold numbers; got {frame[name].dtype}")
    columns = [np.asarray(frame[name].cast(nw.Float64).to_numpy(), np.float64) for name in names]
    return columns[0][:, None] if len(columns) == 1 else np.stack(columns, 1)


class LongFrame:
    """The series of an eager frame, end to end and in the order of their ids, with NaN rows for missing steps."""

    def __init__(self, frame: Any, layout: Layout):
        self.layout = layout
        for name in layout.keys:
            if missing := frame[name].null_count():
                raise ValueError(f"column {name!r} must have a value in every row; {missing} are missing")
        self.clock = TimeColumn(frame[layout.time])
        self.ids, codes, runs = _group(frame, layout.id)
        values = _numbers(frame, [*layout.outputs, *layout.drivers])
        times = Times(self.clock.instant, self.clock.wall, np.bincount(codes, runs).astype(np.int64))
        if np.any(np.diff(codes) <= 0) or self._stalled(times).any():
            order = np.lexsort((times.instant, np.repeat(codes, runs)))
            times, values = (
                Times(times.instant[order], None if times.wall is None else times.wall[order], times.length),
                values[order],
            )
            if (twice := self._stalled(times)).any():
                row = int(twice.argmax())
                when = self.clock.write(times.instant[row : row + 1], np.zeros(1, bool))[0]
                series = np.searchsorted(times.start, row, "right") - 1
                raise ValueError(f"{self.describe(series)} has the time {when} more than once")
        self.length = times.length
        self.t: np.ndarray | None = None  # each row's step, if the rows are not on a grid
        self.values = self._on_grid(values, times)
        self.start = np.cumsum(self.length) - self.length

    @staticmethod
    def _stalled(times: Times) -> np.ndarray:
        """Whether each row's successor in its series fails to come later."""
        stalled = times.instant[1:] <= times.instant[:-1]
        stalled[times.start[1:] - 1] = False
        return stalled

    def describe(self, series: Any) -> str:
        """A series, for a message."""
        return "the series" if self.ids is None else f"series {np.asarray(self.ids[int(series)]).item()!r}"

    def _refuse(self, series: int, what: str) -> None:
        raise ValueError(f"{self.describe(series)} {what}. Set the frequency with freq= (--freq), such as 'D' or 'MS'")

    def _on_grid(self, values: np.ndarray, times: Times) -> np.ndarray:
        size, n = len(times.length), int(times.length[0])
        alike = (
            len(values) == size * n
            and np.all(times.length == n)
            and np.all(times.instant.reshape(size, n) == times.instant[:n])
        )
        self.alike = alike
        sample = (
            Times(times.instant[:n], None if times.wall is None else times.wall[:n], times.length[:1])
            if alike
            else times
        )
        self.calendar, position = read_calendar(sample, self.layout.freq, self._refuse)
        if alike:  # one series tells the calendar of all
            self.calendar = Calendar(*(np.broadcast_to(field, size) for field in self.calendar))
        steps = np.rint(position).astype(np.int64)
        span = steps[sample.start + sample.length - 1] + 1
        on_grid = np.abs(position - steps).max() < 1e-6
        if on_grid and np.array_equal(span, sample.length):
            return values
        if alike:
            position, steps, span = (np.tile(a, size) for a in (position, steps, span))
        if not on_grid or span.sum() > SPARSEST * len(values):
            self.t = position
            return values
        spread = np.full((span.sum(), values.shape[1]), np.nan)
        spread[times.per_row(np.cumsum(span) - span) + steps] = values
        self.length = span
        return spread

    def panel(self, model: Model) -> Panel:
        """The batch, checked against a model."""
        d = len(self.layout.outputs)
        if (model.outputs or 1) != d:
            raise ValueError(f"the model has {model.outputs or 1} outputs, so target_col must name as many; got {d}")
        x, exog = (Ragged.of(part, self.length) for part in (self.values[:, :d], self.values[:, d:]))
        t = None if self.t is None else Ragged.of(self.t[:, None] + 1, self.length)
        x = x[..., 0] if model.outputs is None and not isinstance(x, Ragged) else x
        return read_panel(model, x, t[..., 0] if isinstance(t, np.ndarray) else t, exog if model.lags else None)

    def last_observed(self) -> np.ndarray:
        """The row, within each series, that its forecast follows."""
        last, x = self.length - 1, self.values[:, : len(self.layout.outputs)]
        if not np.isnan(x[self.start + last]).any():
            return last
        latest = np.maximum.reduceat(np.where(np.isnan(x).any(1), -1, np.arange(len(x))), self.start)
        return np.where(latest < 0, last, latest - self.start)

    def position(self, series: np.ndarray, row: np.ndarray) -> np.ndarray:
        """The step of each row, counted from 0."""
        return row if self.t is None else self.t[self.start[series] + row]

    def future(self, model: Model, horizon: int) -> tuple[np.ndarray, dict[str, Any]]:
        """The steps of each series' forecast, and the arguments that ask the engine for them."""
        last, ahead = self.last_observed(), np.arange(1, horizon + 1)
        steps = self.position(np.arange(len(last)), last)[:, None] + ahead
        arguments: dict[str, Any] = {"future_t": None if self.t is None else steps + 1, "future_exog": None}
        if model.lags:
            needed = max(horizon - min(model.lags), 0)
            rows = last[:, None] + ahead[:needed]
            stored = np.minimum(self.start[:, None] + rows, len(self.values) - 1)
            drivers = self.values[stored, len(self.layout.outputs) :]
            known = (rows < self.length[:, None]) & ~np.isnan(drivers).any(-1)
            known &= self.t is None or np.isclose(self.t[stored], steps[:, :needed])
            if not known.all():
                i = int(known.all(1).argmin())
                raise ValueError(
                    f"a horizon of {horizon} needs the drivers at {needed} future times, but {self.describe(i)} has "
                    f"{known[i].sum()}. Give them in future_df, or in rows whose target is missing"
                )
            arguments["future_exog"] = drivers
        return steps, arguments

    def times(self, series: np.ndarray, position: np.ndarray) -> Any:
        """A time column for some steps of some series."""
        if self.alike and self.t is None:  # work out each step's time once
            steps = np.arange(position.max(initial=0) + 1)
            return self.clock.write(*self.calendar.times(np.zeros_like(steps), steps))[position]
        return self.clock.write(*self.calendar.times(series, position))

    def frame(self, series: np.ndarray, columns: dict[str, Any]) -> Any:
        """A native frame of the ids of these series, then the columns."""
        backend = self.clock.backend
        given = ({} if self.ids is None else {self.ids.name: self.ids[series]}) | columns
        return side_by_side(
            nw.Series.from_numpy(name, column, backend=backend)
            if isinstance(column, np.ndarray)
            else column.alias(name)
            for name, column in given.items()
        )


def side_by_side(columns: Iterable[Any]) -> Any:
    """A native frame of these columns, matched by position. `nw.from_dict` would drop a pandas time zone."""
    first, *rest = map(nw.maybe_reset_index, columns)
    return first.to_frame().with_columns(*rest).to_native()
