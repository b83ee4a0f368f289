"""Writes reference.md from the docstrings of the public names: `python docs/reference.py`."""

import enum
import inspect
from pathlib import Path

import jaxgrey as jg

INTRODUCTION = """# Reference

Every public name, with the first paragraph of its docstring. `help(name)` has the arguments and fields, and the source
has their types. `python docs/reference.py` writes this page.
"""
MODULES = (jg.core, jg.frames, jg.metrics, jg.operators, jg.models)


def call(name, value):
    """The name with its arguments, for whatever users call."""
    if inspect.isclass(value) and (issubclass(value, enum.Enum | Warning) or inspect.isabstract(value)):
        return name
    signature = inspect.signature(value)
    plain = [one.replace(annotation=one.empty) for one in signature.parameters.values() if one.name != "self"]
    return name + str(inspect.Signature(plain))


def is_result(value):
    made_by_users = jg.Model | jg.Forcing | jg.core.Accumulation | jg.core.Background | jg.core.Estimator
    return inspect.isclass(value) and not issubclass(value, made_by_users) and value not in (jg.System, jg.Params)


def row(name, value):
    summary = " ".join(inspect.getdoc(value).split("\n\n")[0].split()).replace("|", "\\|")
    return f"| `{name if is_result(value) or isinstance(value, property) else call(name, value)}` | {summary} |"


def section(title, named):
    return "\n".join([f"## {title}\n", "| Name | What it is |", "| --- | --- |", *(row(*item) for item in named), ""])


def page():
    top = [(name, getattr(jg, name)) for name in jg.__all__ if getattr(jg, name) not in MODULES]
    members = [
        (f"Fit.{name}", member)
        for name in vars(jg.Fit)
        if name[0] != "_" and (isinstance(member := getattr(jg.Fit, name), property) or callable(member))
    ]
    sections = {
        "Functions": [(name, value) for name, value in top if inspect.isfunction(value)],
        "Models, forcings and systems": [(name, v) for name, v in top if inspect.isclass(v) and not is_result(v)],
        "Results": [(name, value) for name, value in top if is_result(value)] + members,
    }
    for module in MODULES:
        sections[f"`{module.__name__}`"] = [(name, getattr(module, name)) for name in module.__all__]
    return "\n".join([INTRODUCTION, *(section(*item) for item in sections.items())])


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
