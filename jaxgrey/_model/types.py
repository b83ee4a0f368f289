"""The kinds of array that callers give and get."""

from collections.abc import Sequence
from types import EllipsisType
from typing import Protocol, TypeAlias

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

# Series, times or drivers. The verb that takes them gives their axes.
Data: TypeAlias = Real[Values, "*batch n"] | Real[Values, "*batch n k"] | Listed

# What picks series from a batch, along one axis.
Index: TypeAlias = int | slice | EllipsisType | Sequence[int] | Int[Values, "..."] | Bool[Values, "..."] | None
