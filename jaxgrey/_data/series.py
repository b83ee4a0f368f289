"""`Series`, the form in which a model receives one series, and `Future`, the times that it must forecast."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxgrey._data.record import Record, static
from jaxgrey._numerics.guards import divide, magnitude

# Times are too coarse to show their spacing if their rounding error exceeds one step divided by this number.
COARSEST = 50

# The longest series that a kernel model accepts. Its solution has one dual weight for each row.
MAX_DUAL_POINTS = 256

# The drivers, keyed by the lag at which they act. The dict is empty if the model has no drivers.
Drivers = dict[int, Float[Array, "n p"]]


class Epoch(NamedTuple):
    """The origin from which float32 times are counted. It is stored as a sum of two numbers to double its precision."""

    high: Float[Array, ""]
    low: Float[Array, ""]


def caller_time(t: Float[Array, "*m"], epoch: Epoch | None) -> Float[Array, "*m"]:
    """Convert times that are counted from an epoch to times on the caller's axis."""
    return t if epoch is None else t + epoch.low + epoch.high


class PerRow(NamedTuple):
    """A part of a solution that has one number for each row, such as the dual weights of a kernel model.

    The entries for padded rows are zero, so the array can be cut or extended to match a differently padded series.
    """

    values: Float[Array, "*batch rows"]

    def resized(self, rows: int) -> Float[Array, "*batch rows"]:
        """The values, cut or padded with zeros to the given number of rows."""
        kept = self.values[..., :rows]
        return kept.__array_namespace__().pad(kept, [(0, 0)] * (kept.ndim - 1) + [(0, rows - kept.shape[-1])])


def with_rows(tree: PyTree, n: int) -> PyTree:
    """Resize every `PerRow` in a result to suit series of n points, whatever padding was used to compute it."""

    def resized(part: object) -> object:
        return PerRow(part.resized(min(n, MAX_DUAL_POINTS))) if isinstance(part, PerRow) else part

    return jax.tree.map(resized, tree, is_leaf=lambda part: isinstance(part, PerRow))


def whole_steps(
    spans: Float[Array, " m"], grain: Float[Array, ""], times: Float[Array, " m"]
) -> tuple[Float[Array, " m"], Bool[Array, " m"]]:
    """Count the whole steps of size `grain` in each span, and say whether the span is an exact multiple of it.

    Exact means to within rounding error. `times` are the ends of the spans on the caller's axis, which determine how
    large that error can be. A span that is not exact is rounded down.
    """
    spans, grain, times = jax.lax.stop_gradient((spans, grain, times))
    ratio = divide(spans, grain)
    rounding = 1e-6 + 4 * float(jnp.finfo(spans.dtype).eps) * divide(jnp.abs(times), grain)
    exact = (jnp.abs(ratio - jnp.round(ratio)) <= jnp.minimum(rounding * ratio, 1 / COARSEST)) & (ratio > 0)
    return jnp.where(exact, jnp.round(ratio), jnp.floor(ratio)), exact


class Future(Record):
    """The times after the last observation at which a model must forecast, with the drivers at those times.

    A time may repeat the one before it. The forecast for such a time is not used, but it should be finite. A model
    needs only `t`, `drivers` and `even`; the library uses the other fields before it calls the model.

    Attributes:
        t: the times, `(horizon,)`, counted in the same way as `Series.t`.
        drivers: for each lag, the drivers that act at these times, `(horizon, p)`.
        even: whether the times are known at trace time to be consecutive steps after the last observation.
        grain: the spacing of the series' time axis if that is evenly spaced, and zero if it is not. With `None`, the
            times are passed to the model as they are.
        reach: the largest number of steps to take for a model that must forecast every step in turn.
        aligned: whether all the times are known to lie a whole number of steps ahead.
        wanted: which of the times the caller asked for, if the others are padding that lets a compiled program be
            reused.
        driver_errors: if the drivers are themselves forecasts, the scale of their errors, in the form of `drivers`.

    Examples:
        >>> jg.core.Future(t=jnp.array([9.0, 10.0]), drivers={}, even=True).t.tolist()
        [9.0, 10.0]
    """

    t: Float[Array, " horizon"]
    drivers: Drivers
    even: bool = static()
    grain: Float[Array, ""] | None = None
    reach: int = static(default=0)
    aligned: bool = static(default=False)
    wanted: Bool[Array, " horizon"] | None = None
    driver_errors: Drivers | None = None


