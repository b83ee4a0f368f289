"""Compiles a function of one series for a block of them, in the way that suits the devices."""

import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import subjaxprs
from jax.sharding import AxisType, Mesh, PartitionSpec
from jaxtyping import Array, PyTree

from jaxgrey._runtime.lanes import UNCHANGED, Mapped, map_groups, trace_one

CPU_LANES = 128  # series side by side: their intermediates stay in the nearest caches
CHUNK_GROUPS = 8  # groups of lanes that are transposed together
ALIGNMENT = 64  # bytes
COPIED_BYTES = 2**15  # a smaller array is not worth aligning
SPIN_SECONDS = 2e-4  # a small call is awaited without sleeping, since waking a thread takes longer than the call

Window = tuple[Any, Any]  # flat values, and the index at which a block starts in them

# XLA's CPU runtime hands each operation to a thread pool, which costs more than these small operations do. A call
# marked as small is emitted as one native function instead. It cannot hold library calls, so those are turned off,
# and a program with any primitive not listed here is compiled the ordinary way.
_ONE_FUNCTION = {"xla_cpu_small_call": "true", "inlineable": "false"}
_CPU_OPTIONS = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_prefer_vector_width": 512}
_NATIVE = UNCHANGED | frozenset(
    "bitcast_convert_type broadcast_in_dim closed_call cond custom_jvp_call custom_vmap_call dot_general "  # noqa: SIM905
    "dynamic_slice erf_inv gather iota jit pad random_bits random_fold_in random_split random_unwrap random_wrap "
    "remat2 reshape scan slice tile transpose while".split()
)


def _primitives(jaxpr: Any) -> Iterator[str]:
    yield from (equation.primitive.name for equation in jaxpr.eqns)
    for inner in subjaxprs(jaxpr):
        yield from _primitives(inner)


