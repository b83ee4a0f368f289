"""Applies a function to a Dask frame one partition at a time, after moving each series into a single partition."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxgrey._frames.long_frame import Layout

BUCKET = "jaxgrey bucket"


def is_dask(frame: Any) -> bool:
    """Whether this is a Dask data frame."""
    return hasattr(frame, "map_partitions") and hasattr(frame, "columns")


def _with_bucket(partition: Any, ids: Sequence[str]) -> Any:
    """Add a column with a hash of each row's id, by which Dask can shuffle the rows.

    The hash does not depend on the ids' dtype, so a series goes to the same partition in `df` and in `future_df`.
    """
    import pandas

    keys = partition[list(ids)].astype(object).astype(str).apply(lambda column: column.str.removesuffix(".0"))
    return partition.assign(**{BUCKET: pandas.util.hash_pandas_object(keys, index=False).to_numpy()})


def _together(frame: Any, ids: Sequence[str], partitions: int) -> Any:
    """Shuffle a Dask frame so that all the rows of a series lie in one partition."""
    if not ids:
        return frame.repartition(npartitions=1)
    marked = frame.map_partitions(_with_bucket, ids, meta=frame._meta.assign(**{BUCKET: np.zeros(0, np.uint64)}))
    return marked.shuffle(on=BUCKET, npartitions=partitions, ignore_index=True)


def over_partitions(each: Callable[..., Any], df: Any, future: Any, layout: Layout) -> Any:
    """Return the lazy Dask frame that results from calling `each(rows, future_rows)` on every partition.

    Each call gets all the rows of the series that it sees.
    """
    import dask.dataframe

    if df[layout.time].dtype.kind in "OSU" and not str(df[layout.time].dtype).startswith("period"):
        raise TypeError(
            f"column {layout.time!r} of a Dask frame must hold numbers or dates; got {df[layout.time].dtype}"
        )
    if future is not None and not set(layout.ids) <= set(future.columns):  # every partition may need its rows
        each, future = functools.partial(each, future=future.compute() if is_dask(future) else future), None
    if future is not None and not is_dask(future):
        future = dask.dataframe.from_pandas(future, npartitions=1, sort=False)
    frames = [
        _together(frame, layout.ids, df.npartitions).clear_divisions() for frame in (df, future) if frame is not None
    ]
    return dask.dataframe.map_partitions(each, *frames, meta=each(df._meta), clear_divisions=True)
