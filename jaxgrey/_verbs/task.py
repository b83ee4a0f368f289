"""A task is a function of one series. This makes it into work for the runtime."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int8, PyTree

from jaxgrey._model.status import failed
from jaxgrey._numerics.guards import isolate, once
from jaxgrey._runtime.program import Named
from jaxgrey._verbs.rows import Rows

# A function of (model, rows, *options) that returns an `Outcome`, followed by its hashable options.
Task = tuple[Any, ...]

GAPPY = ("x", "exog")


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

    An array's name is that of a field of `Rows`, or else its index among the leaves of the model and of `Rows.held`.
    """

    own: Named
    shared: Named


@dataclasses.dataclass(frozen=True)
class PerSeries:
    """A task as a function of one series' `Arguments`, given the trees of the model and of `Rows.held`."""

    task: Task
    model: Any
    held: Any
    reach: int

    def __call__(self, own: Named, shared: Named, complete: bool) -> Outcome:
        def attempt(given: Named) -> Outcome:
            count, given = self.model.num_leaves, dict(given)
            leaves = [given.pop(str(i)) for i in range(count + self.held.num_leaves)]
            rows = Rows(**given, held=self.held.unflatten(leaves[count:]), complete=complete, reach=self.reach)
            return self.task[0](self.model.unflatten(leaves[:count]), rows, *self.task[1:])

        outcome = isolate(attempt, lambda result: failed(result.reason), own | shared)
        outcome = outcome._replace(reason=once(outcome.reason))
        bad = failed(outcome.reason)
        return jax.tree.map(lambda a: jnp.where(bad, jnp.nan, a) if a.dtype.kind == "f" else a, outcome)
