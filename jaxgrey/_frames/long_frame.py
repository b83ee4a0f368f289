"""Splits a long frame into batches of series, and labels the rows of their results with ids and times."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._data.panel import Ragged
from jaxgrey._data.times import STRAY
from jaxgrey._frames.calendar import read_calendar
from jaxgrey._frames.columns import frame_of, numbers
from jaxgrey._frames.ids import Ids
from jaxgrey._frames.part import Part, series_name, warn_if_short, which_series
from jaxgrey._frames.season import by_season, warn_of_season
from jaxgrey._frames.time_column import TimeColumn
from jaxgrey._frames.times import Times, rows_of
from jaxgrey._model.protocol import MAX_HORIZON
from jaxgrey._model.report import warn

# A series with more than this many steps for each row keeps its own times, instead of being padded with rows of NaN.
SPARSEST = 50


class Layout(NamedTuple):
    """The role of each column of a frame, and the options that decide how the frame is read.

    Attributes:
        ids: the columns that together identify a series. There are none if the frame is a single series.
        time: the time column.
        targets: the column to forecast, or a tuple of columns for a model with several outputs.
        drivers: the columns of drivers.
        freq: the caller's `freq` option, or `None` to infer the frequency.
        unseasonal: the names of the models that ignore seasons. A warning names them if the data has a clear season.
        period: the longest season, in steps, that any of the models looks for, or 0 if none does.
        dated: the names of the models that take the season which the dates imply.
        pool: the id columns whose values tell pools apart, or `None` if no model has a pool to learn.
    """

    ids: tuple[str, ...]
    time: str
    targets: str | tuple[str, ...]
    drivers: tuple[str, ...]
    freq: Any
    unseasonal: tuple[str, ...] = ()
    period: float = 0
    dated: tuple[str, ...] = ()
    pool: tuple[str, ...] | None = None

    @property
    def outputs(self) -> list[str]:
        """The names of the target columns, as a list even if there is only one."""
        return [self.targets] if isinstance(self.targets, str) else list(self.targets)

    @property
    def keys(self) -> list[str]:
        """The columns that identify a row."""
        return [*self.ids, self.time]


class VerbResult(NamedTuple):
    """The rows that a verb returns for one part of a frame, before they are given ids and times.

    Attributes:
        series: for each row, the index of its series in the part.
        steps: the time columns by name. Each value is a step number of the row's series, counted from 0.
        columns: the other columns by name.
    """

    series: np.ndarray
    steps: dict[str, np.ndarray]
    columns: dict[str, np.ndarray]


Verb = Callable[[Part, "LongFrame"], VerbResult]


def with_keys_present(name: str, frame: Any, layout: Layout) -> Any:
    """Check that every row of a frame has its id and its time."""
    for key in layout.keys:
        if key in frame.columns and (missing := frame[key].null_count()):
            raise ValueError(f"column {key!r} of {name} must have a value in every row; {missing} are missing")
    return frame


def _stalled(times: Times) -> np.ndarray:
    """For each row but the last, tell whether the next row is of the same series and yet has no later time."""
    stalled = times.instant[1:] <= times.instant[:-1]
    stalled[times.start[1:] - 1] = False
    return stalled


class LongFrame:
    """The series of an eager frame, sorted by id and time and grouped into batches.

    If a frame of future drivers is given, its rows are appended to their series with missing targets. `check`
    is false for rows that have been read before, which need no warning and are not refused.

    Attributes:
        clock: the `TimeColumn`, which converts between the frame's times and numbers.
        ids: the ids of the series.
        alike: whether all series have exactly the same times. If so, `times`, `calendar` and `position` describe only
            the first series, which stands for all of them.
        times: the sorted times of the series.
        calendar: the frequency of each series.
        position: for each row, the number of steps since the first row of its series.
        parts: the batches, which together hold all the series.
    """

    def __init__(self, frame: Any, layout: Layout, future: Any = None, check: bool = True):
        self.layout = layout
        self.clock = TimeColumn(with_keys_present("df", frame, layout)[layout.time], layout.freq)
        self.ids = Ids(frame, layout.ids)
        times = Times(self.clock.instant, self.clock.wall, np.bincount(self.ids.codes, self.ids.runs).astype(np.int64))
        values = numbers(frame, [*layout.outputs, *layout.drivers])
        if np.any(np.diff(self.ids.codes) <= 0) or _stalled(times).any():
            times, values = self._sorted(self.ids.of_rows, times, values)
        if future is not None and len(future):
            times, values = self._continued(times, values, with_keys_present("future_df", future, layout))
        size, n = len(times.length), int(times.length[0])
        self.alike = bool(np.all(times.length == n) and np.all(times.instant.reshape(size, n) == times.instant[:n]))
        self.times = times.picked(slice(n), times.length[:1]) if self.alike else times
        if check and layout.freq is None:
            self._refuse_stray_time()
        self.calendar, self.position = read_calendar(self.times, self.clock.frequency, self._refuse)
        self.parts, dated = self._parts(values, times), self.clock.kind != "numbers"
        if layout.dated:
            self.parts = [one for part in self.parts for one in by_season(part, self.calendar, dated)]
        for part in self.parts if layout.pool is not None else ():
            self._mark_pools(part)
        for part in self.parts if check else ():
            if ignoring := tuple(name for name in layout.unseasonal if part.period == 1 or name not in layout.dated):
                warn_of_season(part, self.calendar, dated, ignoring)
            warn_if_short(part, layout.period)

    def _mark_pools(self, part: Part) -> None:
        """Tell a part which of its series share a pool, as those of one frequency can, and the time of each row."""
        own, series = part.members * (not self.alike), np.repeat(np.arange(len(part.length)), part.length)
        groups = self.ids.grouped(self.layout.pool or ()).of_rows[part.members]
        kinds = np.unique(self.calendar.which[own] + 1j * self.calendar.step[own].round(6), return_inverse=True)[1]
        pools = np.unique(groups * len(own) + kinds, return_inverse=True)[1]
        clock = self.instants(part.members[series], part.position(series, np.arange(len(series)) - part.start[series]))
        part.pooling = {"pools": pools if pools.any() else None, "clock": Ragged.of(1.0 * clock[:, None], part.length)}

    def _describe(self, series: int) -> str:
        return series_name(self.ids.values(np.array([series]))[0])

    def _refuse(self, series: int, what: str, advice: str = "Set") -> None:
        plain = "" if self.clock.spelling is None else ", or a number if the times are not dates"
        raise ValueError(
            f"{self._describe(series)} {what}. {advice} the frequency with freq= (--freq), such as 'D' or 'MS'{plain}"
        )

    def _refuse_stray_time(self) -> None:
        """Refuse a first or last time that lies far from all the others of the frame, as a mistyped year does."""
        instant, start, length = self.times.instant, self.times.start, self.times.length
        ends = np.c_[start, start + length - 1][length > 4]
        leaps = np.abs(instant[ends] - instant[ends + np.array([1, -1])])
        if len(stray := ends[leaps / STRAY > np.ptp(instant) - leaps]):
            when = self.clock.write(instant[stray[:1]]).to_list()[0]
            what = f"has the time {when}, which is so far from all the others that it may be mistyped"
            self._refuse(int(np.searchsorted(start, stray[0], "right")) - 1, what, "If it is right, set")

    def _sorted(self, series: np.ndarray, times: Times, values: np.ndarray) -> tuple[Times, np.ndarray]:
        """Sort the rows by series and time, and raise an error if a series has the same time twice."""
        order = np.lexsort((times.instant, series))
        times = times.picked(order, np.bincount(series))
        if (twice := _stalled(times)).any():
            row = int(twice.argmax())
            when = self.clock.write(times.instant[row : row + 1]).to_list()[0]
            raise ValueError(f"{self._describe(series[order[row]])} has the time {when} more than once")
        return times, values[order]

    def _continued(self, times: Times, values: np.ndarray, future: Any) -> tuple[Times, np.ndarray]:
        """Add the rows of `future` that come after each series' last observed target.

        Such a row replaces any row of the frame with the same id and time. Rows of unknown ids are ignored.
        """
        d, own = len(self.layout.outputs), times.per_row(np.arange(len(times.length)))
        rows, series = self.ids.matches(future)
        instant, wall = jax.tree.map(lambda own: own[rows], self.clock.read_other(future[self.layout.time]))
        known = np.where(np.isnan(values[:, :d]).any(1), times.instant.min() - 1, times.instant)
        later = np.flatnonzero(instant > np.maximum.reduceat(known, times.start)[series])
        drivers = np.pad(numbers(future, self.layout.drivers)[rows[later]], ((0, 0), (d, 0)), constant_values=np.nan)
        series, values = np.r_[own, series[later]], np.r_[values, drivers]
        walls = None if wall is None or times.wall is None else np.r_[times.wall, wall[later]]
        joined = Times(np.r_[times.instant, instant[later]], walls, np.bincount(series))
        order = np.lexsort((joined.instant, series))
        kept = order[~np.r_[_stalled(joined.picked(order, joined.length)) & (order[:-1] < len(own)), False]]
        return self._sorted(series[kept], joined.picked(kept, joined.length), values[kept])

    def _parts(self, values: np.ndarray, times: Times) -> list[Part]:
        """Split the series into those whose times are whole steps apart, and those that keep their own uneven times.

        The first kind get a row of NaN for each missing step. The two kinds go into separate batches, so that an uneven
        series does not change how any other series is fitted.
        """
        sample, size, outputs = self.times, len(times.length), len(self.layout.outputs)
        steps = np.rint(self.position).astype(np.int64)
        span = steps[sample.start + sample.length - 1] + 1
        on_grid = sample.everywhere(np.abs(self.position - steps) < 1e-6) & (span <= SPARSEST * sample.length)
        if on_grid.all() and np.array_equal(span, sample.length):
            return [Part(self.ids, np.arange(size), values, times.length, outputs)]
        position, steps, span, on_grid = (
            np.tile(a, size if self.alike else 1) for a in (self.position, steps, span, on_grid)
        )
        parts = []
        if len(members := np.flatnonzero(on_grid)):
            rows, span = rows_of(times.start[members], times.length[members]), span[members]
            real = np.repeat(np.cumsum(span) - span, times.length[members]) + steps[rows]
            gridded = np.full((span.sum(), values.shape[1]), np.nan)
            gridded[real] = values[rows]
            parts.append(Part(self.ids, members, gridded, span, outputs, real=real))
        if len(members := np.flatnonzero(~on_grid)):
            rows = rows_of(times.start[members], times.length[members])
            parts.append(Part(self.ids, members, values[rows], times.length[members], outputs, position[rows]))
        return parts

    def place_of(self, series: int) -> tuple[Part, int]:
        """The part that holds a series, and its index there."""
        part = next(part for part in self.parts if series in part.members)
        return part, int(np.searchsorted(part.members, series))

    def as_one_part(self) -> Part:
        """Join all the series into one batch, which has the season of the largest part.

        If any series has uneven times, every series of the batch is given explicit times.
        """
        members, values, length = (
            np.concatenate([getattr(part, name) for part in self.parts]) for name in ("members", "values", "length")
        )
        t = np.concatenate([rows_of(0 * one.start, one.length) if one.t is None else one.t for one in self.parts])
        part = Part(self.ids, members, values, length, self.parts[0].outputs, None if self.parts[-1].t is None else t)
        if self.layout.pool is not None:
            self._mark_pools(part)
        part.period = max(self.parts, key=lambda one: len(one.length)).period
        return part

    def instants(self, series: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Convert step numbers of the given series to instants.

        Where the frame has a row at a step, that row's own time is used, even if it lies off the grid.
        """
        series = 0 * series if self.alike else series
        instants, times = self.clock.instants_of(*self.calendar.times(series, steps)), self.times
        last = self.position[times.start + times.length - 1]
        inside = np.flatnonzero(steps <= last[series] + 1e-6)
        if len(inside):
            offset = np.cumsum(np.ceil(last) + 1) - np.ceil(last) - 1
            keys, wanted = times.per_row(offset) + self.position, offset[series[inside]] + steps[inside]
            row = np.minimum(np.searchsorted(keys, wanted - 1e-6), len(keys) - 1)
            instants[inside] = np.where(np.abs(keys[row] - wanted) < 1e-6, times.instant[row], instants[inside])
        return instants

    def steps_until(self, part: Part, end: Any) -> np.ndarray:
        """For each series of a part, how many steps after its last observation are no later than an instant."""
        last, counts, leap = part.last_steps(), 0 * part.length, 1
        while (self.instants(part.members, last + leap) <= end).any():
            if (leap := 2 * leap) > 2 * MAX_HORIZON:
                raise ValueError(f"until lies more than {MAX_HORIZON:,} steps after the last observation")
        while leap := leap // 2:
            counts += leap * (self.instants(part.members, last + counts + leap) <= end)
        if not counts.all():
            warn(f"the result has no rows for {which_series(part, counts == 0)}, whose next time comes after until")
        return counts

    def time_column(self, series: np.ndarray, steps: np.ndarray) -> Any:
        """Convert step numbers of the given series to a column of the same type as the frame's time column."""
        if self.alike and steps.dtype.kind == "i":  # the series share their times, so convert each step once
            each = np.arange(steps.max(initial=0) + 1)
            return self.clock.write(self.instants(np.zeros_like(each), each))[steps]
        return self.clock.write(self.instants(series, steps))

    def apply(self, verb: Verb) -> Any:
        """Run a verb on each part, and return a frame of the ids, the times and the verb's other columns.

        The frame is of the caller's own library, and is sorted by id.
        """
        results = [verb(part, self) for part in self.parts]
        series, steps, columns = results[0]
        if len(results) > 1:
            series = np.concatenate([part.members[one.series] for part, one in zip(self.parts, results, strict=True)])
            order = np.argsort(series, kind="stable")
            series = series[order]
            steps, columns = (
                {name: np.concatenate([each[name] for each in field])[order] for name in field[0]}
                for field in list(zip(*results, strict=True))[1:]
            )
        return self.frame(VerbResult(series, steps, columns))

    def frame(self, result: VerbResult, front: Any = None) -> Any:
        """A frame of rows whose `series` count among all the ids. `front` are any columns in place of those ids."""
        series, steps, columns = result
        times = [self.time_column(series, values).alias(name) for name, values in steps.items()]
        others = [nw.Series.from_numpy(name, values, backend=self.clock.backend) for name, values in columns.items()]
        return frame_of([*(self.ids.columns(series) if front is None else front), *times, *others])
