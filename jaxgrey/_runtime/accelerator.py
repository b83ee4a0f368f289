"""Chooses the form in which an accelerator gets a program, and runs it over a group. No model knows of these forms."""

import contextlib
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxgrey._runtime.formulas import in_formulas
from jaxgrey._runtime.lanes import in_lanes
from jaxgrey._runtime.plan import Cost
from jaxgrey._runtime.program import Marks, Program, chosen
from jaxgrey._runtime.recurrences import without_loops
from jaxgrey._runtime.scalars import TooLarge, in_scalars

MOST_OPERATIONS = 12_000  # on single numbers. The compiler's time grows faster than their count
MOST_LIVE_BYTES = 2**13  # of one series, held at a time. Beyond a thread's registers they spill to memory
MOVES = 8  # a program of arrays computes at most about this many numbers for each that is left in scalar form


class ArrayForm:
    """A program that keeps its arrays, with its loops over time replaced by parallel scans."""

    def __init__(self, program: Program, complete: bool, own: Marks):
        self.program, self.complete, self.own = program, complete, own
        self.rewritten = self._rewritten()

    def _rewritten(self) -> Program:
        program = self.program
        return Program(lambda inputs, c: without_loops(program.traced(c), inputs), program.inputs, (), program.settings)

    @property
    def cost(self) -> Cost:
        """The estimated cost of one series."""
        return self.rewritten.cost(self.complete, self.own)

    def __call__(self, inputs: Sequence[Array]) -> list[Array]:
        """The outputs, with the series on the last axis of each, as they are on that of each own input."""
        return in_lanes(self.rewritten.traced(self.complete), inputs, self.own)


class ScalarForm(ArrayForm):
    """One variant of a program as a function from single numbers to single numbers."""

    def _rewritten(self) -> Program:
        program = self.program
        numbers = [jax.ShapeDtypeStruct((), one.dtype) for one in program.inputs for _ in range(one.size)]
        return Program(lambda n, c: in_scalars(program.traced(c), n, MOST_OPERATIONS), numbers, (), program.settings)

    @property
    def cost(self) -> Cost:
        return Cost.of(self.rewritten.traced(self.complete), chosen(self.program.inputs, self.own))

    def __call__(self, inputs: Sequence[Array]) -> list[Array]:
        size = chosen(inputs, self.own)[0].shape[-1]
        lanes = size | 1  # XLA gives a thread up to four series if their number is even, which spills its registers
        # XLA would launch a kernel for each number that it computes from shared ones alone. It cannot see that this
        # test always holds, and so gives that work to every thread. The compiler after it can, and drops the test.
        always = lax.iota(jnp.int32, lanes) | 1 != 0
        vectors: list[Array] = []
        for a, own, one in zip(inputs, self.own, self.program.inputs, strict=True):
            rows = jnp.pad(a.reshape(one.size, size), ((0, 0), (0, lanes - size))) if own else a.reshape(one.size)
            numbers = (lax.index_in_dim(rows, i, keepdims=False) for i in range(one.size))
            vectors += numbers if own else (jnp.where(always, number, jnp.zeros_like(number)) for number in numbers)
        formulas = in_formulas(self.rewritten.traced(self.complete))
        found = in_lanes(formulas, vectors, [True] * len(vectors), False, lax.optimization_barrier)
        # Without the barrier, each place of a result gets a thread of its own, which does the series' work again.
        results = (vector[:size] for vector in lax.optimization_barrier(found))
        return [
            jnp.asarray(list(itertools.islice(results, one.size)), one.dtype).reshape(*one.shape, size)
            for one in self.program.outputs
        ]


def form_for(program: Program, complete: bool, own: Marks) -> ArrayForm:
    """One variant of a program as single numbers if it is small enough, and otherwise as arrays."""
    with contextlib.suppress(TooLarge):
        if program.cost(complete, own).operations <= MOVES * MOST_OPERATIONS:
            scalar = ScalarForm(program, complete, own)
            if scalar.cost.working <= MOST_LIVE_BYTES:
                return scalar
    return ArrayForm(program, complete, own)
