"""How models check and show their options."""

import dataclasses
import numbers
from collections.abc import Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgrey._data.record import Storable
from jaxgrey._model.refinement import Chosen

Module = TypeVar("Module", bound=eqx.Module)


class Choice(str):
    """A string option, stored in a field that can also hold numbers.

    It is registered as a pytree without leaves, so `jit` and `grad` treat it as static.
    """


jax.tree_util.register_static(Choice)


class Readable(Storable, eqx.Module):
    """A module whose `repr` shows the values of its fields, where Equinox would show their shapes."""

    def __repr__(self) -> str:
        values = [(field, getattr(self, field.name)) for field in dataclasses.fields(self) if field.repr]
        shown = ", ".join(f"{field.name}={_show(value)}" for field, value in values if not _is_unset(field, value))
        return f"{type(self).__name__}({shown})"


def _is_unset(field: dataclasses.Field, value: object) -> bool:
    return value is None or (isinstance(value, str | bool) and value == field.default)


def with_fields(module: Module | type[Module], **fields: object) -> Module:
    """Copy a module with some fields changed or, given a class, create an instance with those fields.

    `__init__` is not called, so the values are not checked.
    """
    made = object.__new__(module if isinstance(module, type) else type(module))
    vars(made).update({} if isinstance(module, type) else vars(module), **fields)
    return made


def _show(value: object) -> str:
    if isinstance(value, jax.core.Tracer) or not isinstance(value, np.ndarray | np.generic | jax.Array):
        return repr(value)
    return " ".join(np.array2string(np.asarray(value), separator=", ", threshold=64).split())


def choice(name: str, value: object, allowed: Sequence[str]) -> Choice:
    """Check that an option is one of the allowed strings, and return it as a `Choice`."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")
    return Choice(value)


def is_choice(value: object, name: str) -> bool:
    """Whether an option, which may hold either a string or numbers, is the string `name`."""
    return isinstance(value, str) and value == name


def whole(name: str, value: object, low: int, high: float = np.inf) -> int:
    """Check that an option is an integer from `low` to `high`, and return it as an `int`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}")
    if not low <= int(value) <= high:
        bounds = f"at least {low}" if high == np.inf else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be {bounds}; got {value}")
    return int(value)


def switch(name: str, value: object) -> bool:
    """Check an option that is on or off."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def number(
    name: str,
    value: object,
    low: float = -np.inf,
    high: float = np.inf,
    *,
    above: bool = False,
    names: Sequence[str] = (),
) -> Any:
    """Check that an option is a finite number, or an array of them, from `low` to `high`, or else one of `names`.

    With `above`, the value must be strictly greater than `low`. Numbers are returned as a float64 array. Traced values
    cannot be checked, and keep their dtype.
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
    return Chosen(array.astype(np.float64), value.seen) if isinstance(value, Chosen) else array.astype(np.float64)
