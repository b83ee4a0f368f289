"""Groups series in host memory by length, and moves their rows in and out of the runtime's blocks."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrey._data.panel import Outcome, Ragged, Track
from jaxgrey._data.series import with_rows
from jaxgrey._runtime.devices import Holder
from jaxgrey._runtime.host import Group, Job, Results, map_on_host
from jaxgrey._runtime.plan import BULK_SERIES, COSTLY_CAPACITY, power_above
from jaxgrey._runtime.program import Work

BULK_VALUES = 2**19  # this many values are worth a kernel of the exact length, however few their series
SHORTEST_BUCKET = 16
TRIM_ROWS = 64  # longer arrays are searched for padding that can be cut off


class Operand:
    """One input array. Its batch axes are flattened into one if it is each series' `own`, and dropped if it is shared.

    Attributes:
        dtype: what it is computed in. A series' own array is converted a block at a time.
        along_time: it has a row for each row of x, and is cut and padded as x is.
        gappy: NaN in it is a gap.
    """

    __slots__ = ("along_time", "dtype", "gappy", "own", "values")

    def __init__(self, values: Track, own: bool, dtype: np.dtype, along_time: bool = False, gappy: bool = False):
        self.values, self.own, self.dtype, self.along_time, self.gappy = values, own, dtype, along_time, gappy


class Bucket(NamedTuple):
    """Series of similar length that share a kernel.

    `members` holds their indices, or is `None` for the whole batch. Each series is cut or padded to `width` rows.
    `exact` says that the width is the longest series' own length, and has not been rounded up.
    """

    members: np.ndarray | None
    size: int
    width: int
    exact: bool


class Block(NamedTuple):
    """The series of a bucket that go to the kernel together."""

    series: slice | np.ndarray
    width: int


class Extent(NamedTuple):
    """For each series, the rows of the caller's axis that hold it. `first` is `None` if all start at the top."""

    first: np.ndarray | None
    length: np.ndarray


