"""Gathers a program of single numbers into formulas, each of which XLA sees as one operation.

The time that XLA takes to join operations into GPU kernels grows much faster than their number. But most numbers are
read in one place only, so there is nothing to decide about them. Here they join the formula of the number that they
lead to. That leaves far fewer operations, and the kernels do the same arithmetic.
"""

import functools
from typing import Any

from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import mlir
from jaxtyping import Array

from jaxgrey._runtime.jaxprs import ELEMENTWISE, bind, evaluate, is_literal

LONGEST = 23  # operations. A formula needs all its operands in registers at once, and `make gpu` shows any that spill

_ARITHMETIC = ELEMENTWISE | {"bitcast_convert_type"}


def _value(body: Any, *operands: Array) -> Array:
    return evaluate(body, operands, lambda equation, values: [bind(equation, *values)])[0]


def _lower(context: Any, *operands: Any, body: Any) -> Any:
    """StableHLO's `map`, which applies a function of single numbers at each place of its operands."""
    shape = context.avals_out[0].shape
    *inputs, output = (mlir.dtype_to_ir_type(one.aval.dtype) for one in (*body.invars, *body.outvars))
    operation = stablehlo.MapOp(ir.RankedTensorType.get(shape, output), operands, list(range(len(shape))))
    block = operation.computation.blocks.append(*(ir.RankedTensorType.get((), one) for one in inputs))
    inner = context.replace(avals_in=[one.aval for one in body.invars], avals_out=[body.outvars[0].aval])
    with ir.InsertionPoint(block):
        stablehlo.return_(mlir.lower_fun(functools.partial(_value, body), False)(inner, *block.arguments))
    return operation.results


_formula = Primitive("formula")
_formula.def_abstract_eval(lambda *operands, body: operands[0].update(dtype=body.outvars[0].aval.dtype))
mlir.register_lowering(_formula, _lower)


def _operands(equation: Any) -> list[Any]:
    return [one for one in equation.invars if not is_literal(one)]


def _is_arithmetic(equation: Any) -> bool:
    single = not any(one.aval.shape for one in (*equation.invars, *equation.outvars))
    return single and equation.primitive.name in _ARITHMETIC and bool(_operands(equation))


def in_formulas(program: Any) -> Any:
    """A closed jaxpr with its arithmetic gathered into formulas. No number is computed twice."""
    jaxpr = program.jaxpr
    # Walking backwards: the formulas that read each number, by their results. Any other reader is `None`.
    readers: dict[Any, set[Any]] = {one: {None} for one in jaxpr.outvars if not is_literal(one)}
    members: dict[Any, list[Any]] = {}
    for equation in reversed(jaxpr.eqns):
        result = None
        if _is_arithmetic(equation):
            result, *others = readers[equation.outvars[0]]
            result = equation.outvars[0] if others or result is None or len(members[result]) >= LONGEST else result
            members.setdefault(result, []).append(equation)
        for one in _operands(equation):
            readers.setdefault(one, set()).add(result)

    def gathered(last: Any) -> Any:
        equations = members[last.outvars[0]][::-1]
        made = {one.outvars[0] for one in equations}
        free = list(dict.fromkeys(one for equation in equations for one in _operands(equation) if one not in made))
        body = Jaxpr([], free, last.outvars, equations, debug_info=jaxpr.debug_info.with_unknown_names())
        return last.replace(primitive=_formula, invars=free, params={"body": body}) if equations[1:] else last

    kept = [
        gathered(one) if _is_arithmetic(one) else one
        for one in jaxpr.eqns
        if not _is_arithmetic(one) or one.outvars[0] in members
    ]
    return ClosedJaxpr(jaxpr.replace(eqns=kept), program.consts)
