"""Finds the table in a grid of cells: its heading and its body, without titles and footnotes."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxgrey._files.cells import Row, log
from jaxgrey._frames.spelling import MISSING, is_date, is_number, plain, year_of

DATE_NAMES = frozenset("ds date datetime timestamp datum fecha 日期".split())  # noqa: SIM905
TIME_NAMES = DATE_NAMES | {"time", "t", "year", "yr", "month", "quarter", "week", "day", "period", "timeperiod"}
TIME_NAMES |= {"jahr", "année", "año", "年", "年份", "年度", "时间"}
ID_NAMES = frozenset({"uniqueid", "id", "series", "seriesid", "itemid", "name"})
VALUE_NAMES = frozenset("y value values obsvalue target wert 数值".split())  # noqa: SIM905
_TOTALS = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|insgesamt|合计|总计")


def key(name: str) -> str:
    """A column's name without its case, spacing or bracketed unit."""
    return re.sub(r"[\s_-]|\(.*\)", "", plain(name))


class Table(NamedTuple):
    """A heading, which is `None` if the file has none, and the rows of data."""

    heading: Row | None
    body: list[Row]

    @property
    def names(self) -> list[str]:
        """The name of each column; empty where there is none."""
        return self.heading.cells if self.heading else [""] * len(self.body[0].cells)

    def name(self, j: int) -> str | int:
        """A column's name, or else its number from 1, for a message."""
        return self.names[j] or j + 1

    def column(self, j: int) -> list[str]:
        """The cells of a column."""
        return [row.cells[j] for row in self.body]

    def find(self, name: str, flag: str) -> int:
        """The column that the caller named, by its heading or else by its number from 1."""
        for same in (lambda own: own == name, lambda own: key(own) == key(name)):
            if len(found := [j for j, own in enumerate(self.names) if same(own)]) == 1:
                return found[0]
        if name.isdigit() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise ValueError(f"{flag} must name one of the columns {self.names}, or give its number; got {name!r}")


def looks_like_times(cells: Sequence[str]) -> bool:
    """Whether cells are mostly dates, or years that lie close together, or a count."""
    if 2 * sum(map(is_date, cells)) > len(cells):
        return True
    years = sorted({year for cell in cells if (year := year_of(cell))})
    if 10 * sum(year_of(cell) is not None for cell in cells) >= 8 * len(cells) and len(years) > 1:
        steps = np.diff(years)
        return bool(np.median(steps) <= 2 or (np.median(steps) <= 10 and not np.any(steps % 5)))
    counts = set(cells)
    return len(counts) > 2 and any(counts == {str(k + first) for k in range(len(counts))} for first in (0, 1))


def numeric_columns(row: Row) -> list[int]:
    """Where a row has numbers or dates."""
    return [j for j, cell in enumerate(row.cells) if is_number(cell) or is_date(cell)]


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _heads_rows(rows: list[Row], i: int) -> bool:
    """Whether row i is a heading of times, rather than the first row of data or a heading of numbered series."""
    row, columns = rows[i], numeric_columns(rows[i])
    cells = [row.cells[j] for j in columns]
    counts = not (is_date(cells[0]) or year_of(cells[0]))
    if (
        len(set(cells)) < 3
        or not looks_like_times(cells)
        or (counts and i and all(rows[i - 1].cells[j] for j in columns))
    ):
        return False
    firsts = [own.cells[0] for own in rows[i + 1 :]]
    if len(firsts) < 3 or not looks_like_times(firsts) or key(row.cells[0]) in ID_NAMES:
        return True
    if key(row.cells[0]) in TIME_NAMES:
        return False
    raise ValueError("both the heading and the first column look like times. Choose --layout rows or --layout columns")


