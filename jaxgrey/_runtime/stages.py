"""Cuts a long program of single numbers into stages, each of which becomes a GPU kernel of its own.

The time that XLA takes to join operations into one kernel grows faster than their number. Whatever is still needed at a
cut has to go through memory, so a program is only cut at a place where that is little.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxgrey._runtime.jaxprs import bind, evaluate, is_literal

LONGEST_STAGE = 2000  # operations
WIDEST_CUT = 192  # the most bytes of one series that may pass from a stage to the next


def _lifetimes(jaxpr: Any) -> dict[Any, tuple[int, int]]:
    """For each value that is computed from the inputs, the equation that makes it and the last one that reads it."""
    made: dict[Any, int] = {}
    read: dict[Any, int] = {}
    inputs = set(jaxpr.invars)
    for i, equation in enumerate(jaxpr.eqns):
        operands = [one for one in equation.invars if not is_literal(one) and (one in made or one in inputs)]
        read |= dict.fromkeys(operands, i)
        made |= dict.fromkeys(equation.outvars if operands else (), i)
    read |= dict.fromkeys((one for one in jaxpr.outvars if not is_literal(one)), len(jaxpr.eqns))
    return {variable: (i, read[variable]) for variable, i in made.items() if variable in read}


def _cuts(held: Int[np.ndarray, " equations"], start: int, stop: int) -> list[int]:
    """The equations that begin a new stage, given the bytes that are `held` before each. No stage is very short."""
    if stop - start <= LONGEST_STAGE:
        return []
    margin = (stop - start) // 6
    cut = start + margin + int(held[start + margin : stop - margin].argmin())
    return [] if held[cut] > WIDEST_CUT else [*_cuts(held, start, cut), cut, *_cuts(held, cut, stop)]


def in_stages(function: Callable[[Sequence[Array]], list[Array]], vectors: Sequence[Array]) -> list[Array]:
    """Compute `function(vectors)`, in which every array has one number for each series, with a barrier at each cut."""
    program = jax.make_jaxpr(function)(vectors)
    equations, lifetimes = program.jaxpr.eqns, _lifetimes(program.jaxpr)
    held = np.zeros(len(equations) + 1, int)
    for variable, (made, read) in lifetimes.items():
        held[made + 1 : read + 1] += variable.aval.dtype.itemsize
    cuts = {id(equations[i]): i for i in _cuts(held, 0, len(equations))}
    latest: dict[Any, Array] = {}  # each value as it came out of the last barrier that it went through

    def current(variables: Sequence[Any], values: Sequence[Array]) -> list[Array]:
        return [a if is_literal(one) else latest.get(one, a) for one, a in zip(variables, values, strict=True)]

    def apply(equation: Any, operands: list[Array]) -> Sequence[Array]:
        if cut := cuts.get(id(equation)):
            crossing = [variable for variable, (made, read) in lifetimes.items() if made < cut <= read]
            latest.update(zip(crossing, lax.optimization_barrier([latest[one] for one in crossing]), strict=True))
        found = bind(equation, *current(equation.invars, operands))
        outputs = found if equation.primitive.multiple_results else [found]
        latest.update(zip(equation.outvars, outputs, strict=True))
        return outputs

    return current(program.jaxpr.outvars, evaluate(program, vectors, apply))
