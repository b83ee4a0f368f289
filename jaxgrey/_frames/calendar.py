"""Finds the frequency of each series, and converts between its times and its step numbers.

A grid is a repeating set of dates, such as month ends or working days, and each of its dates is called an entry.
Candidate grids are tried in turn, and a series takes the first one that fits its times. The grid `None` stands for
elapsed time: its entries are microseconds, or the units of a numeric time column.
"""

import collections
import enum
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Real

from jaxgrey._frames.frequency import Frequency
from jaxgrey._frames.grids import (
    DAY,
    EVERY_DAY,
    LAST_DAY,
    MINUTE,
    MONDAY_TO_FRIDAY,
    MONTH_ENDS,
    SEMI_MONTHLY,
    DateGrid,
    MonthDays,
    OpeningHours,
    Weekdays,
    first_day,
    month_of,
    weekday,
)
from jaxgrey._frames.times import Times, rows_of

ENOUGH_POINTS = 3  # a series with fewer rows borrows a frequency from the other series of its frame
MOST_BORROWED = 8  # how many of the frame's most common frequencies are tried on such a series
NEARLY_FULL = 0.8  # a series takes an unusual grid, such as some weekdays, only if it has this share of its dates
SHUT_MINUTES = 180  # a nightly break of this length is closing time, and a shorter one is missing values
MONDAY_TO_SATURDAY, SUNDAY_TO_THURSDAY = Weekdays(0b0111111), Weekdays(0b1001111)

Refuse = Callable[[int, str], None]  # raises an error, given the index of a series and what is wrong with it


class Calendar(NamedTuple):
    """The frequency and the starting point of each series of a frame.

    Attributes:
        grids: the grids that were tried on the frame. `None` stands for elapsed time.
        which: the index in `grids` of each series' grid, or -1 while it has none.
        step: how many entries of its grid make one step of the series.
        origin: the entry at which the series starts.
        clock: the series' time of day in microseconds, which is added to the entries of a grid of whole days.
    """

    grids: list[DateGrid | None]
    which: Int[np.ndarray, " series"]
    step: Real[np.ndarray, " series"]
    origin: Real[np.ndarray, " series"]
    clock: Int[np.ndarray, " series"]

    def times(self, series: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, Bool[np.ndarray, " rows"]]:
        """Convert step numbers of the given series, counted from 0, to times.

        Returns:
            The times, and for each whether it is a local wall-clock time. If it is not, it is an absolute instant.
        """
        offset, origin, which = position * self.step[series], self.origin[series], self.which[series]
        offset = np.rint(offset).astype(np.int64) if origin.dtype.kind == "i" else offset
        times = origin + offset
        for i, grid in enumerate(self.grids):
            if grid is not None and (rows := which == i).any():
                times[rows] = _after(grid, origin[rows], offset[rows]) + self.clock[series[rows]]
        return times, np.array([grid is not None for grid in self.grids])[which]