def table_of_rows(rows: list[Row], forced: bool) -> Table | None:
    """The table with one series a row, if a row of times heads one."""
    i = next((i for i, row in enumerate(rows) if len(numeric_columns(row)) >= (2 if forced else 3)), None)
    if i is None or not (forced or _heads_rows(rows, i)):
        return None
    heading, times = rows[i], numeric_columns(rows[i])

    def has_values(row: Row) -> bool:
        return any(is_number(row.cells[j]) for j in times)

    def is_blank(row: Row) -> bool:  # a named series without any value
        named = any(cell for j, cell in enumerate(row.cells) if j not in times and plain(cell) not in MISSING)
        return named and all(plain(row.cells[j]) in MISSING for j in times)

    below = [row for row in rows[i + 1 :] if row.cells != heading.cells]
    if not (last := max((row.line for row in below if has_values(row)), default=0)):
        return None
    # After the last value, a name alone is a footnote, unless the row marks its values as missing.
    marked = [row.line < last or any(row.cells[j] for j in times) for row in below]
    return Table(
        heading, [row for row, mark in zip(below, marked, strict=True) if has_values(row) or (mark and is_blank(row))]
    )


def _heading(above: list[Row], width: int) -> Row | None:
    """Of the lines of text over a table, the one that names its columns."""
    wide = [row for row in above if _filled(row) >= width - 1]
    if known := [row for row in wide if any(key(cell) in TIME_NAMES | ID_NAMES | VALUE_NAMES for cell in row.cells)]:
        heading: Row | None = known[-1]
    else:
        heading = max(wide[::-1] if width == 1 else wide, key=_filled, default=None)
    if heading and (skipped := [row.line for row in above if row.line > heading.line]):
        log.warning("left out line %d, which follows the heading and holds no number", skipped[0])
    return heading


def table_of_columns(rows: list[Row]) -> Table:
    """The table whose times run down: the longest run of rows with numbers, and the heading above it."""
    if not (widths := [_filled(row) for row in rows if numeric_columns(row)]):
        raise ValueError("the file holds no rows of numbers")
    width = int(np.median(widths))

    def holds_data(row: Row) -> bool:
        return bool(numeric_columns(row)) or (width == 1 and all(plain(cell) in MISSING for cell in row.cells))

    # A single cell of text in a wider table is a title, a note or a section's label. In a bare column it may be a typo.
    rows = [row for row in rows if _filled(row) >= min(width, 2) or holds_data(row)]
    runs = [(data, list(run)) for data, run in itertools.groupby(rows, holds_data)]
    longest = max(range(len(runs)), key=lambda i: len(runs[i][1]) * runs[i][0])
    # One or two earlier lines with a number are notes, such as a date of publication.
    first = next(i for i, (data, run) in enumerate(runs) if data and (i == longest or len(run) > 2 or width == 1))
    above, body = runs[first - 1][1] if first else [], list(runs[first][1])
    for (_, text), (_, more) in zip(runs[first + 1 :: 2], runs[first + 2 :: 2], strict=False):
        if all(any(row.cells == own.cells for own in above) for row in text):  # the heading again
            body += more
        elif any(_filled(row) >= width for row in more):
            stray = next(filter(None, text[0].cells))
            raise ValueError(f"line {text[0].line}: {stray!r} interrupts the numbers; keep one table in the file")
    top = body[0].cells
    if len(body) > 1 and any(key(top[j]) in TIME_NAMES for j in numeric_columns(body[1])):
        return Table(body[0], body[1:])  # a heading whose series have numbers for names
    return Table(_heading(above, width), body)


def without_totals(table: Table, time: int) -> Table:
    """Drop summary rows: those with a word such as Total that have no time, or that stand alone at the end."""
    totals = [row for row in table.body if any(_TOTALS.fullmatch(plain(cell)) for cell in row.cells)]
    if totals != table.body[-1:]:
        totals = [row for row in totals if time not in numeric_columns(row)]
    for row in totals:
        log.warning("left out the totals on line %d", row.line)
    return table._replace(body=[row for row in table.body if row not in totals])
