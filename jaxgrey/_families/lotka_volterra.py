"""The grey Lotka-Volterra model of two interacting variables."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgrey._families.nonlinear import Nonlinear, Theta, Units, regress
from jaxgrey._model import text
from jaxgrey._model.family import Regression, regression_estimate
from jaxgrey._model.options import is_choice, switch
from jaxgrey._model.params import GivenInitial, Params, with_output_axes
from jaxgrey._model.protocol import Estimate
from jaxgrey._model.series import Series
from jaxgrey._parts.background import GivenBackground


class LotkaVolterra(Nonlinear):
    """dy_i/dt = a_i y_i + b_i y_1 y_2, optionally + c_i y_i^2, integrated numerically. x is `(..., n, 2)`.

    In `Params`, A is diag(a) and B has the columns b and, with self-interaction, c.

    Args:
        self_interaction: add the terms in y_i^2.
        method: `"grey"`, or `"matching"`, which as published takes x(t1) = y(t1) = eta. Its `Params.c` is the constant
            that makes the equation agree with that.
        background: as in `Grey`; for the grey method.
        initial: y at the first time: a value, `"first"` (the grey default) or `"estimated"` (the matching default).
        accumulate: if false, the data itself is y; for the grey method.
    """

    self_interaction: bool = eqx.field(static=True)
    outputs: int = eqx.field(static=True, init=False)

    def __init__(
        self,
        *,
        self_interaction: bool = False,
        method: str = "grey",
        background: GivenBackground | None = 0.5,
        initial: GivenInitial | None = None,
        accumulate: bool = True,
    ):
        self.self_interaction = switch("self_interaction", self_interaction)
        self._set_options(method, background, initial, accumulate, 2)

    def _terms(self, theta: Theta, y: Float[Array, " 2"]) -> Float[Array, " 2"]:
        rate = theta.A * y + theta.B[:, 0] * y[0] * y[1]
        rate = rate if theta.cross is None else rate + theta.cross * y[::-1]
        return rate + theta.B[:, 1] * y**2 if self.self_interaction else rate

    def _constant(self, theta: Theta) -> Float[Array, " 2"] | None:
        if theta.c is None and self.method == "matching":
            return theta.eta - self._terms(theta, theta.eta)
        return theta.c

    def rate(self, theta: Theta, units: Units, t: Float[Array, ""], y: Float[Array, " 2"]) -> Float[Array, " 2"]:
        constant = self._constant(theta)
        return self._terms(theta, y) if constant is None else self._terms(theta, y) + constant

    def design(self, series: Series) -> list[Regression]:
        """x_i[k] = a_i y_i[k] + b_i y_1[k] y_2[k]: a regression for each variable."""
        state, slopes, reason = self.intervals(series)
        regressions = []
        for i in range(2):
            columns = {"own": state[:, i], "product": state[:, 0] * state[:, 1]}
            if self.method == "matching":  # with y = eta + w, the product spills into a constant and the other's w
                columns = {"1": jnp.ones_like(state[:, 0]), "other": state[:, 1 - i]} | columns
            if self.self_interaction:
                columns["square"] = state[:, i] ** 2
            regressions.append(Regression(list(columns.values()), [slopes[:, i]], list(columns), None, reason))
        return regressions

    def solve(self, design: list[Regression], series: Series) -> Estimate:
        matching, (solution, _) = self.method == "matching", regress(design, series)
        eta = solution.coefficients[:, 0] if is_choice(self.initial, "estimated") else self.given_eta(series)
        a, B = solution.coefficients[:, 2 * matching], solution.coefficients[:, 2 * matching + 1 :]
        if matching:
            a -= B[:, 0] * eta[::-1] + (2 * B[:, 1] * eta if self.self_interaction else 0)
        return regression_estimate(Theta(a, B, eta), solution, series, design[0].reason)

    def params(self, theta: Theta, series: Series) -> Params:
        scale, constant = series.scale, self._constant(theta)
        A = jnp.diag(theta.A)
        if theta.cross is not None:
            A += jnp.diag(theta.cross * scale / scale[::-1])[:, ::-1]
        B = theta.B / self._ratios(series)
        return Params(A, B, theta.eta * scale, None if constant is None else constant * scale)

    def _ratios(self, series: Series) -> Float[Array, "2 p"]:
        """The working B over the caller's."""
        return jnp.stack([series.scale[::-1]] + [series.scale] * self.self_interaction, 1)

    def from_params(self, params: Params, series: Series) -> Theta:
        scale, (A, B, eta, c) = series.scale, with_output_axes(params, 2)
        own, cross = jnp.stack([A[0, 0], A[1, 1]]), jnp.stack([A[0, 1], A[1, 0]]) * scale[::-1] / scale
        return Theta(own, self._ratios(series) * B, eta / scale, None, None if c is None else c / scale, cross)

    def equation(self, params: Params) -> list[str]:
        return text.equations(params, ["y1", "y2"], ["y1 y2"] + ["(its own y)^2"] * self.self_interaction)
