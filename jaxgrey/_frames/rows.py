"""Handles the rows that a `FrameFit` keeps: joins them with new rows, and converts them to plain data for saving."""

import contextlib
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from jaxgrey._extras import require
from jaxgrey._frames.columns import Column, frame_of, numbers, retyped, wrapped
from jaxgrey._frames.ids import Ids
from jaxgrey._frames.long_frame import Layout, with_keys_present
from jaxgrey._frames.time_column import TimeColumn

# The extra of jaxgrey that installs each frame library, for the error if it is missing when a fit is loaded.
_EXTRAS = {"pandas": "all", "polars": "cli", "pyarrow": "all"}


def _with_floats(frame: Any, layout: Layout) -> Any:
    """Return the frame with its id and time columns unchanged, followed by its targets and drivers as float64."""
    names = [*layout.outputs, *layout.drivers]
    pairs = zip(names, numbers(frame, names).T, strict=True)
    values = [nw.Series.from_numpy(name, column, backend=frame.implementation) for name, column in pairs]
    return nw.from_native(frame_of([*(frame[key] for key in layout.keys), *values]))


def _joined_column(old: Column, new: Column) -> Column:
    """Append a new column to an old one, in the old column's type if the two agree and otherwise in a common type."""
    (old, restore), (new, _) = retyped(old), retyped(new)
    kind, labels, native = old.dtype, (nw.String, nw.Categorical, nw.Enum, nw.Object), old.to_native()
    zone = getattr(kind, "time_zone", None)
    mismatch = TypeError(f"column {old.name!r} holds {kind} in the fit, but {new.dtype} in the new rows")
    if kind.is_numeric() != new.dtype.is_numeric() and nw.Object not in (kind, new.dtype):
        raise mismatch
    if kind != new.dtype or kind in (nw.Categorical, nw.Enum):
        if kind.is_numeric():
            common = nw.Int64 if kind.is_integer() and new.dtype.is_integer() else nw.Float64
            old, new = old.cast(common), new.cast(common)
        elif kind in labels and old.implementation.is_pandas_like():
            old, new = (wrapped(one.to_native().astype(object), old.name) for one in (old, new))
        elif kind in labels:
            old, new = old.cast(nw.String), new.cast(nw.String)
        elif new.dtype.is_temporal() and bool(zone) == bool(getattr(new.dtype, "time_zone", None)):
            new = new.dt.convert_time_zone(zone) if zone else new
            old, new = (old, new.cast(kind)) if kind != nw.Date else (old.cast(new.dtype), new)
        else:
            raise mismatch
    if old.implementation.is_pyarrow():  # Arrow has several types of text, which Narwhals does not tell apart
        new = wrapped(new.to_native().cast(old.to_native().type), old.name)
    both = nw.concat([old.to_frame(), new.to_frame()])[old.name]
    if kind in (nw.Categorical, nw.Enum) and both.implementation.is_pandas_like():
        added = both.to_native()[~both.to_native().isin(native.cat.categories)].unique()
        return wrapped(both.to_native().astype(native.cat.add_categories(added).dtype), old.name)
    if kind == nw.Enum:
        kind = nw.Enum(dict.fromkeys([*kind.categories, *new.unique().sort()]))
    return restore(both.cast(kind) if kind in (nw.Categorical, nw.Enum) else both)


def joined(old: Any, new: Any, layout: Layout) -> Any:
    """Combine two frames' rows, sorted by id and time. A new row replaces an old one with the same id and time."""
    if new.implementation != old.implementation:
        raise TypeError(f"the fit is of a {old.implementation.value} frame, so the new rows must be too")
    if not len(new):
        return old
    old, new = _with_floats(old, layout), _with_floats(with_keys_present("rows", new, layout), layout)
    both = nw.from_native(frame_of(_joined_column(old[name], new[name]) for name in old.columns))
    ids, instant = Ids(both, layout.ids), TimeColumn(both[layout.time], layout.freq).instant
    series = ids.of_rows
    order = np.lexsort((instant, series))  # a stable sort, so an old row comes just before its correction
    corrected = (np.diff(series[order]) == 0) & (np.diff(instant[order]) == 0) & (order[:-1] < len(old))
    return nw.maybe_reset_index(both[order[~np.r_[corrected, False]]])


