"""Turns the panel of one series, with its gaps and padding, into the `Series` and `Future` that a model sees."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Int8

from jaxgrey._data.panel import Outcome, Panel
from jaxgrey._data.series import COARSEST, Epoch, Future, Series, whole_steps
from jaxgrey._model.own_step import Placed
from jaxgrey._model.protocol import Traits
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.accumulate import running_sum
from jaxgrey._numerics.guards import all_finite, divide
from jaxgrey._numerics.order import marked_rows, median, take

NO_DRIVERS = Traits()


class Observed(NamedTuple):
    """A `Series`, with the rows of the panel that it came from.

    `reason` says what is wrong with the data, if anything. `used` marks the rows that became observations. `first` and
    `last` are the indices of the first and last rows that have a value.
    """

    series: Series
    reason: Int8[Array, ""]
    used: Bool[Array, " n"]
    first: Int[Array, ""]
    last: Int[Array, ""]

    def on_raw_rows(self, values: Float[Array, "n k"]) -> Float[Array, "n k"]:
        """Move one value for each observation back to the panel's rows, with NaN in the other rows."""
        if self.series.full:
            return values
        rank = jnp.maximum(running_sum(self.used.astype(jnp.int32))[1:] - 1, 0)
        return jnp.where(self.used[:, None], take(values, rank), jnp.nan)


def _present(rows: Float[Array, "n k"]) -> Bool[Array, " n"]:
    return ~jnp.isnan(rows).any(1)


def since(epoch: Epoch | None, times: Float[Array, "m parts"]) -> Float[Array, " m"]:
    """Convert a panel's times to those that a model sees, which count from the epoch if there is one."""
    if epoch is None:
        return times.sum(1)
    return (times[:, 0] - epoch.high) + (times[:, 1:].sum(1) - epoch.low)


def epoch_of(times: Float[Array, "m parts"]) -> Epoch | None:
    """In float32, the first time, and otherwise `None`. Counting from it keeps the digits of the spacing."""
    first = lax.stop_gradient(times[0])
    return Epoch(first[0], first[1:].sum()) if times.dtype == jnp.float32 else None


def _blurred(t: Float[Array, " n"], uneven: Bool[Array, ""], step: Float[Array, ""]) -> Bool[Array, ""]:
    """Whether uneven float32 times may be uneven only through rounding.

    That is so if the last bits of a time are in use, and one unit in its last place is a noticeable part of a step.
    """
    last_digits = lax.bitcast_convert_type(lax.stop_gradient(t), jnp.int32) & 3
    return uneven & jnp.any((last_digits > 0) & (float(jnp.finfo(t.dtype).eps) * jnp.abs(t) > step / COARSEST))


def _only(read: Bool[np.ndarray, " p"], drivers: Float[Array, "m p"]) -> Float[Array, "m p"]:
    """Replace the drivers that the model does not read by zeros, so that their gaps do not matter."""
    return drivers if read.all() else jnp.where(read[None], drivers, 0)


def observe(rows: Panel, traits: Traits = NO_DRIVERS) -> Observed:
    """Keep the rows in which every output is present, and every driver that a model with these traits reads."""
    n, dtype, lags = len(rows.x), rows.x.dtype, traits.lags
    position = jnp.arange(n, dtype=jnp.int32)
    full = rows.complete and not any(lags)
    seen = jnp.ones(n, bool) if rows.complete else _present(rows.x)
    first = position[0] if rows.complete else jnp.min(jnp.where(seen, position, n - 1))
    last = position[-1] if rows.complete else jnp.max(jnp.where(seen, position, 0))

    used, drivers, reason = seen, {}, flag(False, Reason.OK)
    for lag in lags:
        assert rows.exog is not None
        drivers[lag] = jnp.pad(_only(traits.reads(rows.exog.shape[1])[lag], rows.exog), ((lag, 0), (0, 0)))[:n]
        if not full:
            used &= _present(drivers[lag]) & (position >= first + lag)
            # Dropping the last row would shift the forecast and its drivers by a step.
            reason = flag(seen[last] & ~used[last] & (last >= first + max(lags)), Reason.MISSING_DRIVER)

    source, count = (position, jnp.int32(n)) if full else marked_rows(used)

    def keep(values: Array) -> Array:
        return values if full else take(values, source)

    x, drivers = keep(rows.x), {lag: keep(values) for lag, values in drivers.items()}
    times = (source - first + 1).astype(dtype)[:, None] if rows.t is None else keep(rows.t)
    epoch = None if rows.t is None else epoch_of(times)
    t = since(epoch, times)
    step = jnp.ones((), dtype) if rows.t is None else rows.step
    even = full and step is not None
    reason = worst(
        reason, flag(count == 0, Reason.TOO_SHORT), flag((count > 0) & ~all_finite((x, drivers)), Reason.INFINITE)
    )
    if step is None:
        assert rows.t is not None
        widths = jnp.diff(rows.t, axis=0, prepend=rows.t[:1]).sum(1)
        inside = (position > first) & (position <= last)
        step = median(widths, inside & (widths > 0), divide(t[-1] - t[0], (count - 1).astype(dtype), 1))
        unsorted = (inside & (widths <= 0))[1:] | ((position[1:] < count) & (jnp.diff(t) <= 0))
        bad = ~all_finite(t) | unsorted.any()
        reason = worst(reason, flag((count > 0) & bad, Reason.BAD_TIME))
        if epoch is not None and times.shape[1] == 1:
            blurred = _blurred(times[:, 0], jnp.any(inside & (widths != step)), step)
            reason = worst(reason, flag(blurred, Reason.COARSE_TIME))
    series = Series(t, x, drivers, rows.on_callers_axis(source), count, step, epoch, full, even)
    return Observed(series, reason, used, first, last)


