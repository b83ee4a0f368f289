"""Which columns of a table hold the times, the ids and the values, or which option would settle that.

The evidence is what is constant, what repeats another column, and which columns make id and time unique.
Names are hints.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxgrey._files.names import (
    DATE_NAMES,
    ID_NAMES,
    PART_NAMES,
    SUBJECT_NAMES,
    TIME_NAMES,
    VALUE_NAMES,
    YEAR_NAMES,
    is_code,
    is_remark,
    key,
)
from jaxgrey._files.records import FEWEST_TIMES, Options, parts_of_years
from jaxgrey._files.table import Table, filled_on, looks_like_times, without_totals

MOST_LABELS = 100  # columns that are weighed as parts of the id or the time


class Roles(NamedTuple):
    """Columns by role. Without `labels`, each of `values` is a series. `time` is a column, or a year and its parts."""

    labels: list[int]
    time: list[int]
    values: list[int]
    drivers: list[int]


class Evidence:
    """What the rows of a table show of its columns."""

    def __init__(self, table: Table):
        self.table, self.codes, self.size = table, table.codes, len(table.rows)
        self.keys, cells = [key(name) for name in table.names], table.cells
        self.numeric = 2 * cells.number[self.codes].sum(0) >= (~cells.missing[self.codes]).sum(0)
        self.constant, self.full = np.array([(self.codes == self.codes[0]).all(0), self.codes.all(0)])
        self._counts: dict[frozenset[int], int] = {frozenset(): 1}
        self._columns: dict[int, np.ndarray] = {}

    def column(self, j: int) -> np.ndarray:
        """A column's cells."""
        return self._columns.get(j, self.codes[:, j])

    def fill_down(self, j: int) -> None:
        """Read each empty cell of a column as the one above it."""
        self._columns[j], self._counts = filled_on(self.codes[:, j]), {frozenset(): 1}

    def distinct(self, *columns: int) -> int:
        """How many different rows some columns have."""
        if (chosen := frozenset(columns)) not in self._counts:
            self._counts[chosen] = pl.DataFrame({str(j): self.column(j) for j in chosen}).n_unique()
        return self._counts[chosen]

    def follows(self, j: int, columns: Sequence[int]) -> bool:
        """Whether some columns determine another."""
        return self.distinct(j, *columns) == self.distinct(*columns)

    def texts(self, j: int) -> list[str]:
        """The distinct texts of a column."""
        return self.table.cells.texts(np.unique(self.codes[:, j]))

    def unclear(self, columns: Sequence[int], role: str, flag: str) -> ValueError:
        """The error for a role that the evidence leaves open."""
        names = [self.table.name(j) for j in columns[:MOST_LABELS]]
        return ValueError(f"it is unclear which of the columns {names} holds the {role}. Choose with {flag}")


def _year_and_parts(seen: Evidence, free: list[int]) -> list[int]:
    """A column of years with one of months, quarters or weeks, and perhaps one of days, if the time is split so."""
    cells, free = seen.table.cells, free[:MOST_LABELS]
    years = [j for j in free if seen.codes[0, j] and np.mean(cells.year[filled_on(seen.codes[:, j])] > 0) > 0.8]
    years = [j for j in years if seen.keys[j] in YEAR_NAMES] or [j for j in years if not seen.table.names[j]]
    if not years or DATE_NAMES & {seen.keys[j] for j in free}:
        return []
    days = [j for j in free if seen.keys[j] in PART_NAMES["day"] and seen.numeric[j]]
    few = [j for j in free if j not in (*years, *days) and seen.distinct(j) <= 55]
    parts = [j for j in few if parts_of_years([text for text in seen.texts(j) if text], seen.keys[j])]
    return [years[0], max(parts, key=seen.distinct), *days[:1]] if parts else []


