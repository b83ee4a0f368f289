"""Writes the command's results: as a table, or as files that appear whole or not at all."""

import contextlib
import csv
import datetime
import errno
import gzip
import io
import itertools
import math
import os
import re
import shutil
import sys
import unicodedata
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any, TextIO

from jaxgrey._extras import require

MOST_SHEET_ROWS, LONGEST_CELL = 2**20 - 1, 2**15 - 1
_FORMULA = re.compile(r"(?='*[-=+@\t\r])")  # with any apostrophes before it, or two ids could become one
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_OTHER_FORMATS = "7z arrow bz2 doc docx feather h5 html json ods pdf pkl tar xls xlsb xlsm xml xz zip zst"

DRAFTS: set[Path] = set()  # the files that are being written, which a command that is stopped removes


def with_plain_dates(frame: Any) -> Any:
    """Turn the times of a Polars frame into dates, if they all fall at midnight."""
    ds = frame["ds"]
    midnight = ds.dtype.is_temporal() and hasattr(ds.dtype, "time_unit") and (ds.dt.time() == datetime.time()).all()
    return frame.with_columns(ds.dt.date()) if midnight else frame


def _blank(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value


def write_csv(frame: Any, stream: TextIO, delimiter: str = ",") -> None:
    """Write CSV at full precision. An id that a spreadsheet would run as a formula gets an apostrophe in front."""
    # The writer quotes the characters of its line ending, so it is given both.
    lines = SimpleNamespace(write=lambda line: stream.write(line[:-2] + "\n"))
    writer = csv.writer(lines, delimiter=delimiter, lineterminator="\r\n")
    for row in itertools.chain([frame.columns], frame.iter_rows()):
        writer.writerow("'" + one if isinstance(one, str) and _FORMULA.match(one) else _blank(one) for one in row)


def write_table(frame: Any, stream: TextIO) -> None:
    """Write aligned columns, for a terminal."""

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


def print_table(frame: Any) -> None:
    """Print aligned columns on a terminal, and CSV anywhere else.

    Windows reports a closed pipe as an invalid argument, which is raised here as `BrokenPipeError`.
    """
    try:
        (write_table if sys.stdout.isatty() else write_csv)(frame, sys.stdout)
        sys.stdout.flush()
    except OSError as error:
        raise BrokenPipeError() if sys.platform == "win32" and error.errno == errno.EINVAL else error from None


def check_format(path: Path) -> None:
    """Refuse a name that promises a format which is not written."""
    if (suffix := Path(path.name.lower().removesuffix(".gz")).suffix)[1:] in _OTHER_FORMATS.split():
        raise ValueError(f"cannot write {suffix} files; use .csv, .tsv, .xlsx or .parquet, with or without .gz")


def check_rows(name: str, rows: int) -> None:
    """Refuse more rows than a file of this name can hold."""
    if name.lower().removesuffix(".gz").endswith(".xlsx") and rows > MOST_SHEET_ROWS:
        raise ValueError(f"{rows:,} rows are more than the {MOST_SHEET_ROWS:,} of a sheet; write .csv or .parquet")


def _cell(sheet: Any, value: Any) -> Any:
    """A value as a sheet holds it. Text stays text, with a spelling such as `_x000D_` for what XML cannot hold."""
    if not isinstance(value, str):
        return value.isoformat() if getattr(value, "tzinfo", None) else _blank(value)  # it holds no time zones
    if len(spelt := _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", value)) > LONGEST_CELL:
        raise ValueError(f"the id that starts {value[:20]!r} is too long for a cell; write .csv or .parquet")
    (cell := require("openpyxl.cell", "cli").WriteOnlyCell(sheet, spelt)).data_type = "s"
    return cell


def write_workbook(sheets: dict[str, Any], stream: IO[bytes]) -> None:
    """Write each frame as a sheet of that name."""
    (book := require("openpyxl", "cli").Workbook()).remove(book.active)
    for name, frame in sheets.items():
        sheet = book.create_sheet(name)
        for row in itertools.chain([frame.columns], frame.iter_rows()):
            sheet.append([_cell(sheet, value) for value in row])
    book.save(content := io.BytesIO())  # a zip file seeks, which a stream that appends cannot
    stream.write(content.getbuffer())


def write_file(frame: Any, stream: IO[bytes], name: str) -> None:
    """Write TSV, Parquet or xlsx if the name's suffix says so, and otherwise CSV. A last suffix .gz compresses it."""
    check_rows(name, len(frame))
    suffix = Path(name).suffix.lower()
    if suffix == ".gz":
        with gzip.GzipFile(name, "wb", fileobj=stream) as packed:
            write_file(frame, content := io.BytesIO(), Path(name).stem)
            packed.write(content.getbuffer())
    elif suffix == ".parquet":
        frame.write_parquet(content := io.BytesIO())  # Polars would report a full disk as an error of its own
        stream.write(content.getbuffer())
    elif suffix == ".xlsx":
        write_workbook({"Sheet": frame}, stream)
    else:
        # Excel reads a file without a byte-order mark in the system's code page. Elsewhere the mark is a nuisance.
        marked = sys.platform == "win32" and not frame.write_csv().isascii()
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        text.write("\ufeff" * marked)
        write_csv(frame, text, "\t" if suffix == ".tsv" else ",")
        text.detach()


def _is_stream(path: Path) -> bool:
    """Whether a path is a device, a pipe, or a file that this process was given open, as `/dev/stdout` may be."""
    given = re.fullmatch(r"/dev/(std(out|err)|fd/\d+)|/proc/\w+/fd/\d+", os.path.abspath(path))
    return bool(given) or (path.exists() and not path.is_file())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a stream whose content replaces `path` only if the block succeeds. A device or pipe is appended to."""
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(
            f"cannot write {path}: " + ("it is a folder" if path.is_dir() else "its folder does not exist")
        )
    if _is_stream(path):
        with path.open("ab") as stream:
            yield stream
        return
    path = path.resolve()
    DRAFTS.add(draft := path.with_name(f".{uuid.uuid4().hex}.draft"))
    try:
        with draft.open("xb") as stream:
            yield stream
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
        DRAFTS.remove(draft)
