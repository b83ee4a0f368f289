"""Each series' frequency, and the map between its times and its steps. Dates are microseconds since 1970."""

import enum
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

DAY = 86_400_000_000
ENOUGH_POINTS = 3  # a shorter series takes the frequency that is most common in its frame


class Unit(enum.IntEnum):
    """What a series' steps are counted in, from the first choice to the last."""

    MONTH_END = 0
    MONTH = 1  # on the same day of the month
    BUSINESS_MONTH_END = 2
    BUSINESS_MONTH_START = 3
    BUSINESS_DAY = 4
    DAY = 5  # on the wall clock, so a day across a clock change is one step
    TICK = 6  # elapsed time, or a plain number


_ALIASES = {
    Unit.MONTH: {"MS": 1, "mo": 1, "QS": 3, "q": 3, "YS": 12, "AS": 12, "y": 12, "M": 1, "Q": 3, "Y": 12, "A": 12},
    Unit.MONTH_END: {"ME": 1, "QE": 3, "YE": 12},
    Unit.BUSINESS_MONTH_END: {"BME": 1, "BM": 1, "BQE": 3, "BYE": 12},
    Unit.BUSINESS_MONTH_START: {"BMS": 1, "BQS": 3, "BYS": 12},
    Unit.BUSINESS_DAY: {"B": 1},
    Unit.DAY: {"D": 1, "d": 1, "W": 7, "w": 7},
    Unit.TICK: {"h": 3_600_000_000, "H": 3_600_000_000, "min": 60_000_000, "m": 60_000_000, "s": 1_000_000, "ms": 1000},
}


class Times(NamedTuple):
    """The sorted rows of all series: instants, wall-clock times (`None` for numbers), and series lengths."""

    instant: np.ndarray
    wall: np.ndarray | None
    length: np.ndarray

    @property
    def start(self) -> np.ndarray:
        """The first row of each series."""
        return np.cumsum(self.length) - self.length

    def per_row(self, values: np.ndarray) -> np.ndarray:
        """Each series' value on each of its rows."""
        return np.repeat(values, self.length)

    def everywhere(self, holds: np.ndarray) -> np.ndarray:
        """Whether something holds on all rows of each series."""
        return np.logical_and.reduceat(holds, self.start)

    def constant(self, values: np.ndarray) -> np.ndarray:
        """Whether a value is the same on all rows of each series."""
        return self.everywhere(values == self.per_row(values[self.start]))

    def gaps(self, values: np.ndarray) -> np.ndarray:
        """Each row's distance from the one before; zero on a series' first row."""
        gaps = np.diff(values, prepend=values[:1])
        gaps[self.start] = 0
        return gaps


