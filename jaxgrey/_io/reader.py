"""From a file to a long frame: decides what each column is, or says which option would settle it."""

import collections
import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._families.options import choice
from jaxgrey._io import spelling
from jaxgrey._io.cells import log, read_grid, read_parquet
from jaxgrey._io.extras import require
from jaxgrey._io.spelling import MISSING, is_date, is_number, plain
from jaxgrey._io.table import (
    DATE_NAMES,
    ID_NAMES,
    TIME_NAMES,
    VALUE_NAMES,
    Table,
    key,
    looks_like_times,
    table_of_columns,
    table_of_rows,
    without_totals,
)

UNNAMED = "series"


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


class _Cells:
    """Reads the numbers and times of one table under one convention."""

    def __init__(self, table: Table, columns: Sequence[int], options: Options, delimiter: str | None):
        self.table, self.day_first = table, options.day_first
        cells = [cell for j in columns for cell in table.column(j)]
        self.mark = options.decimal or spelling.decimal_mark(
            cells, lambda i: self._line(i % len(table.body)), delimiter
        )
        if self.mark == ",":
            log.info("read commas as decimal marks")

    def _line(self, i: int) -> str:
        return f"line {self.table.body[i].line}"

    def numbers(self, j: int) -> np.ndarray:
        return spelling.read_numbers(self.table.column(j), lambda i: f"{self._line(i)}, column {j + 1}", self.mark)

    def times(self, cells: Sequence[str], lines: Sequence[int], name: str = "") -> np.ndarray:
        first = dict(zip(reversed(cells), reversed(lines), strict=True))  # each spelling is read once
        distinct = sorted(first, key=first.__getitem__)
        times = spelling.read_times(
            distinct, lambda i: f"line {first[distinct[i]]}", self.day_first, self.mark, key(name) in DATE_NAMES
        )
        index = {cell: i for i, cell in enumerate(distinct)}
        return times[[index[cell] for cell in cells]]


def _distinct_names(names: Sequence[str], what: str, advice: str) -> None:
    if twice := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise ValueError(f"more than one {what} is called {twice[0]!r}. {advice}")


def _by_rows(table: Table, options: Options, delimiter: str | None) -> dict[str, Any]:
    assert table.heading is not None
    if options.time_col or options.target_col or options.exog_cols:
        raise ValueError("a file with one series a row takes no --time-col, --target-col or --exog-cols; see --layout")
    timed = [j for j, name in enumerate(table.names) if is_number(name) or is_date(name)]
    labels = [j for j in range(timed[0])]
    if odd := [table.names[j] for j in range(timed[0], timed[-1]) if j not in timed and table.names[j]]:
        raise ValueError(f"line {table.heading.line}: {odd[0]!r} stands among the times but is not one")
    if options.id_col:
        labels = [table.find(options.id_col, "--id-col")]
    labels = [j for j in labels if table.names[j]] or labels
    unique = [j for j in labels if len(set(table.column(j)) - {""}) == len(table.body)]
    used = unique[:1] or [j for j in labels if len(set(table.column(j))) > 1] or labels[:1]
    ids = [" | ".join(row.cells[j] for j in used) or f"{UNNAMED} {i + 1}" for i, row in enumerate(table.body)]
    _distinct_names(ids, "row", "Choose the column of names with --id-col")
    cells = _Cells(table, timed, options, delimiter)
    times = cells.times([table.names[j] for j in timed], [table.heading.line] * len(timed))
    log.info("one series a row, named by %s", [table.names[j] for j in used] or "its number")
    y = np.stack([cells.numbers(j) for j in timed], 1).ravel()
    return {"unique_id": np.repeat(ids, len(timed)), "ds": np.tile(times, len(ids)), "y": y}


def _is_numeric(cells: Sequence[str]) -> bool:
    given = [cell for cell in cells if plain(cell) not in MISSING]
    return 2 * sum(map(is_number, given)) >= len(given)


