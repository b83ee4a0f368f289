"""Nonlinear least squares on a model's own trajectory."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PyTree

from jaxgrey._families.linear import Linear
from jaxgrey._families.nonlinear import Nonlinear
from jaxgrey._model.hyperparameters import slots, with_leaves
from jaxgrey._model.options import whole
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Estimate, Model, check_model
from jaxgrey._model.series import Future, Series
from jaxgrey._numerics.guards import divide, root
from jaxgrey._numerics.marquardt import minimise
from jaxgrey._wrappers.wrapper import Layers, Wrapper


class Trajectory(Wrapper[Params]):
    """The model's equation, with every parameter chosen to minimise the squared error of its fitted values.

    The search starts from the model's own estimate. It also moves any power, order, exponent or period. Each output's
    errors are divided by its standard deviation. This is what `refine(..., over="all")` fits.

    Args:
        model: a linear or nonlinear first-order equation, without growth bounds, discount or ridge.
        steps: the most Levenberg-Marquardt steps.
    """

    steps: int = eqx.field(static=True)

    def __init__(self, model: Model[Params], steps: int = 100):
        model = check_model(model)
        if not isinstance(model, Linear | Nonlinear):
            raise TypeError(f"a trajectory fit needs a linear or nonlinear first-order equation; got {model.name}")
        if used := [name for name in ("growth", "discount", "ridge") if getattr(model, name, None) is not None]:
            raise ValueError(f"a trajectory fit would undo {' and '.join(used)}; use a model without that")
        self.model, self.steps = model, whole("steps", steps, 1)

    @property
    def costly(self) -> bool:
        return True

    @property
    def takes_params(self) -> bool:
        # Parameters do not hold an order, exponent or period that the search moved, nor an anchor at the last time.
        moved = [slot for slot in slots(self.model) if slot.search.shapes_path]
        if isinstance(self.model, Linear):
            return not (moved or self.model.anchored_last)
        return all(slot.name == "power" for slot in moved)

    def search(self, series: Series) -> tuple[Estimate, Bool[Array, ""]]:
        """The estimate, and whether it converged. Its own part of theta is the hyperparameters that moved."""
        first, leaves = self.model.checked_estimate(series), jax.tree.leaves(self.model)
        moved = {slot.leaf: leaves[slot.leaf] for slot in slots(self.model) if slot.search.shapes_path}
        start, unravel = ravel_pytree(lax.stop_gradient(Layers(first.theta, moved)))
        best, converged = minimise(functools.partial(_errors, unravel), start, (self, series), self.steps)
        return first._replace(theta=unravel(best), unknowns=first.unknowns + len(moved)), converged

    def estimate(self, series: Series) -> Estimate:
        return self.search(series)[0]

    def _inner(self, theta: PyTree) -> Model:
        return with_leaves(self.model, theta.own)

    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n d"]:
        return self._inner(theta).fitted(theta.inner, series)

    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        return self._inner(theta).predict(theta.inner, series, future)

    def solution(self, theta: PyTree, series: Series, future: Future | None, t: Array) -> Float[Array, "m d"]:
        return self._inner(theta).solution(theta.inner, series, future, t)

    def params(self, theta: PyTree, series: Series) -> Params:
        return self._inner(theta).params(theta.inner, series)

    def from_params(self, params: Params, series: Series) -> PyTree:
        return Layers(self.model.from_params(params, series), {})

    def edited(self, theta: PyTree, old: Params, new: Params, series: Series) -> PyTree:
        return Layers(self._inner(theta).edited(theta.inner, old, new, series), theta.own)


def _errors(unravel: Any, flat: Float[Array, " k"], args: tuple[Trajectory, Series]) -> Float[Array, " m"]:
    model, series = args
    errors = model.fitted(unravel(flat), series) / series.scale[None] - series.scaled
    if errors.shape[1] > 1:
        errors *= divide(1, root(series.variance(series.scaled)), 1)[None]
    return jnp.where(series.mask[:, None], errors, 0).reshape(-1)
