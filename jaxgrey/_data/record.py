"""A light pytree class for values that are made on every call, and the hook by which stored ones are migrated."""

import dataclasses
import importlib
from typing import Any, Self, dataclass_transform

import jax

FORMAT = 4  # of pickles


def static(default: Any = dataclasses.MISSING) -> Any:
    """Declare a field of a `Record` that is known at trace time, and so is part of the key of a compiled program."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Record:
    """A frozen dataclass that is a pytree. It is quicker to make and to read than an Equinox module."""

    def __init_subclass__(cls, guarded: bool = True) -> None:
        # A frozen dataclass is several times slower to create, which matters in a small call. A subclass can pass
        # `guarded=False` to do without the check on assignment.
        super().__init_subclass__()
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=guarded, eq=False)(cls))

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy


class Storable:
    """A dataclass that is pickled and saved with the number of its format, so that an older one can be migrated."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("_format", None) != FORMAT:
            state = importlib.import_module("jaxgrey._stored").migrated(type(self), state)
        vars(self).update(state)
