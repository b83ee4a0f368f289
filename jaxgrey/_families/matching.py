"""Integral matching: the reduced-order equation, fitted on the data itself."""

from typing import Annotated, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxgrey._families.linear import Growth, Linear, Theta, check_regularisers
from jaxgrey._model import text
from jaxgrey._model.family import Regression, regression_estimate
from jaxgrey._model.hyperparameters import POSITIVE, Search
from jaxgrey._model.options import choice, is_choice, number
from jaxgrey._model.params import GivenInitial, Params, without_output_axes
from jaxgrey._model.protocol import Estimate, check_outputs
from jaxgrey._model.series import Future, Series
from jaxgrey._model.types import Numbers, Values
from jaxgrey._numerics.accumulate import QUADRATURES, integral
from jaxgrey._numerics.guards import all_finite
from jaxgrey._numerics.loops import select
from jaxgrey._numerics.lstsq import LeastSquares, columns_of, combine, least_squares
from jaxgrey._numerics.smooth import local_quadratic
from jaxgrey._parts.exact_terms import Inputs
from jaxgrey._parts.forcing import Forcing, Scaling, check_forcing

INSTRUMENT_ROUNDS = 4
BANDWIDTH = 0.15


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

    bandwidth: Annotated[Float[Values, "*batch"] | None, Search(0.02, 1.0, trials=8, log=True, limits=POSITIVE)]
    quadrature: str = eqx.field(static=True)
    estimator: str = eqx.field(static=True)

    derivative: ClassVar[bool] = True

    def __init__(
        self,
        forcing: Forcing | None = None,
        *,
        initial: GivenInitial = "estimated",
        quadrature: str = "trapezoid",
        outputs: int | None = None,
        estimator: str = "least_squares",
        bandwidth: Numbers | None = BANDWIDTH,
        growth: Growth | None = None,
        discount: Numbers | None = None,
        ridge: Numbers | None = None,
    ):
        self.forcing = check_forcing(forcing)
        self.initial = number("initial", initial, names=("estimated", "first", "last", "least_squares"))
        self.quadrature = choice("quadrature", quadrature, QUADRATURES)
        self.outputs = check_outputs(outputs)
        self.estimator = choice("estimator", estimator, ("least_squares", "instrumental", "two_stage"))
        bandwidth = BANDWIDTH if bandwidth is None else bandwidth
        self.bandwidth = number("bandwidth", bandwidth, 0, above=True) if estimator == "two_stage" else None
        self.growth, self.discount, self.ridge = check_regularisers(growth, discount, ridge, self.outputs)
        if any(isinstance(term, Inputs) and term.power is not None for term in self.terms):
            raise ValueError("Inputs(power=...) is defined for Grey only")

    @property
    def averages(self) -> bool:
        return False

    def scaling(self, series: Series) -> Scaling:
        return Scaling.of(series, True)

    def accumulate_drivers(self, values: Array, ahead: Array, series: Series, widths: Array) -> tuple[Array, Array]:
        so_far = integral(values, series.widths, self.quadrature)
        return so_far, so_far[-1:] + integral(jnp.concatenate([values[-1:], ahead]), widths, self.quadrature)[1:]

    def state(self, series: Series) -> Float[Array, "n d"]:
        return series.scaled

    def _integral(self, x: Float[Array, "n d"], series: Series) -> Float[Array, "n-1 d"]:
        return integral(x, series.widths, self.quadrature)[1:]

    def _theta(self, solution: LeastSquares) -> Theta:
        d, k = solution.coefficients.shape
        eta, B, A = jnp.split(solution.coefficients, [1, k - d], 1)
        return Theta(A, B, None, eta[:, 0])

    def design(self, series: Series) -> Regression:
        """x[k] = A (the integral of x up to t[k]) + B (u(t[k]) - u(t1)) + eta."""
        x, grid = series.scaled, self.grids(series)[0]
        u = [column[1:] - column[0] for term in self.terms for column in term.values(grid)]
        if self.bandwidth is not None:
            width = jnp.maximum(self.bandwidth * (series.t[-1] - series.t[0]), series.step)
            x = local_quadratic(series.t, x, series.mask.astype(x.dtype), width)
        labels = [f"integral of {name}" for name in text.variables("x", self.outputs)] + self.labels(len(u))
        return self.regression(self._integral(x, series), u, True, x[1:], labels, series, self.domain(grid))

    def solve(self, design: Regression, series: Series) -> Estimate:
        solution = self.regress(design, True, series)
        if self.estimator == "instrumental":
            solution, _ = lax.scan(
                lambda last, _: (self._instrumental(last, design, series), None), solution, length=INSTRUMENT_ROUNDS
            )
        theta = self._theta(solution)
        if not is_choice(self.initial, "estimated"):
            theta = theta._replace(anchor=self.anchor(theta, series))
        return regression_estimate(theta, solution, series, design.reason)

    def _instrumental(self, last: LeastSquares, design: Regression, series: Series) -> LeastSquares:
        """Replace the noisy integral by its projection on the integral of the last fitted path, and solve again."""
        theta, d = self._theta(last), len(design.targets)
        path = self.steps(theta, self.grids(series)[0], series).march(theta.anchor)
        instruments = [design.columns[-1], *design.columns[d:-1], *columns_of(self._integral(path, series))]
        first = least_squares(instruments, design.columns[:d], design.row_weights(series))
        projected = combine(first.coefficients, instruments)
        solution = self.regress(design._replace(columns=projected + design.columns[d:]), True, series)
        return select(all_finite(solution.coefficients) & (last.dropped | ~first.dropped), solution, last)

    def respond(self, theta: Theta, series: Series, future: Future | None) -> Float[Array, "m d"]:
        """The time response of x itself."""
        path = self.path(theta, series) if future is None else self.path_ahead(theta, series, future)[1:]
        return path * series.scale[None]

    def solution(self, theta: Theta, series: Series, future: Future | None, t: Array) -> Float[Array, "m d"]:
        return self.state_at(theta, series, future, t) * series.scale[None]

    def params(self, theta: Theta, series: Series) -> Params:
        return without_output_axes(self.caller_params(theta, series), self.outputs)

    def equation(self, params: Params) -> list[str]:
        terms = [f"({label})'" for label in self.labels(params.B.shape[-1])]
        return text.equations(params, text.variables("x", self.outputs), terms)
