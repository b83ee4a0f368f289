"""The Bernoulli family, dy/dt = A y + B y^power, and Verhulst's case of it."""

from typing import Annotated, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgrey._families.nonlinear import Nonlinear, Rows, Theta
from jaxgrey._model import text
from jaxgrey._model.family import Regression, regression_estimate
from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.options import is_choice, number
from jaxgrey._model.params import GivenInitial, Params, with_output_axes, without_output_axes
from jaxgrey._model.protocol import Estimate, check_outputs
from jaxgrey._model.series import Future, Series
from jaxgrey._model.status import Reason, flag
from jaxgrey._model.types import Numbers, Values
from jaxgrey._numerics import guards
from jaxgrey._numerics.exponential import phi
from jaxgrey._numerics.linalg import matvec
from jaxgrey._numerics.lstsq import Solution, columns_of, combine, least_squares
from jaxgrey._numerics.marquardt import minimise
from jaxgrey._parts.background import GivenBackground

# Where the search for an estimated eta (as a share of y's rise, in logarithms) and power may start.
_ETA_STARTS = np.log(np.geomspace(1e-4, 10, 11))
_POWER_STARTS = np.array([-1, -0.5, 0, 0.4, 0.8, 1.2, 1.6, 2, 3])


class Bernoulli(Nonlinear):
    """dy/dt = A y + B y^power, with the power taken elementwise: NBGM(1,1), and its multi-output form.

    One output has a closed-form solution; several are integrated numerically.

    Args:
        power: a number, or `"estimated"` to minimise the regression's own error over it.
        method: `"grey"` regresses x on the background values; `"matching"` on y = eta + the integral of x.
        background: as in `Grey`; for the grey method.
        initial: y at the first time: a value, `"first"` (the grey default) or `"estimated"` (the matching default).
        accumulate: if false, the data itself is y; for the grey method.
        outputs: the number of variables, or `None` for one variable without an axis of its own.
    """

    power: Annotated[Float[Values, "*batch"] | str | None, Search(-2.0, 3.0, trials=40, shapes_path=True)]

    def __init__(
        self,
        power: Numbers | str = 0.5,
        *,
        method: str = "grey",
        background: GivenBackground | None = 0.5,
        initial: GivenInitial | None = None,
        accumulate: bool = True,
        outputs: int | None = None,
    ):
        self.power = number("power", power, names=("estimated",))
        self._set_options(method, background, initial, accumulate, check_outputs(outputs))

    def exponent(self, theta: Theta) -> Float[Array, ""] | int:
        """The power: the solution's own if it has one, or else the model's."""
        return jnp.asarray(self.power) if theta.power is None else theta.power

    def rate(self, theta: Theta, y: Float[Array, " d"]) -> Float[Array, " d"]:
        return matvec(theta.A, y) + matvec(theta.B, _raised(y, self.exponent(theta)))

    @property
    def _searched(self) -> int:
        """How many of eta and the power are estimated, by a search around the regression."""
        return is_choice(self.initial, "estimated") + is_choice(self.power, "estimated")

    def design(self, series: Series) -> Regression | Rows:
        """x[k] = A y[k] + B y[k]^power. If it depends on a value yet to be estimated, the rows to make it from."""
        rows = self.rows(series)
        return rows if self._searched else self._regression(rows, self._outer(None, rows, series))

    def _outer(self, searched: Any, rows: Rows, series: Series) -> Theta:
        """Eta and the power, given the searched values: log eta, then the power, where estimated."""
        eta = self.given_eta(series)
        if is_choice(self.initial, "estimated"):
            eta = jnp.exp(searched[: len(eta)]) * rows.state[-1]
        return Theta(eta, eta, eta, searched[-1] if is_choice(self.power, "estimated") else None)

    def _regression(self, rows: Rows, outer: Theta) -> Regression:
        y = rows.state + outer.eta[None] if self.method == "matching" else rows.state
        states = text.variables("y", self.outputs)
        labels = states + [f"{state}^power" for state in states]
        columns = columns_of(y) + columns_of(_raised(y, self.exponent(outer)))
        return Regression(columns, columns_of(rows.slopes), labels, None, rows.reason)

    def solve(self, design: Regression | Rows, series: Series) -> Estimate:
        if isinstance(design, Rows):
            outer = self._outer(self._search(design, series), design, series)
            design = self._regression(design, outer)
        else:
            outer = Theta(*[self.given_eta(series)] * 3)
        solution, residuals = _regress(design, series)
        A, B = jnp.split(solution.coefficients, 2, 1)
        defined = guards.all_finite((residuals, _raised(outer.eta, self.exponent(outer))))
        reasons = design.reason, flag(~defined, Reason.OUT_OF_DOMAIN)
        return regression_estimate(outer._replace(A=A, B=B), solution, series, *reasons, extra=self._searched)

    def _search(self, rows: Rows, series: Series) -> Float[Array, " k"]:
        """The searched values that minimise the regression's error, from the best of a grid of starts."""
        d = series.x.shape[1]
        etas = [[start] * d for start in _ETA_STARTS] if is_choice(self.initial, "estimated") else [[]]
        powers = [[start] for start in _POWER_STARTS] if is_choice(self.power, "estimated") else [[]]
        starts = jnp.asarray([eta + power for eta in etas for power in powers], series.x.dtype)
        if is_choice(self.initial, "estimated"):
            guessed = jnp.broadcast_to(_logistic_eta(rows, series), (len(powers), d))
            starts = jnp.concatenate([jnp.concatenate([guessed, starts[: len(powers), d:]], 1), starts])
        args = (self, rows._replace(reason=np.int8(0)), series)
        losses = jax.lax.map(lambda start: jnp.sum(_equation_error(start, args) ** 2), starts)
        return minimise(_equation_error, starts[jnp.argmin(jnp.where(jnp.isnan(losses), jnp.inf, losses))], args)[0]

    def flow(self, theta: Theta, t: Float[Array, " m"], origin: Float[Array, ""]) -> Float[Array, "m d"]:
        if len(theta.eta) > 1:
            return super().flow(theta, t, origin)
        # y^q solves a linear equation, q = 1 - power. As a ratio to eta^q, that is smooth through A = 0 and q = 0.
        power, A, B, eta = self.exponent(theta), theta.A[0, 0], theta.B[0, 0], theta.eta[0]
        q, elapsed, zero = 1 - power, t - origin, eta == 0
        reach = elapsed * phi((q * A * elapsed)[:, None, None], 1)[1][:, 0, 0]
        forced = reach * B * _raised(jnp.where(zero, 1, eta), power - 1)
        growth = reach * A + forced
        lifted = zero & (q > 0) & (B != 0) & (elapsed != 0)  # from eta = 0 the solution leaves zero only if q > 0
        ratio = jnp.where(zero, jnp.where(lifted, q * forced, 1), jnp.exp(q * A * elapsed) + q * forced)
        near = (jnp.abs(q * growth) < 0.5) & ~zero
        logarithm = jnp.where(near, jnp.log1p(jnp.where(near, q * growth, 0)), jnp.log(ratio))
        y = jnp.where(lifted, 1, eta) * jnp.exp(guards.divide(logarithm, q, growth))
        return jnp.where(ratio > 0, y, jnp.nan)[:, None]

    def path_ahead(self, theta: Theta, series: Series, future: Future) -> Float[Array, "horizon+1 d"]:
        if len(theta.eta) > 1:
            return super().path_ahead(theta, series, future)
        return self.flow(theta, series.times_ahead(future), series.t[0])

    def params(self, theta: Theta, series: Series) -> Params:
        scale, power = series.scale, jnp.asarray(self.exponent(theta), series.x.dtype)
        ratio = scale[:, None] / scale[None]
        B = theta.B * ratio * guards.power(scale, 1 - power)[None]
        return without_output_axes(Params(theta.A * ratio, B, theta.eta * scale, power=power), self.outputs)

    def from_params(self, params: Params, series: Series) -> Theta:
        scale, (A, B, eta, _) = series.scale, with_output_axes(params, self.outputs)
        if params.power is None and is_choice(self.power, "estimated"):
            raise ValueError("params must have the power, since the model has none of its own")
        ratio = scale[None] / scale[:, None]
        theta = Theta(ratio * A, B, eta / scale, None if params.power is None else jnp.asarray(params.power))
        power = jnp.asarray(self.exponent(theta), scale.dtype)
        return theta._replace(B=ratio * B * guards.power(scale, power - 1)[None])

    def equation(self, params: Params) -> list[str]:
        states = text.variables("y", self.outputs)
        return text.equations(params, states, [f"{state}^{params.power:.6g}" for state in states])


