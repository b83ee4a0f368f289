"""Runs work on arrays in host memory, a block at a time, on all cores or devices."""

import functools
import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxgrey._model.status import Reason
from jaxgrey._runtime import plan, workers
from jaxgrey._runtime.alignment import window
from jaxgrey._runtime.devices import Holder, devices_for, halving
from jaxgrey._runtime.program import Arrays, Marks, Program, Work, program_of, vmapped
from jaxgrey._runtime.settings import NEWEST_TESTED, TESTED, Settings, needs_vmap, on_device
from jaxgrey._runtime.sweep import Sweep

Load = Callable[[slice], list[np.ndarray]]  # gives the arrays of some series in any dtype, and the shared ones whole

QUICK_OPTIONS = {"xla_backend_optimization_level": 0}
QUICK_OPTIONS |= {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
FULL_OPTIONS = {"xla_cpu_prefer_vector_width": 512}


def _block(sweep: Sweep, cpu: bool, *operands: Array) -> list[Array]:
    """The function to compile. On a CPU, a last operand holds the count of series and their start in each array."""
    return sweep.first(operands[-1][0], operands[:-1], operands[-1][1:]) if cpu else sweep.over(operands)


def compile_block(function: Any, arguments: Arrays) -> Callable[..., list[Array]]:
    """The executable of a jitted function. The GPU census takes the program from here."""
    return function.lower(*arguments).compile()


class Kernel(NamedTuple):
    """One variant of a program, compiled for one device and for blocks of up to `capacity` series."""

    compiled: Callable[..., list[Array]]
    lay_out: Callable[[Arrays], Arrays]


def _lay_out(work: Work, cpu: bool, capacity: int, lanes: int, arrays: Arrays) -> Arrays:
    """A block's arrays as the arguments of its kernel. On a CPU, the number of series is one of them."""
    operands, numbers = list(arrays), [0] * (len(arrays) + 1)
    for i in itertools.compress(range(len(arrays)), work.own):
        operands[i], numbers[i + 1] = window(arrays[i], work.dtypes[i], capacity, lanes if cpu else capacity)
        if not cpu:
            shape = capacity, *arrays[i].shape[1:]
            operands[i] = operands[i][numbers[i + 1] :][: math.prod(shape)].reshape(shape)
        numbers[0] = max(len(arrays[i]), lanes)
    return [*operands, np.array(numbers, np.int32)] if cpu else operands


def _kernel(
    program: Program, work: Work, complete: bool, target: plan.Target, capacity: int, quick: bool, device: jax.Device
) -> Kernel:
    cpu = target.cpu
    with workers.compiling(work.label), on_device(program.settings, device):
        summed = (False,) * len(program.outputs)
        sweep = Sweep.planned(program, complete, work.own, summed, capacity, target, quick=quick)
        if cpu and capacity <= plan.FEW_SERIES:
            sweep = sweep._replace(lanes=min(sweep.lanes, plan.FEW_LANES))
        if cpu:  # trace a group first, so that an error in it does not come from deep inside the loop
            pairs = zip(program.inputs, work.own, strict=True)
            jax.eval_shape(sweep.group, [a.update(shape=a.shape + (sweep.lanes,) * own) for a, own in pairs])
        lay_out = functools.partial(_lay_out, work, cpu, capacity, sweep.lanes)
        example = [np.zeros((0,) * own + a.shape, a.dtype) for a, own in zip(program.inputs, work.own, strict=True)]
        options = (QUICK_OPTIONS if quick else FULL_OPTIONS) if cpu else None
        function = jax.jit(functools.partial(_block, sweep, cpu), compiler_options=options)
        return Kernel(compile_block(function, lay_out(example)), lay_out)


def _is_complete(arrays: Arrays, gappy: Marks) -> bool:
    """The minimum is NaN if any value is, and is the cheapest way to find out."""
    return not any([math.isnan(a.min(initial=0)) for a in itertools.compress(arrays, gappy)])


def _in_blocks(
    program: Program, work: Work, size: int, load: Load, hopeful: bool, how: plan.Plan, capacity: int
) -> PyTree:
    """A block gets the kernel for complete series if it has no gap.

    Looking for one takes a tenth of the time. So a `hopeful` run looks only if that kernel has failed on some series.
    """
    results = [np.empty((size, *one.shape), one.dtype) for one in program.outputs]
    tree, length = program.structure.unflatten(results), min(how.length, capacity)

    def run(start: int, device: jax.Device) -> None:
        nonlocal hopeful
        arrays, count = load(part := slice(start, min(start + length, size))), min(length, size - start)
        for hoped in (True, False) if hopeful else (False,):
            complete = hoped or (any(work.gappy) and _is_complete(arrays, work.gappy))
            compiled, lay_out = program.once(_kernel, work, complete, how.target, capacity, how.quick, device)
            with jax.enable_x64(program.settings.enable_x64):
                outputs = compiled(*lay_out(arrays))
            for result, output in zip(results, outputs, strict=True):  # XLA will not write into NumPy's memory
                result[part] = np.asarray(output).reshape(capacity, *result.shape[1:])[:count]
            if hoped and (tree.reason[part].max() < Reason.INFINITE or _is_complete(arrays, work.gappy)):
                return
            hopeful = False

    if size <= length:
        run(0, how.devices[0])
    else:
        starts = zip(range(0, size, length), itertools.cycle(how.devices))
        list(
            workers.in_order(
                [functools.partial(run, *one) for one in starts], workers.threads_for(how.devices), work.label
            )
        )
    return tree


def _by_vmap(work: Work, size: int, load: Load, settings: Settings, device: jax.Device) -> PyTree:
    if not TESTED and size >= plan.BULK_SERIES:
        warnings.warn(
            f"jaxgrey has been tested up to JAX {'.'.join(map(str, NEWEST_TESTED))}, and this is {jax.__version__}. "
            "Results are the same, but large batches are several times as slow. A later jaxgrey has the fast path",
            stacklevel=1,
        )
    parts = [slice(i, min(i + plan.CAPACITY, size)) for i in range(0, max(size, 1), plan.CAPACITY)]
    with on_device(settings, device):
        blocks = [jax.device_get(vmapped(work, load(part))) for part in parts]
    return jax.tree.map(lambda *each: np.concatenate(each), *blocks)


def map_on_host(work: Work, size: int, load: Load, dtype: np.dtype, holding: Holder) -> PyTree:
    """The work's result for each of `size` series, as NumPy arrays."""
    workers.check_process()
    settings, first = Settings.current(dtype), load(slice(0, min(size, plan.FEW_SERIES)))
    program = program_of(work, first, settings)
    complete = any(work.gappy) and _is_complete(first, work.gappy)
    if needs_vmap() or program.traced(complete).effects:  # the padding of a block would repeat a side effect
        return _by_vmap(work, size, load, settings, devices_for(dtype, holding)[0])
    cost = program.once(Program.cost, complete, work.own)
    how = plan.plan_for(size, cost, work.costly, dtype, holding, jax.config.jax_default_device)  # type: ignore[attr-defined]
    return halving(functools.partial(_in_blocks, program, work, size, load, complete, how), how.capacity)
