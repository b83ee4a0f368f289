"""Compiles a task, a function of one series, for a block of series."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int8, PyTree

from jaxgrey._model.status import Reason, failed, flag, worst
from jaxgrey._numerics.guards import all_finite, isolate
from jaxgrey._runtime.backend import compile_batched
from jaxgrey._runtime.lanes import vmap_lanes
from jaxgrey._verbs.rows import Rows

# A function of (model, rows, *options) that returns an `Outcome`, followed by its hashable options.
Task = tuple[Any, ...]


class Outcome(NamedTuple):
    """What a task gives for a series, or the engine for a batch.

    Attributes:
        values: any tree of arrays. The engine turns its floats to NaN where the series failed.
        reason: a `Reason`.
        aligned: an optional array with one row for each raw row of the series.
    """

    values: PyTree
    reason: Int8[Array, "..."]
    aligned: Any = None


class Arguments(NamedTuple):
    """The inputs of a task, in two parts: those with one entry a series, and those that all series share.

    Each is a dict from a field of `Rows`, or from the index of a leaf of the model as a string, to an array.
    """

    own: dict[str, Any]
    shared: dict[str, Any]


def per_series(task: Task, structure: Any, complete: bool, dtype: np.dtype) -> Callable[[Any, Any], Outcome]:
    """The task as a function of one series' `Arguments`."""

    def attempt(own: dict[str, Array], shared: dict[str, Array]) -> Outcome:
        given = {
            name: value.astype(dtype) if jnp.issubdtype(value.dtype, jnp.floating) else value
            for name, value in (own | shared).items()
        }
        model = jax.tree.unflatten(structure, [given.pop(str(i)) for i in range(structure.num_leaves)])
        rows = Rows(**given, complete=complete)
        outcome = task[0](model, rows, *task[1:])
        if not complete:
            return outcome
        broken = ~all_finite(rows.x) | ~all_finite(
            rows.exog
        )  # tells the engine that the block was not complete after all
        return outcome._replace(reason=worst(outcome.reason, flag(broken, Reason.INFINITE)))

    def masked(own: dict[str, Array], shared: dict[str, Array]) -> Outcome:
        outcome = isolate(attempt, lambda result: failed(result.reason), own, shared)
        bad = failed(outcome.reason)
        return jax.tree.map(lambda a: jnp.where(bad, jnp.nan, a) if a.dtype.kind == "f" else a, outcome)

    return masked


@functools.lru_cache(maxsize=512)
def block_kernel(
    task: Task, structure: Any, complete: bool, dtype: np.dtype, devices: tuple[Any, ...]
) -> Callable[[Any, Any], Outcome]:
    """The compiled task for a block in host memory."""
    return compile_batched(per_series(task, structure, complete, dtype), devices)


@functools.lru_cache(maxsize=512)
def batch_kernel(task: Task, structure: Any, dtype: np.dtype, lanes: int) -> Callable[[Any, Any], Outcome]:
    """The task for a whole batch, as a function that the caller's own transformations can pass through."""
    return jax.jit(vmap_lanes(per_series(task, structure, False, dtype), lanes))
