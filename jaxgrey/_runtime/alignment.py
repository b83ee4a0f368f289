"""Lays out a block of NumPy data so that JAX can read it without a copy, which needs aligned memory of a fixed size."""

import math

import numpy as np
from jaxtyping import Shaped

ALIGNMENT = 64  # bytes
COPIED_BYTES = 2**16  # a smaller array is not worth aligning

Stretch = tuple[Shaped[np.ndarray, " values"], int]  # flat values, and the index at which a block starts in them


def window(block: Shaped[np.ndarray, "count ..."], dtype: np.dtype, capacity: int, least: int) -> Stretch:
    """An aligned flat array with room for `capacity` series that contains the block, and where the block starts in it.

    If the block is part of a larger array, the result is a view of that array, and the kernel ignores the neighbouring
    values. Otherwise the block is copied, with its last series repeated until there are at least `least`.
    """
    size = capacity * math.prod(block.shape[1:]) + ALIGNMENT // dtype.itemsize
    large = block.nbytes >= COPIED_BYTES
    if large and len(block) >= least and block.dtype == dtype and (found := _among_neighbours(block, size)):
        return found
    room = np.empty(size + ALIGNMENT // dtype.itemsize, dtype)
    room = room[-room.ctypes.data % ALIGNMENT // dtype.itemsize if large else 0 :][:size]
    rows = room[: max(len(block), least) * math.prod(block.shape[1:])].reshape(max(len(block), least), *block.shape[1:])
    rows[: len(block)], rows[len(block) :] = block, block[-1] if len(block) else 0
    return room, 0


def _among_neighbours(block: np.ndarray, size: int) -> Stretch | None:
    """An aligned view of `size` values of the array that the block is a slice of, if one contains the block."""
    base, length = block.base, size * block.itemsize
    if not (isinstance(base, np.ndarray) and base.nbytes >= length):
        return None
    if not (block.flags.c_contiguous and block.flags.aligned and base.flags.c_contiguous):
        return None
    origin = base.ctypes.data
    first = block.ctypes.data - origin
    offset = min(first, base.nbytes - length)
    offset -= (origin + offset) % ALIGNMENT
    if offset < 0 or offset + length < first + block.nbytes:
        return None
    return np.ndarray(size, block.dtype, base, offset), (first - offset) // block.itemsize
