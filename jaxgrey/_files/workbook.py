"""Reads a sheet of an xlsx workbook into a grid."""

import datetime
import io
import re
import zipfile
from typing import Any

import numpy as np
import polars as pl

from jaxgrey._extras import require
from jaxgrey._files.cells import TYPED, CellGrid, grid_of
from jaxgrey._files.notes import MAX_CELLS, log, some, within
from jaxgrey._model.report import ignoring

Sheet = dict[tuple[int, int], str]  # the text at each line and column

_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
MOST_ROWS = 2**20  # the most rows that a sheet can have


def _text(value: Any, number_format: str) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        whole = abs(value) < 1e18 and float(value).is_integer()
        digits = len(number_format) if set(number_format) == {"0"} else 0  # an id shown with leading zeros
        return TYPED + (str(int(value)).zfill(digits) if whole else str(value))
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _filled(page: Any) -> Sheet:
    page.reset_dimensions()  # otherwise a formatted cell far away makes every row that wide
    sheet, seen = {}, 0
    for line, row in enumerate(page.iter_rows(), 1):
        within(line, MOST_ROWS, "rows")
        within(seen := seen + len(row), MAX_CELLS, "cells")
        for column, cell in enumerate(row, 1):
            if cell.value is not None:
                sheet[line, column] = _text(cell.value, cell.number_format or "")
    return sheet


def _completed(page: Any, xml: bytes, data: bytes) -> tuple[Sheet, list[str]]:
    """Fill merged cells downwards, and put in the text of each formula that has no stored result.

    A read-only sheet reports neither, so they are found in its XML. Returns the cells, and the formulas' addresses.
    """
    openpyxl, sheet, unsaved = require("openpyxl", "cli"), _filled(page), []
    if re.search(rb"<(\w+:)?f[ >/]", xml):
        formulas = _filled(openpyxl.load_workbook(io.BytesIO(data), read_only=True)[page.title])
        empty = set(re.findall(rb'<(?:\w+:)?c (?=[^>]*t="str")[^>]*r="(\w+)"', xml))  # the result is an empty text
        for line, column in sorted(formulas.keys() - sheet.keys()):
            if (name := f"{openpyxl.utils.get_column_letter(column)}{line}").encode() not in empty:
                sheet[line, column] = formulas[line, column]
                unsaved.append(name)
    last = max((line for line, _ in sheet), default=0)
    for span in re.findall(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
        column, top, _, bottom = openpyxl.utils.range_boundaries(span.decode())
        if (top, column) in sheet:
            sheet.update({(line, column): sheet[top, column] for line in range(top, min(bottom, last) + 1)})
            within(len(sheet), MAX_CELLS, "cells")
    return sheet, unsaved


def _grid(sheet: Sheet) -> CellGrid:
    line, column = np.array(list(sheet), np.int64).reshape(-1, 2).T
    return grid_of(pl.Series(list(sheet.values()), dtype=pl.String), line, column)


def _as_transitional(data: bytes) -> bytes:
    """Give a "Strict Open XML" workbook the usual XML namespaces, which are the only ones that openpyxl knows."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "_rels/.rels" not in archive.namelist() or b"purl.oclc.org" not in archive.read("_rels/.rels"):
            return data
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as copy:
            for name in archive.namelist():
                content = _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name))
                copy.writestr(name, content)
    return stream.getvalue()


def read_workbook(data: bytes, name: str | None) -> CellGrid:
    """Read the sheet of this name, or else the one visible sheet that holds numbers."""
    excel = require("openpyxl.reader.excel", "cli")
    try:
        with ignoring(module="openpyxl"):  # about styles and extensions, which do not matter here
            reader = excel.ExcelReader(io.BytesIO(data := _as_transitional(data)), read_only=True, data_only=True)
            reader.read()
            book, paths = reader.wb, {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            pages = [p for p in book.worksheets if p.title == name or (not name and p.sheet_state == "visible")]
            sheets = {page.title: _completed(page, reader.archive.read(paths[page.title]), data) for page in pages}
    except Exception as error:  # openpyxl lets the errors of zipfile and of the XML parser through
        raise ValueError(f"the file is not a readable xlsx workbook ({error})") from None
    if not sheets:
        raise ValueError(f"--sheet must be one of {book.sheetnames}; got {name!r}")
    grids = {title: _grid(sheet) for title, (sheet, _) in sheets.items()}
    filled = [title for title, grid in grids.items() if grid.cells.number[grid.codes].sum() >= 3]
    if len(filled) > 1:
        raise ValueError(f"the sheets {filled} all hold numbers. Choose one with --sheet (sheet= in Python)")
    title = (filled or list(grids))[0]
    log.info("read sheet %r", title)
    if unsaved := sheets[title][1]:
        log.warning(
            "the formulas in %s have no stored result. Open and save the workbook to give them one", some(unsaved)
        )
    return grids[title]
