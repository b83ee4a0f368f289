"""Integral matching: the reduced-order equation, fitted on the data itself."""

from typing import Annotated, Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._families.linear import Linear, Theta, check_regularisers
from jaxgrey._model import text
from jaxgrey._model.options import POSITIVE, Search, choice, is_choice, number
from jaxgrey._model.protocol import Estimate, Params, check_outputs, regression_estimate
from jaxgrey._model.series import Future, Series
from jaxgrey._numerics.accumulate import QUADRATURES, integral
from jaxgrey._numerics.guards import all_finite
from jaxgrey._numerics.lstsq import Columns, Solution, combine, least_squares
from jaxgrey._numerics.smooth import local_quadratic
from jaxgrey._parts.exact_terms import Inputs
from jaxgrey._parts.forcing import Forcing, Frame, check_forcing

INSTRUMENT_ROUNDS = 4


class IntegralMatching(Linear):
    """dx/dt = A x + B u'(t), with A, B and eta = x(t1) from one regression of x on its own integral.

    Args:
        forcing: u, or `None`. The same forcing gives the same model as in `Grey`.
        initial: what anchors x: `"estimated"`, `"first"`, `"last"`, `"least_squares"`, or its value at the first time.
        quadrature: the integral of x: `"rectangle"`, `"trapezoid"` or `"simpson"`.
        outputs: the number of variables, or `None` for one variable without an axis of its own.
        estimator: `"least_squares"`, `"instrumental"` (instruments from the fitted path, refined in rounds) or
            `"two_stage"` (smooth, then solve).
        bandwidth: the width of the two-stage smoother, as a share of the time span.
        growth: bounds `(low, high)` on A, per unit of t. `None` leaves an end open.
        discount: the factor by which a row's weight falls with each step of age.
        ridge: a penalty on the standardised coefficients, eta aside.
    """

    bandwidth: Annotated[Any, Search(0.02, 1.0, trials=8, log=True, limits=POSITIVE)]
    quadrature: str = eqx.field(static=True)
    estimator: str = eqx.field(static=True)

    derivative: ClassVar[bool] = True

    def __init__(
        self,
        forcing: Forcing | None = None,
        *,
        initial: ArrayLike | str = "estimated",
        quadrature: str = "trapezoid",
        outputs: int | None = None,
        estimator: str = "least_squares",
        bandwidth: ArrayLike = 0.15,
        growth: Any = None,
        discount: ArrayLike | None = None,
        ridge: ArrayLike | None = None,
    ):
        self.forcing = check_forcing(forcing)
        self.initial = number("initial", initial, names=("estimated", "first", "last", "least_squares"))
        self.quadrature = choice("quadrature", quadrature, QUADRATURES)
        self.outputs = check_outputs(outputs)
        self.estimator = choice("estimator", estimator, ("least_squares", "instrumental", "two_stage"))
        self.bandwidth = number("bandwidth", bandwidth, 0, above=True) if estimator == "two_stage" else None
        self.growth, self.discount, self.ridge = check_regularisers(growth, discount, ridge, self.outputs)
        if any(isinstance(term, Inputs) and term.power is not None for term in self.terms):
            raise ValueError("Inputs(power=...) is defined for Grey only")

    def frame(self, series: Series) -> Frame:
        return Frame.of(series, True)

    def accumulate(self, values: Array, ahead: Array, series: Series, widths: Array) -> tuple[Array, Array]:
        so_far = integral(values, series.widths, self.quadrature)
        return so_far, so_far[-1:] + integral(jnp.concatenate([values[-1:], ahead]), widths, self.quadrature)[1:]

    def _integral(self, x: Float[Array, "n d"], series: Series) -> Float[Array, "n-1 d"]:
        return integral(x, series.widths, self.quadrature)[1:]

    def _theta(self, solution: Solution) -> Theta:
        d, k = solution.coefficients.shape
        eta, B, A = jnp.split(solution.coefficients, [1, k - d], 1)
        return Theta(A, B, None, eta[:, 0])

    def estimate(self, series: Series) -> Estimate:
        x, grid = series.scaled, self.grids(series)[0]
        u = [column[1:] - column[0] for term in self.terms for column in term.values(grid)]
        data = x
        if self.estimator == "two_stage":
            width = jnp.maximum(self.bandwidth * (series.t[-1] - series.t[0]), series.step)
            data = local_quadratic(series.t, x, series.mask.astype(x.dtype), width)
        solution = self.regress(True, u, self._integral(data, series), data[1:], series)
        if self.estimator == "instrumental":
            solution, _ = lax.scan(
                lambda last, _: (self._instrumental(last, u, series), None), solution, None, length=INSTRUMENT_ROUNDS
            )
        theta = self._theta(solution)
        if not is_choice(self.initial, "estimated"):
            theta = theta._replace(anchor=self.anchor(theta, x, 0, series))
        return regression_estimate(theta, solution, series, self.domain(grid))

    def _instrumental(self, last: Solution, u: Columns, series: Series) -> Solution:
        """Replace the noisy integral by its projection on the integral of the last fitted path, and solve again."""
        x, theta = series.scaled, self._theta(last)
        path = self.steps(theta, self.grids(series)[0], series).march(theta.anchor)
        instruments = [jnp.ones_like(series.t[1:]), *u, *self._integral(path, series).T]
        first = least_squares(instruments, list(self._integral(x, series).T), self.row_weights(series))
        projected = jnp.stack(combine(first.coefficients, instruments), 1)
        solution = self.regress(True, u, projected, x[1:], series)
        usable = all_finite(solution.coefficients) & (last.dropped | ~first.dropped)
        return jax.tree.map(lambda new, old: jnp.where(usable, new, old), solution, last)

    def fitted(self, theta: Theta, series: Series) -> Float[Array, "n d"]:
        return self.path(theta, series) * series.scale[None]

    def predict(self, theta: Theta, series: Series, future: Future) -> Float[Array, "horizon d"]:
        return self.path_ahead(theta, series, future)[1:] * series.scale[None]

    def solution(self, theta: Theta, series: Series, future: Future | None, t: Array) -> Float[Array, "m d"]:
        return self.state_at(theta, series, future, t) * series.scale[None]

    def params(self, theta: Theta, series: Series) -> Params:
        return self.squeeze(self.caller_params(theta, jnp.zeros_like(theta.anchor), series))

    def equation(self, params: Params) -> list[str]:
        terms = [f"({label})'" for label in self.labels(params)]
        return text.equations(params, text.variables("x", self.outputs), terms)
