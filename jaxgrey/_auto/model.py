"""`Auto`, the model to use when you do not want to choose one: a weighted mean of grey models with a damped trend."""

import functools
import json
from importlib import resources
from typing import Annotated, Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._auto.blend import Rules, Theta, blend, errors, fastness
from jaxgrey._auto.history import History
from jaxgrey._data.series import Future, Series
from jaxgrey._data.types import Listed, Values
from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.options import Readable, number
from jaxgrey._model.protocol import Estimate, Model, Traits
from jaxgrey._model.spread import Spread
from jaxgrey._model.status import Reason, flag
from jaxgrey._numerics.guards import divide

MEMBERS = ("last value", "drift", "recent drift", "bounded growth")
GATE_SIZE, SPREAD_SIZE = 35, 16


@functools.cache
def _learnt() -> dict[str, Any]:
    """Read the default coefficients, which were learnt in advance and are shipped in `learnt.json`."""
    rules = json.loads(resources.files(__package__).joinpath("learnt.json").read_text(encoding="utf-8"))
    return {
        name: np.ravel(rows) if name in Rules._fields[:2] else tuple(map(tuple, rows)) for name, rows in rules.items()
    }


def _plausible(values: Float[Array, "m 1"], series: Series) -> Float[Array, "m 1"]:
    """Convert values to the caller's units, and clip them to be finite and to keep the data's sign if it has one."""
    most = jnp.finfo(values.dtype).max
    low, high = jnp.where((series.x >= 0).all(), 0, -most), jnp.where((series.x <= 0).all(), 0, most)
    values = values * series.scale[None]
    return jnp.where(values < low, low, jnp.where(values > high, high, values))


class AutoParams(Readable):
    """The parameters of `Auto`: the weights, equations and damping that it chose for each series.

    Attributes:
        weights: the weights of the four members, `(..., 4)`. In order, they are the last value, the drift, the recent
            drift and the bounded growth.
        A: the growth rate in each member's equation dx/dt = A x + c, `(..., 4)`.
        c: the constant in each of those equations, in the caller's units, `(..., 4)`.
        damping: the factor by which the trend shrinks with each step ahead, `(...)`.
        noise: the part of the last observation that is estimated to be noise, `(...)`. The members start from the last
            observation minus this amount.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> params = jg.fit(jg.Auto(), x).params
        >>> params.weights.shape, round(float(params.weights.sum()), 6)
        ((4,), 1.0)
    """

    weights: Float[Values, "*batch 4"]
    A: Float[Values, "*batch 4"]
    c: Float[Values, "*batch 4"]
    damping: Float[Values, "*batch"]
    noise: Float[Values, "*batch"] | None = None


