"""Times that keep their digits in float32, and their spacing."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Real

from jaxgrey._data.panel import Ragged, Track
from jaxgrey._data.types import Values

_LOW_BITS = 2**29 - 1  # those of a float64 that a float32 has no room for


def split_times(t: Track) -> Track:
    """A copy of some times as two columns that sum to them, the first of which float32 holds exactly.

    Times that have two columns already, or no more digits than float32, are returned as they are.
    """
    if isinstance(t, Ragged):
        return Ragged(split_times(t.values), t.start, t.length, t.width)  # type: ignore[arg-type]
    if t.shape[-1] > 1 or t.dtype.itemsize < 4 or t.dtype == np.float32:
        return t
    if not isinstance(t, jax.Array):
        t = np.asarray(t, np.float64)
        high = (t.view(np.int64) & ~_LOW_BITS).view(np.float64)
        with np.errstate(invalid="ignore"):
            return np.concatenate([high, t - high], -1)
    if t.dtype.itemsize == 4:
        return jnp.concatenate([t - t % 256, t % 256], -1).astype(np.float32)
    t = t.astype(np.float64)
    leading = lax.reduce_precision(lax.stop_gradient(t), 11, 23)
    return jnp.concatenate([leading, t - leading], -1)


def in_dtype(t: Track, dtype: np.dtype) -> Track:
    """Times in the precision of a call, with a second column if that needs one."""
    return (split_times(t) if dtype == np.float32 else t).astype(dtype)


def constant_step(t: Real[Values, "n parts"]) -> Float[np.ndarray, ""] | None:
    """The spacing of shared times, if it is constant to rounding."""
    times = np.asarray(t, np.float64).sum(1)
    eps = np.finfo(np.float32 if t.dtype == np.float32 and t.shape[1] == 1 else np.float64).eps
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    slack = min(2 * eps * np.abs(times).max(), 1e-3 * step)
    return np.asarray(step) if step > 0 and np.all(np.abs(np.diff(times) - step) <= slack) else None
