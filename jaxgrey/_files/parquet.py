"""Reads a Parquet file as a frame, with the index that pandas saved in its metadata, and turns that into a grid."""

import io
import json
import uuid
from typing import Any

import numpy as np
import polars as pl

from jaxgrey._extras import require
from jaxgrey._files.cells import TYPED, CellGrid, grid_of
from jaxgrey._files.notes import MAX_CELLS, MAX_COLUMNS, log, within
from jaxgrey._frames.spelling import YEARS

FAULTS = pl.exceptions.PolarsError, pl.exceptions.PanicException
# For each frequency of pandas periods, a NumPy unit of time and the number of those units in one period.
_PERIODS = {"D": ("D", 1), "M": ("M", 1), "Q-DEC": ("M", 3), "Y-DEC": ("M", 12), "A-DEC": ("M", 12)}


def _storage(column: pl.Series) -> pl.Series:
    """Return the plain column that underlies an Arrow extension type, or any other column as it is."""
    return column.ext.storage() if isinstance(column.dtype, pl.BaseExtension) else column


def _starts(ordinals: pl.Series, frequency: str) -> pl.Series:
    """Convert the ordinals of pandas periods to the times at which the periods start."""
    counts = _storage(ordinals).to_numpy()
    if frequency in _PERIODS:
        unit, size = _PERIODS[frequency]
        starts = (size * counts).astype(np.int64, casting="safe").astype(f"M8[{unit}]")
    else:
        starts = require("pandas", "all").PeriodIndex.from_ordinals(counts, freq=frequency).to_timestamp().to_numpy()
    return pl.Series(ordinals.name, starts.astype("M8[us]"))


def _as_saved(frame: pl.DataFrame, metadata: dict[str, Any]) -> pl.DataFrame:
    """Restore what pandas saved: periods become dates, and the index becomes the first columns.

    An index without a name is kept only if it may hold times or ids.
    """
    for column in metadata.get("columns", ()):
        if str(column["numpy_type"]).startswith("period["):
            frame = frame.with_columns(_starts(frame[column["field_name"]], column["numpy_type"][7:-1]))
    index = {}
    for level in metadata.get("index_columns", ()):
        if isinstance(level, str):
            name, values, frame = level, frame[level], frame.drop(level)
        else:
            name, span = level["name"], range(level["start"], level["stop"], level["step"])
            if len(span[: len(frame) + 1]) != len(frame):  # Arrow keeps the metadata of a table that it cuts
                if name is not None or YEARS[0] <= span.start < YEARS[1]:
                    log.warning(
                        "the times are lost: the index that pandas saved no longer matches the rows of the file"
                    )
                continue
            values = pl.Series(np.array(span, np.int64))
        name = "" if name is None or str(name).startswith("__index_level_") else str(name)
        if name not in frame.columns and (name or not values.dtype.is_integer() or values.is_between(*YEARS).all()):
            index[name] = values
    return pl.DataFrame(index | frame.to_dict())


def read_parquet(data: bytes) -> pl.DataFrame:
    """Read a Parquet file as the frame that was saved in it."""
    try:
        lazy = pl.scan_parquet(io.BytesIO(data))
        within(columns := len(lazy.collect_schema()), MAX_COLUMNS, "columns")
        within(columns * lazy.select(pl.len()).collect().item(), MAX_CELLS, "cells")
        return _as_saved(lazy.collect(), json.loads(pl.read_parquet_metadata(io.BytesIO(data)).get("pandas", "{}")))
    except (*FAULTS, OSError, LookupError, TypeError, json.JSONDecodeError) as error:
        raise ValueError(f"the file is not readable Parquet ({error})") from None


def as_labels(column: pl.Series) -> pl.Series:
    """Convert a column of any type to text. Sixteen bytes that are not text are taken for a UUID."""
    column = _storage(column)
    if column.dtype != pl.Binary:
        return column.cast(pl.String)

    def text(value: bytes) -> str:
        plain = value.decode(errors="replace")
        if plain.isprintable() and "\ufffd" not in plain:
            return plain
        return str(uuid.UUID(bytes=value)) if len(value) == 16 else value.hex()

    return column.replace_strict({value: text(value) for value in column.drop_nulls().unique()}, return_dtype=pl.String)


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_numeric():
        return TYPED + column.cast(pl.String).str.strip_suffix(".0")
    if column.dtype == pl.Datetime:
        return column.dt.to_string("iso:strict")
    if _storage(column).dtype == pl.Binary:
        return as_labels(column)
    if column.dtype.is_nested() or column.dtype == pl.Duration or isinstance(column.dtype, pl.BaseExtension):
        return pl.Series([None if value is None else str(value) for value in column], dtype=pl.String)
    return column.cast(pl.String)


def grid_of_frame(frame: pl.DataFrame) -> CellGrid:
    """Make a grid with the names of the columns on line 1 and the rows below."""
    rows, width = frame.shape
    text = pl.concat([pl.Series(frame.columns, dtype=pl.String), *(_as_text(column).alias("") for column in frame)])
    line = np.r_[np.ones(width, np.int64), np.tile(np.arange(rows) + 2, width)]
    return grid_of(text, line, np.r_[np.arange(width), np.repeat(np.arange(width), rows)])
