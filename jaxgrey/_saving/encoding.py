"""Converts models and fits to JSON and a list of arrays, and back.

Decoding creates only plain data and instances of known classes. It cannot import or call a function that the file
names: the only functions that it calls from a model are those that the caller passes to `load`.

A JSON value other than an object stands for itself. An object has one key that says what kind of value it is, as in
`{"array": 3, "as": "numpy"}` or `{"class": "Grey", "state": ...}`. This package's classes are stored under their
lasting names, which `names` lists. The caller's own functions and classes are stored as a name only, under which they
must be passed to `load`.
"""

import dataclasses
import datetime
import decimal
import enum
import math
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxgrey._model.functions import Captured
from jaxgrey._model.options import Choice
from jaxgrey._model.refinement import Chosen
from jaxgrey._saving.names import name_of, named

# Small values that ids and options may hold. Each entry has the type, a function to text and a function from text.
# `datetime` is a subclass of `date`, so it must come first.
_AS_TEXT: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "choice": (Choice, str.__str__, Choice),
    "float": (float, repr, float),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "microseconds": (
        datetime.timedelta,
        lambda span: str(span // datetime.timedelta(microseconds=1)),
        lambda text: datetime.timedelta(microseconds=int(text)),
    ),
}


class NotGiven(ValueError):
    """A function or class that was passed to `load` is not the one that the file needs."""


def _is_record(kind: type) -> bool:
    """Test whether a class is a named tuple."""
    return issubclass(kind, tuple) and hasattr(kind, "_fields")


def _probe(function: Captured) -> list[float]:
    """Evaluate a function at a fixed test point, so that `load` can check that it was given the same function."""
    if not function.examples:
        return []
    arguments, keywords = jax.tree.map(lambda a: a * 1.3 if a.dtype.kind == "f" else a, function.examples[0])
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
        values = [np.ravel(leaf) for leaf in jax.tree.leaves(function(*arguments, **keywords))]
    return np.concatenate(values).astype(float).tolist()


class Encoder:
    """Converts a value to JSON-compatible data, and collects the arrays and the code that JSON cannot hold.

    Attributes:
        arrays: the arrays, which the JSON refers to by index.
        given: the caller's own functions and classes, which the JSON refers to by name.
    """

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.given: dict[str, Any] = {}

    def __call__(self, value: Any, field: str = "value") -> Any:
        """Encode a value. `field` is the name of the field that holds it, which is used to name a lambda."""
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if kind is Chosen:
            return {"chosen": [self(np.asarray(value)), self(value.seen)]}
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            return self._array(value)
        if kind in (list, tuple):
            items = [self(item, field) for item in value]
            return items if kind is list else {"tuple": items}
        if kind is dict or (isinstance(value, dict) and name_of(kind)):
            marked = {} if kind is dict else {"class": name_of(kind)}
            return marked | {"dict": [[self(key), self(item, str(key))] for key, item in value.items()]}
        for name, (base, to_text, _) in _AS_TEXT.items():
            if isinstance(value, base):
                return {name: to_text(value)}
        if isinstance(value, Captured):
            return {
                "captured": self(value.function, field),
                "examples": self(value.examples),
                "probe": self(_probe(value)),
            }
        if isinstance(value, Partial):
            return {"partial": [self(part, field) for part in (value.func, value.args, value.keywords)]}
        return self._instance(value, field)

    def _array(self, value: Any) -> Any:
        if isinstance(value, jax.core.Tracer):
            raise TypeError("a traced value cannot be saved; save the result of the jitted function instead")
        if (array := np.asarray(value)).dtype.kind not in "biufcMmU":
            raise TypeError(f"an array of {array.dtype} cannot be saved")
        self.arrays.append(array)
        form = "jax" if isinstance(value, jax.Array) else "scalar" if isinstance(value, np.generic) else "numpy"
        return {"array": len(self.arrays) - 1, "as": form}

    def _instance(self, value: Any, field: str) -> Any:
        kind, name = type(value), name_of(type(value))
        holds_data = isinstance(value, eqx.Module) or (_is_record(kind) and not all(map(callable, value)))
        if name is None and not holds_data:  # a function, an optimiser, or anything else that is code
            return self._own(value, field)
        found = {"class": name or self._own(kind, field)}
        if isinstance(value, enum.Enum):
            return found | {"member": value.value}
        return found | {"state": self(value._asdict() if _is_record(kind) else value.__getstate__() or {})}

    def _own(self, value: Any, field: str) -> dict[str, str]:
        """Encode one of the caller's own functions or classes as a name, with a number added if that name is taken."""
        if (known := next((name for name, own in self.given.items() if own is value), None)) is not None:
            return {"given": known}
        name = getattr(value, "__name__", "")
        name = name if name.isidentifier() else field
        name = next(one for k in range(len(self.given) + 1) if (one := name + str(k + 1) * bool(k)) not in self.given)
        self.given[name] = value
        return {"given": name}


