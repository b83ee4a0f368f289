"""Runs work on arrays in host memory, a block at a time, on all cores or devices."""

import functools
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int, PyTree

from jaxgrey._runtime import plan, workers
from jaxgrey._runtime.compiling import compiler_options, note_slower_path, waiting_for
from jaxgrey._runtime.devices import Holder, devices_for, is_out_of_memory
from jaxgrey._runtime.program import Arrays, Signature, Work, WorkProgram, chosen, program_of, signature
from jaxgrey._runtime.settings import Settings, on_device
from jaxgrey._runtime.sweep import Rooms, Sweep
from jaxgrey._runtime.windows import padded, window

SPIN_SECONDS = 2e-4  # a small call is awaited without sleeping, since waking a thread takes longer than the call
MOST_KERNELS = 256  # the size of the cache of compiled kernels, each of which takes up to about 15 MB
SPARE_ROOMS = 2  # kernels for which a thread keeps the memory of its last results


class Group(NamedTuple):
    """Series that share one compiled program, with the functions that read their inputs and write their results.

    Attributes:
        own: the shape and dtype of each array of one series.
        load: gives those arrays for some of the series, in any dtype.
        store: takes the result for some of the series.
        exact: the shape is the series' own, and not a padded one, so they may be complete.
    """

    size: int
    own: Signature
    shared: Arrays
    load: Callable[[slice], Sequence[np.ndarray]]
    store: Callable[[slice, PyTree], None]
    exact: bool = False


