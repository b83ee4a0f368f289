"""Finds the columns that hold the time in a table whose times run down, and reads the time of each row."""

import datetime
import re

import numpy as np
import polars as pl

from jaxgrey._files.cells import without_zero_fraction
from jaxgrey._files.names import TIMES
from jaxgrey._files.notes import log
from jaxgrey._files.table import MOST_LABELS, Table, filled_on
from jaxgrey._files.times import are_parts, has_roman_quarters, is_evenly_spaced, looks_like_times, parts_of, times_from
from jaxgrey._frames.spelling import SERIALS, YEARS, frequencies_of, plain, year_of

EVEN_TIMES = 4  # even steps in a first column are taken to be no accident from this many rows
# The fewest and the most days in a day, a week, a month, a quarter and a year.
CALENDAR_STEPS = ((1, 1), (7, 7), (28, 31), (90, 92), (365, 366))
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))? ?([ap]m)?")
_SLOT = re.compile(r"period|interval|half.?hour|slot|^(sp|hh)$")  # names a count of equal parts of the day


def is_even(table: Table, j: int, fewest: int) -> bool:
    """Whether a column has at least `fewest` numbers that rise or fall by even steps. One cell may be missing."""
    known = np.flatnonzero(np.isfinite(values := table.numbers(j)))
    if len(known) < max(table.size - 1, fewest):
        return False
    return is_evenly_spaced(np.interp(np.arange(known[0], known[-1] + 1), known, values[known]))


def _name_the_parts(table: Table, j: int, free: list[int]) -> None:
    """Give a unit to column `j`, which follows the years, and to the next, if their cells show them to be its parts.

    A column with no name, or with one like "mm", could hold anything. It is taken for months only if its numbers reach
    12 or a column of days follows it.
    """
    keys, units, months = table.keys, table.units, table.numbers(j)
    has_days = j + 1 in free and keys[j + 1] in ("dd", "dy", "d") and np.isin(table.numbers(j + 1), range(1, 32)).all()
    if keys[j] in ("", "m", "mm", "mo", "mon", "mth", "mnth") and np.isin(months, range(1, 14)).all():
        units[j] = "month" if 12 in months or has_days else units[j]
    if has_days and units[j] == "month":
        units[j + 1] = "day"
    if keys[j] in ("", "q", "period") and table.distinct(j) < 8 and has_roman_quarters(table.texts(j)):
        units[j] = "quarter"


def _names(table: Table, free: list[int]) -> list[int]:
    """The columns that could name series, since they hold text or are called ids, and repeat their values."""
    return [j for j in free if (not table.numeric[j] or table.units[j] == "id") and 2 * table.distinct(j) <= table.size]


def _a_year_and_its_parts(table: Table, free: list[int]) -> list[int]:
    """Find a column of years with its months, quarters or weeks and perhaps days, or with its days of the year."""
    units, codes = table.units, table.codes
    years = [j for j in free if table.cells.year[codes[0, j]] and units[j] != "value"]
    years = [j for j in years if np.mean(table.cells.year[filled_on(codes[:, j])] > 0) > 0.8]
    likely = [j for j in years if units[j] == "time" or not table.keys[j] or 2 * table.distinct(j) <= table.size]
    years = [j for j in years if units[j] == "year"] or likely
    if not years or any(units[j] == "date" for j in free):
        return []
    if years[0] + 1 in free and table.distinct(years[0]) < table.size:
        _name_the_parts(table, years[0] + 1, free)
    days, ordinal = ([j for j in free if units[j] == unit and table.numeric[j]][:1] for unit in ("day", "ordinal"))
    few = [j for j in free if j not in (*years, *days) and table.distinct(j) <= 55]
    parts = [j for j in few if are_parts(list(filter(None, table.texts(j))), units[j])]
    # One day for each year and name, such as the day of a harvest, is a measured value and no part of the time.
    if ordinal and not (parts and days) and not table.follows(ordinal[0], [years[0], *parts, *_names(table, free)]):
        return [years[0], *ordinal]
    return [years[0], max(parts, key=table.distinct), *days] if parts else []