def _time_column(table: Table, free: list[int], options: Options) -> int | None:
    if options.time_col:
        return table.find(options.time_col, "--time-col")
    named = [j for j in free if key(table.names[j]) in TIME_NAMES]
    alike = [j for j in free if looks_like_times(table.column(j)) and key(table.names[j]) not in ID_NAMES | VALUE_NAMES]
    dated = [j for j in alike if is_date(table.body[len(table.body) // 2].cells[j])]
    if len(free) < 2:
        return None
    candidates = (
        [j for j in named if key(table.names[j]) == "ds"] or [j for j in named if j in dated] or named or dated or alike
    )
    if len(candidates) > 1 and (named or dated):
        raise ValueError(
            f"the columns {[table.names[j] for j in candidates]} could each be the time. Choose with --time-col"
        )
    years = [j for j in candidates if spelling.year_of(table.body[0].cells[j])]
    return next(iter(years or candidates), None)


def _id_column(table: Table, free: list[int], repeats: bool, options: Options) -> int | None:
    if options.id_col:
        return table.find(options.id_col, "--id-col")
    if options.layout == "columns":
        return None
    # A column of ids repeats them; a row number called "id" does not.
    labels = [j for j in free if 2 * len(set(table.column(j))) <= len(table.body) + 1 or repeats]
    named = sorted(
        (j for j in labels if key(table.names[j]) in ID_NAMES), key=lambda j: key(table.names[j]) != "uniqueid"
    )
    text = [j for j in labels if not _is_numeric(table.column(j)) and all(table.column(j))]
    if named and (key(table.names[named[0]]) != "name" or named[0] in text):
        return named[0]
    varied = [j for j in text if len(set(table.column(j))) > 1] or text[:1]
    groups = len(set(zip(*(table.column(j) for j in varied), strict=True)))
    if (varied and groups > len(set(table.column(varied[0])))) or (
        not varied and (repeats or options.layout == "long")
    ):
        raise ValueError(
            f"times repeat, and it is unclear which of the columns {[table.names[j] for j in varied or free]} names the series. Choose with --id-col"
        )
    return next(iter(varied), None)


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


def _by_columns(table: Table, options: Options, delimiter: str | None) -> dict[str, Any]:
    table = table if options.time_col else _joined_months(table)
    drivers = [table.find(name, "--exog-cols") for name in options.exog_cols or ()]
    target = [table.find(options.target_col, "--target-col")] if options.target_col else []
    chosen = [table.find(options.id_col, "--id-col")] if options.id_col else []
    free = [j for j in range(len(table.names)) if any(table.column(j)) and j not in drivers + chosen]
    if (
        len(free) > 2
        and not table.names[0]
        and table.heading
        and table.column(0) == [str(i) for i in range(len(table.body))]
    ):
        free = free[1:]  # the row numbers that pandas writes
    time = _time_column(table, free, options)
    if time is not None and not table.heading and not any(map(str.isdigit, table.body[0].cells[time])):
        table = Table(table.body[0], table.body[1:])  # a heading that has numbers for names
    table = table if time is None else without_totals(table, time)
    free = [j for j in free if j not in (time, *target)]
    repeats = time is not None and len(set(table.column(time))) < len(table.body)
    label = _id_column(table, free, repeats and len(free + target) > 1, options)
    free = [j for j in free if j != label]
    if (
        table.heading
        and (spilt := [j for j in free if j and not table.names[j] and all(table.names[:j][1:])])
        and _is_numeric(table.column(spilt[0]))
    ):
        line = next(row.line for row in table.body if row.cells[spilt[0]])
        raise ValueError(
            f"line {line} has more cells than the heading. Quote numbers that hold commas, or name every column"
        )
    values = target or [j for j in free if _is_numeric(table.column(j))]
    called = [j for j in free if key(table.names[j]) in VALUE_NAMES]
    values = target or (called if len(called) == 1 and (label is not None or drivers or not values) else values)
    if not values or (len(values) > 1 and (label is not None or drivers)):
        raise ValueError(
            f"it is unclear which of the columns {[table.names[j] for j in values or free]} holds the values. Choose with --target-col"
        )
    if unused := [table.names[j] or j + 1 for j in free if j not in values]:
        log.warning("left out the columns %s", unused)

    cells, size = _Cells(table, values + drivers, options, delimiter), len(table.body)
    if label is None:
        names = [table.names[j] or (UNNAMED if len(values) == 1 else f"{UNNAMED} {j + 1}") for j in values]
        _distinct_names(names, "column", "Rename one, or choose with --target-col")
        ids = np.repeat(names, size)
    elif nameless := [row.line for row in table.body if not row.cells[label]]:
        raise ValueError(f"line {nameless[0]} has no id in column {table.names[label] or label + 1!r}")
    else:
        ids = np.array(table.column(label))
    if time is None:
        log.warning("found no time column, so the rows are taken in order, oldest first. To name one, use --time-col")
        seen: collections.Counter[str] = collections.Counter()
        times = np.array([seen.update([name]) or seen[name] for name in ids[:size]])
    else:
        times = cells.times(table.column(time), [row.line for row in table.body], table.names[time])
    roles = {"id": label, "time": time, "value": None if label is None else values[0]}
    said = ", ".join(f"{role} in column {table.names[j] or j + 1!r}" for role, j in roles.items() if j is not None)
    log.info("%s%s", "one series a column" if label is None else "a long table", said and f": {said}")
    columns = {
        "unique_id": ids,
        "ds": np.tile(times, len(values)),
        "y": np.concatenate([cells.numbers(j) for j in values]),
    }
    return columns | {name: cells.numbers(j) for name, j in zip(options.exog_cols or (), drivers, strict=True)}


def _typed_long(data: bytes, options: Options) -> Any:
    """A Parquet file that is already a long frame needs no reading cell by cell."""
    frame, polars = read_parquet(data), require("polars", "cli")
    names = {"unique_id": options.id_col or "unique_id", "ds": options.time_col or "ds", "y": options.target_col or "y"}
    names |= {name: name for name in options.exog_cols or ()}
    if options.layout not in (None, "long") or not set(names.values()) <= set(frame.columns):
        return None
    frame = frame.select(polars.col(old).alias(new) for new, old in names.items())
    if not (frame["y"].dtype.is_numeric() and (frame["ds"].dtype.is_numeric() or frame["ds"].dtype.is_temporal())):
        return None
    log.info("a long table: id in column %r, time in column %r, value in column %r", *list(names.values())[:3])
    return frame.with_columns(
        polars.col("unique_id").cast(polars.String), polars.col("y").cast(polars.Float64).fill_null(np.nan)
    )


def read_file(path: Any, backend: str | None, **given: Any) -> Any:
    """The long frame in a file."""
    options, data = Options(**given), Path(path).read_bytes()
    for name, allowed in (("layout", ("long", "columns", "rows")), ("decimal", (".", ","))):
        if getattr(options, name) is not None:
            choice(name, getattr(options, name), allowed)
    backend = choice(
        "backend", backend or ("pandas" if importlib.util.find_spec("pandas") else "polars"), ("pandas", "polars")
    )
    module = require(backend, "cli" if backend == "polars" else "all")
    if data.startswith(b"PAR1") and (typed := _typed_long(data, options)) is not None:
        frame = nw.from_native(typed if backend == "polars" else typed.to_pandas())
    else:
        rows, delimiter = read_grid(data, options.sheet, options.encoding, options.delimiter, options.decimal)
        across = options.layout == "rows" or (options.layout is None and not options.time_col)
        if across and (table := table_of_rows(rows, options.layout == "rows")):
            columns = _by_rows(table, options, delimiter)
        elif options.layout == "rows":
            raise ValueError("found no row of times with rows of numbers below it, which --layout rows needs")
        else:
            columns = _by_columns(table_of_columns(rows), options, delimiter)
        frame = nw.from_dict(columns, backend=module)
    if not len(frame):
        raise ValueError("the file holds no rows of numbers")
    span, missing = (str(frame["ds"].min()), str(frame["ds"].max())), int(np.isnan(frame["y"].to_numpy()).sum())
    log.info(
        "read %d series, %d values and %d missing, from %s to %s",
        frame["unique_id"].n_unique(),
        len(frame) - missing,
        missing,
        *(end.removesuffix(" 00:00:00") for end in span),
    )
    return frame.sort("unique_id", "ds").pipe(nw.maybe_reset_index).to_native()
