"""Freezes the functions that a caller puts in a model, so that they keep computing what they did when given.

Compiled programs are cached by the identity of the functions in them. A function that reads an outside variable, such
as `lambda t: t**p`, would therefore go on using whatever value p had when it was first compiled. To prevent that, each
function is traced as soon as it is given, and the trace becomes part of its identity.
"""

import contextlib
import hashlib
import re
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from types import FunctionType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.tree_util import Partial
from jaxtyping import Array, PyTree

from jaxgrey._model.hyperparameters import Tree
from jaxgrey._model.report import ignoring

# The shapes of a function's arguments.
Shapes = tuple[tuple[int, ...], ...]
# The positional and the keyword arguments of one call.
Example = tuple[tuple[Any, ...], dict[str, Any]]

MOST_EXAMPLES = 4

CHANGED = (
    "the function {name} reads a variable that has changed since the model was made, and {need}. Make the model "
    "again, or pass the value as an argument, as in jax.tree_util.Partial(function, value)"
)


def with_static_functions(tree: Tree) -> Tree:
    """Move each function among a tree's leaves, such as a network's activation, into its static structure."""
    return jax.tree.map(lambda leaf: jax.tree_util.Partial(leaf) if callable(leaf) else leaf, tree)


def _contents(program: Any) -> Iterator[Any]:
    """Yield everything that determines what a jaxpr computes: its operations, their connections and its constants."""
    jaxpr = getattr(program, "jaxpr", program)
    order = {variable: i for i, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def operands(variables: Sequence[Any]) -> list[Any]:
        return [np.asarray(one.val) if hasattr(one, "val") else order[one] for one in variables]

    yield from getattr(program, "consts", ())
    for equation in jaxpr.eqns:
        yield from (equation.primitive.name, *operands(equation.invars))
        for option in jax.tree.leaves(dict(equation.params)):
            if hasattr(option, "traced"):  # the function has called a verb, and this is the program of one series
                option = option.traced(False)
            yield from _contents(option) if hasattr(getattr(option, "jaxpr", option), "eqns") else [option]
        order.update({variable: len(order) + i for i, variable in enumerate(equation.outvars)})
    yield from operands(jaxpr.outvars)


def fingerprint(program: Any) -> Hashable:
    """A hashable key that is equal for two jaxprs with the same operations and constants.

    A jaxpr that closes over a traced value gets a key that equals no other.
    """
    digest = hashlib.sha256()
    for item in _contents(program):
        if isinstance(item, jax.core.Tracer):
            return object()
        if hasattr(item, "shape") and hasattr(item, "__array__"):
            is_key = jnp.issubdtype(item.dtype, jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(item) if is_key else item).tobytes())
        else:
            digest.update(re.sub(r"0x[0-9a-f]+", "", repr(item)).encode() + b" ")
    return digest.digest()


def trace(function: Callable[..., Any], double: bool, /, *arguments: Any, **keywords: Any) -> tuple[Any, Any]:
    """Trace a function afresh, in float64 if `double` is true and otherwise in float32.

    Only the shapes and types of the arguments are used. Returns the jaxpr and the shapes of the result.
    """

    def abstract(leaf: Any) -> jax.ShapeDtypeStruct:
        dtype = jnp.result_type(leaf)
        return jax.ShapeDtypeStruct(np.shape(leaf), jnp.result_type(float) if dtype in (np.float32, float) else dtype)

    with jax.enable_x64(double), jax.numpy_dtype_promotion("standard"):
        # Allow type promotion, because the function may have been written for the other precision.
        types = jax.tree.map(abstract, (arguments, keywords))
        return jax.make_jaxpr(lambda given: _in_order(function(*given[0], **given[1])), return_shape=True)(types)


def _in_order(tree: PyTree) -> PyTree:
    """Convert the dicts in a tree to `OrderedDict`s, because JAX would otherwise sort their keys."""
    return jax.tree.map(lambda part: OrderedDict(part) if _is_dict(part) else part, tree, is_leaf=_is_dict)


def _is_dict(part: object) -> bool:
    return type(part) is dict


def _signature(given: PyTree) -> Hashable:
    leaves, structure = jax.tree.flatten(given)
    return structure, tuple((np.shape(leaf), jnp.issubdtype(jnp.result_type(leaf), jnp.floating)) for leaf in leaves)


class _Trace(NamedTuple):
    """The jaxpr of a function for one set of argument shapes and one precision, with the structure of its result."""

    signature: Hashable
    double: bool
    program: Any
    result: Any
    fingerprint: Hashable

    @staticmethod
    def of(function: Callable[..., Any], double: bool, example: Example) -> "_Trace":
        program, result = trace(function, double, *example[0], **example[1])
        # NumPy constants are copied, since the caller may change theirs, and since JAX would reuse its own converted
        # copy in the other precision for as long as that lived.
        constants = [one if isinstance(one, jax.Array) else np.array(one) for one in program.consts]
        copy = core.ClosedJaxpr(program.jaxpr, constants)
        return _Trace(_signature(example), double, copy, jax.tree.structure(result), fingerprint(copy))

    def __call__(self, given: PyTree) -> PyTree:
        pairs = zip(jax.tree.leaves(given), self.program.in_avals, strict=True)
        return self.result.unflatten(
            core.jaxpr_as_fun(self.program)(*(jnp.asarray(a, kind.dtype) for a, kind in pairs))
        )


class _NotAccepted(Exception):
    """The caller's function does not take an example's arguments."""


