"""`vmap` with the batch held on the last axis of every intermediate, where it fills the vector lanes.

`jax.vmap` moves the batch to the front at each broadcast, and XLA keeps that layout on CPU: its inner loops then run
over 2 to 30 values, with a transpose at every scan. That measured three times slower. So the common primitives
are batched here, and any other goes to `jax.vmap` itself.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, Literal
from jaxtyping import PyTree

# With the batch last, these take the same parameters as they do for one series.
UNCHANGED = frozenset(
    "abs add add_any and argmax argmin ceil clamp complex concatenate conj convert_element_type copy cos cumsum div eq "  # noqa: SIM905
    "exp expm1 floor ge gt imag integer_pow is_finite le log log1p logistic lt max min mul ne neg not or pow real "
    "reduce_and reduce_max reduce_min reduce_or reduce_sum rem rev round rsqrt select_n shift_left "
    "shift_right_arithmetic shift_right_logical sign sin split sqrt square squeeze stack stop_gradient sub tanh "
    "unstack xor".split()
)
Mapped = Callable[[PyTree, PyTree], PyTree]

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}


def vmap_lanes(function: Mapped, lanes: int) -> Mapped:
    """The same as `jax.vmap(function, in_axes=(0, None))`, derivatives included, taken `lanes` series at a time."""

    @jax.custom_jvp
    def mapped(own: PyTree, shared: PyTree) -> PyTree:
        return _map(function, lanes, own, shared)

    @mapped.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        # Differentiate first: mapping inlines the function's own derivative rules.
        def with_tangents(own: PyTree, shared: PyTree) -> PyTree:
            return jax.jvp(function, (own[0], shared[0]), (own[1], shared[1]))

        return _map(with_tangents, lanes, *zip(primals, tangents, strict=True))

    return mapped


def _map(function: Mapped, lanes: int, own: PyTree, shared: PyTree) -> PyTree:
    size = len(jax.tree.leaves(own)[0])
    lanes = max(min(lanes, size), 1)
    groups = max(-(-size // lanes), 1)

    def cut(a: Any) -> Any:
        a = jnp.pad(a, [(0, groups * lanes - size)] + [(0, 0)] * (a.ndim - 1)) if groups * lanes > size else a
        return a.reshape(groups, lanes, *a.shape[1:])

    results = map_groups(function, jax.tree.map(cut, own), shared)
    return jax.tree.map(lambda a: a.reshape(groups * lanes, *a.shape[2:])[:size], results)


def trace_one(function: Mapped, own: PyTree, shared: PyTree) -> tuple[Any, PyTree]:
    """The function's program and the shapes of its result, for one series of `own`, whose axes are (groups, lanes)."""
    one = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[2:], a.dtype), own)
    return jax.make_jaxpr(function, return_shape=True)(one, shared)


def map_groups(function: Mapped, own: PyTree, shared: PyTree) -> PyTree:
    """Map over the two leading axes of `own`: a loop over the groups, with each group's series side by side."""
    (program, result), leaves = trace_one(function, own, shared), jax.tree.leaves(own)

    def group(inputs: list[Any]) -> list[Any]:
        return _Lanes(leaves[0].shape[1]).run(
            program, inputs + jax.tree.leaves(shared), [True] * len(program.out_avals)
        )

    # Transposing outside the loop does it once; inside, XLA would redo it in every reader.
    # Reverse mode recomputes each group in cache, which is cheaper than storing its intermediates.
    outputs = lax.map(jax.checkpoint(group, prevent_cse=False), [jnp.moveaxis(a, 1, -1) for a in leaves])
    return jax.tree.unflatten(jax.tree.structure(result), map(_lanes_first, outputs))


def _lanes_first(a: Any) -> Any:
    """Move the last axis to second place. As a transpose of matrices, which XLA does without index arithmetic."""
    groups, *own, lanes = a.shape
    return a.reshape(groups, math.prod(own), lanes).transpose(0, 2, 1).reshape(groups, lanes, *own)


def _is_batched(value: Any, variable: Any) -> bool:
    return len(getattr(value, "shape", ())) > variable.aval.ndim


