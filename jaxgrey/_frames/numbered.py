"""Numbers that spell dates, such as 20240131, 202401 and 2024.01."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Real

from jaxgrey._frames.frequency import Frequency
from jaxgrey._frames.grids import Dates, first_day, month_of, weekday

SPELT_YEARS = (1800, 2200)

Spelt = Real[np.ndarray, " dates"]


class Spelling(NamedTuple):
    """A way to write a date as a whole number, or as that over `scale`.

    Attributes:
        unit: what the last digits count: "day", "week", "month" or "quarter".
        read, write: between those numbers and days since 1970.
        plain: numbers that can be read this way are taken to be. Other spellings must also explain a jump.
    """

    name: str
    unit: str
    read: Callable[[Dates], Dates]
    write: Callable[[Dates], Dates]
    plain: bool = False
    scale: int = 1

    def days(self, numbers: Spelt) -> Dates:
        """The dates that numbers spell."""
        return self.read(np.rint(numbers * float(self.scale)).astype(np.int64))

    def numbers(self, days: Dates) -> Spelt:
        """The inverse of `days`."""
        return self.write(days) if self.scale == 1 else self.write(days) / self.scale


def _parts_of_years(name: str, unit: str, base: int, plain: bool = False, scale: int = 1) -> Spelling:
    months = 3 if unit == "quarter" else 1

    def read(numbers: Dates) -> Dates:
        return first_day(12 * (numbers // base - 1970) + months * (numbers % base - 1))

    def write(days: Dates) -> Dates:
        year, month = divmod(month_of(days), 12)
        return (year + 1970) * base + month // months + 1

    return Spelling(name, unit, read, write, plain, scale)


_MONTHS = _parts_of_years("YYYYMM", "month", 100, True)


def _read_days(numbers: Dates) -> Dates:
    return _MONTHS.read(numbers // 100) + numbers % 100 - 1


def _write_days(days: Dates) -> Dates:
    return 100 * _MONTHS.write(days) + days - first_day(month_of(days)) + 1


def _read_weeks(numbers: Dates) -> Dates:
    fourth = first_day(12 * (numbers // 100 - 1970)) + 3  # of January, which lies in ISO week 1
    return fourth - weekday(fourth) + 7 * (numbers % 100 - 1)


def _write_weeks(days: Dates) -> Dates:
    thursday = days - weekday(days) + 3
    year = month_of(thursday) // 12
    return 100 * (year + 1970) + (thursday - first_day(12 * year)) // 7 + 1


SPELLINGS = (
    Spelling("YYYYMMDD", "day", _read_days, _write_days, True),
    _MONTHS,
    _parts_of_years("YYYY.MM", "month", 100, True, 100),
    _parts_of_years("YYYY0Q", "quarter", 100),
    _parts_of_years("YYYYQ", "quarter", 10),
    _parts_of_years("YYYY.Q", "quarter", 10, scale=10),
    Spelling("YYYYWW", "week", _read_weeks, _write_weeks),
    Spelling(
        "YYMMDD",
        "day",
        lambda numbers: _read_days(numbers % 10**6 + np.where(numbers < 690_000, 20, 19) * 10**6),
        lambda days: _write_days(days) % 10**6,
    ),
)


def _fill(counts: Dates) -> float:
    """The share of the evenly spaced places between the first and the last that some sorted counts take up."""
    return 1.0 if len(counts) < 2 else (len(counts) - 1) * np.gcd.reduce(np.diff(counts)) / np.ptp(counts)


def _spells(spelling: Spelling, numbers: Spelt) -> bool:
    days = spelling.days(numbers)
    years = month_of(days[[0, -1]]) // 12 + 1970
    inside = SPELT_YEARS[0] <= years.min() and years.max() < SPELT_YEARS[1]
    return bool(inside and np.all(np.abs(spelling.numbers(days) - numbers) < 2e-4))


class Readings(NamedTuple):
    """The spellings that fit equally well, and whether the numbers as they stand have a jump that these explain."""

    spellings: list[Spelling]
    jumps: bool = False


def find_spellings(numbers: Spelt, frequency: Frequency | None = None) -> Readings:
    """How some numbers spell dates, if they do. A frequency of dates says that they do, and settles a doubt."""
    if not len(numbers) or not SPELT_YEARS[0] <= numbers.min() <= numbers.max() < SPELT_YEARS[1] * 10**4:
        return Readings([])
    if numbers.dtype.kind == "i" and numbers.max() < SPELT_YEARS[0] * 10:
        return Readings([])
    distinct = np.unique(numbers)
    fills, jumps = {}, {}
    for spelling in (spelling for spelling in SPELLINGS if _spells(spelling, distinct)):
        days = spelling.days(distinct)
        fills[spelling] = _fill(month_of(days) if spelling.unit in ("month", "quarter") else days)
        jumps[spelling] = fills[spelling] > _fill(np.rint(distinct * float(spelling.scale)).astype(np.int64))
    if frequency is not None and fills:
        unit = "week" if frequency.weeks else {0: "day", 3: "quarter"}.get(frequency.months, "month")
        return Readings([next((one for one in fills if one.unit == unit and fills[one] > 0.5), next(iter(fills)))])
    plain = [one for one in fills if one.plain]
    least = max((fills[one] for one in plain), default=0)
    better = [one for one in fills if not one.plain and jumps[one] and fills[one] > max(least, 0.9 if plain else 0.5)]
    chosen = plain + [one for one in better if fills[one] == max(map(fills.__getitem__, better))]
    return Readings(chosen, any(map(jumps.__getitem__, chosen)))
