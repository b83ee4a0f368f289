"""The planner: from what one series costs, it chooses the devices, the blocks, and the series side by side in one."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxgrey._runtime import workers
from jaxgrey._runtime.devices import Devices, Holder, devices_for

# On a CPU: the bytes of a group's intermediates, which should stay in cache, and the most series side by side.
NATIVE_BYTES, NATIVE_LANES = 2**22, 128
ORDINARY_BYTES, ORDINARY_LANES = 2**24, 2048  # each operation is a kernel of its own, so it had better be a large one
FEWEST_LANES = 8

# A CPU block's length is given at run time, so these few capacities serve every batch.
FEW_SERIES, FEW_LANES = 64, 16
QUICK_CAPACITY = 256
CAPACITY, COSTLY_CAPACITY = 16384, 512
BLOCK_BYTES = 2**24  # the most that a block's inputs and results may take
QUICK_BYTES = 2**19  # the same for a quick kernel, where even a lone series pays for the whole block
SHARE_OPERATIONS = 2**23  # less work than this takes longer to hand to another thread than to do

BULK_SERIES = 2048  # from here on, a kernel for complete series of the exact length pays for its compilation

# Without LLVM's optimiser a program compiles in about a third of the time, and runs about five times as slowly. A batch
# that is not bulk gets such a quick kernel if it has fewer operations than this, which take about 0.1 s.
QUICK_OPERATIONS = 2**28

SHARE_OF_DEVICE = 0.5  # the share of an accelerator's free memory that a call may use
UNKNOWN_BUDGET = 2**31  # bytes, for a device that does not say
LEAST_BUDGET = 2**20
MOST_LANES = 4**10  # enough to fill a device; chosen by size, not by measurement
MARGIN = 3  # XLA may order the operations so that more of their results are live at once

# What decides whether work is worth sending to an accelerator. `benchmarks/gpu_compiling.py choice` checks them.
CORE_RATE = 1e10  # operations a second
COSTLY_PASSES = 16  # of a loop of unknown length, whose body is counted once
TRANSFER_RATE = 1e10  # bytes a second, to or from pageable memory. This one is assumed, and not measured
COMPILE_RATE = 1000  # operations a second
LONGEST_COMPILE = 15  # seconds. A larger program keeps its arrays, so its time stops following its operations


class Target(NamedTuple):
    """The device that work is planned for: a CPU, or an accelerator on which `budget` bytes may be used."""

    cpu: bool
    budget: int


def target_of(device: jax.Device) -> Target:
    """Describe a device as a `Target`. The budget is a power of two, so that it seldom causes a recompilation."""
    stats = (device.platform != "cpu" and device.memory_stats()) or {}
    free = stats["bytes_limit"] - stats.get("bytes_in_use", 0) if "bytes_limit" in stats else None
    return Target(device.platform == "cpu", UNKNOWN_BUDGET if free is None else power_below(SHARE_OF_DEVICE * free))


def power_below(limit: float, base: int = 2) -> int:
    """The largest power of the base, 2 or 4, that is within the limit; at least 1."""
    bits = max(int(limit), 1).bit_length() - 1
    return 1 << (bits - bits % (base // 2))


def power_above(least: int) -> int:
    """The smallest power of two that is at least this. Sizes are rounded up to one, so that few are compiled."""
    return 1 << (least - 1).bit_length()


def bytes_of(types: Sequence[Any]) -> int:
    """The size of arrays of these shapes and dtypes."""
    return sum(math.prod(one.shape) * one.dtype.itemsize for one in types if hasattr(one, "shape"))


class Cost(NamedTuple):
    """What one series costs: the bytes of its inputs and results, its peak working bytes, and its operations."""

    moved: int
    working: int
    operations: int

    @staticmethod
    def of(program: Any, own: Sequence[Any]) -> "Cost":
        """Estimate the cost from a closed jaxpr, and the types of the inputs that the series do not share."""
        moved = bytes_of([*own, *program.out_avals])
        return Cost(max(moved, 1), max(peak_bytes(program.jaxpr), 1), _operations(program.jaxpr))


def _operations(jaxpr: Any) -> int:
    """Count the numbers that a jaxpr computes. The body of a loop of unknown length is counted once."""
    return sum(
        sum(map(_operations, core.jaxprs_in_params(equation.params))) * equation.params.get("length", 1)
        or sum(math.prod(variable.aval.shape) for variable in equation.outvars)
        for equation in jaxpr.eqns
    )


def peak_bytes(jaxpr: Any) -> int:
    """The most bytes that a jaxpr holds at one time, if its equations run in order."""
    live = {id(v): bytes_of([v.aval]) for v in jaxpr.outvars}  # walking backwards, from last use to definition
    held = peak = sum(live.values())
    for equation in reversed(jaxpr.eqns):
        for variable in equation.invars:
            if id(variable) not in live:
                live[id(variable)] = bytes_of([variable.aval])
                held += live[id(variable)]
        peak = max(peak, held + max(map(peak_bytes, core.jaxprs_in_params(equation.params)), default=0))
        held -= sum(live.pop(id(variable), 0) for variable in equation.outvars)
    return peak


def lanes_for(working: int, target: Target, native: bool) -> int:
    """How many series to compute side by side."""
    if not target.cpu:
        return min(power_below(target.budget / (MARGIN * working)), MOST_LANES)
    room, most = (NATIVE_BYTES, NATIVE_LANES) if native else (ORDINARY_BYTES, ORDINARY_LANES)
    return min(
        max(power_below(room / working), FEWEST_LANES), most, lanes_for(working, target._replace(cpu=False), False)
    )


def cpu_seconds(cost: Cost, cores: int, costly: bool) -> float:
    """Estimate the time of one series in a large batch on a CPU."""
    return cost.operations * (COSTLY_PASSES if costly else 1) / (CORE_RATE * cores)


def compile_seconds(cost: Cost) -> float:
    """Estimate the time to compile a program for an accelerator."""
    return min(1 + cost.operations / COMPILE_RATE, LONGEST_COMPILE)


def repays_accelerator(size: int, cost: Cost, cores: int, costly: bool) -> bool:
    """Whether the CPU time of a batch is more than an accelerator would spend on compilation and transfers."""
    return size * (cpu_seconds(cost, cores, costly) - cost.moved / TRANSFER_RATE) > compile_seconds(cost)


class Plan(NamedTuple):
    """A batch in host memory as blocks of `length` series, but for a shorter last one, on each device in turn.

    The kernel is compiled to hold `capacity` series, and without optimisation if it is `quick`.
    """

    devices: Devices
    target: Target
    capacity: int
    length: int
    quick: bool = False


@functools.lru_cache(maxsize=1024)
def plan_for(size: int, cost: Cost, costly: bool, dtype: np.dtype, holding: Holder, default: Holder) -> Plan:
    """Plan the work on a batch in host memory. `default` is the caller's default device, on which the plan depends."""
    quick, cores = size < BULK_SERIES and size * cost.operations < QUICK_OPERATIONS, workers.cores()
    devices = devices_for(dtype, holding, not quick and repays_accelerator(size, cost, cores, costly))
    if not (target := min(map(target_of, devices))).cpu:
        target = target._replace(budget=target.budget // workers.IN_FLIGHT)
        length = _accelerator_block(size, cost, target, len(devices))
        return Plan(devices, target, length, length)
    if quick:  # one capacity, so that a lone series and a small batch share a kernel
        capacity = min(QUICK_CAPACITY, power_below(QUICK_BYTES / cost.moved))
        return Plan(devices, target, capacity, capacity, True)
    # Equal blocks, with the same number for each core if there is enough work to share.
    wanted = FEW_SERIES if size <= FEW_SERIES else COSTLY_CAPACITY if costly else CAPACITY
    capacity = min(wanted, power_below(BLOCK_BYTES / cost.moved))
    count = -(-size // capacity)
    shares = min(size if costly else size * cost.operations // SHARE_OPERATIONS, size // NATIVE_LANES)
    count = max(min(-(-count // cores) * cores, shares), count, 1)
    return Plan(devices, target, capacity, max(-(-size // count), 1))


def _accelerator_block(size: int, cost: Cost, target: Target, devices: int) -> int:
    """A length that fits the budget and pads the batch by less than a half. A power of four, so that few compile."""
    fitting = power_below(lanes_for(cost.working + cost.moved, target, False), 4)
    length = min(fitting, 4 * power_below(max(size / devices, FEW_LANES - 1), 4))
    while length > FEW_LANES and 2 * (-size % length) >= size:
        length //= 4
    return length
