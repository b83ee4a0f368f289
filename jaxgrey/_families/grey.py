"""The grey form: a linear equation for the cumulative sum."""

from typing import Annotated, Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._families.linear import Linear, Theta, check_regularisers
from jaxgrey._model import text
from jaxgrey._model.options import Search, choice, is_choice, number, switch
from jaxgrey._model.protocol import Estimate, Params, check_outputs, regression_estimate
from jaxgrey._model.series import Future, Series
from jaxgrey._numerics.accumulate import Steps
from jaxgrey._numerics.guards import divide
from jaxgrey._numerics.linalg import identity, inverse, matvec
from jaxgrey._numerics.lstsq import Columns, combine
from jaxgrey._parts import responses
from jaxgrey._parts.accumulation import Accumulation
from jaxgrey._parts.background import Background, background_values, background_weights, check_background
from jaxgrey._parts.forcing import Forcing, Frame, Grid, check_forcing


class Grey(Linear):
    """dy/dt = A y + B u(t) + c, fitted on the cumulative sum y of the data and restored by differencing.

    Args:
        forcing: u, or `None` for GM(1,1).
        background: the weight of y(t[k-1]) in an interval's background value: a number, an array that broadcasts
            against `(..., n - 1)`, `"trend_potency"` or `"exponential"`.
        initial: what anchors y: `"first"`, `"last"`, `"least_squares"`, `"consistent"`, or its value at the first time.
        intercept: whether there is a c.
        sampling: how u enters a row of the regression: `"trapezoid"`, `"right"` or `"exact"`.
        outputs: the number of variables, or `None` for one variable without an axis of its own.
        response: `"exact"`, or a published approximation: `"recursion"`, `"classical"`, `"trapezoid"`, `"midpoint"`.
        order: the order of a fractional accumulation.
        accumulate: if false, the data itself is y.
        growth: bounds `(low, high)` on A, per unit of t. `None` leaves an end open.
        discount: the factor by which a row's weight falls with each step of age.
        ridge: a penalty on the standardised coefficients, the intercept aside.
    """

    background: Background
    order: Annotated[Any, Search(0.0, 2.0, trials=32, shapes_path=True)]
    intercept: bool = eqx.field(static=True)
    sampling: str = eqx.field(static=True)
    response: str = eqx.field(static=True)
    accumulated: bool = eqx.field(static=True)

    derivative: ClassVar[bool] = False

    def __init__(
        self,
        forcing: Forcing | None = None,
        *,
        background: ArrayLike | str = 0.5,
        initial: ArrayLike | str = "first",
        intercept: bool = True,
        sampling: str = "trapezoid",
        outputs: int | None = None,
        response: str = "exact",
        order: ArrayLike | None = None,
        accumulate: bool = True,
        growth: Any = None,
        discount: ArrayLike | None = None,
        ridge: ArrayLike | None = None,
    ):
        self.forcing = check_forcing(forcing)
        self.background = check_background(background)
        self.initial = number("initial", initial, names=("first", "last", "least_squares", "consistent"))
        self.intercept = switch("intercept", intercept)
        self.sampling = choice("sampling", sampling, ("trapezoid", "right", "exact"))
        self.outputs = check_outputs(outputs)
        self.response = choice("response", response, ("exact", "recursion", *responses.FROM_ENDS))
        self.order = None if order is None else number("order", order)
        self.accumulated = switch("accumulate", accumulate)
        self.growth, self.discount, self.ridge = check_regularisers(growth, discount, ridge, self.outputs)
        if order is not None and not accumulate:
            raise ValueError("order sets a fractional accumulation, so it needs accumulate=True")

    @property
    def regular_only(self) -> bool:
        return self.response == "recursion" or self.order is not None

    @property
    def leaps(self) -> bool:
        return self.response == "exact" and super().leaps

    @property
    def accumulation(self) -> Accumulation:
        """How y is made from x."""
        return Accumulation(self.accumulated, self.order)

    @property
    def _shiftable(self) -> bool:
        """Whether the intercept absorbs a constant added to y (Lemma 1). The approximate convolutions do not."""
        return self.intercept and self.response not in ("trapezoid", "midpoint")

    def _offset(self, series: Series) -> Float[Array, " d"]:
        """The working state is y less this."""
        return series.scaled[0] if self._shiftable else jnp.zeros_like(series.scale)

    def frame(self, series: Series) -> Frame:
        return Frame.of(series, self.intercept)

    def accumulate(self, values: Array, ahead: Array, series: Series, widths: Array) -> tuple[Array, Array]:
        return self.accumulation.extend(values, ahead, series, widths)

    def _ends(self, grid: Grid) -> Columns:
        return [column for term in self.terms for column in term.values(grid)]

    def _sampled(self, grid: Grid) -> Columns:
        """u as it enters the rows of the regression."""
        if self.sampling == "exact":
            return [column for term in self.terms for column in term.means(grid)]
        return [u[1:] if self.sampling == "right" else (u[:-1] + u[1:]) / 2 for u in self._ends(grid)]

    def estimate(self, series: Series) -> Estimate:
        x, grid, offset = series.scaled, self.grids(series)[0], self._offset(series)
        rise = self.accumulation.rise(x, series)
        y = rise if self._shiftable else rise + x[:1]
        slopes = self.accumulation.slopes(x, rise, series)
        z, undefined = background_values(self.background, y, slopes, series)
        solution = self.regress(self.intercept, self._sampled(grid), z, slopes, series)

        c, B, A = jnp.split(
            solution.coefficients, [int(self.intercept), solution.coefficients.shape[1] - len(offset)], 1
        )
        theta = Theta(A, B, c[:, 0] if self.intercept else None, y[0])
        if is_choice(self.initial, "consistent"):
            anchor = matvec(inverse(identity(A) - A), self._force(theta, self._ends(grid), len(x))[0] - offset)
        else:
            anchor = self.anchor(theta, y, offset, series)
        return regression_estimate(theta._replace(anchor=anchor), solution, series, undefined, self.domain(grid))

    def _force(self, theta: Theta, u: Columns, rows: int) -> Float[Array, "rows d"]:
        """B u + c."""
        f = jnp.stack(combine(theta.B, u), 1) if u else jnp.zeros((rows, len(theta.A)), theta.A.dtype)
        return f if theta.c is None else f + theta.c[None]

    def steps(self, theta: Theta, grid: Grid, series: Series) -> Steps:
        if self.response == "exact":
            return self.exact_steps(theta, grid)
        if self.response != "recursion":
            return responses.FROM_ENDS[self.response](theta.A, self._force(theta, self._ends(grid), len(grid.t)), grid)
        weight = background_weights(self.background, series)
        if len(weight) > 1:  # no weight is known for the future, so the recursion uses their mean throughout
            weight = divide(series.total(jnp.pad(weight, ((1, 0), (0, 0)))), series.count - 1)[None]
        return responses.recursion(theta.A, self._force(theta, self._sampled(grid), len(grid.t) - 1), grid.h, weight)

    def fitted(self, theta: Theta, series: Series) -> Float[Array, "n d"]:
        return self.accumulation.restore(self.path(theta, series), self._offset(series), series) * series.scale[None]

    def predict(self, theta: Theta, series: Series, future: Future) -> Float[Array, "horizon d"]:
        path = None if self.order is None else self.path(theta, series)
        ahead = self.path_ahead(theta, series, future)
        return self.accumulation.restore_ahead(path, ahead, self._offset(series), series, future) * series.scale[None]

    def solution(self, theta: Theta, series: Series, future: Future | None, t: Array) -> Float[Array, "m d"]:
        if self.response != "exact":
            raise TypeError(f"response={self.response!r} is defined only at the sample times; use response='exact'")
        return (self.state_at(theta, series, future, t) + self._offset(series)[None]) * series.scale[None]

    def params(self, theta: Theta, series: Series) -> Params:
        params = self.caller_params(theta, self._offset(series), series)
        c = params.c if self.intercept else jnp.zeros_like(params.eta)
        return self.squeeze(Params(params.A, params.B, params.eta, c))

    def equation(self, params: Params) -> list[str]:
        return text.equations(params, text.variables("y", self.outputs), self.labels(params))
