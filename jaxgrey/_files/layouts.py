"""Lists the readings that a grid allows, and takes the one whose times are the surest. If two tie, it refuses.

A reading's times are `SPELT` as dates or years, are `COUNTED`, or are only the `ORDER` of its cells.
"""

import collections
import itertools
import re

import numpy as np
import polars as pl

from jaxgrey._files.across import Heading, read_rows
from jaxgrey._files.cells import CellGrid, Cells, Codes
from jaxgrey._files.clock import time_columns
from jaxgrey._files.down import read_columns
from jaxgrey._files.names import STEPS, SUMMARIES, TIMES, TOTALS, key, unit_of
from jaxgrey._files.notes import held_back, log
from jaxgrey._files.series import Options
from jaxgrey._files.table import MOST_HEADINGS, Table, filled_on, table_of_columns
from jaxgrey._files.times import FEWEST_TIMES, are_parts, first_month, has_roman_quarters, looks_like_times, parts_of
from jaxgrey._frames.spelling import is_date, year_of

ORDER, COUNTED, SPELT = range(3)
SAMPLE = 200  # smoothness is judged in at most this many rows and columns
_NUMBERED = re.compile(r"(\D*?)[ _.-]?(\d{1,4})(\D{0,2})")
Contest = tuple[Heading, int, int]  # a reading across, how sure its times are, and how sure those down the rows are


def _sureness(cells: Cells, codes: Codes) -> int:
    if len(codes) < FEWEST_TIMES or not looks_like_times(cells, codes):
        return ORDER
    return COUNTED if np.all(cells.values["."][codes] <= len(codes)) else SPELT


def _under(grid: CellGrid, row: int, times: dict[int, str] | None = None) -> Heading:
    """The heading on a row, whose times are by default its numbers and dates."""
    columns = np.flatnonzero(grid.cells.numeric[grid.codes[row]])
    times = times or dict(zip(columns.tolist(), grid.cells.texts(grid.codes[row, columns]), strict=True))
    return Heading(row, np.arange(row + 1, len(grid.lines)), times, {})


def _years_over_parts(grid: CellGrid, row: int) -> Contest | None:
    """Read a row of years over a row of their months or quarters. A year also stands for the empty cells after it."""
    cells, years, texts = grid.cells, grid.codes[row], grid.cells.texts(grid.codes[row + 1])
    start, over = int((cells.year[years] > 0).argmax()), cells.year[filled_on(years)]
    unit = next((own for own in map(unit_of, texts[:start]) if own in ("month", "quarter")), "")
    if not unit and not any(texts[:start]) and 2 * len(set(years[start:])) < len(years) - start:
        counts = {int(text) for text in texts[start:] if text.isdecimal()}  # bare numbers must fill a year
        unit = {(1, 2, 3, 4): "quarter", tuple(range(1, 13)): "month"}.get(tuple(sorted(counts)), "")
    parts = parts_of(texts, "quarter" if has_roman_quarters(texts[start:]) else unit)
    finer = {j: first_month(part) for j, part in enumerate(parts) if part}
    if len(finer) < FEWEST_TIMES or not cells.year[years[min(finer) :]].any():
        return None
    for year, own in itertools.groupby(finer, over.__getitem__):
        if not year or {-1, 1} <= set(np.sign(np.diff([finer[j] for j in own]))):
            raise ValueError(
                f"line {grid.lines[row + 1]}: it is unclear to which year each month or quarter belongs. "
                f"Write the calendar year over each of them, on line {grid.lines[row]}"
            )
    whole = [part if text or not cells.year[code] else "" for part, text, code in zip(parts, texts, years, strict=True)]
    times = {j: f"{over[j]}{part}" for j, part in enumerate(whole) if part is not None and over[j]}
    return _under(grid, row + 1, times), SPELT, ORDER


def _heading_of_times(grid: CellGrid) -> Contest | None:
    """Read the first row with three numbers or dates as times, or a row of years above it with their parts."""
    cells, top = grid.cells, grid.codes[:MOST_HEADINGS]
    others, years = cells.number[top] & (cells.year[top] == 0), cells.year[top] > 0
    above = np.logical_and.accumulate(others.sum(1) < FEWEST_TIMES) & years.any(1) & ~others.any(1)
    if found := next(filter(None, (_years_over_parts(grid, i) for i in np.flatnonzero(above[:-2])[:5])), None):
        return found
    if not (enough := cells.numeric[grid.codes].sum(1) >= FEWEST_TIMES).any():
        return None
    columns = list((heading := _under(grid, row := int(enough.argmax()))).times)
    times, below = grid.codes[row, columns], grid.codes[row + 1 : row + SAMPLE, columns]
    across = _sureness(cells, times) * (len(set(times)) >= FEWEST_TIMES)
    named = across == COUNTED and row and grid.codes[row - 1, columns].all()  # then it is data, or numbers the series
    if not across or named or 2 * cells.date[below].sum() > cells.numeric[below].sum():
        return None
    # Only a name such as "year" over the first column shows that this row of numbers holds names.
    corner, down = unit_of(cells.text[int(grid.codes[row, 0])]), _sureness(cells, grid.codes[row + 1 :, 0])
    return heading, across, SPELT + 1 if down and corner in TIMES else min(down, across) * (corner != "id")


