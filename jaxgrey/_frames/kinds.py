"""Checks a frame's columns, and applies a verb to it: eagerly, or a Dask partition at a time."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._frames.long_frame import Layout, LongFrame, side_by_side
from jaxgrey._frames.verbs import Result
from jaxgrey._model.protocol import Model, check_model


def name_models(model: Any) -> dict[str, Model]:
    """One model, a list or a dict, as a dict by column name."""
    if isinstance(model, Mapping):
        named = {str(name): check_model(one) for name, one in model.items()}
    else:
        listed = model if isinstance(model, list | tuple) else [model]
        named = {check_model(one).name: one for one in listed}
        if len(named) < len(listed):
            raise ValueError("models of one class would share a column; name them in a dict, as in {'mine': model}")
    if not named:
        raise ValueError("expected one or more models; got none")
    return named


def _wrap(name: str, df: Any, needed: Sequence[str] = ()) -> Any:
    frame = nw.from_native(df, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise TypeError(f"{name} must be a data frame; got {type(df).__name__}. For arrays, use jg.forecast")
    columns = frame.collect_schema().names()
    if missing := [column for column in needed if column not in columns]:
        raise ValueError(
            f"{name} must have the columns {missing}; it has {columns}. Name yours with id_col, time_col, "
            "target_col and exog_cols, and use id_col=None for a single series"
        )
    return frame


def read_frame(
    models: Mapping[str, Model],
    df: Any,
    future_df: Any = None,
    *,
    id_col: str | None = "unique_id",
    time_col: str = "ds",
    target_col: str | Sequence[str] = "y",
    exog_cols: str | Sequence[str] | None = None,
    freq: Any = None,
) -> tuple[Any, Layout]:
    """The columns of a frame that the models read, with any future drivers as rows without a target."""
    layout = Layout(id_col, time_col, target_col if isinstance(target_col, str) else tuple(target_col), (), freq)
    known = [*layout.keys, *layout.outputs]
    if any(model.lags for model in models.values()):
        others = [name for name in _wrap("df", df).collect_schema().names() if name not in known]
        layout = layout._replace(
            drivers=tuple(others if exog_cols is None else [exog_cols] if isinstance(exog_cols, str) else exog_cols)
        )
        if not layout.drivers:
            raise ValueError("the model reads drivers, so the frame needs a column for each; it has none")
    elif exog_cols is not None or future_df is not None:
        raise ValueError("drivers were given, but the model reads none; add jg.Inputs() to its forcing")
    if clash := set(models) & {*known, "cutoff"}:
        raise ValueError(f"a model's name must differ from the frame's columns; got {clash.pop()!r}")
    frame = _wrap("df", df, [*known, *layout.drivers]).select(*known, *layout.drivers)
    if future_df is None:
        return frame, layout
    future = _wrap("future_df", future_df, [*layout.keys, *layout.drivers]).select(*layout.keys, *layout.drivers)
    if (future.implementation, type(future)) != (frame.implementation, type(frame)):
        raise TypeError(f"future_df must be the same kind of frame as df; got {type(future_df).__name__}")
    if id_col is not None:
        future = future.join(frame.select(id_col).unique(), on=id_col, how="semi")
    future = future.with_columns(nw.lit(np.nan).alias(name) for name in layout.outputs)
    numbers = [nw.col(name).cast(nw.Float64) for name in (*layout.outputs, *layout.drivers)]
    time = nw.col(time_col)
    time = (
        time.cast(dtype)
        if (dtype := frame.collect_schema()[time_col]) in (nw.Date, nw.Datetime) or dtype.is_numeric()
        else time
    )
    return nw.concat([part.select(*layout.keys[:-1], time, *numbers) for part in (frame, future)]), layout


def _eager(verb: Callable[[LongFrame], Result], layout: Layout, native: Any) -> Any:
    frame = nw.from_native(native, eager_only=True)
    if len(frame):
        data = LongFrame(frame, layout)
        return data.frame(*verb(data))
    # No rows: run the verb on a stand-in to learn its columns, and give them the frame's own key types.
    names = [*layout.outputs, *layout.drivers]
    rows = 4 + getattr(verb, "keywords", {}).get("horizon", 0)
    filler = {name: np.where((np.arange(rows) < 4) | (name in layout.drivers), 1.0, np.nan) for name in names}
    stand_in = LongFrame(
        nw.from_dict({layout.time: np.arange(rows), **filler}, backend=frame.implementation),
        layout._replace(id=None, freq=None),
    )
    with warnings.catch_warnings(action="ignore"):
        series, columns = verb(stand_in)
    result = nw.from_native(stand_in.frame(series, columns), eager_only=True).head(0)
    ids = [] if layout.id is None else [frame[layout.id]]
    typed = [
        frame[layout.time].alias(name) if name in (layout.time, "cutoff") else result[name] for name in result.columns
    ]
    return side_by_side(ids + typed)


def apply(verb: Callable[[LongFrame], Result], frame: Any, layout: Layout) -> Any:
    """The verb's result, as the kind of frame that came in."""
    each = functools.partial(_eager, verb, layout)
    if frame.implementation.is_dask():
        dtype = frame.collect_schema()[layout.time]
        if not (dtype.is_numeric() or dtype.is_temporal()):
            raise TypeError(f"column {layout.time!r} of a Dask frame must hold numbers or dates; got {dtype}")
        native = frame.to_native()
        together = native.repartition(npartitions=1) if layout.id is None else native.shuffle(on=layout.id)
        return together.map_partitions(each, meta=each(native._meta))
    if isinstance(frame, nw.LazyFrame):
        return nw.from_native(each(frame.collect().to_native())).lazy().to_native()
    return each(frame.to_native())
