"""Turns what the caller passed into a `Panel`, or says what is wrong with the call."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgrey._model.hyperparameters import parts
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import MAX_REGRESSORS, Model
from jaxgrey._verbs.panel import Panel, Ragged, Track, dense, namespace

MAX_HORIZON = 10_000


def is_traced(tree: Any) -> bool:
    """Whether a JAX transformation is tracing any leaf."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def on_host(array: Any) -> bool:
    """Whether NumPy can view a JAX array without a transfer."""
    if isinstance(array, jax.core.Tracer):
        return False
    devices = array.devices()
    return len(devices) == 1 and next(iter(devices)).platform == "cpu"


def as_numbers(name: str, value: Any) -> Any:
    """A real NumPy or JAX array with NaN for whatever is missing. Large arrays are not copied."""
    if type(value) is list and value and type(value[0]) in (float, int):
        with contextlib.suppress(TypeError, ValueError):  # the common case; anything odd takes the long way
            if (array := np.array(value)).dtype.kind in "fi":
                return array
    if isinstance(value, list | tuple) and value and isinstance(value[0], jax.Array | np.ma.MaskedArray):
        value = namespace(value[0]).stack([as_numbers(name, item) for item in value])
    elif isinstance(value, list | tuple) and len(value) <= MAX_HORIZON and is_traced(value):
        value = jnp.asarray(value)
    if not isinstance(value, jax.Array | np.ndarray):
        value = _from_container(name, value)
    if value.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in value.flat):
        try:
            value = value.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must hold real numbers; {error}") from None
    if value.dtype.kind not in "fiub" and value.dtype != jnp.bfloat16:
        hint = " For dates, use jg.frames.forecast." if value.dtype.kind in "Mm" else ""
        raise TypeError(f"{name} must hold real numbers; got dtype {value.dtype}.{hint}")
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(np.float64), np.nan)
    return value if isinstance(value, jax.Array) else np.asarray(value)


def as_series(name: str, value: Any) -> Any:
    """A floating-point array of any rank, with a list of series padded on the right."""
    if isinstance(value, list | tuple) and value and _depth(value[0]) == 1:
        value = dense(_from_list(name, value, 1, "(n,)"))[..., 0]
    array = as_numbers(name, value)
    return array.astype(np.float64, copy=False) if isinstance(array, np.ndarray) else 1.0 * array


def _from_container(name: str, value: Any) -> np.ndarray:
    if hasattr(value, "columns"):
        raise TypeError(
            f"{name} must be an array; got a {type(value).__name__}. Use jg.frames.forecast for a long frame, or pass "
            "df.to_numpy() with time along the axis that the model expects"
        )
    if hasattr(getattr(value, "index", None), "is_monotonic_increasing"):  # a pandas Series
        if value.index.dtype.kind in "iufM" or hasattr(value.index, "to_timestamp"):
            backwards = not value.index.is_monotonic_increasing
        else:  # labels such as month names have no order, unless they run backwards throughout
            backwards = len(value) > 2 and value.index.is_monotonic_decreasing and value.index.is_unique
        if backwards:
            raise ValueError(f"{name} must run from oldest to newest, but its index runs backwards; use .sort_index()")
        if value.dtype.kind in "fiub":
            return value.to_numpy(dtype=np.float64, na_value=np.nan)
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be an array, or a list of series; {error}") from None


