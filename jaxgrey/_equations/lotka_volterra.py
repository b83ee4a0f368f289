"""The grey Lotka-Volterra model of two interacting variables."""

from typing import Unpack

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgrey._data.series import Series
from jaxgrey._equations.composed import Options, Order
from jaxgrey._equations.nonlinear import Intervals, Nonlinear, Outer, Point, Theta, Units
from jaxgrey._model import text
from jaxgrey._model.family import Regression
from jaxgrey._model.options import is_choice, switch
from jaxgrey._model.params import GivenInitial, Params, with_output_axes


class LotkaVolterra(Nonlinear):
    """The grey Lotka-Volterra model of two interacting variables, dy_i/dt = a_i y_i + b_i y_1 y_2.

    The data x has the shape `(..., n, 2)`, and by default y is its cumulative sum. The equations are integrated
    numerically. In the fitted `Params`, A is diag(a), and the first column of B is b.

    Args:
        self_interaction: whether to add a term c_i y_i^2 to each equation. Its coefficients are the second column of B.
        method: `"grey"` or `"matching"`. As published, matching assumes that x(t1) = y(t1) = eta, and `Params.c` is
            then the constant that must be added to the equation for that to hold.
        initial: y at the first time: a value, `"first"` (the grey default) or `"estimated"` (the matching default).
        options: as in `Bernoulli`.

    Examples:
        >>> x = np.c_[[10, 12, 13, 15, 16, 18, 21, 23], [9, 8, 9, 7, 8, 6, 7, 5]]
        >>> jg.fit(jg.LotkaVolterra(), x).params.B.shape  # one coefficient of interaction for each output
        (2, 1)
    """

    order: Order
    self_interaction: bool = eqx.field(static=True)
    outputs: int = eqx.field(static=True, init=False)

    def __init__(
        self,
        *,
        self_interaction: bool = False,
        method: str = "grey",
        initial: GivenInitial | None = None,
        **options: Unpack[Options],
    ):
        self.self_interaction = switch("self_interaction", self_interaction)
        super().__init__(method, initial, 2, **options)

    @property
    def fixed_columns(self) -> int:
        # When matching the sum, the first three coefficients all involve eta, so none of them may be dropped.
        return 3 if self.matches_sum else super().fixed_columns

    def _terms(self, theta: Theta, y: Float[Array, " 2"]) -> Float[Array, " 2"]:
        rate = theta.A * y + theta.B[:, 0] * y[0] * y[1]
        rate = rate if theta.cross is None else rate + theta.cross * y[::-1]
        return rate + theta.B[:, 1] * y**2 if self.self_interaction else rate

    def _constant(self, theta: Theta) -> Float[Array, " 2"] | None:
        if theta.c is None and self.matches_sum:
            return theta.eta - self._terms(theta, theta.eta)
        return theta.c

    def rate(self, theta: Theta, units: Units, point: Point) -> Float[Array, " 2"]:
        rate, constant = self._terms(theta, point.y), self._constant(theta)
        return rate if constant is None else rate + constant

    def regression(self, intervals: Intervals, outer: Outer, series: Series) -> list[Regression]:
        """x_i[k] = a_i y_i[k] + b_i y_1[k] y_2[k]: a regression for each variable."""
        state, slopes, regressions = intervals.point.y, intervals.slopes, []
        for i in range(2):
            columns = {"own": state[:, i], "product": state[:, 0] * state[:, 1]}
            if self.matches_sum:
                # Here the state is w = y - eta. Expanding y_1 y_2 adds a constant and a term in the other variable's w.
                columns = {"1": jnp.ones_like(state[:, 0]), "other": state[:, 1 - i]} | columns
            if self.self_interaction:
                columns["square"] = state[:, i] ** 2
            regressions.append(Regression(list(columns.values()), [slopes[:, i]], list(columns)))
        return regressions

    def completed(self, outer: Outer, coefficients: Float[Array, "2 k"]) -> Theta:
        matching = self.matches_sum
        eta = coefficients[:, 0] if matching and is_choice(self.initial, "estimated") else outer.eta
        a, B = coefficients[:, 2 * matching], coefficients[:, 2 * matching + 1 :]
        if matching:
            a -= B[:, 0] * eta[::-1] + (2 * B[:, 1] * eta if self.self_interaction else 0)
        return Theta(a, B, eta)

    def params(self, theta: Theta, series: Series) -> Params:
        scale, constant = series.scale, self._constant(theta)
        A = jnp.diag(theta.A)
        if theta.cross is not None:
            A += jnp.diag(theta.cross * scale / scale[::-1])[:, ::-1]
        B = self.with_driver_columns(theta.B / self._ratios(series), theta, series)
        return Params(A, B, theta.eta * scale, None if constant is None else constant * scale)

    def _ratios(self, series: Series) -> Float[Array, "2 p"]:
        """The factor by which each entry of B in working units is larger than in the caller's units."""
        return jnp.stack([series.scale[::-1]] + [series.scale] * self.self_interaction, 1)

    def from_params(self, params: Params, series: Series) -> Theta:
        scale, (A, B, eta, c) = series.scale, with_output_axes(params, 2)
        own, cross = jnp.stack([A[0, 0], A[1, 1]]), jnp.stack([A[0, 1], A[1, 0]]) * scale[::-1] / scale
        B, driven = self.without_driver_columns(B, series)
        return Theta(own, self._ratios(series) * B, eta / scale, None, None if c is None else c / scale, cross, driven)

    def equation(self, params: Params) -> list[str]:
        terms = [" ".join(self.variables)] + [f"(its own {self.variables[0][0]})^2"] * self.self_interaction
        return text.equations(params, self.variables, self.with_driver_labels(terms, params))
