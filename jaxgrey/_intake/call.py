"""Turns what the caller passed into a `Panel`, or says what is wrong with the call."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgrey._data.panel import Panel, Ragged, Track, dense
from jaxgrey._data.types import is_traced, namespace, on_host
from jaxgrey._intake.arrays import along, as_track, beside, check_batch
from jaxgrey._intake.drivers import read_drivers
from jaxgrey._intake.labels import aligned, check_same_axis, times_of
from jaxgrey._model.protocol import Model
from jaxgrey._model.report import FEW_CYCLES, warn

_PLAIN = (np.ndarray, np.generic, float, int, type(None))  # quicker to rule out than a JAX array is to recognise


def check_increasing(name: str, t: Any) -> None:
    """Check that times increase along the last axis, wherever they are not NaN. Traced ones cannot be seen."""
    if is_traced(t):
        return
    times = np.asarray(t, np.float64)
    if np.isinf(times).any():
        raise ValueError(f"{name} must be finite; got {times[np.isinf(times)][0]}")
    before, after = np.fmax.accumulate(times, -1)[..., :-1], times[..., 1:]
    if (bad := after <= before).any():
        raise ValueError(f"{name} must be strictly increasing; got {after[bad][0]:g} after {before[bad][0]:g}")


def _check_shared_times(name: str, t: Track) -> None:
    """Check times that all series share. Others are checked in the kernel, which reads them anyway."""
    if isinstance(t, np.ndarray) and t.size == t.shape[-2]:
        check_increasing(name, t.reshape(-1))


def precision(options: Any, *data: Any) -> dict[str, Any]:
    """The dtype and device of a call: those of its JAX data or of any traced options, or else float64 on the host."""
    firsts = [value[0] if isinstance(value, list | tuple) and value else value for value in data]
    arrays = [value for value in firsts if not isinstance(value, _PLAIN) and isinstance(value, jax.Array)]
    arrays = arrays or [leaf for leaf in jax.tree.leaves(options) if isinstance(leaf, jax.core.Tracer)]
    if not arrays:
        return {}
    floats = [array.dtype for array in arrays if jnp.issubdtype(array.dtype, jnp.floating)]
    dtype = max((np.dtype(f"f{max(dtype.itemsize, 4)}") for dtype in floats), default=jnp.result_type(float))
    return {"dtype": dtype, "device": next(iter(arrays[0].devices())) if on_host(arrays[0]) else "any"}


def read_panel(model: Model, x: Any, t: Any = None, exog: Any = None, params: Any = None) -> Panel:
    """Check the caller's data against each other and against the model, and refuse a shape that has two meanings.

    The batch is that of x, broadcast against any batch axes of the hyperparameters.
    """
    panel = as_panel(model, x, times_of(x) if t is None else t, None if exog is None else aligned(exog, x), params)
    *batch, n, _ = panel.x.shape
    if params is None and n == 1 and batch and batch[-1] > 1:
        raise ValueError(
            f"time runs along the last axis, so x would be {np.prod(batch)} series of one point. For one series, pass "
            "x.ravel(). If each really has one point, add a column of NaN"
        )
    if params is None and n < 2 * model.traits.period:
        warn("x has " + FEW_CYCLES.format(model.traits.period))
    leaves, _, slots, _, _, batches, _ = model._parts
    for slot in slots:
        if slot.search.axis == "intervals" and n > 2 and np.shape(leaves[slot.leaf]) == (n - 1,) == tuple(batch[-1:]):
            raise ValueError(
                f"{slot.name} could have a value for each of {n - 1} intervals, or for each of as many series. Write "
                f"{slot.name}[None, :] for intervals, or {slot.name}[:, None] for series"
            )
    return widened(panel, batches) if batches else panel


def widened(panel: Panel, shapes: Sequence[tuple[str, tuple[int, ...]]]) -> Panel:
    """Broadcast the panel against some batch shapes, each given with the name of its argument for error messages."""
    batch = panel.batch
    for name, shape in shapes:
        try:
            batch = np.broadcast_shapes(batch, shape)
        except ValueError:
            raise ValueError(
                f"{name} must be shared by all series, or have axes in front that broadcast against the batch shape "
                f"{batch}; got {shape}"
            ) from None
    if batch == panel.batch:
        return panel

    def repeated(track: Track) -> Track:
        if isinstance(track, Ragged):
            start, length = (np.broadcast_to(part, batch) for part in (track.start, track.length))
            return Ragged(track.values, start, length, track.width)
        return namespace(track).broadcast_to(track, batch + track.shape[-2:])

    others = {
        name: repeated(track) if isinstance(track, Ragged) else beside(name, track, batch)
        for name, track in panel.tracks.items()
    }
    return panel.replace(**others | {"x": repeated(panel.x)})


def as_panel(model: Model, x: Any, t: Any = None, exog: Any = None, params: Any = None) -> Panel:
    """Check the caller's data and make a panel of it, without the labels or broadcasting of `read_panel`."""
    outputs, kind = model.outputs, precision((model._parts.leaves, params), x, t, exog)
    layout = "(..., n)" if outputs is None else f"(..., n, {outputs})"
    x = as_track("x", x, 1 if outputs is None else 2, layout)
    if x.shape[-1] != (outputs or 1):
        raise ValueError(f"x must have shape {layout} for outputs={outputs}; got {x.shape}")
    if x.shape[-2] == 0:
        raise ValueError(f"x must have shape {layout} with at least one point; got n = 0")
    if t is not None:
        t = along("t", as_track("t", t, 1, "(n,) or (..., n)"), x)
        _check_shared_times("t", t)
    exog = read_drivers(model, exog, x)
    check_own_axes(model, x)
    return Panel(x, t, exog, **kind)


def check_own_axes(model: Model, x: Track) -> None:
    """Check the last axis of each hyperparameter that has a value for each interval or for each output."""
    leaves, _, slots, *_ = model._parts
    for slot in slots:
        shape = np.shape(leaves[slot.leaf])
        size = {"intervals": x.shape[-2] - 1, "outputs": x.shape[-1]}.get(slot.search.axis or "")
        if slot.rank and shape and size is not None and shape[-1] not in (1, size):
            raise ValueError(f"{slot.name} must broadcast against (..., {size}); got shape {shape}")


def check_fixed_batch(model: Model, panel: Panel) -> Panel:
    """Check the hyperparameters against a batch that cannot grow, such as the series of a frame."""
    for name, shape in model._parts.batches:
        check_batch(name, shape, panel.batch)
    return panel


def with_future_times(panel: Panel, future_t: Any, horizon: Any) -> tuple[Panel, int]:
    """Check the times of a forecast, and any horizon beside them. Returns the panel with them, and their number."""
    future_t = beside("future_t", dense(as_track("future_t", future_t, 1, "(h,) or (..., h)")), panel.batch)
    _check_shared_times("future_t", future_t)
    check_same_axis("future_t", future_t, panel)
    if horizon not in (None, future_t.shape[-2]):
        raise ValueError(f"horizon is {horizon}, but future_t has {future_t.shape[-2]} times")
    return panel.replace(future_t=future_t), future_t.shape[-2]
