"""`Line`, the three simple forecasts that a grey model should beat."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgrey._data.series import Future, Series
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Estimate, Model, Traits
from jaxgrey._model.status import Reason, flag
from jaxgrey._numerics.guards import divide


class Line(Model[Params]):
    """dx/dt = B. Its `kind` is the name of a preset. theta is its value at the last time, and its rise a step."""

    kind: str = eqx.field(static=True)

    outputs: ClassVar[None] = None

    @property
    def name(self) -> str:
        return self.kind

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(averages=False, step_by_step=self.kind != "linear_trend", stable=True)

    def estimate(self, series: Series) -> Estimate:
        x, steps = series.scaled[:, 0], (series.t - series.t[-1]) / series.step
        theta = jnp.stack([x[-1], divide(x[0] - x[-1], steps[0]) * float(self.kind == "drift")])
        if self.kind == "linear_trend":
            slope = divide(series.mean((steps - series.mean(steps)) * (x - x[0])), series.variance(steps))
            theta = jnp.stack([series.mean(x) - slope * series.mean(steps), slope])
        unknowns = int(self.kind != "naive")
        return Estimate(theta, flag(series.count <= unknowns, Reason.TOO_SHORT), unknowns, jnp.ones_like(x[0]))

    def solution(self, theta: Array, series: Series, future: Future | None, t: Array) -> Float[Array, "m 1"]:
        return (theta[0] + theta[1] * (t - series.t[-1]) / series.step)[:, None] * series.scale[None]

    def fitted(self, theta: Array, series: Series) -> Float[Array, "n 1"]:
        line = self.solution(theta, series, None, series.t)
        stepped = jnp.concatenate([series.x[:1], series.x[:-1] + jnp.diff(line, axis=0)])
        return stepped if self.traits.step_by_step else line

    def predict(self, theta: Array, series: Series, future: Future) -> Float[Array, "horizon 1"]:
        return self.solution(theta, series, None, future.t)

    def params(self, theta: Array, series: Series) -> Params:
        start = self.solution(theta, series, None, series.t[:1])[0, 0]
        return Params(jnp.zeros_like(start), theta[1:] * series.scale / series.step, start)

    def equation(self, params: Params) -> list[str]:
        return [f"dx/dt = {params.B[0]:.6g},  x(t1) = {params.eta:.6g}"]
