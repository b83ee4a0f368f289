"""A file as a grid of cells. Each distinct text is read once, and the grid holds its index."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Int

from jaxgrey._files.notes import MAX_CELL_LENGTH, MAX_CELLS, MAX_COLUMNS, within
from jaxgrey._frames import spelling

TYPED = "\0"  # starts the text of a cell that was stored as a number, so that no decimal mark is in doubt

Codes = Int[np.ndarray, "*shape"]

_TOTALS = r"^((grand )?totals?:?|sum|mean|average|median|min(imum)?|max(imum)?|summe|gesamt|insgesamt|合计|总计)$"
_ODD = r"[^ -~]|  |[\d:] ?[a-z]{1,3}$|[*\])]$"  # cells that need more than lower case to become plain
_USUAL = r"^-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?$"  # most cells, in which no mark could separate thousands
_DIGITS = r"^-?[0-9][0-9.,' ]*(e[-+]?[0-9]+)?$"


def without_zero_fraction(text: str) -> str:
    """Turn 12.0 into 12, since a count such as a month or an hour may have been saved as a float."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _bare(pattern: str) -> str:
    """Rewrite a pattern for Polars, so that it matches whole cells and has no named groups."""
    return "^(?:" + re.sub(r"\(\?P<\w+>", "(?:", pattern).replace("(?P=mark)", "[-/.]") + ")$"


def _matches(text: pl.Series, pattern: str) -> Bool[np.ndarray, " cells"]:
    return text.str.contains(pattern).to_numpy(writable=True)


def _under(mark: str, text: pl.Series) -> np.ndarray:
    """Read cells of digits and separators under one decimal mark. A cell that does not fit it gives NaN."""
    valid = text.str.contains(rf"^-?(?:{spelling.GROUPED[mark].pattern})(e[-+]?[0-9]+)?$")
    digits = text.str.replace_many(["," if mark == "." else ".", "'", " ", mark], ["", "", "", "."])
    return np.where(valid.to_numpy(), digits.cast(pl.Float64, strict=False).to_numpy(), np.nan)


class Cells:
    """The distinct texts of a file, with arrays that say what each one is. The first text is the empty one.

    Attributes:
        values: its number under each decimal mark, or NaN.
        number: whether it is a number under either decimal mark.
        date: whether it is a time that could not be a number.
        numeric: whether it is a number or a date.
        counted: whether it could be a counted step such as Week 3, or a counted year and its month such as 1-01.
        year: the plausible year that it names, or zero.
        missing: whether it is empty, or a mark of a missing value.
        total: whether it is a word such as Total.
    """

    def __init__(self, stored: pl.Series):
        typed, self.text = stored.str.starts_with(TYPED).to_numpy(), stored.str.strip_prefix(TYPED)
        usual, values = _matches(self.text, _USUAL), np.full((2, len(stored)), np.nan)
        numbers, odd = self.text.filter(usual), np.flatnonzero(~usual)
        values[:, usual] = numbers.cast(pl.Float64).to_numpy()
        values[1, np.flatnonzero(usual)[numbers.str.contains(".", literal=True).to_numpy()]] = np.nan
        plain = self.text.clone().scatter(odd, self.text.gather(odd).str.to_lowercase())
        if len(marked := odd[_matches(plain.gather(odd), _ODD)]):
            plain = plain.scatter(marked, [spelling.plain(cell) for cell in self.text.gather(marked)])
        grouped = odd[_matches(plain.gather(odd), _DIGITS)]
        values[:, grouped] = [_under(mark, plain.gather(grouped)) for mark in ".,"]
        rest = np.flatnonzero(np.isnan(values).all(0))
        others = plain.gather(rest)
        for i in rest[_matches(others, _bare(spelling.NUMBER.pattern))].tolist():
            values[:, i] = [spelling.read_number(self.text[i], mark) for mark in ".,"]
        values[1, typed] = values[0, typed]
        self.values, self.number = dict(zip(".,", values, strict=True)), ~np.isnan(values).all(0)
        self.missing, self.total, self.date, self.counted = np.zeros((4, len(plain)), bool)
        self.counted[rest] = _matches(
            others, _bare(f"{spelling.COUNTED_MONTH.pattern}|{spelling.COUNTED_STEP.pattern}")
        )
        self.missing[rest], self.total[rest] = others.is_in(spelling.MISSING).to_numpy(), _matches(others, _TOTALS)
        self.date[rest] = _matches(others, _bare("|".join(form.pattern for form in spelling.FORMS)))
        worded = rest[self.date[rest] & _matches(others, r"\p{L}{2}")]
        self.date[worded] = list(map(bool, spelling.fields_of(self.texts(worded))))
        self.date &= ~self.number
        self.numeric, self.year = self.number | self.date, np.zeros(len(plain), np.int16)
        named = np.flatnonzero(self.date | ((values[0] >= spelling.YEARS[0]) & (values[0] < spelling.YEARS[1])))
        years = plain.gather(named).str.extract(f"^{spelling.FORMS[0].pattern}$").cast(pl.Int16, strict=False)
        self.year[named] = years.fill_null(0).to_numpy()
        self.year[(self.year < spelling.YEARS[0]) | (self.year >= spelling.YEARS[1])] = 0

    def texts(self, codes: Codes) -> list[str]:
        """The text of some cells."""
        return self.text.gather(codes).to_list()


class CellGrid(NamedTuple):
    """Rows of equal width, without empty rows or columns. `delimiter` is `None` unless the file is delimited text."""

    codes: Int[np.ndarray, "rows columns"]
    lines: Int[np.ndarray, " rows"]
    cells: Cells
    delimiter: str | None


def _encoded(text: pl.Series) -> tuple[pl.Series, Codes]:
    """The distinct texts, the empty one first, and each cell's index among them."""
    cells = pl.concat([pl.Series("cell", [""]), text.alias("cell")])
    first = cells.to_frame().with_row_index().select(pl.col("index").min().over("cell")).to_series().to_numpy()
    new = first == np.arange(len(cells))
    return cells.filter(new), (np.cumsum(new, dtype=np.int32) - 1)[first[1:]]


def _ranked(values: Codes) -> tuple[Codes, Codes]:
    """The distinct values in order, and each value's place among them."""
    present = np.bincount(values) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[values]


def grid_of(text: pl.Series, line: Codes, column: Codes, delimiter: str | None = None) -> CellGrid:
    """Make a grid from cells with their lines and columns."""
    written, codes = _encoded(text.fill_null(""))
    distinct = written.str.strip_chars().str.normalize("NFC")
    if not distinct.equals(written):
        distinct, cleaned = _encoded(distinct)
        codes = cleaned[codes]
    if (long := (distinct.str.len_chars() > MAX_CELL_LENGTH).to_numpy()).any():
        within(MAX_CELL_LENGTH + 1, MAX_CELL_LENGTH, "characters", f"a cell on line {line[long[codes].argmax()]}")
    filled = codes > 0
    (lines, row), (columns, place) = _ranked(line[filled]), _ranked(column[filled])
    within(len(columns), MAX_COLUMNS, "columns")
    within(len(lines) * len(columns), MAX_CELLS, "cells")
    grid = np.zeros((len(lines), len(columns)), np.int32, "F")
    grid[row, place] = codes[filled]
    return CellGrid(grid, lines, Cells(distinct), delimiter)