class Series(Record):
    """One series as a model receives it: the observations come first, without gaps, followed by padding.

    Each row of padding repeats the last observation, including its time. So `x[-1]` is always the last observation, and
    a padded interval has width zero. A gap in the data appears as one wider interval.

    Attributes:
        t: the times, `(n,)`. In float32 they are counted from `epoch` to preserve precision, and `caller_time` converts
            them back.
        x: the values in the caller's units, `(n, d)`.
        drivers: for each lag, the drivers that act on each row, `(n, p)`.
        count: how many rows are observations.
        position: the index that each row had on the caller's time axis.
        step: the spacing of the times, and so of the forecasts.
        full: whether it is known at trace time that there is no padding, so that masks can be skipped.
        even: whether it is known at trace time that there is no padding and that every interval is one step wide. One
            matrix exponential then serves all the intervals.
        unscaled: whether to work in the caller's units instead of rescaling the data.
        unit: the working unit of each variable, or `None` to derive it from x.
        epoch: the origin from which `t` is counted, or `None` if `t` is on the caller's axis.
        nudge: while a solution is tested for stability, the size of the rounding error to add to its start.

    Examples:
        >>> t, x = jnp.array([1.0, 2.0, 2.0]), jnp.array([[10.0], [12.0], [12.0]])  # two observations, and padding
        >>> series = jg.core.Series(t, x, {}, jnp.arange(3), count=jnp.int32(2), step=jnp.ones(()))
        >>> series.mask.tolist(), series.mean(series.x).tolist()
        ([True, True, False], [11.0])
    """

    t: Float[Array, " n"]
    x: Float[Array, "n d"]
    drivers: Drivers
    position: Int[Array, " n"]
    count: Int[Array, ""]
    step: Float[Array, ""]
    epoch: Epoch | None = None
    full: bool = static(default=False)
    even: bool = static(default=False)
    unscaled: bool = static(default=False)
    unit: Float[Array, " d"] | None = None
    nudge: Float[Array, ""] | None = None

    @property
    def mask(self) -> Bool[Array, " n"]:
        """Which rows are observations."""
        return jnp.arange(len(self.t), dtype=self.count.dtype) < self.count

    @property
    def widths(self) -> Float[Array, " #n-1"]:
        """The width of each interval. If the series is `even`, the result has a single entry."""
        return self.step[None] if self.even else jnp.diff(self.t)

    @property
    def weights(self) -> Float[Array, " n-1"] | None:
        """One for each real interval and zero for padding; `None` if there is no padding."""
        return None if self.full else self.mask[1:].astype(self.x.dtype)

    @property
    def scale(self) -> Float[Array, " d"]:
        """The working unit of each variable, which is normally a power of two near its largest absolute value."""
        return self.unit_of(self.x) if self.unit is None else self.unit

    @property
    def scaled(self) -> Float[Array, "n d"]:
        """The values in working units."""
        return self.x * (1 / self.scale)[None]

    @property
    def start(self) -> Float[Array, ""]:
        """The time of the first non-zero observation. Zeros before it are no part of the series' history."""
        return jnp.where((self.x != 0).any(1), self.t, self.t[-1]).min()

    def unit_of(self, rows: Float[Array, "n k"]) -> Float[Array, " k"]:
        """A working unit for each column."""
        return jnp.ones_like(rows[0]) if self.unscaled else magnitude(rows)

    def nudged(self, values: Float[Array, "*shape"], size: Float[Array, "*shape"] | float) -> Float[Array, "*shape"]:
        """Some values with any `nudge` added, in proportion to a size. Its entries differ, lest they cancel."""
        pattern = np.cos(2.4 * np.arange(values.size)).astype(values.dtype).reshape(values.shape)
        return values if self.nudge is None else values + self.nudge * size * pattern

    def caller_time(self, t: Float[Array, "*m"]) -> Float[Array, "*m"]:
        """Convert observed or future times to the caller's axis. Differences of times need no conversion."""
        return caller_time(t, self.epoch)

    def steps_to(self, t: Float[Array, " m"]) -> Float[Array, " m"]:
        """The number of steps from the first observation to each of the given times."""
        return (t - self.t[0]) / self.step

    def times_ahead(self, future: Future) -> Float[Array, " horizon+1"]:
        """The last observed time, then the future ones."""
        if future.even:
            # Use a formula, because XLA does not always vectorise operations that read a concatenation.
            return self.t[-1] + self.step * jnp.arange(len(future.t) + 1, dtype=self.t.dtype)
        return jnp.concatenate([self.t[-1:], future.t])

    def widths_ahead(self, future: Future) -> Float[Array, " #horizon"]:
        """The width of the interval before each future time; a single one if they are all one step."""
        return self.step[None] if future.even else jnp.diff(self.times_ahead(future))

    def irregular(self, future: Future | None = None) -> Bool[Array, ""]:
        """Whether any interval differs from the step. With `future`, its intervals are tested instead."""
        if self.even if future is None else future.even:
            return jnp.asarray(False)
        t = self.t if future is None else self.times_ahead(future)
        slack = 1e-6 * self.step + 4 * float(jnp.finfo(t.dtype).eps) * jnp.abs(self.caller_time(t[1:]))
        slack = jnp.minimum(slack, self.step / COARSEST)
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

    def window(self, stop: Int[Array, ""], size: int | None = None) -> "Series":
        """The last `size` observations (all, by default) before row `stop`."""
        size = len(self.t) if size is None else size
        count = jnp.clip(stop, 0, size)
        rows = jnp.maximum(stop - count + jnp.minimum(jnp.arange(size, dtype=count.dtype), count - 1), 0)
        t, x, drivers, position = jax.tree.map(lambda a: a[rows], (self.t, self.x, self.drivers, self.position))
        return Series(t, x, drivers, position, count, self.step, self.epoch)

    def append(self, value: Float[Array, " d"], when: Future) -> "Series":
        """The series extended by one observation, `value`, at the first time of `when`. It gains one row."""
        old = (self.t, self.x, self.drivers, self.position)
        new = (when.t[:1], value[None], jax.tree.map(lambda a: a[:1], when.drivers), self.position[-1:] + 1)

        def extend(rows: Array, row: Array) -> Array:
            return jnp.concatenate([jnp.where(jnp.expand_dims(self.mask, range(1, rows.ndim)), rows, row), row])

        t, x, drivers, position = jax.tree.map(extend, old, new)
        return Series(t, x, drivers, position, self.count + 1, self.step, self.epoch)

    def with_values(self, x: Float[Array, "n d"]) -> "Series":
        """A copy with x as its observed values. The padding is rewritten to repeat the new last observation."""
        last = self.total(jnp.where((jnp.arange(len(x), dtype=self.count.dtype) == self.count - 1)[:, None], x, 0))
        return self.replace(x=jnp.where(self.mask[:, None], x, last[None]))

    def with_estimates(self, x: Float[Array, "n d"]) -> "Series":
        """The series with smoothed or fitted values in place of the observed ones, and the same working units."""
        return self.with_values(x).replace(unit=self.scale)

    def ahead(self, origin: Int[Array, ""], horizon: int) -> Future:
        """A `Future` with the times and drivers of `horizon` rows, starting at row `origin`.

        Past the last observation, the times continue one step apart and the drivers keep their last values.
        """
        rows = origin + jnp.arange(horizon, dtype=origin.dtype)
        known = jnp.clip(rows, 0, self.count - 1)
        t = self.t[known] + (rows - known).astype(self.t.dtype) * self.step
        return Future(t, jax.tree.map(lambda a: a[known], self.drivers), even=False)
