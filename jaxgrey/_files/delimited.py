"""Reads the bytes of delimited text into a grid. A sample of lines shows the delimiter."""

import contextlib
import csv
import re

import numpy as np
import polars as pl

from jaxgrey._extras import require
from jaxgrey._files.cells import CellGrid, Codes, grid_of
from jaxgrey._files.names import unit_of
from jaxgrey._files.notes import MAX_CELL_LENGTH, MAX_CELLS, MAX_COLUMNS, log, within
from jaxgrey._frames.spelling import fields_of, is_date, is_number, year_of

_ONE_COLUMN = "\x1f"  # a delimiter that no file has
SAMPLE_LINES, SAMPLE_WIDTH = 120, 1000
_WIDTHS = r"^\d+s(\t\d+[sdn])+$"  # the RDB format gives each column's width and type under the heading, as in 5s, 20d
_UNICODE = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1254", "cp1257", "cp932", "cp949", "cp950", "gb18030"]


def _decoded(data: bytes, given: str | None) -> str:
    options = {"max_bytes": len(data) or 1, "include_encodings": _UNICODE + _CODE_PAGES}
    encoding = given or require("chardet", "cli").detect(data, **options)["encoding"] or "utf-8"
    try:
        text = data.decode(encoding)
    except (LookupError, UnicodeDecodeError) as error:
        raise ValueError(f"{error}. Name the encoding with --encoding, such as utf-8, cp1252 or gbk") from None
    if "\0" in text:
        raise ValueError("the file holds NUL bytes, so it is not CSV, TSV, xlsx or Parquet")
    if not given and encoding.lower() not in _UNICODE:
        log.warning("the file is not UTF-8; read it as %s. If names look wrong, set --encoding", encoding)
    return text.removeprefix("\ufeff")


def _delimiter(lines: list[str], mark: str | None) -> str:
    """The delimiter that leaves the most text in cells that are numbers or dates."""
    samples = {
        d: [next(csv.reader([line], delimiter=d, skipinitialspace=True)) for line in lines]
        for d in (_ONE_COLUMN, *"\t;|, ")
    }

    def readable(delimiter: str) -> int:
        cells = [cell for row in samples[delimiter] for cell in row]
        times = zip(cells, fields_of(cells), strict=True)
        return sum(sum(map(str.isdigit, cell)) for cell, time in times if time or is_number(cell))

    # Spaces also stand in titles and names, so they delimit only if nothing else makes sense of the file.
    scores = {d: readable(d) / (2 if d == " " else 1) for d in samples}
    for d in "\t;|":  # a digit that commas cut out of a title must not outweigh a delimiter that is on most lines
        scores[d] *= 1 + 0.2 * (2 * sum(len(row) > 1 for row in samples[d]) > len(samples[d]))
    best = max(scores, key=lambda d: scores[d])
    pairs = [row for row in samples[","] if len(row) > 1]
    if best != _ONE_COLUMN or not pairs or mark == ",":
        return best
    # Lines such as 2004,17 are a time and a value, or one number with a decimal comma.
    headings = [row for row in samples[","] if row and not any(map(is_number, row))]
    if headings:
        return "," if len(headings[-1 if len(headings) == 1 else 0]) > 1 else best
    firsts = [row[0] for row in pairs]
    years = [year for cell in firsts if (year := year_of(cell))]
    close_years = len(years) == len(firsts) and max(years) - min(years) < 2 * len(years)
    if close_years or firsts == [str(k + 1) for k in range(len(firsts))]:
        return ","
    if any("." in cell for row in pairs for cell in row):
        return best
    raise ValueError(
        f"{','.join(pairs[0])!r} could be two columns or one number. Say which with --delimiter , or --decimal , "
        "(delimiter= or decimal= in Python)"
    )


