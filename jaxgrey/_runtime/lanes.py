"""`vmap` with the batch held on the last axis of every intermediate, where it fills the vector lanes.

`jax.vmap` moves the batch to the front at each broadcast, and XLA keeps that layout on CPU: its inner loops then run
over 2 to 30 values, with a transpose at every scan. That measured three times slower. So the common primitives
are batched here, and any other goes to `jax.vmap` itself.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from jaxgrey._runtime.jaxprs import ELEMENTWISE, REDUCTIONS, bind, evaluate, reached, scan_operands

# With the batch last, these take the same parameters as they do for one series.
UNCHANGED = ELEMENTWISE.union(
    REDUCTIONS, ("argmax", "argmin", "concatenate", "cumsum", "formula", "rev", "split", "squeeze", "stack", "unstack")
)

Barrier = Callable[[list[Any]], list[Any]]

STRETCH = 16  # rows. XLA vectorises a reduction only if it is short enough to unroll


def in_lanes(
    program: Any, inputs: Sequence[Array], own: Sequence[bool], native: bool = False, barrier: Barrier = list
) -> list[Array]:
    """A closed jaxpr's outputs for the series that lie on the last axis of each `own` input, and so of each output.

    Derivatives must be taken before this, since it inlines the program's own rules for them. With `native`, it leaves
    nothing that XLA would hand to a library. Otherwise `barrier` takes the place of each optimisation barrier.
    """
    size = inputs[own.index(True)].shape[-1]
    return _Lanes(size, native, stored if native else barrier).run(program, inputs, [True] * len(program.out_avals))


def stored(arrays: PyTree) -> PyTree:
    """Force XLA to write some arrays to memory once, instead of computing them again in each operation that reads them.

    They are passed through a loop that never runs, since XLA fuses nothing across a loop.
    """
    never = lax.optimization_barrier(np.False_)
    return lax.while_loop(lambda _: never, functools.partial(jax.tree.map, jnp.zeros_like), arrays)


def _sameness(equation: Any, values: Sequence[Any]) -> Hashable:
    """A key that is equal for equations with the same result, so that each is traced once and compiling is quicker."""
    if equation.effects:
        return object()
    operands = [
        id(value) if isinstance(value, jax.Array) or np.ndim(value) else (variable.aval, np.asarray(value).tobytes())
        for value, variable in zip(values, equation.invars, strict=True)
    ]
    return equation.primitive, *equation.params.items(), *operands


def _is_plain(dtype: Any) -> bool:
    """Whether the rules for reductions hold for a type. They do not for complex numbers, or those of `ml_dtypes`."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype.isbuiltin == 1


def reduces_plainly(equation: Any) -> bool:
    """False for a reduction or a matrix product in a dtype that `reduce_rows` cannot handle, and otherwise true."""
    name, dtype = equation.primitive.name, equation.outvars[0].aval.dtype if equation.outvars else None
    adds_complex = name in ("reduce_sum", "dot_general") and getattr(dtype, "kind", "") == "c"
    return name not in (*REDUCTIONS, "dot_general") or adds_complex or _is_plain(dtype)


def _identity(name: str, dtype: np.dtype) -> Any:
    if dtype.kind in "bc" or name not in ("reduce_max", "reduce_min"):
        return ~dtype.type(0) if name in ("reduce_and", "reduce_min") else dtype.type(0)
    least, most = (-np.inf, np.inf) if dtype.kind == "f" else (jnp.iinfo(dtype).min, jnp.iinfo(dtype).max)
    return dtype.type(least if name == "reduce_max" else most)


def _operation(name: str, a: Array, b: Array) -> Array:
    if a.dtype.kind != "f":
        return REDUCTIONS[name].bind(a, b)
    # Rounding to the precision that it has already keeps XLA from recognising the operation.
    return lax.reduce_precision(REDUCTIONS[name].bind(a, b), jnp.finfo(a.dtype).nexp, jnp.finfo(a.dtype).nmant)


# Made once, because JAX keeps every function that a reduction is given, and with it the program that it refers to.
_OPERATIONS = {name: functools.partial(_operation, name) for name in REDUCTIONS}


