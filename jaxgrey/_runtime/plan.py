"""How many series to take at a time, from the memory that one needs."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax

from jaxgrey._runtime.settings import UNSTABLE

# On a CPU: the bytes of a group's intermediates, which should stay in cache, and the most series side by side.
NATIVE_BYTES, NATIVE_LANES = 2**21, 128
ORDINARY_BYTES, ORDINARY_LANES = 2**24, 2048  # each operation is a kernel of its own, so it had better be a large one
FEWEST_LANES = 8

# A CPU block's length is given at run time, so these few capacities serve every batch.
FEW_SERIES, FEW_LANES = 64, 16
CAPACITIES, COSTLY_CAPACITY = (4096, 32768), 512
BLOCK_BYTES = 2**23  # of inputs and results

BULK_SERIES = 2048  # from here on, a kernel for complete series of the exact length pays for its compilation

SHARE_OF_DEVICE = 0.5  # of its free memory
UNKNOWN_BUDGET = 2**31  # bytes, for a device that does not say
LEAST_BUDGET = 2**20
IN_FLIGHT = 2  # blocks on an accelerator: one is computed while the other is transferred
MOST_SERIES = 4**10  # enough to fill a device; chosen by size, not by measurement
MARGIN = 3  # XLA may order the operations so that more of their results are live at once


class Target(NamedTuple):
    """What work is planned for: a CPU's caches, or else this many bytes of an accelerator's memory."""

    cpu: bool
    budget: int


def target_of(device: jax.Device) -> Target:
    """A device as a target. The budget is a power of two, so that it seldom changes what is compiled."""
    stats = (device.platform != "cpu" and device.memory_stats()) or {}
    free = stats["bytes_limit"] - stats.get("bytes_in_use", 0) if "bytes_limit" in stats else None
    return Target(device.platform == "cpu", UNKNOWN_BUDGET if free is None else power_below(SHARE_OF_DEVICE * free))


def power_below(limit: float, base: int = 2) -> int:
    """The largest power of the base, 2 or 4, that is within the limit; at least 1."""
    bits = max(int(limit), 1).bit_length() - 1
    return 1 << (bits - bits % (base // 2))


def bytes_of(types: Sequence[Any]) -> int:
    """The size of arrays of these shapes and dtypes."""
    return sum(math.prod(one.shape) * one.dtype.itemsize for one in types if hasattr(one, "shape"))


def working_bytes(program: Any) -> int:
    """The most memory that one series holds at a time in a closed jaxpr."""
    try:
        return max(_peak(program.jaxpr), 1)
    except (AttributeError, ImportError):
        if UNSTABLE:
            raise
        return 256 * max(bytes_of([*program.in_avals, *program.out_avals]), 1)


def _peak(jaxpr: Any) -> int:
    from jax.extend.core import jaxprs_in_params

    live = {id(v): bytes_of([v.aval]) for v in jaxpr.outvars}  # walking backwards, from last use to definition
    held = peak = sum(live.values())
    for equation in reversed(jaxpr.eqns):
        for variable in equation.invars:
            if id(variable) not in live:
                live[id(variable)] = bytes_of([variable.aval])
                held += live[id(variable)]
        peak = max(peak, held + max(map(_peak, jaxprs_in_params(equation.params)), default=0))
        held -= sum(live.pop(id(variable), 0) for variable in equation.outvars)
    return peak


def lanes_for(working: int, target: Target, native: bool) -> int:
    """How many series to compute side by side."""
    if not target.cpu:
        return min(power_below(target.budget / (MARGIN * working)), MOST_SERIES)
    room, most = (NATIVE_BYTES, NATIVE_LANES) if native else (ORDINARY_BYTES, ORDINARY_LANES)
    return min(
        max(power_below(room / working), FEWEST_LANES), most, lanes_for(working, target._replace(cpu=False), False)
    )


class Blocks(NamedTuple):
    """A batch in blocks of `length` series, but for a shorter last one. Each is compiled to hold `capacity`."""

    capacity: int
    length: int

    def over(self, first: int, stop: int) -> list[slice]:
        """The series of each block. No series still make one block."""
        return [slice(i, min(i + self.length, stop)) for i in range(first, max(stop, first + 1), self.length)]


def cpu_blocks(size: int, moved: int, cores: int, costly: bool) -> Blocks:
    """Equal blocks, as many for each core, of series that take `moved` bytes of inputs and results."""
    wanted = CAPACITIES[size > CAPACITIES[0] * 2 * cores]
    wanted = FEW_SERIES if size <= FEW_SERIES else COSTLY_CAPACITY if costly else wanted
    capacity = min(wanted, power_below(BLOCK_BYTES / moved))
    count = -(-size // capacity)
    if size > capacity // 2 and capacity > FEW_SERIES:  # then a share is worth handing to another thread
        count = min(-(-count // cores) * cores, max(size // (capacity // 4), count))
    return Blocks(capacity, max(-(-size // max(count, 1)), 1))


def accelerator_blocks(size: int, working: int, target: Target, devices: int) -> Blocks:
    """Blocks of a power of four, so that few are compiled, which fit the budget and pad the batch by under a half."""
    length = min(
        power_below(lanes_for(working, target, False), 4), 4 * power_below(max(size / devices, FEW_LANES - 1), 4)
    )
    while length > FEW_LANES and 2 * (-size % length) >= size:
        length //= 4
    return Blocks(length, length)
