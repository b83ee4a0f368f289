"""Runs a task over data in host memory, one cache-sized block at a time."""

import math
import threading
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrey._model.status import Reason
from jaxgrey._runtime.backend import aligned
from jaxgrey._runtime.workers import MEDIUM_BLOCK, block_size, in_order, placed
from jaxgrey._verbs.panel import Ragged, Track
from jaxgrey._verbs.task import Arguments, Outcome, Task, block_kernel

BULK_VALUES = 2**19  # from this many values on, a kernel for the exact length pays for its compilation
SHORTEST_BUCKET = 16
TRIM_ROWS = 64  # longer arrays are searched for padding that can be cut off
ALONG_TIME = ("x", "t", "exog")


class Block(NamedTuple):
    """Some series, the rows kept of each, and the size to which the block is filled up."""

    series: slice | np.ndarray
    width: int
    lanes: int
    bulk: bool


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


def _plan(x: Track, extent: Extent | None, devices: tuple[Any, ...], costly: bool) -> list[Block]:
    """Group the series by length, so that a long one does not slow the short ones, and cut the groups into blocks."""
    size, n, d = x.shape
    groups: list[tuple[np.ndarray | None, int]] = [(None, n)]
    if extent is not None and size:
        buckets = np.frexp(np.maximum(extent.length, SHORTEST_BUCKET) - 1)[1]  # powers of two
        members = [np.flatnonzero(buckets == b) for b in np.flatnonzero(np.bincount(buckets))]
        groups = [(None if len(members) == 1 else rows, max(int(extent.length[rows].max()), 1)) for rows in members]
    blocks = []
    for rows, longest in groups:
        count = size if rows is None else len(rows)
        bulk = longest > 2 and (count * longest * d >= BULK_VALUES or (costly and count >= MEDIUM_BLOCK))
        width = longest if bulk else 1 << (max(longest, SHORTEST_BUCKET) - 1).bit_length()
        lanes = block_size(count, width * d, devices, costly) * len(devices)
        for i in range(0, max(count, 1), lanes):
            part = slice(i, min(i + lanes, count))
            blocks.append(Block(part if rows is None else rows[part], width, lanes, bulk))
    return blocks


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
    padded = np.full((*rows.shape[:-2], width, rows.shape[-1]), np.nan)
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


def _fill_lanes(values: np.ndarray, lanes: int, dtype: np.dtype) -> np.ndarray:
    """The values in this dtype, with the last series repeated so that every block has the same shape."""
    if len(values) == lanes:
        return np.asarray(values, dtype)
    if len(values) == 1:
        return np.asarray(values, dtype).repeat(lanes, 0)
    shape = (lanes, *values.shape[1:])
    filled = aligned(math.prod(shape), dtype)[: math.prod(shape)].reshape(shape)
    filled[: len(values)] = values
    filled[len(values) :] = values[-1] if len(values) else 0
    return filled


def _has_gaps(arrays: dict[str, np.ndarray]) -> bool:
    """The minimum is NaN if any value is, and is the cheapest way to find out."""
    return any(math.isnan(arrays[name].min()) for name in arrays.keys() & {"x", "exog"})


def constant_step(t: np.ndarray, dtype: np.dtype) -> np.ndarray | None:
    """The spacing of shared times, if it is constant to rounding."""
    times = t[:, 0].astype(dtype)
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    slack = min(2 * np.finfo(dtype).eps * np.abs(times).max(), 1e-3 * step)
    return np.asarray(step) if step > 0 and np.all(np.abs(np.diff(times) - step) <= slack) else None


def run_blocks(
    task: Task,
    structure: Any,
    arguments: Arguments,
    dtype: np.dtype,
    devices: tuple[Any, ...],
    costly: bool,
    label: str | None,
) -> Outcome:
    """The task's outcome for every series of flat, NumPy arguments."""
    own, shared = dict(arguments.own), dict(arguments.shared)
    x = own["x"]
    size, extent = x.shape[0], _extent(x)
    devices = devices if size > 1 else devices[:1]
    if "t" in shared and (step := constant_step(shared["t"], dtype)) is not None:
        shared["step"] = step
    if extent is not None and extent.first is not None:
        own["offset"] = extent.first
        for name in shared.keys() & ALONG_TIME:
            own[name] = np.broadcast_to(shared[name], (size, *shared.pop(name).shape))
    results: list[Any] = []
    lock, trusting = threading.Lock(), False

    def kind(name: str, values: Any) -> np.dtype:
        """Data is computed in the call's dtype. Offsets, and whole numbers inside a model, stay as they are."""
        return values.dtype if name == "offset" or (name.isdigit() and values.dtype.kind != "f") else dtype

    def kernel(complete: bool) -> Any:
        with lock:  # or each thread would make, and compile, its own
            return block_kernel(task, structure, complete, dtype, devices)

    def work(block: Block) -> None:
        parts = {k: _take(v, block, extent) if k in ALONG_TIME else v[block.series] for k, v in own.items()}
        count = len(parts["x"])
        parts = {k: _fill_lanes(v, block.lanes, kind(k, v)) for k, v in parts.items()}
        common = {
            k: np.asarray(_to_width(v, block.width) if k in ALONG_TIME else v, kind(k, v)) for k, v in shared.items()
        }
        # Looking for NaN here would pull the block through another core's cache. So after a complete block the next is
        # taken on trust, and done again if the kernel meets a value that is not finite.
        nonlocal trusting
        complete = block.bulk and (trusting or not _has_gaps(parts | common))
        with placed(dtype, devices):
            outcome = kernel(complete)(parts, common)
            if complete and outcome.reason.max() >= Reason.INFINITE:
                complete, outcome = False, kernel(False)(parts, common)
        trusting = complete and not costly
        leaves, layout = jax.tree.flatten(outcome[:2])
        with lock:
            if not results:
                arrays = [np.empty((size, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]
                results.extend([layout, arrays, None if outcome.aligned is None else _like(x, outcome.aligned, extent)])
        for array, leaf in zip(results[1], leaves, strict=True):
            array[block.series] = leaf[:count]
        if outcome.aligned is not None:
            _put(results[2], block, extent, outcome.aligned[:count])

    for _ in in_order(work, _plan(x, extent, devices, costly), label):
        pass
    values, reason = results[0].unflatten(results[1])
    return Outcome(values, reason, results[2])


def _like(x: Track, block: Any, extent: Extent | None) -> Track:
    """Room for a result that has one row for each row of x."""
    if isinstance(x, Ragged):
        return Ragged(np.full((len(x.values), block.shape[-1]), np.nan, block.dtype), x.start, x.length, x.width)
    shape = (*x.shape[:2], block.shape[-1])
    return np.empty(shape, block.dtype) if extent is None else np.full(shape, np.nan, block.dtype)
