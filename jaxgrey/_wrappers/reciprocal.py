"""The wrapper behind `discrete_verhulst`, which fits a model to the reciprocal of a series."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._model.checks import checked_estimate
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Estimate, Traits
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.accumulate import running_sum
from jaxgrey._wrappers.wrapper import Altering, Inside


class Reciprocal(Altering[Params]):
    """Fit a model to 1 / y, where y is the cumulative sum of x, or x itself if `accumulate` is false.

    The inner model must be one that is defined on regular grids only.
    """

    accumulate: bool = eqx.field(static=True)

    keeps_equation: ClassVar[bool] = False

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(breakdown=Reason.POLE)

    def inside(self, theta: PyTree, series: Series) -> Inside:
        return Inside(self.model, theta, self._inverted(series))

    def _inverted(self, series: Series) -> Series:
        x = jnp.where(series.mask[:, None], series.x, 0)
        return series.replace(x=1 / (running_sum(x)[1:] if self.accumulate else series.x))

    def _y(self, values: Array, series: Series) -> Float[Array, "m d"]:
        """Recover y from values of 1 / y. Where 1 / y has changed sign, y has passed a pole, and the result is NaN."""
        return jnp.where(values * jnp.sign(series.x[:1]) > 0, 1 / values, jnp.nan)

    def estimate(self, series: Series) -> Estimate:
        inverted = self._inverted(series)
        estimate = checked_estimate(self.model, inverted)
        outside = ~jnp.all(jnp.isfinite(inverted.x) & (inverted.x * jnp.sign(series.x[:1]) > 0))
        return estimate._replace(reason=worst(estimate.reason, flag(outside, Reason.OUT_OF_DOMAIN)))

    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n d"]:
        y = self._y(self.model.fitted(theta, self._inverted(series)), series)
        return jnp.diff(y, axis=0, prepend=0 * y[:1]) if self.accumulate else y

    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        inverted = self._inverted(series)
        y = self._y(self.model.predict(theta, inverted, future), series)
        if not self.accumulate:
            return y
        return jnp.diff(y, axis=0, prepend=self._y(self.model.fitted(theta, inverted)[-1:], series))

    def modelled(self, theta: PyTree, series: Series) -> Series:
        return series

    def equation(self, params: Params) -> list[str]:
        return [*self.model.equation(params), f"where y is one over {'the sum of ' * self.accumulate}x"]