def time_columns(table: Table, free: list[int]) -> list[int]:
    """Find the columns of the time, by the surest evidence that there is.

    In order, that is a year with its parts, a name or dates, years, a count, and a first column of even steps.
    """
    free, cells, units, codes = free[:MOST_LABELS] + free[MOST_LABELS:][-1:], table.cells, table.units, table.codes
    if found := _a_year_and_its_parts(table, free):
        return found
    spelt, named = cells.date[table.codes[table.size // 2]], [j for j in free if units[j] in TIMES]
    alike = [j for j in free if (spelt[j] or units[j] not in ("id", "value")) and looks_like_times(cells, codes[:, j])]
    dates = [j for j in alike if spelt[j]]
    named = [j for j in named if not _is_clock(table, j)] or named
    choices = [[j for j in named if table.keys[j] == "ds"], [j for j in named if j in dates], named, dates]
    varied = [[j for j in choice if not table.constant[j]] for choice in choices]
    if certain := next(filter(None, varied + choices * (not alike)), None):
        finest = max(certain + [j for j in dates if all(table.follows(k, [j]) for k in certain)], key=table.distinct)
        if not all(table.follows(j, [finest]) for j in certain):  # as a date determines its year
            raise table.unclear(certain, "times", "--time-col")
        return [finest]
    if alike := [j for j in alike if not table.constant[j]] or alike:
        return ([j for j in alike if cells.year[codes[0, j]] or table.numbers(j)[0] > table.size] or alike)[:1]
    first = [j for j in free if table.numeric[j] and not table.constant[j]][:2]
    fits = len(first) > 1 and units[first[0]] not in ("id", "value") and is_even(table, first[0], EVEN_TIMES)
    return first[:1] if fits and not all(is_even(table, j, EVEN_TIMES) for j in free if table.numeric[j]) else []


def check_serial_dates(table: Table, free: list[int], time: list[int], target: list[int]) -> None:
    """Refuse to go by a row counter, or by the order of the rows, while another column could be serial dates.

    Only its name could show that such a column holds dates and not a meter's readings, so the caller must choose.
    """
    numbers = [j for j in free[:MOST_LABELS] if table.numeric[j] and j not in time]
    if len(numbers) < 2 or any(table.units[j] in TIMES or not table.numbers(j)[0] < YEARS[0] for j in time):
        return
    for j in (j for j in numbers if j not in target and table.units[j] != "value"):
        steps = np.diff(values := table.numbers(j))
        if np.all((values > SERIALS[0]) & (values < SERIALS[1])) and len(steps := steps[steps != 0]) >= EVEN_TIMES:
            steps = steps * np.sign(np.median(steps))  # the newest row may come first
            if any(np.mean(np.isin(steps, range(low, high + 1))) >= 0.75 for low, high in CALENDAR_STEPS):
                raise ValueError(
                    f"column {table.name(j)!r} could hold dates that a spreadsheet saved as serial numbers. If so, "
                    "call it 'date'. Otherwise choose the times with --time-col (time_col= in Python)"
                    + ("" if time else " or the values with --target-col")
                )


def _slots(table: Table, j: int) -> int:
    """How many equal parts of the day a column counts, or zero. The clocks' change may add an hour's worth."""
    counts = [
        n for n in (24, 48, 96, 288) if _SLOT.search(table.keys[j]) and n <= table.numbers(j).max() <= n * 25 / 24
    ]
    return counts[0] if counts else 24 * (table.units[j] == "hour")


def _seconds(cell: str, slots: int) -> int | None:
    """The seconds since midnight in a cell such as 14:30, or in a count of the day's `slots`."""
    if (text := without_zero_fraction(plain(cell))).isdecimal():
        return 86_400 // slots * int(text) if slots and int(text) <= slots else None
    if not (found := _CLOCK.fullmatch(text)):
        return None
    hours = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
    return 3600 * hours + 60 * int(found[2]) + int(found[3] or 0) if hours <= 24 else None


def _is_clock(table: Table, j: int) -> bool:
    return _seconds(table.cells.text[int(table.codes[0, j])], _slots(table, j)) is not None


def clock_columns(table: Table, free: list[int], time: list[int]) -> list[int]:
    """Find the time of day in a table whose dates repeat, unless a column of names tells the rows of a day apart."""
    free, text = free[:MOST_LABELS], table.cells.text[int(table.codes[0, time[0]])]
    clocks = [j for j in free if _is_clock(table, j)]
    if (clock := next((j for j in clocks if not table.follows(j, time)), None)) is None:
        return []
    numbered = len(text) == 8 or (len(text) == 5 and table.units[time[0]] == "date")  # 20240131, or a serial
    spelt = frequencies_of([text]) == ["dated"] and ":" not in text and (numbered or not text.isdecimal())
    daily = spelt if len(time) == 1 else table.units[time[-1]] in ("day", "ordinal")
    if not daily or any(table.distinct(j, *time) == table.size for j in _names(table, free) if j not in clocks):
        return []
    short = [clock + 1] * (table.keys[clock : clock + 2] in (["hh", "mm"], ["hr", "mn"]) and clock + 1 in free)
    return [clock, *(short or [j for j in free if table.units[j] == "minute" and table.numeric[clock]][:1])]


def _times_of_day(table: Table, clock: list[int]) -> np.ndarray:
    """The time to add to each row's date. Parts of the day that are counted from 1 to the last start at midnight."""
    (texts, rows, first), slots = table.labels(clock[:1]), _slots(table, clock[0])
    if None in (each := [_seconds(text, slots) for text in texts]):
        raise ValueError(
            f"line {table.lines[first[each.index(None)]]}: {texts[each.index(None)]!r} is not a time of day. Correct "
            f"it, or use --id-col {clock[0] + 1} to read that column as the names of the series"
        )
    seconds, minutes = np.array(each)[rows], table.numbers(clock[-1])
    if len(clock) > 1 and (bad := ~np.isin(minutes, range(60))).any():
        raise ValueError(f"line {table.lines[bad.argmax()]}, column {clock[1] + 1}: expected a minute, 0 to 59")
    if len(clock) == 1 and table.numeric[clock[0]] and seconds.min() > 0 and seconds.max() == 86_400:
        log.info("column %r runs to %d, so 1 is read as the part that starts at midnight", table.name(clock[0]), slots)
        seconds = seconds - 86_400 // slots
    return (seconds + (60 * minutes.astype(np.int64) if len(clock) > 1 else 0)).astype("m8[s]")


def _check_calendar_years(table: Table, moments: np.ndarray) -> None:
    """Refuse a column of fiscal or water years beside months: it stays the same at January, and moves on later."""
    steps = np.diff(months := moments.astype("M8[M]").astype(np.int64))
    january = months[1:] % 12 == 0
    for step in (1, 3):
        back, usual = january & (steps == step - 12), steps == step
        if back.any() and (steps == step + 12).any() and usual.mean() > 0.5 and not (january & usual).any():
            raise ValueError(
                f"line {table.lines[back.argmax() + 1]}: the year does not change at January, so it is not the "
                "calendar year. Write calendar years, or add a column of dates and name it with --time-col"
            )


def _day_of_year(year: str, day: str) -> str:
    """The date of a numbered day of a year. If there is no such day, the result is a text that is refused as a time."""
    number, day = year_of(year) or 1000, without_zero_fraction(day)
    date = datetime.date(number, 1, 1) + datetime.timedelta(int(day) - 1 if day.isdecimal() and len(day) < 4 else -1)
    return date.isoformat() if date.year == year_of(year) else f"day {day} of {year}"


def row_times(table: Table, time: list[int], clock: list[int], day_first: bool | None) -> pl.DataFrame:
    """The time of each row, as `times_from` gives it."""
    parts = [dict(zip(own := table.texts(j), parts_of(own, table.units[j]), strict=True)) for j in time[1:]]

    def text(first: str, *rest: str) -> str:
        added = (f" {cell}".rstrip() if own[cell] is None else own[cell] for cell, own in zip(rest, parts, strict=True))
        return f"{year_of(first) or first}{''.join(map(str, added))}" if rest else first

    texts, rows, first = table.labels(time, _day_of_year if table.units[time[-1]] == "ordinal" and parts else text)
    times = times_from(texts, table.lines[first], day_first, table.mark, table.units[time[0]] == "date")[rows]
    if (moments := times["ds"].to_numpy()).dtype.kind == "M" and parts:
        _check_calendar_years(table, moments)
    if clock and moments.dtype.kind != "M":
        raise ValueError(f"column {table.name(time[0])!r} holds no dates for the times of day. Choose with --time-col")
    return pl.DataFrame({"ds": moments + _times_of_day(table, clock)}) if clock else times
