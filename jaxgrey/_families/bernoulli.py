"""The Bernoulli family, dy/dt = A y + B y^power, and Verhulst's case of it."""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._families.nonlinear import Nonlinear, Theta
from jaxgrey._model import text
from jaxgrey._model.options import Search, is_choice, number
from jaxgrey._model.protocol import Estimate, Params, check_outputs, regression_estimate
from jaxgrey._model.series import Future, Series
from jaxgrey._model.status import Reason, flag
from jaxgrey._numerics import guards
from jaxgrey._numerics.exponential import phi
from jaxgrey._numerics.linalg import matvec
from jaxgrey._numerics.lstsq import Solution, combine, least_squares
from jaxgrey._numerics.marquardt import minimise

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

    power: Annotated[Any, Search(-2.0, 3.0, trials=40, shapes_path=True)]

    def __init__(
        self,
        power: ArrayLike | str = 0.5,
        *,
        method: str = "grey",
        background: ArrayLike | str = 0.5,
        initial: ArrayLike | str | None = None,
        accumulate: bool = True,
        outputs: int | None = None,
    ):
        self.power = number("power", power, names=("estimated",))
        self._set_options(method, background, initial, accumulate, check_outputs(outputs))

    def exponent(self, theta: Theta) -> Any:
        """The power, given or estimated."""
        return self.power if theta.power is None else theta.power

    def raised(self, y: Array, exponent: Any) -> Array:
        """y^exponent."""
        return guards.power(y, exponent)

    def rate(self, theta: Theta, y: Float[Array, " d"]) -> Float[Array, " d"]:
        return matvec(theta.A, y) + matvec(theta.B, self.raised(y, self.exponent(theta)))

    def _regress(self, searched: Float[Array, " k"], series: Series) -> tuple[Theta, Solution, Array]:
        """The linear solve and its residuals, given the searched values: log eta, then the power, where estimated."""
        state, slopes, _ = self.rows(series)
        eta, d = self.given_eta(series), state.shape[1]
        if is_choice(self.initial, "estimated"):
            eta = jnp.exp(searched[:d]) * state[-1]
        theta = Theta(eta, eta, eta, searched[-1] if is_choice(self.power, "estimated") else None)
        y = state + eta[None] if self.method == "matching" else state
        columns = [*y.T, *self.raised(y, self.exponent(theta)).T]
        solution = least_squares(columns, list(slopes.T), series.weights)
        residuals = jnp.where(series.mask[1:, None], slopes - jnp.stack(combine(solution.coefficients, columns), 1), 0)
        A, B = jnp.split(solution.coefficients, 2, 1)
        return theta._replace(A=A, B=B), solution, residuals.reshape(-1)

    def _logistic_eta(self, series: Series) -> Float[Array, " d"]:
        """A start for the search, exact for a power of 2: then x is a parabola in its own integral, zero at -eta."""
        state, slopes, _ = self.rows(jax.lax.stop_gradient(series))
        starts = []
        for w, x in zip(state.T, slopes.T, strict=True):
            c0, c1, c2 = least_squares([jnp.ones_like(w), w, w**2], [x], series.weights).coefficients[0]
            starts.append(jnp.log(2 * c0 / (c1 + jnp.sqrt(c1**2 - 4 * c0 * c2)) / w[-1]))
        return jnp.stack(starts)

    def estimate(self, series: Series) -> Estimate:
        d, dtype = series.x.shape[1], series.x.dtype
        etas = [[start] * d for start in _ETA_STARTS] if is_choice(self.initial, "estimated") else [[]]
        powers = [[start] for start in _POWER_STARTS] if is_choice(self.power, "estimated") else [[]]
        starts = jnp.asarray([eta + power for eta in etas for power in powers], dtype)
        searched = starts[0]
        if is_choice(self.initial, "estimated"):
            guessed = jnp.broadcast_to(self._logistic_eta(series), (len(powers), d))
            starts = jnp.concatenate([jnp.concatenate([guessed, starts[: len(powers), d:]], 1), starts])
        if starts.size:
            losses = jax.lax.map(lambda start: jnp.sum(_equation_error(start, (self, series)) ** 2), starts)
            best = jnp.argmin(jnp.where(jnp.isnan(losses), jnp.inf, losses))
            searched, _ = minimise(_equation_error, starts[best], (self, series))
        theta, solution, residuals = self._regress(searched, series)
        defined = guards.all_finite((residuals, self.raised(theta.eta, self.exponent(theta))))
        reasons = self.rows(series)[2], flag(~defined, Reason.OUT_OF_DOMAIN)
        extra = is_choice(self.initial, "estimated") + is_choice(self.power, "estimated")
        return regression_estimate(theta, solution, series, *reasons, extra=extra)

    def flow(self, theta: Theta, t: Float[Array, " m"], origin: Float[Array, ""]) -> Float[Array, "m d"]:
        if len(theta.eta) > 1:
            return super().flow(theta, t, origin)
        # y^q solves a linear equation, q = 1 - power. As a ratio to eta^q, that is smooth through A = 0 and q = 0.
        power, A, B, eta = self.exponent(theta), theta.A[0, 0], theta.B[0, 0], theta.eta[0]
        q, elapsed, zero = 1 - power, t - origin, eta == 0
        reach = elapsed * phi((q * A * elapsed)[:, None, None], 1)[1][:, 0, 0]
        forced = reach * B * self.raised(jnp.where(zero, 1, eta), power - 1)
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
        return self.squeeze(Params(theta.A * ratio, B, theta.eta * scale, power=power))

    def equation(self, params: Params) -> list[str]:
        states = text.variables("y", self.outputs)
        return text.equations(params, states, [f"{state}^{float(params.power):.6g}" for state in states])


class Verhulst(Bernoulli):
    """dy/dt = A y + B y^2, for data that saturates. The options are those of `Bernoulli`."""

    def __init__(
        self,
        *,
        method: str = "grey",
        background: ArrayLike | str = 0.5,
        initial: ArrayLike | str | None = None,
        accumulate: bool = True,
    ):
        self.power = None
        self._set_options(method, background, initial, accumulate, None)

    def exponent(self, theta: Theta) -> int:
        return 2

    def raised(self, y: Array, exponent: int) -> Array:
        return y**exponent


def _equation_error(searched: Float[Array, " k"], args: tuple[Bernoulli, Series]) -> Float[Array, " m"]:
    return args[0]._regress(searched, args[1])[2]