class Auto(Model[AutoParams]):
    """A general-purpose forecaster: a weighted mean of four simple grey models, with a damped trend.

    The four members are the last value, a constant drift, the recent drift, and exponential growth at a bounded rate.
    Each starts from the last observation minus an estimate of the noise in it. The weights and the damping are
    functions of a few features of the series, so no series affects the forecast of another. A series that grows fast is
    extrapolated at its recent growth rate, which then slows. Zeros before the first non-zero value are ignored.

    Any finite series of one point or more gets a finite forecast. Each fitted value is one step of the weighted
    equation from the previous observation. `fit.params` is an `AutoParams`.

    The default coefficients were learnt on the training parts of the M1 and M3 series, and on the World Bank's World
    Development Indicators (CC BY 4.0). They may improve from release to release, but a stored fit keeps its forecasts.

    Args:
        gate: the 35 coefficients that map the features to the weights and the damping. `tune` adapts them to a panel.
        error_scale: the 16 coefficients that set the width of prediction intervals.
        learnt: the other coefficients, as another `Auto` holds them. They cannot be tuned.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Auto(), x, 2).round()
        array([25., 27.])
    """

    gate: Annotated[Float[Values, "*batch 35"], Search(axis="vector", unit=0.2)]
    error_scale: Annotated[Float[Values, "*batch 16"], Search(axis="vector", unit=0.2)]
    # The other fields of `Rules`. They are no leaves, so that a file of leaves holds the two above alone.
    learnt: tuple[object, ...] = eqx.field(static=True, repr=False)

    outputs: ClassVar[None] = None

    def __init__(
        self,
        *,
        gate: Float[ArrayLike, "*batch 35"] | Listed | None = None,
        error_scale: Float[ArrayLike, "*batch 16"] | Listed | None = None,
        learnt: tuple[object, ...] | None = None,
    ):
        self.gate = number("gate", _learnt()["gate"] if gate is None else gate)
        self.error_scale = number("error_scale", _learnt()["error_scale"] if error_scale is None else error_scale)
        self.learnt = learnt or tuple(_learnt()[name] for name in ("growth", "noise", "sides"))
        if (shapes := (self.gate.shape[-1:], self.error_scale.shape[-1:])) != ((GATE_SIZE,), (SPREAD_SIZE,)):
            raise ValueError(f"gate and error_scale must have {GATE_SIZE} and {SPREAD_SIZE} entries; got {shapes}")

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(averages=False, tunable=("gate",), step_by_step=True, stable=True)

    @property
    def _rules(self) -> Rules:
        return Rules(jnp.reshape(self.gate, (5, -1)), self.error_scale, *self.learnt)  # type: ignore[arg-type]

    def _history(self, series: Series) -> tuple[History, Float[Array, ""]]:
        """The statistics of a series, and the time from which they count."""
        return History.of(series, series.start), series.start

    def estimate(self, series: Series) -> Estimate:
        theta = blend(self._rules, self._history(series)[0])
        return Estimate(theta, flag(False, Reason.OK), 1, jnp.ones_like(theta.fade))

    def fitted(self, theta: Theta, series: Series) -> Float[Array, "n 1"]:
        x, (history, start), steps = series.scaled[:, 0], self._history(series), series.widths / series.step
        A, c = jnp.sum(theta.weights * theta.A), jnp.sum(theta.weights * theta.c)
        moves = (A * x[:-1] + c) * steps
        # After fast growth, a drift that suits the last values would be far too large for the first ones. So the faster
        # a series grows, the more its steps are taken in proportion to its level instead.
        rate = jnp.clip(A + divide(c, x[-1]), -history.rates.size, history.rates.size)
        moves += fastness(history) * (x[:-1] * jnp.expm1(jnp.minimum(rate * steps, 10)) - moves)
        values = jnp.where(series.t <= start, x, jnp.concatenate([x[:1], x[:-1] + moves]))
        return _plausible(values[:, None], series)

    def predict(self, theta: Theta, series: Series, future: Future) -> Float[Array, "horizon 1"]:
        return _plausible(theta.path(series.scaled[-1, 0], (future.t - series.t[-1]) / series.step)[:, None], series)

    def spread(self, theta: Theta, series: Series, future: Future) -> Spread:
        history = self._history(series)[0]
        found = errors(self._rules, history, theta, (future.t - series.t[-1]) / series.step)
        return found._replace(scale=found.scale * series.scale[None])

    def params(self, theta: Theta, series: Series) -> AutoParams:
        weights, A, c, fade, noise = theta
        return AutoParams(
            weights, A / series.step, c * series.scale[0] / series.step, jnp.exp(-fade), noise * series.scale[0]
        )

    def equation(self, params: AutoParams) -> list[str]:
        lines = [
            f"weight {weight:.3f}  {name}: dx/dt = " + (f"{A:.6g} x" + f" {c:+.6g}" * bool(c) if A else f"{c:.6g}")
            for name, weight, A, c in zip(MEMBERS, params.weights, params.A, params.c, strict=True)
        ]
        start = "the last observation" + (f" less a noise of {params.noise:.6g}" if params.noise else "")
        return [*lines, f"from {start}, with the trend damped by {params.damping:.3f} a step"]
