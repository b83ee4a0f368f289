"""What the nonlinear families share: dy/dt = A y + B N(y), estimated in the grey way or by integral matching."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int8

from jaxgrey._model.family import Family, Regression
from jaxgrey._model.options import choice, number, switch
from jaxgrey._model.params import Initial
from jaxgrey._model.series import Epoch, Future, Series
from jaxgrey._model.status import Reason
from jaxgrey._numerics.accumulate import integral
from jaxgrey._numerics.lstsq import LeastSquares, combine, least_squares
from jaxgrey._numerics.ode import integrate
from jaxgrey._parts.accumulation import Accumulation
from jaxgrey._parts.background import Background, background_values, check_background


class Theta(NamedTuple):
    """A nonlinear model in working units. `eta` is y at the first time.

    The rest are `None` where they follow from the model, and set where they were estimated or given.
    """

    A: Any
    B: Array
    eta: Float[Array, " d"]
    power: Float[Array, ""] | None = None
    c: Float[Array, " d"] | None = None
    cross: Float[Array, " d"] | None = None  # the entries of A off its diagonal, if `A` holds the diagonal alone


class Units(NamedTuple):
    """What turns working values and times into the caller's."""

    scale: Float[Array, " d"]
    epoch: Epoch | None


class Intervals(NamedTuple):
    """The state and the slope in each row of a regression. For matching, the state is y less eta."""

    state: Float[Array, "n-1 d"]
    slopes: Float[Array, "n-1 d"]
    reason: Int8[ArrayLike, ""]


class Nonlinear(Family):
    """The base of the nonlinear families.

    The grey method takes x as the mean of dy/dt over the interval before it; matching takes x as dy/dt itself.
    """

    background: Background
    initial: Initial
    method: str = eqx.field(static=True)
    accumulate: bool = eqx.field(static=True)
    outputs: int | None = eqx.field(static=True)

    @property
    def accumulated(self) -> bool:
        """Another name for `accumulate`."""
        return self.accumulate

    @property
    def accumulation(self) -> Accumulation:
        """How y is made from x."""
        return Accumulation(self.accumulate)

    @property
    def regular_only(self) -> bool:
        return self.accumulation.counts_steps

    @property
    def breakdown(self) -> Reason:
        return Reason.POLE

    @property
    def averages(self) -> bool:
        return self.method == "grey" and self.accumulate

    @property
    def costly(self) -> bool:
        return (self.outputs or 1) > 1 or self.method == "matching"

    def _set_options(self, method: str, background: Any, initial: Any, accumulate: bool, outputs: int | None) -> None:
        self.method = choice("method", method, ("grey", "matching"))
        self.accumulate, self.outputs = switch("accumulate", accumulate), outputs
        names = ("first",) if method == "grey" else ("estimated", "first")
        self.initial = number("initial", names[0] if initial is None else initial, names=names)
        self.background = check_background(0.5 if background is None else background) if method == "grey" else None
        if method == "matching" and not accumulate:
            raise ValueError("integral matching integrates the data, so it needs accumulate=True")

    @abc.abstractmethod
    def rate(self, theta: Theta, units: Units, t: Float[Array, ""], y: Float[Array, " d"]) -> Float[Array, " d"]:
        """dy/dt."""

    def units(self, series: Series) -> Units:
        """Those of a series."""
        return Units(series.scale, series.epoch)

    def closed_form(self, theta: Theta, elapsed: Float[Array, " m"]) -> Float[Array, "m d"] | None:
        """y at some times after the first, if the equation has such a solution."""
        return None

    def flow(self, theta: Theta, t: Float[Array, " m"], series: Series) -> Float[Array, "m d"]:
        """y at each time in turn, from eta at the first observation."""
        if (y := self.closed_form(theta, t - series.t[0])) is not None:
            return y
        return integrate(_rate, (self, theta, self.units(series)), theta.eta, jnp.concatenate([series.t[:1], t]))

    def given_eta(self, series: Series) -> Float[Array, " d"]:
        """The initial value that the options give, or the first observation."""
        if isinstance(self.initial, str):
            return series.scaled[0]
        return jnp.broadcast_to(self.initial, series.scale.shape) / series.scale

    def intervals(self, series: Series) -> Intervals:
        """What every regression of the family is made from."""
        x = series.scaled
        if self.method == "matching":
            return Intervals(integral(x, series.widths, "trapezoid")[1:], x[1:], Reason.OK)
        rise = self.accumulation.rise(x, series)
        slopes = self.accumulation.slopes(x, rise, series)
        z, reason = background_values(self.background, rise + x[:1], slopes, series)
        return Intervals(z, slopes, reason)

    def path_ahead(self, theta: Theta, series: Series, future: Future) -> Float[Array, "horizon+1 d"]:
        """y at the last observation and at the future times."""
        if (y := self.closed_form(theta, series.times_ahead(future) - series.t[0])) is not None:
            return y
        return self.flow(theta, jnp.concatenate([series.t, future.t]), series)[len(series.t) - 1 :]

    def _rates(
        self, theta: Theta, t: Float[Array, " m"], y: Float[Array, "m d"], series: Series
    ) -> Float[Array, "m d"]:
        return jax.vmap(self.rate, (None, None, 0, 0))(theta, self.units(series), t, y)

    def rates(self, theta: Theta, series: Series, future: Future | None) -> Float[Array, "m d"]:
        """dy/dt on the response, in working units, at the future times or else at the observed ones."""
        y = self.flow(theta, series.t, series) if future is None else self.path_ahead(theta, series, future)[1:]
        return self._rates(theta, (future or series).t, y, series)

    def respond(self, theta: Theta, series: Series, future: Future | None) -> Float[Array, "m d"]:
        """The solution y: its rate for matching, and otherwise its differences."""
        accumulation, zero = self.accumulation, jnp.zeros_like(theta.eta)
        if self.method == "matching":
            x = self.rates(theta, series, future)
        elif future is None:
            x = accumulation.restore(self.flow(theta, series.t, series), zero, series)
        else:
            path = self.flow(theta, series.t, series) if accumulation.counts_steps else None
            x = accumulation.restore_ahead(path, self.path_ahead(theta, series, future), zero, series, future)
        return x * series.scale[None]

    def solution(self, theta: Theta, series: Series, future: Future | None, t: Array) -> Float[Array, "m d"]:
        y = jax.vmap(lambda time: self.flow(theta, time[None], series)[0])(t)
        return (self._rates(theta, t, y, series) if self.method == "matching" else y) * series.scale[None]


def _rate(parameters: tuple[Nonlinear, Theta, Units], t: Float[Array, ""], y: Float[Array, " d"]) -> Float[Array, " d"]:
    return parameters[0].rate(*parameters[1:], t, y)


def regress(design: Regression | list[Regression], series: Series) -> tuple[LeastSquares, Float[Array, " m"]]:
    """The solution of one regression for all outputs, or of one for each, and the residuals."""
    each = [design] if isinstance(design, Regression) else design
    solutions = [least_squares(one.columns, one.targets, series.weights) for one in each]
    residuals: list[Array] = []
    for one, solution in zip(each, solutions, strict=True):
        residuals += map(jnp.subtract, one.targets, combine(solution.coefficients, one.columns))
    coefficients, dropped, condition = zip(*solutions, strict=True)
    whole = LeastSquares(jnp.concatenate(coefficients), jnp.stack(dropped).any(), jnp.stack(condition).max())
    return whole, jnp.where(series.mask[1:, None], jnp.stack(residuals, 1), 0).reshape(-1)