def _depth(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    return 0 if isinstance(value, float | int) else np.ndim(value)


def as_track(name: str, value: Any, rank: int, layout: str) -> Track:
    """A track from an array or a list of series, where one series has `rank` axes. `layout` names them."""
    if isinstance(value, Ragged):
        return value
    if isinstance(value, list | tuple) and value and _depth(value[0]) == rank:
        return _from_list(name, value, rank, layout)
    array = as_numbers(name, value)
    if array.ndim < rank:
        raise ValueError(f"{name} must have shape {layout}; got {array.shape}")
    if isinstance(array, jax.Array) and on_host(array):
        array = np.asarray(array)
    return array[..., None] if rank == 1 else array


def _from_list(name: str, items: Any, rank: int, layout: str) -> Track:
    series = [
        item if type(item) is np.ndarray and item.dtype.kind in "fi" else as_numbers(name, item) for item in items
    ]
    if len(shapes := {item.shape[1:] if item.ndim == rank else (*item.shape, 0) for item in series}) > 1:
        odd = next(item.shape for item in series if item.ndim != rank or item.shape[1:] != series[0].shape[1:])
        raise ValueError(f"{name} must be a list of series of shape {layout}; got {series[0].shape} and {odd}")
    length = np.fromiter(map(len, series), np.int64, len(series))
    if any(type(item) is not np.ndarray and not on_host(item) for item in series):
        pads = [((0, length.max() - len(item)),) + ((0, 0),) * (rank - 1) for item in series]
        padded = jnp.stack(
            [jnp.pad(1.0 * item, pad, constant_values=np.nan) for item, pad in zip(series, pads, strict=True)]
        )
        return padded[..., None] if rank == 1 else padded
    return Ragged.of(np.concatenate(series).reshape(length.sum(), *(shapes.pop() or (1,))), length)


def beside(name: str, track: Track, batch: tuple[int, ...]) -> Track:
    """Give a track as many batch axes as x."""
    own = tuple(track.shape[:-2])
    check_batch(name, own, batch)
    if isinstance(track, Ragged):
        return track if own == batch else beside(name, track.dense(), batch)
    return track.reshape((1,) * (len(batch) - len(own)) + track.shape)


def check_batch(name: str, own: tuple[int, ...], batch: tuple[int, ...]) -> None:
    """Check that some leading axes broadcast to the batch."""
    if len(own) > len(batch) or any(a not in (1, b) for a, b in zip(own[::-1], batch[::-1], strict=False)):
        raise ValueError(f"{name} must be shared by all series or have the batch shape {batch} in front; got {own}")


def _along(name: str, track: Track, x: Track) -> Track:
    """Check that a track has one row for each row of x."""
    if track.shape[-2] != x.shape[-2]:
        raise ValueError(f"{name} must have {x.shape[-2]} rows, as x has; got {track.shape[-2]}")
    track = beside(name, track, tuple(x.shape[:-2]))
    if isinstance(track, Ragged) and isinstance(x, Ragged) and (odd := np.flatnonzero(track.length != x.length)).size:
        i = odd[0]
        raise ValueError(f"{name} must have {x.length[i]} rows for series {i}, as x has; got {track.length[i]}")
    return track


def check_increasing(name: str, t: np.ndarray) -> None:
    """Check that times increase along the last axis, wherever they are not NaN."""
    times = t.astype(np.float64)
    if np.isinf(times).any():
        raise ValueError(f"{name} must be finite; got {times[np.isinf(times)][0]}")
    before, after = np.fmax.accumulate(times, -1)[..., :-1], times[..., 1:]
    if (bad := after <= before).any():
        raise ValueError(f"{name} must be strictly increasing; got {after[bad][0]:g} after {before[bad][0]:g}")


def _check_increasing(name: str, t: Track) -> None:
    """Check times that all series share. Others are checked in the kernel, which reads them anyway."""
    if isinstance(t, np.ndarray) and t.size == t.shape[-2]:
        check_increasing(name, t.reshape(-1))


def precision(options: Any, *data: Any) -> dict[str, Any]:
    """The dtype and device of a call: those of its JAX data or of any traced options, or else float64 on the host."""
    firsts = [value[0] if isinstance(value, list | tuple) and value else value for value in data]
    arrays = [value for value in firsts if isinstance(value, jax.Array)]
    arrays = arrays or [leaf for leaf in jax.tree.leaves(options) if isinstance(leaf, jax.core.Tracer)]
    if not arrays:
        return {}
    floats = [array.dtype for array in arrays if jnp.issubdtype(array.dtype, jnp.floating)]
    dtype = max((np.dtype(f"f{max(dtype.itemsize, 4)}") for dtype in floats), default=jnp.result_type(float))
    return {"dtype": dtype, "device": next(iter(arrays[0].devices())) if on_host(arrays[0]) else "any"}


def read_panel(model: Model, x: Any, t: Any = None, exog: Any = None, params: Any = None) -> Panel:
    """Check the data of a fit against each other and against the model."""
    outputs, kind = model.outputs, precision((parts(model).leaves, params), x, t, exog)
    layout = "(..., n)" if outputs is None else f"(..., n, {outputs})"
    x = as_track("x", x, 1 if outputs is None else 2, layout)
    if x.shape[-1] != (outputs or 1):
        raise ValueError(f"x must have shape {layout} for outputs={outputs}; got {x.shape}")
    if x.shape[-2] == 0:
        raise ValueError(f"x must have shape {layout} with at least one point; got n = 0")
    if t is not None:
        t = _along("t", as_track("t", t, 1, "(n,) or (..., n)"), x)
        _check_increasing("t", t)
    if (exog is None) == bool(model.lags):
        raise ValueError(
            "this model reads drivers, so it needs exog of shape (..., n, p); got none"
            if exog is None
            else "exog was given, but this model reads no drivers; add jg.Inputs() to its forcing"
        )
    if exog is not None:
        exog = _along("exog", as_track("exog", exog, 2, "(..., n, p)"), x)
        if not 1 <= exog.shape[-1] <= MAX_REGRESSORS:
            raise ValueError(
                f"exog must have from 1 to {MAX_REGRESSORS} drivers on its last axis; got {exog.shape[-1]}"
            )
    _check_hyperparameters(model, x)
    return Panel(x, t, exog, **kind)


def _check_hyperparameters(model: Model, x: Track) -> None:
    leaves, _, slots = parts(model)
    for slot in slots:
        shape = np.shape(leaves[slot.leaf])
        check_batch(slot.name, shape[: max(len(shape) - slot.rank, 0)], tuple(x.shape[:-2]))
        size = {"intervals": x.shape[-2] - 1, "outputs": x.shape[-1]}.get(slot.search.axis or "")
        if slot.rank and shape and size is not None and shape[-1] not in (1, size):
            raise ValueError(f"{slot.name} must broadcast against (..., {size}); got shape {shape}")


def read_future(model: Model, panel: Panel, horizon: Any, future_t: Any, future_exog: Any) -> tuple[Panel, int]:
    """Check what a forecast is asked for. Returns the panel with its future, and the horizon."""
    if horizon is None and future_t is None:
        raise TypeError("expected a horizon or future_t; got neither")
    if future_t is not None:
        future_t = beside("future_t", dense(as_track("future_t", future_t, 1, "(h,) or (..., h)")), panel.batch)
        _check_increasing("future_t", future_t)
        if horizon not in (None, future_t.shape[-2]):
            raise ValueError(f"horizon is {horizon}, but future_t has {future_t.shape[-2]} times")
        horizon = future_t.shape[-2]
    horizon = whole("horizon", horizon, 1, MAX_HORIZON)
    if future_t is None and future_exog is None and not model.lags:
        return panel, horizon
    return panel.replace(
        future_t=future_t, future_exog=read_future_drivers(model, panel, future_exog, horizon)
    ), horizon


def read_future_drivers(model: Model, panel: Panel, future_exog: Any, horizon: int) -> Track | None:
    """The future driver rows that a horizon needs. Lagged drivers need fewer."""
    if panel.exog is None:
        if future_exog is not None:
            raise ValueError("future_exog was given, but this model reads no drivers")
        return None
    needed, drivers = max(horizon - min(model.lags), 0), panel.exog.shape[-1]
    rows = np.zeros((0, drivers)) if future_exog is None else as_track("future_exog", future_exog, 2, "(..., h, p)")
    if rows.shape[-1] != drivers:
        raise ValueError(f"future_exog must have {drivers} drivers, as exog has; got {rows.shape[-1]}")
    if rows.shape[-2] < needed:
        raise ValueError(f"a horizon of {horizon} needs {needed} rows of future_exog; got {rows.shape[-2]}")
    return beside("future_exog", dense(rows)[..., :needed, :], panel.batch)