def _time_columns(seen: Evidence, free: list[int]) -> list[int]:
    if len(free) < 2:
        return []
    if split := _year_and_parts(seen, free):
        return split
    cells, keys = seen.table.cells, seen.keys
    named = [j for j in free if keys[j] in TIME_NAMES]
    others = [j for j in free if keys[j] not in ID_NAMES and keys[j] not in VALUE_NAMES]
    alike = [j for j in others[:MOST_LABELS] + others[MOST_LABELS:][-1:] if looks_like_times(cells, seen.codes[:, j])]
    dates = [j for j in alike if cells.date[seen.codes[seen.size // 2, j]]]
    choices = [[j for j in named if keys[j] == "ds"], [j for j in named if j in dates], named, dates]
    varied = [[j for j in choice if not seen.constant[j]] for choice in choices]
    if certain := next(filter(None, varied), None) or (not alike and next(filter(None, choices), None)):
        finest = max(certain, key=seen.distinct)  # a coarser or equal time beside it adds nothing
        if not all(seen.follows(j, [finest]) for j in certain):
            raise seen.unclear(certain, "times", "--time-col")
        return [finest]
    alike = [j for j in alike if not seen.constant[j]] or alike
    return ([j for j in alike if cells.year[seen.codes[0, j]]] or alike)[:1]


def has_times(table: Table) -> bool:
    """Whether any column holds times, or parts of a year."""
    seen = Evidence(table)
    return bool(_time_columns(seen, list(range(len(table.names)))) or parts_of_years(seen.texts(0)))


def _is_saved_index(seen: Evidence, free: list[int], timed: bool) -> bool:
    """Whether the first column holds the row labels that pandas writes."""
    table, values = seen.table, seen.table.cells.values["."][seen.codes[:, 0]]
    if (
        free[:1] != [0]
        or table.heading is None
        or seen.keys[0] not in ("", "unnamed:0", "index")
        or not any(table.names[1:])
    ):
        return False
    if timed:
        return len(free) > 1 and bool(np.all(np.floor(values) == values))
    return len(free) > 2 and np.array_equal(values, np.arange(seen.size))


def _breaks_a_series(seen: Evidence, j: int, time: list[int]) -> bool:
    """Whether a column's values come and go along one evenly spaced series, as flags do."""
    cells, codes = seen.table.cells, seen.column(time[0])
    times = np.where(cells.year[codes] > 0, cells.year[codes], cells.values["."][codes])
    even = len(time) > 1 or np.isnan(times).any() or len(np.unique(np.diff(np.sort(times)))) == 1
    order = np.argsort(times, kind="stable") if len(time) == 1 else np.arange(seen.size)
    return bool(even and np.count_nonzero(np.diff(seen.codes[order, j])) >= seen.distinct(j))


def _least_key(seen: Evidence, columns: list[int], time: list[int]) -> list[int]:
    """Drop, from the last, each column that id and time are unique without. Those that split series most go first."""
    while spare := [j for j in columns[::-1] if seen.distinct(*time, *(k for k in columns if k != j)) == seen.size]:
        columns.remove(min(spare, key=lambda j: seen.distinct(*(k for k in columns if k != j))))
    return sorted(columns)


def _label_columns(seen: Evidence, free: list[int], time: list[int], value: int | None, needed: bool) -> list[int]:
    """`needed` says that the rows cannot all be of one series. `value` is the column of values, if that is known."""
    keys, names = seen.keys, seen.table.names
    numbers, free = [j for j in free if seen.numeric[j]], [j for j in free if j != value]
    text = [j for j in free if not seen.numeric[j]][:MOST_LABELS]
    last = value if value is not None else max(numbers, default=len(keys))

    def repeats(j: int) -> bool:  # a column of ids does; a row number called "id" does not
        return needed or 2 * seen.distinct(j) <= seen.size + 1

    def unique(columns: Sequence[int]) -> bool:
        return not time or seen.distinct(*columns, *time) == seen.size

    def remarks(j: int) -> bool:
        if is_remark(names[j]) or not seen.full[j] or (j > last and not needed and max(map(len, seen.texts(j))) < 3):
            return True
        return bool(time) and (seen.follows(j, time) if needed else _breaks_a_series(seen, j, time))

    named = [j for j in free if keys[j] == "uniqueid"]
    named += [j for j in free if keys[j] in ID_NAMES and (keys[j] != "name" or j in text) and repeats(j)]
    named.sort(key=lambda j: (keys[j] != "uniqueid", keys[j] == "name"))
    if named and (unique(named[:1]) or keys[named[0]] == "uniqueid"):
        return named[:1]
    varied = [j for j in text if not seen.constant[j] and repeats(j)]
    labels = [j for j in varied if not remarks(j)]
    enough = [j for j in labels if seen.distinct(j) == seen.distinct(*labels)]
    if (enough and unique(enough[:1])) or not (labels or needed):
        return enough[:1]
    codes = [j for j in free if seen.numeric[j] and not seen.constant[j]][:MOST_LABELS]
    codes = [j for j in codes if j in named or is_code(names[j]) or FEWEST_TIMES * seen.distinct(j) <= seen.size]
    codes = [j for j in codes if not is_remark(names[j]) and (value is not None or j != last)]
    for columns in (labels, labels + codes, labels + codes + [j for j in varied if j not in labels]):
        if columns and unique(columns):
            return (time and needed and _least_key(seen, list(columns), time)) or sorted(columns)
    if chosen := named[:1] or enough[:1] or labels:  # a time comes twice, which the forecast will point out
        return chosen
    raise seen.unclear(varied or free, "names of the series", "--id-col")


def _value_columns(seen: Evidence, free: list[int], labels: list[int], time: list[int], single: bool) -> list[int]:
    table, numbers = seen.table, [j for j in free if seen.numeric[j]]
    named = len(list(itertools.takewhile(bool, table.names[1:])))
    if table.heading is not None and not table.others and named + 1 in numbers and (named or table.names[0]):
        line = table.lines[seen.codes[:, named + 1].astype(bool).argmax()]
        raise ValueError(
            f"line {line} has more cells than the heading. Quote numbers with commas, or name every column"
        )
    called = [j for j in free if seen.keys[j] in VALUE_NAMES]
    described = bool(called) or any(seen.constant[j] and not seen.numeric[j] for j in free)

    def measures(j: int) -> bool:
        if is_remark(table.names[j]) or any(np.array_equal(seen.codes[:, j], seen.codes[:, k]) for k in time):
            return False
        if labels:  # a code is the same throughout a series, or for all series at a time
            return not (seen.follows(j, labels) or (is_code(table.names[j]) and seen.follows(j, time)))
        return not (seen.constant[j] and (described or is_code(table.names[j])))

    if len(called) == 1 and (single or not numbers):
        return called
    values = (len(numbers) > 1 and [j for j in numbers if j in called or measures(j)]) or numbers
    if not values or (single and len(values) > 1):
        raise seen.unclear(values or free, "values", "--target-col")
    return values


def _constant_labels(seen: Evidence, free: list[int], values: list[int]) -> list[int]:
    """The columns that name a table's one series: constant text in front of it."""
    text = [j for j in free if not seen.numeric[j] and seen.constant[j] and j < values[0]] if len(values) == 1 else []
    among_codes = sum(seen.numeric[j] for j in free) > 1
    return [j for j in text if among_codes and seen.keys[j] in SUBJECT_NAMES] or text[:1]


def assign_roles(table: Table, options: Options) -> tuple[Evidence, Roles]:
    """The table without its summary rows, and the roles of its columns."""
    asked = {"--id-col": options.id_col, "--time-col": options.time_col, "--target-col": options.target_col}
    labels, time, target = ([table.find(name, flag)] if name else [] for flag, name in asked.items())
    drivers, seen = [table.find(name, "--exog-cols") for name in options.exog_cols or ()], Evidence(table)
    taken = {*labels, *time, *drivers}
    free = [j for j in np.flatnonzero(table.codes.any(0)).tolist() if j not in taken]
    free = free[_is_saved_index(seen, free, False) :]
    time = time or _time_columns(seen, free)
    free = [j for j in free if j not in (*time, *target)]
    if time:
        if (
            table.heading is None
            and seen.size > 1
            and not any(map(str.isdigit, table.cells.text[int(table.codes[0, time[0]])]))
        ):
            table = Table.of(table.grid, int(table.rows[0]), [], table.rows[1:])
        table = without_totals(table, time[0])
        seen = seen if table is seen.table else Evidence(table)
        free = free[_is_saved_index(seen, free + target, True) :]
        if len(time) > 1:
            seen.fill_down(time[0])
    if not labels and options.layout != "columns":
        repeats = bool(time) and seen.distinct(*time) < seen.size and len(free) + len(target) > 1
        called = target or [j for j in free if seen.keys[j] in VALUE_NAMES]
        labels = _label_columns(
            seen, free, time, called[0] if len(called) == 1 else None, repeats or options.layout == "long"
        )
    free = [j for j in free if j not in labels]
    values = target or _value_columns(seen, free, labels, time, bool(labels or drivers))
    if not labels and options.layout != "columns":
        labels = _constant_labels(seen, free, values)
    return seen, Roles(labels, time, values, drivers)