class Calendar(NamedTuple):
    """For each series: its unit, the units in a step, its first time in units, and where in the unit its times fall."""

    unit: np.ndarray
    step: np.ndarray
    origin: np.ndarray
    day: np.ndarray
    clock: np.ndarray

    def times(self, series: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The time of each step, counted from 0, and whether it is a wall-clock time rather than an instant."""
        unit, offset = self.unit[series], position * self.step[series]
        whole = self.origin.dtype.kind == "i"
        count = self.origin[series] + (np.rint(offset).astype(np.int64) if whole else offset)
        for kind in np.flatnonzero(np.bincount(self.unit, minlength=Unit.TICK)[: Unit.TICK]):
            rows = unit == kind
            count[rows] = _date(Unit(int(kind)), count[rows], self.day[series[rows]]) * DAY + self.clock[series[rows]]
        return count, unit != Unit.TICK


def _by_table(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    """A function of whole numbers, through a table when that is shorter: NumPy's date arithmetic is slow."""
    if not len(values) or np.ptp(values) >= len(values):
        return function(values)
    return function(np.arange(values.min(), values.max() + 1))[values - values.min()]


def _month(days: np.ndarray) -> np.ndarray:
    return _by_table(lambda v: v.astype("M8[D]").astype("M8[M]").astype(np.int64), days)


def _date(unit: Unit, count: np.ndarray, day: Any = 0) -> np.ndarray:
    """The day that a count of units stands for."""
    if unit is Unit.DAY:
        return count
    if unit is Unit.BUSINESS_DAY:
        return count // 5 * 7 + count % 5 - 3  # day 0 was a Thursday
    first, following = (
        _by_table(lambda v: v.astype("M8[M]").astype("M8[D]").astype(np.int64), count + k) for k in (0, 1)
    )
    if unit is Unit.BUSINESS_MONTH_START:
        return first + np.array([0, 0, 0, 0, 0, 2, 1])[(first + 3) % 7]
    if unit is Unit.BUSINESS_MONTH_END:
        return following - 1 - np.maximum((following + 2) % 7 - 4, 0)
    return following - 1 if unit is Unit.MONTH_END else np.minimum(first + day, following - 1)


def _count(unit: Unit, days: np.ndarray) -> np.ndarray:
    """The count of units that holds each day."""
    if unit is Unit.BUSINESS_DAY:
        return (days + 3) // 7 * 5 + np.minimum((days + 3) % 7, 4)
    return days if unit is Unit.DAY else _month(days)


def _parse(freq: Any, dated: bool) -> tuple[Unit, Any]:
    if not dated:
        if isinstance(freq, bool) or not isinstance(freq, int | float | np.number) or not 0 < float(freq) < np.inf:
            raise ValueError(f"the times are numbers, so freq must be a positive number; got {freq!r}")
        return Unit.TICK, freq
    found = re.fullmatch(r"([1-9]\d*)?([A-Za-z]+)(-[A-Z]{3})?", str(getattr(freq, "freqstr", freq)))
    for unit, aliases in _ALIASES.items():
        if found and found[2] in aliases:
            return unit, int(found[1] or 1) * aliases[found[2]]
    raise ValueError(
        f"the times are dates, so freq must be such as 'YS', 'QE', 'MS', 'W', 'B', 'D' or '6h'; got {freq!r}"
    )


def _possible_units(times: Times, days: np.ndarray, day: np.ndarray) -> np.ndarray:
    """For each unit and series, whether all of the series' times lie on that unit's grid."""
    assert times.wall is not None
    same_clock, day = times.constant(times.wall % DAY), times.per_row(day)
    on_grid = [times.everywhere(_date(unit, _count(unit, days), day) == days) & same_clock for unit in list(Unit)[:-1]]
    return np.stack([*on_grid, np.ones_like(same_clock)])


def _most_common(values: np.ndarray, otherwise: Any) -> Any:
    found, counts = np.unique(values, return_counts=True)
    return found[counts.argmax()] if len(found) else otherwise


def _infer_units(times: Times, days: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """The first unit that fits each series. One that says too little follows the others, where it can."""
    week, weekdays = (days + 3) // 7, possible[Unit.BUSINESS_DAY]
    crosses_weekend = ~times.constant(week) & ~times.everywhere(times.gaps(_count(Unit.BUSINESS_DAY, days)) != 1)
    unit = np.where(np.arange(len(Unit))[:, None] == Unit.BUSINESS_DAY, weekdays & crosses_weekend, possible).argmax(0)
    unsure = (times.length < ENOUGH_POINTS) | (weekdays & times.constant(week))
    usual = _most_common(unit[~unsure], Unit.TICK + 1)
    if usual > Unit.TICK:
        return unit
    follows = possible[usual] & np.where(times.length < ENOUGH_POINTS, True, usual == Unit.BUSINESS_DAY)
    return np.where(unsure & follows, usual, unit)


def _infer_steps(times: Times, unit: np.ndarray, count: np.ndarray, refuse: Callable[[int, str], None]) -> np.ndarray:
    """Each series' smallest gap, if the others are multiples of it. Otherwise its median gap, for numbers."""
    gaps = times.gaps(count)
    step = np.maximum(np.minimum.reduceat(np.where(gaps > 0, gaps, gaps.max()), times.start), 0)
    step = np.where(times.length > 1, step, 0)
    multiples = gaps / times.per_row(np.where(step > 0, step, 1))
    uneven = ~times.everywhere(np.abs(multiples - np.rint(multiples)) < 1e-6)
    if times.wall is not None and uneven.any():
        if (unknown := uneven & (unit >= Unit.BUSINESS_DAY)).any():
            refuse(int(unknown.argmax()), "has dates that follow no regular frequency")
        step = np.where(uneven, np.gcd.reduceat(gaps, times.start), step)
    elif uneven.any():
        ordered = gaps[np.lexsort((gaps, times.per_row(np.arange(len(step)))))]
        step = np.where(uneven, ordered[times.start + times.length // 2], step)
    for kind in np.unique(unit[times.length < ENOUGH_POINTS]):
        own = unit == kind
        usual = _most_common(step[own & (times.length >= ENOUGH_POINTS)], None) or _most_common(
            step[own & (step > 0)], None
        )
        if usual is None and times.wall is not None:
            refuse(int(own.argmax()), "has a single date, which shows no frequency")
        step = np.where(own & (times.length < ENOUGH_POINTS) & (step % (usual or 1) == 0), usual or 1, step)
    return step


def read_calendar(times: Times, freq: Any, refuse: Callable[[int, str], None]) -> tuple[Calendar, np.ndarray]:
    """The calendar, and each row's position in steps from its series' first. `refuse` raises for a series."""
    size, start = len(times.length), times.start
    given = None if freq is None else _parse(freq, times.wall is not None)
    unit, count = np.full(size, given[0] if given else Unit.TICK), times.instant
    day = clock = np.zeros(size, np.int64)
    if times.wall is not None:
        days, clock = times.wall // DAY, times.wall[start + times.length - 1] % DAY
        day = np.maximum.reduceat(days - _date(Unit.MONTH, _month(days)), start)
        possible = _possible_units(times, days, day)
        if given is None:
            unit = _infer_units(times, days, possible)
        elif given[0] is Unit.MONTH:
            unit = np.where(possible[Unit.MONTH_END], Unit.MONTH_END, unit)
        for kind in np.unique(unit[unit != Unit.TICK]):
            count = np.where(times.per_row(unit == kind), _count(Unit(kind), days), count)
        if given and (crowded := np.add.reduceat(times.gaps(count) == 0, start) > 1).any():
            refuse(int(crowded.argmax()), f"has several rows in one step of {freq!r}")
    step = _infer_steps(times, unit, count, refuse) if given is None else np.full(size, given[1])
    if count.dtype.kind == "i" and np.any(step % 1):
        raise ValueError(f"the times are whole numbers, so freq must be one too; got {freq!r}")
    position = (count - times.per_row(count[start])) / times.per_row(step)
    return Calendar(unit, step, count[start], day, clock), position
