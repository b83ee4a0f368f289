"""The wrapper behind `dggm11`, which fits a separate model to each season."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._model.checks import checked_estimate
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Estimate, Traits
from jaxgrey._numerics.order import take
from jaxgrey._wrappers.wrapper import Altering, Inside


class Grouped(Altering[Params]):
    """Fit a model separately to the values of each season, and interleave the results.

    Each season's values form a series on the times 1, 2, 3 and so on. The parameters gain an axis for the seasons.
    """

    period: int = eqx.field(static=True)

    keeps_equation: ClassVar[bool] = False

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(regular_only=True, by_season=True)

    def inside(self, theta: PyTree, series: Series) -> Inside:
        # This theta has a leading axis for the seasons, so the methods that use it must map over that axis.
        return Inside(self.model, theta, series)

    def _adjusted(self, theta: PyTree, series: Series) -> None:
        return None  # no one series is inside

    def _each(self, function: PyTree, series: Series, theta: PyTree = None) -> PyTree:
        """Call `function(theta, series)` with the theta and the series of each season, and stack the results."""
        cycles, even = -(-len(series.t) // self.period), series.even and len(series.t) % self.period == 0
        x = jnp.pad(series.x, ((0, cycles * self.period - len(series.t)), (0, 0))).reshape(cycles, self.period, -1)
        counts = (series.count - jnp.arange(self.period, dtype=series.count.dtype) + self.period - 1) // self.period

        def one(x: Float[Array, "cycles d"], count: Int[Array, ""], theta: PyTree) -> PyTree:
            rows, step = jnp.arange(cycles, dtype=count.dtype), jnp.ones_like(series.step)
            if even:
                count = jnp.asarray(cycles, count.dtype)
            else:
                x = take(x, rows := jnp.clip(rows, 0, jnp.maximum(count - 1, 0)))
            own = Series(1 + rows.astype(x.dtype), x, {}, rows, count, step, None, even, even, nudge=series.nudge)
            return function(theta, own)

        return jax.vmap(one, (1, 0, 0))(x, counts, theta)

    def estimate(self, series: Series) -> Estimate:
        each = self._each(lambda _, own: checked_estimate(self.model, own), series)
        return Estimate(each.theta, each.reason.max(), each.unknowns.sum() + self.period - 1, each.condition.max())

    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n d"]:
        def fitted(theta: PyTree, own: Series) -> Array:
            return jnp.where(own.mask[:, None], self.model.fitted(theta, own), 0)

        return self._each(fitted, series, theta).swapaxes(0, 1).reshape(-1, series.x.shape[1])[: len(series.t)]

    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        cycles = -(-len(future.t) // self.period)

        def predict(theta: PyTree, own: Series) -> Array:
            ahead = own.t[-1] + jnp.arange(1, cycles + 1, dtype=own.t.dtype)
            return self.model.predict(theta, own, Future(ahead, {}, True))

        first = (series.count + jnp.arange(self.period, dtype=series.count.dtype)) % self.period
        values = take(self._each(predict, series, theta), first)
        return values.swapaxes(0, 1).reshape(-1, series.x.shape[1])[: len(future.t)]

    def params(self, theta: PyTree, series: Series) -> Params:
        return self._each(self.model.params, series, theta)

    def equation(self, params: Params) -> list[str]:
        each = (self.model.equation(jax.tree.map(lambda a, k=k: a[k], params)) for k in range(self.period))
        return [f"season {k}: {line}" for k, lines in enumerate(each, 1) for line in lines]
