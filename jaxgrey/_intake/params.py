"""Checks parameters that the caller gives, or has edited, against those of the model."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import PyTree

from jaxgrey._data.panel import Panel, core_shape
from jaxgrey._data.types import namespace, on_host
from jaxgrey._intake.arrays import as_numbers, check_batch
from jaxgrey._intake.call import widened
from jaxgrey._model.observe import observe
from jaxgrey._model.protocol import Model
from jaxgrey._model.sources import FROM_DATA, Given, Source
from jaxgrey._runtime.settings import without_mesh

OPTIONAL = ("c", "power")  # parameters that the caller may leave out; the model decides what that means
ANY_LENGTH = 16  # the length of series to trace with, where the parameters' shapes do not depend on it


def refusal(model: Model, what: str) -> TypeError:
    """The error for parameters that were given to, or edited in, a model that they do not fully determine."""
    return TypeError(
        f"the parameters of {model.name} do not determine it, so they cannot be {what}. "
        "A linear, Bernoulli or Lotka-Volterra model, or an Equation, takes parameters. So does a family of your own "
        "if it has a from_params method"
    )


def _each(check: Callable[[str, Any, Any], Any], like: PyTree, params: PyTree) -> PyTree:
    """Call `check(name, own, given)` for each parameter that the model has in `like`, with the caller's value."""
    if type(params) is not type(like):
        raise TypeError(f"params must be a {type(like).__name__}, as fit.params is; got {type(params).__name__}")

    def one(path: Any, own: Any, given: Any) -> Any:
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        if own is None and given is not None:
            raise ValueError(f"params.{name} must be None, since this model has no such parameter; got {given!r}")
        return None if own is None else check(name, own, given)

    return jax.tree.map_with_path(one, like, params, is_leaf=lambda part: part is None)


def _array(name: str, value: Any, core: tuple[int, ...], batch: tuple[int, ...]) -> Any:
    """A parameter as floating-point numbers with all the batch's axes."""
    if value is None:
        raise ValueError(f"params.{name} must have shape {(..., *core)}; got None".replace("Ellipsis", "..."))
    array = as_numbers(f"params.{name}", value)
    if core_shape(array, len(core)) != core:
        raise ValueError(f"params.{name} must have shape {(..., *core)}; got {array.shape}".replace("Ellipsis", "..."))
    check_batch(f"params.{name}", array.shape[: array.ndim - len(core)], batch)
    array = array if array.dtype.kind == "f" else array.astype(float)
    return array if array.shape == batch + core else namespace(array).broadcast_to(array, batch + core)


@functools.lru_cache(maxsize=256)
def _shapes(structure: Any, leaves: tuple[Any, ...], n: int, d: int, drivers: int | None) -> PyTree:
    """The shapes of one series' parameters, found by tracing a fit of the model."""

    def params(leaves: Any, x: Any, exog: Any) -> PyTree:
        model = structure.unflatten(leaves)
        series = observe(Panel(x, exog=exog), model.traits).series
        return model.params(model.estimate(series).theta, series)

    x, exog = (None if k is None else jax.ShapeDtypeStruct((n, k), np.float32) for k in (d, drivers))
    with without_mesh():
        return jax.eval_shape(params, leaves, x, exog)


def read_params(model: Model, panel: Panel, params: PyTree) -> tuple[Panel, Source]:
    """Check any `params` of a call. Returns the panel, broadcast against them, and where its estimates come from."""
    if params is None:
        return panel, FROM_DATA
    if not model.traits.takes_params:
        raise refusal(model, "given")
    leaves, structure, slots, ranks, whole_types, *_ = model._parts
    types = [
        jax.ShapeDtypeStruct(np.shape(leaf)[np.ndim(leaf) - rank :], whole or np.float32)
        for leaf, rank, whole in zip(leaves, ranks, whole_types, strict=True)
    ]
    n, d = panel.x.shape[-2:]
    n = n if any(slot.search.axis == "intervals" and types[slot.leaf].size > 1 for slot in slots) else ANY_LENGTH
    like = _shapes(structure, tuple(types), n, d, None if panel.exog is None else panel.exog.shape[-1])

    def check(name: str, own: Any, given: Any) -> Any:
        if given is None and name in OPTIONAL:
            return None
        return _array(name, np.zeros(own.shape) if given is None and not own.size else given, own.shape, panel.batch)

    def own_batch(name: str, own: Any, given: Any) -> None:
        if given is not None:
            shape = as_numbers(f"params.{name}", given).shape
            shapes.append((f"params.{name}", shape[: max(len(shape) - own.ndim, 0)]))

    shapes: list[tuple[str, tuple[int, ...]]] = []
    _each(own_batch, like, params)
    panel = widened(panel, shapes)
    return panel, Given(True, (), _each(check, like, params))


def read_edit(model: Model, solved: PyTree, params: PyTree, batch: tuple[int, ...]) -> PyTree | None:
    """Check a fit's `params` against those that it was `solved` with. Returns `None` if they are known to be equal."""
    if params is solved:
        return None
    (old, *layout), (new, *given) = jax.tree.flatten(solved), jax.tree.flatten(params)
    if layout == given and all(map(_known_equal, old, new)):
        return None
    params = _each(lambda name, own, given: _array(name, given, np.shape(own)[len(batch) :], batch), solved, params)
    if model.traits.takes_params:
        return params
    pairs = list(zip(old, jax.tree.leaves(params), strict=True))
    if any(_comparable(a, b) and not np.array_equal(a, b, equal_nan=True) for a, b in pairs):
        raise refusal(model, "edited")
    return _without_derivative(model, solved, params)


def _comparable(*arrays: Any) -> bool:
    return all(not isinstance(a, jax.Array) or on_host(a) for a in arrays)


def _known_equal(a: Any, b: Any) -> bool:
    if a is b or not _comparable(a, b):
        return a is b
    a, b = np.asarray(a), np.asarray(b)
    return a.shape == b.shape and a.dtype == b.dtype and np.array_equal(*(v.view(f"u{v.itemsize}") for v in (a, b)))


def _without_derivative(model: Model, solved: PyTree, params: PyTree) -> PyTree:
    """Pass on the parameters of a model that does not read them, and raise if they alone are differentiated.

    The derivative would otherwise be zero, without any warning.
    """
    if _comparable(*jax.tree.leaves(params)):
        return params
    checked = jax.custom_jvp(lambda _, params: params)

    @functools.partial(checked.defjvp, symbolic_zeros=True)
    def _(primals: Any, tangents: Any) -> Any:
        old, new = ([isinstance(v, SymbolicZero) for v in jax.tree.leaves(part)] for part in tangents)
        if any(a and not b for a, b in zip(old, new, strict=True)):
            raise refusal(model, "differentiated")
        return primals[1], tangents[1]

    return checked(solved, params)
