"""A function of one series as a traced program, and the programs of its derivatives."""

import contextvars
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.interpreters import partial_eval
from jaxtyping import Array, PyTree

from jaxgrey._runtime.plan import Cost
from jaxgrey._runtime.settings import Settings, using, without_mesh

Arrays = Sequence[Any]  # of NumPy or of JAX
Marks = tuple[bool, ...]  # one for each input, or for each output
OfOneSeries = Any  # a function of one series' arrays, and of whether they are known to have no gap

INSIDE_PROGRAM = contextvars.ContextVar("inside_program", default=False)  # one series' function is being traced


class Work(NamedTuple):
    """A function to apply to each series. Programs are kept by it, so its parts must be hashable.

    Attributes:
        own: marks the arrays that have a first axis over the series. The others are shared.
        gappy: marks the arrays in which NaN is a gap. A series is complete if they have none. If any is marked, the
            result is an `Outcome`, whose reason is at least `INFINITE` for a series that was wrongly taken as complete.
        dtypes: what each array is computed in.
        label: names the work during a long wait.
        costly: a series takes far longer than one regression.
        fleeting: it holds a function of the caller's, who may well make a new one for each call.
    """

    function: OfOneSeries
    own: Marks
    gappy: Marks
    dtypes: tuple[np.dtype, ...]
    label: str = "a batch"
    costly: bool = False
    fleeting: bool = False


def chosen(items: Sequence[Any], marks: Sequence[bool]) -> list[Any]:
    """The marked items."""
    return [item for item, mark in zip(items, marks, strict=True) if mark]


def merged(marks: Sequence[bool], marked: Sequence[Any], others: Sequence[Any]) -> list[Any]:
    """Interleave two lists: take the next of `marked` where the mark is true, and else the next of `others`."""
    sources = iter(others), iter(marked)
    return [next(sources[mark]) for mark in marks]


def is_inexact(value: Any) -> bool:
    """Whether an array or a type can have a derivative."""
    return jnp.issubdtype(value.dtype, jnp.inexact)


class Program:
    """A function of one series for known shapes, in a general variant and a faster one for complete series.

    Attributes:
        inputs: their shapes and dtypes.
        gappy: the inputs that must hold no NaN for the faster variant.
        outputs, structure: the shapes and dtypes of the result's leaves, and its tree, once a variant is traced.
    """

    outputs: list[jax.ShapeDtypeStruct]
    structure: Any

    def __init__(self, function: OfOneSeries, inputs: Sequence[Any], gappy: Marks, settings: Settings):
        self.function, self.inputs, self.gappy, self.settings = function, tuple(inputs), gappy, settings
        self._kept: dict[Any, Any] = {}
        self._lock = threading.RLock()

    def __repr__(self) -> str:
        return f"Program({len(self.inputs)} inputs)"

    def once(self, make: Callable[..., Any], *arguments: Any) -> Any:
        """`make(program, *arguments)`, which is computed once and lives as long as the program."""
        if (key := (make, *arguments)) not in self._kept:
            with self._lock:
                if key not in self._kept:
                    self._kept[key] = make(self, *arguments)
        return self._kept[key]

    def traced(self, complete: bool) -> Any:
        """A variant's closed jaxpr, without the equations that no output needs."""
        with self._lock:
            if complete not in self._kept:
                token = INSIDE_PROGRAM.set(True)
                try:
                    with using(**self.settings._asdict()), without_mesh():
                        trace = jax.make_jaxpr(functools.partial(self.function), (1,), return_shape=True)
                        closed, result = trace(self.inputs, complete)
                finally:
                    INSIDE_PROGRAM.reset(token)
                self.outputs = [jax.ShapeDtypeStruct(one.shape, one.dtype) for one in closed.out_avals]
                self.structure = jax.tree.structure(result)
                needed = partial_eval.dce_jaxpr(closed.jaxpr, [True] * len(self.outputs), instantiate=True)[0]
                self._kept[complete] = core.ClosedJaxpr(needed, closed.consts)
            return self._kept[complete]

    def cost(self, complete: bool, own: Marks) -> Cost:
        """Estimate what one series costs in a variant."""
        return Cost.of(self.traced(complete), chosen(self.inputs, own))

    def __call__(self, inputs: Sequence[Array], complete: bool) -> list[Array]:
        return list(core.jaxpr_as_fun(self.traced(complete))(*inputs))

    def _derived(self, function: OfOneSeries, inputs: Sequence[Any], gappy: Marks) -> "Program":
        program = Program(function, inputs, gappy + (False,) * (len(inputs) - len(gappy)), self.settings)
        program.traced(False)
        return program

    def pruned(self, used: Marks) -> "Program":
        """The program that computes only the outputs marked as `used`."""
        return self._derived(lambda inputs, complete: chosen(self(inputs, complete), used), self.inputs, self.gappy)

    def tangent(self, moving: Marks) -> "Program":
        """The program of the forward derivative in the inputs marked as `moving`.

        It takes all the inputs and then the tangents of the moving ones. It returns the tangents of the floating-point
        outputs.
        """
        count, still = len(moving), [not mark for mark in moving]

        def function(inputs: Sequence[Array], complete: bool) -> list[Array]:
            def moved(values: list[Array]) -> list[Array]:
                outputs = self(merged(moving, values, chosen(inputs[:count], still)), complete)
                return list(filter(is_inexact, outputs))

            return jax.jvp(moved, (chosen(inputs[:count], moving),), (list(inputs[count:]),))[1]

        return self._derived(function, (*self.inputs, *chosen(self.inputs, moving)), self.gappy)

    def adjoint(self, linear: Marks, given: Marks) -> "Program":
        """The transpose of a program that is linear in the inputs marked as `linear`.

        It takes the other inputs and then the cotangents of the outputs marked as `given`. It returns the cotangents of
        the linear inputs.
        """
        known = [not mark for mark in linear]

        def function(inputs: Sequence[Array], complete: bool) -> list[Array]:
            def forward(values: list[Array]) -> list[Array]:
                return chosen(self(merged(linear, values, inputs[: sum(known)]), complete), given)

            return jax.linear_transpose(forward, chosen(self.inputs, linear))(list(inputs[sum(known) :]))[0]

        inputs = (*chosen(self.inputs, known), *chosen(self.outputs, given))
        return self._derived(function, inputs, tuple(chosen(self.gappy, known)))


def _program(work: Work, shapes: tuple[tuple[int, ...], ...], settings: Settings) -> Program:
    return Program(work.function, list(map(jax.ShapeDtypeStruct, shapes, work.dtypes)), work.gappy, settings)


# A program holds its kernels, each of which takes about 10 MB. They are freed when it leaves its cache.
_lasting, _fleeting = (functools.lru_cache(size)(_program) for size in (128, 16))


def program_of(work: Work, arrays: Arrays, settings: Settings) -> Program:
    """The program of some work for the shapes of these arrays."""
    shapes = tuple([a.shape[own:] for a, own in zip(arrays, work.own, strict=True)])
    return (_fleeting if work.fleeting else _lasting)(work, shapes, settings)


@functools.partial(jax.jit, static_argnums=0)
def vmapped(work: Work, arrays: Arrays) -> PyTree:
    """The work's result for each series, by plain `jax.vmap`. It serves wherever the runtime's own loop cannot."""
    axes = [0 if own else None for own in work.own]
    return jax.vmap(lambda *one: work.function(list(map(jnp.asarray, one, work.dtypes)), False), axes)(*arrays)
