"""Reads a file into a long frame in three stages: bytes to a grid of cells, a grid to a layout, and that to series."""

import importlib.util
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxgrey._extras import require
from jaxgrey._files import archives
from jaxgrey._files.delimited import read_delimited
from jaxgrey._files.layouts import read_grid
from jaxgrey._files.notes import held_back, log, some
from jaxgrey._files.parquet import FAULTS, as_labels, grid_of_frame, read_parquet
from jaxgrey._files.series import ID, Options, without_codes
from jaxgrey._files.table import joined
from jaxgrey._files.workbook import read_workbook
from jaxgrey._frames.spelling import numbered_dates
from jaxgrey._model.options import choice

_DAYS_IN = {"year": 365.25, "quarter": 91.3, "month": 30.44, "week": 7, "day": 1, "hour": 1 / 24, "minute": 1 / 1440}


def _typed_long(frame: pl.DataFrame, options: Options) -> pl.DataFrame | None:
    """Return a Parquet frame that is already long, with the type of its times kept, or `None` for any other frame."""
    asked = {ID: joined(*map(str, options.id_col or ())), "ds": options.time_col, "y": options.target_col}
    names = {new: str(old or new) for new, old in asked.items()} | {str(n): str(n) for n in options.exog_cols or ()}
    if options.layout not in (None, "long") or not set(names.values()) <= set(frame.columns):
        return None
    others, frame = frame.drop(names.values()), pl.DataFrame({new: frame[old] for new, old in names.items()})
    ids, times = frame[ID].dtype, frame["ds"].dtype
    if not (frame["y"].dtype.is_numeric() and (times.is_numeric() or times.is_temporal())) or ids.is_nested():
        return None
    if (times.is_integer() or times.is_float()) and not frame["ds"].null_count():
        frame = frame.with_columns(ds=numbered_dates(frame["ds"].to_numpy(), False))
    if others.width:
        log.warning("left out the columns %s", others.columns)
    log.info("a long table: id in column %r, time in column %r, value in column %r", *list(names.values())[:3])
    frame = frame.with_columns(as_labels(frame[ID]), pl.col(frame.columns[2:]).cast(pl.Float64).fill_null(np.nan))
    return without_codes(frame, options.missing or [])  # the format has nulls of its own


def _of_archive(archive: zipfile.ZipFile, options: Options) -> pl.DataFrame:
    """Read the member of a zip file that holds series. Any other must describe that one, or repeat its values."""
    names = archives.tables_in(archive)
    if options.sheet in archive.namelist():
        names, options = [options.sheet], options._replace(sheet=None)
    found, errors = {}, []
    for name in sorted(names, key=lambda name: -archive.getinfo(name).file_size):
        with archives.damaged("zip file"):
            data = archive.read(name)
        try:
            with held_back() as messages:
                found[name] = _of_bytes(data, options, True), messages
        except ValueError as error:
            errors.append(f"{name}: {error}")
    if not (timed := [name for name, (frame, _) in found.items() if "ds" in frame.columns or len(names) == 1]):
        raise ValueError([*errors, f"the zip file holds no table with times; it has {some(archive.namelist())}"][0])
    if not all(found[name][0]["y"].sort().equals(found[timed[0]][0]["y"].sort()) for name in timed):
        raise ValueError(f"the files {timed} all hold series. Choose one with --sheet (sheet= in Python)")
    log.info("read %r", timed[0])
    if skipped := [name for name in archive.namelist() if name != timed[0] and not name.endswith("/")]:
        log.warning("left out the files %s", some(skipped))
    for message in found[timed[0]][1]:
        log.handle(message)
    return found[timed[0]][0]


def _of_bytes(data: bytes, options: Options, packed: bool = False) -> pl.DataFrame:
    """Read a file whose format is told from its content. `packed` says that it came out of a zip file."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or a password-protected workbook; save it as a plain .xlsx or CSV")
    if data.startswith(b"PAR1"):
        frame = read_parquet(data)
        try:
            return read_grid(grid_of_frame(frame), options) if (typed := _typed_long(frame, options)) is None else typed
        except FAULTS as error:
            raise ValueError(f"a column of the Parquet file cannot be read as text or numbers ({error})") from None
    if not data.startswith(b"PK\x03\x04"):
        return read_grid(read_delimited(data, options.encoding, options.delimiter, options.decimal), options)
    if "[Content_Types].xml" in (archive := archives.opened(data)).namelist() or packed:
        return read_grid(read_workbook(data, options.sheet), options)
    return _of_archive(archive, options)


def _step(times: np.ndarray) -> str:
    """Name the usual spacing of some distinct times, for a message."""
    step = np.median(np.diff(times))
    if times.dtype.kind not in "Mm":
        return f"{step:.4g}"
    days = step / np.timedelta64(1, "D")
    unit = next((unit for unit, size in _DAYS_IN.items() if days >= 0.9 * size), "minute")
    count = days / _DAYS_IN[unit]
    count = round(count) if abs(count - round(count)) < 0.1 * count else count
    return f"{count:.3g} {unit}{'' if count == 1 else 's'}"


def _checked(given: dict[str, Any]) -> Options:
    options = Options(**given)
    for name, allowed in (("layout", ("long", "columns", "rows")), ("decimal", (".", ","))):
        if given.get(name) is not None:
            choice(name, given[name], allowed)
    lists = {k: np.ravel(given[k]).tolist() for k in ("id_col", "exog_cols", "missing") if given.get(k) is not None}
    try:
        codes = [] if (missing := lists.pop("missing", None)) == ["none"] else missing and list(map(float, missing))
        return options._replace(**lists, missing=codes)
    except ValueError:
        raise ValueError(f"--missing takes numbers, such as -999, or none; got {missing}") from None


def read_file(path: Any, backend: str | None, **given: Any) -> Any:
    """Read a file as a long frame of the given backend. The keyword arguments are the fields of `Options`."""
    options, default = _checked(given), "pandas" if importlib.util.find_spec("pandas") else "polars"
    library = require(choice("backend", backend or default, ("pandas", "polars")), "all")
    if not len(frame := _of_bytes(archives.without_gzip(Path(path).read_bytes()), options)):
        raise ValueError("the file holds no rows of numbers")
    if "ds" not in frame.columns:
        log.warning("found no time column, so the rows are taken in order, oldest first. To name one, use --time-col")
        frame = frame.select(ID, pl.int_range(1, pl.len() + 1).over(ID).alias("ds"), pl.exclude(ID))
    frame = frame.sort(ID, "ds", maintain_order=True)
    missing, times = int(frame["y"].is_nan().sum()), frame["ds"].drop_nulls().unique().sort().to_numpy()
    ends = np.datetime_as_string(times[[0, -1]], "auto") if times.dtype.kind == "M" else [*times[:1], *times[-1:]]
    span = f", from {ends[0]} to {ends[1]}, in steps of {_step(times)}" if len(times) > 1 else ""
    log.info("read %d series, %d values and %d missing%s", frame[ID].n_unique(), len(frame) - missing, missing, span)
    if len(names := list(map(str, options.id_col or ()))) > 1:
        parts = frame[ID].str.splitn(joined("", ""), len(names)).struct.rename_fields(names).struct.unnest()
        frame = parts.hstack(frame.drop(ID))
    if library is pl or importlib.util.find_spec("pyarrow"):
        return frame if library is pl else frame.to_pandas()
    return library.DataFrame({column.name: column.to_numpy() for column in frame})
