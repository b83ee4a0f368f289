"""Parses the `freq` option, which may be a number, a duration, a name such as "MS", or a pandas offset."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from jaxgrey._frames.grids import (
    DAY,
    EVERY_DAY,
    LAST_DAY,
    MONDAY_TO_FRIDAY,
    SEMI_MONTHLY,
    DateGrid,
    MonthDays,
    Offset,
    Weekdays,
)

# The length in microseconds of each unit that is shorter than a day.
_TICKS = {"h": 3_600_000_000, "min": 60_000_000, "s": 1_000_000, "ms": 1000, "us": 1}
_TICKS |= {"H": _TICKS["h"], "m": _TICKS["min"]}
_DAYS: dict[str, DateGrid] = {"D": EVERY_DAY, "d": EVERY_DAY, "B": MONDAY_TO_FRIDAY, **SEMI_MONTHLY}
_MONTHS = {"M": 1, "mo": 1, "Q": 3, "q": 3, "Y": 12, "y": 12, "A": 12}
WEEKDAY_NAMES = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
MONTH_NAMES = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class Frequency(NamedTuple):
    """The spacing of a series' times, as the caller gave it.

    Attributes:
        grid: the dates that the frequency allows. It is `None` for elapsed time, for numeric times, and for a weekly
            frequency that names no day of the week.
        step: how many entries of the grid make one step. Without a grid it counts weeks if `weeks` is set, and
            otherwise microseconds or the units of a numeric time column.
        weeks: 1 for a weekly frequency, and otherwise 0.
        months: the months between entries of a monthly, quarterly or yearly grid, and otherwise 0.

    If `weeks` or `months` is set, a series that always falls on another day than the grid's stays on its own day.
    """

    grid: DateGrid | None
    step: Any
    weeks: int = 0
    months: int = 0


def is_plain_step(freq: Any) -> bool:
    """Tell whether `freq` is an ordinary number, as opposed to a duration, a name or an offset."""
    return isinstance(freq, int | float | np.integer | np.floating) and not isinstance(freq, bool | np.timedelta64)


def _of_duration(duration: Any) -> Frequency | None:
    """Read a duration as a frequency, or return `None` if it is not positive. Whole days follow the calendar."""
    ticks = int(np.timedelta64(duration, "us").astype(np.int64))
    return None if ticks <= 0 else Frequency(None, ticks) if ticks % DAY else Frequency(EVERY_DAY, ticks // DAY)


def _of_name(text: str) -> Frequency | None:
    """Read a pandas or Polars name such as "MS", "W-FRI" or "3mo", or return `None` if it is not recognised."""
    if not (found := re.fullmatch(r"([1-9]\d*)?([A-Za-z]+)(?:-([A-Z]{3}))?", text)):
        return None
    count, name, anchor = int(found[1] or 1), found[2], found[3]
    if name in _TICKS or name in _DAYS:
        return Frequency(None, count * _TICKS[name]) if name in _TICKS else Frequency(_DAYS[name], count)
    if name in ("W", "w") and anchor in (None, *WEEKDAY_NAMES):
        return Frequency(Weekdays(1 << WEEKDAY_NAMES.index(anchor)) if anchor else None, count, weeks=1)
    if (parts := re.fullmatch(rf"(B?)({'|'.join(_MONTHS)})([SE]?)", name)) and anchor in (None, *MONTH_NAMES):
        working, every = bool(parts[1]), _MONTHS[parts[2]]
        ends = parts[3] == "E" or (working and not parts[3])
        phase = MONTH_NAMES.index(anchor) + (parts[3] == "" and not ends) if anchor else 11 * ends
        return Frequency(MonthDays((LAST_DAY * ends,), working, every, phase), count, months=every)
    return None


def _of_offset(freq: Any) -> Frequency | None:
    """Read anything that pandas accepts as an offset, or return `None` if it cannot serve as a frequency."""
    try:
        import pandas

        offset = pandas.tseries.frequencies.to_offset(freq)
    except (ImportError, TypeError, ValueError):
        return None
    if offset.n < 1 or isinstance(offset, pandas.offsets.Nano):
        return None
    if type(offset) is not pandas.DateOffset:
        return _of_name(offset.freqstr) or Frequency(Offset(offset.base), offset.n)
    lengths = dict(offset.kwds or {"days": 1})
    if months := lengths.pop("months", 0) + 12 * lengths.pop("years", 0):
        return None if lengths else _of_name(f"{offset.n * months}MS")
    plain = set(lengths) <= {"weeks", "days", "hours", "minutes", "seconds", "milliseconds", "microseconds"}
    return _of_duration(offset.n * datetime.timedelta(**lengths)) if plain else None


def read_frequency(freq: Any, kind: str) -> Frequency:
    """Parse `freq`, and check that it suits the kind of time column: "numbers", "durations" or "dates"."""
    if kind == "numbers":
        if not is_plain_step(freq) or not 0 < float(freq) < np.inf:
            raise ValueError(f"the times are numbers, so freq must be a positive number; got {freq!r}")
        return Frequency(None, freq)
    if isinstance(freq, datetime.timedelta | np.timedelta64):
        found = _of_duration(freq)
    else:
        found = (isinstance(freq, str) and _of_name(freq)) or (None if is_plain_step(freq) else _of_offset(freq))
    if found is not None and kind == "durations" and (found.grid or found.weeks):
        fixed = found.weeks or found.grid == EVERY_DAY
        found = Frequency(None, found.step * DAY * (7 if found.weeks else 1)) if fixed else None
    if found is None:
        examples = "'W', 'D' or '6h'" if kind == "durations" else "'YS', 'QE', 'MS', 'W', 'B', 'D' or '6h'"
        raise ValueError(f"the times are {kind}, so freq must be such as {examples}; got {freq!r}")
    return found
