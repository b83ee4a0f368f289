"""Groups series in host memory by length, so that a long one does not slow the short ones, and moves their rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrey._data.panel import Ragged, Track
from jaxgrey._runtime.plan import BULK_SERIES, COSTLY_CAPACITY, power_above

BULK_VALUES = 2**19  # this many values are worth a kernel of the exact length, however few their series
SHORTEST = 16  # rows of a padded series
TRIM_ROWS = 64  # longer arrays are searched for padding that can be cut off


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


class Group(NamedTuple):
    """Series of similar length, which share a kernel. Each is cut or padded to `width` rows.

    Attributes:
        members: their indices, or `None` for the whole batch.
        exact: the width is the longest series' own length, so that they may be complete.
        first: as in `Extent`, for the whole batch.
    """

    members: np.ndarray | None
    size: int
    width: int
    exact: bool
    first: np.ndarray | None

    def _cells(self, track: Track, series: Any) -> tuple[Any, np.ndarray]:
        """For each row of some series, its index in the track's storage, and whether it exists at all."""
        column = np.arange(self.width) + (0 if self.first is None else self.first[series, None])
        if isinstance(track, Ragged):
            return track.start[series, None] + column, column < track.length[series, None]
        rows = np.arange(series.start, series.stop) if isinstance(series, slice) else series
        rows, column = np.broadcast_arrays(rows[:, None], column)
        return (rows, np.minimum(column, track.shape[1] - 1)), column < track.shape[1]

    def load(self, arrays: Sequence[Any], own: Sequence[bool], tracks: int, part: slice) -> list[np.ndarray]:
        """The arrays for a part of the group. The first few are `tracks`, which have a row for each row of x."""
        series, block = part if self.members is None else self.members[part], []
        for i, (array, mark) in enumerate(zip(arrays, own, strict=True)):
            if i < tracks and mark and (self.first is not None or type(array) is Ragged):
                index, exists = self._cells(array, series)
                values = array.values.take(index, 0, mode="clip") if type(array) is Ragged else array[index]
                rows = np.where(exists[..., None], values, np.nan)
            elif i < tracks:
                rows = known = array[series, : self.width] if mark else array[: self.width]
                if known.shape[-2] < self.width:
                    rows = np.full((*known.shape[:-2], self.width, known.shape[-1]), np.nan)
                    rows[..., : known.shape[-2], :] = known
            else:
                rows = array[series] if mark else array
            block.append(rows)
        return block

    def put(self, track: Track, values: np.ndarray) -> None:
        """Write the group's values into a track that is laid out like x."""
        index, exists = self._cells(track, slice(0, self.size) if self.members is None else self.members)
        if isinstance(track, Ragged):
            track.values[index[exists]] = values[exists]
        else:
            track[index[0][exists], index[1][exists]] = values[exists]


def groups_of(x: Track, extent: Extent | None, costly: bool, padded: bool) -> list[Group]:
    """Group the series by the power of two above their length, to which a small group is rounded up if `padded`."""
    size, n, d = x.shape
    found: list[tuple[np.ndarray | None, int]] = [(None, n)]
    if extent is not None and size:
        powers = np.frexp(np.maximum(extent.length, SHORTEST) - 1)[1]
        members = [np.flatnonzero(powers == power) for power in np.flatnonzero(np.bincount(powers))]
        found = [(None if len(members) == 1 else rows, max(int(extent.length[rows].max()), 1)) for rows in members]
    groups = []
    for rows, longest in found:
        count = size if rows is None else len(rows)
        bulk = count >= (COSTLY_CAPACITY if costly else BULK_SERIES) or count * longest * d >= BULK_VALUES
        exact = longest > 2 and (bulk or not padded)
        width = longest if exact else power_above(max(longest, SHORTEST))
        groups.append(Group(rows, count, width, exact, extent and extent.first))
    return groups
