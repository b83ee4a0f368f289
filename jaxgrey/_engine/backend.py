"""Compiles a function of one series for a block of them, in the way that suits the devices."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import subjaxprs
from jax.sharding import AxisType, Mesh, PartitionSpec
from jaxtyping import PyTree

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
    """Whether this XLA knows the options. Without them results are the same, and slower."""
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
        leaves, structure = jax.tree.flatten(jax.jit(vmap_lanes(function, CPU_LANES))(own, shared))
        return structure.unflatten([set_xla_metadata(leaves[0], **_ONE_FUNCTION), *leaves[1:]])

    return block


def _at_once(function: Mapped) -> Mapped:
    return lambda own, shared: vmap_lanes(function, len(jax.tree.leaves(own)[0]))(own, shared)


def compile_batched(function: Mapped, devices: tuple[Any, ...], then: Callable[..., PyTree] | None = None) -> Mapped:
    """`function(own, shared)` over the first axis of `own`, which is sharded across the devices.

    `then(result, own)` may reduce each device's share further; what it returns is joined along the first axis.
    """
    cpu = devices[0].platform == "cpu" and _accepts_cpu_options()
    mapped = (_on_cpu if cpu else _at_once)(function)
    block = mapped if then is None else lambda own, shared: then(mapped(own, shared), own)
    if len(devices) > 1:
        mesh, split = Mesh(np.array(devices), ("series",), axis_types=(AxisType.Auto,)), PartitionSpec("series")
        block = jax.shard_map(block, mesh=mesh, in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False)
    return jax.jit(block, compiler_options=_CPU_OPTIONS if cpu else None)