class Verhulst(Bernoulli):
    """dy/dt = A y + B y^2, for data that saturates. The options are those of `Bernoulli`."""

    power: None = eqx.field(init=False)
    outputs: None = eqx.field(static=True, init=False)

    def __init__(
        self,
        *,
        method: str = "grey",
        background: GivenBackground | None = 0.5,
        initial: GivenInitial | None = None,
        accumulate: bool = True,
    ):
        self.power = None
        self._set_options(method, background, initial, accumulate, None)

    def exponent(self, theta: Theta) -> Float[Array, ""] | int:
        return 2 if theta.power is None else theta.power


def _raised(y: Array, exponent: Any) -> Array:
    return y**exponent if isinstance(exponent, int) else guards.power(y, exponent)


def _regress(design: Regression, series: Series) -> tuple[Solution, Float[Array, " m"]]:
    """The linear solve, and its residuals."""
    solution = least_squares(design.columns, design.targets, series.weights)
    residuals = jnp.stack(design.targets, 1) - jnp.stack(combine(solution.coefficients, design.columns), 1)
    return solution, jnp.where(series.mask[1:, None], residuals, 0).reshape(-1)


def _equation_error(searched: Float[Array, " k"], args: tuple[Bernoulli, Rows, Series]) -> Float[Array, " m"]:
    model, rows, series = args
    return _regress(model._regression(rows, model._outer(searched, rows, series)), series)[1]


def _logistic_eta(rows: Rows, series: Series) -> Float[Array, " d"]:
    """A start for the search, exact for a power of 2: then x is a parabola in its own integral, zero at -eta."""
    starts = []
    for w, x in zip(*jax.lax.stop_gradient((rows.state.T, rows.slopes.T)), strict=True):
        c0, c1, c2 = least_squares([jnp.ones_like(w), w, w**2], [x], series.weights).coefficients[0]
        starts.append(jnp.log(2 * c0 / (c1 + jnp.sqrt(c1**2 - 4 * c0 * c2)) / w[-1]))
    return jnp.stack(starts)
