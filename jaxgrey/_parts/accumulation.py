"""From the data x to the state y that a grey model fits, and back."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgrey._model.series import Future, Series
from jaxgrey._numerics.accumulate import fractional_sum, integral, running_sum
from jaxgrey._numerics.guards import divide


class Accumulation(NamedTuple):
    """The paper's cumulative sum; or the fractional one, given an order; or none at all, if not `on`."""

    on: bool = True
    order: Any = None

    @property
    def plain(self) -> bool:
        """Whether this is the paper's cumulative sum."""
        return self.on and self.order is None

    def rise(self, x: Float[Array, "n d"], series: Series) -> Float[Array, "n d"]:
        """y - y(t1). Every accumulation has y(t1) = x(t1); leaving it out keeps the digits of small later values."""
        if self.plain:
            return integral(x, series.widths, "rectangle")
        if not self.on:
            return x - x[:1]
        y = fractional_sum(x, self.order) - x[:1]
        return y if series.full else y[jnp.minimum(jnp.arange(len(y), dtype=series.count.dtype), series.count - 1)]

    def slopes(self, x: Float[Array, "n d"], rise: Float[Array, "n d"], series: Series) -> Float[Array, "n-1 d"]:
        """The mean of dy/dt over each interval: the target of the regression."""
        return x[1:] if self.plain else divide(jnp.diff(rise, axis=0), series.widths[:, None])

    def extend(self, x: Array, ahead: Array, series: Series, widths: Array) -> tuple[Array, Array]:
        """y over the observed rows, and over rows ahead that have these widths."""
        y = self.rise(x, series) + x[:1]
        if self.plain:
            return y, y[-1:] + running_sum(widths[:, None] * ahead)[1:]
        return y, fractional_sum(series.join(x, ahead), self.order)[len(x) :] if self.on else ahead

    def restore(self, path: Float[Array, "n d"], offset: Float[Array, " d"], series: Series) -> Float[Array, "n d"]:
        """x at the observed times, from y - offset there."""
        y = path + offset[None]
        if self.plain:
            return jnp.concatenate([y[:1], divide(jnp.diff(path, axis=0), series.widths[:, None])])
        return fractional_sum(y, -self.order) if self.on else y

    def restore_ahead(
        self, path: Array | None, ahead: Float[Array, "horizon+1 d"], offset: Array, series: Series, future: Future
    ) -> Float[Array, "horizon d"]:
        """x at future times, from y - offset from the last observation on. Only a fractional order needs its `path`."""
        if self.plain:
            widths = series.step[None] if future.even else jnp.diff(future.t, prepend=series.t[-1:])
            return jnp.diff(ahead, axis=0) * divide(1, widths)[:, None]
        y = ahead[1:] + offset[None]
        return y if path is None else fractional_sum(series.join(path + offset[None], y), -self.order)[len(path) :]
