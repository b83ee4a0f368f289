"""A program over a batch as one JAX primitive.

The caller's transformations act on the program of one series, and the loop is made last, when the device is known. So
a gradient is one tuned loop, a caller's `vmap` joins the batch, and an output that is dropped costs nothing.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, partial_eval as pe, xla
from jaxtyping import Array

from jaxgrey._runtime.plan import BULK_SERIES, Target
from jaxgrey._runtime.program import Marks, Program, chosen, is_inexact, merged
from jaxgrey._runtime.settings import using, without_mesh
from jaxgrey._runtime.sweep import Sweep


class Mapping(NamedTuple):
    """The parameter of the primitive: a program, its own inputs, and its outputs that are summed over the series.

    It must not be callable: JAX keeps a weak reference to a callable parameter, and a tuple does not allow one.
    """

    program: Program
    own: Marks
    summed: Marks
    target: Target

    def size(self, operands: Sequence[Any]) -> int:
        """The number of series."""
        return chosen(operands, self.own)[0].shape[0]

    def over(self, operands: Sequence[Array]) -> list[Array]:
        """Apply the primitive to a batch."""
        # Inside `shard_map`, the cast is what sums a shared input's gradient over the devices.
        varying = [jax.typeof(a).manual_axis_type.varying for a in operands]
        missing = [tuple(frozenset().union(*varying) - axes) for axes in varying]
        operands = [lax.pcast(a, axes, to="varying") if axes else a for a, axes in zip(operands, missing, strict=True)]
        return _each_series.bind(*operands, mapping=self)


def _types(*operands: Any, mapping: Mapping) -> list[Any]:
    like, size = chosen(operands, mapping.own)[0], mapping.size(operands)
    types = []
    for one, summed in zip(mapping.program.outputs, mapping.summed, strict=True):
        shape = one.shape if summed else (size, *one.shape)
        sharding = like.sharding.update(spec=jax.P(*[None] * len(shape)))
        types.append(like.update(shape=shape, dtype=one.dtype, weak_type=False, sharding=sharding))
    return types


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], *, mapping: Mapping) -> tuple[list[Array], list[Any]]:
    program, own, summed, target = mapping
    moving = tuple(type(tangent) is not ad.Zero and is_inexact(tangent) for tangent in tangents)
    outputs = mapping.over(primals)
    inexact = [is_inexact(output) and any(moving) for output in outputs]
    zeros = [ad.Zero(jax.typeof(a).to_tangent_aval()) for a, moves in zip(outputs, inexact, strict=True) if not moves]
    if not any(inexact):
        return outputs, zeros
    derived = Mapping(
        program.once(Program.tangent, moving), (*own, *chosen(own, moving)), tuple(chosen(summed, inexact)), target
    )
    return outputs, merged(inexact, derived.over([*primals, *chosen(tangents, moving)]), zeros)


def _transpose(cotangents: Sequence[Any], *operands: Any, mapping: Mapping) -> list[Array | None]:
    program, own, summed, target = mapping
    linear, given = tuple(map(ad.is_undefined_primal, operands)), tuple(type(c) is not ad.Zero for c in cotangents)
    if not any(given):
        return [None] * len(operands)
    known = [not mark for mark in linear]
    own_inputs = (*chosen(own, known), *(not mark for mark in chosen(summed, given)))
    adjoint = program.once(Program.adjoint, linear, given)
    derived = Mapping(adjoint, own_inputs, tuple(not m for m in chosen(own, linear)), target)
    return merged(linear, derived.over([*chosen(operands, known), *chosen(cotangents, given)]), [None] * sum(known))


def _batch(operands: Sequence[Array], axes: Sequence[int | None], *, mapping: Mapping) -> tuple[list[Array], list[int]]:
    copies = next(a.shape[axis] for a, axis in zip(operands, axes, strict=True) if axis is not None)
    own = tuple(mark or axis is not None for mark, axis in zip(mapping.own, axes, strict=True))
    moved = [
        batching.bdim_at_front(a, axis, copies) if mark else a
        for a, axis, mark in zip(operands, axes, own, strict=True)
    ]
    size = chosen(moved, mapping.own)[0].shape[1]

    def joined(a: Array, was_own: bool) -> Array:
        a = a if was_own else jnp.broadcast_to(a[:, None], (copies, size, *a.shape[1:]))
        return a.reshape(copies * size, *a.shape[2:])

    flat = [joined(a, was) if mark else a for a, was, mark in zip(moved, mapping.own, own, strict=True)]
    outputs = mapping._replace(own=own, summed=(False,) * len(mapping.summed)).over(flat)
    outputs = [a.reshape(copies, size, *a.shape[1:]) for a in outputs]
    return [a.sum(1) if summed else a for a, summed in zip(outputs, mapping.summed, strict=True)], [0] * len(outputs)


def _prune(used: list[bool], *others: Any) -> tuple[list[bool], Any]:
    equation = others[-1]  # JAX 0.12 passes one more argument before it
    mapping = equation.params["mapping"]
    if any(used) and not all(used):
        pruned = mapping.program.once(Program.pruned, tuple(used))
        mapping = mapping._replace(program=pruned, summed=(*chosen(mapping.summed, used),))
        equation = equation.replace(outvars=chosen(equation.outvars, used), params={"mapping": mapping})
    return [any(used)] * len(equation.invars), equation if any(used) else None


def _loops(mapping: Mapping, sharded: bool, *operands: Array) -> list[Array]:
    """The loop, and for a large batch a choice at run time between the two variants."""
    program, own, summed, target = mapping
    size = mapping.size(operands)

    def variant(complete: bool) -> list[Array]:
        sweep = Sweep.planned(program, complete, own, summed, size, target)
        # A loop over a sharded axis would gather it on every device.
        return (sweep._replace(lanes=size, native=False) if sharded else sweep).over(operands)

    if size < BULK_SERIES or not any(program.gappy):
        return variant(False)
    # A sum is NaN if any value is, and is the cheapest way to find out.
    gaps = jnp.isnan(sum(a.sum().astype(jnp.float32) for a in chosen(operands, program.gappy)))
    return lax.cond(gaps, lambda: variant(False), lambda: variant(True))


def _lower(cpu: bool, context: Any, *operands: Any, mapping: Mapping) -> Any:
    axes = context.module_context.axis_context
    if hasattr(axes, "manual_axes"):
        sharded = any(size > 1 for name, size in axes.mesh.shape.items() if name not in axes.manual_axes)
    else:
        sharded = getattr(axes, "num_devices", 1) > 1
    # Only now is it known where the arrays are. When the call was traced, the default device had to be assumed.
    mapping = mapping._replace(target=mapping.target._replace(cpu=cpu))
    with using(**mapping.program.settings._asdict()), without_mesh():
        plain = context.replace(avals_in=[jax.core.ShapedArray(a.shape, a.dtype) for a in context.avals_in])
        outputs = mlir.lower_fun(functools.partial(_loops, mapping, sharded))(plain, *operands)
    context.set_tokens_out(plain.tokens_out)
    return outputs


_each_series = Primitive("each_series")
_each_series.multiple_results = True
_each_series.def_impl(functools.partial(xla.apply_primitive, _each_series))
_each_series.def_abstract_eval(_types)
ad.primitive_jvps[_each_series] = _jvp
ad.primitive_transposes[_each_series] = _transpose
batching.primitive_batchers[_each_series] = _batch
pe.dce_rules[_each_series] = _prune
mlir.register_lowering(_each_series, functools.partial(_lower, False))
mlir.register_lowering(_each_series, functools.partial(_lower, True), platform="cpu")
