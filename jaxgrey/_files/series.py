"""Makes a long frame of a table's observations, once its layout is known."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from jaxgrey._files.notes import log, some
from jaxgrey._files.table import Table
from jaxgrey._files.times import FEWEST_TIMES

UNNAMED = "series"
MISSING_CODES = (-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999)  # what agencies write for no value
ID = "unique_id"


class Options(NamedTuple):
    """The caller's options for reading a file. The reader works out any that are `None`."""

    layout: str | None = None
    id_col: Sequence[str | int] | None = None
    time_col: str | int | None = None
    target_col: str | int | None = None
    exog_cols: Sequence[str | int] | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    missing: Sequence[float] | None = None


def check_names(names: list[str], what: str, advice: str) -> list[str]:
    """Refuse two series of one name."""
    if twice := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise ValueError(f"more than one {what} is called {twice[0]!r}. {advice}")
    return names


def _decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """Find the decimal mark that the cells show. If either would do, it is a point where the delimiter implies one."""
    codes, (point, comma) = table.codes[:, columns].ravel("F"), table.cells.values.values()
    if (clear := (np.isnan(point) != np.isnan(comma))[codes]).any():
        return "," if np.isnan(point[codes[clear.argmax()]]) else "."
    if (doubtful := (~np.isnan(point) & (point != comma))[codes]).any():
        cell, line = table.cells.text[int(codes[doubtful.argmax()])], table.lines[doubtful.argmax() % table.size]
        if table.grid.delimiter != "," and (table.grid.delimiter == ";" or "," in cell):
            raise ValueError(
                f"line {line}: {cell!r} could have a decimal mark or a thousands separator. "
                "Say which is the decimal mark with --decimal . or --decimal , (decimal= in Python)"
            )
    return "."


def _values(table: Table, columns: Sequence[int], mark: str) -> Float[np.ndarray, "rows columns"]:
    """The numbers in some columns, with NaN for a mark of a missing value."""
    cells, codes = table.cells, table.codes[:, columns]
    if (bad := (np.isnan(cells.values[mark]) & ~cells.missing)[codes]).any():
        row, j = np.argwhere(bad)[0]
        cell = int(codes[row, j])
        hint = (
            f" with {mark!r} as the decimal mark (--decimal)"
            if cells.number[cell]
            else ". Correct it, or leave it empty"
        )
        raise ValueError(
            f"line {table.lines[row]}, column {columns[j] + 1}: {cells.text[cell]!r} is not a number{hint}"
        )
    return cells.values[mark][codes]


def _with_one_spelling(frame: pl.DataFrame, ids: pl.Series) -> pl.DataFrame:
    """Join ids that differ only in case or width and never share a time: they are one series, typed unevenly."""
    name, plain = pl.col(ID), pl.col(ID).str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\.+( \||$)", "$1")
    if "ds" not in frame.columns or ids.to_frame().select(plain.is_unique().all()).item():
        return frame
    usual = pl.when(pl.col("ds").is_unique().all()).then(name.mode().min()).otherwise(name).over("plain")
    joined = frame.with_columns(plain=plain).select(usual.alias(ID)).to_series()
    if len(odd := frame[ID].filter(frame[ID] != joined).unique().sort()):
        log.warning("read the ids %s as other spellings of ids that the file has too", some(odd.to_list()))
    return frame.with_columns(joined)


def _by_frequency(frame: pl.DataFrame) -> pl.DataFrame:
    """Split each id into a series for each of its frequencies. One or two years among finer times are left out."""
    annual = pl.col("frequency") == "annual"
    if 0 < len(years := frame.filter(annual)["ds"].dt.year().unique().sort()) < FEWEST_TIMES:
        log.warning("left out the values for all of %s", " and ".join(map(str, years)))
        frame = frame.filter(~annual)
    name = pl.when(pl.col("frequency").n_unique().over(ID) > 1).then(pl.format("{} ({})", ID, "frequency"))
    return frame.with_columns(name.otherwise(ID).alias(ID)).drop("frequency")


def observations(
    table: Table,
    columns: list[int],
    ids: list[str],
    series: Int[np.ndarray, " cells"],
    times: pl.DataFrame,
    options: Options,
    drivers: dict[str, int],
) -> pl.DataFrame:
    """The values in some columns, a row at a time, each beside the id that `series` indexes and any of its `times`."""
    if (mark := options.decimal or _decimal_mark(table, [*columns, *drivers.values()])) == ",":
        log.info("read commas as decimal marks")
    names, values = pl.Series(ID, ids, pl.String), {"y": _values(table, columns, mark).ravel()}
    values |= zip(drivers, _values(table, list(drivers.values()), mark).T, strict=True)
    frame = _with_one_spelling(pl.DataFrame({ID: names.gather(series)} | times.to_dict() | values), names)
    return without_codes(_by_frequency(frame) if "frequency" in times.columns else frame, options.missing)


def without_codes(frame: pl.DataFrame, given: Sequence[float] | None) -> pl.DataFrame:
    """Turn the codes for a missing value into gaps: those that are given, or else the usual ones where that is clear.

    A usual code is a number if its series also has lower values. It is a gap if the series stays within a tenth of it
    from zero, or within a quarter and further from it than the series' own range. Anything between is refused.
    """
    for name in frame.drop(ID, "ds", strict=False).columns:
        value = pl.col(name)
        gap = coded = value.is_in([float(code) for code in (MISSING_CODES if given is None else given)])
        if given is None and frame.select(coded.any()).item():
            others = value.filter(~coded & value.is_not_nan())
            least, most = (end.over(ID).fill_null(0) for end in (others.min(), others.max()))
            gap = coded & ((least > value / 10) | ((least > value / 4) & (least - value > most - least)))
            if len(doubtful := frame.filter(coded & ~gap & (least > value))):
                codes = " ".join(f"{code:g}" for code in doubtful[name].unique().sort())
                raise ValueError(
                    f"{codes} in series {doubtful[ID][0]!r} could be a number or stand for a missing value. Say which "
                    f"with --missing none or --missing {codes} (missing= in Python)"
                )
            if len(gaps := frame.filter(gap)):
                codes, ids = " and ".join(f"{code:g}" for code in gaps[name].unique().sort()), gaps[ID].unique().sort()
                log.warning("read %s as a missing value in %s. To keep it, set --missing none", codes, some(list(ids)))
        frame = frame.with_columns(pl.when(gap).then(np.nan).otherwise(value).alias(name))
    return frame
