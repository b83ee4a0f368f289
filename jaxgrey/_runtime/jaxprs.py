"""What the interpreters of traced programs share: kinds of primitive, and a walk through a jaxpr's equations."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

ELEMENTWISE = frozenset(
    """
    abs add add_any and asin ceil clamp complex conj convert_element_type copy cos div eq erf_inv exp expm1 floor ge gt
    imag integer_pow is_finite le log log1p logistic lt max min mul ne neg not one_minus_square or pow real rem round
    rsqrt select_n shift_left shift_right_arithmetic shift_right_logical sign sin sqrt square stop_gradient sub tanh xor
    """.split()  # noqa: SIM905
)

# Each reduction, and the elementwise primitive that it repeats.
REDUCTIONS = {
    "reduce_sum": lax.add_p,
    "reduce_max": lax.max_p,
    "reduce_min": lax.min_p,
    "reduce_and": lax.and_p,
    "reduce_or": lax.or_p,
}

_CALLS = {"jit": "jaxpr", "remat2": "jaxpr"}
_CALLS |= dict.fromkeys(["closed_call", "custom_jvp_call", "custom_vjp_call"], "call_jaxpr")


def is_literal(variable: Any) -> bool:
    """Whether an operand of an equation is a number that is written into it."""
    return hasattr(variable, "val")


def evaluate(
    program: Any,
    inputs: Sequence[Any],
    apply: Callable[[Any, list[Any]], Sequence[Any]],
    constant: Callable[[Any, Any], Any] = lambda value, kind: value,
) -> list[Any]:
    """The outputs of a jaxpr, open or closed, where `apply(equation, operands)` gives the outputs of each equation.

    An equation that only calls a jaxpr is replaced by that, which drops any custom derivative rule. Literals and
    constants go through `constant(value, kind)` first.
    """

    def entered(program: Any, inputs: Sequence[Any], results: Sequence[Any]) -> tuple[Any, ...]:
        jaxpr, constants = getattr(program, "jaxpr", program), getattr(program, "consts", ())
        known = {name: constant(one, name.aval) for name, one in zip(jaxpr.constvars, constants, strict=True)}
        return known | dict(zip(jaxpr.invars, inputs, strict=True)), iter(jaxpr.eqns), jaxpr.outvars, results

    calls = [entered(program, inputs, ())]
    while True:
        known, equations, outputs, results = calls[-1]
        names = outputs if (equation := next(equations, None)) is None else equation.invars
        values = [constant(name.val, name.aval) if is_literal(name) else known[name] for name in names]
        if equation is None:
            calls.pop()
            if not calls:
                return values
            calls[-1][0].update(zip(results, values, strict=True))
        elif call := _inlined(equation, values):
            calls.append(entered(*call, equation.outvars))
        else:
            known.update(zip(equation.outvars, apply(equation, values), strict=True))


def bind(equation: Any, *operands: Any) -> Any:
    """An equation's primitive, applied to other operands."""
    with equation.ctx.manager:
        return equation.primitive.bind(*operands, **equation.primitive.get_bind_params(equation.params))


def _inlined(equation: Any, operands: Sequence[Any]) -> tuple[Any, Sequence[Any]] | None:
    """If an equation only calls a jaxpr, return that jaxpr and its inputs."""
    name, params = equation.primitive.name, equation.params
    if name == "custom_linear_solve":
        ends = np.cumsum(params["const_lengths"])
        return params["jaxprs"].solve, [*operands[ends[1] : ends[2]], *operands[ends[3] :]]
    return (params[_CALLS[name]], operands) if name in _CALLS else None


def scan_operands(equation: Any) -> tuple[int, int]:
    """Where the carried values of a `lax.scan` start and stop among its operands. Constants come before, rows after."""
    body = equation.params["jaxpr"].jaxpr

    def unstacked(outer: Any, inner: Any) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    stop = unstacked(equation.invars, body.invars)
    return stop - unstacked(equation.outvars, body.outvars), stop


def reached(program: Any, inputs: Sequence[bool]) -> list[bool]:
    """Which outputs of a closed jaxpr may depend on the marked inputs."""

    def apply(equation: Any, marks: list[bool]) -> list[bool]:
        return [any(marks)] * len(equation.outvars)

    return evaluate(program, inputs, apply, lambda value, kind: False)
