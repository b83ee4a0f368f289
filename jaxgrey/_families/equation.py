"""The caller's own equation, linear in its coefficients."""

from collections.abc import Callable, Sequence
from typing import ClassVar, TypeAlias, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._data.series import Series, caller_time
from jaxgrey._families.composed import Options, Order
from jaxgrey._families.nonlinear import Intervals, Nonlinear, Outer, Point, Regressions, Theta, Units
from jaxgrey._families.separable import Separable
from jaxgrey._model import text
from jaxgrey._model.family import Regression
from jaxgrey._model.functions import as_pytree_function
from jaxgrey._model.hyperparameters import function_field
from jaxgrey._model.params import GivenInitial, Params, with_output_axes, without_output_axes
from jaxgrey._model.protocol import MAX_REGRESSORS, check_outputs
from jaxgrey._model.traits import Traits
from jaxgrey._numerics.linalg import matvec
from jaxgrey._numerics.lstsq import columns_of
from jaxgrey._numerics.ode import may_jump

Nested: TypeAlias = Float[ArrayLike, "*shape"] | Sequence["Nested"]
Terms: TypeAlias = Callable[..., Nested]  # of t and y, and of u if there are inputs


class Equation(Separable):
    """dy/dt = B . terms(t, y), integrated numerically. In `Params`, B holds the coefficients and A is zero.

    Args:
        terms: a JAX function of one time and of y, in your units, that returns a list of terms. With `outputs=d`, y has
            d values, and it returns one list for all outputs or a list for each. Otherwise y is a scalar. Any
            variable that a plain function reads keeps the value that it has when the model is made.
        method, initial, outputs, options: as in `Bernoulli`. With `inputs=jg.Inputs()` the function is
            `terms(t, y, u)`, where u has a value for each driver, accumulated by the same rule as x.
    """

    terms: Terms = function_field("terms")
    order: Order

    adds_drivers: ClassVar[bool] = False

    def __init__(
        self,
        terms: Terms,
        method: str = "grey",
        *,
        initial: GivenInitial | None = None,
        outputs: int | None = None,
        **options: Unpack[Options],
    ):
        if not callable(terms):
            raise TypeError(f"terms must be a function of t and y, such as lambda t, y: [y, y**2]; got {terms!r}")
        Nonlinear.__init__(self, method, initial, check_outputs(outputs), **options)
        self.terms = self._fixed(terms)

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state)
        vars(self)["terms"] = self._fixed(self.terms)  # older pickles hold the function bare

    def _fixed(self, terms: Terms) -> Terms:
        shapes = (), (self.outputs,) if self.outputs else ()
        if self.inputs is None:
            return as_pytree_function(terms, shapes)
        return as_pytree_function(terms, *[(*shapes, (p + 1,)) for p in range(MAX_REGRESSORS)])

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(costly=True, cyclic=True)

    def _terms(self, units: Units, point: Point) -> Float[Array, "#d k"]:
        t, y, u = point
        drivers = () if u is None or units.drivers is None else (u * units.drivers,)
        given = self.terms(caller_time(t, units.epoch), (y * units.scale).reshape(self.outputs or ()), *drivers)
        terms = jnp.atleast_2d(jnp.asarray(jax.tree.map(lambda term: jnp.asarray(term, y.dtype), given)))
        if terms.ndim > 2 or len(terms) not in (1, len(y)) or not 1 <= terms.shape[1] <= MAX_REGRESSORS:
            raise ValueError(
                f"terms must return 1 to {MAX_REGRESSORS} numbers, or as many for each of {len(y)} outputs; got shape "
                f"{terms.shape}"
            )
        return terms

    def jumps_move(self, series: Series) -> bool:
        def terms(model: Equation, y: Array, u: Array | None) -> Array:
            return model._terms(units, Point(series.t[0], y, u))

        units = self.units(series)
        return may_jump(jax.make_jaxpr(terms)(self, series.scale, units.drivers).jaxpr)

    def rate(self, theta: Theta, units: Units, point: Point) -> Float[Array, " d"]:
        rate = jnp.sum(theta.B * self._terms(units, point), 1)
        return rate if theta.A is None else rate + matvec(theta.A, point.y)

    def regression(self, intervals: Intervals, outer: Outer, series: Series) -> Regressions:
        """x[k] = B . terms."""
        points = intervals.point._replace(y=self.states(intervals, outer))
        terms = jax.vmap(self._terms, (None, 0), 1)(self.units(series), points)
        labels, targets = [f"term {k + 1}" for k in range(terms.shape[2])], columns_of(intervals.slopes)
        if len(terms) == 1:
            return Regression(columns_of(terms[0]), targets, labels)
        return [Regression(columns_of(own), [x], labels) for own, x in zip(terms, targets, strict=True)]

    def completed(self, outer: Outer, coefficients: Float[Array, "d k"]) -> Theta:
        return Theta(None, coefficients, outer.eta)

    def params(self, theta: Theta, series: Series) -> Params:
        scale = series.scale
        A = (0 if theta.A is None else theta.A) * scale[:, None] / scale[None]
        return without_output_axes(Params(A, theta.B * scale[:, None], theta.eta * scale), self.outputs)

    def from_params(self, params: Params, series: Series) -> Theta:
        scale, (A, B, eta, _) = series.scale, with_output_axes(params, self.outputs)
        return Theta(A * scale[None] / scale[:, None], B / scale[:, None], eta / scale)

    def edited(self, theta: Theta, old: Params, new: Params, series: Series) -> Theta:
        return self.from_params(new, series)  # the units differ by powers of two, so the parameters have every digit

    def equation(self, params: Params) -> list[str]:
        terms = [f"[term {k + 1}]" for k in range(np.shape(params.B)[-1])]
        return text.equations(params, text.variables("y", self.outputs), terms)
