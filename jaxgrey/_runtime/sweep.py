"""The loop inside a kernel. Each pass computes a group of series side by side, one in each lane."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, Shaped

from jaxgrey._runtime import accelerator, native
from jaxgrey._runtime.lanes import in_lanes, stored
from jaxgrey._runtime.plan import FEW_LANES, Target, lanes_for
from jaxgrey._runtime.program import Marks, Program, chosen, merged

INDEX_LIMIT = 2**31  # a flat array is indexed with 32 bits


class Sweep(NamedTuple):
    """One variant of a program, planned for a batch.

    Attributes:
        own: marks the inputs that have an entry for each series.
        summed: marks the outputs that are summed over the series.
        capacity: how many series the results have room for.
        group: computes the series that lie side by side, on the last axis of each own input and of each output.
    """

    program: Program
    own: Marks
    summed: Marks
    capacity: int
    lanes: int
    native: bool
    cpu: bool
    group: Callable[[Sequence[Array]], list[Array]]

    @staticmethod
    def planned(
        program: Program,
        complete: bool,
        own: Marks,
        summed: Marks,
        capacity: int,
        target: Target,
        *,
        quick: bool = False,
    ) -> "Sweep":
        """Plan the loop, with as many lanes as the program's working memory allows."""
        form = None if target.cpu else program.once(accelerator.form_for, complete, own)
        traced, cost = program.traced(complete), form.cost if form else program.once(Program.cost, complete, own)
        widest = max(one.size for one in [*chosen(program.inputs, own), *program.outputs])
        is_native = target.cpu and native.can_hold(traced) and widest * capacity < INDEX_LIMIT
        lanes = min(lanes_for(cost.working, target, is_native), capacity)
        if not target.cpu and capacity:  # equal groups, so that the last hardly overlaps the one before
            lanes = math.ceil(capacity / math.ceil(capacity / lanes))
        if quick:  # a native loop is then not vectorised, so more lanes would only waste work on a lone series
            lanes = min(lanes, 1 if is_native else FEW_LANES)
        group = form or jax.jit(functools.partial(in_lanes, traced, own=own, native=is_native), inline=True)
        return Sweep(program, own, summed, capacity, lanes, is_native, target.cpu, group)

    def over(self, operands: Sequence[Array]) -> list[Array]:
        """Compute all `capacity` series, which lie along the first axis of each own operand."""
        if self.capacity and self.lanes == self.capacity and not self.native:
            inputs = [jnp.moveaxis(a, 0, -1) if own else a for a, own in zip(operands, self.own, strict=True)]
            outputs = zip(self.group(inputs), self.summed, strict=True)
            return [a.sum(-1, a.dtype) if summed else jnp.moveaxis(a, -1, 0) for a, summed in outputs]
        rows = [self._rows(a) if own else a for a, own in zip(operands, self.own, strict=True)]
        results = self.first(jnp.int32(self.capacity), rows, jnp.zeros(0, np.int32))
        return [
            a.sum(-1, a.dtype).reshape(one.shape) if summed else a.reshape(self.capacity, *one.shape)
            for a, one, summed in zip(results, self.program.outputs, self.summed, strict=True)
        ]

    def first(self, count: Int[Array, ""], rows: Sequence[Array], starts: Int[Array, " inputs"]) -> list[Array]:
        """Compute the first `count` series, which must be at least as many as the lanes. Later outputs are undefined.

        An own operand has a row for each series, or is flat with its first series at an index in any `starts`. The
        outputs are flat too, but one that is to be summed has a column for each lane.
        """
        wanted = tuple(bool(self.capacity and one.size) for one in self.program.outputs)
        loop, results = functools.partial(self._loop, wanted), []
        if any(wanted):
            results = native.call(loop, [*rows, starts], count) if self.native else loop([*rows, starts], count, 0)
        empty = [self._blank(*pair, 0) for pair, mark in zip(self._kinds, wanted, strict=True) if not mark]
        return merged(wanted, results, empty)

    @property
    def _kinds(self) -> list[tuple[jax.ShapeDtypeStruct, bool]]:
        return list(zip(self.program.outputs, self.summed, strict=True))

    def _blank(self, one: jax.ShapeDtypeStruct, summed: bool, filling: Array | int) -> Array:
        filled = jnp.full((one.size, self.lanes) if summed else (self.capacity, one.size), filling).astype(one.dtype)
        return filled if summed else self._rows(filled)

    def _rows(self, a: Shaped[Array, "capacity ..."]) -> Array:
        # Flat where possible, since XLA gives axes of size one odd layouts and then copies the whole array.
        return a.reshape(-1) if a.size < INDEX_LIMIT else a.reshape(len(a), -1)

    def _loop(self, wanted: Marks, operands: list[Array], count: Int[Array, ""], filling: Array | int) -> list[Array]:
        (*rows, starts), lanes, sums = operands, self.lanes, chosen(self.summed, wanted)
        store = stored if self.cpu else jnp.asarray  # it is a loop, for which an accelerator would wait for the host

        def read(i: int, first: Array) -> Array:
            size = self.program.inputs[i].size
            if rows[i].ndim > 1:
                part = lax.dynamic_slice_in_dim(rows[i], first, lanes)
            else:
                part = lax.dynamic_slice(rows[i], [first * size + (starts[i] if starts.size else 0)], [lanes * size])
            # As a transpose of matrices, which XLA does without index arithmetic.
            return part.reshape(lanes, size).T.reshape(*self.program.inputs[i].shape, lanes)

        def step(carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            done, results = carry
            first = jnp.minimum(done, count - lanes)  # the last group overlaps the one before
            fresh = first + jnp.arange(lanes, dtype=jnp.int32) >= done
            inputs = [store(read(i, first)) if own else rows[i] for i, own in enumerate(self.own)]
            updated = []
            for result, output, summed in zip(results, chosen(self.group(inputs), wanted), sums, strict=True):
                output = store(output.reshape(-1, lanes))
                if summed:
                    updated.append(jnp.where(done > 0, result, 0) + jnp.where(fresh[None], output, 0))
                elif result.ndim > 1:
                    updated.append(lax.dynamic_update_slice_in_dim(result, output.T, first, 0))
                else:
                    updated.append(lax.dynamic_update_slice(result, store(output.T).reshape(-1), [first * len(output)]))
            return done + lanes, updated

        start = jnp.int32(0), [self._blank(one, summed, filling) for one, summed in chosen(self._kinds, wanted)]
        if not self.cpu:  # a count that is known at trace time needs no wait either
            return lax.fori_loop(0, -(-self.capacity // lanes), lambda _, carry: step(carry), start)[1]
        return lax.while_loop(lambda carry: carry[0] < count, step, start)[1]
