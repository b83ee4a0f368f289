"""The grey Lotka-Volterra model of two interacting variables."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._families.nonlinear import Nonlinear, Theta
from jaxgrey._model import text
from jaxgrey._model.options import is_choice, switch
from jaxgrey._model.protocol import Estimate, Params, regression_estimate
from jaxgrey._model.series import Series
from jaxgrey._numerics.lstsq import Solution, least_squares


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

    def __init__(
        self,
        *,
        self_interaction: bool = False,
        method: str = "grey",
        background: ArrayLike | str = 0.5,
        initial: ArrayLike | str | None = None,
        accumulate: bool = True,
    ):
        self.self_interaction = switch("self_interaction", self_interaction)
        self._set_options(method, background, initial, accumulate, 2)

    def _terms(self, theta: Theta, y: Float[Array, " 2"]) -> Float[Array, " 2"]:
        rate = theta.A * y + theta.B[:, 0] * y[0] * y[1]
        return rate + theta.B[:, 1] * y**2 if self.self_interaction else rate

    def _constant(self, theta: Theta) -> Float[Array, " 2"] | None:
        return theta.eta - self._terms(theta, theta.eta) if self.method == "matching" else None

    def rate(self, theta: Theta, y: Float[Array, " 2"]) -> Float[Array, " 2"]:
        constant = self._constant(theta)
        return self._terms(theta, y) if constant is None else self._terms(theta, y) + constant

    def estimate(self, series: Series) -> Estimate:
        state, slopes, reason = self.rows(series)
        matching, solutions = self.method == "matching", []
        for i in range(2):
            # With y = eta + w, the product term spills into a constant and into the other variable's w.
            spill = [jnp.ones_like(state[:, 0]), state[:, 1 - i]] * matching
            terms = [state[:, i], state[:, 0] * state[:, 1]] + [state[:, i] ** 2] * self.self_interaction
            solutions.append(least_squares(spill + terms, [slopes[:, i]], series.weights))
        first, second = solutions
        solution = Solution(
            jnp.concatenate([first.coefficients, second.coefficients]),
            first.dropped | second.dropped,
            jnp.maximum(first.condition, second.condition),
        )
        eta = solution.coefficients[:, 0] if is_choice(self.initial, "estimated") else self.given_eta(series)
        a, B = solution.coefficients[:, 2 * matching], solution.coefficients[:, 2 * matching + 1 :]
        if matching:
            a -= B[:, 0] * eta[::-1] + (2 * B[:, 1] * eta if self.self_interaction else 0)
        return regression_estimate(Theta(a, B, eta), solution, series, reason)

    def params(self, theta: Theta, series: Series) -> Params:
        scale, constant = series.scale, self._constant(theta)
        B = theta.B / jnp.stack([scale[::-1], scale], 1)[:, : theta.B.shape[1]]
        return Params(jnp.diag(theta.A), B, theta.eta * scale, None if constant is None else constant * scale)

    def equation(self, params: Params) -> list[str]:
        return text.equations(params, ["y1", "y2"], ["y1 y2"] + ["(its own y)^2"] * self.self_interaction)
