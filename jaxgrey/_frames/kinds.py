"""Checks the models and the columns of a call, and handles the three kinds of frame: eager, lazy and Dask."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._equations.line import Line
from jaxgrey._frames.columns import frame_of, numbers
from jaxgrey._frames.long_frame import Layout, LongFrame, Verb, with_keys_present
from jaxgrey._frames.partitions import is_dask, over_partitions
from jaxgrey._frames.season import follows_seasons
from jaxgrey._frames.time_column import TimeColumn
from jaxgrey._intake.drivers import HOW_TO_DRIVE
from jaxgrey._model.protocol import Model, check_model
from jaxgrey._model.report import QUIET
from jaxgrey._wrappers.options import takes_dated_season, with_options
from jaxgrey._wrappers.pooled import Pooled, lacks_pool
from jaxgrey._wrappers.wrapper import innermost

HOW_TO_NAME = f"Auto reads those that exog_cols names. {HOW_TO_DRIVE}"


def name_models(model: Any) -> dict[str, Model]:
    """Convert one model, a list or a dict of models to a dict whose keys name the models' columns in a result."""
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


def as_asked(models: Mapping[str, Model], options: Mapping[str, Any]) -> dict[str, Model]:
    """Wrap each model as the caller's options ask: with a season, with drivers if it is `Auto`, bounds and a pool."""
    asked = options["season"], bool(column_names(options["exog_cols"])), options["low"], options["high"]
    models = {name: with_options(one, *asked) for name, one in models.items()}
    plain = [name for name, one in models.items() if lacks_pool(one) or isinstance(innermost(one), Line)]
    return {name: Pooled(one) if options["pool"] and name not in plain else one for name, one in models.items()}


