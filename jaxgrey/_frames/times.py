"""The times of many series, end to end."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Real, Shaped


def rows_of(start: Int[np.ndarray, " series"], length: Int[np.ndarray, " series"]) -> Int[np.ndarray, " rows"]:
    """The indices in some consecutive stretches."""
    return np.repeat(start - (np.cumsum(length) - length), length) + np.arange(length.sum())


class Times(NamedTuple):
    """The sorted rows of all series: instants, wall-clock times (`None` unless they are dates), and series lengths."""

    instant: Real[np.ndarray, " rows"]
    wall: Int[np.ndarray, " rows"] | None
    length: Int[np.ndarray, " series"]

    @property
    def start(self) -> Int[np.ndarray, " series"]:
        """The first row of each series."""
        return np.cumsum(self.length) - self.length

    def picked(self, rows: np.ndarray | slice, length: Int[np.ndarray, " series"]) -> "Times":
        """Some rows, which make series of these lengths."""
        return Times(self.instant[rows], None if self.wall is None else self.wall[rows], length)

    def per_row(self, values: Shaped[np.ndarray, " series"]) -> Shaped[np.ndarray, " rows"]:
        """Each series' value on each of its rows."""
        return np.repeat(values, self.length)

    def total(self, values: Shaped[np.ndarray, " rows"]) -> Real[np.ndarray, " series"]:
        """The sum over each series' rows."""
        return np.add.reduceat(values, self.start, dtype=np.result_type(values, np.int64))

    def everywhere(self, holds: Bool[np.ndarray, " rows"]) -> Bool[np.ndarray, " series"]:
        """Whether something holds on all rows of each series."""
        return np.logical_and.reduceat(holds, self.start)

    def counts(self, values: Int[np.ndarray, " rows"], size: int) -> Int[np.ndarray, "series size"]:
        """How often each series has each value below `size`."""
        cells = self.per_row(size * np.arange(len(self.length))) + values
        return np.bincount(cells, minlength=size * len(self.length)).reshape(-1, size)

    def gaps(self, values: Real[np.ndarray, " rows"]) -> Real[np.ndarray, " rows"]:
        """Each row's distance from the one before; zero on a series' first row."""
        gaps = np.diff(values, prepend=values[:1])
        gaps[self.start] = 0
        return gaps

    def least(self, gaps: Real[np.ndarray, " rows"]) -> Real[np.ndarray, " series"]:
        """Each series' smallest gap above zero; zero if it has none."""
        found = np.minimum.reduceat(np.where(gaps > 0, gaps, gaps.max()), self.start)
        return np.where(np.maximum.reduceat(gaps, self.start) > 0, found, 0)
