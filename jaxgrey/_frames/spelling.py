"""Parses numbers and times from the text of cells, in the many ways in which people write them."""

import contextlib
import datetime
import functools
import re
import string
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from jaxgrey._frames.month_names import as_word, part_names
from jaxgrey._frames.numbered import find_spellings, numbered_moments

Place = Callable[[int], str]  # gives the location of the i-th cell, for an error message

YEARS = (1000, 2400)  # a number in this range could be a year
SERIALS = (15_000, 80_000)  # a number in this range could be a spreadsheet's count of days, from 1941 to 2119
_USE_DAY_FIRST = "Say which with --day-first or --month-first (day_first= in Python)"

# The symbols and words that stand for a missing value.
_MARKS = ". .. ... .... : - -- --- / * ** *** x [x] [c] [z] (d) (x)"
_WORDS = "na n/a n.a. #n/a (na) nan null none <na> n.d. nd"
MISSING = {"", *_MARKS.split(), *_WORDS.split()}
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'", "\u200b": None, "\ufeff": None})
# Matches the flag that a statistics office puts after a value that is provisional, estimated, or the like.
_FLAG = re.compile(
    r"^([-\d.,: ]*[\d:])[bcdefpruz]{1,3}$|(?<=[\d:]) [bcdefnprsuz]{1,3}$|"
    r"(?<=\d) ?(?:\*+|\[[a-z]{1,2}\]|\([a-z]{1,2}\))$"
)
NUMBER = re.compile(r"([-+(]?)[$€£¥]? ?(-?)(\d[\d.,' ]*|[.,]\d+|inf(?:inity)?)(e[-+]?\d+)? ?[%€]?([-)]?)")
# For each decimal mark, the pattern of digits with valid thousands separators or with none.
GROUPED = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


@functools.lru_cache(maxsize=65536)
def plain(cell: str) -> str:
    """Normalise a cell: use lower case, ordinary characters and single spaces, and drop any flag after a number."""
    return _FLAG.sub(r"\1", " ".join(unicodedata.normalize("NFKC", cell).translate(_PLAIN).lower().split()))


def read_number(cell: str, mark: str) -> float | None:
    """Parse a cell as a number with the decimal mark `mark`, or return `None` if it is not one.

    Thousands separators and currency and percent signs are dropped. Parentheses or a trailing minus make it negative.
    """
    found = NUMBER.fullmatch(plain(cell))
    if not found or (found[1] == "(") != (found[5] == ")"):
        return None
    digits = found[3].strip()
    if not digits.startswith("inf"):
        if not GROUPED[mark].fullmatch(digits):
            return None
        digits = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + (found[4] or "")
    return -float(digits) if found[1] in ("-", "(") or found[2] or found[5] else float(digits)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either a point or a comma as its decimal mark."""
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


_Y, _M, _D = r"(?P<y>\d{4})", r"(?P<m>\d{1,2})", r"(?P<d>\d{1,2})"
_NAME, _SHORT = r"(?P<name>\d{0,2}\D*?[^\W\d]{2}\D*?)", r"(?P<y>\d{4}|\d{2})"
_CLOCK = r"(?:[t ](?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[ap]m)? ?(?P<zone>z|utc|[-+]\d\d(?::?\d\d)?)?)?"
_ISO = re.compile(r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2})?)?")
COUNTED_MONTH = re.compile(r"(\d{1,2})[-/](0[1-9]|1[0-2])")  # a year of one or two digits, and then a month
COUNTED_STEP = re.compile(r"(?:day|week|wk|month|quarter|year|period|step) ?(\d{1,6})")
# The formats of times. The groups are y for the year, h the half-year, q the quarter, m the month, w the ISO week and
# d the day. The groups a and b are a day and a month in either order. A name is a month, after any day, or a quarter.
FORMS = [
    re.compile(form)
    for form in (
        rf"(?:fy ?|[xy])?{_Y}(?:\.0+| ?年度?| ?년| \[yr\d{{4}}\])?",
        rf"{_Y}[-/.]{_M}[-/.]{_D}{_CLOCK}",
        rf"{_Y}(?:[-/]|[- ]?m){_M}",
        rf"{_M}[-/]{_Y}",
        rf"{_Y} ?年 ?{_M} ?月份?(?: ?{_D} ?日)?",
        rf"{_Y}[- /]?[qtk](?P<q>[1-4])",
        rf"{_Y}[- /]?[hs](?P<h>[12])",
        rf"[qtk](?P<q>[1-4])[- /]?{_Y}",
        rf"{_Y} ?年 ?第?(?P<q>[1-4一二三四])季度?",
        rf"{_Y}-?w(?P<w>\d\d)",
        rf"(?P<a>\d{{1,2}})(?P<mark>[-/.])(?P<b>\d{{1,2}})(?P=mark){_SHORT}{_CLOCK}",
        rf"{_NAME}[- ]{_SHORT}{_CLOCK}",
        rf"{_NAME} {_D},? {_Y}{_CLOCK}",
        rf"{_Y}[- ]{_NAME}",
    )
]


@functools.lru_cache(maxsize=65536)
def _parts(cell: str) -> dict[str, str] | None:
    """Match a cell against `FORMS`, and return the named fields of the first match, or `None` if there is none."""
    for form in FORMS:
        if found := form.fullmatch(plain(cell)):
            return {name: part for name, part in found.groupdict().items() if part}
    return None


def fields_of(cells: Sequence[str], sure: bool = False) -> list[dict[str, str] | None]:
    """The fields of each cell's time, with any name made a number. `sure` says that the cells should be times."""
    found = list(map(_parts, cells))
    words = {i: as_word(part["name"]) for i, part in enumerate(found) if part and "name" in part}
    names = part_names({word.lstrip(string.digits) for word in words.values()}, sure)
    if not names.keys() & {word.lstrip(string.digits) for word in words.values()}:  # a quarter's digit is in its name
        names = part_names(set(words.values()), sure)
    for i, word in words.items():
        day = "" if word in names else word.removesuffix(word.lstrip(string.digits))
        number = names.get(word.removeprefix(day), "")
        fields = {"q" if "Q" in number else "m": number.lstrip("-Q")} | ({"d": day} if day else {})
        found[i] = (found[i] or {}) | fields if number else None
    return found