def _plain_column(column: Column) -> dict[str, Any]:
    """Convert an id or time column to a dict of arrays, lists and strings that also records its type.

    Labels, such as text and categories, are stored once each, with run-length codes for the rows.
    """
    native, column = column.to_native(), retyped(column)[0]
    kind, own = column.dtype, str(getattr(native, "dtype", "")) if column.implementation.is_pandas_like() else None
    own = "utf8[pyarrow]" if own == "string[pyarrow]" else own  # pandas reads that name as another dtype
    if own and own.startswith("period"):
        return {"periods": native.array.asi8, "pandas": own}
    if kind in (nw.Date, nw.Datetime, nw.Duration):
        zone, unit = getattr(kind, "time_zone", None), getattr(kind, "time_unit", None)
        zone = zone and str(getattr(native.dtype, "tz", zone) if own else zone)
        naive = wrapped(native.dt.tz_convert("UTC"), "") if zone and own else column
        naive = naive.dt.convert_time_zone("UTC").dt.replace_time_zone(None) if zone else naive
        times = naive.to_numpy().astype(f"{'m' if kind == nw.Duration else 'M'}8[{unit or 'D'}]")
        return {"times": times, "zone": zone, "pandas": own}
    if kind.is_numeric() and kind != nw.Decimal:
        return {"numbers": column.to_numpy().astype(str(kind).lower()), "pandas": own}
    ids = Ids(column.alias("key").to_frame(), ["key"])
    categories = native.cat.categories.tolist() if own == "category" else getattr(kind, "categories", None)
    return {
        "labels": ids.values(),
        "codes": ids.codes,
        "runs": ids.runs,
        "categorical": kind in (nw.Categorical, nw.Enum),
        "categories": categories and list(categories),
        "ordered": own == "category" and bool(native.cat.ordered),
        "pandas": own,
    }


def _typed_column(name: str, plain: dict[str, Any], library: Any) -> Column:
    """Rebuild a column of the given frame library from the result of `_plain_column`."""
    own = plain["pandas"]
    if "periods" in plain:
        periods = library.arrays.PeriodArray(plain["periods"], dtype=library.api.types.pandas_dtype(own))
        return wrapped(library.Series(periods), name)
    if "labels" in plain:
        labels = plain["labels"]
        column = (
            wrapped(library.Series(labels, dtype=object), name) if own else nw.new_series(name, labels, backend=library)
        )
        column = nw.maybe_reset_index(column[np.repeat(plain["codes"], plain["runs"])])
        if plain["categorical"] and own:
            kind = library.CategoricalDtype(plain["categories"], plain.get("ordered", False))
            return wrapped(column.to_native().astype(kind), name)
        if plain["categorical"]:
            return column.cast(nw.Enum(plain["categories"]) if plain["categories"] else nw.Categorical)
    elif "times" in plain and plain["times"].dtype == "M8[D]" and own:
        column = wrapped(library.Series(plain["times"].astype(object)), name)
    else:
        column = nw.Series.from_numpy(name, plain["times" if "times" in plain else "numbers"], backend=library)
    if plain.get("zone"):
        column = column.dt.replace_time_zone("UTC")
        return (
            wrapped(column.to_native().dt.tz_convert(plain["zone"]), name)
            if own
            else column.dt.convert_time_zone(plain["zone"])
        )
    with contextlib.suppress(TypeError):  # pandas cannot parse the names of a few Arrow types, so those are not cast
        column = wrapped(column.to_native().astype(own), name) if own else column
    return column


def as_plain(frame: Any, layout: Layout) -> dict[str, Any]:
    """Convert a frame to arrays, lists and strings, so that a saved fit does not depend on the library's version."""
    library = "pandas" if frame.implementation.is_pandas_like() else frame.implementation.value
    keys = [_plain_column(frame[name]) for name in layout.keys]
    return {"library": library, "keys": keys, "values": numbers(frame, [*layout.outputs, *layout.drivers])}


def from_plain(plain: dict[str, Any], layout: Layout) -> Any:
    """Rebuild a frame in its original library from the result of `as_plain`."""
    library = require(extra=_EXTRAS[plain["library"]], module=plain["library"])
    keys = [_typed_column(name, own, library) for name, own in zip(layout.keys, plain["keys"], strict=True)]
    pairs = zip([*layout.outputs, *layout.drivers], plain["values"].T, strict=True)
    return nw.from_native(frame_of([*keys, *(nw.Series.from_numpy(*pair, backend=library) for pair in pairs)]))
