"""Finds the columns of ids and of values in a table whose times run down.

Roles go by what is constant, what repeats another column, and what makes id and time unique. Names are only hints.
"""

import numpy as np
import polars as pl

from jaxgrey._files.clock import is_even
from jaxgrey._files.names import PARTS, SUMMARIES, TOTALS, is_code, is_quality_code, is_remark
from jaxgrey._files.table import MOST_LABELS, Table
from jaxgrey._files.times import FEWEST_TIMES, looks_like_times

EVEN_VALUES = 5  # even steps, or the numbers of the calendar, are taken to be no accident from this many rows


def _breaks_a_series(table: Table, j: int, time: list[int]) -> bool:
    """Whether a column's values come and go along one evenly spaced series, as flags do."""
    cells, codes = table.cells, table.codes[:, time[0]]
    times = np.where(cells.year[codes] > 0, cells.year[codes], cells.values["."][codes])
    even = len(time) > 1 or np.isnan(times).any() or len(np.unique(np.diff(np.sort(times)))) == 1
    order = np.argsort(times, kind="stable") if len(time) == 1 else np.arange(table.size)
    return bool(even and np.count_nonzero(np.diff(table.codes[order, j])) >= table.distinct(j))


def id_columns(table: Table, free: list[int], time: list[int], value: list[int], needed: bool) -> list[int]:
    """Find the fewest columns that make id and time unique, trying those named so, then text, codes and flags.

    `value` is the column of values if that is known. An id is `needed` if a time comes twice. If no columns do it, the
    likeliest are taken, and the forecast reports the repeated times.
    """
    keys, names, size, distinct = table.keys, table.names, table.size, table.distinct
    last = max(value or [j for j in free if table.numeric[j]], default=len(keys))
    free = [j for j in free if j not in value]
    if own := [j for j in free if keys[j] == "uniqueid"]:
        return own[:1]
    # Ids repeat. A row number that is called "id" does not.
    words = [j for j in free if not table.numeric[j] or (table.units[j] == "id" and keys[j] != "name")][:MOST_LABELS]
    words = [j for j in words if needed or 2 * distinct(j) <= size + 1]
    named = sorted((j for j in words if table.units[j] == "id"), key=lambda j: keys[j] == "name")
    varied = [j for j in words if not table.numeric[j] and not table.constant[j]]

    def is_flag(j: int) -> bool:
        terse = j > last and not needed and max(map(len, table.texts(j))) < 3
        strays = bool(time) and (table.follows(j, time) if needed else _breaks_a_series(table, j, time))
        return is_remark(names[j]) or not table.codes[:, j].all() or terse or strays

    labels = [j for j in varied if not is_flag(j)]
    if not (named or labels or needed):
        return []
    finest = [j for j in labels if distinct(j) == distinct(*labels)][:1]
    codes = [j for j in free if table.numeric[j] and not table.constant[j] and j != last][:MOST_LABELS]
    codes = [j for j in codes if j in named or is_code(names[j]) or FEWEST_TIMES * distinct(j) <= size]
    codes = [j for j in codes if not is_remark(names[j])]
    for columns in (named[:1], finest, labels, labels + codes, labels + codes + [j for j in varied if j not in labels]):
        if columns and (not time or distinct(*columns, *time) == size):
            while time and needed and (rest := [[k for k in columns if k != j] for j in columns[::-1]]):
                if not (enough := [some for some in rest if some and distinct(*time, *some) == size]):
                    break
                columns = min(enough, key=lambda some: distinct(*some))  # drop what splits the series most
            return sorted(columns)
    if not (named or labels):
        raise table.unclear(varied or free, "names of the series", "--id-col")
    return named[:1] or finest or labels


