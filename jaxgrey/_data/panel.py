"""`Panel`, the checked data of a batch of series, and `Outcome`, the results that are computed for it."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int, PyTree, Shaped

from jaxgrey._data.record import Record, static
from jaxgrey._data.types import namespace


class Ragged(Record):
    """Series of different lengths, end to end in one array. It stands for an array padded with NaN on the right."""

    values: Shaped[np.ndarray, "total k"]
    start: Int[np.ndarray, "*batch"]
    length: Int[np.ndarray, "*batch"]
    width: int = static()

    @staticmethod
    def of(values: Shaped[np.ndarray, "total k"], length: Int[np.ndarray, " series"]) -> "Track":
        """Split rows into consecutive series of the given lengths. If all are equally long, return a plain array."""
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
        xp, column = namespace(self.values, self.start), np.arange(self.width).reshape(*(1,) * self.start.ndim, -1)
        rows = xp.minimum(self.start[..., None] + column, len(self.values) - 1)
        return xp.where((column < self.length[..., None])[..., None], self.values[rows], np.nan)


# An array or a `Ragged` of shape (*batch, rows, columns). If all series share it, its batch axes have size one.
Track = Any


class Panel(Record, guarded=False):
    """The checked data of a call, on the caller's time axis, with NaN for gaps and padding.

    Each array has the batch axes in front, and they have size one if all series share the array. The runtime calls a
    verb's function on the panel of a single series, which has no batch axes, and sets `step`, `offset` and `complete`
    on that panel.

    Attributes:
        x: the values, `(*batch, n, d)`.
        t, future_t: the observed and the future times. Each time is the sum of its row: an optional second column holds
            the digits that do not fit in float32.
        exog: the drivers, `(*batch, n, p)`.
        future_exog: the drivers that the forecast needs. There are more rows than that if the drivers were given along
            the caller's whole time axis, from its start. Drivers that are forecast for an interval have p more
            columns, with the scale of their errors.
        dtype: the floating-point type to compute in.
        device: the device for the results if the caller passed JAX arrays. With `None`, results are NumPy arrays.
        reach: for a model that must forecast every step in turn, the largest number of steps that it will take. It is
            `None` until it has been worked out.
        steps: the number of forecast steps that the caller wants, if the horizon was rounded up to reuse a compiled
            program, or differs between the series.
        step: the spacing of `t`, if it is known to be constant.
        offset: how many leading rows of padding were cut off the caller's axis, if any were.
        complete: whether it is known at trace time that there is no NaN.
        on_grid: whether it is known at trace time that each of `future_t` lies a whole number of steps ahead.
        pools: for the series of a frame, the index of each one's pool, if there are several.
        clock: for those series, whose `t` counts from their own starts, each row's time on an axis that they share.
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
    pools: Any = None
    clock: Track | None = None

    @property
    def batch(self) -> tuple[int, ...]:
        """The shape of the batch."""
        return tuple(self.x.shape[:-2])

    @property
    def tracks(self) -> dict[str, Track]:
        """The caller's arrays that are present, by name."""
        names = ("x", "t", "exog", "future_t", "future_exog")
        return {name: track for name in names if (track := getattr(self, name)) is not None}

    def deliver(self, tree: PyTree) -> PyTree:
        """Convert results to the kind of array that the caller passed: NumPy, or JAX on the caller's device."""
        if self.device is None and isinstance(tree, np.ndarray):
            return tree if tree.ndim else tree[()]
        if self.device is None:
            return jax.tree.map(lambda a: a[()] if isinstance(a, np.ndarray) and not a.ndim else a, tree)
        device = None if self.device == "any" else self.device
        return jax.tree.map(lambda a: a if isinstance(a, jax.Array) else jax.device_put(a, device), tree)

    def as_data(self, values: Any, outputs: int | None) -> Any:
        """Deliver `(..., rows, d)` values, without their last axis if the model has `outputs=None`."""
        return self.deliver(values[..., 0] if outputs is None else values)

    def on_callers_axis(self, rows: Int[Array, "*shape"]) -> Int[Array, "*shape"]:
        """Convert row indices of one series to the indices they had before leading padding was cut off."""
        return rows if self.offset is None else rows + self.offset


def dense(track: Track) -> Any:
    """Convert a `Ragged` to a padded array. An array is returned as it is."""
    return track.dense() if isinstance(track, Ragged) else track


def end_to_end(track: Track, xp: Any) -> Ragged:
    """Any track as a `Ragged`. An array is not copied."""
    if isinstance(track, Ragged):
        return Ragged(xp.asarray(track.values), track.start, track.length, track.width)
    *batch, n, columns = track.shape
    start = n * xp.arange(np.prod(batch, dtype=int)).reshape(batch)
    return Ragged(xp.asarray(track).reshape(-1, columns), start, xp.full(batch, n), n)


def is_shared(array: Any, rank: int) -> bool:
    """Whether all series of a batch share one value. The last `rank` axes of the array belong to that value."""
    return not isinstance(array, Ragged) and math.prod(array.shape[: len(array.shape) - rank]) == 1


def core_shape(array: Any, rank: int) -> tuple[int, ...]:
    """The shape of the array for a single series, which is that of its last `rank` axes."""
    return tuple(array.shape[max(len(array.shape) - rank, 0) :])


def pick(array: Any, batch: tuple[int, ...], rank: int, key: tuple[Any, ...]) -> Any:
    """Index the batch axes of an array or a `Ragged`."""
    if isinstance(array, Ragged):
        return Ragged(array.values, array.start[key], array.length[key], array.width)
    whole = namespace(array, *key).broadcast_to(array, batch + core_shape(array, rank))
    return whole[key + (slice(None),) * rank]


class Outcome(NamedTuple):
    """The result of a verb's function, for one series or, with the batch axes in front, for a whole batch.

    Attributes:
        values: any tree of arrays. Its floating-point leaves are set to NaN for a series that failed.
        reason: a `Reason`.
        by_row: an optional array with one row for each row of x.
    """

    values: PyTree
    reason: Any
    by_row: Any = None
