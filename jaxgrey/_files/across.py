"""Reads a table whose times run across, with one series in each row."""

import collections
import itertools
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxgrey._files.cells import CellGrid, Codes
from jaxgrey._files.names import is_remark
from jaxgrey._files.notes import log, named_lines
from jaxgrey._files.series import UNNAMED, Options, check_names, observations
from jaxgrey._files.table import Table, joined
from jaxgrey._files.times import FEWEST_TIMES, are_parts, dated_parts, parts_of, times_from
from jaxgrey._frames.spelling import frequencies_of, year_of


class Heading(NamedTuple):
    """The row of a grid over some `rows`, the time that it gives to each column, and any words before that time."""

    row: int | None
    rows: Codes
    times: dict[int, str]
    words: dict[int, str]


def _table(grid: CellGrid, heading: Heading) -> Table:
    """The rows that are series, without headings of sections, totals and footnotes."""
    cells, (row, rows, times, _) = grid.cells, heading
    timed, line = np.isin(np.arange(grid.codes.shape[1]), list(times)), grid.lines[row or 0]
    rows = rows if row is None else rows[(grid.codes[rows] != grid.codes[row]).any(1)]
    values, labels, front = grid.codes[rows][:, timed], grid.codes[rows][:, ~timed], timed.argmax()
    if not (has_values := cells.number[values].any(1)).any():
        raise ValueError(f"line {line} is a heading of times, but no rows of numbers follow it")
    # A named series may have no values. Below the last values, such a row is a footnote unless it has marks like NA.
    blank = cells.missing[values].all(1) & (~cells.missing[labels]).any(1)
    kept = has_values | (blank & ((rows < rows[has_values][-1]) | values.any(1)))
    below = rows[: has_values.argmax()][~kept[: has_values.argmax()]][:2].tolist()
    if (sections := kept & ~values.any(1) & (np.count_nonzero(labels[:, :front], 1) == 1)).any():
        log.warning("took %s for headings", named_lines(grid.lines[rows[sections]].tolist()))
    words = ~cells.missing[labels] & ~cells.number[labels] & ~cells.total[labels]
    totals = cells.total[labels].any(1) & ~words[:, :front].any(1)
    table = Table(grid, row, [*range(max((row or 0) - 2, 0), row or 0), *below], rows[kept & ~sections])
    return table.without(totals[kept & ~sections] & (np.sum(has_values & ~totals) > 1))


def _measures(table: Table, heading: Heading, line: int) -> dict[str, list[int]]:
    """Group the columns of times by what they measure. A time that comes again belongs to another measure.

    A few odd columns, such as a rate of growth in the last year, belong to none.
    """
    seen: collections.Counter[str] = collections.Counter()
    groups = collections.defaultdict(list)
    blocks: dict[int, list[int]] = collections.defaultdict(list)
    times = [str(year_of(text) or text) for text in heading.times.values()]
    newest_first = year_of(times[0]) and year_of(times[-1]) and times[0] > times[-1]
    each = list(zip(heading.times, times, frequencies_of(times), strict=True))
    for j, time, frequency in each[::-1] if newest_first else each:  # the odd columns stand beyond the latest year
        groups[frequency, seen[time]].append(j)
        seen[time] += 1
    for (_, turn), columns in groups.items():
        if len(columns) >= min(FEWEST_TIMES, max(map(len, groups.values()))):
            blocks[turn] += columns
    if len(blocks) == 1:
        return {"": next(iter(blocks.values()))}
    for names in [heading.words, *(dict(enumerate(table.spanning(row))) for row in table.others[::-1])]:
        own = [{names.get(j, "") for j in columns} for columns in blocks.values()]
        if all(len(one) == 1 for one in own) and len(set().union(*own)) == len(own):
            return {one.pop(): columns for one, columns in zip(own, blocks.values(), strict=True)}
    raise ValueError(
        f"line {line} has the time {seen.most_common(1)[0][0]!r} more than once, and no line beside it tells those "
        "columns apart"
    )


def _label_columns(table: Table, timed: list[int], line: int) -> list[int]:
    """Choose the columns that name the series, and refuse a stray column of numbers among the times."""
    codes, names = table.codes, table.names
    numbered = table.cells.number[codes].any(0)
    others = sorted(set(np.flatnonzero(codes.any(0)).tolist()) - set(timed))
    for j in others:  # among the times may stand flags, totals, and columns named after a time, such as "2020 note"
        total = table.cells.total[table.grid.codes[table.heading or 0, j]]
        remark = is_remark(names[j]) or names[j].startswith(names[j - 1]) or total
        if timed[0] < j < timed[-1] and names[j] and numbered[j] and not remark:
            raise ValueError(f"line {line}: {names[j]!r} stands among the times but is not one")
    after = [j for j in others if j > timed[-1] and not (numbered[j] or names[j].startswith(names[timed[-1]] or "\n"))]
    labels = [j for j in others if j < timed[0]] + [j for j in after if not is_remark(names[j])]
    labels = [j for j in labels if names[j]] or labels
    unique = [j for j in labels if codes[:, j].all() and table.distinct(j) == table.size]
    used = [j for j in unique if table.units[j] == "id"][:1] or unique[:1]
    return used or [j for j in labels if not table.constant[j]] or labels[:1]


def read_rows(grid: CellGrid, heading: Heading, options: Options) -> pl.DataFrame:
    """Read the observations. Rows that are named as months or quarters, under a heading of years, make one series."""
    if options.time_col or options.target_col or options.exog_cols:
        raise ValueError("a file with one series a row takes no --time-col, --target-col or --exog-cols; see --layout")
    table, times, line = _table(grid, heading), heading.times, grid.lines[heading.row or 0]
    flags = {j for i, j in itertools.pairwise(times) if times[j][:-1] == times[i] and times[j][-1].isalpha()}  # 2020F
    times = {j: time for j, time in times.items() if j not in flags}
    used, measures = _label_columns(table, list(times), line), _measures(table, heading._replace(times=times), line)
    used = [table.find(str(name), "--id-col") for name in options.id_col or ()] or used
    if table.distinct(*used) < table.size:  # two rows would share a name, so an empty cell repeats the one above it
        for j in used:
            table.fill_down(j)
    names, rows, _ = table.labels(used)
    ids = [names[index] or f"{UNNAMED} {i + 1}" for i, index in enumerate(rows.tolist())]
    check_names(ids, "row", "Choose the column of names with --id-col")
    columns = [j for own in measures.values() for j in own]
    table.account({*used, *columns})
    texts, (row, column) = [times[j] for j in columns], np.indices((table.size, len(columns))).reshape(2, -1)
    measure = np.repeat(np.arange(len(measures)), list(map(len, measures.values())))[column]
    parts = parts_of(ids) if not options.layout and len(ids) <= 24 and are_parts(ids) else [None]
    if None not in parts and (dated := dated_parts(texts, list(map(str, parts)), "rows")):
        log.info("one series, with the parts of each year down and the years across")
        ids, texts, row, column = [UNNAMED], dated, 0 * row, column * table.size + row
    else:
        log.info("one series a row, named by %s", " and ".join(f"column {table.name(j)!r}" for j in used) or "number")
    ids = [joined(name, own) if own else name for name in ids for own in measures]
    when = times_from(texts, np.full(len(texts), line), options.day_first, table.mark)[column]
    return observations(table, columns, ids, row * len(measures) + measure, when, options, {})