class Captured:
    """A function that is frozen by tracing, so that later changes to the variables it reads have no effect.

    Two instances are equal if their functions have the same code and gave the same traces. A call uses the trace that
    matches the shapes of its arguments and the precision of its last positional argument.

    Args:
        examples: positional and keyword arguments that the function may be called with. It is traced, in float32 and in
            float64, for the first `MOST_EXAMPLES` that it accepts.

    Attributes:
        examples: the examples for which it was traced.
        reads_traced: whether the function closes over a traced value. Such a function cannot be frozen, so the instance
            calls it directly and is equal only to itself.
    """

    def __init__(self, function: Callable[..., Any], examples: Sequence[Example]):
        self.function, self.reads_traced = function, False
        self._source = function.__code__ if isinstance(function, FunctionType) else function
        self.examples: list[Example] = []
        self._traces: list[_Trace] = []
        current = bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]
        for example in examples:
            if len(self.examples) < MOST_EXAMPLES and self._add(example, current):
                self.examples.append(example)
                if self.reads_traced:
                    # The precision must not be switched while a traced value is in use, so keep no traces.
                    self._traces = []
                    break
                with ignoring("Explicitly requested dtype"):  # the caller did not ask for this precision
                    self._add(example, not current)
        self._key = frozenset((one.double, one.fingerprint) for one in self._traces) or object()

    def _add(self, example: Example, double: bool) -> bool:
        def attempt(*arguments: Any, **keywords: Any) -> Any:
            try:
                return jax.tree.map(jnp.asarray, _in_order(self.function(*arguments, **keywords)))
            except Exception as error:  # an error of the caller's own is raised again by the real call
                raise _NotAccepted from error

        try:
            self._traces.append(_Trace.of(attempt, double, example))
        except _NotAccepted:
            return False
        self.reads_traced = not isinstance(self._traces[-1].fingerprint, bytes)
        return True

    def checked(self) -> "Captured":
        """Refuse a function that calls back into Python, which would escape both the freezing and the precision."""
        names = (item for one in self._traces for item in _contents(one.program) if isinstance(item, str))
        if {"pure_callback", "io_callback"}.intersection(names):
            raise TypeError(
                "a function in a model cannot use a callback, whose variables and precision are out of reach. Write it "
                "in jax.numpy, or compute its values first and pass them as drivers"
            )
        return self

    def _check_unchanged(self, need: str) -> None:
        if self._traces and Captured(self.function, self.examples) != self:
            raise ValueError(CHANGED.format(name=getattr(self.function, "__name__", self.function), need=need))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        wanted = _signature((arguments, keywords)), jnp.result_type(arguments[-1]) == np.float64
        for one in self._traces:
            if (one.signature, one.double) == wanted:
                return one((arguments, keywords))
        self._check_unchanged("it must be traced again for arguments of these shapes")
        return self.function(*arguments, **keywords)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Captured) and self._key == other._key and bool(self._source == other._source)

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return repr(self.function)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Captured":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        self._check_unchanged("a pickle holds only the function")
        return Captured, (self.function, self.examples)


def captured(function: Callable[..., Any], shapes: Shapes) -> Captured:
    """Freeze a function whose arguments will be arrays of the given shapes."""
    examples: list[Example] = [(tuple(map(np.ones, shapes)), {})]
    return function if isinstance(function, Captured) else Captured(function, examples).checked()


def as_pytree_function(function: Callable[..., Any], *shapes: Shapes) -> Any:
    """Freeze a function and turn it into a pytree whose leaves are all numbers.

    Each of `shapes` is one possible set of shapes for its arguments. The numbers in an Equinox module or in a
    `jax.tree_util.Partial` remain leaves, and any traced values that the function closes over become leaves.
    """
    if isinstance(function, eqx.Module):
        return with_static_functions(function)
    partial = with_static_functions(function) if isinstance(function, Partial) else Partial(function)
    if isinstance(partial.func, Captured):
        return partial
    own, keywords = jax.tree.map(lambda a: np.ones(np.shape(a), _kind(a)), (partial.args, partial.keywords))
    fixed = Captured(partial.func, [((*own, *map(np.ones, one)), keywords) for one in shapes]).checked()
    if fixed.reads_traced:
        return _with_traced_values(partial, shapes)
    return Partial(fixed, *partial.args, **partial.keywords)


def _kind(leaf: Any) -> Any:
    return leaf.dtype if isinstance(getattr(leaf, "dtype", None), np.dtype) else type(leaf)


def _with_traced_values(function: Callable[..., Any], shapes: Sequence[Shapes]) -> Partial:
    """Turn the traced values that a function closes over into leaves of a `Partial`.

    This is done for the first `MOST_EXAMPLES` sets of shapes that the function accepts.
    """
    dtype, closed, values = jnp.result_type(float), {}, {}
    for one in shapes:
        with contextlib.suppress(Exception), jax.numpy_dtype_promotion("standard"):
            closed[one], values[one] = jax.closure_convert(
                lambda *a: _in_order(function(*a)), *(np.ones(s, dtype) for s in one)
            )
        if len(closed) == MOST_EXAMPLES:
            break

    def call(values: dict[Shapes, list[Array]], *arguments: Array) -> Any:
        if (one := tuple(map(jnp.shape, arguments))) not in closed:
            raise ValueError("a function of so many drivers cannot close over a traced value; pass it in a Partial")
        return closed[one](*(a.astype(dtype) for a in arguments), *values[one])

    return Partial(call, values)
