"""Type aliases for the arrays that callers pass and receive, and helpers that tell the kinds of array apart."""

import datetime
from collections.abc import Sequence
from types import EllipsisType
from typing import Any, Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Real


class Convertible(Protocol):
    """Whatever NumPy can read as an array, such as a pandas Series."""

    def __array__(self) -> np.ndarray: ...


# A result: NumPy if NumPy arrays or lists came in, and JAX if JAX arrays did.
Values: TypeAlias = np.ndarray | Array

# Numbers that are not yet an array. `None` is a gap, and the series of a list may differ in length.
Listed: TypeAlias = Convertible | Sequence["float | Listed | None"]

# A number that all series share, or one for each.
Numbers: TypeAlias = Float[ArrayLike, "*batch"] | Listed

# Series, times or drivers. Each function that takes them documents their axes.
Data: TypeAlias = Real[Values, "*batch n"] | Real[Values, "*batch n k"] | Listed

# The last time of a frame's forecast. A pandas `Period` serves too.
Until: TypeAlias = float | str | datetime.date | datetime.timedelta | np.generic | None
# An index that selects series from a batch, along one axis.
Index: TypeAlias = int | slice | EllipsisType | Sequence[int] | Int[Values, "..."] | Bool[Values, "..."] | None


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any argument is a JAX array, otherwise `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def is_traced(tree: Any) -> bool:
    """Whether a JAX transformation is tracing any leaf."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def on_host(array: Any) -> bool:
    """Whether NumPy can view a JAX array without a transfer."""
    if isinstance(array, jax.core.Tracer):
        return False
    devices = array.devices()
    return len(devices) == 1 and next(iter(devices)).platform == "cpu"