def _check_quotes(lines: list[str], first: int, delimiter: str) -> None:
    """Refuse a row of several lines whose quote is closed wrongly or not at all, or that has swallowed other rows."""
    width = lines[0].count(delimiter)
    rows = sum(line.count(delimiter) == width > 0 and any(map(is_number, line.split(delimiter))) for line in lines[1:])
    with contextlib.suppress(csv.Error):
        if rows < 2 and next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)):
            return
    raise ValueError(f"line {first} opens a quote that is not closed. Close it, or remove it")


def _rows(lines: pl.Series, delimiter: str) -> tuple[pl.Series, Codes, Codes]:
    """The cells of text that has quotes or runs of spaces, with the width and the first line of each row."""
    text, cells, widths, starts = [*(lines + "\n"), "\n"], [], [], [1]
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if reader.line_num > starts[-1]:
                _check_quotes(text[starts[-1] - 1 : reader.line_num], starts[-1], delimiter)
            cells += row
            widths.append(len(row))
            starts.append(reader.line_num + 1)
    except csv.Error:
        raise ValueError(
            f"line {starts[-1]} opens a quote that is not closed, or has a cell of over {MAX_CELL_LENGTH:,} characters"
        ) from None
    return pl.Series(cells, dtype=pl.String), np.array(widths), np.array(starts[:-1])


def _without_notes(lines: pl.Series) -> pl.Series:
    """Blank the comments and titles of a space-delimited file, since their words would fall into columns too.

    The last comment over the table is its heading if it has a word for each column. If two such comments both start
    with the year, the second holds units, so the first is the heading.
    """
    head = [line.lstrip("# ").split() for line in lines.head(SAMPLE_LINES).str.head(SAMPLE_WIDTH)]
    comments = lines.str.contains(r"^ *#").to_numpy()
    shares = [np.mean([is_number(word) or is_date(word) for word in words] or [False]) for words in head]
    rows = [i for i, share in enumerate(shares) if share >= 0.5 and not comments[i]]
    if not rows:
        return lines
    width, notes = len(head[rows[-1]]), comments.copy()
    notes[[i for i in range(rows[0]) if shares[i] > 0 and len(head[i]) != width]] = True
    above = [i for i in range(rows[0]) if head[i]]
    lines = lines.zip_with(pl.Series(~notes), pl.repeat("", len(lines), eager=True))
    full = [i for i in above[-2:] if comments[i] and len(head[i]) == width]
    if full and full[-1] == above[-1]:
        row = full[0] if all(unit_of(head[i][0]) == "year" or head[i][0].lower() == "yy" for i in full) else full[-1]
        return lines.scatter(row, " ".join(head[row]))
    return lines


def read_delimited(data: bytes, encoding: str | None, delimiter: str | None, mark: str | None) -> CellGrid:
    """Decode a file and split it into a grid. The encoding and the delimiter are worked out unless they are given."""
    text = _decoded(data, encoding)
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*(?=[\r\n])', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    within(rows := text.count("\n"), MAX_CELLS, "cells")
    lines = pl.Series([text]).str.split("\n").explode()
    sample = lines.filter(lines != "").head(SAMPLE_LINES).str.head(SAMPLE_WIDTH).to_list()
    sample = [line for line in sample if not line.startswith("#")] or sample
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter) or _delimiter(sample, mark)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"--delimiter must be one character, or 'tab'; got {delimiter!r}")
    within(rows + text.count(delimiter), MAX_CELLS, "cells")
    lines = _without_notes(lines) if delimiter == " " else lines
    if len(widths := lines.head(SAMPLE_LINES).str.contains(_WIDTHS).arg_true()):
        lines = lines.scatter(widths, "")
    if '"' in text or delimiter == " ":
        cells, width, line = _rows(lines, delimiter)
    else:  # five times as fast
        split = lines.str.split(delimiter)
        cells, width, line = split.explode(), split.list.len().to_numpy().astype(np.int64), np.arange(len(split)) + 1
    within(int(width.max()), MAX_COLUMNS, "columns")
    column = np.arange(len(cells)) - np.repeat(np.cumsum(width) - width, width)
    return grid_of(cells, np.repeat(line, width), column, None if delimiter == _ONE_COLUMN else delimiter)
