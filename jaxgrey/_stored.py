"""The names under which classes are pickled, so that stored objects do not depend on the layout of the package."""

import copyreg
import enum
import functools
import sys
from types import ModuleType
from typing import Any

from jaxgrey._data.panel import Panel, Ragged
from jaxgrey._data.series import PerRow
from jaxgrey._families import kernel_ridge, linear, nonlinear, second_order
from jaxgrey._model.functions import Captured
from jaxgrey._model.hyperparameters import Exposed
from jaxgrey._model.options import Choice
from jaxgrey._parts.decomposition import Season
from jaxgrey._parts.forcing import Sum
from jaxgrey._parts.seasons import Dummies
from jaxgrey._simulation.tally import Tally
from jaxgrey._tuning.refined import Found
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
    *(Captured, Choice, Exposed, Found, Panel, PerRow, Ragged, Tally),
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


_CLASSES: dict[str, type] = {}  # every class that a pickle may hold, by its lasting name


def made(name: str, *arguments: object) -> object:
    """An instance of the class of this name. Pickles call this function, so it must stay here."""
    return _CLASSES[name](*arguments)


def blank(name: str, *arguments: object) -> object:
    """An instance of the class of this name, whose state is yet to be set. Pickles call this too."""
    return _CLASSES[name].__new__(_CLASSES[name], *arguments)  # type: ignore[call-overload]


def _reduced(name: str, value: object) -> tuple[object, ...]:
    """What pickle would store of a value, but with the lasting name of its class in place of the class."""
    if isinstance(value, enum.Enum):  # how an enum reduces itself differs between versions of Python
        return made, (name, value.value)
    reduced: Any = value.__reduce_ex__(4)
    function, arguments, *rest = reduced
    if function is type(value):
        return made, (name, *arguments), *rest
    return blank, (name, *arguments[1:]), *rest


def publish(package: ModuleType, *others: ModuleType) -> None:
    """Have instances pickled under lasting names, and let the names in older pickles be imported.

    The classes themselves are not touched, so that `inspect` and editors find their source.
    """
    public = {name: getattr(module, name) for module in (package, *others) for name in module.__all__}
    _CLASSES.update(PRIVATE | {name: value for name, value in public.items() if isinstance(value, type)})
    for name, kind in _CLASSES.items():
        copyreg.pickle(kind, functools.partial(_reduced, name))  # type: ignore[arg-type]
    globals().update(PRIVATE)  # format 2 names them as members of this module
    for folder, files in FORMAT_1.items():
        for name in [folder, *(f"{folder}.{file}" for file in files.split())]:
            module = ModuleType(f"{package.__name__}.{name}")
            vars(module).update(_CLASSES)
            sys.modules.setdefault(module.__name__, module)
