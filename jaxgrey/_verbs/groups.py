"""Groups series in host memory by length, and moves their rows in and out of the runtime's blocks."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrey._runtime.host import Batch, Results, map_on_host
from jaxgrey._runtime.plan import BULK_SERIES, COSTLY_CAPACITY
from jaxgrey._runtime.program import Work
from jaxgrey._verbs.panel import Ragged, Track
from jaxgrey._verbs.task import Arguments, Outcome
from jaxgrey._verbs.tasks import with_rows

BULK_VALUES = 2**19  # this many values are worth a kernel of the exact length, however few their series
SHORTEST_BUCKET = 16
TRIM_ROWS = 64  # longer arrays are searched for padding that can be cut off
ALONG_TIME = ("x", "t", "exog")


class Group(NamedTuple):
    """Some series, or all if `None`, and the rows kept of each. `exact` says that the longest has that many."""

    members: np.ndarray | None
    size: int
    width: int
    exact: bool


class Block(NamedTuple):
    """Some series of a group."""

    series: slice | np.ndarray
    width: int


class Extent(NamedTuple):
    """For each series, the rows of the caller's axis that hold it. `first` is `None` if all start at the top."""

    first: np.ndarray | None
    length: np.ndarray


def _extent(x: Track) -> Extent | None:
    """Where each series lies, if that is worth knowing."""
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


def _groups(x: Track, extent: Extent | None, costly: bool) -> list[Group]:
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
        width = longest if exact else 1 << (max(longest, SHORTEST_BUCKET) - 1).bit_length()
        groups.append(Group(rows, count, width, exact))
    return groups


def _cells(track: Track, block: Block, extent: Extent | None) -> tuple[Any, np.ndarray]:
    """An index into a track's storage for each cell of a block, and which of the cells exist."""
    column = np.arange(block.width)
    if extent is not None and extent.first is not None:
        column = column + extent.first[block.series, None]
    if isinstance(track, Ragged):
        return track.start[block.series, None] + column, column < track.length[block.series, None]
    rows = np.arange(block.series.start, block.series.stop) if isinstance(block.series, slice) else block.series
    rows, column = np.broadcast_arrays(rows[:, None], column)
    return (rows, np.minimum(column, track.shape[1] - 1)), column < track.shape[1]


def _to_width(rows: np.ndarray, width: int) -> np.ndarray:
    """Cut the second last axis, or pad it with NaN."""
    if rows.shape[-2] >= width:
        return rows[..., :width, :]
    padded = np.full((*rows.shape[:-2], width, rows.shape[-1]), np.nan, rows.dtype if rows.dtype.kind == "f" else float)
    padded[..., : rows.shape[-2], :] = rows
    return padded


def _take(track: Track, block: Block, extent: Extent | None) -> np.ndarray:
    if not isinstance(track, Ragged) and (extent is None or extent.first is None):
        return _to_width(track[block.series, : block.width], block.width)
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


def run_groups(
    work: Work, arguments: Arguments, dtype: np.dtype, devices: Sequence[jax.Device], label: str | None
) -> Outcome:
    """The outcome for every series of flat, NumPy arguments."""
    own, shared = arguments
    x = own["x"]
    (size, n, _), extent = x.shape, _extent(x)
    if extent is not None and extent.first is not None:
        own["offset"] = extent.first
        for name in [name for name in ALONG_TIME if name in shared]:
            own[name] = np.broadcast_to(shared[name], (size, *shared.pop(name).shape))
    results = Results(size)
    aligned: list[Track] = []

    def block(group: Group, part: slice) -> Block:
        return Block(part if group.members is None else group.members[part], group.width)

    def load(group: Group, part: slice) -> list[np.ndarray]:
        some = block(group, part)
        return [_take(v, some, extent) if name in ALONG_TIME else v[some.series] for name, v in own.items()]

    def store(group: Group, part: slice, outcome: Outcome) -> None:
        some, values = block(group, part), outcome.values
        results.store(some.series, (values if isinstance(values, np.ndarray) else with_rows(values, n), outcome.reason))
        if outcome.aligned is not None:
            with results.lock:
                aligned.extend([] if aligned else [_like(x, outcome.aligned, extent)])
            _put(aligned[0], some, extent, outcome.aligned)

    def one_series(name: str, values: Any, width: int) -> tuple[str, tuple[int, ...], np.dtype]:
        """Data is computed in the call's dtype. Offsets, and whole numbers in a model or solution, are not."""
        if name in ALONG_TIME:
            return name, (width, values.shape[-1]), dtype
        whole = values.dtype.kind in "iub" and (name == "offset" or name.isdigit())
        return name, values.shape[1:], values.dtype if whole else dtype

    batches = [
        Batch(
            group.size,
            tuple(one_series(name, values, group.width) for name, values in own.items()),
            {name: _to_width(v, group.width) if name in ALONG_TIME else v for name, v in shared.items()},
            functools.partial(load, group),
            functools.partial(store, group),
            group.exact,
        )
        for group in _groups(x, extent, work.costly)
    ]
    map_on_host(work, batches, dtype, devices, label)
    return Outcome(*results.tree(), *aligned)


def _like(x: Track, block: Any, extent: Extent | None) -> Track:
    """Room for a result that has one row for each row of x."""
    if isinstance(x, Ragged):
        return Ragged(np.full((len(x.values), block.shape[-1]), np.nan, block.dtype), x.start, x.length, x.width)
    shape = (*x.shape[:2], block.shape[-1])
    return np.empty(shape, block.dtype) if extent is None else np.full(shape, np.nan, block.dtype)
