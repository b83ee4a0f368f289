"""From the data x to the state y that a grey model fits, and back."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.series import Future, Series
from jaxgrey._model.types import Values
from jaxgrey._numerics.accumulate import fractional_sum, integral, running_sum
from jaxgrey._numerics.guards import divide

Order = Annotated[Float[Values, "*batch"] | None, Search(0.0, 2.0, trials=32, shapes_path=True)]


class Accumulation(NamedTuple):
    """The paper's cumulative sum; or none at all, if not `on`.

    An `order` makes it fractional. A `weight` gives new information priority: y[k] = weight y[k-1] + x[k].
    """

    on: bool = True
    order: Any = None
    weight: Any = None

    @property
    def plain(self) -> bool:
        """Whether this is the paper's cumulative sum."""
        return self.on and not self.counts_steps

    @property
    def counts_steps(self) -> bool:
        """Whether it is defined on a regular grid only, and undone from the whole path."""
        return self.order is not None or self.weight is not None

    def _summed(self, x: Float[Array, "n d"]) -> Float[Array, "n d"]:
        if self.order is not None:
            return fractional_sum(x, self.order)
        return lax.scan(lambda y, row: (self.weight * y + row,) * 2, jnp.zeros_like(x[0]), x)[1]

    def _undone(self, y: Float[Array, "n d"]) -> Float[Array, "n d"]:
        if self.order is not None:
            return fractional_sum(y, -self.order)
        return y - self.weight * jnp.pad(y[:-1], ((1, 0), (0, 0)))

    def rise(self, x: Float[Array, "n d"], series: Series) -> Float[Array, "n d"]:
        """y - y(t1). Every accumulation has y(t1) = x(t1); leaving it out keeps the digits of small later values."""
        if self.plain:
            return integral(x, series.widths, "rectangle")
        if not self.on:
            return x - x[:1]
        y = self._summed(x) - x[:1]
        return y if series.full else y[jnp.minimum(jnp.arange(len(y), dtype=series.count.dtype), series.count - 1)]

    def slopes(self, x: Float[Array, "n d"], rise: Float[Array, "n d"], series: Series) -> Float[Array, "n-1 d"]:
        """The mean of dy/dt over each interval: the target of the regression."""
        return x[1:] if self.plain else divide(jnp.diff(rise, axis=0), series.widths[:, None])

    def extend(self, x: Array, ahead: Array, series: Series, widths: Array) -> tuple[Array, Array]:
        """y over the observed rows, and over rows ahead that have these widths."""
        y = self.rise(x, series) + x[:1]
        if self.plain:
            return y, y[-1:] + running_sum(widths[:, None] * ahead)[1:]
        return y, self._summed(series.join(x, ahead))[len(x) :] if self.on else ahead

    def restore(self, path: Float[Array, "n d"], offset: Float[Array, " d"], series: Series) -> Float[Array, "n d"]:
        """x at the observed times, from y - offset there."""
        y = path + offset[None]
        if self.plain:
            return jnp.concatenate([y[:1], divide(jnp.diff(path, axis=0), series.widths[:, None])])
        return self._undone(y) if self.on else y

    def restore_ahead(
        self, path: Array | None, ahead: Float[Array, "horizon+1 d"], offset: Array, series: Series, future: Future
    ) -> Float[Array, "horizon d"]:
        """x at future times, from y - offset from the last observation on. Its `path` is for `counts_steps`."""
        if self.plain:
            widths = series.step[None] if future.even else jnp.diff(future.t, prepend=series.t[-1:])
            return jnp.diff(ahead, axis=0) * divide(1, widths)[:, None]
        y = ahead[1:] + offset[None]
        return y if path is None else self._undone(series.join(path + offset[None], y))[len(path) :]
