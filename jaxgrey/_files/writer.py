"""Writes the command's results: as a table, or as files that appear whole or not at all."""

import contextlib
import csv
import datetime
import math
import os
import shutil
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from jaxgrey._extras import require

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def with_plain_dates(frame: Any) -> Any:
    """A Polars frame with its times as dates, if they all fall at midnight."""
    ds = frame["ds"]
    midnight = ds.dtype.is_temporal() and hasattr(ds.dtype, "time_unit") and (ds.dt.time() == datetime.time()).all()
    return frame.with_columns(ds.dt.date()) if midnight else frame


def _blank(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value


def write_csv(frame: Any, stream: TextIO, delimiter: str = ",") -> None:
    """Full precision. An id that a spreadsheet would run as a formula gets an apostrophe in front."""
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    writer.writerow(frame.columns)
    writer.writerows(["'" * name.startswith(_FORMULA) + name, *map(_blank, rest)] for name, *rest in frame.iter_rows())


def write_table(frame: Any, stream: TextIO) -> None:
    """Aligned columns, for a terminal."""

    def shown(value: Any) -> str:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)

    def width(text: str) -> int:
        return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)

    rows = [[shown(value) for value in row] for row in (frame.columns, *frame.iter_rows())]
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    for name, *rest in rows:
        cells = [cell.rjust(size) for cell, size in zip(rest, widths[1:], strict=True)]
        print(name + " " * (widths[0] - width(name)), *cells, sep="  ", file=stream)


def write_file(frame: Any, path: Path, suffix: str) -> None:
    """CSV, or TSV, Parquet or xlsx by the suffix."""
    if suffix == ".parquet":
        frame.write_parquet(path)
    elif suffix == ".xlsx":
        book = require("openpyxl", "cli").Workbook()
        book.active.append(frame.columns)
        for name, time, *rest in frame.iter_rows():
            time = time.isoformat() if getattr(time, "tzinfo", None) else time  # a workbook holds no time zones
            book.active.append(["".join(c for c in name if c >= " "), time, *map(_blank, rest)])
        for cell in book.active["A"]:
            cell.data_type = "s"
        book.save(path)
    else:
        with path.open("w", encoding="utf-8", newline="") as stream:
            write_csv(frame, stream, "\t" if suffix == ".tsv" else ",")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only if the block succeeds."""
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(
            f"cannot write {path}: " + ("it is a folder" if path.is_dir() else "its folder does not exist")
        )
    if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
        yield path
        return
    path = path.resolve()
    draft = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        yield draft
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