def is_date(cell: str) -> bool:
    """Tell whether a cell is a time that could not also be a number. A bare year such as 2024 is not."""
    return fields_of([cell])[0] is not None and not is_number(cell)


def frequencies_of(cells: Sequence[str]) -> list[str]:
    """Name the resolution of each time: "annual", "half-yearly", "quarterly", "monthly", "weekly" or else "dated"."""
    words = {"y": "annual", "hy": "half-yearly", "qy": "quarterly", "my": "monthly", "wy": "weekly"}
    return [words.get("".join(sorted(set(part or ()) - {"name"})), "dated") for part in fields_of(cells)]


def year_of(cell: str) -> int | None:
    """Return the year if a cell holds a plausible year and nothing finer, and otherwise `None`."""
    parts = _parts(cell)
    return int(parts["y"]) if parts and len(parts) == 1 and YEARS[0] <= int(parts["y"]) < YEARS[1] else None


def _day_comes_first(cells: Sequence[str], parts: list[dict[str, str]], place: Place, advice: str) -> bool:
    """Decide whether dates such as 01/02/2024 have the day first, or raise an error if nothing in them shows it."""
    pairs = [(i, part) for i, part in enumerate(parts) if "a" in part]
    if any(int(part["a"]) > 12 for _, part in pairs):
        return True
    if any(int(part["b"]) > 12 for _, part in pairs):
        return False
    for i, part in pairs:
        if part["mark"] != "." and int(part["a"]) != int(part["b"]):  # dates with dots have the day first
            raise ValueError(f"{place(i)}: {cells[i]!r} could have the day or the month first. {advice}")
    return True


def _moment(part: dict[str, str], day_first: bool) -> datetime.datetime:
    """Build a datetime from the fields that `_parts` found. A period, such as a quarter, gives its first day."""
    year = int(part["y"]) + (0 if len(part["y"]) == 4 else 1900 if int(part["y"]) > 68 else 2000)
    if "w" in part:
        return datetime.datetime.fromisocalendar(year, int(part["w"]), 1)
    month, day = int(part.get("m", 1)), int(part.get("d", 1))
    if "a" in part:
        day, month = (int(part[key]) for key in ("ab" if day_first else "ba"))
    elif "h" in part:
        month = 6 * int(part["h"]) - 5
    elif "q" in part:
        month = 3 * ("1234一二三四".index(part["q"]) % 4) + 1
    hour, _, rest = part.get("clock", "0:00").partition(":")
    hours = int(hour) % 12 + 12 * (part["half"] == "pm") if "half" in part else int(hour)
    zone = part.get("zone", "").replace("utc", "z").upper()
    return datetime.datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{hours:02}:{rest}{zone}")


def numbered_dates(numbers: np.ndarray, called_dates: bool) -> np.ndarray:
    """Convert numbers to dates if they can be dates in just one format, such as 20240131, and otherwise return them.

    `called_dates` says that the column's name suggests dates. Spreadsheet serial numbers and Unix timestamps in seconds
    or milliseconds are then converted too.
    """
    if len(spellings := find_spellings(numbers).spellings) == 1:
        return spellings[0].days(numbers).astype("M8[D]").astype("M8[us]")
    if numbers.dtype.kind != "i" or spellings or not len(numbers):
        return numbers
    if (moments := numbered_moments(numbers)) is not None:
        return moments
    low, high = numbers.min(), numbers.max()
    if called_dates and low > SERIALS[0] and high < SERIALS[1]:
        return np.datetime64("1899-12-30", "us") + numbers.astype("m8[D]")
    if called_dates and low > 1e8 and high < 1e13:
        return numbers.astype("M8[s]" if high < 1e10 else "M8[ms]").astype("M8[us]")
    return numbers