def _grain(rows: Panel, observed: Observed) -> Float[Array, ""]:
    """The spacing of the grid on which a series' times lie, or zero if they lie on none.

    That is the smallest spacing, provided that it is also the usual one and that all others are multiples of it.
    """
    if rows.t is None or rows.step is not None:
        return observed.series.step
    position, widths = jnp.arange(1, len(rows.t), dtype=jnp.int32), jnp.diff(rows.t, axis=0).sum(1)
    inside = (position > observed.first) & (position <= observed.last) & (widths > 0)
    least = jnp.where(inside.any(), jnp.min(widths, where=inside, initial=jnp.inf), 0)
    multiples = jnp.all(whole_steps(widths, least, rows.t[1:].sum(1))[1] | ~inside)
    return jnp.where(multiples & (observed.series.step < 1.75 * least), least, 0)  # the median may lie midway


def look_ahead(
    rows: Panel, observed: Observed, horizon: int, traits: Traits = NO_DRIVERS
) -> tuple[Future, Int8[Array, ""]]:
    """Build the `Future` of a forecast, and give the reason if it or the series is unusable."""
    series, reason, grain = observed.series, observed.reason, None
    ahead = jnp.arange(1, horizon + 1, dtype=jnp.int32)
    wanted = None if rows.steps is None else ahead <= rows.steps
    # Even steps are the cheapest to solve. But if a later pole could matter, the last time that is wanted repeats.
    even = rows.future_t is None and (wanted is None or traits.causal)
    if rows.future_t is None:
        t = series.t[-1] + series.step * (ahead if even else jnp.minimum(ahead, rows.steps)).astype(series.t.dtype)
    else:
        t, grain = since(series.epoch, rows.future_t), _grain(rows, observed)
        increasing = jnp.all(jnp.diff(t, prepend=series.t[-1:]) > 0) & all_finite(t)
        reason = worst(reason, flag((series.count > 0) & ~increasing, Reason.BAD_TIME))
    drivers, errors, coming = {}, {}, rows.future_exog
    if coming is not None and len(coming) > horizon:
        after = rows.on_callers_axis(observed.last) + 1 + jnp.arange(horizon, dtype=jnp.int32)
        coming = jnp.where(after[:, None] < len(coming), take(coming, jnp.minimum(after, len(coming) - 1)), jnp.nan)
    for lag in traits.lags:
        assert rows.exog is not None and coming is not None
        known = rows.exog[jnp.maximum(observed.last + 1 - lag + jnp.arange(min(lag, horizon), dtype=jnp.int32), 0)]
        p = known.shape[1]
        drivers[lag] = _only(traits.reads(p)[lag], jnp.concatenate([known, coming[:, :p]])[:horizon])
        if coming.shape[1] > p:
            errors[lag] = _only(traits.reads(p)[lag], jnp.pad(coming[:, p:], ((lag, 0), (0, 0)))[:horizon])
        if wanted is not None:
            drivers[lag] = jnp.where(wanted[:, None], drivers[lag], drivers[lag][:1])
    reason = worst(reason, flag((series.count > 0) & ~all_finite(drivers), Reason.MISSING_DRIVER))
    return Future(t, drivers, even, grain, rows.reach or 0, rows.on_grid, wanted, errors or None), reason


def steps_needed(model: object, rows: Panel) -> Outcome:
    """How many single steps lead to the last of `future_t`, or zero if those times skip no step."""
    assert rows.future_t is not None
    observed = observe(rows)
    future, reason = look_ahead(rows, observed, len(rows.future_t))
    placed = Placed.of(observed.series, future)
    return Outcome(jnp.where(placed.skips.any(), placed.furthest, 0), reason)
