"""Reads a table whose times run down: a long table, or one with a series in each column."""

import numpy as np
import polars as pl

from jaxgrey._files.clock import check_serial_dates, clock_columns, row_times, time_columns
from jaxgrey._files.notes import log
from jaxgrey._files.roles import constant_labels, id_columns, value_columns
from jaxgrey._files.series import UNNAMED, Options, check_names, observations
from jaxgrey._files.table import Table, joined
from jaxgrey._files.times import FEWEST_TIMES, dated_parts, numbered_months, parts_of, times_from


def _without_totals(table: Table, time: int) -> Table:
    """Drop the rows that have a word such as Total and no time, and those of a thirteenth month such as 198513.

    Within a single year such numbers could be weeks, so there the column's name must say that they are months.
    """
    table = table.without(table.cells.total[table.codes].any(1) & ~table.cells.numeric[table.codes[:, time]])
    if not (months := numbered_months(values := table.numbers(time))).all():
        return table
    named = "mm" in table.keys[time] or table.units[time] == "month"
    return table.without((months == 13) & (named or np.ptp(values // 100) > 0))


def _is_saved_index(table: Table, free: list[int], timed: bool) -> bool:
    """Whether the first column holds the row labels that pandas writes."""
    if free[:1] != [0] or table.keys[0] not in ("", "unnamed:0", "index") or not any(table.names[1:]):
        return False
    values = table.cells.values["."][table.codes[:, 0]]
    labels = timed and table.distinct(0) == table.size  # ids would repeat
    return len(free) > 2 - timed and np.array_equal(values, np.floor(values) if labels else np.arange(table.size))


def _column_names(table: Table, values: list[int]) -> list[str]:
    """Name each series by its heading, and by the lines beside that if the heading alone is not distinct."""
    names = [table.names[j] for j in values]
    if table.heading is not None and table.others and len(set(names) - {""}) < len(names):
        rows = [table.spanning(row) for row in sorted([table.heading, *table.others[-2:]])]
        names = [joined(*filter(None, dict.fromkeys(row[j] for row in rows))) for j in values]
    names = [name or UNNAMED + f" {j + 1}" * (len(values) > 1) for name, j in zip(names, values, strict=True)]
    return check_names(names, "column", "Rename one, or choose with --target-col")


def _parts_across(table: Table, free: list[int], time: list[int]) -> tuple[list[int], pl.DataFrame] | None:
    """Beside a column of years, any columns that are named as months or quarters, and the times of their cells."""
    numbers = [j for j in free if table.numeric[j]]
    parts = {
        j: part for j, part in zip(numbers, parts_of([table.names[j] for j in numbers[:24]]), strict=False) if part
    }
    if len(time) != 1 or len(set(parts.values())) < FEWEST_TIMES or 2 * len(parts) <= len(numbers):
        return None
    years, rows, first = table.labels(time)
    if (texts := dated_parts(years, list(parts.values()), "columns")) is None:
        return None
    log.info("read the columns from %r to %r as the parts of each year", table.name(min(parts)), table.name(max(parts)))
    cells = rows[:, None] * len(parts) + np.arange(len(parts))
    return list(parts), times_from(texts, np.repeat(table.lines[first], len(parts)), None)[cells.ravel()]


def read_columns(table: Table, options: Options) -> pl.DataFrame:
    """Find the role of each column, and read the observations. They have no column `ds` if the table has no times."""
    totals = table.cells.total[table.codes].any(1)
    table = table.without(totals & totals[-1] & (totals.sum() == 1))  # a last row may even have a total of the times
    asked = {"--time-col": options.time_col, "--target-col": options.target_col}
    time, target = ([] if name is None else [table.find(str(name), flag)] for flag, name in asked.items())
    labels = [table.find(str(name), "--id-col") for name in options.id_col or ()]
    drivers = {str(name): table.find(str(name), "--exog-cols") for name in options.exog_cols or ()}
    free = [j for j in np.flatnonzero(table.codes.any(0)).tolist() if j not in (*labels, *time, *drivers.values())]
    free, clock, times = free[_is_saved_index(table, free, False) :], [], pl.DataFrame()
    if not time and len(free) > 1 and ((time := time_columns(table, free)) or not target):
        check_serial_dates(table, free, time, target)
    free = [j for j in free if j not in (*time, *target)]
    if time:
        first = table.cells.text[int(table.codes[0, time[0]])]
        if table.heading is None and table.size > 1 and not any(map(str.isdigit, first)):
            table = Table(table.grid, int(table.rows[0]), [], table.rows[1:])
        table = _without_totals(table, time[0])
        free = free[_is_saved_index(table, free + target, True) :]
        if (clock := clock_columns(table, free, time)) or len(time) > 1:
            table.fill_down(time[0])
        times, time = row_times(table, time, clock, options.day_first), time + clock
    parts = None if options.layout or target or drivers else _parts_across(table, free, time)
    target, times = parts or (target, times)
    free = [j for j in free if j not in (*clock, *target)]
    if finding := not labels and options.layout != "columns":
        repeats = bool(time) and table.distinct(*time) < table.size and len(free) + len(target) > 1
        called = [j for j in free if table.units[j] == "value"]
        value = target or called * (len(called) == 1)
        labels = id_columns(table, free, time, value, repeats or options.layout == "long")
    free, ds = [j for j in free if j not in labels], times.get_column("ds", default=pl.Series())
    values = target or value_columns(table, free, labels, time, ds, bool(labels or drivers))
    labels = labels or (constant_labels(table, free, values) if finding else [])
    table.account({*labels, *time, *values, *drivers.values()})
    roles = {"id": labels, "time": time, "value": values * (bool(labels) and not parts)}
    said = [f"{role} in column {' and '.join(repr(table.name(j)) for j in own)}" for role, own in roles.items() if own]
    log.info("%s%s", "a long table" if labels else "one series a column", ": " * bool(said) + ", ".join(said))
    if labels and (nameless := ~table.codes[:, labels].any(1)).any():
        line = table.lines[nameless.argmax()]
        raise ValueError(f"line {line} has no id. Fill it in, or choose another column with --id-col")
    if labels and not time and 1 < table.size == table.distinct(*labels):
        raise table.unclear(labels, "times", "--time-col")  # every series would be one point
    if not time and table.lines[-1] - table.lines[0] >= table.size:
        log.warning("empty lines were passed over; write NA for a value that is missing")
    ids, series, _ = table.labels(labels) if labels else ([UNNAMED], np.zeros(table.size, int), None)
    if not (labels or parts):
        ids, series = _column_names(table, values), np.tile(np.arange(len(values)), table.size)
        times = times[np.arange(len(series)) // len(values)] if time else times
    return observations(table, values, ids, np.repeat(series, len(values) if parts else 1), times, options, drivers)
