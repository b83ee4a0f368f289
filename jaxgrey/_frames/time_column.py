"""Converts a frame's time column to NumPy numbers, and converts such numbers back to the column's type."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._frames.columns import Column, retyped, wrapped
from jaxgrey._frames.frequency import Frequency, is_plain_step, read_frequency
from jaxgrey._frames.grids import DAY
from jaxgrey._frames.numbered import Spelling, find_spellings
from jaxgrey._frames.spelling import read_times
from jaxgrey._model.report import warn

# The functions that take a frame have no `day_first` option, so the advice for files does not apply to them.
_CONVERT_FIRST = "Convert the column to dates first, as with pd.to_datetime(column, format=...)"


def _microseconds(column: Column, kind: str = "M") -> np.ndarray:
    return column.to_numpy().astype(f"{kind}8[us]", copy=False).view(np.int64)


class TimeColumn:
    """A time column as numbers, with what is needed to write new times in the column's type.

    Args:
        column: a column of numbers, dates, durations, pandas periods or text.
        freq: the caller's `freq` option.
        like: another time column. If it is given, numbers are read as dates exactly when that column's are.

    Attributes:
        kind: "numbers", "durations" or "dates".
        instant: each row's time. Durations are in microseconds, and dates in microseconds since 1970, in UTC if the
            column has a time zone.
        wall: each row's local wall-clock time in microseconds since 1970, or `None` if the times are not dates.
        spelling: the format, such as YYYYMM, if the column holds dates written as numbers.
        frequency: the parsed `freq`, or `None`.
    """

    def __init__(self, column: Column, freq: Any = None, like: "TimeColumn | None" = None):
        self.name, self.backend = column.name, column.implementation
        column, self._restore = retyped(column)
        self._native: Any = getattr(column.to_native(), "dtype", None)
        self._period = str(self._native).startswith("period")
        self._pandas_zone = getattr(self._native, "tz", None)  # Narwhals supports only named time zones
        if self._period:
            column = wrapped(column.to_native().dt.to_timestamp(), self.name)
        elif self._pandas_zone is not None:
            column = wrapped(column.to_native().dt.tz_convert("UTC"), self.name)
        elif column.dtype in (nw.String, nw.Object, nw.Categorical):
            spellings, index = np.unique(column.to_numpy().astype(str), return_inverse=True)
            times = read_times(spellings.tolist(), lambda _: f"column {self.name!r}", advice=_CONVERT_FIRST)
            column = self._series(times[index])
        self.dtype, self.zone = column.dtype, getattr(column.dtype, "time_zone", None)
        self.spelling: Spelling | None = None
        self.wall: np.ndarray | None = None
        if self.dtype in (nw.Date, nw.Datetime):
            naive = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None) if self.zone else column
            self.kind, self.instant = "dates", _microseconds(naive)
            self.wall = self.wall_of(self.instant)
        elif self.dtype == nw.Duration:
            self.kind, self.instant = "durations", _microseconds(column, "m")
        elif self.dtype.is_numeric():
            self._read_numbers(column, freq, like)
        else:
            raise TypeError(f"column {self.name!r} must hold numbers or dates; got {self.dtype}")
        self.frequency: Frequency | None = None if freq is None else read_frequency(freq, self.kind)

    def _read_numbers(self, column: Column, freq: Any, like: "TimeColumn | None") -> None:
        column = column if self.dtype.is_integer() else column.cast(nw.Float64)
        self.kind = "numbers"
        self.instant = np.asarray(column.to_numpy(), np.int64 if self.dtype.is_integer() else np.float64)
        if not np.isfinite(self.instant).all():
            raise ValueError(f"column {self.name!r} must hold finite times")
        self.spelling = self._spelling(freq) if like is None else like.spelling
        if self.spelling is not None:
            self.kind = "dates"
            self.instant = self.wall = self.spelling.days(self.instant) * DAY

    def _spelling(self, freq: Any) -> Spelling | None:
        """Find the format if the column's numbers are dates, and raise an error if several formats fit."""
        spellings, jumps = find_spellings(self.instant)
        names = " or ".join(spelling.name for spelling in spellings)
        if is_plain_step(freq):
            if jumps:
                warn(f"column {self.name!r} looks like {names}, but freq={freq!r} reads it as plain numbers, with gaps")
            return None
        if freq is not None and self.instant.min() > 1800:
            spellings, _ = find_spellings(self.instant, read_frequency(freq, "dates"))
        if len(spellings) > 1:
            raise ValueError(
                f"column {self.name!r} could spell dates as {names}. Say which with freq= (--freq): 'MS', 'QS', 'W' or "
                "'D', or a number for plain numbers"
            )
        return spellings[0] if spellings else None

    def _series(self, values: np.ndarray) -> Column:
        return nw.Series.from_numpy(self.name, values, backend=self.backend)

    def _zoned(self, instants: np.ndarray, unit: Any = "us") -> Column:
        """Convert instants to a column in this column's time zone."""
        utc = self._series(instants.view("M8[us]")).cast(nw.Datetime(unit)).dt.replace_time_zone("UTC")
        if self._pandas_zone is None:
            return utc.dt.convert_time_zone(self.zone)
        return wrapped(utc.to_native().dt.tz_convert(self._pandas_zone), self.name)

    def wall_of(self, instants: np.ndarray) -> np.ndarray:
        """Convert instants to wall-clock times in this column's time zone."""
        if not self.zone:
            return instants
        zoned = self._zoned(instants)
        if self._pandas_zone is None:
            return _microseconds(zoned.dt.replace_time_zone(None))
        return _microseconds(zoned.to_native().dt.tz_localize(None))

    def instants_of(self, times: np.ndarray, on_wall: Any = True) -> np.ndarray:
        """Convert wall-clock times to instants. Where the mask `on_wall` is false, a time is an instant already."""
        instants = times
        # The UTC offset depends on the instant that is sought, so the first pass guesses it and the second corrects it.
        for _ in range(2 if self.zone else 0):
            instants = times - np.where(on_wall, self.wall_of(instants) - instants, 0)
        return instants

    def read_other(self, column: Column) -> tuple[np.ndarray, np.ndarray | None]:
        """Read the time column of `future_df`, and return its instants and wall-clock times in this column's zone."""
        other = TimeColumn(column, like=self)
        if other.kind != self.kind:
            raise TypeError(f"column {self.name!r} holds {self.kind} in df, but {other.kind} in future_df")
        if other.wall is None:
            return other.instant, None
        if other.zone and self.zone:
            return other.instant, self.wall_of(other.instant)
        return self.instants_of(other.wall), other.wall

    def end_of(self, until: Any) -> Any:
        """The last instant of a time that the caller gave. Among dates, a year or a month stands for all of it."""
        try:
            if self.kind != "dates":
                return float(until) + 1e-9 if self.kind == "numbers" else np.timedelta64(until, "us").astype(np.int64)
            if getattr(until := getattr(until, "end_time", until), "tzinfo", None):
                return round(1e6 * until.timestamp())
            if is_plain_step(until):
                spelt = self.spelling if until > 9999 or until % 1 else None
                until = spelt.days(np.array([until]))[0].astype("M8[D]") if spelt else f"{until:g}"
            first, after = (np.datetime64(until) + np.arange(2)).astype("M8[us]").view(np.int64)
        except (TypeError, ValueError):
            raise ValueError(f"the times are {self.kind}, so until must be one too; got {until!r}") from None
        return self.instants_of(np.array([max(first, after - 1)]))[0]

    def write(self, instants: np.ndarray) -> Column:
        """Convert instants to a column of the original type.

        Times that were text come back as dates or numbers, and those that nanoseconds cannot reach in microseconds.
        """
        if self.dtype.is_numeric():
            numbers = instants if self.spelling is None else self.spelling.numbers(instants // DAY)
            whole = self.dtype.is_integer()
            fits = not whole or numbers.max(initial=0) <= np.iinfo(str(self.dtype).lower()).max
            column = self._series(numbers).cast(self.dtype) if fits else self._series(numbers)
            return self._as_native(column) if fits else column
        coarser = getattr(self.dtype, "time_unit", None) == "ns" and np.abs(instants).max(initial=0) > 2**63 // 1000
        if self.zone:
            return self._zoned(instants, "us" if coarser else self.dtype.time_unit)
        column = self._series(instants.view("m8[us]" if self.kind == "durations" else "M8[us]"))
        if self._period:
            return wrapped(column.to_native().dt.to_period(self._native.freq), self.name)
        if coarser:
            return column
        return self._restore(self._as_native(column) if "pyarrow" in str(self._native) else column.cast(self.dtype))

    def _as_native(self, column: Column) -> Column:
        """Give a pandas column the dtype of the original, which may be a NumPy, a nullable or an Arrow dtype."""
        own = self.backend.is_pandas_like() and self._native.kind in "iufMm"
        return wrapped(column.to_native().astype(self._native), self.name) if own else column