@dataclasses.dataclass
class Decoder:
    """The inverse of `Encoder`.

    Attributes:
        array: a function that reads the array with a given index.
        given: the caller's own functions and classes, by name.
    """

    array: Callable[[int], np.ndarray]
    given: Mapping[str, Any]

    def __call__(self, node: Any) -> Any:
        match node:
            case list():
                return [self(item) for item in node]
            case {"tuple": items}:
                return tuple(self(item) for item in items)
            case {"dict": pairs}:
                kind = self._class(node["class"]) if node.get("class") == "Studies" else dict
                return kind({self(key): self(item) for key, item in pairs})
            case {"array": index, "as": form}:
                return self._array(self.array(index), form)
            case {"chosen": parts}:
                return Chosen(*self(parts))
            case {"given": name}:
                return self.given[name]
            case {"partial": [function, arguments, keywords]}:
                return Partial(self._function(function), *self(arguments), **self(keywords))
            case {"captured": function, "examples": examples, "probe": probe}:
                return self._captured(Captured(self._function(function), self(examples)), self(probe))
            case {"class": name, "member": int(member)} if issubclass(kind := self._class(name), enum.Enum):
                return kind(member)
            case {"class": name, "state": state}:
                return self._instance(self._class(name), self(state))
            case dict():
                ((name, text),) = node.items()
                return _AS_TEXT[name][2](text)
        return node

    def _function(self, node: dict[str, Any]) -> Any:
        """Decode a function. It must be one that the caller gave, or a callable module that is rebuilt from data."""
        if not node.keys() & {"given", "captured", "partial", "class"} or not callable(function := self(node)):
            raise NotGiven(f"expected a function for {node.get('given', 'a part of the model')!r}")
        return function

    @staticmethod
    def _array(array: np.ndarray, form: str) -> Any:
        if form == "jax":
            with jax.enable_x64(True):
                return jnp.asarray(array)
        return array[()] if form == "scalar" else array

    @staticmethod
    def _captured(function: Captured, probe: list[float]) -> Captured:
        if len(found := _probe(function)) != len(probe) or not np.allclose(found, probe, 1e-6, 0, equal_nan=True):
            name = getattr(function.function, "__name__", function.function)
            raise NotGiven(f"the function {name} gives other values than the one that the model was saved with")
        return function

    def _class(self, name: str | dict[str, str]) -> Any:
        kind = named(name) if isinstance(name, str) else self.given[name["given"]]
        if not isinstance(kind, type):
            raise (ValueError if isinstance(name, str) else NotGiven)(f"expected a class for {name}; got {kind!r}")
        return kind

    @staticmethod
    def _instance(kind: Any, state: dict[str, Any]) -> Any:
        """Create an instance by setting its fields directly, without running its `__init__`."""
        if _is_record(kind):
            return kind(**state)
        if any(not name.isidentifier() or name.startswith("__") for name in state):
            raise ValueError(f"{kind.__name__} has no such fields as {list(state)}")
        made = object.__new__(kind)
        made.__setstate__(state) if hasattr(made, "__setstate__") else vars(made).update(state)
        return made
