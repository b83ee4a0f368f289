"""Compiles a function of one series for a block of them, in the way that suits the devices."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import subjaxprs
from jax.sharding import AxisType, Mesh, PartitionSpec
from jaxtyping import Array, PyTree

from jaxgrey._numerics.lanes import UNCHANGED, Mapped, vmap_lanes

CPU_LANES = 128  # series side by side: their intermediates stay in the nearest caches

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


def _on_cpu(function: Mapped) -> Mapped:
    function = jax.jit(function)  # so that it is traced once

    def block(own: PyTree, shared: PyTree) -> PyTree:
        one = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), own)
        if not _NATIVE.issuperset(_primitives(jax.make_jaxpr(function)(one, shared).jaxpr)):
            return _at_once(function)(own, shared)
        return _one_function(vmap_lanes(function, CPU_LANES), own, shared)

    return block


def _one_function(function: Mapped, *args: PyTree) -> tuple[PyTree, Array]:
    """The result of a call marked as small, and a witness that must stay an output of the compiled program.

    XLA 0.10 aborts on such a call if an operand goes unused. So the witness reads each, and empty ones stay outside.
    """
    leaves, structure = jax.tree.flatten(args)

    def call(operands: list[Any]) -> tuple[PyTree, Array]:
        whole = [jnp.zeros(b.shape, b.dtype) if a is None else a for a, b in zip(operands, leaves, strict=True)]
        witness = jnp.stack([a[(0,) * a.ndim].astype(jnp.float32) for a in operands if a is not None])
        return function(*structure.unflatten(whole)), witness

    result, witness = jax.jit(call)([leaf if leaf.size else None for leaf in leaves])
    return result, set_xla_metadata(witness, **_ONE_FUNCTION)


def _at_once(function: Mapped) -> Mapped:
    return lambda own, shared: (vmap_lanes(function, len(jax.tree.leaves(own)[0]))(own, shared), None)


def compile_batched(function: Mapped, devices: tuple[Any, ...], then: Callable[..., PyTree] | None = None) -> Mapped:
    """`function(own, shared)` over the first axis of `own`, which is sharded across the devices.

    `then(result, own, shared)` may reduce each device's share further; what it returns is joined along the first axis.
    """
    cpu = devices[0].platform == "cpu" and _accepts_cpu_options()
    mapped = (_on_cpu if cpu else _at_once)(function)

    def block(own: PyTree, shared: PyTree) -> tuple[PyTree, Any]:
        result, witness = mapped(own, shared)
        return result if then is None else then(result, own, shared), witness

    sharded: Mapped = block
    if len(devices) > 1:
        mesh, split = Mesh(np.array(devices), ("series",), axis_types=(AxisType.Auto,)), PartitionSpec("series")
        sharded = jax.shard_map(block, mesh=mesh, in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False)
    compiled = jax.jit(sharded, compiler_options=_CPU_OPTIONS if cpu else None)
    return lambda own, shared: compiled(own, shared)[0]
