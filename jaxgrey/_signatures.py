"""Spells out `**options`: their defaults in a call, and in `help` their names, without types that fill a screen."""

import inspect
from collections.abc import Iterable
from typing import Any, get_args

# The defaults of the options that families or frames share, unless they are `None`.
SHARED = {"accumulate": True, "estimator": "least_squares", "step": 1}
SHARED |= {"id_col": "unique_id", "time_col": "ds", "target_col": "y"}


def spell_out(function: Any, defaults: dict[str, Any] = SHARED, refused: Iterable[str] = ()) -> None:
    """Give a function such a signature. Its `**options` are those that a `TypedDict` lists, less any `refused`."""
    parameters = []
    for one in inspect.signature(function).parameters.values():
        if one.kind is not one.VAR_KEYWORD:
            parameters.append(one.replace(annotation=one.empty))
        for typed in get_args(one.annotation) if one.kind is one.VAR_KEYWORD else ():
            names = [name for name in typed.__annotations__ if name not in refused]
            parameters += [inspect.Parameter(name, one.KEYWORD_ONLY, default=defaults.get(name)) for name in names]
    function.__signature__ = inspect.Signature(parameters)


def spell_out_all(public: Iterable[Any]) -> None:
    """Do so for some functions, and for the constructors and the public methods of some classes."""
    for value in public:
        members = {"function": value}
        if isinstance(value, type):
            constructor = value.__new__ if issubclass(value, tuple) else inspect.getattr_static(value, "__init__")
            members = vars(value) | {"__init__": constructor}
        for name, member in members.items():
            if inspect.isfunction(member) and (name == "__init__" or name[0] != "_"):
                spell_out(member, refused=getattr(value, "refusals", ()))


def with_defaults(given: Any, typed: type) -> dict[str, Any]:
    """Every option that a `TypedDict` lists, with its default unless it is given. Any other is refused."""
    if unknown := sorted(given.keys() - typed.__annotations__.keys()):
        raise TypeError(f"there is no option {unknown[0]!r}; `help` on this function lists its options")
    return {name: given.get(name, SHARED.get(name)) for name in typed.__annotations__}