def reduce_rows(name: str, x: Array, axes: Sequence[int]) -> Array:
    """A reduction in short stretches, which XLA neither hands to a library nor leaves scalar."""

    def short(part: Array, axes: Sequence[int]) -> Array:
        return lax.reduce(part, _identity(name, x.dtype), _OPERATIONS[name], axes)

    if math.prod(x.shape[axis] for axis in axes) <= STRETCH:
        return short(x, axes)
    axis = max(axes, key=lambda axis: x.shape[axis])
    count = -(-x.shape[axis] // STRETCH)
    size = x.shape[axis] // count
    whole, rest = jnp.split(x, [count * size], axis)
    parts = short(whole.reshape(*x.shape[:axis], count, size, *x.shape[axis + 1 :]), [axis + 1])
    done = reduce_rows(name, stored(parts), axes)
    return REDUCTIONS[name].bind(done, reduce_rows(name, rest, axes)) if rest.size else done


def _product(a: Array, b: Array, numbers: Any, ranks: Sequence[int], dtype: Any) -> Array:
    """`dot_general` as a product and a sum. An operand's axis beyond its rank is the batch's, as in the result."""
    contracted, paired = numbers
    free = [[i for i in range(rank) if i not in (*contracted[k], *paired[k])] for k, rank in enumerate(ranks)]
    summed, front = len(contracted[0]), len(contracted[0]) + len(paired[0])
    shape = [a.shape[i] for i in (*contracted[0], *paired[0], *free[0])] + [b.shape[i] for i in free[1]]
    shape += a.shape[ranks[0] :] or b.shape[ranks[1] :]

    def expanded(k: int, x: Array, start: int) -> Array:
        x = lax.transpose(x.astype(dtype), (*contracted[k], *paired[k], *free[k], *range(ranks[k], x.ndim)))
        places = [*range(front), *range(start, start + len(free[k])), *[len(shape) - 1] * (x.ndim - ranks[k])]
        return lax.broadcast_in_dim(x, shape, places)

    terms = expanded(0, a, front) * expanded(1, b, front + len(free[0]))
    return reduce_rows("reduce_or" if terms.dtype == bool else "reduce_sum", terms, range(summed))


def _is_batched(value: Any, variable: Any) -> bool:
    return len(getattr(value, "shape", ())) > variable.aval.ndim


def _carried(body: Any, before: list[bool], carry: list[bool], after: list[bool]) -> list[bool]:
    """Mark the carried values of a loop that come to differ between series in any iteration."""
    while (grown := [a or b for a, b in zip(carry, reached(body, before + carry + after), strict=False)]) != carry:
        carry = grown
    return carry


class _Lanes:
    """Evaluates a traced function of one series on values that may have an extra, last axis of this size."""

    def __init__(self, size: int, native: bool, barrier: Barrier):
        self.size, self.native, self.barrier = size, native, barrier

    def widen(self, value: Any, variable: Any) -> Any:
        """Broadcast a value to the variable's shape, followed by the batch axis."""
        shape, own = (*variable.aval.shape, self.size), jnp.shape(value)
        return value if own == shape else lax.broadcast_in_dim(value, shape, range(len(own)))

    def widen_marked(self, values: Sequence[Any], variables: Sequence[Any], marks: Sequence[bool]) -> list[Any]:
        return [self.widen(v, var) if mark else v for v, var, mark in zip(values, variables, marks, strict=True)]

    def run(self, program: Any, inputs: Sequence[Any], widened: Sequence[bool]) -> list[Any]:
        """The outputs of a closed jaxpr; those marked `widened` get the batch axis even if they do not need it."""
        found: dict[Hashable, tuple[Any, Any]] = {}  # the operands and the result of each equation so far

        def apply(equation: Any, values: list[Any]) -> Sequence[Any]:
            key = _sameness(equation, values)
            if key not in found:
                found[key] = values, self.apply(equation, values)  # the values are kept, so that their ids are
            return found[key][1] if equation.primitive.multiple_results else [found[key][1]]

        return self.widen_marked(evaluate(program, inputs, apply), program.jaxpr.outvars, widened)

    def apply(self, equation: Any, values: list[Any]) -> Any:
        """Evaluate one equation for all lanes."""
        name, params = equation.primitive.name, equation.params
        batched = [_is_batched(value, variable) for value, variable in zip(values, equation.invars, strict=True)]
        bound = functools.partial(bind, equation)
        if name == "stop_gradient":  # derivatives are taken before mapping
            return values[0]
        if name == "scan":
            return self.scan(equation, values, batched)
        if name == "cond":
            return self.branch(params["branches"], values, batched)
        if name == "while":
            return self.loop(params, values, batched)
        if self.native and name in REDUCTIONS and reduces_plainly(equation):
            return reduce_rows(name, jnp.asarray(values[0]), params["axes"])
        if name == "optimization_barrier":
            return self.barrier(values)
        if self.native and name == "dot_general" and reduces_plainly(equation):
            ranks = [variable.aval.ndim for variable in equation.invars]
            return _product(values[0], values[1], params["dimension_numbers"], ranks, equation.outvars[0].aval.dtype)
        if not any(batched):
            return bound(*values)
        if not equation.outvars:  # such as a print for debugging
            return jax.vmap(bound, [-1 if own else None for own in batched])(*values)
        x, rank = values[0], equation.invars[0].aval.ndim
        shape = (*equation.outvars[0].aval.shape, self.size)
        if name in UNCHANGED or (name == "bitcast_convert_type" and len(shape) == rank + 1):
            # A scalar operand of an elementwise primitive stands for the full shape.
            full = max(variable.aval.ndim for variable in equation.invars)
            operands = []
            for value, variable, own in zip(values, equation.invars, batched, strict=True):
                if variable.aval.ndim == full:
                    operands.append(self.widen(value, variable))
                else:
                    operands.append(lax.broadcast_in_dim(value, shape, [full] if own else []))
            return bound(*operands)
        if name == "broadcast_in_dim":
            return lax.broadcast_in_dim(x, shape, (*params["broadcast_dimensions"], len(shape) - 1))
        if name == "reshape" and params["dimensions"] is None:
            return lax.reshape(x, shape)
        if name == "transpose":
            return lax.transpose(x, (*params["permutation"], rank))
        if name == "slice":
            strides = params["strides"] and (*params["strides"], 1)
            return lax.slice(x, (*params["start_indices"], 0), (*params["limit_indices"], self.size), strides)
        if name == "pad" and not batched[1]:
            return lax.pad(x, values[1], (*params["padding_config"], (0, 0, 0)))
        if name == "bitcast_convert_type":  # between widths it uses the last axis, whatever `jax.vmap` puts there
            return jnp.moveaxis(bound(jnp.moveaxis(x, -1, 0)), 0, -1)
        axes = [-1 if own else None for own in batched]
        if name == "custom_vmap_call" and equation.outvars[0].aval.dtype == bool:
            with contextlib.suppress(ValueError):  # a reduction over the batch must stay unbatched
                return jax.vmap(bound, axes, None)(*values)
        return jax.vmap(bound, axes, -1)(*values)

    def scan(self, equation: Any, values: list[Any], batched: list[bool]) -> list[Any]:
        """A `lax.scan`."""
        params, body, (start, stop) = equation.params, equation.params["jaxpr"], scan_operands(equation)
        carried = stop - start
        marks = _carried(body, batched[:start], batched[start:stop], batched[stop:])

        def step(carry: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
            outputs = self.run(
                body, [*values[:start], *carry, *row], marks + [False] * (len(equation.outvars) - carried)
            )
            return outputs[:carried], outputs[carried:]

        carry = self.widen_marked(values[start:stop], equation.invars[start:stop], marks)
        options = {name: params[name] for name in ("length", "reverse", "unroll")}
        carry, stacked = lax.scan(step, carry, values[stop:], **options)
        return [*carry, *stacked]

    def branch(self, branches: Sequence[Any], values: list[Any], batched: list[bool]) -> list[Any]:
        """A `lax.cond`. It stays a branch if all series take the same one."""
        found = zip(*(reached(branch, batched[1:]) for branch in branches), strict=True)
        marks = [batched[0] or any(each) for each in found]
        runs = [functools.partial(self.run, branch, widened=marks) for branch in branches]
        if not batched[0]:
            return lax.switch(values[0], runs, values[1:])
        results = zip(*(run(values[1:]) for run in runs), strict=True)
        return [lax.select_n(jnp.broadcast_to(values[0], cases[0].shape), *cases) for cases in results]

    def loop(self, params: dict[str, Any], values: list[Any], batched: list[bool]) -> list[Any]:
        """A `lax.while_loop`. It runs until every series is done, and holds those that are."""
        test, body = params["cond_jaxpr"], params["body_jaxpr"]
        middle = params["cond_nconsts"]
        start = middle + params["body_nconsts"]
        marks = _carried(body, batched[middle:start], batched[start:], [])
        (uneven,) = reached(test, batched[:middle] + marks)
        uneven |= test.out_avals[0].ndim > 0
        marks = [mark or uneven for mark in marks]

        def going(carry: list[Any]) -> Any:
            return self.run(test, [*values[:middle], *carry], [uneven])[0]

        def step(carry: list[Any]) -> list[Any]:
            moved = self.run(body, [*values[middle:start], *carry], marks)
            if not uneven:
                return moved
            active = going(carry)
            axes = (*range(active.ndim - 1), -1)  # the test has axes of its own if the function uses vmap
            return [
                lax.select(lax.broadcast_in_dim(active, a.shape, [axis % a.ndim for axis in axes]), a, b)
                for a, b in zip(moved, carry, strict=True)
            ]

        carry = self.widen_marked(values[start:], body.jaxpr.outvars, marks)
        return lax.while_loop(lambda carry: jnp.any(going(carry)), step, carry)
