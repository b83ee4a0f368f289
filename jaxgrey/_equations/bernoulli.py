"""The Bernoulli family, dy/dt = A y + B y^power, and the Verhulst model, which is its case with power 2."""

import functools
from math import factorial
from typing import Annotated, Any, Unpack

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgrey._data.series import Series
from jaxgrey._data.types import Numbers, Values
from jaxgrey._equations.composed import Options, Order
from jaxgrey._equations.nonlinear import Intervals, Nonlinear, Outer, Point, Theta, Units
from jaxgrey._equations.separable import Separable
from jaxgrey._model import text
from jaxgrey._model.family import Regression
from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.options import is_choice, number, switch
from jaxgrey._model.params import GivenInitial, Params, with_output_axes, without_output_axes
from jaxgrey._model.protocol import check_outputs
from jaxgrey._numerics import guards
from jaxgrey._numerics.exponential import phi
from jaxgrey._numerics.linalg import matvec
from jaxgrey._numerics.lstsq import columns_of

# The number of Taylor terms used for cosh(r) and sinh(r) / r, which is enough for r^2 from -pi^2 to 1.
SERIES_TERMS = 15


class Bernoulli(Separable):
    """The nonlinear grey Bernoulli model NBGM(1,1), dy/dt = A y + B y^power.

    By default y is the cumulative sum of the data x. With several outputs, the power is taken elementwise. The equation
    is solved in closed form for one output without drivers, and is integrated numerically otherwise.

    Args:
        power: a number, or `"estimated"` to choose the power that minimises the error of the regression.
        method: how the coefficients are estimated. `"grey"` regresses x on the terms evaluated at the background
            values. `"matching"` evaluates them at y = eta + the integral of x instead. With `accumulate=False` the
            equation describes x itself, and `"matching"` regresses x on the integrals of the terms.
        initial: y at the first time. It is a number, `"first"` for the first observation, or `"estimated"`, which only
            the matching method takes. The default is `"first"` for the grey method and `"estimated"` for matching.
        outputs: the number of variables, or `None` for one variable without an axis of its own.
        options: `estimator`, `discount`, `ridge` and `accumulate` are as in `Grey`. So are `background`,
            `accumulation`, `order` and `weight`, which apply only to the grey method. `inputs=jg.Inputs()` adds a term
            for each accumulated driver, and their coefficients are the last columns of B.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Bernoulli(power=0.2), x, 2).round(1)
        array([24.7, 26.9])
    """

    power: Annotated[Float[Values, "*batch"] | str | None, Search(-2.0, 3.0, trials=40, shapes_path=True)]
    order: Order

    def __init__(
        self,
        power: Numbers | str = 0.5,
        *,
        method: str = "grey",
        initial: GivenInitial | None = None,
        outputs: int | None = None,
        **options: Unpack[Options],
    ):
        self.power = number("power", power, names=("estimated",))
        Nonlinear.__init__(self, method, initial, check_outputs(outputs), **options)

    @property
    def estimates_power(self) -> bool:
        return is_choice(self.power, "estimated")

    def exponent(self, theta: Theta | Outer) -> Float[Array, ""] | int:
        """The power in `theta` if it was estimated or given as a parameter, and otherwise the model's own."""
        return jnp.asarray(self.power) if theta.power is None else theta.power

    def rate(self, theta: Theta, units: Units, point: Point) -> Float[Array, " d"]:
        rate = matvec(theta.A, point.y) + matvec(theta.B, _raised(point.y, self.exponent(theta)))
        return rate if theta.c is None else rate + theta.c

    def regression(self, intervals: Intervals, outer: Outer, series: Series) -> Regression:
        """x[k] = A y[k] + B y[k]^power."""
        y, states = self.states(intervals, outer), self.variables
        columns = columns_of(y) + columns_of(_raised(y, self.exponent(outer)))
        return Regression(columns, columns_of(intervals.slopes), states + [f"{name}^power" for name in states])

    def completed(self, outer: Outer, coefficients: Float[Array, "d k"]) -> Theta:
        A, B, c = jnp.split(coefficients, [len(coefficients), 2 * len(coefficients)], 1)
        return Theta(A, B, outer.eta, outer.power, c[:, 0] if c.size else None)

    def closed_form(self, theta: Theta, elapsed: Float[Array, " m"]) -> Float[Array, "m d"] | None:
        if len(theta.eta) > 1:
            return None
        # With q = 1 - power, y^q solves a linear equation. The solution is written as the ratio of y^q to eta^q, in a
        # form that stays smooth through A = 0 and q = 0.
        power, A, B, eta = self.exponent(theta), theta.A[0, 0], theta.B[0, 0], theta.eta[0]
        q, zero = 1 - power, eta == 0
        reach = elapsed * phi((q * A * elapsed)[:, None, None], 1)[1][:, 0, 0]
        forced = reach * B * _raised(jnp.where(zero, 1, eta), power - 1)
        growth = reach * A + forced
        # A solution that starts at eta = 0 can leave zero only if q > 0.
        lifted = zero & (q > 0) & (B != 0) & (elapsed != 0)
        ratio = jnp.where(zero, jnp.where(lifted, q * forced, 1), jnp.exp(q * A * elapsed) + q * forced)
        near = (jnp.abs(q * growth) < 0.5) & ~zero
        logarithm = jnp.where(near, jnp.log1p(jnp.where(near, q * growth, 0)), jnp.log(ratio))
        y = jnp.where(lifted, 1, eta) * jnp.exp(guards.divide(logarithm, q, growth))
        return jnp.where(ratio > 0, y, jnp.nan)[:, None]

    def params(self, theta: Theta, series: Series) -> Params:
        scale, power = series.scale, jnp.asarray(self.exponent(theta), series.x.dtype)
        ratio = scale[:, None] / scale[None]
        B = self.with_driver_columns(theta.B * ratio * guards.power(scale, 1 - power)[None], theta, series)
        c = None if theta.c is None else theta.c * scale
        return without_output_axes(Params(theta.A * ratio, B, theta.eta * scale, c, power), self.outputs)

    def from_params(self, params: Params, series: Series) -> Theta:
        scale, (A, B, eta, c) = series.scale, with_output_axes(params, self.outputs)
        if params.power is None and is_choice(self.power, "estimated"):
            raise ValueError("params must have the power, since the model has none of its own")
        ratio, (B, driven) = scale[None] / scale[:, None], self.without_driver_columns(B, series)
        theta = Theta(
            ratio * A, B, eta / scale, None if params.power is None else jnp.asarray(params.power), driven=driven
        )
        power = jnp.asarray(self.exponent(theta), scale.dtype)
        return theta._replace(B=ratio * B * guards.power(scale, power - 1)[None], c=None if c is None else c / scale)

    def equation(self, params: Params) -> list[str]:
        states = self.variables
        terms = [f"{state}^{params.power:.6g}" for state in states]
        return text.equations(params, states, self.with_driver_labels(terms, params))


