"""`Grey`, the classical grey model: a linear differential equation for the cumulative sum of the data."""

from typing import ClassVar, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgrey._data.series import Future, Series
from jaxgrey._data.types import Numbers
from jaxgrey._equations.composed import BackgroundField, Composed, Order, PlainOptions, Weight
from jaxgrey._equations.linear import Growth, Linear, Theta, check_growth
from jaxgrey._model import text
from jaxgrey._model.estimator import smoothed
from jaxgrey._model.family import Regression, solved
from jaxgrey._model.options import choice, is_choice, number, switch
from jaxgrey._model.params import GivenInitial, Params, without_output_axes
from jaxgrey._model.protocol import Estimate, Traits, check_outputs
from jaxgrey._model.status import worst
from jaxgrey._numerics.accumulate import Steps
from jaxgrey._numerics.linalg import identity, inverse, matvec
from jaxgrey._numerics.lstsq import Columns, LeastSquaresFit, combine
from jaxgrey._parts import responses
from jaxgrey._parts.background import GivenBackground
from jaxgrey._parts.forcing import Forcing, Grid, check_forcing, driven_grids


class Grey(Linear):
    """The linear grey model dy/dt = A y + B u(t) + c, where y is the cumulative sum of the data x.

    A, B and c are estimated by regressing x on the background values of y and on the forcing u. The equation is then
    solved, and its solution is differenced to give fitted values and forecasts of x. With no arguments this is GM(1,1).

    Args:
        forcing: the known function u, such as `jg.Polynomial(1)`, or `None` for no forcing.
        background: the weight of y(t[k-1]) in an interval's background value: a number, an array that broadcasts
            against `(..., n - 1)`, `"trend_potency"`, `"exponential"`, or a `jg.core.Background`.
        initial: the condition that selects one solution of the equation. `"first"` and `"last"` make y pass through its
            first or last observed value, and `"least_squares"` minimises the squared errors of y. `"consistent"` starts
            from (I - A)^-1 (c + B u(t1)), and `"unbiased"` starts as the unbiased GM(1,1) does. A number gives y at the
            first time.
        intercept: whether the equation has the constant c.
        sampling: the value of u in each row of the regression: the mean of its values at the ends of the interval
            (`"trapezoid"`), its value at the later end (`"right"`), or its mean over the interval (`"exact"`).
        outputs: the number of variables, or `None` for one variable without an axis of its own.
        response: how the equation is solved: `"exact"`, or one of the published approximations `"recursion"`,
            `"classical"`, `"trapezoid"` and `"midpoint"`.
        order: if given, a fractional sum of this order replaces the cumulative sum.
        weight: if given, the new-information priority sum y[k] = weight y[k-1] + x[k] replaces the cumulative sum.
        accumulate: if false, y is the data itself.
        growth: bounds `(low, high)` on A, per unit of t. `None` leaves an end open.
        discount: the factor by which a row's weight falls with each step of age.
        ridge: the strength of a ridge penalty on the standardised coefficients, other than the intercept.
        accumulation: a `jg.core.Accumulation` in place of the cumulative sum. `order`, `weight` and `accumulate=False`
            are short names for three of them.
        estimator: how the regression is solved: `"least_squares"`, `"instrumental"`, `"two_stage"`, or a
            `jg.core.Estimator`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> params = jg.fit(jg.Grey(), x).params
        >>> round(float(params.A), 3), round(float(params.c), 2)
        (0.112, 9.96)
    """

    background: BackgroundField
    order: Order
    weight: Weight
    intercept: bool = eqx.field(static=True)
    sampling: str = eqx.field(static=True)
    response: str = eqx.field(static=True)

    derivative: ClassVar[bool] = False

    def __init__(
        self,
        forcing: Forcing | None = None,
        *,
        background: GivenBackground = 0.5,
        initial: GivenInitial = "first",
        intercept: bool = True,
        sampling: str = "trapezoid",
        outputs: int | None = None,
        response: str = "exact",
        order: Numbers | None = None,
        growth: Growth | None = None,
        **options: Unpack[PlainOptions],
    ):
        Composed.__init__(self, background=0.5 if background is None else background, order=order, **options)
        self.forcing = check_forcing(forcing)
        self.initial = number("initial", initial, names=("first", "last", "least_squares", "consistent", "unbiased"))
        self.intercept = switch("intercept", intercept)
        self.sampling = choice("sampling", sampling, ("trapezoid", "right", "exact"))
        self.outputs = check_outputs(outputs)
        self.response = choice("response", response, ("exact", "recursion", *responses.FROM_ENDS))
        self.growth = check_growth(growth, self.outputs)
        if is_choice(self.initial, "unbiased") and not self.integrates_x:
            raise ValueError('initial="unbiased" is derived for the plain cumulative sum alone; use initial="first"')

    def declared_traits(self) -> Traits:
        traits = super().declared_traits()
        regular_only = traits.regular_only or self.response == "recursion"
        return traits.but(regular_only=regular_only, stepped=regular_only or self.response != "exact")

    @property
    def leaps(self) -> bool:
        return self.response == "exact" and super().leaps

    def _shifted(self, series: Series) -> bool:
        """Whether the model works with y - y(t1) in place of y, which preserves precision.

        This needs an intercept, which absorbs the shift exactly. It is not done for the trapezoid and midpoint
        responses, whose approximate integrals would be changed by the shift.
        """
        return self.intercept and self.response not in ("trapezoid", "midpoint") and not series.unscaled

    def offset(self, series: Series) -> Float[Array, " d"]:
        return self.summation._first(series) if self._shifted(series) else jnp.zeros_like(series.scale)

    def state(self, series: Series) -> Float[Array, "n d"]:
        sums = self.summation._sums_of(series)
        return sums.rise if self._shifted(series) else sums.y

    def grids(self, series: Series, future: Future | None = None) -> tuple[Grid, Grid]:
        return driven_grids(self.scaling(series), series, future, self.driver_lags, self.summation)

    def _ends(self, grid: Grid) -> Columns:
        return [column for term in self.terms for column in term.values(grid)]

    def _sampled(self, grid: Grid) -> Columns:
        """u as it enters the rows of the regression."""
        if self.sampling == "exact":
            return [column for term in self.terms for column in term.means(grid)]
        return [u[1:] if self.sampling == "right" else (u[:-1] + u[1:]) / 2 for u in self._ends(grid)]

    def design(self, series: Series) -> Regression:
        """x[k] = A z[k] + B u[k] + c."""
        grid, sums = self.grids(series)[0], self.summation._sums_of(series)
        z, undefined = self.background_rule._values(sums.rise if self._shifted(series) else sums.y, sums, series)
        u = self._sampled(grid)
        labels = text.variables("y", self.outputs) + self.labels(len(u))
        return self.regression(z, u, sums.slopes, labels, series, worst(undefined, self.domain(grid)))

    def _theta(self, solution: LeastSquaresFit, series: Series) -> Theta:
        d, k = solution.coefficients.shape
        c, B, A = jnp.split(solution.coefficients, [int(self.intercept), k - d], 1)
        theta = Theta(A, B, c[:, 0] if self.intercept else None, A[0])
        if theta.c is not None and (data := smoothed(self, series)) is not series:
            # The regression was built from smoothed data, which has a different offset. Correct c for the difference.
            theta = theta._replace(c=theta.c + matvec(A, self.offset(series) - self.offset(data)))
        return theta._replace(anchor=self.anchor(theta, series))

    def solve(self, design: Regression, series: Series) -> Estimate:
        return solved(self, design, series, lambda one: self._theta(one, series))

    def anchor(self, theta: Theta, series: Series) -> Float[Array, " d"]:
        if not (is_choice(self.initial, "consistent") or is_choice(self.initial, "unbiased")):
            return super().anchor(theta, series)
        A, offset, h, first = theta.A, self.offset(series), series.step, series.scaled[0]
        force = self._force(theta, self._ends(self.grids(series)[0]), len(series.t))[0]
        if self.initial == "consistent":
            return matvec(inverse(identity(A) - A), force - offset)
        # For "unbiased", replace the observed x[1] with the value that the regression predicts for a step from y = 0.
        start = (1 - h) * first - offset
        return start + h * matvec(inverse(identity(A) - A * h / 2), force + matvec(A, start))

    def _force(self, theta: Theta, u: Columns, rows: int) -> Float[Array, "rows d"]:
        """B u + c."""
        f = jnp.stack(combine(theta.B, u), 1) if u else jnp.zeros((rows, len(theta.A)), theta.A.dtype)
        return f if theta.c is None else f + theta.c[None]

    def steps(self, theta: Theta, grid: Grid, series: Series) -> Steps:
        if self.response == "exact":
            return self.exact_steps(theta, grid)
        if self.response != "recursion":
            return responses.FROM_ENDS[self.response](theta.A, self._force(theta, self._ends(grid), len(grid.t)), grid)
        weight = self.background_rule._mean_weight(series, self.summation._sums_of(series))
        return responses.recursion(theta.A, self._force(theta, self._sampled(grid), len(grid.t) - 1), grid.h, weight)

    def respond(self, theta: Theta, series: Series, future: Future | None) -> Float[Array, "m d"]:
        """Solve the equation for y, and undo the accumulation to get x."""
        offset, unit = self.offset(series), series.scale[None]
        if future is None:
            x = self.summation._fitted(self.path(theta, series), offset, series) * unit
            return jnp.concatenate([series.x[:1], x[1:]]) if is_choice(self.initial, "unbiased") else x
        ahead = self.path_ahead(theta, series, future)
        return self.summation._forecast(lambda: self.path(theta, series), ahead, offset, series, future) * unit

    def rates(self, theta: Theta, series: Series, future: Future | None) -> Float[Array, "m d"]:
        """dy/dt along the solution, in working units, at the future times, or the observed ones if there are none."""
        y = self.path(theta, series) if future is None else self.path_ahead(theta, series, future)
        past, ahead = self.grids(series, future)
        rates = matvec(theta.A[None], y) + self._force(theta, self._ends(past if future is None else ahead), len(y))
        return rates if future is None else rates[1:]

    def solution(self, theta: Theta, series: Series, future: Future | None, t: Array) -> Float[Array, "m d"]:
        if self.response != "exact":
            raise TypeError(f"response={self.response!r} is defined only at the sample times; use response='exact'")
        return (self.state_at(theta, series, future, t) + self.offset(series)[None]) * series.scale[None]

    def params(self, theta: Theta, series: Series) -> Params:
        params = self.caller_params(theta, series)
        c = jnp.zeros_like(params.eta) if params.c is None else params.c
        return without_output_axes(Params(params.A, params.B, params.eta, c), self.outputs)

    def from_params(self, params: Params, series: Series) -> Theta:
        if self.intercept and params.c is None:
            raise ValueError("params must have the intercept c; jg.to_grey converts those of integral matching")
        return super().from_params(params, series)

    def equation(self, params: Params) -> list[str]:
        earlier = isinstance(self.background, np.ndarray | jax.Array) and (self.background == 1).all()
        at = "" if self.response != "recursion" else "[k-1]" if earlier else "[background]"
        lines = text.equations(params, text.variables("y", self.outputs), self.labels(params.B.shape[-1]), at)
        return lines + [f"solved with response={self.response!r}"] * (self.response in responses.FROM_ENDS)
