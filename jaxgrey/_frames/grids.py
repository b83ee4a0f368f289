"""Grids, which are the repeating sets of dates that frequencies allow, such as working days or month ends.

Each date of a grid is called an entry, and is held as microseconds since 1970 in local wall-clock time.
"""

import dataclasses
from typing import Any, Protocol

import numpy as np
from jaxtyping import Int

DAY = 86_400_000_000
MINUTE = 60_000_000
LAST_DAY = 30  # days of the month count from 0, so this stands for the last day of any month

Dates = Int[np.ndarray, " dates"]


def weekday(days: Dates) -> Dates:
    """Convert days since 1970 to days of the week, with 0 for Monday. 1 January 1970 was a Thursday."""
    return (days + 3) % 7


def _converted(values: Dates, source: str, target: str) -> Dates:
    """Convert counts since 1970 from one NumPy date unit to another.

    NumPy's date arithmetic is slow. So if the values span a range that is shorter than their number, the range is
    converted once and the values are looked up in it.
    """
    if len(values) and np.ptp(values) + 1 < len(values):
        return _converted(np.arange(values.min(), values.max() + 1), source, target)[values - values.min()]
    return values.astype(f"M8[{source}]").astype(f"M8[{target}]").astype(np.int64)


def month_of(days: Dates) -> Dates:
    """Convert days since 1970 to months since 1970."""
    return _converted(days, "D", "M")


def first_day(months: Dates) -> Dates:
    """Convert months since 1970 to the first day of each month, in days since 1970."""
    return _converted(months, "M", "D")


class DateGrid(Protocol):
    """A repeating set of dates."""

    @property
    def ends(self) -> bool:
        """Whether an entry labels the period that ends at it, like a month end, and not the one that starts there."""

    def around(self, first: int, last: int) -> Dates:
        """List the entries in order, including at least one before `first` and one after `last`."""


@dataclasses.dataclass(frozen=True)
class Weekdays:
    """A grid of certain days of each week. Bit 0 of `mask` stands for Monday, and bit 6 for Sunday."""

    mask: int

    @property
    def ends(self) -> bool:
        return self.mask.bit_count() == 1

    def around(self, first: int, last: int) -> Dates:
        days = np.arange(first // DAY - 7, last // DAY + 8)
        return days[np.is_busday(days.view("M8[D]"), [self.mask >> day & 1 for day in range(7)])] * DAY


@dataclasses.dataclass(frozen=True)
class OpeningHours:
    """A grid of the times of day from `opens` to `closes`, `step` apart, on certain weekdays.

    `opens` and `closes` are in minutes after midnight, and `step` is in minutes.
    """

    days: Weekdays
    opens: int
    closes: int
    step: int

    @property
    def ends(self) -> bool:
        return False

    def around(self, first: int, last: int) -> Dates:
        clocks = MINUTE * np.arange(self.opens, self.closes + 1, self.step)
        return (self.days.around(first, last)[:, None] + clocks).ravel()


@dataclasses.dataclass(frozen=True)
class MonthDays:
    """A grid of certain days of each month, or of every few months.

    Attributes:
        days: the days of the month, counted from 0. A day past the end of a month stands for its last day.
        working: whether a date on a weekend moves to a weekday: back to Friday for month ends, and otherwise on to
            Monday.
        every: the number of months from one month of the grid to the next.
        phase: one of the months of the grid, with 0 for January.
    """

    days: tuple[int, ...]
    working: bool = False
    every: int = 1
    phase: int = 0

    @property
    def ends(self) -> bool:
        return self.days[-1] == LAST_DAY

    def around(self, first: int, last: int) -> Dates:
        low, high = month_of(np.array([first, last]) // DAY)
        months = np.arange(low - self.every, high + self.every + 1)
        months = months[months % self.every == self.phase % self.every]
        days = np.minimum(first_day(months)[:, None] + self.days, first_day(months + 1)[:, None] - 1).ravel()
        if self.working:
            days = np.busday_offset(days.view("M8[D]"), 0, "backward" if self.ends else "forward").view(np.int64)
        return days * DAY


@dataclasses.dataclass(frozen=True)
class Offset:
    """A grid of the dates that a pandas offset generates, for the offsets that no other grid covers."""

    offset: Any

    @property
    def ends(self) -> bool:
        return "End" in type(self.offset).__name__

    def around(self, first: int, last: int) -> Dates:
        import pandas

        low, high = (pandas.Timestamp(end // DAY * DAY, unit="us") for end in (first, last + DAY))
        return pandas.date_range(low - 2 * self.offset, high + 2 * self.offset, freq=self.offset).as_unit("us").asi8


EVERY_DAY, MONDAY_TO_FRIDAY = Weekdays(0b1111111), Weekdays(0b0011111)
MONTH_ENDS = MonthDays((LAST_DAY,))
SEMI_MONTHLY = {"SMS": MonthDays((0, 14)), "SME": MonthDays((14, LAST_DAY))}
