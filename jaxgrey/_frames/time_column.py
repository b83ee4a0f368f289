"""A frame's time column as NumPy numbers, and back to the same type."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._frames.spelling import read_times


class TimeColumn:
    """The instants of a column, with its wall-clock times if it holds dates."""

    def __init__(self, column: Any):
        self.name, self.backend = column.name, column.implementation
        native = column.to_native()
        self.period = native.dtype if str(getattr(native, "dtype", "")).startswith("period") else None
        if self.period is not None:
            column = nw.from_native(native.dt.to_timestamp(), series_only=True)
        elif column.dtype in (nw.String, nw.Object, nw.Categorical):
            spellings, index = np.unique(column.to_numpy().astype(str), return_inverse=True)
            column = self._series(read_times(spellings.tolist(), lambda _: f"column {self.name!r}")[index])
        self.dtype = column.dtype
        self.zone = getattr(self.dtype, "time_zone", None)
        self.wall: np.ndarray | None = None
        if self.dtype in (nw.Date, nw.Datetime):
            self.instant = self._ticks(column.dt.convert_time_zone("UTC") if self.zone else column)
            self.wall = self._ticks(column) if self.zone else self.instant
        elif self.dtype.is_numeric():
            self.instant = np.asarray(column.to_numpy(), np.int64 if self.dtype.is_integer() else np.float64)
            if not np.isfinite(self.instant).all():
                raise ValueError(f"column {self.name!r} must hold finite times")
        else:
            raise TypeError(f"column {self.name!r} must hold numbers or dates; got {self.dtype}")

    def _series(self, values: np.ndarray) -> Any:
        return nw.Series.from_numpy(self.name, values, backend=self.backend)

    def _ticks(self, column: Any) -> np.ndarray:
        column = column.dt.replace_time_zone(None) if self.zone else column
        return column.to_numpy().astype("M8[us]", copy=False).view(np.int64)

    def _zoned(self, instants: np.ndarray, unit: Any = "us") -> Any:
        return (
            self._series(instants.view("M8[us]"))
            .cast(nw.Datetime(unit))
            .dt.replace_time_zone("UTC")
            .dt.convert_time_zone(self.zone)
        )

    def write(self, times: np.ndarray, on_wall: np.ndarray) -> Any:
        """A column of the original type, from instants and wall-clock times."""
        if self.wall is None:
            fits = not self.dtype.is_integer() or not len(times) or times.max() <= np.iinfo(str(self.dtype).lower()).max
            return self._series(times).cast(self.dtype) if fits else self._series(times)
        if self.zone:
            instants = times
            for _ in range(2):  # the offset depends on the instant, so guess it and correct the guess
                instants = times - np.where(on_wall, self._ticks(self._zoned(instants)) - instants, 0)
            return self._zoned(instants, self.dtype.time_unit)
        column = self._series(times.view("M8[us]"))
        if self.period is not None:
            return nw.from_native(column.to_native().dt.to_period(self.period.freq), series_only=True)
        return column.cast(self.dtype)
