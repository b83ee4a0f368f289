"""A batch of series with its times and drivers, in one checked form."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int, Shaped


class Ragged(eqx.Module):
    """Series of different lengths, end to end in one array. It stands for an array padded with NaN on the right."""

    values: Shaped[np.ndarray, "total k"]
    start: Int[np.ndarray, "*batch"]
    length: Int[np.ndarray, "*batch"]
    width: int = eqx.field(static=True)

    @staticmethod
    def of(values: Shaped[np.ndarray, "total k"], length: Int[np.ndarray, " series"]) -> "Track":
        """Cut rows into consecutive series. Equal lengths give a plain array."""
        width = int(length.max(initial=0))
        if len(values) == width * len(length):
            return values.reshape(len(length), width, values.shape[1])
        return Ragged(values, np.cumsum(length) - length, length, width)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the padded array."""
        return (*self.start.shape, self.width, self.values.shape[1])

    def dense(self) -> Any:
        """The padded array."""
        xp, column = namespace(self.values, self.start), np.arange(self.width)
        rows = xp.minimum(self.start[..., None] + column, len(self.values) - 1)
        return xp.where((column < self.length[..., None])[..., None], self.values[rows], np.nan)


Track = Any  # an array or a `Ragged` of shape (*batch, rows, columns); one that all series share has a batch of ones


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Panel:
    """The data of a call. It is a plain dataclass, since making an Equinox module would slow every small call.

    Attributes:
        dtype: what to compute in.
        device: where results go if JAX arrays came in; `None` gives NumPy.
        reach: the most steps that a model takes one by one, if that has been worked out.
    """

    x: Track
    t: Track | None = None
    exog: Track | None = None
    future_t: Track | None = None
    future_exog: Track | None = None
    dtype: np.dtype = dataclasses.field(default=np.dtype(np.float64), metadata={"static": True})
    device: Any = dataclasses.field(default=None, metadata={"static": True})
    reach: int | None = dataclasses.field(default=None, metadata={"static": True})

    @property
    def batch(self) -> tuple[int, ...]:
        """The shape of the batch."""
        return tuple(self.x.shape[:-2])

    def replace(self, **changes: Any) -> "Panel":
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    @property
    def tracks(self) -> dict[str, Track]:
        """The arrays that are present, by name."""
        names = ("x", "t", "exog", "future_t", "future_exog")
        return {name: track for name in names if (track := getattr(self, name)) is not None}


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any argument is a JAX array, otherwise `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def dense(track: Track) -> Any:
    """A track as an array."""
    return track.dense() if isinstance(track, Ragged) else track


def is_shared(array: Any, rank: int) -> bool:
    """Whether all series have the same value, which takes up the last `rank` axes."""
    return not isinstance(array, Ragged) and math.prod(array.shape[: len(array.shape) - rank]) == 1


def core_shape(array: Any, rank: int) -> tuple[int, ...]:
    """The shape of one series' value."""
    return tuple(array.shape[max(len(array.shape) - rank, 0) :])


def pick(array: Any, batch: tuple[int, ...], rank: int, key: tuple[Any, ...]) -> Any:
    """Index the batch axes of an array or a `Ragged`."""
    if isinstance(array, Ragged):
        return Ragged(array.values, array.start[key], array.length[key], array.width)
    whole = namespace(array, *key).broadcast_to(array, batch + core_shape(array, rank))
    return whole[key + (slice(None),) * rank]
