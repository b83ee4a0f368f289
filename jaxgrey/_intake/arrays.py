"""Converts lists, pandas objects and other containers of numbers into arrays, and into the tracks of a panel.

It also reads random keys.
"""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxgrey._data.panel import Ragged, Track, dense
from jaxgrey._data.types import is_traced, namespace, on_host

MOST_TRACED = 10_000  # a longer list is not searched for traced numbers


def as_numbers(name: str, value: Any) -> Any:
    """A real NumPy or JAX array with NaN for whatever is missing. Large arrays are not copied."""
    if type(value) is list and value and type(value[0]) in (float, int):
        with contextlib.suppress(TypeError, ValueError):  # the common case; anything odd takes the long way
            if (array := np.array(value)).dtype.kind in "fi":
                return array
    if isinstance(value, list | tuple) and value and isinstance(value[0], jax.Array | np.ma.MaskedArray):
        value = namespace(value[0]).stack([as_numbers(name, item) for item in value])
    elif isinstance(value, list | tuple) and len(value) <= MOST_TRACED and is_traced(value):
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
    if isinstance(value, list | tuple) and value and depth(value[0]) == 1:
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


def depth(value: Any) -> int:
    """The number of axes of an array, or of nested lists."""
    if isinstance(value, list | tuple):
        return 1 + (depth(value[0]) if value else 0)
    return 0 if isinstance(value, float | int) else np.ndim(value)


def as_track(name: str, value: Any, rank: int, layout: str) -> Track:
    """Convert an array or a list of series to a track of shape `(*batch, rows, columns)`.

    One series has `rank` axes. `layout` describes the expected shape in error messages.
    """
    if isinstance(value, Ragged):
        return value
    if isinstance(value, list | tuple) and value and depth(value[0]) == rank:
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
        pads = [((0, int(length.max()) - len(item)),) + ((0, 0),) * (rank - 1) for item in series]
        padded = jnp.stack(
            [jnp.pad(1.0 * item, pad, constant_values=np.nan) for item, pad in zip(series, pads, strict=True)]
        )
        return padded[..., None] if rank == 1 else padded
    return Ragged.of(np.concatenate(series).reshape(length.sum(), *(shapes.pop() or (1,))), length)


def beside(name: str, track: Track, batch: tuple[int, ...]) -> Track:
    """Check that a track broadcasts against the batch, and add leading axes until it has as many as the batch."""
    own = tuple(track.shape[:-2])
    check_batch(name, own, batch)
    if isinstance(track, Ragged):
        return track if own == batch else beside(name, track.dense(), batch)
    return track.reshape((1,) * (len(batch) - len(own)) + track.shape)


def check_batch(name: str, own: tuple[int, ...], batch: tuple[int, ...]) -> None:
    """Check that some leading axes broadcast to the batch."""
    if len(own) > len(batch) or any(a not in (1, b) for a, b in zip(own[::-1], batch[::-1], strict=False)):
        raise ValueError(f"{name} must be shared by all series or have the batch shape {batch} in front; got {own}")


def along(name: str, track: Track, x: Track) -> Track:
    """Check that a track has one row for each row of x, and give it the batch axes of x."""
    if track.shape[-2] != x.shape[-2]:
        raise ValueError(f"{name} must have {x.shape[-2]} rows, as x has; got {track.shape[-2]}")
    track = beside(name, track, tuple(x.shape[:-2]))
    if isinstance(track, Ragged) and isinstance(x, Ragged) and (odd := np.flatnonzero(track.length != x.length)).size:
        i = odd[0]
        raise ValueError(f"{name} must have {x.length[i]} rows for series {i}, as x has; got {track.length[i]}")
    return track


Seed = int | PRNGKeyArray


def read_keys(key: Any) -> PRNGKeyArray:
    """Convert a seed, a key or an array of keys to typed JAX keys.

    An `rbg` key is replaced by a Threefry key, since under `vmap` its draws would depend on the rest of the batch.
    """
    if not jnp.issubdtype(jnp.result_type(key), jax.dtypes.prng_key):
        key = jax.random.wrap_key_data(key) if np.ndim(key) else jax.random.key(key)
    if "rbg" not in str(jax.random.key_impl(key)):
        return key
    words = [jax.random.bits(one, (2,), jnp.uint32) for one in key.reshape(-1)]
    return jax.random.wrap_key_data(jnp.stack(words).reshape(*key.shape, 2), impl="threefry2x32")
