"""Tells times from other cells, and spells a time whose year and parts stand in different cells."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from jaxgrey._files.cells import Cells, Codes, without_zero_fraction
from jaxgrey._files.names import PARTS
from jaxgrey._frames.month_names import as_word, part_names
from jaxgrey._frames.numbered import SPELT_YEARS, find_spellings, numbered_moments
from jaxgrey._frames.spelling import YEARS, frequencies_of, plain, read_times, year_of

FEWEST_TIMES = 3  # fewer times than this, at one frequency, do not make a series
ROMAN = {"i": "-Q1", "ii": "-Q2", "iii": "-Q3", "iv": "-Q4"}
_SEASONS = {"djfmamjjasondj"[k : k + 3]: f"-{k + 1}" for k in range(12)}  # DJF, December to February, is January
_QUARTER = re.compile(r"(?:q|quarter|第)0?([1-4])(?:季度)?|([1-4])(?:st|nd|rd|th)?(?:q|qtr|quart\w+|trim\w*|季度)")
_MONTH = re.compile(r"m(0[1-9]|1[0-2])|(\d\d?)月份?")
_WHOLE_YEAR = re.compile(r"m13|q0?5|a01|annual(average)?|year")
_YEAR_OR_MONTH = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])?")
_FOOTNOTE = re.compile(r" ?(\([a-z\d]\)|\[[a-z\d]\]|\*+)$| [epr]$")


def is_evenly_spaced(values: np.ndarray) -> bool:
    """Whether numbers rise or fall by one step, but for rounding. Years with fractions may be off by a few days."""
    head = np.diff(values[:3])
    if len(values) < 3 or not abs(head[1] - head[0]) <= 0.15 * abs(head[0]):  # most columns are ruled out here
        return False
    steps, mean = np.diff(values), (values[-1] - values[0]) / (len(values) - 1)
    dated = abs(mean) <= 1 and YEARS[0] <= values.min() <= values.max() < YEARS[1]
    return bool(mean != 0 and np.all(np.abs(steps - mean) <= (0.13 if dated else 1e-3) * abs(mean)))


def numbered_months(values: np.ndarray) -> np.ndarray:
    """Return the month in each number such as 198501, or zero if it spells none. Month 13 is the whole year."""
    months = np.where((values >= SPELT_YEARS[0] * 100) & (values < SPELT_YEARS[1] * 100), values, 0) % 100
    return np.where((months % 1 == 0) & (months <= 13), months, 0)


def _spells_times(values: np.ndarray) -> bool:
    """Whether numbers spell months, days or hours, as 198501 and 1985013109 do, or are years with even fractions.

    Whole years may stand among months, since monthly figures are often followed by annual ones.
    """
    if not np.all(values >= YEARS[0]) or len(distinct := np.unique(values)) < 4:
        return False
    if distinct[-1] < YEARS[1]:
        steps = np.diff(distinct)
        dotted = np.median(steps) < 0.04 and bool(find_spellings(distinct).spellings)  # 2019.01
        return dotted or (bool(steps[0] <= 1) and is_evenly_spaced(distinct))
    if distinct[-1] >= 1e14 or np.any(distinct % 1):
        return False
    if distinct[-1] >= 1e8:
        return numbered_moments(distinct.astype(np.int64)) is not None
    return bool(
        numbered_months(distinct[(distinct < SPELT_YEARS[0]) | (distinct >= YEARS[1])]).all()
        or any(one.plain for one in find_spellings(distinct.astype(np.int64)).spellings)
    )


def looks_like_times(cells: Cells, codes: Codes) -> bool:
    """Whether cells are mostly dates, or numbers that spell dates, or years that lie close together, or a count."""
    if 2 * cells.date[codes].sum() > len(codes) or (cells.counted[codes].all() and len(set(codes[:99])) > 2):
        return True
    point, comma = (values[codes[:50]] for values in cells.values.values())
    if (point >= YEARS[0]).all() or (comma >= YEARS[0]).all():
        values = cells.values["." if (point >= YEARS[0]).all() else ","][codes]
        if _spells_times(values[:50]) and _spells_times(values):
            return True
    named = cells.year[codes]
    if 10 * np.count_nonzero(named) >= 8 * len(codes) and len(steps := np.diff(np.unique(named[named > 0]))):
        return bool(np.median(steps) <= 2 or (np.median(steps) <= 10 and not np.any(steps % 5)))
    if not np.all((values := cells.values["."][codes]) <= len(codes)):
        return False
    counts = np.unique(values)
    return len(counts) > 2 and counts[0] in (0, 1) and np.array_equal(counts, counts[0] + np.arange(len(counts)))


def _part(word: str, unit: str, names: dict[str, str]) -> str | None:
    if word.isdecimal() and unit in PARTS:
        mark, number = {"quarter": "-Q", "week": "-W"}.get(unit, "-"), int(word)
        return "" if (unit, number) == ("month", 13) else f"{mark}{number:0{1 + (unit == 'week')}}"
    for pattern, mark in ((_QUARTER, "-Q"), (_MONTH, "-")):
        if found := pattern.fullmatch(word):
            return mark + (found[1] or found[2])
    return "" if _WHOLE_YEAR.fullmatch(word) else names.get(word)


def parts_of(cells: Sequence[str], unit: str = "") -> list[str | None]:
    """What each cell adds to a year, such as "-3" or "-Q1". It is empty for the whole year, and `None` for no part.

    A bare number, a Roman numeral or a season such as DJF counts only if the `unit` says what it is.
    """
    words = [_FOOTNOTE.sub("", without_zero_fraction(plain(cell))) for cell in cells]
    words = [as_word(word) if any(map(str.isalpha, word)) else word for word in words]
    unknown = {word for word in words if any(map(str.isalpha, word)) and _part(word, unit, {}) is None}
    quarters = ROMAN | {letter + str(k): f"-Q{k}" for letter in "tk" for k in range(1, 5)}
    names = {"quarter": quarters, "season": _SEASONS}.get(unit, {})
    names = part_names(unknown - names.keys(), unit in ("month", "quarter")) | names
    return [_part(word, unit, names) for word in words]


def are_parts(cells: Sequence[str], unit: str = "") -> bool:
    """Whether the cells divide a year. A few that are no parts are slips, which reading the times will name."""
    parts = parts_of(cells, unit)
    enough = len(set(parts) - {"", None}) >= (1 if unit in PARTS else FEWEST_TIMES)
    return enough and 4 * parts.count(None) < len(parts)


def has_roman_quarters(cells: Sequence[str]) -> bool:
    """Whether the cells include all of I, II, III and IV, but no V, which would make them classes of some kind."""
    return set(map(plain, cells)) & {*ROMAN, "v"} == set(ROMAN)


def first_month(part: str) -> int:
    """The month, from 1 to 12, in which a part of a year starts, or zero if it is no month or quarter."""
    return 3 * int(part[2:]) - 2 if "Q" in part else int(part[1:]) if part[1:].isdecimal() else 0


def dated_parts(years: Sequence[str], parts: Sequence[str], layout: str) -> list[str] | None:
    """The times of a table of years against their parts, a year at a time. It is `None` if those are not years.

    A fiscal or water year runs past December. Some agencies name it after the year in which it starts and others after
    the year in which it ends, so it is refused unless it names both. `layout` is the one to suggest in that case.
    """
    months = [(i, month) for i, part in enumerate(parts) if (month := first_month(part))]
    steps = {(b - a) % 12 for (_, a), (_, b) in itertools.pairwise(months)}
    turn = next((i for i, month in months[1:] if month == 1), 0) if steps in ({1}, {3}) else 0
    if all(whole := list(map(year_of, years))) and turn and (year := whole[0]):
        raise ValueError(
            f"the year {years[0]!r} runs past December, so it could start in {year - 1} or in {year}. Write the years "
            f"as {year - 1}/{year % 100:02} or {year}/{(year + 1) % 100:02}, or use --layout {layout} to read each "
            "month or quarter as a series of its own"
        )
    if turn:
        spans = [re.fullmatch(r"(\d{4})[-/](\d\d)", plain(year)) for year in years]
        whole = [int(one[1]) if one and (int(one[1]) + 1) % 100 == int(one[2]) else None for one in spans]
    texts = [f"{year + (0 < turn <= i and bool(part))}{part}" for year in whole if year for i, part in enumerate(parts)]
    return texts if all(whole) else None


def times_from(
    texts: list[str], lines: Codes, day_first: bool | None, mark: str = ".", called_dates: bool = False
) -> pl.DataFrame:
    """Read times as a column `ds`, beside their `frequency` if years, quarters and months are mixed."""
    if len(set(map(len, texts))) > 1 and all(map(_YEAR_OR_MONTH.fullmatch, texts)):  # 198501 among whole years
        texts = [f"{text[:4]}-{text[4:]}".rstrip("-") for text in texts]
    kinds, order = np.array(frequencies_of(texts) if len(texts) < 5000 else ["dated"]), np.argsort(lines, stable=True)
    names, counts = np.unique(kinds, return_counts=True)
    if mixed := len(names) > 1 and counts[names != "annual"].min() >= FEWEST_TIMES and "dated" not in names:
        texts = [f"{year_of(text)}-1" if kind == "annual" else text for text, kind in zip(texts, kinds, strict=True)]
    found = read_times([texts[i] for i in order], lambda i: f"line {lines[order[i]]}", day_first, mark, called_dates)
    return pl.DataFrame({"ds": found[np.argsort(order)]} | ({"frequency": kinds} if mixed else {}))
