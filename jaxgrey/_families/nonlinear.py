"""What the nonlinear families share: dy/dt = A y + B N(y), estimated in the grey way or by integral matching."""

import abc
from typing import Annotated, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int8

from jaxgrey._model.options import Search, choice, number, switch
from jaxgrey._model.protocol import Model
from jaxgrey._model.series import Future, Series
from jaxgrey._model.status import Reason
from jaxgrey._numerics.accumulate import integral
from jaxgrey._numerics.ode import integrate
from jaxgrey._parts.accumulation import Accumulation
from jaxgrey._parts.background import Background, background_values, check_background


class Theta(NamedTuple):
    """A nonlinear model in working units. `eta` is y at the first time; `power` is set if it was estimated."""

    A: Array
    B: Array
    eta: Float[Array, " d"]
    power: Float[Array, ""] | None = None


class Nonlinear(Model):
    """The base of `Bernoulli`, `Verhulst` and `LotkaVolterra`.

    The grey method takes x as the mean of dy/dt over the interval before it; matching takes x as dy/dt itself.
    """

    background: Background
    initial: Annotated[Any, Search(axis="outputs")]
    method: str = eqx.field(static=True)
    accumulated: bool = eqx.field(static=True)
    outputs: int | None = eqx.field(static=True)

    @property
    def breakdown(self) -> Reason:
        return Reason.POLE

    @property
    def costly(self) -> bool:
        return (self.outputs or 1) > 1 or self.method == "matching"

    def _set_options(self, method: str, background: Any, initial: Any, accumulate: bool, outputs: int | None) -> None:
        self.method = choice("method", method, ("grey", "matching"))
        self.accumulated, self.outputs = switch("accumulate", accumulate), outputs
        names = ("first",) if method == "grey" else ("estimated", "first")
        self.initial = number("initial", names[0] if initial is None else initial, names=names)
        self.background = check_background(background) if method == "grey" else None
        if method == "matching" and not accumulate:
            raise ValueError("integral matching integrates the data, so it needs accumulate=True")

    @abc.abstractmethod
    def rate(self, theta: Theta, y: Float[Array, " d"]) -> Float[Array, " d"]:
        """dy/dt."""

    def flow(self, theta: Theta, t: Float[Array, " m"], origin: Float[Array, ""]) -> Float[Array, "m d"]:
        """y at each time in turn, from eta at the origin."""
        widths = jnp.diff(t, prepend=origin[None])
        return integrate(_rate, (self, theta), theta.eta, widths)

    def given_eta(self, series: Series) -> Float[Array, " d"]:
        """The initial value that the options give, or the first observation."""
        if isinstance(self.initial, str):
            return series.scaled[0]
        return jnp.broadcast_to(self.initial, series.scale.shape) / series.scale

    def rows(self, series: Series) -> tuple[Float[Array, "n-1 d"], Float[Array, "n-1 d"], Int8[Array, ""]]:
        """The state and the slope in each row of the regression. For matching, the state is y less eta."""
        x = series.scaled
        if self.method == "matching":
            return integral(x, series.widths, "trapezoid")[1:], x[1:], jnp.int8(Reason.OK)
        accumulation = Accumulation(self.accumulated)
        rise = accumulation.rise(x, series)
        slopes = accumulation.slopes(x, rise, series)
        z, reason = background_values(self.background, rise + x[:1], slopes, series)
        return z, slopes, reason

    def fitted(self, theta: Theta, series: Series) -> Float[Array, "n d"]:
        y = self.flow(theta, series.t, series.t[0])
        if self.method == "matching":
            return jax.vmap(self.rate, (None, 0))(theta, y) * series.scale[None]
        return Accumulation(self.accumulated).restore(y, jnp.zeros_like(theta.eta), series) * series.scale[None]

    def path_ahead(self, theta: Theta, series: Series, future: Future) -> Float[Array, "horizon+1 d"]:
        """y at the last observation and at the future times."""
        return self.flow(theta, jnp.concatenate([series.t, future.t]), series.t[0])[len(series.t) - 1 :]

    def predict(self, theta: Theta, series: Series, future: Future) -> Float[Array, "horizon d"]:
        y = self.path_ahead(theta, series, future)
        if self.method == "matching":
            return jax.vmap(self.rate, (None, 0))(theta, y[1:]) * series.scale[None]
        zero = jnp.zeros_like(theta.eta)
        return Accumulation(self.accumulated).restore_ahead(None, y, zero, series, future) * series.scale[None]

    def solution(self, theta: Theta, series: Series, future: Future | None, t: Array) -> Float[Array, "m d"]:
        y = jax.vmap(lambda time: self.flow(theta, time[None], series.t[0])[0])(t)
        return (jax.vmap(self.rate, (None, 0))(theta, y) if self.method == "matching" else y) * series.scale[None]


def _rate(parameters: tuple[Nonlinear, Theta], y: Float[Array, " d"]) -> Float[Array, " d"]:
    return parameters[0].rate(parameters[1], y)
