"""Finds the table in a grid of cells: its heading and its body, without titles and footnotes."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxgrey._io.cells import Row, log
from jaxgrey._io.spelling import MISSING, is_date, is_number, plain, year_of

DATE_NAMES = frozenset("ds date datetime timestamp datum fecha 日期".split())  # noqa: SIM905
TIME_NAMES = DATE_NAMES | frozenset(
    [
        "time",
        "t",
        "year",
        "yr",
        "month",
        "quarter",
        "week",
        "day",
        "period",
        "timeperiod",
        "jahr",
        "année",
        "año",
        "年",
        "年份",
        "年度",
        "时间",
    ]
)
ID_NAMES = frozenset("uniqueid id series seriesid itemid name".split())  # noqa: SIM905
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


def time_headings(row: Row) -> list[int]:
    """The columns whose headings are times, if the row is such a heading."""
    columns = [j for j, cell in enumerate(row.cells) if is_number(cell) or is_date(cell)]
    cells = [row.cells[j] for j in columns]
    return columns if len(set(cells)) >= 3 and looks_like_times(cells) else []


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _holds_data(row: Row, bare: bool) -> bool:
    if (
        sum(key(cell) in TIME_NAMES - {"t"} for cell in row.cells[:1])
        and not any(map(is_date, row.cells))
        and not any(map(year_of, row.cells[1:2]))
    ):
        return False
    return any(is_number(cell) or is_date(cell) or (bare and plain(cell) in MISSING) for cell in row.cells if cell)


def table_of_rows(rows: list[Row], forced: bool) -> Table | None:
    """The table with one series a row, if a row of times heads one."""
    for i, row in enumerate(rows):
        numeric = [j for j, cell in enumerate(row.cells) if is_number(cell) or is_date(cell)]
        if len(numeric) < 3 and not (forced and len(numeric) > 1):
            continue
        if not (forced or time_headings(row)):
            return None
        body = [own for own in rows[i + 1 :] if any(own.cells[j] for j in numeric) and own.cells != row.cells]
        body = [
            own
            for own in body
            if any(is_number(own.cells[j]) or plain(own.cells[j]) in MISSING - {""} for j in numeric)
        ]
        if not forced and body and looks_like_times([own.cells[0] for own in body]) and len(body) > 2:
            if key(row.cells[0]) in TIME_NAMES:
                return None
            if key(row.cells[0]) not in ID_NAMES and not any(map(is_date, row.cells)):
                raise ValueError(
                    "both the heading and the first column look like times. Choose --layout rows or --layout columns"
                )
        return Table(row, body) if body else None
    return None


def table_of_columns(rows: list[Row]) -> Table:
    """The table whose times run down: the longest run of rows with numbers, and the heading above it."""
    numeric = [_filled(row) for row in rows if _holds_data(row, False)]
    if not numeric:
        raise ValueError("the file holds no rows of numbers")
    width = int(np.median(numeric))
    least = min(width, 2)
    # Lines of text narrower than the table are titles, notes or section labels. In a bare column they may be typos.
    rows = [row for row in rows if _filled(row) >= least or _holds_data(row, False)]
    runs = [(data, list(run)) for data, run in itertools.groupby(rows, lambda row: _holds_data(row, width == 1))]
    at = max(range(len(runs)), key=lambda i: len(runs[i][1]) * runs[i][0])
    data = [
        i
        for i, (holds, run) in enumerate(runs)
        if holds and (i >= at or len(run) > 2 or (width == 1 < i + 1 and len(run) > 1))
    ]
    above = runs[data[0] - 1][1] if data[0] else []
    between = [row for i in range(data[0], data[-1]) if not runs[i][0] for row in runs[i][1]]
    body = [row for i in data for row in runs[i][1]]
    if stray := [row for row in between if all(row.cells != own.cells for own in above)]:
        after = [row for row in body if row.line > stray[0].line]
        if any(_filled(row) >= width for row in after):
            raise ValueError(
                f"line {stray[0].line}: {next(filter(None, stray[0].cells))!r} interrupts the numbers; keep one table in the file"
            )
        body = body[: -len(after)]
    headings = [row for row in above if _filled(row) >= width - 1]
    known = [row for row in headings if any(key(cell) in TIME_NAMES | ID_NAMES | VALUE_NAMES for cell in row.cells)]
    heading = (
        known[-1]
        if known
        else max(reversed(headings), key=_filled, default=None)
        if width == 1
        else max(headings, key=_filled, default=None)
    )
    return Table(heading, body)


def without_totals(table: Table, time: int) -> Table:
    """Drop summary rows, which have a word such as Total and no time."""
    kept = []
    for row in table.body:
        timeless = not (is_number(row.cells[time]) or is_date(row.cells[time]))
        if timeless and any(_TOTALS.fullmatch(plain(cell)) for cell in row.cells):
            log.info("left out the totals on line %d", row.line)
        else:
            kept.append(row)
    return table._replace(body=kept)
