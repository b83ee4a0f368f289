"""Which column of a table holds the ids, the times and the values, or which option would settle that."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxgrey._files.cells import log
from jaxgrey._files.table import (
    DATE_NAMES,
    ID_NAMES,
    TIME_NAMES,
    VALUE_NAMES,
    Table,
    key,
    looks_like_times,
    without_totals,
)
from jaxgrey._frames.spelling import MISSING, is_date, is_number, plain, year_of


class Options(NamedTuple):
    """What the caller says of a file. `None` leaves a matter to be worked out."""

    layout: str | None = None
    id_col: str | None = None
    time_col: str | None = None
    target_col: str | None = None
    exog_cols: Sequence[str] | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    day_first: bool | None = None


class Roles(NamedTuple):
    """Columns by role. Without a `label`, each of `values` is a series."""

    label: int | None
    time: int | None
    values: list[int]
    drivers: list[int]


def _unclear(table: Table, columns: Sequence[int], role: str, flag: str) -> ValueError:
    names = [table.name(j) for j in columns]
    return ValueError(f"it is unclear which of the columns {names} holds the {role}. Choose with {flag}")


def _is_numeric(cells: Sequence[str]) -> bool:
    given = [cell for cell in cells if plain(cell) not in MISSING]
    return 2 * sum(map(is_number, given)) >= len(given)


def _joined_months(table: Table) -> Table:
    """Fold a column of months or quarters into a column of years beside it."""
    keys = [key(name) for name in table.names]
    parts = [name for name in ("month", "quarter") if name in keys]
    if "year" not in keys or len(parts) != 1 or DATE_NAMES & set(keys) or not table.heading:
        return table
    year, part = keys.index("year"), keys.index(parts[0])

    def join(cells: list[str], time: str) -> list[str]:
        return [time if j == year else cell for j, cell in enumerate(cells) if j != part]

    mark = "-Q" if parts[0] == "quarter" else "-"
    body = [
        row._replace(cells=join(row.cells, row.cells[year] + mark + row.cells[part].lstrip("Qq"))) for row in table.body
    ]
    return Table(table.heading._replace(cells=join(table.names, "date")), body)


def _time_column(table: Table, free: list[int]) -> int | None:
    if len(free) < 2:
        return None
    keys = [key(name) for name in table.names]
    named = [j for j in free if keys[j] in TIME_NAMES]
    alike = [j for j in free if looks_like_times(table.column(j)) and keys[j] not in ID_NAMES | VALUE_NAMES]
    dated = [j for j in alike if is_date(table.body[len(table.body) // 2].cells[j])]
    if certain := [j for j in named if keys[j] == "ds"] or [j for j in named if j in dated] or named or dated:
        if len(certain) > 1:
            raise _unclear(table, certain, "times", "--time-col")
        return certain[0]
    return next(iter([j for j in alike if year_of(table.body[0].cells[j])] or alike), None)


def _id_column(table: Table, free: list[int], needed: bool) -> int | None:
    """`needed` says that the rows cannot all be of one series."""
    distinct = {j: len(set(table.column(j))) for j in free}
    # A column of ids repeats them; a row number called "id" does not.
    labels = [j for j in free if needed or 2 * distinct[j] <= len(table.body) + 1]
    text = [j for j in labels if not _is_numeric(table.column(j))]
    for names, among in (({"uniqueid"}, free), (ID_NAMES - {"name"}, labels), ({"name"}, text)):
        if named := [j for j in among if key(table.names[j]) in names]:
            return named[0]
    numbers = [j for j in free if j not in text and _is_numeric(table.column(j))]
    varied = [j for j in text if distinct[j] > 1 and (needed or all(table.column(j)))]
    if not varied and not needed:  # a constant label names the one series that follows it
        return text[0] if text and len(numbers) == 1 and text[0] < numbers[0] and all(table.column(text[0])) else None
    groups = len(set(zip(*map(table.column, varied), strict=True)))
    if not (enough := [j for j in varied if distinct[j] == groups]):
        raise _unclear(table, varied or free, "names of the series", "--id-col")
    return enough[0]


def _value_columns(table: Table, free: list[int], single: bool) -> list[int]:
    numbers = [j for j in free if _is_numeric(table.column(j))]
    if table.heading and (spilt := [j for j in numbers if j and not table.names[j] and all(table.names[1:j])]):
        line = next(row.line for row in table.body if row.cells[spilt[0]])
        raise ValueError(
            f"line {line} has more cells than the heading. Quote numbers with commas, or name every column"
        )
    called = [j for j in free if key(table.names[j]) in VALUE_NAMES]
    values = called if len(called) == 1 and (single or not numbers) else numbers
    if not values or (single and len(values) > 1):
        raise _unclear(table, values or free, "values", "--target-col")
    return values


def assign_roles(table: Table, options: Options) -> tuple[Table, Roles]:
    """The table without its summary rows, and the roles of its columns."""
    table = table if options.time_col else _joined_months(table)
    asked = {"--id-col": options.id_col, "--time-col": options.time_col, "--target-col": options.target_col}
    label, time, target = (table.find(name, flag) if name else None for flag, name in asked.items())
    drivers = [table.find(name, "--exog-cols") for name in options.exog_cols or ()]
    free = [j for j in range(len(table.names)) if any(table.column(j)) and j not in (label, time, *drivers)]
    numbered = table.column(0) == [str(i) for i in range(len(table.body))]
    if len(free) > 2 and numbered and table.heading and not table.names[0]:
        free = free[1:]  # the row numbers that pandas writes
    time = _time_column(table, free) if time is None else time
    free = [j for j in free if j not in (time, target)]
    repeats = False
    if time is not None:
        if not table.heading and not any(map(str.isdigit, table.body[0].cells[time])):
            table = Table(table.body[0], table.body[1:])
        table = without_totals(table, time)
        repeats = len(set(table.column(time))) < len(table.body) and len(free) + (target is not None) > 1
    if label is None and options.layout != "columns":
        label = _id_column(table, free, repeats or options.layout == "long")
    free = [j for j in free if j != label]
    values = _value_columns(table, free, label is not None or bool(drivers)) if target is None else [target]
    if unused := [table.name(j) for j in free if j not in values]:
        log.warning("left out the columns %s", unused)
    return table, Roles(label, time, values, drivers)
