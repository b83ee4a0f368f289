"""The caller's own equation, linear in its coefficients."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._families.nonlinear import Intervals, Theta, Units
from jaxgrey._families.separable import Regressions, Separable
from jaxgrey._model import text
from jaxgrey._model.family import Regression
from jaxgrey._model.params import GivenInitial, Params, with_output_axes, without_output_axes
from jaxgrey._model.protocol import MAX_REGRESSORS, check_outputs
from jaxgrey._model.series import Series, caller_time
from jaxgrey._numerics.linalg import matvec
from jaxgrey._numerics.lstsq import columns_of
from jaxgrey._parts.background import GivenBackground
from jaxgrey._parts.quadrature_terms import as_pytree_function

Nested: TypeAlias = Float[ArrayLike, "*shape"] | Sequence["Nested"]
Terms: TypeAlias = Callable[[Float[Array, ""], Float[Array, "*d"]], Nested]


class Equation(Separable):
    """dy/dt = B . terms(t, y), integrated numerically. In `Params`, B holds the coefficients and A is zero.

    Args:
        terms: a JAX function of one time and of y, in your units, that returns a list of terms. With `outputs=d`, y has
            d values, and it returns one list for all outputs or a list for each. Otherwise y is a scalar.
        method, background, initial, accumulate, outputs: as in `Bernoulli`.
    """

    terms: Terms

    def __init__(
        self,
        terms: Terms,
        method: str = "grey",
        *,
        background: GivenBackground | None = 0.5,
        initial: GivenInitial | None = None,
        accumulate: bool = True,
        outputs: int | None = None,
    ):
        if not callable(terms):
            raise TypeError(f"terms must be a function of t and y, such as lambda t, y: [y, y**2]; got {terms!r}")
        self._set_options(method, background, initial, accumulate, check_outputs(outputs))
        self.terms = as_pytree_function(terms, (), (outputs,) if outputs else ())

    @property
    def costly(self) -> bool:
        return True

    def _terms(self, units: Units, t: Float[Array, ""], y: Float[Array, " d"]) -> Float[Array, "#d k"]:
        given = self.terms(caller_time(t, units.epoch), (y * units.scale).reshape(self.outputs or ()))
        terms = jnp.atleast_2d(jnp.asarray(jax.tree.map(lambda term: jnp.asarray(term, y.dtype), given)))
        if terms.ndim > 2 or len(terms) not in (1, len(y)) or not 1 <= terms.shape[1] <= MAX_REGRESSORS:
            raise ValueError(
                f"terms must return 1 to {MAX_REGRESSORS} numbers, or as many for each of {len(y)} outputs; got shape "
                f"{terms.shape}"
            )
        return terms

    def rate(self, theta: Theta, units: Units, t: Float[Array, ""], y: Float[Array, " d"]) -> Float[Array, " d"]:
        rate = jnp.sum(theta.B * self._terms(units, t, y), 1)
        return rate if theta.A is None else rate + matvec(theta.A, y)

    def regression(self, y: Float[Array, "n-1 d"], intervals: Intervals, outer: Theta, series: Series) -> Regressions:
        """x[k] = B . terms. The grey method takes them at the middle of each interval, and matching at its end."""
        t = series.t[1:] - jnp.diff(series.t) / 2 * float(self.method == "grey")
        terms = jax.vmap(self._terms, (None, 0, 0), 1)(self.units(series), t, y)
        labels, targets = [f"term {k + 1}" for k in range(terms.shape[2])], columns_of(intervals.slopes)
        if len(terms) == 1:
            return Regression(columns_of(terms[0]), targets, labels, None, intervals.reason)
        return [
            Regression(columns_of(own), [x], labels, None, intervals.reason)
            for own, x in zip(terms, targets, strict=True)
        ]

    def completed(self, outer: Theta, coefficients: Float[Array, "d k"], series: Series) -> Theta:
        return outer._replace(A=None, B=coefficients)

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
