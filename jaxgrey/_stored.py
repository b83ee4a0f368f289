"""The names under which classes are pickled, so that stored objects do not depend on the layout of the package."""

import sys
from types import ModuleType

from jaxgrey._model.options import Choice
from jaxgrey._parts.forcing import Sum
from jaxgrey._simulation.tally import Tally
from jaxgrey._verbs.panel import Panel, Ragged

# The private classes that a pickle may hold. None may leave this list.
PRIVATE = (Choice, Panel, Ragged, Sum, Tally)

# The modules that pickles of format 1 name, and that have since moved.
FORMAT_1 = {
    "_analysis": "backtest monte_carlo refine system tally",
    "_engine": "checks fit panel report",
    "_families": "auto combination correction exact_terms forcing kernel model options quadrature_terms rolling status "
    "trajectory",
}


def publish(package: ModuleType) -> None:
    """Give each class its lasting module, and let the modules of format 1 be imported."""
    classes = {name: value for name in package.__all__ if isinstance(value := getattr(package, name), type)}
    for value in classes.values():
        value.__module__ = package.__name__
    for value in PRIVATE:
        value.__module__, classes[value.__name__] = __name__, value
    for folder, files in FORMAT_1.items():
        for name in [folder, *(f"{folder}.{file}" for file in files.split())]:
            module = ModuleType(f"{package.__name__}.{name}")
            vars(module).update(classes)
            sys.modules.setdefault(module.__name__, module)
