"""A batch of series with its times and drivers, in one checked form, and the form of what is found for it."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Int, PyTree, Shaped

from jaxgrey._data.record import Record, static
from jaxgrey._data.types import namespace


class Ragged(eqx.Module):
    """Series of different lengths, end to end in one array. It stands for an array padded with NaN on the right."""

    values: Shaped[np.ndarray, "total k"]
    start: Int[np.ndarray, "*batch"]
    length: Int[np.ndarray, "*batch"]
    width: int = eqx.field(static=True)

    @staticmethod
    def of(values: Shaped[np.ndarray, "total k"], length: Int[np.ndarray, " series"]) -> "Track":
        """Cut rows into consecutive series. Equal lengths give a plain array."""
        width = int(length.max(initial=0))
        if len(values) == width * len(length):
            return values.reshape(len(length), width, values.shape[1])
        return Ragged(values, np.cumsum(length) - length, length, width)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the padded array."""
        return (*self.start.shape, self.width, self.values.shape[1])

    def dense(self) -> Any:
        """The padded array."""
        xp, column = namespace(self.values, self.start), np.arange(self.width)
        rows = xp.minimum(self.start[..., None] + column, len(self.values) - 1)
        return xp.where((column < self.length[..., None])[..., None], self.values[rows], np.nan)


Track = Any  # an array or a `Ragged` of shape (*batch, rows, columns); one that all series share has a batch of ones


class Panel(Record, guarded=False):
    """The checked data of a call, on the caller's time axis, with NaN for gaps and padding.

    Each array has the batch's axes in front, of size one if all series share it. The runtime hands a question the
    panel of one series, which has no batch axes, and sets `step`, `offset` and `complete` for it.

    Attributes:
        x: the values, `(*batch, n, d)`.
        t, future_t: the times, each the sum of its row. A second column holds the digits that float32 has no room for.
        exog: the drivers, `(*batch, n, p)`.
        future_exog: the drivers that the horizon needs, or more if they run along the caller's axis from its start.
        dtype: what to compute in.
        device: where results go if JAX arrays came in; `None` gives NumPy.
        reach: the most steps ahead that a model takes one by one, once that has been worked out.
        steps: how many steps of a forecast are wanted, if it has been given room for more.
        step: the spacing of `t`, if it is known to be constant.
        offset: how many leading rows of padding were cut off the caller's axis, if any were.
        complete: it is known at trace time that there is no NaN.
        on_grid: it is known at trace time that `future_t` lies a whole number of steps ahead.
    """

    x: Track
    t: Track | None = None
    exog: Track | None = None
    future_t: Track | None = None
    future_exog: Track | None = None
    dtype: np.dtype = static(default=np.dtype(np.float64))
    device: Any = static(default=None)
    reach: int | None = static(default=None)
    step: Any = None
    offset: Any = None
    complete: bool = static(default=False)
    on_grid: bool = static(default=False)
    steps: Any = None

    @property
    def batch(self) -> tuple[int, ...]:
        """The shape of the batch."""
        return tuple(self.x.shape[:-2])

    @property
    def tracks(self) -> dict[str, Track]:
        """The caller's arrays that are present, by name."""
        names = ("x", "t", "exog", "future_t", "future_exog")
        return {name: track for name in names if (track := getattr(self, name)) is not None}

    def on_callers_axis(self, rows: Int[Array, "*shape"]) -> Int[Array, "*shape"]:
        """Where some rows of one series stood before any padding was cut off."""
        return rows if self.offset is None else rows + self.offset


def dense(track: Track) -> Any:
    """A track as an array."""
    return track.dense() if isinstance(track, Ragged) else track


def is_shared(array: Any, rank: int) -> bool:
    """Whether all series have the same value, which takes up the last `rank` axes."""
    return not isinstance(array, Ragged) and math.prod(array.shape[: len(array.shape) - rank]) == 1


def core_shape(array: Any, rank: int) -> tuple[int, ...]:
    """The shape of one series' value."""
    return tuple(array.shape[max(len(array.shape) - rank, 0) :])


def pick(array: Any, batch: tuple[int, ...], rank: int, key: tuple[Any, ...]) -> Any:
    """Index the batch axes of an array or a `Ragged`."""
    if isinstance(array, Ragged):
        return Ragged(array.values, array.start[key], array.length[key], array.width)
    whole = namespace(array, *key).broadcast_to(array, batch + core_shape(array, rank))
    return whole[key + (slice(None),) * rank]


class Outcome(NamedTuple):
    """The answer to a question, for one series or, with the batch's axes in front, for all of them.

    Attributes:
        values: any tree of arrays. Its floats are turned to NaN where the series failed.
        reason: a `Reason`.
        by_row: an optional array with one row for each row of x.
        fit_reason: optionally, the reason of the estimate alone. It tells a failed fit from a failed forecast.
    """

    values: PyTree
    reason: Any
    by_row: Any = None
    fit_reason: Any = None