def _after(grid: DateGrid, origin: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """For each origin, find the entry of the grid that lies `offset` entries after it."""
    span = DAY * int(offset.max() + 1)
    while True:
        table = grid.around(int(origin.min()), int(origin.max()) + span)
        if (index := np.searchsorted(table, origin) + offset).max() < len(table):
            return table[index]
        span *= 3


class Match(enum.Enum):
    """How closely a series' times must lie on a grid for the series to take that grid.

    Attributes:
        ALL: every time must be an entry of the grid.
        MOST: at least half of the times must be. The others, such as dates moved by a holiday, go to the nearest entry.
        ANY: every series matches. It is treated as in `MOST` if at least half of its times are entries, and otherwise
            each time goes to the entry of the period that contains it.
    """

    ALL = enum.auto()
    MOST = enum.auto()
    ANY = enum.auto()


class Option(NamedTuple):
    """A candidate grid, and the conditions under which a series takes it.

    Attributes:
        grid: the grid, or `None` for elapsed time. If `key` is given, a function that builds a grid from a key.
        key: an integer for each series, such as its day of the month, if the grid differs from series to series.
        applies: a mask of the series to try the grid on, or `True` for all of them.
        step: how many entries make one step. If it is `None`, the step is inferred from each series.
        match: how closely the times must lie on the grid.
        whole: whether every distance between consecutive rows must be a whole number of the given steps.
        fill: the smallest share of its steps at which the series must have a row. If it is above zero, the series must
            also have rows at two consecutive entries.
    """

    grid: Any
    key: Any = None
    applies: Any = True
    step: Any = None
    match: Match = Match.ALL
    whole: bool = True
    fill: float = 0


def _own_day(day: int) -> MonthDays:
    """Build the grid of one day of each month. The first of the month is day 0."""
    return MonthDays((day,))


def _day_of_month(times: Times) -> np.ndarray:
    """Return the day of the month of each row, counted from 0."""
    assert times.wall is not None
    return times.wall // DAY - first_day(month_of(times.wall // DAY))


def _opening_hours(times: Times, seen: Int[np.ndarray, "series 7"], span: Int[np.ndarray, " series"]) -> Option:
    """Build the candidate for series with several rows a day, whose grid is their own opening hours and weekdays.

    It applies to a series that is closed for some hours of each day, or on whole days, and whose earliest and latest
    times of day both occur at least twice.

    Args:
        times: the times of the series.
        seen: how many rows each series has on each day of the week.
        span: the number of days from each series' first row to its last.
    """
    assert times.wall is not None
    clock, step = times.wall % DAY // MINUTE, times.least(times.gaps(times.wall)) // MINUTE
    opens, closes = (extreme.reduceat(clock, times.start) for extreme in (np.minimum, np.maximum))
    twice = (times.total(clock == times.per_row(opens)) > 1) & (times.total(clock == times.per_row(closes)) > 1)
    # In a series that spans less than a week, a weekday without rows may simply not have come yet, so every day counts
    # as open. The exception is a series that closes at night and has Monday to Friday or Monday to Saturday.
    mask, nightly = (seen > 0) @ (1 << np.arange(7)), DAY // MINUTE - (closes - opens) - step >= SHUT_MINUTES
    working = nightly & ((mask == MONDAY_TO_FRIDAY.mask) | (mask == MONDAY_TO_SATURDAY.mask))
    mask = np.where((span >= 7) | working, mask, EVERY_DAY.mask)
    applies = twice & (step > 0) & (closes > opens) & (nightly | (mask != EVERY_DAY.mask))
    shape = (128, *[DAY // MINUTE + 1] * 3)

    def grid(key: int) -> OpeningHours:
        days, *minutes = map(int, np.unravel_index(key, shape))
        return OpeningHours(Weekdays(days), *minutes)

    key = np.ravel_multi_index((mask, opens, closes, step), shape, "clip")
    return Option(grid, key, applies, 1, fill=NEARLY_FULL)


def _inferred(times: Times) -> Iterator[Option]:
    """Yield the candidates for series whose frequency is unknown, from the most specific grid to the most general."""
    if times.wall is not None:
        days, start = times.wall // DAY, times.start
        if (sparse := times.least(times.gaps(days)) > 12).any():
            yield Option(MONTH_ENDS, applies=sparse)
            yield Option(_own_day, np.maximum.reduceat(_day_of_month(times), start), sparse)
            for grid in (MonthDays((LAST_DAY,), True), MonthDays((0,), True)):
                yield Option(grid, applies=sparse)
            for grid in SEMI_MONTHLY.values():
                yield Option(grid, applies=sparse, step=1, fill=NEARLY_FULL)
        seen, first, last = times.counts(weekday(days), 7), days[start], days[start + times.length - 1]
        kinds, mask = (seen > 0).sum(1), (seen > 0) @ (1 << np.arange(7))
        # A series has its own set of weekdays only if each of them occurs twice. With five or six weekdays it must also
        # span two weeks, since it could otherwise be a daily series with a gap.
        repeats = (kinds > 1) & (kinds < 7) & ~(seen == 1).any(1) & ((kinds < 5) | (last - first >= 14))
        yield Option(Weekdays, mask, repeats, 1, fill=NEARLY_FULL)
        for week, fill in ((MONDAY_TO_FRIDAY, 1e-9), (SUNDAY_TO_THURSDAY, 1), (MONDAY_TO_SATURDAY, NEARLY_FULL)):
            rest = 5 if week is SUNDAY_TO_THURSDAY else 6  # a weekend day, which the series must have passed
            crosses = (last + 3 - rest) // 7 > (first + 3 - rest) // 7
            yield Option(week, applies=crosses & (mask & ~week.mask == 0), step=1, fill=fill)
        yield Option(EVERY_DAY)
        yield _opening_hours(times, seen, last - first)
    yield Option(None)


def _given(times: Times, frequency: Frequency) -> Iterator[Option]:
    """Yield the candidates for a frequency that the caller gave.

    A weekly or monthly series that always falls on its own day of the week or month stays on that day, even if the
    frequency names another.
    """
    grid, step, weeks, months = frequency
    if weeks:
        assert times.wall is not None
        usual = 1 << times.counts(weekday(times.wall // DAY), 7).argmax(1)
        yield Option(EVERY_DAY, step=7 * step, match=Match.ANY)
        yield Option(grid or Weekdays, None if grid else usual, step=step, match=Match.ANY if grid else Match.MOST)
        grid, step = EVERY_DAY, 7 * step
    elif isinstance(grid, MonthDays) and months:
        monthly = MonthDays(grid.days, grid.working)
        if not (grid.ends or grid.working):
            day = _day_of_month(times)
            yield Option(MONTH_ENDS, step=months * step)
            yield Option(_own_day, np.maximum.reduceat(day, times.start), step=months * step)
            yield Option(monthly, step=months * step, match=Match.MOST)
            yield Option(_own_day, times.counts(day, LAST_DAY + 1).argmax(1), step=months * step, match=Match.MOST)
        yield Option(monthly, step=months * step, match=Match.ANY)
        yield Option(grid, step=step, match=Match.ANY)
        grid, step = monthly, months * step
    yield Option(grid, step=step, match=Match.ANY, whole=False)


class _Placed(NamedTuple):
    """The result of placing some series on a grid.

    Attributes:
        entry: for each row, the index of its entry in a table of the grid. For elapsed time, the instant itself.
        origin: for each series, the time of its first entry.
        clock: for each series, the time of day of its last row if the grid is of whole days, and otherwise zero.
        matches: for each series, whether its times lie closely enough on the grid.
    """

    entry: np.ndarray
    origin: np.ndarray
    clock: np.ndarray
    matches: np.ndarray


def _place(grid: DateGrid | None, times: Times, match: Match, steady: bool) -> _Placed:
    """Assign each row to an entry of a grid, and find which series match the grid.

    With `steady`, a series matches a grid of whole days only if all its rows have the same time of day.
    """
    start = times.start
    if grid is None:
        return _Placed(times.instant, times.instant[start], 0 * times.length, np.ones(len(start), bool))
    assert times.wall is not None
    table = grid.around(int(times.wall.min()), int(times.wall.max()))
    clocks = times.wall % (1 if (table % DAY).any() else DAY)
    values, clock = times.wall - clocks, clocks[start + times.length - 1]
    count = np.searchsorted(table, values, "right") - 1
    exact = table[count] == values
    matches = times.everywhere(exact)
    if match is not Match.ALL and not matches.all():
        most = 2 * times.total(exact) >= times.length
        later = np.where(times.per_row(most), table[count + 1] - values < values - table[count], grid.ends & ~exact)
        count, matches = count + later, most | (match is Match.ANY)
    if steady:
        matches &= times.everywhere(clocks == times.per_row(clock))
    return _Placed(count, table[count[start]], clock, matches)


def _steps(grid: DateGrid | None, times: Times, gaps: np.ndarray, option: Option) -> tuple[np.ndarray, np.ndarray]:
    """Find each series' step in entries of the grid, and whether the distances between its rows agree with that step.

    Unless the option gives the step, it is the smallest distance between rows. If other distances are not multiples of
    that, a monthly grid takes their greatest common divisor, and times that are not dates take their median.
    """
    least = times.least(gaps)
    step = least if option.step is None else np.full(len(least), option.step)
    multiples = gaps / times.per_row(np.where(step > 0, step, 1))
    whole = times.everywhere(np.abs(multiples - np.rint(multiples)) < 1e-6)
    apart = (times.total(gaps == 0) == 1) & (step > 0)
    if option.step is not None or whole.all():
        full = (least == 1) & (times.length - 1 >= option.fill * times.total(gaps)) if option.fill else True
        return step, apart & full & (whole | (not option.whole))
    if isinstance(grid, MonthDays):
        return np.gcd.reduceat(gaps, times.start), apart
    if times.wall is None:  # for unevenly spaced numbers or durations, the step is the median distance
        ordered = gaps[np.lexsort((gaps, times.per_row(np.arange(len(step)))))]
        return np.where(whole, step, ordered[times.start + times.length // 2]), apart
    return step, apart & whole


class _Reading:
    """A `Calendar` under construction, which is filled in as series are assigned to grids.

    Attributes:
        position: for each row, the number of steps since the first row of its series.
    """

    def __init__(self, times: Times, frequency: Frequency | None):
        size, self.times, self.steady = len(times.length), times, frequency is None
        zeros = np.zeros(size, np.int64)
        step, origin = np.zeros((2, size), times.instant.dtype)
        self.calendar = Calendar([], zeros - 1, step, origin, zeros)
        self.position = np.zeros(len(times.instant))

    def _some(self, series: np.ndarray) -> tuple[Times, Any]:
        """Return the times of some series, and the indices of their rows."""
        length = self.times.length[series]
        rows = slice(None) if len(series) == len(self.times.length) else rows_of(self.times.start[series], length)
        return self.times.picked(rows, length), rows

    def settle(self, chosen: np.ndarray, options: Callable[[Times], Iterator[Option]]) -> np.ndarray:
        """Assign each series in the mask `chosen` to the first option that fits it, and return those that fit none."""
        series = np.flatnonzero(chosen)
        for option in options(self._some(series)[0]) if len(series) else ():
            waiting = (self.calendar.which[series] < 0) & option.applies
            for key in [None] * int(waiting.any()) if option.key is None else np.unique(option.key[waiting]):
                grid = option.grid if key is None else option.grid(int(key))
                self._attempt(series[waiting if key is None else waiting & (option.key == key)], grid, option)
            if self.calendar.which[series].min() >= 0:
                break
        return series[self.calendar.which[series] < 0]

    def _attempt(self, series: np.ndarray, grid: DateGrid | None, option: Option) -> None:
        """Try one grid on some series, and record it in the calendar for those that it fits."""
        (times, rows), calendar = self._some(series), self.calendar
        count, origin, clock, matches = _place(grid, times, option.match, self.steady)
        if not matches.any():
            return
        step, suits = _steps(grid, times, times.gaps(count), option)
        calendar.grids.extend([] if grid in calendar.grids else [grid])
        found = (np.where(matches & suits, calendar.grids.index(grid), -1), step, origin, clock)
        for field, values in zip(calendar[1:], found, strict=True):
            field[series] = values
        self.position[rows] = (count - times.per_row(count[times.start])) / times.per_row(np.where(step > 0, step, 1))

    def borrowed(self, times: Times) -> Iterator[Option]:
        """Yield the candidates for series that are too short to show their own frequency.

        The frequencies of the series that already have one come first, from the most common. Then come those that the
        short series' own times suggest.
        """
        settled = self.calendar.which >= 0
        pairs = zip(self.calendar.which[settled].tolist(), self.calendar.step[settled].tolist(), strict=True)
        for (which, step), _ in collections.Counter(pairs).most_common(MOST_BORROWED):
            grid = self.calendar.grids[which]
            yield Option(grid, step=step)
            if isinstance(grid, MonthDays):
                yield Option(_own_day, np.maximum.reduceat(_day_of_month(times), times.start), step=step)
        yield from _inferred(times)
        if times.wall is None:
            yield Option(None, step=1)


def read_calendar(
    times: Times, frequency: Frequency | None, refuse: Refuse
) -> tuple[Calendar, Float[np.ndarray, " rows"]]:
    """Find the frequency of every series, or fit every series to the frequency that was given.

    Returns:
        The calendar, and for each row the number of steps since the first row of its series.
    """
    reading, length = _Reading(times, frequency), times.length
    if frequency is not None:
        if times.instant.dtype.kind == "i" and frequency.step % 1:
            raise ValueError(f"the times are whole numbers, so freq must be one too; got {frequency.step!r}")
        if len(left := reading.settle(length > 0, lambda some: _given(some, frequency))):
            refuse(int(left[0]), "has several rows in one step of the frequency that was given")
        return reading.calendar, reading.position
    if len(left := reading.settle(length >= ENOUGH_POINTS, _inferred)):
        refuse(int(left[0]), "has dates that follow no regular frequency")
    for points in reversed(range(1, ENOUGH_POINTS)):
        if len(left := reading.settle(length == points, reading.borrowed)):
            refuse(int(left[0]), "has a single date, which shows no frequency")
    return reading.calendar, reading.position