def _reached(program: Any, inputs: Sequence[bool]) -> list[bool]:
    """Which outputs may depend on the marked inputs."""
    marked = {variable for variable, mark in zip(program.jaxpr.invars, inputs, strict=True) if mark}

    def is_marked(variable: Any) -> bool:
        return not isinstance(variable, Literal) and variable in marked

    for equation in program.jaxpr.eqns:
        if any(map(is_marked, equation.invars)):
            marked.update(equation.outvars)
    return [is_marked(variable) for variable in program.jaxpr.outvars]


def _carried(body: Any, before: list[bool], carry: list[bool], after: list[bool]) -> list[bool]:
    """Which of a loop's carried values the batch reaches in any iteration."""
    while (grown := [a or b for a, b in zip(carry, _reached(body, before + carry + after), strict=False)]) != carry:
        carry = grown
    return carry


class _Lanes:
    """Evaluates a traced function of one series on values that may have an extra, last axis of this size."""

    def __init__(self, size: int):
        self.size = size

    def widen(self, value: Any, variable: Any) -> Any:
        """The value with the batch axis, and at the variable's shape."""
        shape, own = (*variable.aval.shape, self.size), jnp.shape(value)
        return value if own == shape else lax.broadcast_in_dim(value, shape, range(len(own)))

    def widen_marked(self, values: Sequence[Any], variables: Sequence[Any], marks: Sequence[bool]) -> list[Any]:
        return [self.widen(v, var) if mark else v for v, var, mark in zip(values, variables, marks, strict=True)]

    def run(self, program: Any, inputs: Sequence[Any], widened: Sequence[bool] | None = None) -> list[Any]:
        """The outputs of a closed jaxpr; those marked `widened` get the batch axis even if they do not need it."""
        jaxpr = program.jaxpr
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *inputs], strict=False))

        def read(variable: Any) -> Any:
            return variable.val if isinstance(variable, Literal) else known[variable]

        for equation in jaxpr.eqns:
            outputs = self.apply(equation, [read(variable) for variable in equation.invars])
            known.update(
                zip(equation.outvars, outputs if equation.primitive.multiple_results else [outputs], strict=True)
            )
        outputs = [read(variable) for variable in jaxpr.outvars]
        return outputs if widened is None else self.widen_marked(outputs, jaxpr.outvars, widened)

    def apply(self, equation: Any, values: list[Any]) -> Any:
        """One primitive."""
        name, params = equation.primitive.name, equation.params
        batched = [_is_batched(value, variable) for value, variable in zip(values, equation.invars, strict=True)]

        def bind(*operands: Any) -> Any:
            with equation.ctx.manager:
                return equation.primitive.bind(*operands, **equation.primitive.get_bind_params(params))

        if name in _CALLS:
            return self.run(params[_CALLS[name]], values)
        if not any(batched):
            return bind(*values)
        if name == "stop_gradient":  # derivatives are taken before mapping
            return values[0]
        if name == "scan":
            return self.scan(equation, values, batched)
        if name == "cond":
            return self.branch(params["branches"], values, batched)
        if name == "remat2":
            body = ClosedJaxpr(params["jaxpr"], ()) if not hasattr(params["jaxpr"], "consts") else params["jaxpr"]
            return jax.checkpoint(lambda *operands: self.run(body, operands), prevent_cse=False)(*values)
        if name == "while":
            return self.loop(params, values, batched)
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
            return bind(*operands)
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
        axes = [-1 if own else None for own in batched]
        if name == "custom_vmap_call" and equation.outvars[0].aval.dtype == bool:
            with contextlib.suppress(ValueError):  # a reduction over the batch must stay unbatched
                return jax.vmap(bind, axes, None)(*values)
        return jax.vmap(bind, axes, -1)(*values)

    def scan(self, equation: Any, values: list[Any], batched: list[bool]) -> list[Any]:
        """A `lax.scan`. Its stacked operands and results are those with one more axis than in its body."""
        params, body = equation.params, equation.params["jaxpr"]

        def unstacked(outer: Any, inner: Any) -> int:
            return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

        stop, carried = unstacked(equation.invars, body.jaxpr.invars), unstacked(equation.outvars, body.jaxpr.outvars)
        start = stop - carried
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
        reached = zip(*(_reached(branch, batched[1:]) for branch in branches), strict=True)
        marks = [batched[0] or any(each) for each in reached]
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
        (uneven,) = _reached(test, batched[:middle] + marks)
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