class Verhulst(Bernoulli):
    """The grey Verhulst model, dy/dt = A y + B y^2, whose solution is a logistic curve.

    By default y is the cumulative sum of the data. For data that itself levels off, pass `accumulate=False`.

    Args:
        method: `"grey"` or `"matching"`, which says how the coefficients are estimated, as in `Bernoulli`.
        initial: how the starting value is chosen, as in `Bernoulli`.
        options: the options that all families share, as in `Bernoulli`.
        intercept: whether to add a constant c, which gives the generalised Verhulst model. With `method="matching"`,
            this needs `accumulate=False`.

    Examples:
        >>> x = [10, 18, 30, 46, 62, 76, 86, 92]
        >>> jg.forecast(jg.Verhulst(accumulate=False), x, 2).round(1)
        array([95., 97.])
    """

    power: None = eqx.field(init=False)
    intercept: bool = eqx.field(static=True)
    outputs: None = eqx.field(static=True, init=False)

    def __init__(
        self,
        *,
        method: str = "grey",
        initial: GivenInitial | None = None,
        intercept: bool = False,
        **options: Unpack[Options],
    ):
        self.power, self.intercept = None, switch("intercept", intercept)
        Nonlinear.__init__(self, method, initial, None, **options)
        if intercept and self.matches_sum:
            raise ValueError("integral matching cannot tell an intercept from the initial value; use the grey method")

    def exponent(self, theta: Theta | Outer) -> Float[Array, ""] | int:
        return 2 if theta.power is None else theta.power

    def regression(self, intervals: Intervals, outer: Outer, series: Series) -> Regression:
        design = super().regression(intervals, outer, series)
        if not self.intercept:
            return design
        return design._replace(
            columns=[*design.columns, jnp.ones_like(design.targets[0])], labels=[*design.labels, "1"]
        )

    def closed_form(self, theta: Theta, elapsed: Float[Array, " m"]) -> Float[Array, "m 1"] | None:
        if theta.c is None:
            return super().closed_form(theta, elapsed)
        # This is a Riccati equation, so y = p / q for a pair (p, q) that solves a linear system. The square of that
        # system's matrix is a multiple of the identity, so its exponential needs only a cosh and a sinh.
        A, B, c, eta = theta.A[0, 0], theta.B[0, 0], theta.c[0], theta.eta[0]
        square = (A**2 / 4 - B * c) * elapsed**2
        large, small = square > 1, jnp.clip(square, -(np.pi**2), 1)
        root = jnp.sqrt(jnp.where(large, square, 1))
        cosh, sinh = (
            functools.reduce(
                lambda total, k: total * small + 1 / factorial(k), range(2 * SERIES_TERMS + odd, -1, -2), 0 * small
            )
            for odd in (0, 1)
        )
        cosh, sinh = jnp.where(large, 1, cosh), elapsed * jnp.where(large, jnp.tanh(root) / root, sinh)
        p, q = cosh * eta + sinh * (A / 2 * eta + c), cosh - sinh * (B * eta + A / 2)
        solved = (q > 0) & (square > -(np.pi**2)) & (self.exponent(theta) == 2)
        return jnp.where(solved, p / q, jnp.nan)[:, None]


def _raised(y: Array, exponent: Any) -> Array:
    return y**exponent if isinstance(exponent, int) else guards.power(y, exponent)