class Results:
    """Collects the results of blocks into arrays for the whole batch."""

    def __init__(self, size: int):
        self.size, self.lock = size, threading.Lock()
        self._arrays: list[np.ndarray] | None = None

    def store(self, series: slice | np.ndarray, result: PyTree) -> None:
        """Keep the result for some series."""
        leaves, self._structure = jax.tree.flatten(result)
        with self.lock:
            if self._arrays is None:
                self._arrays = [np.empty((self.size, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]
        for array, leaf in zip(self._arrays, leaves, strict=True):
            array[series] = leaf

    def tree(self) -> PyTree:
        """The result for every series."""
        return jax.tree.unflatten(self._structure, self._arrays or [])


class Kernel:
    """A program compiled for one block of series.

    There is one kernel for complete series and one for series that may have gaps. On a CPU the number of series is a
    run-time argument, so any block up to the capacity can use it.
    """

    def __init__(self, program: WorkProgram, complete: bool, capacity: int, target: plan.Target, quick: bool):
        sweep = Sweep.planned(program, complete, program.own, (False,) * len(program.outputs), capacity, target)
        if quick and sweep.native:  # it is not vectorised, so more lanes would only waste work on a lone series
            sweep = sweep._replace(lanes=1)
        elif target.cpu and (quick or capacity <= plan.FEW_SERIES):
            sweep = sweep._replace(lanes=min(sweep.lanes, plan.FEW_LANES))
        self.program, self.sweep, self.cpu = program, sweep.watching() if complete else sweep, target.cpu
        self.shapes, self.quick = [(capacity, *one.shape) for one in program.outputs], quick
        self.reuses = target.cpu and capacity >= plan.CAPACITIES[0]
        options = compiler_options(quick) if target.cpu else None
        self.compiled = jax.jit(self._block, compiler_options=options, donate_argnums=2)
        self._compiling, self._ready = threading.Lock(), False

    def _block(self, operands: list[Array], numbers: Int[Array, " 1+own"] | None, rooms: Rooms) -> list[Array]:
        """The function to compile. On a CPU, `numbers` holds the count of series and their start in each operand."""
        if numbers is None:
            return self.sweep.over(operands)
        return [a.reshape(-1) for a in self.sweep.first(numbers[0], operands, numbers[1:], rooms)]

    def arguments(self, own: Sequence[np.ndarray], shared: Sequence[Any]) -> tuple[list[Any], np.ndarray | None, Rooms]:
        """Lay out a block's arrays as the arguments of the compiled function."""
        capacity, lanes, pairs = self.sweep.capacity, self.sweep.lanes, zip(own, self.program.inputs, strict=False)
        if not self.cpu:
            return [*(padded(a, one.dtype, capacity) for a, one in pairs), *shared], None, None
        values, starts = zip(*[window(a, one.dtype, capacity, lanes) for a, one in pairs], strict=True)
        return [*values, *shared], np.array([max(len(own[0]), lanes), *starts], np.int32), self._rooms()

    def _rooms(self) -> Rooms:
        """Output buffers to donate to the kernel. Those of this thread's last block are reused, which saves clearing.

        XLA will not write into NumPy's memory, even if that is donated, so the results must still be copied out.
        """
        if not self.reuses:
            return None
        if (rooms := _spare.rooms.pop(self, None)) is not None:
            return rooms
        pairs = zip(self.shapes, self.program.outputs, strict=True)
        return [jax.device_put(np.zeros(math.prod(shape), one.dtype)) for shape, one in pairs]

    def __call__(self, own: Sequence[np.ndarray], shared: Sequence[Any], name: str) -> list[np.ndarray] | None:
        """Compute a block. The outputs are valid only until this thread computes its next one.

        Returns `None` if this is the kernel for complete series and it met a gap.
        """
        count, arguments, start = len(own[0]), self.arguments(own, shared), time.perf_counter()
        if self._ready:
            results = self.compiled(*arguments)
        else:
            with self._compiling, waiting_for(name):  # the lock keeps threads from all compiling it
                results, self._ready = self.compiled(*arguments), True
            self.program.tier.compiling = max(self.program.tier.compiling, (time.perf_counter() - start) * self.quick)
            start = time.perf_counter()
        deadline = start + SPIN_SECONDS * (count <= plan.FEW_SERIES)
        while time.perf_counter() < deadline and not results[0].is_ready():
            pass
        gaps = self.sweep.watch and np.asarray(results.pop()).any()
        outputs = [np.asarray(a).reshape(shape)[:count] for a, shape in zip(results, self.shapes, strict=True)]
        if self.quick:
            self.program.tier.running += time.perf_counter() - start
        if self.reuses:
            _spare.rooms = dict([*_spare.rooms.items(), (self, results)][-SPARE_ROOMS:])
        return None if gaps else outputs


class _Spare(threading.local):
    """The results of a thread's latest kernels, whose memory their next blocks take over."""

    def __init__(self) -> None:
        self.rooms: dict[Kernel, list[Array]] = {}


_spare = _Spare()


_kernel = functools.lru_cache(maxsize=MOST_KERNELS)(Kernel)
_making = threading.RLock()  # or each thread would make, and compile, its own kernel


def _has_gaps(arrays: Sequence[np.ndarray]) -> bool:
    """The minimum is NaN if any value is, and is the cheapest way to find out."""
    return any(math.isnan(a.min(initial=0)) for a in arrays)


class Job:
    """Runs one group: it chooses the devices, the size of the blocks, and the kernel for each."""

    def __init__(self, work: Work, group: Group, dtype: np.dtype, holding: Holder, name: str):
        settings = Settings.computing_in(dtype)
        self.group, self.settings, self.costly, self.name = group, settings, work.costly, name
        self.program = program = program_of(work, group.own, signature(group.shared, 0), settings)
        self.gappy, self.shared = program.gappy[: len(group.own)], group.shared
        self.exact = group.exact and any(self.gappy)
        self.exact = self.exact and not _has_gaps(chosen(self.shared, program.gappy[len(group.own) :]))
        self.trusting = False  # whether the next block is assumed to be complete, without looking
        self._placed: dict[jax.Device, list[Array]] = {}
        starts_complete = self.exact and self._is_complete(group.load(slice(0, min(group.size, plan.FEW_SERIES))))
        self.trusting = starts_complete and program.last_complete
        if program.known_variant is None:  # the plan needs one, so take the one that the first series need
            with waiting_for(name):
                program.traced(starts_complete)
        cost = program.cost(bool(program.known_variant), program.own)
        self.devices = devices_for(
            dtype, holding, plan.repays_accelerator(group.size, cost, workers.cores(), work.costly)
        )
        self.target, self.operations = min(map(plan.target_of, self.devices)), cost.operations
        self.quick = self.target.cpu and program.tier.is_quick(group.size, cost.operations)
        if group.size >= plan.BULK_SERIES:
            note_slower_path()
        if self.quick:
            self.blocks = plan.quick_blocks(cost)
        elif self.target.cpu:
            self.blocks = plan.cpu_blocks(group.size, cost, workers.cores(), work.costly)
        else:
            self.target = self.target.shared()
            self.blocks = plan.accelerator_blocks(group.size, cost, self.target, len(self.devices))

    def _is_complete(self, own: Sequence[np.ndarray]) -> bool:
        # Looking for NaN here would pull the block through another core's cache. So after a complete block the next is
        # taken on trust, and done again if the kernel meets one.
        return self.exact and (self.trusting or not _has_gaps(chosen(own, self.gappy)))

    def kernel(self, complete: bool, capacity: int) -> Kernel:
        """The compiled program for a block."""
        with _making:
            return _kernel(self.program, complete, capacity, self.target, self.quick)

    def run(self, series: slice, device: jax.Device) -> None:
        """Load, compute and store some series. If the device runs out of memory, blocks are halved from then on."""
        blocks = self.blocks
        if series.stop - series.start <= blocks.capacity:
            try:
                return self._run(series, device, blocks.capacity)
            except Exception as error:
                if blocks.capacity == 1 or not is_out_of_memory(error):
                    raise
            self.blocks = blocks = min(self.blocks, plan.Blocks(blocks.capacity // 2, blocks.capacity // 2))
        for part in blocks.over(series.start, series.stop):
            self.run(part, device)

    def _run(self, series: slice, device: jax.Device, capacity: int) -> None:
        own = self.group.load(series)
        with on_device(self.settings, device):
            if not self.target.cpu and device not in self._placed:
                self._placed[device] = jax.device_put(self.shared, device)
            shared = self._placed.get(device, self.shared)
            outputs = self.kernel(True, capacity)(own, shared, self.name) if self._is_complete(own) else None
            self.trusting = self.program.last_complete = outputs is not None and not self.costly
            outputs = self.kernel(False, capacity)(own, shared, self.name) if outputs is None else outputs
        assert outputs is not None
        self.group.store(series, jax.tree.unflatten(self.program.structure, outputs))


def map_on_host(
    work: Work, groups: Sequence[Group], dtype: np.dtype, holding: Holder, label: str = "a batch"
) -> list[Job]:
    """Do the work for every series of the groups, in this precision. The `label` names it during a long wait."""
    workers.check_process()
    jobs = [Job(work, group, dtype, holding, label) for group in groups]
    blocks = [(job, series) for job in jobs for series in job.blocks.over(0, job.group.size)]
    steps = [
        functools.partial(job.run, series, job.devices[i % len(job.devices)]) for i, (job, series) in enumerate(blocks)
    ]
    for _ in workers.in_order(steps, max(workers.threads_for(job.devices) for job in jobs), label):
        pass
    return jobs


def map_arrays(work: Work, own: Arrays, shared: Arrays, dtype: np.dtype, holding: Holder = None) -> PyTree:
    """The work's result for each series, which the first axis of the `own` arrays runs over. NumPy in and out."""
    results = Results(len(own[0]))
    group = Group(results.size, signature(own, 1), shared, lambda part: [a[part] for a in own], results.store)
    map_on_host(work, [group], dtype, holding)
    return results.tree()
