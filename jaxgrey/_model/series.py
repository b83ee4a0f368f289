"""One series as a model sees it, and the times that it is asked about."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

from jaxgrey._numerics.guards import magnitude

Drivers = dict[int, Float[Array, "n p"]]  # by lag; empty if the model has none


class Record(eqx.Module):
    """Immutable data that can be copied with changes."""

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)


class Future(Record):
    """Times after the last observation, with their drivers. `even` says that they are one step apart."""

    t: Float[Array, " horizon"]
    drivers: Drivers
    even: bool = eqx.field(static=True)


class Series(Record):
    """The observed rows, moved to the front. The rest repeat the last observation, time included.

    So `x[-1]` is always the last observation and a padded interval has width zero.

    Attributes:
        position: where each row stood on the caller's time axis.
        step: the spacing of forecasts.
        full: known at trace time to have no padding, so masks can be skipped.
        even: known at trace time to be full and one step apart, so one exponential serves every interval.
    """

    t: Float[Array, " n"]
    x: Float[Array, "n d"]
    drivers: Drivers
    position: Int[Array, " n"]
    count: Int[Array, ""]
    step: Float[Array, ""]
    full: bool = eqx.field(static=True, default=False)
    even: bool = eqx.field(static=True, default=False)

    @property
    def mask(self) -> Bool[Array, " n"]:
        """Which rows are observations."""
        return jnp.arange(len(self.t), dtype=self.count.dtype) < self.count

    @property
    def widths(self) -> Float[Array, " #n-1"]:
        """The width of each interval; a single one if the series is even."""
        return self.step[None] if self.even else jnp.diff(self.t)

    @property
    def weights(self) -> Float[Array, " n-1"] | None:
        """One for each real interval and zero for padding; `None` if there is no padding."""
        return None if self.full else self.mask[1:].astype(self.x.dtype)

    @property
    def scale(self) -> Float[Array, " d"]:
        """The working unit of each variable."""
        return magnitude(self.x)

    @property
    def scaled(self) -> Float[Array, "n d"]:
        """The values in working units."""
        return self.x * (1 / self.scale)[None]

    def times_ahead(self, future: Future) -> Float[Array, " horizon+1"]:
        """The last observed time, then the future ones."""
        if future.even:  # XLA vectorises the readers of a formula, but not always those of a concatenation
            return self.t[-1] + self.step * jnp.arange(len(future.t) + 1, dtype=self.t.dtype)
        return jnp.concatenate([self.t[-1:], future.t])

    def irregular(self, future: Future | None = None) -> Bool[Array, ""]:
        """Whether any interval, of the series or up to the future times, differs from the step."""
        if self.even if future is None else future.even:
            return jnp.asarray(False)
        t = self.t if future is None else self.times_ahead(future)
        slack = 1e-6 * self.step + 4 * jnp.finfo(t.dtype).eps * jnp.abs(t[1:])
        return jnp.any((jnp.diff(t) > 0) & (jnp.abs(jnp.diff(t) - self.step) > slack))

    def total(self, rows: Float[Array, "n *rest"]) -> Float[Array, " *rest"]:
        """The sum over the observed rows."""
        return jnp.where(jnp.expand_dims(self.mask, range(1, rows.ndim)), rows, 0).sum(0)

    def mean(self, rows: Float[Array, "n *rest"]) -> Float[Array, " *rest"]:
        """The mean over the observed rows."""
        return self.total(rows) / jnp.maximum(self.count, 1).astype(rows.dtype)

    def variance(self, rows: Float[Array, "n *rest"]) -> Float[Array, " *rest"]:
        """The population variance over the observed rows."""
        return self.mean((rows - self.mean(rows)[None]) ** 2)

    def join(self, past: Shaped[Array, "n d"], ahead: Shaped[Array, "h d"]) -> Shaped[Array, "n+h d"]:
        """Observed rows directly followed by future rows, with the padding as zeros in front."""
        if not self.full:
            rows = jnp.arange(len(past)) - (len(past) - self.count)
            past = jnp.where(rows[:, None] >= 0, past[jnp.maximum(rows, 0)], 0)
        return jnp.concatenate([past, ahead])

    def window(self, stop: ArrayLike, size: int | None = None) -> "Series":
        """The last `size` observations (all, by default) before row `stop`."""
        size = len(self.t) if size is None else size
        count = jnp.clip(jnp.asarray(stop), 0, size).astype(self.count.dtype)
        rows = jnp.maximum(stop - count + jnp.minimum(jnp.arange(size), count - 1), 0)
        t, x, drivers, position = jax.tree.map(lambda a: a[rows], (self.t, self.x, self.drivers, self.position))
        return Series(t, x, drivers, position, count, self.step)

    def append(self, value: Float[Array, " d"], when: Future) -> "Series":
        """The series with one more row and one more observation, at the first future time."""
        old = (self.t, self.x, self.drivers, self.position)
        new = (when.t[:1], value[None], jax.tree.map(lambda a: a[:1], when.drivers), self.position[-1:] + 1)

        def extend(rows: Array, row: Array) -> Array:
            return jnp.concatenate([jnp.where(jnp.expand_dims(self.mask, range(1, rows.ndim)), rows, row), row])

        t, x, drivers, position = jax.tree.map(extend, old, new)
        return Series(t, x, drivers, position, self.count + 1, self.step)

    def with_values(self, x: Float[Array, "n d"]) -> "Series":
        """The series with other observed values, and padding to match."""
        last = self.total(jnp.where((jnp.arange(len(x)) == self.count - 1)[:, None], x, 0))
        return self.replace(x=jnp.where(self.mask[:, None], x, last[None]))

    def ahead(self, origin: ArrayLike, horizon: int) -> Future:
        """The times and drivers of the rows from `origin` on, continued in steps past the last observation."""
        rows = origin + jnp.arange(horizon)
        known = jnp.clip(rows, 0, self.count - 1)
        t = self.t[known] + (rows - known).astype(self.t.dtype) * self.step
        return Future(t, jax.tree.map(lambda a: a[known], self.drivers), even=False)