@functools.cache
def _accepts_cpu_options() -> bool:
    """Whether this XLA is one that the options were tested on. Without them results are the same, and slower."""
    if jax.__version_info__[:2] > (0, 12):
        return False
    try:
        jax.jit(lambda: None, compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _one_function(function: Mapped, *args: PyTree) -> tuple[PyTree, Array]:
    """The result of a call marked as small, and a witness that must stay an output of the compiled program.

    XLA 0.10 aborts on such a call if an operand goes unused. So the witness reads each, and empty ones stay outside.
    """
    leaves, structure = jax.tree.flatten(args)

    def call(operands: list[Any]) -> tuple[PyTree, Array]:
        whole = [jnp.zeros(b.shape, b.dtype) if a is None else a for a, b in zip(operands, leaves, strict=True)]
        witness = jnp.stack([a[(0,) * a.ndim].astype(jnp.float32) for a in operands if a is not None])
        return function(*jax.tree.unflatten(structure, whole)), witness

    result, witness = jax.jit(call)([leaf if leaf.size else None for leaf in leaves])
    return result, set_xla_metadata(witness, **_ONE_FUNCTION)


def _in_chunks(function: Mapped, shapes: Any, windows: list[Window], shared: PyTree) -> PyTree:
    """Map over a block a chunk at a time, so that even its transposed copy stays in cache."""
    leaves, structure = shapes
    size = leaves[0][0]
    lanes = math.gcd(size, CPU_LANES)
    groups = math.gcd(size // lanes, CHUNK_GROUPS)

    def chunk(i: Array) -> PyTree:
        parts = []
        for (values, start), shape in zip(windows, leaves, strict=True):
            count = groups * lanes * math.prod(shape[1:])
            parts.append(lax.dynamic_slice(values, [start + i * count], [count]).reshape(groups, lanes, *shape[1:]))
        results = map_groups(function, jax.tree.unflatten(structure, parts), shared)
        return jax.tree.map(lambda a: a.reshape(groups, lanes, math.prod(a.shape[2:])), results)

    # Flat, since XLA gives axes of size one odd layouts and then copies the whole result to undo them.
    return jax.tree.map(jnp.ravel, lax.map(chunk, jnp.arange(size // (groups * lanes), dtype=jnp.int32)))


def device_work(function: Mapped, native: bool, then: Callable[..., PyTree] | None) -> Callable[..., PyTree]:
    """One device's work on its block, given as windows of these shapes. Returns the result and a witness, if any."""
    function = jax.jit(function)  # so that it is traced once

    def block(shapes: Any, windows: list[Window], shared: PyTree) -> tuple[PyTree, Any]:
        pairs = zip(windows, shapes[0], strict=True)
        cut = [
            lax.dynamic_slice(values, [start], [math.prod(shape)]).reshape(1, *shape)
            for (values, start), shape in pairs
        ]
        own = jax.tree.unflatten(shapes[1], cut)
        program, one = trace_one(function, own, shared)
        if native and _NATIVE.issuperset(_primitives(program.jaxpr)):
            result, witness = _one_function(functools.partial(_in_chunks, function, shapes), windows, shared)
            result = jax.tree.map(lambda a, like: a.reshape(shapes[0][0][0], *like.shape), result, one)
        else:  # each operation is a kernel of its own, so it had better be a large one
            result, witness = jax.tree.map(lambda a: a[0], map_groups(function, own, shared)), None
        if then is not None:
            result = jax.tree.map(lambda a: a[None], then(result, jax.tree.map(lambda a: a[0], own), shared))
        return result, witness

    return block


def aligned(size: int, dtype: np.dtype) -> np.ndarray:
    """Aligned room for this many values, and for the slack of a window after them."""
    slack = ALIGNMENT // dtype.itemsize
    room = np.empty(size + 2 * slack, dtype)
    return (
        room if room.nbytes < COPIED_BYTES else room[-room.ctypes.data % ALIGNMENT // dtype.itemsize :][: size + slack]
    )


def _window(array: np.ndarray) -> Window:
    """A flat, aligned stretch of memory around an array, and where in it the array starts.

    JAX reads aligned memory in place and copies any other. A block of a larger array has neighbours to start among.
    """
    if array.nbytes < COPIED_BYTES:
        return array.reshape(-1), 0
    size = array.size + ALIGNMENT // array.itemsize
    before, base = array.ctypes.data % ALIGNMENT, array.base
    if array.flags.c_contiguous and array.flags.aligned and isinstance(base, np.ndarray) and base.flags.c_contiguous:
        offset = array.ctypes.data - before - base.ctypes.data
        if 0 <= offset <= base.nbytes - size * array.itemsize:
            return np.ndarray(size, array.dtype, base, offset), before // array.itemsize
    room = aligned(array.size, array.dtype)
    room[: array.size].reshape(array.shape)[...] = array
    return room, 0


def compile_batched(function: Mapped, devices: tuple[Any, ...], then: Callable[..., PyTree] | None = None) -> Mapped:
    """`function(own, shared)` over the first axis of `own`, which is sharded across the devices. NumPy in and out.

    `then(result, own, shared)` may reduce each device's share; the devices' results are stacked on a first axis.
    """
    native = devices[0].platform == "cpu" and _accepts_cpu_options()
    block = device_work(function, native, then)

    def whole(shapes: Any, values: list[Array], starts: Array | None, shared: PyTree) -> PyTree:
        def share(values: list[Array], starts: Array | None, shared: PyTree) -> PyTree:
            return block(
                shapes,
                list(zip(values, [np.int32(0)] * len(values) if starts is None else starts, strict=True)),
                shared,
            )

        if len(devices) > 1:
            mesh, split = Mesh(np.array(devices), ("series",), axis_types=(AxisType.Auto,)), PartitionSpec("series")
            specs = (split, PartitionSpec(), PartitionSpec())
            share = jax.shard_map(share, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
        return share(values, starts, shared)

    compiled = jax.jit(whole, static_argnums=0, compiler_options=_CPU_OPTIONS if native else None)
    compiling, ready = threading.Lock(), set()

    def run(own: PyTree, shared: PyTree) -> PyTree:
        leaves, structure = jax.tree.flatten(own)
        shapes = (tuple((len(a) // len(devices), *a.shape[1:]) for a in leaves), structure)
        values, starts = zip(*(_window(a) if len(devices) == 1 else (a.reshape(-1), 0) for a in leaves), strict=True)
        small = sum(a.nbytes for a in leaves) < COPIED_BYTES
        with contextlib.nullcontext() if shapes in ready else compiling:  # so that threads do not all compile it
            results = compiled(shapes, list(values), None if small else np.array(starts, np.int32), shared)[0]
            ready.add(shapes)
        leaves, structure = jax.tree.flatten(results)
        deadline = time.perf_counter() + SPIN_SECONDS * small
        while time.perf_counter() < deadline and not leaves[0].is_ready():
            pass
        return jax.tree.unflatten(structure, map(np.asarray, leaves))

    return run
