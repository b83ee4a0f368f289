"""Finds the distinct ids of a frame, and which series each row belongs to."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from jaxtyping import Bool, Int

from jaxgrey._frames.columns import Column, frame_of, retyped
from jaxgrey._frames.times import rows_of


def _differs(column: Column) -> Bool[np.ndarray, " rows"]:
    """For each row after the first, tell whether its value differs from that of the row before."""
    later, earlier = column[1:], column[:-1]
    if column.implementation.is_pandas_like():  # compare by position, not by index
        return np.asarray(later.to_native().array != earlier.to_native().array, bool)
    return (later != earlier).to_numpy()


def _ranks(column: Column) -> Int[np.ndarray, " rows"]:
    """Rank each value among the column's distinct values, counting from 0. Numbers sort before text."""
    if column.implementation.is_pandas_like():
        return column.to_native().factorize(sort=True)[0]
    return column.rank("dense").to_numpy().astype(np.int64) - 1


class Ids:
    """The distinct ids of a frame, in sorted order. An id may consist of any number of columns, including none.

    The rows are run-length encoded: a run is a stretch of consecutive rows with the same id.

    Attributes:
        codes: for each run, the index of its id among the sorted ids.
        runs: for each run, its number of rows.
    """

    def __init__(self, frame: Any, names: Sequence[str]):
        pairs, changes = [retyped(frame[name]) for name in names], np.zeros(len(frame) - 1, bool)
        for column, _ in pairs:
            changes |= _differs(column)
        heads = np.flatnonzero(np.r_[True, changes])
        self.codes, self.runs = np.arange(len(heads)), np.diff(heads, append=len(frame))
        self._columns, self._restorers = [column[heads] for column, _ in pairs], [back for _, back in pairs]
        if len(pairs) > 1 or any(
            one.dtype in (nw.Categorical, nw.Enum) or not one.is_sorted() for one in self._columns
        ):
            self.codes = first = np.zeros(len(heads), np.int64)
            for column in self._columns:
                _, first, self.codes = np.unique(self.codes * len(heads) + _ranks(column), True, True)
            self._columns = [column[first] for column in self._columns]

    def __len__(self) -> int:
        return int(self.codes.max()) + 1

    def values(self, series: np.ndarray | None = None) -> list[Any]:
        """Return the ids of the given series, or of all series, as Python values.

        An id is a tuple if there are several id columns, and `None` if there is no id column.
        """
        lists = [(column if series is None else column[series]).to_list() for column in self._columns]
        return lists[0] if len(lists) == 1 else list(zip(*lists, strict=True)) or [None]

    def columns(self, series: np.ndarray) -> list[Column]:
        """Return the id columns, in their original types, with one row for each index in `series`."""
        return [back(column[series]) for column, back in zip(self._columns, self._restorers, strict=True)]

    @property
    def of_rows(self) -> Int[np.ndarray, " rows"]:
        """The index of each row's id."""
        return np.repeat(self.codes, self.runs)

    def grouped(self, names: Sequence[str]) -> "Ids":
        """The distinct values of some of the id columns, in a frame that has a row for each of these ids."""
        columns = self.columns(np.arange(len(self)))
        return Ids(nw.from_native(frame_of(columns)) if columns else range(1), names)

    def matches(self, frame: Any) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
        """Pair the rows of another frame with these ids. A row suits every value of an id column that it lacks."""
        names = [column.name for column in self._columns if column.name in frame.columns]
        groups, theirs = self.grouped(names), Ids(frame, names)
        index = {value: i for i, value in enumerate(groups.values())}
        group = np.array([index.get(value, -1) for value in theirs.values()])[theirs.of_rows]
        sizes = np.append(np.bincount(groups.of_rows), 0)
        members = np.argsort(groups.of_rows, kind="stable")[rows_of((np.cumsum(sizes) - sizes)[group], sizes[group])]
        return np.repeat(np.arange(len(frame)), sizes[group]), members