def _read_numbered(cells: Sequence[str], place: Place, mark: str, called_dates: bool) -> np.ndarray:
    """Read a time column whose cells are all numbers: years, dates written as numbers, or ordinary numbers."""
    for either in ".,":  # a year may have been formatted as 2,004 or 2004.0, whatever the values' decimal mark
        if cells and all(
            (year := read_number(cell, either)) and year % 1 == 0 and YEARS[0] <= year < YEARS[1] for cell in cells
        ):
            return np.array([read_number(cell, either) for cell in cells], np.int64)
    mark = mark if all(read_number(cell, mark) is not None for cell in cells) else ".,".replace(mark, "")
    numbers = np.array([read_number(cell, mark) for cell in cells], np.float64)
    if (bad := ~(np.abs(numbers) < 2**62)).any():
        raise _not_a_time(cells, int(bad.argmax()), place)
    return numbered_dates(numbers if np.any(numbers % 1) else numbers.astype(np.int64), called_dates)


def _not_a_time(cells: Sequence[str], i: int, place: Place) -> ValueError:
    return ValueError(f"{place(i)}: {cells[i]!r} is not a time. Correct it, or name the time column with --time-col")


def _counted_months(cells: Sequence[str]) -> np.ndarray | None:
    """Read cells such as 1-01, ..., 1-12, 2-01 as a year and a month, and convert them to a count of months.

    The result is `None` unless the months are consecutive, since nothing else shows that the year comes first.
    """
    found = [COUNTED_MONTH.fullmatch(cell.strip()) for cell in cells]
    counts = np.array([12 * (int(one[1]) - 1) + int(one[2]) for one in found if one])
    return counts if len(counts) == len(cells) > 0 and np.ptp(counts) + 1 == len(set(counts)) else None


def read_times(
    cells: Sequence[str],
    place: Place,
    day_first: bool | None = None,
    mark: str = ".",
    called_dates: bool = False,
    advice: str = _USE_DAY_FIRST,
) -> np.ndarray:
    """Parse cells as times. Years and counts give integers, other numbers give floats, and the rest give dates.

    Args:
        cells: the text of the cells.
        place: gives the location of the i-th cell, for error messages.
        day_first: whether 01/02/2024 is 1 February. By default it is inferred from the cells.
        mark: the decimal mark, for times that either mark would suit.
        called_dates: whether the column's name suggests dates, as in `numbered_dates`.
        advice: what the error tells the user to do if the order of day and month cannot be inferred.
    """
    if all(cell.isascii() and cell.isdigit() and len(cell) < 18 for cell in cells):
        return numbered_dates(np.array(cells, np.int64), called_dates)
    if all(map(_ISO.fullmatch, cells)):
        with contextlib.suppress(ValueError):  # on an invalid date, the slower code below says which cell it is
            return np.array(cells, "M8[us]")
    if all(map(is_number, cells)):
        return _read_numbered(cells, place, mark, called_dates)
    if all(steps := [COUNTED_STEP.fullmatch(plain(cell)) for cell in cells]):
        return np.array([int(step[1]) for step in steps if step])
    if COUNTED_MONTH.fullmatch(cells[0].strip()) and (counts := _counted_months(cells)) is not None:
        return counts
    parts = []
    for i, part in enumerate(fields_of(cells, sure=True)):
        if part is None:
            raise _not_a_time(cells, i, place)
        parts.append(part)
    # A fiscal year such as 2019/20 counts as its first year.
    if all(len(p) == 1 for p in parts) or all(
        p.keys() == {"y", "m"} and (int(p["y"]) + 1) % 100 == int(p["m"]) for p in parts
    ):
        return np.array([int(part["y"]) for part in parts])
    if len({len(part) == 1 for part in parts}) > 1:
        i = next(i for i, part in enumerate(parts) if len(part) == 1)
        raise ValueError(f"{place(i)}: the year {cells[i]!r} stands among finer dates; keep one frequency")
    day_first = _day_comes_first(cells, parts, place, advice) if day_first is None else day_first
    moments = []
    for i, part in enumerate(parts):
        try:
            moments.append(_moment(part, day_first))
        except ValueError:
            raise ValueError(
                f"{place(i)}: {cells[i]!r} is not a valid date, with the {'day' if day_first else 'month'} first"
            ) from None
    # If all the cells have the same time of day, their UTC offsets are ignored. Otherwise they are converted to UTC.
    daily = len({moment.time() for moment in moments}) == 1
    offsets = [(not daily and moment.utcoffset()) or datetime.timedelta() for moment in moments]
    return np.array([moment.replace(tzinfo=None) for moment in moments], "M8[us]") - np.array(offsets, "m8[us]")
