"""From a file to a long frame."""

import collections
import importlib.util
import itertools
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._extras import require
from jaxgrey._files.cells import log, read_grid, read_parquet
from jaxgrey._files.roles import Options, assign_roles
from jaxgrey._files.table import DATE_NAMES, ID_NAMES, Table, key, numeric_columns, table_of_columns, table_of_rows
from jaxgrey._frames import spelling
from jaxgrey._model.options import choice

UNNAMED = "series"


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
    timed = numeric_columns(table.heading)
    if odd := [table.names[j] for j in range(timed[0], timed[-1]) if j not in timed and table.names[j]]:
        raise ValueError(f"line {table.heading.line}: {odd[0]!r} stands among the times but is not one")
    labels = [j for j in range(len(table.names)) if j not in timed and any(table.column(j))]
    labels = (
        [table.find(options.id_col, "--id-col")] if options.id_col else [j for j in labels if table.names[j]] or labels
    )
    unique = [j for j in labels if len(set(table.column(j)) - {""}) == len(table.body)]
    used = [j for j in unique if key(table.names[j]) in ID_NAMES][:1] or unique[:1]
    used = used or [j for j in labels if len(set(table.column(j))) > 1] or labels[:1]
    ids = [" | ".join(row.cells[j] for j in used) or f"{UNNAMED} {i + 1}" for i, row in enumerate(table.body)]
    _distinct_names(ids, "row", "Choose the column of names with --id-col")
    cells = _Cells(table, timed, options, delimiter)
    times = cells.times([table.names[j] for j in timed], [table.heading.line] * len(timed))
    log.info("one series a row, named by %s", " and ".join(f"column {table.name(j)!r}" for j in used) or "its number")
    y = np.stack([cells.numbers(j) for j in timed], 1).ravel()
    return {"unique_id": np.repeat(ids, len(timed)), "ds": np.tile(times, len(ids)), "y": y}


def _one_spelling(ids: list[str], times: np.ndarray) -> list[str]:
    """Join ids that differ only in case or width and never share a time: they are one series, typed unevenly."""
    spellings = collections.defaultdict(list)
    for name, _ in collections.Counter(ids).most_common():
        spellings[unicodedata.normalize("NFKC", name).lower().rstrip(".")].append(name)
    usual: dict[str, str] = {}
    for names in (names for names in spellings.values() if len(names) > 1):
        own = times[np.isin(ids, names)]
        if len(np.unique(own)) == len(own):
            log.warning("read the ids %s as one series", names)
            usual |= dict.fromkeys(names, names[0])
    return [usual.get(name, name) for name in ids]


def _row_numbers(table: Table, ids: Sequence[str]) -> np.ndarray:
    """Times for a table without any: each series' rows count 1, 2, ..."""
    log.warning("found no time column, so the rows are taken in order, oldest first. To name one, use --time-col")
    if table.body[-1].line - table.body[0].line >= len(table.body):
        log.warning("empty lines were passed over; write NA for a value that is missing")
    counters: dict[str, Any] = collections.defaultdict(lambda: itertools.count(1))
    return np.array([next(counters[name]) for name in ids])


def _by_columns(table: Table, options: Options, delimiter: str | None) -> dict[str, Any]:
    table, (label, time, values, drivers) = assign_roles(table, options)
    cells, lines = _Cells(table, values + drivers, options, delimiter), [row.line for row in table.body]
    labels = [UNNAMED] * len(lines) if label is None else table.column(label)
    if "" in labels:
        raise ValueError(
            f"line {lines[labels.index('')]} has no id. Fill it in, or choose another column with --id-col"
        )
    times = _row_numbers(table, labels) if time is None else cells.times(table.column(time), lines, table.names[time])
    if label is None:
        names = [table.names[j] or (UNNAMED if len(values) == 1 else f"{UNNAMED} {j + 1}") for j in values]
        _distinct_names(names, "column", "Rename one, or choose with --target-col")
    ids = np.repeat(names, len(lines)) if label is None else np.array(_one_spelling(labels, times))
    roles = {"id": label, "time": time, "value": None if label is None else values[0]}
    said = ", ".join(f"{role} in column {table.name(j)!r}" for role, j in roles.items() if j is not None)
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
    if frame["ds"].dtype.is_numeric() and not frame["ds"].null_count():
        frame = frame.with_columns(ds=spelling.numbered_dates(frame["ds"].to_numpy(), False))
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
