"""A file as a grid of text cells, whatever its format, encoding and delimiter."""

import codecs
import csv
import datetime
import decimal
import io
import itertools
import logging
import re
import unicodedata
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

from jaxgrey._extras import require
from jaxgrey._frames.spelling import Typed, is_date, is_number, year_of

log = logging.getLogger("jaxgrey")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "gb18030", "cp950", "cp932", "cp949", "cp1250", "cp1251"]
_ONE_COLUMN = "\x1f"  # a delimiter that no file has
SAMPLE_LINES = 200


class Row(NamedTuple):
    """The cells of a line that is not empty."""

    line: int
    cells: list[str]


class Grid(NamedTuple):
    """Rows of equal width, without empty rows or columns. `delimiter` is `None` unless the file is delimited text."""

    rows: list[Row]
    delimiter: str | None


def _code_page(data: bytes) -> str:
    """charset-normalizer misjudges a few accents or Chinese words among digits, so those two are tried first."""
    runs = re.findall(rb"[\x80-\xff]+", data)
    for name, likely in (
        ("gb2312", max(map(len, runs)) > 2 or b"\xc4\xea" in runs),
        ("cp1252", max(map(len, runs)) <= 2),
    ):
        try:
            text = data.decode(name)
        except UnicodeDecodeError:
            continue
        # Cyrillic words of even length also decode as Chinese, but to its rare characters.
        if likely and (name == "cp1252" or sum(c.encode(name)[0] >= 0xD8 for c in text) * 6 < sum(map(len, runs))):
            return "gb18030" if name == "gb2312" else name
    best = require("charset_normalizer", "cli").from_bytes(data, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise ValueError("the text encoding is unknown. Name it with --encoding (encoding= in Python)")
    return best.encoding


def _decode(data: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-be" if data[:400:2].count(0) > data[1:400:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding must name a text encoding, such as utf-8 or gbk; got {encoding!r}") from None
    except UnicodeDecodeError as error:
        lenient = data.decode("utf-8", "replace")  # UTF-8 with a stray byte is no other encoding
        if encoding or sum(c > "\x7f" for c in lenient) > 4 * lenient.count("\ufffd"):
            encoding = encoding or "UTF-8"
            raise ValueError(f"byte {error.start} is not {encoding} text. Name the encoding with --encoding") from None
        log.warning(
            "the file is not UTF-8; read it as %s. If names look wrong, set --encoding", encoding := _code_page(data)
        )
        text = data.decode(encoding)
    if "\0" in text:
        raise ValueError("the file holds NUL bytes, so it is not CSV, TSV, xlsx or Parquet")
    return text.removeprefix("\ufeff")


def _split(text: str, delimiter: str) -> Iterable[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from (Row(reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}") from None


def _delimiter(text: str, mark: str | None) -> str:
    """The delimiter that leaves the most text in cells that are numbers or dates."""
    samples = {
        d: [row.cells for row in itertools.islice(_split(text, d), SAMPLE_LINES)] for d in (_ONE_COLUMN, *"\t;|, ")
    }

    def readable(delimiter: str) -> int:
        cells = (cell for row in samples[delimiter] for cell in row)
        return sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell) or is_date(cell))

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
    if (len(years) == len(firsts) and max(years) - min(years) < 2 * len(years)) or firsts == [
        str(k + 1) for k in range(len(firsts))
    ]:
        return ","
    if any("." in cell for row in pairs for cell in row):
        return best
    raise ValueError(
        f"{','.join(pairs[0])!r} could be two columns or one number. Say which with --delimiter , or --decimal , "
        "(delimiter= or decimal= in Python)"
    )


def _text_rows(data: bytes, encoding: str | None, delimiter: str | None, mark: str | None) -> Grid:
    text = _decode(data, encoding)
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*(?=[\r\n])', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter) or _delimiter(text, mark)
    if len(delimiter) != 1:
        raise ValueError(f"--delimiter must be one character, or 'tab'; got {delimiter!r}")
    return Grid(list(_split(text, delimiter)), delimiter)


def _text(value: Any, number_format: str = "") -> str:
    if isinstance(value, int | float | decimal.Decimal) and not isinstance(value, bool):
        whole = isinstance(value, int) or float(value).is_integer()
        digits = len(number_format) if set(number_format) == {"0"} else 0  # an id shown with leading zeros
        return Typed(str(int(value)).zfill(digits) if whole and abs(float(value)) < 1e18 else str(value))
    return "" if value is None else value.isoformat() if isinstance(value, datetime.date) else str(value)


def _workbook_rows(data: bytes, sheet: str | None) -> Grid:
    openpyxl = require("openpyxl", "cli")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            book, formulas = (openpyxl.load_workbook(io.BytesIO(data), data_only=only) for only in (True, False))
    except Exception as error:  # openpyxl lets the errors of zipfile and of the XML parser through
        raise ValueError(f"the file is not a readable xlsx workbook ({error})") from None
    if sheet is not None and sheet not in book.sheetnames:
        raise ValueError(f"--sheet must be one of {book.sheetnames}; got {sheet!r}")
    sheets = {
        page.title: [
            # A formula without a stored result shows as itself, and so is refused rather than taken as missing.
            Row(
                i + 1,
                [
                    _text(
                        formulas[page.title][c.coordinate].value if c.value is None and c.data_type == "n" else c.value,
                        c.number_format,
                    )
                    for c in row
                ],
            )
            for i, row in enumerate(page.iter_rows())
        ]
        for page in book.worksheets
        if page.title == sheet or (sheet is None and page.sheet_state == "visible")
    }
    filled = [name for name, rows in sheets.items() if sum(is_number(cell) for row in rows for cell in row.cells) >= 3]
    if len(filled) > 1:
        raise ValueError(f"the sheets {filled} all hold numbers. Choose one with --sheet (sheet= in Python)")
    name = (filled or list(sheets))[0]
    log.info("read sheet %r", name)
    return Grid(sheets[name], None)


def read_parquet(data: bytes) -> Any:
    """A Parquet file as a Polars frame."""
    polars = require("polars", "cli")
    try:
        frame = polars.read_parquet(data)
    except polars.exceptions.PolarsError as error:
        raise ValueError(f"the file is not readable Parquet ({error})") from None
    return frame.rename({"__index_level_0__": ""}, strict=False)  # the unnamed index of a pandas frame


def read_grid(data: bytes, sheet: str | None, encoding: str | None, delimiter: str | None, mark: str | None) -> Grid:
    """The cells of a file, whose format is told by its content."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or a password-protected workbook; save it as a plain .xlsx or CSV")
    if data.startswith(b"PAR1"):
        frame = read_parquet(data)
        grid = Grid([Row(i + 1, list(map(_text, row))) for i, row in enumerate([frame.columns, *frame.rows()])], None)
    else:
        grid = (
            _workbook_rows(data, sheet)
            if data.startswith(b"PK\x03\x04")
            else _text_rows(data, encoding, delimiter, mark)
        )
    rows = [
        Row(line, [c if isinstance(c, Typed) else unicodedata.normalize("NFC", c.strip()) for c in cells])
        for line, cells in grid.rows
    ]
    used = sorted({j for row in rows for j, cell in enumerate(row.cells) if cell})
    kept = [Row(line, [cells[j] if j < len(cells) else "" for j in used]) for line, cells in rows if any(cells)]
    return Grid(kept, None if grid.delimiter == _ONE_COLUMN else grid.delimiter)
