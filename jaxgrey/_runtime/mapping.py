"""Maps a function of one series over arrays: on the host, or so that the caller's transformations pass through it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxgrey._runtime import plan
from jaxgrey._runtime.devices import Holder, halving, local_devices
from jaxgrey._runtime.host import map_on_host
from jaxgrey._runtime.program import INSIDE_PROGRAM, Arrays, Work, program_of, vmapped
from jaxgrey._runtime.settings import Settings, inside_jit, needs_vmap
from jaxgrey._runtime.workers import check_process


def _looped(work: Work, arrays: Arrays, target: plan.Target) -> PyTree:
    # `INSIDE_PROGRAM` means that a model's own code has called a verb. `jax.export` may leave the size a symbol.
    if needs_vmap() or INSIDE_PROGRAM.get() or not isinstance(arrays[work.own.index(True)].shape[0], int):
        return vmapped(work, arrays)
    program = program_of(work, arrays, Settings.current())
    traced = program.traced(False)
    # The primitive would hide a side effect, or a traced value that a caller's function closes over.
    if traced.effects or any(isinstance(constant, jax.core.Tracer) for constant in traced.consts):
        return vmapped.__wrapped__(work, arrays)  # type: ignore[attr-defined]
    from jaxgrey._runtime.primitive import Mapping  # it is defined only on a JAX that has been tested

    return program.structure.unflatten(Mapping(program, work.own, (False,) * len(program.outputs), target).over(arrays))


def map_traced(work: Work, arrays: Arrays) -> PyTree:
    """The work's result for each series of arrays that are traced or on a device."""
    check_process()
    arrays = list(map(jnp.asarray, arrays, work.dtypes))
    own = arrays[work.own.index(True)]
    eager = not any(isinstance(a, jax.core.Tracer) for a in arrays) and not inside_jit()
    target = plan.target_of(next(iter(own.sharding.addressable_devices)) if eager else local_devices()[0])
    sharding = jax.typeof(own).sharding

    def attempt(budget: int) -> PyTree:
        function: Any = functools.partial(_looped, work, target=target._replace(budget=budget))
        if axes := sharding.mesh.explicit_axes:  # shard the results' batch alike, and leave the rest to the compiler
            out = jax.NamedSharding(sharding.mesh, jax.P(sharding.spec[0]))
            function = jax.sharding.auto_axes(function, axes=axes, out_sharding=out)
        return jax.block_until_ready(function(arrays)) if eager and not target.cpu else function(arrays)

    return halving(attempt, target.budget, plan.LEAST_BUDGET if eager else target.budget)


class _OfPair(NamedTuple):
    function: Callable[[PyTree, PyTree], PyTree]
    structure: Any

    def __call__(self, arrays: Sequence[Array], complete: bool) -> PyTree:
        return self.function(*self.structure.unflatten(arrays))


def work_on(function: Callable[[PyTree, PyTree], PyTree], own: PyTree, shared: PyTree) -> tuple[Work, Arrays]:
    """Describe `function(own, shared)` of two pytrees as `Work`, and flatten the trees into its arrays."""
    (leaves, structure), count = jax.tree.flatten((own, shared)), len(jax.tree.leaves(own))
    marks, dtypes = tuple(i < count for i in range(len(leaves))), tuple(leaf.dtype for leaf in leaves)
    return Work(_OfPair(function, structure), marks, (False,) * len(leaves), dtypes, fleeting=True), leaves


def map_arrays(
    function: Callable[[PyTree, PyTree], PyTree], own: PyTree, shared: PyTree, dtype: Any = None, holding: Holder = None
) -> PyTree:
    """`function(own, shared)` for each series, which the first axis of the `own` arrays runs over.

    With a dtype, NumPy arrays are computed in that precision and give NumPy arrays. Without one they may be traced.
    """
    work, arrays = work_on(function, own, shared)
    if dtype is None:
        return map_traced(work._replace(dtypes=tuple(map(jax.dtypes.canonicalize_dtype, work.dtypes))), arrays)

    def load(part: slice) -> list[np.ndarray]:
        return [a[part] if mark else a for a, mark in zip(arrays, work.own, strict=True)]

    return map_on_host(work, len(arrays[0]), load, dtype, holding)
