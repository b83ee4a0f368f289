"""A program of one series with its arrays taken apart into numbers, which an accelerator keeps in registers.

On a GPU, each sum over time and each pass of a loop ends a kernel, and what was computed so far goes through memory.
Once its sums are written out term by term, a program has only operations on single numbers. Over a batch those are all
elementwise, and XLA joins them into a few kernels with a thread for each series. On a CPU the same form is far slower.

A value here is one of three things. A NumPy array of numbers is known at trace time. A NumPy array of objects holds a
traced or a known number in each place. A traced array is whole, and is what an operation without a rule below gives.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgrey._runtime.jaxprs import ELEMENTWISE, REDUCTIONS, bind, evaluate, scan_operands

Value = Any  # one of the three above
Number = Any  # a NumPy scalar, or a traced one


class TooLarge(Exception):
    """The program has more operations than were allowed."""


def _is_known(value: Value) -> bool:
    return isinstance(value, np.ndarray | np.generic) and value.dtype != object


def _table(numbers: Iterable[Number], shape: Sequence[int]) -> np.ndarray:
    return np.fromiter(numbers, object, math.prod(shape)).reshape(shape)


def _whole(value: Value, kind: Any) -> Any:
    """The value as one array, of the shape and dtype of `kind`."""
    if not isinstance(value, np.ndarray) or _is_known(value):
        return value
    if not value.size:
        return np.zeros(kind.shape, kind.dtype)
    return lax.concatenate([lax.reshape(number, (1,)) for number in value.flat], 0).reshape(kind.shape)


def _simplest(value: Value, kind: Any) -> Value:
    """An array of objects that are all known as an array of numbers; any other value as it is."""
    if isinstance(value, np.ndarray) and value.dtype == object and all(map(_is_known, value.flat)):
        return value.astype(kind.dtype)
    return value


def _padded(x: np.ndarray, filling: np.ndarray, *, padding_config: Sequence[tuple[int, int, int]]) -> np.ndarray:
    for axis, (low, high, between) in enumerate(padding_config):
        size = x.shape[axis]
        place = np.arange(low + high + size + max(size - 1, 0) * between) - low
        source = np.where((place >= 0) & (place % (between + 1) == 0), np.minimum(place // (between + 1), size), size)
        margin = np.broadcast_to(filling, (*x.shape[:axis], 1, *x.shape[axis + 1 :]))
        x = np.concatenate([x, margin], axis).take(source, axis)
    return x


def _broadcast(x: np.ndarray, *, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: Any) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _sliced(x: Any, *, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    return x[(*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)]


# These only move numbers about, which NumPy does as well for objects.
_MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "pad": _padded,
    "reshape": lambda x, new_sizes, dimensions, **_: x.transpose(dimensions or range(x.ndim)).reshape(new_sizes),
    "rev": lambda x, dimensions: np.flip(x, tuple(dimensions)) if x.ndim else x,
    "slice": _sliced,
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, dimensions: np.squeeze(x, tuple(dimensions)),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "tile": lambda x, reps: np.tile(x, reps),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "unstack": lambda x, axis: [x.take([i], axis).squeeze(axis) for i in range(x.shape[axis])],
}

# What is worked out at trace time if its operands are known. Masks and indices mostly are, for a complete series.
_FOLDED: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "and": np.bitwise_and,
    "eq": np.equal,
    "ge": np.greater_equal,
    "gt": np.greater,
    "le": np.less_equal,
    "lt": np.less,
    "max": np.maximum,
    "min": np.minimum,
    "mul": np.multiply,
    "ne": np.not_equal,
    "neg": np.negative,
    "not": np.invert,
    "or": np.bitwise_or,
    "sub": np.subtract,
}


def _folded(name: str, numbers: Sequence[Number], params: dict[str, Any]) -> Number | None:
    """Simplify an operation on single numbers at trace time, such as x + 0. Returns `None` if it must be computed."""
    first = numbers[0]
    if name == "select_n" and (_is_known(first) or all(case is numbers[1] for case in numbers[2:])):
        return numbers[1 + int(first)] if _is_known(first) else numbers[1]
    if name in ("and", "or") and first.dtype == bool and (known := list(filter(_is_known, numbers))):
        return known[0] if known[0] == (name == "or") else numbers[_is_known(first)]
    if not all(map(_is_known, numbers)):
        neutral = {"add": 0, "mul": 1}.get(name)
        return next((numbers[1 - i] for i, one in enumerate(numbers) if _is_known(one) and one == neutral), None)
    with np.errstate(all="ignore"):
        if name == "convert_element_type" and first.dtype.kind in "biu":
            return first.astype(params["new_dtype"])
        if name in _FOLDED and first.dtype.kind in "biuf" and not any(params.values()):
            return _FOLDED[name](*numbers)
    return None


class _Scalars:
    """Evaluates a jaxpr number by number, and raises `TooLarge` after `most` operations. Repeats are computed once."""

    def __init__(self, most: int):
        self.left = most
        self.done: dict[Hashable, tuple[Any, Any]] = {}  # with the operands, which keeps their ids from being reused

    def once(self, what: Hashable, operands: Sequence[Any], compute: Callable[[], Any]) -> Any:
        key = what, *[(a.dtype, a.shape, a.tobytes()) if _is_known(a) else id(a) for a in operands]
        if key not in self.done:
            self.left -= 1
            if self.left < 0:
                raise TooLarge
            self.done[key] = operands, compute()
        return self.done[key][1]

    def apart(self, value: Value) -> np.ndarray:
        """The value as an array of objects."""
        if isinstance(value, np.ndarray | np.generic):
            return _table(value.flat, value.shape) if _is_known(value) else np.asarray(value)
        if not value.ndim:
            return _table([value], ())

        def numbers() -> np.ndarray:
            # Without the barrier, XLA would compute the array again for each of its numbers.
            flat = lax.optimization_barrier(value).reshape(-1)
            return _table((lax.index_in_dim(flat, i, keepdims=False) for i in range(value.size)), value.shape)

        return self.once("apart", [value], numbers)

    def operate(self, primitive: Any, *numbers: Number, **params: Any) -> Number:
        """An elementwise primitive, on single numbers."""
        if (found := _folded(primitive.name, numbers, params)) is not None:
            return found
        return self.once((primitive, *params.items()), numbers, lambda: primitive.bind(*numbers, **params))

    def each(self, primitive: Any, *values: Value, **params: Any) -> np.ndarray:
        """An elementwise primitive, on arrays that broadcast."""
        tables = np.broadcast_arrays(*map(self.apart, values))
        places = zip(*(table.flat for table in tables), strict=True)
        return _table((self.operate(primitive, *numbers, **params) for numbers in places), tables[0].shape)

    def run(self, program: Any, inputs: Sequence[Value]) -> list[Value]:
        """The outputs of a jaxpr."""
        return evaluate(program, inputs, self.apply, _constant)

    def apply(self, equation: Any, values: list[Value]) -> list[Value]:
        """The outputs of one equation."""
        found = self._by_rule(equation, values)
        if found is None:
            operands = [_whole(value, variable.aval) for value, variable in zip(values, equation.invars, strict=True)]
            found = bind(equation, *operands)
        outputs = found if isinstance(found, list | tuple) else [found]
        return [_simplest(value, variable.aval) for value, variable in zip(outputs, equation.outvars, strict=True)]

    def _by_rule(self, equation: Any, values: list[Value]) -> Value | list[Value] | None:
        name, params, kinds = equation.primitive.name, equation.params, [one.aval for one in equation.outvars]
        if name in ("copy", "optimization_barrier", "stop_gradient"):  # derivatives have been taken by now
            return values
        if name == "iota":
            return np.indices(params["shape"], params["dtype"])[params["dimension"]]
        if name == "scan":
            return self.scan(equation, values)
        if any(jnp.issubdtype(one.aval.dtype, jax.dtypes.extended) for one in (*equation.invars, *equation.outvars)):
            return None  # random keys
        if name in _MOVES:
            return _MOVES[name](*(values if all(map(_is_known, values)) else map(self.apart, values)), **params)
        if name in ELEMENTWISE or (name == "bitcast_convert_type" and kinds[0].shape == values[0].shape):
            arrays = [value for value in values if value.ndim and not _is_known(value)]
            if arrays and not any(isinstance(value, np.ndarray) for value in arrays):
                return None  # what is whole stays so while it can, as random draws do, which shortens the program
            return self.each(equation.primitive, *values, **params)
        if name in REDUCTIONS and values[0].size:
            return self.reduced(REDUCTIONS[name], values[0], params["axes"])
        if (
            name == "dot_general"
            and values[0].size
            and all(one.aval.dtype == kinds[0].dtype for one in equation.invars)
        ):
            return self.product(values[0], values[1], params["dimension_numbers"], kinds[0])
        if name == "dynamic_slice":
            starts = {axis: self.apart(start)[()] for axis, start in enumerate(values[1:])}
            return self.window(self.apart(values[0]), starts, params["slice_sizes"])
        if name == "gather" and params["mode"] != lax.GatherScatterMode.FILL_OR_DROP and kinds[0].size:
            return self.gathered(
                self.apart(values[0]), self.apart(values[1]), params["dimension_numbers"], params["slice_sizes"]
            )
        if name in ("cond", "while"):
            numbers = [number for value in values for number in self.apart(value).flat]
            control = functools.partial(self.branch if name == "cond" else self.loop, params, values, kinds)
            return self.once(object() if equation.effects else (name, *params.items()), numbers, control)
        return None

    def reduced(self, primitive: Any, value: Value, axes: Sequence[int]) -> np.ndarray:
        """A reduction over some axes, one term after another."""
        terms = np.moveaxis(self.apart(value), axes, range(len(axes)))
        terms = terms.reshape(-1, *terms.shape[len(axes) :])
        return functools.reduce(functools.partial(self.each, primitive), (terms[i, ...] for i in range(len(terms))))

    def product(self, a: Value, b: Value, numbers: Any, kind: Any) -> np.ndarray:
        """`dot_general`, as sums of products."""
        (summed, paired), a, b = numbers, self.apart(a), self.apart(b)
        front = len(summed[0]) + len(paired[0])
        a, b = (np.moveaxis(x, (*summed[k], *paired[k]), range(front)) for k, x in enumerate((a, b)))
        a, b = np.expand_dims(a, tuple(range(front - b.ndim, 0))), np.expand_dims(b, tuple(range(front, a.ndim)))
        times, plus = (lax.and_p, lax.or_p) if kind.dtype == bool else (lax.mul_p, lax.add_p)
        return self.reduced(plus, self.each(times, a, b), range(len(summed[0])))

    def window(self, x: np.ndarray, starts: dict[int, Number], sizes: Sequence[int]) -> np.ndarray:
        """A slice that starts as near to some indices as fits. For a traced index, it is a choice among all slices."""
        for axis, size in enumerate(sizes):
            start, last = starts.get(axis, np.int32(0)), x.shape[axis] - size
            first = min(max(int(start), 0), last) if _is_known(start) else 0
            found = x.take(range(first, first + size), axis)
            for k in range(1, 1 if _is_known(start) else last + 1):
                reached = self.operate(lax.ge_p, start, start.dtype.type(k))
                found = self.each(lax.select_n_p, reached, found, x.take(range(k, k + size), axis))
            x = found
        return x

    def gathered(self, x: np.ndarray, indices: np.ndarray, numbers: Any, sizes: Sequence[int]) -> np.ndarray:
        """`gather`, as a window for each index."""
        windows = []
        for place in np.ndindex(*indices.shape[:-1]):
            pairs = zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)
            starts = dict(zip(numbers.start_index_map, indices[place], strict=True))
            windows.append(self.window(x, starts | {axis: np.int32(place[k]) for axis, k in pairs}, sizes))
        dropped = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
        kept = [size for axis, size in enumerate(sizes) if axis not in dropped]
        found = np.stack(windows).reshape((*indices.shape[:-1], *kept))
        return np.moveaxis(found, range(-len(kept), 0), numbers.offset_dims)

    def scan(self, equation: Any, values: list[Value]) -> list[Value] | None:
        """A `lax.scan`, with every pass written out."""
        params, (start, stop) = equation.params, scan_operands(equation)
        stacked = (*equation.invars[stop:], *equation.outvars[stop - start :])
        if not params["length"] or any(jnp.issubdtype(one.aval.dtype, jax.dtypes.extended) for one in stacked):
            return None
        carry, order, rows = values[start:stop], -1 if params["reverse"] else 1, []
        tables = [value if _is_known(value) else self.apart(value) for value in values[stop:]]
        for i in range(params["length"])[::order]:
            outputs = self.run(params["jaxpr"], [*values[:start], *carry, *(table[i, ...] for table in tables)])
            carry = outputs[: stop - start]
            rows.append(list(map(self.apart, outputs[stop - start :])))
        return [*carry, *(np.stack(column) for column in zip(*rows[::order], strict=True))]

    def _inside(self, program: Any, inputs: Sequence[Value]) -> list[np.ndarray]:
        """The outputs of a branch or a loop's body, whose results cannot be reused outside it."""
        outer = dict(self.done)
        outputs = list(map(self.apart, self.run(program, inputs)))
        self.done = outer
        return outputs

    def branch(self, params: dict[str, Any], values: list[Value], kinds: Sequence[Any]) -> list[Value]:
        """A `lax.cond`."""
        if _is_known(values[0]):
            return self.run(params["branches"][int(values[0])], values[1:])
        branches = [lambda one=one: _listed(self._inside(one, values[1:])) for one in params["branches"]]
        return _tabled(lax.switch(self.apart(values[0])[()], branches), kinds)

    def loop(self, params: dict[str, Any], values: list[Value], kinds: Sequence[Any]) -> list[Value]:
        """A `lax.while_loop`. If the function uses `vmap`, its test has an entry for each part of the state."""
        middle, start = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

        def going(carry: list[list[Number]]) -> np.ndarray:
            return self._inside(params["cond_jaxpr"], [*values[:middle], *_tabled(carry, kinds)])[0]

        def step(carry: list[list[Number]]) -> list[list[Number]]:
            moved = _listed(self._inside(params["body_jaxpr"], [*values[middle:start], *_tabled(carry, kinds)]))
            if params["cond_jaxpr"].out_avals[0].size == 1:
                return moved
            active = going(carry).ravel()
            return [
                list(map(lax.select, active.repeat(len(new) // len(active)), new, old))
                for new, old in zip(moved, carry, strict=True)
            ]

        first = _listed(map(self.apart, values[start:]))
        return _tabled(
            lax.while_loop(lambda carry: functools.reduce(lax.bitwise_or, going(carry).flat), step, first), kinds
        )


def _listed(tables: Iterable[np.ndarray]) -> list[list[Number]]:
    return [list(table.flat) for table in tables]


def _tabled(lists: Sequence[Sequence[Number]], kinds: Sequence[Any]) -> list[Value]:
    return [_table(numbers, kind.shape) for numbers, kind in zip(lists, kinds, strict=True)]


def _constant(value: Any, kind: Any) -> Value:
    return value if jnp.issubdtype(kind.dtype, jax.dtypes.extended) else np.asarray(value, kind.dtype)


def in_scalars(program: Any, numbers: Sequence[jax.Array], most: int) -> list[Number]:
    """The numbers in a closed jaxpr's outputs, from those in its inputs. After `most` operations it gives up."""
    scalars, given = _Scalars(most), iter(numbers)
    outputs = scalars.run(program, [_table(given, kind.shape) for kind in program.in_avals])
    return [number for value in outputs for number in scalars.apart(value).flat]
