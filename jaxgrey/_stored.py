"""The migrations that open what earlier releases stored. Only loading imports this module.

A pickle of format 1 names the modules of that release, of which `_analysis`, `_engine` and `_families` remain to lead
here. Formats 2 and 3 name a public class or a member of this module. An old state is completed by `migrated`.
"""

import dataclasses
import sys
from typing import Any

import jax
import numpy as np

from jaxgrey._auto.blend import Theta
from jaxgrey._auto.history import History
from jaxgrey._auto.model import Auto
from jaxgrey._data.series import Series
from jaxgrey._equations.equation import Equation
from jaxgrey._model.functions import as_pytree_function
from jaxgrey._model.losses import check_loss
from jaxgrey._model.options import with_fields
from jaxgrey._parts.quadrature_terms import Basis
from jaxgrey._saving.names import named
from jaxgrey._verbs.result import Fit, fit_panel
from jaxgrey._wrappers.best import Best

FIRST_MODULES = {
    "_analysis": "backtest monte_carlo refine system tally",
    "_engine": "checks fit panel report",
    "_families": "auto bernoulli combination correction equation exact_terms forcing grey kernel linear lotka_volterra "
    "matching model nonlinear options quadrature_terms rolling status trajectory",
}
FIRST_SIDES = [
    [-0.324, 0.059, -0.138, 0.191, 0.278, -0.062, 0.331],
    [-0.397, 0.627, 0.427, -0.993, -0.222, 0.703, 0.28],
    [0.325, 0.034, -0.07, -0.039, -0.17, 0.108, -0.024],
    [0.36, -0.102, -0.039, -0.108, -0.221, -0.085, -0.32],
    [-0.453, -0.336, -0.193, -0.143, 0.127, 0.277, -0.369],
    [-0.394, 0.297, -0.176, 0.092, 0.356, 0.346, 0.758],
]


def stand_in_for(folder: str) -> None:
    """Answer for the modules that a folder held in format 1."""
    sys.modules.update({f"jaxgrey.{folder}.{name}": sys.modules[__name__] for name in FIRST_MODULES[folder].split()})


def __getattr__(name: str) -> Any:
    return named(name)


def made(name: str, *arguments: object) -> object:
    """Call the class with this lasting name on the arguments."""
    return named(name)(*arguments)


def blank(name: str, *arguments: object) -> object:
    """Create an instance of the class with this lasting name, whose state pickle then sets."""
    return named(name).__new__(named(name), *arguments)


class FirstAuto(Auto):
    """The `Auto` of the fits in formats 1 and 2. It sees no growth rates and no noise, and counts leading zeros."""

    @property
    def name(self) -> str:
        return "Auto"

    def _history(self, series: Series) -> tuple[History, jax.Array]:
        history = History.of(series, series.t[0])
        return history._replace(rates=history.rates._replace(defined=0 * history.last)), series.t[0]


def _first_learnt() -> tuple[Any, ...]:
    no_noise, sides = ((-1e3,) + (0.0,) * 8,) * 2, tuple((*row, *(0.0,) * 8) for row in FIRST_SIDES)
    return ((0.0,) * 15,) * 4, no_noise, sides, 0.0


def as_first_stored(tree: Any) -> Any:
    """Replace each `Auto` by `FirstAuto`, and give each of its solutions a noise of zero."""

    def first(part: Any) -> Any:
        if type(part) is Auto:
            return with_fields(FirstAuto, gate=part.gate, error_scale=part.error_scale, learnt=_first_learnt())
        return part._replace(noise=0 * part.fade) if type(part) is Theta and part.noise is None else part

    return jax.tree.map(first, tree, is_leaf=lambda part: type(part) in (Auto, Theta))


def _fit_state(state: dict[str, Any]) -> dict[str, Any]:
    if "_panel" in state:  # format 1 held no solution, so it is found again
        fit = fit_panel(as_first_stored(state["model"]), state["_panel"])
        stored = jax.tree.map(lambda a: a, state["params"])
        return vars(fit) | {"params": stored, "_solved": stored, "refinement": state["refinement"]}
    model = state["_model"] if state.pop("format", None) else as_first_stored(state["_model"])
    return state | {"_model": model, "_estimate": as_first_stored(state["_estimate"])}


def migrated(kind: Any, state: dict[str, Any]) -> dict[str, Any]:
    """The state of an instance that was stored in format 1, 2 or 3, in today's form."""
    if kind is Fit:
        return _fit_state(state)
    # An option that was added since gets its default.
    defaults = {one.name: one.default for one in dataclasses.fields(kind) if one.default is not dataclasses.MISSING}
    missing = {one.name: False if one.type is bool else None for one in dataclasses.fields(kind)}
    state = (
        missing | defaults | {"accumulate" if name == "accumulated" else name: value for name, value in state.items()}
    )
    if issubclass(kind, Auto):
        state["learnt"] = _first_learnt() if kind is FirstAuto else Auto().learnt
    elif kind.__name__ == "Study" and state["ape_by_step"] is None:
        state["ape_by_step"] = np.array(np.nan)
    # Functions were stored as they were given. They are now frozen, as they are when a model is made.
    elif issubclass(kind, Basis):
        state["fn"] = as_pytree_function(state["fn"], ((),))
    elif issubclass(kind, Equation):
        state["terms"] = with_fields(kind, **state)._fixed(state["terms"])
    elif issubclass(kind, Best):
        state["loss"] = check_loss(state["loss"], state["models"][0].outputs)
    return state