def extent_of(x: Track) -> Extent | None:
    """Find the first row and the length of each series. Returns `None` if there is too little padding to cut off."""
    if isinstance(x, Ragged):
        return Extent(None, x.length)
    n, chunk = x.shape[1], max(BULK_VALUES // x.shape[1], 1)
    if n <= TRIM_ROWS or x.dtype.kind != "f" or not np.isnan(x[:, (0, -1), 0]).any():
        return None
    first, stop = np.empty((2, len(x)), np.int32)
    for i in range(0, len(x), chunk):
        seen = ~np.isnan(x[i : i + chunk, :, 0])
        first[i : i + chunk] = seen.argmax(1)
        stop[i : i + chunk] = np.where(seen.any(1), n - seen[:, ::-1].argmax(1), 0)
    return Extent(first, stop - first)


def _buckets(x: Track, extent: Extent | None, costly: bool) -> list[Bucket]:
    """Group the series by length, so that a long one does not slow the short ones."""
    size, n, d = x.shape
    found: list[tuple[np.ndarray | None, int]] = [(None, n)]
    if extent is not None and size:
        buckets = np.frexp(np.maximum(extent.length, SHORTEST_BUCKET) - 1)[1]  # powers of two
        members = [np.flatnonzero(buckets == b) for b in np.flatnonzero(np.bincount(buckets))]
        found = [(None if len(members) == 1 else rows, max(int(extent.length[rows].max()), 1)) for rows in members]
    groups = []
    for rows, longest in found:
        count = size if rows is None else len(rows)
        exact = longest > 2 and (
            count >= (COSTLY_CAPACITY if costly else BULK_SERIES) or count * longest * d >= BULK_VALUES
        )
        width = longest if exact else power_above(max(longest, SHORTEST_BUCKET))
        groups.append(Bucket(rows, count, width, exact))
    return groups


def _cells(track: Track, block: Block, extent: Extent | None) -> tuple[Any, np.ndarray]:
    """For each row of each series in a block, its index in the track's storage, and whether it exists at all."""
    column = np.arange(block.width)
    if extent is not None and extent.first is not None:
        column = column + extent.first[block.series, None]
    if isinstance(track, Ragged):
        return track.start[block.series, None] + column, column < track.length[block.series, None]
    rows = np.arange(block.series.start, block.series.stop) if isinstance(block.series, slice) else block.series
    rows, column = np.broadcast_arrays(rows[:, None], column)
    return (rows, np.minimum(column, track.shape[1] - 1)), column < track.shape[1]


def to_width(rows: np.ndarray, width: int) -> np.ndarray:
    """Cut the second last axis, or pad it with NaN."""
    if rows.shape[-2] >= width:
        return rows[..., :width, :]
    padded = np.full((*rows.shape[:-2], width, rows.shape[-1]), np.nan, rows.dtype if rows.dtype.kind == "f" else float)
    padded[..., : rows.shape[-2], :] = rows
    return padded


def _take(track: Track, block: Block, extent: Extent | None) -> np.ndarray:
    if not isinstance(track, Ragged) and (extent is None or extent.first is None):
        return to_width(track[block.series, : block.width], block.width)
    index, exists = _cells(track, block, extent)
    values = track.values.take(index, 0, mode="clip") if isinstance(track, Ragged) else track[index]
    return np.where(exists[..., None], values, np.nan)


def _put(track: Track, block: Block, extent: Extent | None, values: np.ndarray) -> None:
    if extent is None:
        track[block.series] = values[:, : track.shape[1]]
        return
    index, exists = _cells(track, block, extent)
    storage = track.values if isinstance(track, Ragged) else track
    storage[jax.tree.map(lambda i: i[exists], index)] = values[exists]


def map_by_length(
    work: Work,
    operands: Sequence[Operand],
    x: Track,
    extent: Extent | None,
    dtype: np.dtype,
    holding: Holder,
    label: str,
) -> tuple[Outcome, list[Job]]:
    """Run some work on operands in host memory, with one job for each bucket. Returns the outcome and the jobs."""
    own, shared = [one for one in operands if one.own], [one for one in operands if not one.own]
    size, n, _ = x.shape
    by_row: list[Track] = []
    results = Results(size)

    def block(bucket: Bucket, part: slice) -> Block:
        return Block(part if bucket.members is None else bucket.members[part], bucket.width)

    def load(bucket: Bucket, part: slice) -> list[np.ndarray]:
        some = block(bucket, part)
        return [_take(one.values, some, extent) if one.along_time else one.values[some.series] for one in own]

    def store(bucket: Bucket, part: slice, outcome: Outcome) -> None:
        some, (values, reason, rows, fit_reason) = block(bucket, part), outcome
        values = values if isinstance(values, np.ndarray) else with_rows(values, n)
        results.store(some.series, Outcome(values, reason, None, fit_reason))
        if rows is not None:
            with results.lock:
                by_row.extend([] if by_row else [_like(x, rows, extent)])
            _put(by_row[0], some, extent, rows)

    def shape(one: Operand, width: int) -> tuple[int, ...]:
        return (width, one.values.shape[-1]) if one.along_time else one.values.shape[1:]

    groups = [
        Group(
            bucket.size,
            tuple((shape(one, bucket.width), one.dtype) for one in own),
            [to_width(one.values, bucket.width) if one.along_time else one.values for one in shared],
            functools.partial(load, bucket),
            functools.partial(store, bucket),
            bucket.exact,
        )
        for bucket in _buckets(x, extent, work.costly)
    ]
    jobs = map_on_host(work, groups, dtype, holding, label)
    return results.tree()._replace(by_row=by_row[0] if by_row else None), jobs


def _like(x: Track, block: Any, extent: Extent | None) -> Track:
    """Allocate a result that has one row for each row of x."""
    if isinstance(x, Ragged):
        return Ragged(np.full((len(x.values), block.shape[-1]), np.nan, block.dtype), x.start, x.length, x.width)
    shape = (*x.shape[:2], block.shape[-1])
    return np.empty(shape, block.dtype) if extent is None else np.full(shape, np.nan, block.dtype)
