"""`IntegralMatching`, which fits a linear differential equation to the data itself and not to its cumulative sum."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgrey._data.series import Future, Series
from jaxgrey._data.types import Numbers, Values
from jaxgrey._equations.composed import ACCUMULATING, NO_POWER, Composed
from jaxgrey._equations.linear import Growth, Linear, Theta, check_growth
from jaxgrey._model import text
from jaxgrey._model.estimator import BANDWIDTH, BANDWIDTH_RANGE, Estimator
from jaxgrey._model.family import Regression, solved
from jaxgrey._model.options import choice, is_choice, number, with_fields
from jaxgrey._model.params import GivenInitial, Params, without_output_axes
from jaxgrey._model.protocol import Estimate, Traits, check_outputs
from jaxgrey._numerics.accumulate import QUADRATURES, integral
from jaxgrey._numerics.lstsq import LeastSquaresFit
from jaxgrey._parts.exact_terms import Inputs
from jaxgrey._parts.forcing import Forcing, Grid, check_forcing, driven_grids


class IntegralMatching(Linear):
    """The linear model dx/dt = A x + B u'(t), estimated by integral matching.

    Integrating the equation gives a regression of x on its own integral, which estimates A, B and the initial value eta
    = x(t1) together. The equation is the derivative of the one that `Grey` fits to the cumulative sum.

    Args:
        forcing: the known function u, or `None` for no forcing. A forcing gives the same model here as in `Grey`.
        initial: the condition that selects one solution of the equation. `"estimated"` uses the eta from the
            regression. `"first"` and `"last"` make the solution pass through that observation, and `"least_squares"`
            minimises the squared errors of x. A number gives x at the first time.
        quadrature: the rule for integrating x: `"rectangle"`, `"trapezoid"` or `"simpson"`.
        outputs: the number of variables, or `None` for one variable without an axis of its own.
        estimator: how the regression is solved: `"least_squares"`, `"instrumental"` (instrumental variables),
            `"two_stage"` (smooth the data, then use least squares), or a `jg.core.Estimator`.
        bandwidth: the width of the smoother, as a share of the time span, for `estimator="two_stage"`. By default 0.15.
        growth: bounds `(low, high)` on A, per unit of t. `None` leaves an end open.
        discount: the factor by which a row's weight falls with each step of age.
        ridge: the strength of a ridge penalty on the standardised coefficients, other than eta.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> params = jg.fit(jg.IntegralMatching(), x).params
        >>> round(float(params.A), 3), round(float(params.eta), 2)
        (0.112, 10.52)
    """

    bandwidth: Annotated[Float[Values, "*batch"] | None, BANDWIDTH_RANGE]
    quadrature: str = eqx.field(static=True)

    derivative: ClassVar[bool] = True
    intercept = True  # not a field: its coefficient is eta

    refusals: ClassVar[Mapping[str, str]] = {
        **Linear.refusals,
        **dict.fromkeys(
            ACCUMULATING, "It fits x itself, which it does not accumulate. Use jg.Grey with the same forcing"
        ),
        "background": "It integrates x by a rule, which quadrature= sets. For a background, use jg.Grey",
    }

    def __init__(
        self,
        forcing: Forcing | None = None,
        *,
        initial: GivenInitial = "estimated",
        quadrature: str = "trapezoid",
        outputs: int | None = None,
        estimator: Estimator | str = "least_squares",
        bandwidth: Numbers | None = None,
        growth: Growth | None = None,
        discount: Numbers | None = None,
        ridge: Numbers | None = None,
        **refused: object,
    ):
        Composed.__init__(self, estimator=estimator, discount=discount, ridge=ridge, **refused)  # type: ignore[arg-type]
        self.forcing = check_forcing(forcing)
        self.initial = number("initial", initial, names=("estimated", "first", "last", "least_squares"))
        self.quadrature = choice("quadrature", quadrature, QUADRATURES)
        self.outputs = check_outputs(outputs)
        if not is_choice(estimator, "two_stage") and bandwidth is not None:
            raise ValueError('bandwidth goes with estimator="two_stage"; give an object its own, as in TwoStage(0.3)')
        bandwidth = BANDWIDTH if bandwidth is None else bandwidth
        self.bandwidth = number("bandwidth", bandwidth, 0, above=True) if is_choice(estimator, "two_stage") else None
        self.growth = check_growth(growth, self.outputs)
        if any(isinstance(term, Inputs) and term.power is not None for term in self.terms):
            raise ValueError(NO_POWER + "jg.Grey with the same forcing")

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(averages=False)

    def grids(self, series: Series, future: Future | None = None) -> tuple[Grid, Grid]:
        return driven_grids(self.scaling(series), series, future, self.driver_lags, self.quadrature)

    def state(self, series: Series) -> Float[Array, "n d"]:
        return series.scaled

    def _theta(self, solution: LeastSquaresFit) -> Theta:
        d, k = solution.coefficients.shape
        eta, B, A = jnp.split(solution.coefficients, [1, k - d], 1)
        return Theta(A, B, None, eta[:, 0])

    def design(self, series: Series) -> Regression:
        """x[k] = A (the integral of x up to t[k]) + B (u(t[k]) - u(t1)) + eta."""
        x, grid = series.scaled, self.grids(series)[0]
        u = [column[1:] - column[0] for term in self.terms for column in term.values(grid)]
        labels = [f"integral of {name}" for name in text.variables("x", self.outputs)] + self.labels(len(u))
        area = integral(x, series.widths, self.quadrature)[1:]
        return self.regression(area, u, x[1:], labels, series, self.domain(grid))

    def solve(self, design: Regression, series: Series) -> Estimate:
        estimate = solved(with_fields(self, initial="estimated"), design, series, self._theta)
        if is_choice(self.initial, "estimated"):
            return estimate
        return estimate._replace(theta=estimate.theta._replace(anchor=self.anchor(estimate.theta, series)))

    def respond(self, theta: Theta, series: Series, future: Future | None) -> Float[Array, "m d"]:
        """Solve the equation, whose state is x itself."""
        path = self.path(theta, series) if future is None else self.path_ahead(theta, series, future)[1:]
        return path * series.scale[None]

    def solution(self, theta: Theta, series: Series, future: Future | None, t: Array) -> Float[Array, "m d"]:
        return self.state_at(theta, series, future, t) * series.scale[None]

    def params(self, theta: Theta, series: Series) -> Params:
        return without_output_axes(self.caller_params(theta, series), self.outputs)

    def equation(self, params: Params) -> list[str]:
        terms = [f"({label})'" for label in self.labels(params.B.shape[-1])]
        return text.equations(params, text.variables("x", self.outputs), terms)
