"""The names under which classes are pickled, so that stored objects do not depend on the layout of the package."""

import sys
from types import ModuleType

from jaxgrey._families import kernel_ridge, linear, nonlinear, second_order
from jaxgrey._model.hyperparameters import Exposed
from jaxgrey._model.options import Choice
from jaxgrey._model.series import PerRow
from jaxgrey._parts.decomposition import Season
from jaxgrey._parts.forcing import Sum
from jaxgrey._parts.seasons import Dummies
from jaxgrey._simulation.tally import Tally
from jaxgrey._verbs.panel import Panel, Ragged
from jaxgrey._wrappers import auto
from jaxgrey._wrappers.combination import Mix
from jaxgrey._wrappers.grouped import Grouped
from jaxgrey._wrappers.markov import Markov
from jaxgrey._wrappers.memory import SelfMemory
from jaxgrey._wrappers.reciprocal import Reciprocal
from jaxgrey._wrappers.seasonal import Cycles, SeasonalTheta
from jaxgrey._wrappers.transformed import Conformable, Damped, Hausdorff, SeasonIndexed
from jaxgrey._wrappers.wrapper import Layers

# The private classes that a pickle may hold, by the name that it holds. None may leave this table.
_BY_OWN_NAME = (
    *(Choice, Exposed, Panel, PerRow, Ragged, Tally),
    *(Dummies, Sum, second_order.SecondOrder),
    *(Conformable, Damped, Grouped, Hausdorff, Markov, Reciprocal, SeasonIndexed, SelfMemory),
    *(Cycles, Layers, Mix, Season, SeasonalTheta),
)
PRIVATE: dict[str, type] = {kind.__name__: kind for kind in _BY_OWN_NAME} | {
    "SecondOrderTheta": second_order.Theta,
    "AutoTheta": auto.Theta,
    "KernelTheta": kernel_ridge.Theta,
    "LinearTheta": linear.Theta,
    "NonlinearTheta": nonlinear.Theta,
}

# The modules that pickles of format 1 name, and that have since moved.
FORMAT_1 = {
    "_analysis": "backtest monte_carlo refine system tally",
    "_engine": "checks fit panel report",
    "_families": "auto combination correction exact_terms forcing kernel model options quadrature_terms rolling status "
    "trajectory",
}


def publish(package: ModuleType, *others: ModuleType) -> None:
    """Give each class its lasting module, and let the modules of format 1 be imported."""
    classes = dict(PRIVATE)
    for name, value in PRIVATE.items():
        value.__module__, value.__qualname__ = __name__, name
    globals().update(PRIVATE)
    for module in (package, *others):
        for name in module.__all__:
            if isinstance(value := getattr(module, name), type):
                value.__module__, classes[name] = module.__name__, value
    for folder, files in FORMAT_1.items():
        for name in [folder, *(f"{folder}.{file}" for file in files.split())]:
            module = ModuleType(f"{package.__name__}.{name}")
            vars(module).update(classes)
            sys.modules.setdefault(module.__name__, module)