def _split_names(table: Table) -> tuple[dict[int, tuple[str, str]], bool]:
    """Split the names that hold a date, as "Persons 2021Q1" does, or else a count, as W1 does, and say which."""
    dated = {}
    for j, name in enumerate(table.names):
        words = re.split(r"([ _;|])", name)
        spans = [(i, i + size) for size in (3, 1) for i in range(2, len(words) - size + 1, 2)][::-1]
        spans = [(a, b) for a, b in spans if is_date("".join(words[a:b])) or year_of("".join(words[a:b]))]
        for a, b in sorted(spans, key=lambda span: span[0] - span[1])[:1]:
            dated[j] = "".join(words[: a - 1] + words[b:]), "".join(words[a:b])
    if len({time for _, time in dated.values()}) >= FEWEST_TIMES:
        return dated, True
    found = {j: _NUMBERED.fullmatch(name) for j, name in enumerate(table.names) if table.numeric[j]}
    named = {j: (own[1] + own[3], str(int(own[2]))) for j, own in found.items() if own}
    stems = collections.Counter(word for word, _ in named.values())
    named = {j: pair for j, pair in named.items() if pair[0] == max(stems, key=stems.__getitem__)}
    return named if len(set(named.values())) == len(named) >= max(FEWEST_TIMES, len(found) / 2) else {}, False


def _is_smoother_down(table: Table, columns: list[int]) -> bool:
    """Whether the values change less from row to row than from column to column, as series in columns do."""
    values = np.stack([table.numbers(j)[:SAMPLE] for j in columns[:SAMPLE]], 1)
    down, across = (steps[~np.isnan(steps)] for steps in (np.abs(np.diff(values, axis=axis)) for axis in (0, 1)))
    return bool(len(down) and len(across) and 2 * np.median(down) < np.median(across))


def _names_with_times(table: Table) -> Contest | None:
    """Read times out of the column names. A count is surer after a word for a step, or if the rows have names."""
    split, dated = _split_names(table)
    if not split:
        return None
    firsts = table.texts(0)[:SAMPLE]
    words, times = ({j: pair[k] for j, pair in split.items()} for k in (0, 1))
    others = [j for j in np.flatnonzero(table.codes.any(0)).tolist() if j not in split]
    time, row = time_columns(table, others), table.codes[table.size // 2]
    labels = [j for j in others if j not in time and (j < min(split) or not table.numeric[j])]
    labels = [j for j in labels if table.size == 1 or not table.constant[j]]
    lettered = all(re.fullmatch(r"\D\d+", text) for text in firsts)  # series are often named Q1 or M01 too
    spelt = any(table.units[j] in TIMES or not 0 <= table.cells.values["."][row[j]] <= table.size for j in time)
    if spelt or (are_parts(firsts) and (dated or not lettered)) or (time and dated and not labels):
        return None
    down = COUNTED if time or not labels else ORDER
    step = key(words[min(split)]) in STEPS or unit_of(words[min(split)]) in TIMES
    across = SPELT if dated else step + (down == ORDER) - _is_smoother_down(table, list(split))
    return Heading(table.heading, table.rows, times, words), across, down


def _in_order(table: Table) -> Heading:
    """Take the columns of numbers for steps of time."""
    columns = [j for j in np.flatnonzero(table.numeric).tolist() if table.keys[j] not in (*TOTALS, *SUMMARIES)]
    columns = [j for j in columns if table.units[j] != "id"]
    return Heading(table.heading, table.rows, {j: str(k) for k, j in enumerate(columns, 1)}, {})


def _without_heading(table: Table) -> Contest | None:
    """Rows that start with a name and have no time may be series, unless their values are smoother down the columns."""
    heading, columns = _in_order(table), list(range(len(table.names)))
    if len(heading.times) < FEWEST_TIMES or table.numeric[0] or table.distinct(0) < table.size:
        return None
    return (
        None
        if time_columns(table, columns)
        else (heading, ORDER - _is_smoother_down(table, list(heading.times)), ORDER)
    )


def _as_told_across(grid: CellGrid) -> Heading:
    """Find the heading for --layout rows. If it has no times, the columns of numbers are taken in order."""
    with held_back():
        table = table_of_columns(grid)
    if found := _names_with_times(table):
        return found[0]
    heading = _under(grid, row := int((grid.cells.numeric[grid.codes].sum(1) >= 2).argmax()))
    steps = np.sign(np.diff(grid.cells.values["."][codes := grid.codes[row, list(heading.times)]]))
    if table.heading is None and (grid.cells.date[codes].all() or set(steps) in ({1}, {-1})):
        return heading
    log.warning("found no times in a heading, so the columns are taken in order, oldest first")
    return _in_order(table)


def read_grid(grid: CellGrid, options: Options) -> pl.DataFrame:
    """The observations of the table in a grid. Either --layout or --time-col settles which way its times run."""
    if options.layout == "rows":
        return read_rows(grid, (_heading_of_times(grid) or [_as_told_across(grid)])[0], options)
    undecided = not (options.layout or options.time_col)
    contest = _heading_of_times(grid) if undecided else None
    if not contest or contest[1] < contest[2]:
        table, contest = table_of_columns(grid), None
        if undecided and not (options.target_col or options.exog_cols):
            contest = (_without_heading if table.heading is None else _names_with_times)(table)
    if not contest or contest[1] < contest[2]:
        return read_columns(table, options)
    if contest[1] == contest[2]:
        raise ValueError(
            f"from line {grid.lines[contest[0].row or 0]}, time could run across the columns or down the rows. "
            "Choose --layout rows or --layout columns"
        )
    return read_rows(grid, contest[0], options)
