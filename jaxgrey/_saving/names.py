"""The lasting names under which classes are saved, so that files do not depend on the package's layout."""

import importlib
import sys
from typing import Any

# The private classes that a file may hold, under the module that defines them now. A public class has its own name. In
# an entry such as "AutoTheta:Theta", the first name is the lasting one. Never remove one, or old files will not load.
_BY_MODULE = {
    "_frame_fit": "FrameFit",
    "_data.panel": "Panel Ragged",
    "_data.series": "PerRow",
    "_model.functions": "Captured",
    "_model.hyperparameters": "Exposed",
    "_model.options": "Choice",
    "_model.refinement": "Chosen",
    "_auto.blend": "AutoTheta:Theta",
    "_parts.decomposition": "Season",
    "_parts.forcing": "Sum",
    "_parts.seasons": "Dummies",
    "_equations.equation": "NamedTerms",
    "_equations.kernel_ridge": "KernelTheta:Theta",
    "_equations.line": "Line",
    "_equations.linear": "LinearTheta:Theta",
    "_equations.nonlinear": "NonlinearTheta:Theta",
    "_equations.second_order": "SecondOrder SecondOrderTheta:Theta",
    "_stored": "FirstAuto",
    "_wrappers.combination": "Mix",
    "_wrappers.drivers": "Effects",
    "_wrappers.grouped": "Grouped",
    "_wrappers.markov": "Markov",
    "_wrappers.memory": "SelfMemory",
    "_wrappers.reciprocal": "Reciprocal",
    "_wrappers.seasonal": "Cycles SeasonalTheta",
    "_wrappers.transformed": "Conformable Damped Hausdorff SeasonIndexed",
    "_wrappers.wrapper": "Layers",
    "_tuning.refined": "Found",
    "_simulation.tally": "Tally",
}
_PLACES = {
    entry.split(":")[0]: (f"jaxgrey.{module}", entry.split(":")[-1])
    for module, entries in _BY_MODULE.items()
    for entry in entries.split()
}

_PUBLIC = ("jaxgrey", "jaxgrey.core")


def named(name: str) -> Any:
    """Look up a class by its lasting name, importing its module if necessary."""
    places = {own: (module, own) for module in _PUBLIC for own in sys.modules[module].__all__} | _PLACES
    if name not in places:
        raise AttributeError(f"jaxgrey stores no class under the name {name!r}")
    return getattr(importlib.import_module(places[name][0]), places[name][1])


def name_of(kind: type) -> str | None:
    """Return the lasting name of a class, or `None` if it has none, as with a user's own class."""
    if any(getattr(sys.modules[module], kind.__name__, None) is kind for module in _PUBLIC):
        return kind.__name__
    return next((name for name, place in _PLACES.items() if place == (kind.__module__, kind.__name__)), None)
