"""How a model declares its continuous options, and how other layers find and replace them."""

import dataclasses
import inspect
import weakref
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np

Tree = TypeVar("Tree")

POSITIVE = (float(np.finfo(np.float32).tiny), np.inf)


class Search(NamedTuple):
    """What tuning needs to know of a hyperparameter. A model declares one as `name: Annotated[type, Search(...)]`.

    Attributes:
        low, high: the range searched; `None` for an unbounded value.
        axis: the value's own last axis: "intervals", "outputs", "vector", or `None` for a scalar. Any axes before
            it belong to the batch.
        trials: how many points of the range are screened for starts.
        log: search on a logarithmic scale.
        relative: the range is in multiples of the starting value.
        shapes_path: the value changes the trajectory, not only the estimate.
        unit: a typical change of an unbounded value.
        limits: the values that the model allows at all.
        strict: the range is the caller's, so it does not stretch to hold the starting value.
    """

    low: float | None = None
    high: float | None = None
    axis: str | None = None
    trials: int = 0
    log: bool = False
    relative: bool = False
    shapes_path: bool = False
    unit: float = 1.0
    limits: tuple[float, float] = (-np.inf, np.inf)
    strict: bool = False


class Slot(NamedTuple):
    """A declared hyperparameter among a model's leaves. `rank` counts its axes for one series."""

    leaf: int
    name: str
    search: Search
    rank: int


class Exposed(eqx.Module):
    """A function whose floating-point leaves are hyperparameters. `ranks` counts their axes for one series, by path."""

    function: Callable[..., Any]
    ranks: tuple[tuple[str, int], ...] = eqx.field(static=True)

    name: ClassVar[str] = "basis"

    @staticmethod
    def of(function: Callable[..., Any]) -> "Exposed":
        """From a function that is a pytree."""
        if isinstance(function, Exposed):
            return function
        leaves = [(jax.tree_util.keystr(path), leaf) for path, leaf in jax.tree.leaves_with_path(function)]
        return Exposed(function, tuple((key, np.ndim(v)) for key, v in leaves if eqx.is_inexact_array_like(v)))

    def __call__(self, t: Any) -> Any:
        return self.function(t)


class Parts(NamedTuple):
    """A model taken apart: its leaves, how they fit together, and which of them are hyperparameters."""

    leaves: list[Any]
    structure: Any
    slots: tuple[Slot, ...]


_SLOTS: dict[Any, tuple[Slot, ...]] = {}
_PARTS: dict[int, Parts] = {}


def parts(model: Any) -> Parts:
    """A model's parts. They are kept while it lives, since flattening would dominate a small call."""
    if (known := _PARTS.get(id(model))) is None:
        leaves, structure = jax.tree.flatten(model)
        if structure not in _SLOTS:
            found = (_slot(model, i, path) for i, (path, _) in enumerate(jax.tree.leaves_with_path(model)))
            _SLOTS[structure] = tuple(slot for slot in found if slot)
        known = _PARTS[id(model)] = Parts(leaves, structure, _SLOTS[structure])
        weakref.finalize(model, _PARTS.pop, id(model), None)
    return known


def slots(model: Any) -> tuple[Slot, ...]:
    """The hyperparameters of a model and of the models and forcings inside it."""
    return parts(model).slots


def _slot(owner: Any, leaf: int, path: tuple[Any, ...]) -> Slot | None:
    for depth, key in enumerate(path):
        if isinstance(owner, Exposed):
            rank = dict(owner.ranks).get(jax.tree_util.keystr(path[depth + 1 :]))
            return None if rank is None else Slot(leaf, owner.name, Search(axis="function"), rank)
        if depth == len(path) - 1:
            break
        if isinstance(key, jax.tree_util.GetAttrKey):
            owner = getattr(owner, key.name)
        elif isinstance(key, jax.tree_util.SequenceKey):
            owner = owner[key.idx]
        else:
            return None
    for field in dataclasses.fields(owner) if isinstance(owner, eqx.Module) else ():
        if field.name == getattr(path[-1], "name", None) and (search := _declared(type(owner), field)):
            scalar = search.axis is None or (search.axis == "outputs" and owner.outputs is None)
            return Slot(leaf, field.name, search, 0 if scalar else 1)
    return None


def _declared(owner: type, field: dataclasses.Field) -> Search | None:
    annotation = field.type
    if isinstance(annotation, str) and "Annotated" in annotation:  # from __future__ import annotations
        author = next(base for base in owner.__mro__ if field.name in inspect.get_annotations(base))
        annotation = inspect.get_annotations(author, eval_str=True)[field.name]
    return next((note for note in getattr(annotation, "__metadata__", ()) if isinstance(note, Search)), None)


def holds(model: Any, kinds: tuple[type, ...]) -> bool:
    """Whether a model, or any model or forcing inside it, is of one of these classes."""
    return any(isinstance(part, kinds) for part in jax.tree.leaves(model, is_leaf=lambda part: isinstance(part, kinds)))


def with_leaves(model: Tree, changes: dict[int, Any]) -> Tree:
    """A copy of a model with the leaves at some indices replaced."""
    leaves, structure = jax.tree.flatten(model)
    return jax.tree.unflatten(structure, [changes.get(i, leaf) for i, leaf in enumerate(leaves)])


def with_static_functions(tree: Tree) -> Tree:
    """The tree with each function among its leaves, such as a network's activation, moved into its structure."""
    return jax.tree.map(lambda leaf: jax.tree_util.Partial(leaf) if callable(leaf) else leaf, tree)
