"""Numbers and times as people write them in cells."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from jaxgrey._frames.numbered import find_spellings

Place = Callable[[int], str]  # where the i-th cell stands, for a message

MISSING = frozenset(["", ".", "..", "...", ":", "-", "--", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "<na>"])
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'", "\u200b": None, "\ufeff": None})
_FLAG = re.compile(r"(?<=[\d:]) [bcdefpruz]{1,3}$|(?<=\d)\*+$")  # a statistics office's mark on a provisional value
_NUMBER = re.compile(r"([-+(]?)[$€£¥]? ?(-?)(\d[\d.,' ]*|[.,]\d+|inf(?:inity)?)(e[-+]?\d+)? ?[%€]?([-)]?)")
_GROUPED = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


class Typed(str):
    """The text of a cell that a workbook or Parquet file stored as a number, so no decimal mark is in doubt."""


@functools.lru_cache(maxsize=65536)
def plain(cell: str) -> str:
    """A cell in lower case, with wide and typographic characters made ordinary."""
    return _FLAG.sub("", " ".join(unicodedata.normalize("NFKC", cell).translate(_PLAIN).lower().split()))


def _number(cell: str, mark: str) -> float | None:
    found = _NUMBER.fullmatch(plain(cell))
    if not found or (found[1] == "(") != (found[5] == ")"):
        return None
    digits = found[3].strip()
    if not digits.startswith("inf"):
        if not _GROUPED[mark].fullmatch(digits):
            return None
        digits = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + (found[4] or "")
    return -float(digits) if found[1] in ("-", "(") or found[2] or found[5] else float(digits)


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return _number(cell, ".") is not None or _number(cell, ",") is not None


def decimal_mark(cells: Sequence[str], place: Place, delimiter: str | None) -> str:
    """The decimal mark that the cells show. If they could be read either way, only a clear convention decides."""
    doubtful = None
    for i, cell in enumerate(cells):
        if not isinstance(cell, Typed) and (point := _number(cell, ".")) != (comma := _number(cell, ",")):
            if point is None or comma is None:
                return "," if point is None else "."
            doubtful = i if doubtful is None else doubtful
    if doubtful is None or delimiter == "," or (delimiter != ";" and "," not in cells[doubtful]):
        return "."
    raise ValueError(
        f"{place(doubtful)}: {cells[doubtful]!r} could have a decimal mark or a thousands separator. "
        "Say which is the decimal mark with --decimal . or --decimal , (decimal= in Python)"
    )


def read_numbers(cells: Sequence[str], place: Place, mark: str) -> np.ndarray:
    """The numbers in the cells, with NaN for a mark of a missing value."""
    values = np.empty(len(cells))
    for i, cell in enumerate(cells):
        value = np.nan if plain(cell) in MISSING else _number(cell, "." if isinstance(cell, Typed) else mark)
        if value is None:
            hint = (
                f" with {mark!r} as the decimal mark (--decimal)"
                if is_number(cell)
                else ". Correct it, or leave it empty"
            )
            raise ValueError(f"{place(i)}: {cell!r} is not a number{hint}")
        values[i] = value
    return values


_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_Y, _M, _D = r"(?P<y>\d{4})", r"(?P<m>\d{1,2})", r"(?P<d>\d{1,2})"
_NAME, _SHORT = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?", r"(?P<y>\d{4}|\d{2})"
_CLOCK = r"(?:[t ](?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[ap]m)? ?(?P<zone>z|utc|[-+]\d\d(?::?\d\d)?)?)?"
_FORMS = [
    re.compile(form)
    for form in (
        rf"(?:fy ?|[xy])?{_Y}(?:\.0+| ?年度?| ?년| \[yr\d{{4}}\])?",
        rf"{_Y}[-/.]{_M}[-/.]{_D}{_CLOCK}",
        rf"{_Y}(?:[-/]|[- ]?m){_M}",
        rf"{_M}[-/]{_Y}",
        rf"{_Y} ?年 ?{_M} ?月份?(?: ?{_D} ?日)?",
        rf"{_Y}[- /]?q(?P<q>[1-4])",
        rf"q(?P<q>[1-4])[- /]?{_Y}",
        rf"{_Y} ?年 ?第?(?P<q>[1-4一二三四])季度?",
        rf"{_Y}-?w(?P<w>\d\d)",
        rf"(?P<a>\d{{1,2}})(?P<mark>[-/.])(?P<b>\d{{1,2}})(?P=mark){_SHORT}{_CLOCK}",
        rf"(?:{_D}\.?[- ])?{_NAME}[- ]{_SHORT}{_CLOCK}",
        rf"{_NAME} {_D},? {_Y}{_CLOCK}",
        rf"{_Y}[- ]{_NAME}",
    )
]


@functools.lru_cache(maxsize=65536)
def _parts(cell: str) -> dict[str, str] | None:
    for form in _FORMS:
        if found := form.fullmatch(plain(cell)):
            return {name: part for name, part in found.groupdict().items() if part}
    return None


def is_date(cell: str) -> bool:
    """Whether a cell is a time and could not be a number."""
    return _parts(cell) is not None and not is_number(cell)


def year_of(cell: str) -> int | None:
    """The year that a cell names, if it names just a plausible year."""
    parts = _parts(cell)
    return int(parts["y"]) if parts and len(parts) == 1 and 1000 <= int(parts["y"]) < 2400 else None


def _day_comes_first(cells: Sequence[str], parts: list[dict[str, str]], place: Place) -> bool:
    pairs = [(i, part) for i, part in enumerate(parts) if "a" in part]
    if any(int(part["a"]) > 12 for _, part in pairs):
        return True
    if any(int(part["b"]) > 12 for _, part in pairs):
        return False
    for i, part in pairs:
        if part["mark"] != "." and int(part["a"]) != int(part["b"]):  # dates with dots have the day first
            raise ValueError(
                f"{place(i)}: {cells[i]!r} could have the day or the month first. "
                "Say which with --day-first or --month-first (day_first= in Python)"
            )
    return True


def _moment(part: dict[str, str], day_first: bool) -> datetime.datetime:
    year = int(part["y"]) + (0 if len(part["y"]) == 4 else 1900 if int(part["y"]) > 68 else 2000)
    if "w" in part:
        return datetime.datetime.fromisocalendar(year, int(part["w"]), 1)
    month, day = int(part.get("m", 1)), int(part.get("d", 1))
    if "a" in part:
        day, month = (int(part[key]) for key in ("ab" if day_first else "ba"))
    elif "name" in part:
        month = _MONTHS.index(part["name"]) + 1
    elif "q" in part:
        month = 3 * ("1234一二三四".index(part["q"]) % 4) + 1
    hour, _, rest = part.get("clock", "0:00").partition(":")
    hours = int(hour) % 12 + 12 * (part["half"] == "pm") if "half" in part else int(hour)
    zone = part.get("zone", "").replace("utc", "z").upper()
    return datetime.datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{hours:02}:{rest}{zone}")


def numbered_dates(numbers: np.ndarray, called_dates: bool) -> np.ndarray:
    """The dates that numbers plainly spell (20240131, 202401, or in a column of dates, serials), or the numbers."""
    if len(spellings := find_spellings(numbers).spellings) == 1:
        return spellings[0].days(numbers).astype("M8[D]").astype("M8[us]")
    if numbers.dtype.kind != "i" or spellings:
        return numbers
    low, high = numbers.min(), numbers.max()
    if called_dates and low > 15_000 and high < 80_000:
        return np.datetime64("1899-12-30", "us") + numbers.astype("m8[D]")
    if called_dates and low > 1e8 and high < 1e13:
        return numbers.astype("M8[s]" if high < 1e10 else "M8[ms]").astype("M8[us]")
    return numbers


def read_times(
    cells: Sequence[str], place: Place, day_first: bool | None = None, mark: str = ".", called_dates: bool = False
) -> np.ndarray:
    """The times in the cells: integers for years and counts, floats for other numbers, or else dates."""
    if all(map(is_number, cells)):
        for either in ".,":  # a year may have been formatted as 2,004 or 2004.0, whatever the values' decimal mark
            years = [_number(cell, either) or 0 for cell in cells]
            if cells and all(year % 1 == 0 and 1000 <= year < 2400 for year in years):
                return np.array(years, np.int64)
        numbers = read_numbers(cells, place, mark)
        whole = len(cells) and np.isfinite(numbers).all() and not np.any(numbers % 1)
        return numbered_dates(numbers.astype(np.int64) if whole else numbers, called_dates)
    parts = []
    for i, cell in enumerate(cells):
        if (part := _parts(cell)) is None:
            raise ValueError(f"{place(i)}: {cell!r} is not a time. Correct it, or name the time column with --time-col")
        parts.append(part)
    # A fiscal year such as 2019/20 counts as its first year.
    if all(len(p) == 1 for p in parts) or all(
        p.keys() == {"y", "m"} and (int(p["y"]) + 1) % 100 == int(p["m"]) for p in parts
    ):
        return np.array([int(part["y"]) for part in parts])
    if len({len(part) == 1 for part in parts}) > 1:
        i = next(i for i, part in enumerate(parts) if len(part) == 1)
        raise ValueError(f"{place(i)}: the year {cells[i]!r} stands among finer dates; keep one frequency")
    day_first = _day_comes_first(cells, parts, place) if day_first is None else day_first
    moments = []
    for i, part in enumerate(parts):
        try:
            moments.append(_moment(part, day_first))
        except ValueError:
            raise ValueError(
                f"{place(i)}: {cells[i]!r} is not a valid date, with the {'day' if day_first else 'month'} first"
            ) from None
    daily = len({moment.time() for moment in moments}) == 1  # then the wall clock counts, whatever the offset
    instants = [moment if daily or not moment.tzinfo else moment.astimezone(datetime.UTC) for moment in moments]
    return np.array([moment.replace(tzinfo=None) for moment in instants], "M8[us]")
