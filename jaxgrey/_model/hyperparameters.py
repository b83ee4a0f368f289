"""How a model declares its continuous options, and how other layers find and replace them."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxgrey._model.options import Readable, with_fields

Tree = TypeVar("Tree")
Types = tuple[tuple[tuple[int, ...], np.dtype], ...]

POSITIVE = (float(np.finfo(np.float32).tiny), np.inf)


class Search(NamedTuple):
    """Marks a field as a hyperparameter, and tells `refine` and `tune` how to search for its value.

    A model or a part of one declares such a field as `name: Annotated[type, Search(...)]`.

    Attributes:
        low: the lower end of the range to search, or `None` for an unbounded value.
        high: the upper end of that range, or `None`.
        axis: what the last axis of one series' value runs over: `"intervals"`, `"outputs"` or `"vector"`, or `None` if
            the value is a scalar. Any axes before it are batch axes.
        trials: how many points in the range are evaluated to choose where the search starts.
        log: whether to search on a logarithmic scale.
        relative: whether `low` and `high` are multiples of the starting value.
        shapes_path: whether the value affects the solution curve directly, and not only through the estimated
            parameters. `Trajectory` optimises such values together with the coefficients.
        unit: the size of a typical change, which scales the search for an unbounded value.
        limits: the smallest and largest values that the model accepts, which may lie outside the range searched.
        strict: whether the range came from the caller, in which case it is not widened to include the starting value.

    Examples:
        >>> search = jg.core.Search(low=0.0, high=1.0, trials=5)
        >>> search.low, search.high
        (0.0, 1.0)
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
    """The place of a hyperparameter in a model.

    `leaf` is its index among the model's pytree leaves, and `rank` is the number of axes that it has for one series.
    """

    leaf: int
    name: str
    search: Search
    rank: int


class Exposed(Readable):
    """A wrapper that marks the floating-point leaves of a function as hyperparameters called `name`.

    `ranks` pairs the pytree path of each such leaf with the number of axes that it has for one series.
    """

    function: Callable[..., Any]
    ranks: tuple[tuple[str, int], ...] = eqx.field(static=True)
    name: str = eqx.field(static=True, default="basis")

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def function_field(name: str) -> Any:
    """Declare a field that holds the caller's function, whose numbers `refine` and `tune` find under this name."""
    return eqx.field(metadata={"exposed as": name})


def exposing(tree: Tree, names: Sequence[str]) -> Tree:
    """A copy of a model in which the function fields listed in `names` are wrapped in `Exposed`.

    The numbers in those functions then count as hyperparameters. The leaves of the model do not change.
    """

    def wanted(part: Any) -> dict[str, str]:
        fields = dataclasses.fields(part) if isinstance(part, eqx.Module) else ()
        return {field.name: name for field in fields if (name := field.metadata.get("exposed as", "")) in names}

    def exposed(function: Any, name: str) -> Exposed:
        if isinstance(function, Exposed):
            return function
        leaves = [(jax.tree_util.keystr(path), leaf) for path, leaf in jax.tree.leaves_with_path(function)]
        return Exposed(function, tuple((key, np.ndim(v)) for key, v in leaves if eqx.is_inexact_array_like(v)), name)

    def with_exposed(part: Any) -> Any:
        changes = {field: exposed(getattr(part, field), name) for field, name in wanted(part).items()}
        return with_fields(part, **changes) if changes else part

    return jax.tree.map(with_exposed, tree, is_leaf=lambda part: bool(wanted(part)))


class Parts(NamedTuple):
    """A flattened model.

    Attributes:
        slots: the places of its hyperparameters.
        ranks: how many last axes of each leaf belong to one series.
        whole_types: the dtype of each leaf that stays whole numbers or flags, and `None` for the others.
        batches: the name and the batch shape of each hyperparameter that has batch axes.
        has_functions: whether it holds a function of the caller's.
    """

    leaves: list[Any]
    structure: Any
    slots: tuple[Slot, ...]
    ranks: tuple[int, ...]
    whole_types: tuple[np.dtype | None, ...]
    batches: tuple[tuple[str, tuple[int, ...]], ...]
    has_functions: bool


def parts(model: Any) -> Parts:
    """Flatten a model and find its hyperparameters."""
    leaves, structure = jax.tree.flatten(model)
    return Parts(leaves, structure, *_described(structure, types_of(leaves)))


def types_of(leaves: Sequence[Any]) -> Types:
    """The shapes and dtypes of a model's leaves. With its structure, they are all that is known at trace time."""
    arrays = [leaf if isinstance(leaf, np.ndarray | jax.Array) else np.asarray(leaf) for leaf in leaves]
    return tuple([(array.shape, array.dtype) for array in arrays])


def stand_in(structure: Any, types: Types) -> Any:
    """A model of this structure, whose leaves have shapes but no values."""
    return structure.unflatten([np.broadcast_to(np.zeros(()), shape) for shape, _ in types])


@functools.lru_cache(maxsize=256)
def _described(structure: Any, types: Types) -> tuple[Any, ...]:
    model, ranks, batches = stand_in(structure, types), [len(shape) for shape, _ in types], []
    found = (_slot(model, i, path) for i, (path, _) in enumerate(jax.tree.leaves_with_path(model)))
    each, whole = tuple(filter(None, found)), [dtype if dtype.kind in "iub" else None for _, dtype in types]
    for leaf, name, _, rank in each:
        batches += [(name, types[leaf][0][: ranks[leaf] - rank])] * (ranks[leaf] > rank)
        ranks[leaf], whole[leaf] = min(rank, ranks[leaf]), None
    functions = any(map(callable, jax.tree.leaves(model, lambda part: isinstance(part, jax.tree_util.Partial))))
    return each, tuple(ranks), tuple(whole), tuple(batches), functions


def slots(model: Any) -> tuple[Slot, ...]:
    """The hyperparameters of a model and of the models and forcings inside it."""
    return parts(model).slots


def _slot(owner: Any, leaf: int, path: tuple[Any, ...]) -> Slot | None:
    """Follow the pytree path of a leaf, and return its `Slot` if it is a hyperparameter."""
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
    """The `Search` in a field's annotation, if there is one."""
    annotation = field.type
    if isinstance(annotation, str) and "Annotated" in annotation:
        # The annotation is a string because its module uses `from __future__ import annotations`.
        author = next(base for base in owner.__mro__ if field.name in inspect.get_annotations(base))
        annotation = inspect.get_annotations(author, eval_str=True)[field.name]
    return next((note for note in getattr(annotation, "__metadata__", ()) if isinstance(note, Search)), None)


def with_leaves(model: Tree, changes: dict[int, Any]) -> Tree:
    """A copy of a model with the leaves at some indices replaced."""
    leaves, structure = jax.tree.flatten(model)
    return jax.tree.unflatten(structure, [changes.get(i, leaf) for i, leaf in enumerate(leaves)])
