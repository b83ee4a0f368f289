"""`Trajectory`, which fits an equation by nonlinear least squares on its solution."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PyTree

from jaxgrey._data.series import Series
from jaxgrey._model.checks import checked_estimate
from jaxgrey._model.estimator import estimator_of
from jaxgrey._model.family import Family
from jaxgrey._model.hyperparameters import Slot, slots, with_leaves
from jaxgrey._model.options import is_choice, whole
from jaxgrey._model.protocol import Estimate, Model, Parameters, Traits, check_model, members
from jaxgrey._numerics.guards import divide, root
from jaxgrey._numerics.marquardt import minimise
from jaxgrey._wrappers.wrapper import Inside, Layers, Wrapper, innermost


class Trajectory(Wrapper[Parameters]):
    """Fit a model's equation by choosing all its parameters to minimise the squared error of the fitted values.

    This is nonlinear least squares, started from the model's ordinary estimate. Any power, order, exponent or period in
    the model is optimised too. If there are several outputs, the errors of each are divided by that output's standard
    deviation. Terms that `Sparse` has dropped stay at zero. `refine(..., over="all")` fits this model.

    Args:
        model: a linear or nonlinear first-order equation, without the options `growth`, `discount` or `ridge`. It may
            be inside `Shifted` or `Seasonal`, whose adjustment of the data is not optimised.
        steps: the maximum number of Levenberg-Marquardt steps.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Trajectory(jg.IntegralMatching()), x, 2).round(1)
        array([25.9, 29. ])
    """

    steps: int = eqx.field(static=True)

    def __init__(self, model: Model[Parameters], steps: int = 100):
        model = check_model(model.model if isinstance(model, Trajectory) else model)
        if not model.traits.free_equation:
            advice = "Put Trajectory inside it, around the equation" if members(model) else "Use jg.Refined instead"
            if isinstance(model, Family):
                advice += ". If they do, and the family is your own, declare the trait free_equation"
            raise TypeError(
                "a trajectory fit moves the coefficients of one linear or nonlinear first-order equation, and the "
                f"values of this {model.name} do not follow from such coefficients alone. {advice}"
            )
        family = innermost(model)
        if used := [name for name in ("growth", "discount", "ridge") if getattr(family, name, None) is not None]:
            raise ValueError(f"a trajectory fit would undo {' and '.join(used)}; use a model without that")
        self.model, self.steps = model, whole("steps", steps, 1)

    @property
    def _moved(self) -> list[Slot]:
        """The hyperparameters that are optimised with the coefficients, because they change the solution curve."""
        return [slot for slot in slots(self.model) if slot.search.shapes_path]

    def declared_traits(self) -> Traits:
        traits = super().declared_traits()
        # The model can be rebuilt from its parameters only if they hold all that was optimised. They include the power
        # of a Bernoulli model, but no other hyperparameter, and no initial value that is set at the last time.
        leaves, power = jax.tree.leaves(self.model), getattr(self.model, "power", None)
        held = all(leaves[slot.leaf] is power for slot in self._moved)
        held &= not is_choice(getattr(self.model, "initial", None), "last")
        refines = tuple(slot.name for slot in self._moved)
        return traits.but(costly=True, free_equation=False, refines=refines, takes_params=traits.takes_params and held)

    def inside(self, theta: PyTree, series: Series) -> Inside:
        return Inside(with_leaves(self.model, theta.own), theta.inner, series)

    def search(self, series: Series) -> tuple[Estimate, Bool[Array, ""]]:
        """Run the optimisation, and return the estimate and whether it converged.

        The wrapper's own part of theta holds the optimised hyperparameters, keyed by their leaf index in the model.
        """
        first, leaves = checked_estimate(self.model, series), jax.tree.leaves(self.model)
        (coefficients, rest), moved = _split(first.theta), {slot.leaf: leaves[slot.leaf] for slot in self._moved}
        start, unravel = ravel_pytree(lax.stop_gradient(Layers(coefficients, moved)))
        args = self, rest, series, _dropped(self.model, coefficients)
        best, converged = minimise(functools.partial(_errors, unravel), start, args, self.steps)
        theta = _joined(unravel(best), rest, args[-1])
        return first._replace(theta=theta, unknowns=first.unknowns + len(moved)), converged

    def estimate(self, series: Series) -> Estimate:
        return self.search(series)[0]


def _split(theta: PyTree) -> tuple[PyTree, list[PyTree]]:
    """Split a nested theta into that of the innermost model and a list of the wrappers' own, outermost first."""
    rest = []
    while hasattr(theta, "inner"):
        rest.append(theta._replace(inner=None))
        theta = theta.inner
    return theta, rest


def _dropped(model: Model, theta: PyTree) -> PyTree:
    """Mark, for each field of a family's theta, the coefficients that a sparse estimator dropped and that stay zero."""
    if not estimator_of(innermost(model)).selects:
        return {}
    if isinstance(theta, jax.Array):  # the default theta of a user's family
        return theta == 0
    return {name: getattr(theta, name) == 0 for name in ("A", "B", "driven") if getattr(theta, name, None) is not None}


def _joined(searched: Layers, rest: list[PyTree], dropped: PyTree) -> Layers:
    """Undo `_split` on `searched.inner`, with the dropped coefficients set back to zero."""
    theta = searched.inner
    if isinstance(dropped, jax.Array):
        theta = jnp.where(dropped, 0, theta)
    elif dropped:
        theta = theta._replace(**{name: jnp.where(zero, 0, getattr(theta, name)) for name, zero in dropped.items()})
    return searched._replace(inner=functools.reduce(lambda a, b: b._replace(inner=a), reversed(rest), theta))


def _errors(
    unravel: Any, flat: Float[Array, " k"], args: tuple[Trajectory, PyTree, Series, PyTree]
) -> Float[Array, " m"]:
    """Compute the residuals to minimise, in working units, from the flat vector of values that is being optimised."""
    model, rest, series, dropped = args
    errors = model.fitted(_joined(unravel(flat), rest, dropped), series) / series.scale[None] - series.scaled
    if errors.shape[1] > 1:
        errors *= divide(1, root(series.variance(series.scaled)), 1)[None]
    return jnp.where(series.mask[:, None], errors, 0).reshape(-1)
