"""Finds the table in a grid, without its titles and footnotes, and what its rows show of each column."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxgrey._files.cells import CellGrid, Codes
from jaxgrey._files.names import TIMES, key, unit_of
from jaxgrey._files.notes import log, named_lines

MOST_HEADINGS = 50  # at most this many lines of text above a table are searched for its heading
MOST_LABELS = 100  # at most this many columns are considered as parts of the id or the time


class Labels(NamedTuple):
    """A text for each row, stored as the distinct texts, each row's index into them, and the first row of each."""

    texts: list[str]
    of_row: Int[np.ndarray, " rows"]
    first: Int[np.ndarray, " texts"]


class Table:
    """The `rows` of a grid that make up one table, under the row of any `heading`.

    Attributes:
        others: the rows of text beside the heading, which may tell columns of one name apart.
        codes: the cells of the body, as indices into `cells`.
        names, keys, units: each column's heading, the same made plain, and what it says that the column holds.
        numeric, constant: whether each column holds mostly numbers, and whether it holds one value alone.
        mark: the decimal mark that suits more of the cells.
    """

    def __init__(self, grid: CellGrid, heading: int | None, others: list[int], rows: Codes):
        self.grid, self.cells, self.heading, self.others = grid, grid.cells, heading, others
        self.rows, self.lines, self.size = rows, grid.lines[rows], len(rows)
        self.codes = grid.codes.T.take(rows, 1).T
        self.names = [""] * grid.codes.shape[1] if heading is None else grid.cells.texts(grid.codes[heading])
        self.keys, self.units = list(map(key, self.names)), list(map(unit_of, self.names))
        self.numeric = 2 * self.cells.number[self.codes].sum(0) >= (~self.cells.missing[self.codes]).sum(0)
        self.constant = np.all(self.codes == self.codes[0], 0)
        shown = (np.isnan(self.cells.values["."]).view(np.int8) - np.isnan(self.cells.values[","]))[self.codes]
        self.mark = "," if shown.sum() > 0 else "."
        self._counts: dict[frozenset[int], int] = {}

    def name(self, j: int) -> str | int:
        """A column's name, or else its number from 1, for a message."""
        return self.names[j] or j + 1

    def find(self, name: str, flag: str) -> int:
        """The column that the caller named, by its heading or else by its number from 1."""
        for same in (lambda own: own == name, lambda own: key(own) == key(name)):
            if len(found := [j for j, own in enumerate(self.names) if same(own)]) == 1:
                return found[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise ValueError(f"{flag} must name one of the columns {self.names[:50]}, or give its number; got {name!r}")

    def without(self, totals: Bool[np.ndarray, " rows"]) -> "Table":
        """The table without some rows of totals, unless no others would be left."""
        if not totals.any() or totals.all():
            return self
        log.warning("took %s for totals", named_lines(self.lines[totals].tolist()))
        table = Table(self.grid, self.heading, self.others, self.rows[~totals])
        table.units = self.units
        return table

    def fill_down(self, j: int) -> None:
        """Read each empty cell of a column as the one above it."""
        self.codes[:, j], self._counts = filled_on(self.codes[:, j]), {}

    def spanning(self, row: int) -> list[str]:
        """Return the texts of a heading row, with each name repeated into the empty cells to its right."""
        return self.cells.texts(filled_on(self.grid.codes[row]))

    def _combined(self, columns: Sequence[int]) -> Int[np.ndarray, " rows"]:
        """A number for each row, which is the same for rows that have the same cells in these columns."""
        index = np.zeros(self.size, np.int64)
        for k, j in enumerate(columns):
            index = (np.unique(index, return_inverse=True)[1] if k > 1 else index) * len(self.cells.text)
            index += self.codes[:, j]
        return index

    def distinct(self, *columns: int) -> int:
        """How many different rows some columns have."""
        if (chosen := frozenset(columns)) not in self._counts:
            self._counts[chosen] = 1 + int(np.count_nonzero(np.diff(np.sort(self._combined(list(chosen))))))
        return self._counts[chosen]

    def follows(self, j: int, columns: Sequence[int]) -> bool:
        """Whether column `j` is determined by the given columns."""
        return self.distinct(j, *columns) == self.distinct(*columns)

    def labels(self, columns: Sequence[int], text: Callable[..., str] | None = None) -> Labels:
        """Label each row by its cells in some columns, which `text` joins once for each distinct combination."""
        _, first, index = np.unique(self._combined(columns), True, True)
        each = [self.cells.texts(self.codes[first, j]) for j in columns] or [[""]]
        return Labels(list(map(text or joined, *each)), index, first)

    def texts(self, j: int) -> list[str]:
        """The distinct texts of a column."""
        return self.cells.texts(np.unique(self.codes[:, j]))

    def numbers(self, j: int) -> np.ndarray:
        """A column's values under the decimal mark that suits more of them, and NaN for any other cell."""
        usual, other = (self.cells.values[mark][self.codes[:, j]] for mark in (".," if self.mark == "." else ",."))
        return other if np.isnan(usual).sum() > np.isnan(other).sum() else usual

    def unclear(self, columns: Sequence[int], role: str, flag: str) -> ValueError:
        """Make the error for a role that several columns could have."""
        names, argument = [self.name(j) for j in columns[:MOST_LABELS]], flag[2:].replace("-", "_")
        return ValueError(
            f"it is unclear which of the columns {names} holds the {role}. Choose with {flag} ({argument}= in Python)"
        )

    def account(self, used: set[int]) -> None:
        """Say which lines and columns hold numbers that are not read."""
        grid, outside = self.grid, np.ones(len(self.grid.lines), bool)
        outside[self.rows], outside[[] if self.heading is None else self.heading] = False, False
        if len(lines := grid.lines[outside][grid.cells.number[grid.codes[outside]].any(1)]):
            log.warning("left out the numbers on %s", named_lines(lines.tolist()))
        unused = [j for j in np.flatnonzero(self.codes.any(0)).tolist() if j not in used]
        numbered = self.cells.number[grid.codes[:, unused]].any()
        if unused:
            (log.warning if numbered else log.info)("left out the columns %s", [self.name(j) for j in unused])


def joined(*names: str) -> str:
    """Join several cells into one id."""
    return " | ".join(names)


def filled_on(codes: Codes) -> Codes:
    """Fill each empty cell with the nearest cell before it that is not empty."""
    return codes[np.maximum.accumulate(np.where(codes > 0, np.arange(len(codes)), 0))]


def _heading(grid: CellGrid, above: list[int], width: int, last: int) -> int | None:
    """Choose the row that names the columns: one that spans the table, or its columns up to the `last`."""
    filled = {row: np.count_nonzero(grid.codes[row]) for row in above}
    wide = [
        row for row in above if filled[row] >= width - 1 or grid.codes[row, last + 1 - filled[row] : last + 1].all()
    ]
    hints = {*TIMES, "id", "value"}
    known = [row for row in wide if hints & set(map(unit_of, grid.cells.texts(grid.codes[row][:MOST_LABELS])))]
    heading = known[-1] if known else max(wide[::-1] if width == 1 else wide, key=filled.__getitem__, default=None)
    if heading is not None and (skipped := [int(grid.lines[row]) for row in above if row > heading]):
        log.warning("found no data between the heading and the table, on %s", named_lines(skipped))
    return heading


def _holds_data(grid: CellGrid, numeric: Bool[np.ndarray, "rows columns"], width: int) -> Bool[np.ndarray, " rows"]:
    """Mark the rows of data, which are those that hold a number or a date.

    One column in which most rows have a number serves as an anchor. Rows above the anchor's first number are taken for
    text, even if they hold numbers elsewhere.
    """
    cells, data = grid.cells, np.asarray(numeric.any(1))
    shares = numeric[data].mean(0)
    anchor = grid.codes[:, int(np.argmax(shares >= min(shares.max(), 0.6)))]
    words = ~cells.numeric[anchor] & ~cells.missing[anchor]
    first = int(np.argmax(data & ~words))
    for row in np.flatnonzero(data[:first])[::-1][:MOST_HEADINGS]:  # a time with a typing error is still data
        if not any(map(str.isdigit, cells.text[int(anchor[row])])) or row != first - 1:
            break
        first = row
    data[:first] = False
    return data | cells.missing[grid.codes].all(1) if width == 1 else data


def table_of_columns(grid: CellGrid) -> Table:
    """The table whose times run down: the longest run of rows with numbers, and the heading above it."""
    cells, numeric, filled = grid.cells, grid.cells.numeric[grid.codes], np.count_nonzero(grid.codes, 1)
    if not numeric.any():
        raise ValueError("the file holds no rows of numbers")
    width = int(np.median(filled[numeric.any(1)]))
    data = _holds_data(grid, numeric, width)
    # A single cell of text in a wider table is a title, a note or a section's label. In a bare column it may be a typo.
    rows = np.flatnonzero(data | (filled >= min(width, 2)))
    runs = np.split(rows, np.flatnonzero(np.diff(data[rows])) + 1)
    longest = max(range(len(runs)), key=lambda i: len(runs[i]) * data[runs[i][0]])
    # One or two earlier lines with a number are notes, such as a date of publication.
    first = next(i for i, run in enumerate(runs) if data[run[0]] and (i == longest or len(run) > 2 or width == 1))
    above, body = runs[first - 1][-MOST_HEADINGS:].tolist() if first else [], [runs[first]]
    usual, headings = numeric[runs[longest]].mean(0) > 0.5, {grid.codes[row].tobytes() for row in above}
    for text, more in zip(runs[first + 1 :: 2], runs[first + 2 :: 2], strict=False):
        if all(grid.codes[row].tobytes() in headings for row in text):  # the heading again
            body.append(more)
        elif np.any((filled[more] >= width) & (numeric[more] | ~usual).all(1)):
            stray = next(filter(None, cells.texts(grid.codes[text[0]])))
            raise ValueError(
                f"line {grid.lines[text[0]]}: {stray!r} interrupts the numbers; keep one table in the file"
            )
    heading = _heading(grid, above, width, len(usual) - 1 - int(usual[::-1].argmax()))
    return Table(grid, heading, [row for row in above if row != heading], np.concatenate(body))
