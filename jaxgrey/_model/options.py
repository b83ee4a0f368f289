"""How models declare and check their options, and how other layers find the continuous ones."""

import dataclasses
import numbers
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np


class Choice(str):
    """A named strategy in a field that can also hold numbers. It has no leaves, so `jit` and `grad` pass over it."""


jax.tree_util.register_static(Choice)


POSITIVE = (float(np.finfo(np.float32).tiny), np.inf)


class Search(NamedTuple):
    """What tuning needs to know of a hyperparameter. A model declares one as a field `Annotated[Any, Search(...)]`.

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
    for key in path[:-1]:
        if isinstance(key, jax.tree_util.GetAttrKey):
            owner = getattr(owner, key.name)
        elif isinstance(key, jax.tree_util.SequenceKey):
            owner = owner[key.idx]
        else:
            return None
    for field in dataclasses.fields(owner) if isinstance(owner, eqx.Module) else ():
        search = getattr(field.type, "__metadata__", [None])[0]
        if field.name == getattr(path[-1], "name", None) and isinstance(search, Search):
            scalar = search.axis is None or (search.axis == "outputs" and owner.outputs is None)
            return Slot(leaf, field.name, search, 0 if scalar else 1)
    return None


def with_leaves(model: Any, changes: dict[int, Any]) -> Any:
    """A copy of a model with the leaves at some indices replaced."""
    leaves, structure = jax.tree.flatten(model)
    return jax.tree.unflatten(structure, [changes.get(i, leaf) for i, leaf in enumerate(leaves)])


def choice(name: str, value: Any, allowed: Sequence[str]) -> Choice:
    """Check a named option."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")
    return Choice(value)


def is_choice(value: Any, name: str) -> bool:
    """Whether an option that may also hold numbers has this name."""
    return isinstance(value, str) and value == name


def whole(name: str, value: Any, low: int, high: float = np.inf) -> int:
    """Check a whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}")
    if not low <= int(value) <= high:
        bounds = f"at least {low}" if high == np.inf else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be {bounds}; got {value}")
    return int(value)


def switch(name: str, value: Any) -> bool:
    """Check an option that is on or off."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def number(
    name: str, value: Any, low: float = -np.inf, high: float = np.inf, *, above: bool = False, names: Sequence[str] = ()
) -> Any:
    """Check a continuous option, or one of its `names`. Numbers are kept in float64; traced ones are not checked.

    With `above`, the value must exceed `low`.
    """
    if isinstance(value, str) and names:
        return choice(f"{name}, if not a number,", value, names)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value)
    array = np.array(value)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be a number or an array of numbers; got {value!r}")
    if not np.all(np.isfinite(array) & ((array > low) if above else (array >= low)) & (array <= high)):
        bounds = f" and in {'(' if above else '['}{low:g}, {high:g}]" if np.isfinite([low, high]).any() else ""
        raise ValueError(f"{name} must be finite{bounds}; got {value!r}")
    return array.astype(np.float64)