def _repeats_the_time(table: Table, j: int, time: list[int], times: pl.Series) -> bool:
    """Whether a column is the time again, another date, or a part such as the year or the weekday in any numbering."""
    values = table.numbers(j)
    if any(np.array_equal(table.codes[:, j], table.codes[:, k]) for k in time):
        return True
    if not time or np.any(np.floor(values) != values) or not table.follows(j, time):
        return False
    if values.max() > 2400:
        return 1.8e7 < values.min() <= values.max() < 2.2e7 and looks_like_times(table.cells, table.codes[:, j])
    if (named := table.units[j] in ("year", *PARTS, "ordinal", "calendar")) or not times.dtype.is_temporal():
        return named
    when = times.dt
    parts = [
        f().to_numpy() for f in (when.year, when.quarter, when.month, when.week, when.ordinal_day, when.day, when.hour)
    ]
    weekdays = values.max() <= 7 and np.ptp((values - when.weekday().to_numpy()) % 7) == 0
    shifted = 1 < table.distinct(j) < table.size and (weekdays or any(np.ptp(values - part) == 0 for part in parts))
    same = any(np.array_equal(values, part) and (np.ptp(part) or part[0] > 1000) for part in parts)
    return table.size >= EVEN_VALUES and bool(shifted or same)


def _sums_up(table: Table, j: int, numbers: list[int]) -> bool:
    """Whether a column is called the total of others, or is called their mean or the like and has those values."""
    if table.keys[j] not in (*TOTALS, *SUMMARIES):
        return False
    others = [table.numbers(k) for k in numbers if table.keys[k] not in (*TOTALS, *SUMMARIES)]
    if len(others) < 2 or table.keys[j] in TOTALS:
        return len(others) >= 2
    rows = (rows := np.stack([table.numbers(j), *others], 1))[~np.isnan(rows).any(1)]
    return len(rows) > 0 and np.allclose(rows[:, 0], SUMMARIES[table.keys[j]](rows[:, 1:], 1), rtol=0.01, atol=0.051)


def value_columns(
    table: Table, free: list[int], labels: list[int], time: list[int], times: pl.Series, single: bool
) -> list[int]:
    """Find the columns of numbers that nothing else accounts for. With `single`, there can be only one."""
    numbers, called = [j for j in free if table.numeric[j]], [j for j in free if table.units[j] == "value"]
    unnamed = [*table.names, ""].index("", 1)
    if table.heading is not None and not table.others and unnamed in numbers and any(table.names[:2]):
        line = table.lines[table.codes[:, unnamed].astype(bool).argmax()]
        raise ValueError(
            f"line {line} has more cells than the heading. Quote numbers with commas, or name every column"
        )
    if len(called) == 1 and (single or not numbers):
        return called
    # In a plain table with a heading, a constant column is a flat series, unless it stands before the time.
    described = called or table.heading is None or any(table.constant[j] and not table.numeric[j] for j in free)
    measured = any(not (table.constant[j] or is_even(table, j, EVEN_VALUES)) for j in numbers)

    def is_accounted_for(j: int) -> bool:
        name = table.names[j]
        if labels:
            label = table.follows(j, labels) or (is_code(name) and table.follows(j, time))
        else:
            label = bool(table.constant[j] and (described or is_code(name) or j < min(time, default=0))) or _sums_up(
                table, j, numbers
            )
        flag = is_remark(name) or (is_quality_code(name) and np.isin(np.nan_to_num(table.numbers(j)), range(11)).all())
        counts = measured and is_even(table, j, EVEN_VALUES)
        return bool(label or flag or counts or _repeats_the_time(table, j, time, times))

    values = [j for j in numbers if len(numbers) == 1 or j in called or not is_accounted_for(j)] or numbers
    if not free:
        raise ValueError("the file holds no rows of numbers beside its times and ids")
    if not values or (single and len(values) > 1):
        raise table.unclear(values or free, "values", "--target-col")
    return values


def constant_labels(table: Table, free: list[int], values: list[int]) -> list[int]:
    """Find the columns that name a table's only series, which hold constant text in front of its values."""
    text = [j for j in free if not table.numeric[j] and table.constant[j] and j < values[0] and len(values) == 1]
    among_codes = sum(table.numeric[j] for j in free) > 1
    return [j for j in text if among_codes and table.units[j] == "subject"] or text[:1]