def _columns(name: str, df: Any) -> list[Any]:
    """List the column names of any kind of frame. `name` is the argument's name, for the error if it is no frame."""
    if is_dask(df):
        return list(df.columns)
    frame = nw.from_native(df, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise TypeError(f"{name} must be a data frame; got {type(df).__name__}. For arrays, use jg.forecast")
    return frame.columns if isinstance(frame, nw.DataFrame) else frame.collect_schema().names()


def _with_keys(name: str, df: Any, layout: Layout) -> Any:
    """Move any id or time that a pandas or Dask frame holds in its index into a column.

    An unnamed index of dates is taken as the time column if the frame has no such column.
    """
    missing = [key for key in layout.keys if key not in _columns(name, df)]
    index: Any = getattr(getattr(df, "_meta", df), "index", None)
    if not missing or not hasattr(index, "names"):
        return df
    if index.names == [None] and layout.time in missing and hasattr(index, "asi8"):
        return df.reset_index().rename(columns={"index": layout.time})
    levels = [level for level in index.names if level in missing]
    return df if not levels else df.reset_index() if is_dask(df) else df.reset_index(levels)


def _selected(name: str, df: Any, needed: list[str]) -> Any:
    """Select the needed columns of a frame, or raise an error that lists the missing ones."""
    columns = _columns(name, df)
    if missing := [column for column in needed if column not in columns]:
        raise ValueError(
            f"{name} must have the columns {missing}; it has {columns}. Name yours with id_col, time_col, "
            "target_col and exog_cols, and use id_col=None for a single series"
        )
    return df[needed] if is_dask(df) else nw.from_native(df).select(needed).to_native()


def column_names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    """Convert an option that is `None`, one column name or several to a tuple of names."""
    if given is None:
        return ()
    return tuple(given) if isinstance(given, Sequence) and not isinstance(given, str) else (given,)


def some_ids(option: str, given: Any, layout: Layout) -> tuple[str, ...]:
    """Check an option that names some of the id columns."""
    if not set(names := column_names(given)) <= set(layout.ids):
        raise ValueError(f"{option} must name some of the columns of id_col, {list(layout.ids)}; got {given!r}")
    return names


def _refuse_own_values(model: Model) -> None:
    """Refuse a hyperparameter that has one value for each series, since nothing ties those values to a frame's ids."""
    if names := [name for name, shape in model._parts.batches if math.prod(shape) > 1]:
        raise ValueError(
            f"{names[0]} must be shared by the series of a frame, since its values have no ids. To choose a value for "
            "each series, use jg.Refined(model, over)"
        )


def read_frame(models: Mapping[str, Model], df: Any, options: Mapping[str, Any]) -> tuple[Any, Layout]:
    """Check a frame against the models and the column options.

    Returns:
        The frame with the columns that the models read and any that might be meant as drivers, and its `Layout`.
    """
    targets, exog_cols, pool = options["target_col"], options["exog_cols"], options["pool"]
    targets = targets if isinstance(targets, str) else tuple(targets)
    layout = Layout(column_names(options["id_col"]), options["time_col"], targets, (), options["freq"])
    for one in models.values():
        _refuse_own_values(one)
    layout = layout._replace(period=max(one.traits.period for one in models.values()))
    if any(map(lacks_pool, models.values())):
        layout = layout._replace(pool=some_ids("pool", None if isinstance(pool, bool) else pool, layout))
    if options["season"] is None:
        layout = layout._replace(
            unseasonal=tuple(name for name, one in models.items() if not follows_seasons(one)),
            dated=tuple(name for name, one in models.items() if takes_dated_season(one)),
        )
    df, known = _with_keys("df", df, layout), [*layout.keys, *layout.outputs]
    others = tuple(name for name in _columns("df", df) if name not in known)
    if any(model.traits.lags for model in models.values()):
        layout = layout._replace(drivers=others if exog_cols is None else column_names(exog_cols))
        if not layout.drivers:
            raise ValueError("the model reads drivers, so the frame needs a column for each; it has none")
    elif column_names(exog_cols):
        raise ValueError(f"drivers were given, but the model reads none. {HOW_TO_DRIVE}")
    if clash := set(models) & {*known, "cutoff"}:
        raise ValueError(f"a model's name must differ from the frame's columns; got {clash.pop()!r}")
    schema = nw.from_native(getattr(df, "_meta", df)).collect_schema() if others else {}
    spare = [name for name in others if exog_cols is None and not layout.drivers and schema[name].is_numeric()]
    return _selected("df", df, [*known, *layout.drivers, *spare]), layout


def check_known_ahead(layout: Layout, exog_cols: Any, forecaster: Model | None) -> None:
    """Refuse a backtest that would read the future of a column which the caller did not name as known ahead."""
    if layout.drivers and exog_cols is None and forecaster is None:
        raise ValueError(
            f"a backtest would read the future of the columns {list(layout.drivers)}. Name those that are known ahead "
            "as exog_cols, or forecast them with future_exog=jg.Auto()"
        )


def without_spare(frame: Any, layout: Layout, ahead: bool) -> Any:
    """Drop the numeric columns that no model reads. For a forecast, refuse one that holds a plan for the future."""
    read = [*layout.keys, *layout.outputs, *layout.drivers]
    if ahead and len(frame) and (spare := [name for name in frame.columns if name not in read]):
        instant = TimeColumn(with_keys_present("df", frame, layout)[layout.time], layout.freq).instant
        last = frame[np.flatnonzero(instant == instant.max())]
        planned = [name for name in spare if not np.isnan(numbers(last, [name])).all()]
        if planned and np.isnan(numbers(last, layout.outputs)).all():
            raise ValueError(
                f"drivers were given, but the model reads none: the last rows have {planned} and no target. To ignore "
                f"them, pass exog_cols=[]. {HOW_TO_NAME}"
            )
    return frame.select(read)


def read_rows(rows: Any, layout: Layout) -> Any:
    """Select the columns of `layout` from the new rows that are passed to `FrameFit.update`."""
    return _selected("rows", _with_keys("rows", rows, layout), [*layout.keys, *layout.outputs, *layout.drivers])


def read_future_frame(future_df: Any, forecaster: Any, layout: Layout, scenario_col: str | None = None) -> Any:
    """Check the arguments that give the future drivers, and select the columns of `future_df` that are read.

    `forecaster` is the caller's `future_exog`, a model that forecasts the drivers in place of `future_df`. The result
    is `None` if there is no `future_df`.
    """
    if (future_df is not None or forecaster is not None) and not layout.drivers:
        raise ValueError(f"drivers were given, but the model reads none. {HOW_TO_NAME}")
    if forecaster is not None and (not isinstance(forecaster, Model) or future_df is not None):
        raise TypeError("future_exog must be a model that forecasts the drivers, in place of their values in future_df")
    if forecaster is not None:
        _refuse_own_values(forecaster)
    needed = [layout.time, *layout.drivers]
    if scenario_col is not None and (future_df is None or scenario_col in [*needed, *layout.ids, *layout.outputs]):
        raise ValueError("scenario_col must name a column of future_df that is no id, time, target or driver")
    needed += [] if scenario_col is None else [scenario_col]
    if future_df is None:
        return None
    present = _columns("future_df", future_df := _with_keys("future_df", future_df, layout))
    return _selected("future_df", future_df, [name for name in layout.ids if name in present] + needed)


def collected(native: Any) -> Any:
    """Compute a frame if it is lazy or a Dask frame, and wrap it in Narwhals. `None` is passed through."""
    frame = None if native is None else nw.from_native(native.compute() if is_dask(native) else native)
    return frame.collect() if isinstance(frame, nw.LazyFrame) else frame


def without_rows(verb: Verb, layout: Layout, frame: Any) -> Any:
    """Return a verb's result for an empty frame: a frame with the right columns and no rows.

    The verb is run on a small made-up series to find its columns. The id and time columns take their types from
    `frame`.
    """
    names, rows = [*layout.outputs, *layout.drivers], 5
    filler = {name: np.where((np.arange(rows) < 4) | (name in layout.drivers), 1.0, np.nan) for name in names}
    stand_in = nw.from_dict({layout.time: np.arange(rows), **filler}, backend=frame.implementation)
    token = QUIET.set(True)
    try:
        result = collected(LongFrame(stand_in, layout._replace(ids=(), freq=None, pool=None)).apply(verb)).head(0)
    finally:
        QUIET.reset(token)
    typed = [
        frame[layout.time].alias(name) if name in (layout.time, "cutoff") else result[name] for name in result.columns
    ]
    return frame_of([frame[name] for name in layout.ids] + typed)


def in_memory(df: Any, work: str, advice: str) -> Any:
    """Collect a frame for a function that needs all the series at once, and refuse a Dask frame or an empty one.

    `work` names the function in the error message, and `advice` says what a user of Dask can do instead.
    """
    if is_dask(df):
        raise TypeError(
            f"{work} needs all the series at once, so it takes no Dask frame. Pass df.compute(), or {advice}"
        )
    if not len(frame := collected(df)):
        raise ValueError(f"{work} needs a frame with at least one row")
    return frame


def check_eager(df: Any) -> None:
    """Require an eager frame with rows. A plot shows only the first series, so it should not compute a lazy frame."""
    _columns("df", df)
    if not isinstance(frame := nw.from_native(df, pass_through=True), nw.DataFrame) or not len(frame):
        raise ValueError("expected an eager frame with at least one row; select the series to plot and collect them")


def apply(each: Callable[..., Any], df: Any, future: Any, layout: Layout) -> Any:
    """Call `each(rows, future_rows)` on a whole frame, or on each partition of a Dask frame.

    The result is the same kind of frame as `df`: eager, lazy or Dask.
    """
    if is_dask(df):
        return over_partitions(each, df, future, layout)
    result = each(df, future)
    return nw.from_native(result).lazy().to_native() if isinstance(nw.from_native(df), nw.LazyFrame) else result
