"""A program of one series with its loops over time done all at once, for series too long to write out number by number.

An accelerator launches kernels for every pass of a loop, so a running sum of 1,000 points takes thousands. But most
such loops are sums or linear recurrences, and those take a number of launches that grows with the length's logarithm.
"""

import enum
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Inexact, Shaped

from jaxgrey._numerics.linalg import matmul, matvec
from jaxgrey._runtime.jaxprs import bind, evaluate, reached, scan_operands
from jaxgrey._runtime.plan import peak_bytes

PASS_BYTES = 2**11  # a loop whose passes each hold more than this stays a loop, since all would be in memory together
LARGEST_STATE = 4  # numbers in a linear recurrence, each pass of which becomes a square matrix
UNROLLED = 8  # passes at a time, in a loop that stays one and is made of few operations
FEW_OPERATIONS = 32

_LINEAR = frozenset(
    """
    add add_any broadcast_in_dim concatenate copy neg pad reduce_sum reshape rev slice split squeeze stack sub transpose
    unstack
    """.split()  # noqa: SIM905
)


class _Degree(enum.IntEnum):
    """How a value in a loop's body depends on the state that the loop carries."""

    FREE = 0
    SHIFTED = 1  # the state, plus something free of it
    AFFINE = 2
    OTHER = 3


def _degrees(program: Any, inputs: Sequence[_Degree]) -> list[_Degree]:
    """How each output of a jaxpr depends on the carried state, given how each input does."""

    def apply(equation: Any, degrees: list[_Degree]) -> list[_Degree]:
        name, moving = equation.primitive.name, [i for i, degree in enumerate(degrees) if degree]
        if not moving or (len(moving) == 1 and name in ("add", "add_any")):
            return [max(degrees, default=_Degree.FREE)] * len(equation.outvars)
        scaled = (name in ("mul", "dot_general") and len(moving) == 1) or (name == "div" and moving == [0])
        linear = scaled or name in _LINEAR or (name == "select_n" and not degrees[0])
        return [max(*degrees, _Degree.AFFINE) if linear else _Degree.OTHER] * len(equation.outvars)

    return evaluate(program, inputs, apply, lambda value, kind: _Degree.FREE)


def _order(body: Any, start: int, stop: int) -> list[tuple[int, _Degree]] | None:
    """Sort a loop's carried values so that each comes after those that it reads.

    Each index comes with the degree to which that value depends on itself. Returns `None` if no such order exists, or
    if a value is not a small linear recurrence.
    """
    inputs, waiting = range(len(body.in_avals)), list(range(stop - start))
    order: list[tuple[int, _Degree]] = []
    readers = [reached(body, [k == start + i for k in inputs]) for i in waiting]
    while waiting:
        i = next((i for i in waiting if not any(readers[j][i] for j in waiting if j != i)), None)
        if i is None:
            return None
        degree, kind = _degrees(body, [_Degree(k == start + i) for k in inputs])[i], body.in_avals[start + i]
        small = jnp.issubdtype(kind.dtype, jnp.floating) and 0 < kind.size <= LARGEST_STATE
        if degree == _Degree.OTHER or (degree == _Degree.AFFINE and not small):
            return None
        order.append((i, degree))
        waiting.remove(i)
    return order


def _states(
    step: Callable[[Array, Any], Array], first: Shaped[Array, "*shape"], rows: Any, degree: _Degree, length: int
) -> Shaped[Array, "length *shape"]:
    """A carried value after each pass, where `step(value, row)` depends on the value to this degree."""
    zero = jnp.zeros_like(first)
    offsets = jax.vmap(lambda row: step(zero, row), axis_size=length)(rows)
    if degree != _Degree.AFFINE:
        return first[None] + lax.cumsum(offsets) if degree == _Degree.SHIFTED else offsets

    def matrix(row: Any) -> Inexact[Array, "d d"]:
        return jax.jacfwd(step)(zero, row).reshape(first.size, first.size)

    def composed(before: tuple[Array, Array], after: tuple[Array, Array]) -> tuple[Array, Array]:
        return matmul(after[0], before[0]), matvec(after[0], before[1]) + after[1]

    matrices, offsets = jax.vmap(matrix, axis_size=length)(rows), offsets.reshape(length, -1)
    offsets = jnp.concatenate([offsets[:1] + matvec(matrices[:1], first.reshape(1, -1)), offsets[1:]])
    return lax.associative_scan(composed, (matrices, offsets))[1].reshape(length, *first.shape)


def _scan(equation: Any, values: list[Array]) -> list[Array]:
    params, body, (start, stop) = equation.params, equation.params["jaxpr"], scan_operands(equation)
    first, length, carried = list(map(jnp.asarray, values[start:stop])), params["length"], stop - start

    def one_pass(carry: Sequence[Array], row: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        outputs = without_loops(body, [*values[:start], *carry, *row])
        return outputs[:carried], outputs[carried:]

    light = length > 1 and not equation.effects and peak_bytes(body.jaxpr) <= PASS_BYTES
    if not light or (order := _order(body, start, stop)) is None:
        unroll = params["unroll"] if len(body.jaxpr.eqns) > FEW_OPERATIONS else UNROLLED
        carry, stacked = lax.scan(one_pass, first, values[stop:], length, params["reverse"], unroll)
        return [*carry, *stacked]

    def in_order(rows: Array) -> Array:
        return jnp.flip(rows, 0) if params["reverse"] else rows

    rows, last = list(map(in_order, values[stop:])), list(first)
    before = [jnp.broadcast_to(value, (length, *value.shape)) for value in first]  # the state before each pass
    for i, degree in order:

        def step(value: Array, row: tuple[list[Array], list[Array]], i: int = i) -> Array:
            return jnp.asarray(one_pass([*row[0][:i], value, *row[0][i + 1 :]], row[1])[0][i])

        states = _states(step, first[i], (before, rows), degree, length)
        before[i], last[i] = jnp.concatenate([first[i][None], states[:-1]]), states[-1]
    return [*last, *map(in_order, jax.vmap(one_pass, axis_size=length)(before, rows)[1])]


def without_loops(program: Any, inputs: Sequence[Array]) -> list[Array]:
    """The outputs of a jaxpr, with each `lax.scan` that is a sum, a linear recurrence or a map done all at once."""

    def apply(equation: Any, values: list[Array]) -> list[Array]:
        if equation.primitive.name == "scan":
            return _scan(equation, values)
        outputs = bind(equation, *values)
        return outputs if equation.primitive.multiple_results else [outputs]

    return evaluate(program, inputs, apply)
