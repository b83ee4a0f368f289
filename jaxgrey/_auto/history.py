"""The summary statistics of a series from which `Auto` makes its choices.

They describe the changes and the growth rates of the series, from its first non-zero value onwards. All of them look
back from the last observation, so the arrays of values and of intervals in this module have the newest row first.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxgrey._data.series import Series
from jaxgrey._data.types import Values
from jaxgrey._numerics.accumulate import running_sum
from jaxgrey._numerics.guards import divide, once

Scalar = Float[Array, ""]
Rows = Float[Array, " n-1"]

# Discount factors per step for exponentially weighted means, from the shortest memory to the longest.
SHORT, MEDIUM, LONG, LONGEST = 0.4, 0.6, 0.75, 0.9
# Growth rates are computed from this many of the latest steps.
MEMORY = 10
# A change is clipped to lie within this many mean absolute deviations of the mean change.
CLIP = 2.0
# The bounds on the growth rate per step that is fitted to the clipped changes.
GROWTH = (-0.3, 0.15)
# If log |x| changes by more than this in one step, that is treated as a break and not as growth.
STEEPEST = 5.0
# A growth rate, or the square of one, that is negligible. It keeps denominators away from zero.
TINY = 1e-9


class Intervals(NamedTuple):
    """The intervals between the observations of a series, measured in steps, from the newest to the oldest.

    Attributes:
        used: one for an interval that counts, and zero for padding or for an interval before the start of the series.
        widths: the width of each interval, or a single width for an even series.
        age: the number of steps from the end of each interval to the last observation. For an even series it is known
            at trace time, and is a NumPy array.
    """

    used: Rows
    widths: Float[Array, " #n-1"]
    age: Float[Values, " n-1"]

    @staticmethod
    def of(series: Series, start: Scalar) -> "Intervals":
        """The intervals of a series, of which only those from the time `start` onwards are used."""
        used, dtype = series.mask[1:] & (series.t[:-1] >= start), series.x.dtype
        age = np.arange(len(used), dtype=dtype) if series.even else (series.t[-1] - series.t[:0:-1]) / series.step
        return Intervals(once(used[::-1].astype(dtype)), series.widths[::-1] / series.step, age)

    def only(self, chosen: Bool[Values, " n-1"]) -> "Intervals":
        """A copy in which only the chosen intervals are still used."""
        return self._replace(used=self.used * chosen.astype(self.used.dtype))

    def _decay(self, discount: float) -> Float[Values, " n-1"]:
        return once(jnp.exp(math.log(discount) * self.age)) if isinstance(self.age, Array) else discount**self.age

    def weights(self, discount: float = 1.0) -> Rows:
        """Weights that shrink by the discount with each step into the past."""
        return self.used if discount == 1 else self.used * self._decay(discount)

    def mean(self, discount: float = 1.0) -> Callable[[Rows], Scalar]:
        """A function that computes the mean with `weights(discount)`. Its rows must be zero wherever `used` is zero."""
        share = divide(1, self.weights(discount).sum())
        return lambda rows: jnp.sum(rows if discount == 1 else rows * self._decay(discount)) * share

    def last(self, rows: Rows) -> Scalar:
        """The entry for the last interval, or zero if there is none."""
        if isinstance(self.age, np.ndarray):
            return jnp.sum(self.used[:1] * rows[:1])
        return jnp.sum(self.only(self.age == 0).used * rows)

    def latest(self, x: Float[Array, " n"]) -> tuple[Float[Array, " m"], "Intervals"]:
        """The values and the intervals of the last `MEMORY` steps.

        For an even series the earlier rows are cut off, and for any other series they are marked as unused.
        """
        if isinstance(self.age, np.ndarray):
            return x[: MEMORY + 1], Intervals(self.used[:MEMORY], self.widths, self.age[:MEMORY])
        return x, self.only(self.age < MEMORY - 0.5)

    def before_last(self, mean: Scalar, last: Scalar, discount: float = 1.0) -> Scalar:
        """Remove the last interval, whose value is `last` and whose weight is one, from a weighted mean."""
        total = self.weights(discount).sum()
        return jnp.where(total > 1 + 1e-4, divide(mean * total - last, total - 1), 0)


def rounding(like: Array) -> float:
    """The size, in working units, below which a change is treated as rounding error."""
    return float(jnp.finfo(like.dtype).eps) ** 0.75


class Changes(NamedTuple):
    """Statistics of the changes per step of a series, in working units.

    Attributes:
        number: the number of changes.
        mean, size, deviation: their mean, their mean absolute value, and their mean absolute deviation from the mean.
        level: the mean absolute value of the series itself.
        recent_trend: a discounted mean of the changes divided by the same mean of their absolute values, from -1 to 1.
        recent_deviation: a version of `deviation` that gives recent changes more weight.
        autocorrelation: the correlation between successive changes.
        spikiness: their variance divided by the square of `deviation`. It is 1 if all changes are equally far from
            their mean, and large if a few are much further than the rest.
        excess, long_excess: how far the last value lies above a discounted mean of the values, after the mean change
            has been removed from them. The second has the longer memory.
        jump: the last change minus the mean of the others.
        usual_jump: the size of jump that the earlier changes would lead one to expect.
        drift, recent_drift, growth: three fitted coefficients: c in dx/dt = c, the same with recent changes weighted
            more, and A in dx/dt = A x. To resist outliers, they are fitted to a series that is rebuilt backwards from
            the last value, using clipped changes.
    """

    number: Scalar
    mean: Scalar
    size: Scalar
    deviation: Scalar
    level: Scalar
    recent_trend: Scalar
    recent_deviation: Scalar
    autocorrelation: Scalar
    spikiness: Scalar
    excess: Scalar
    long_excess: Scalar
    jump: Scalar
    usual_jump: Scalar
    drift: Scalar
    recent_drift: Scalar
    growth: Scalar

    @staticmethod
    def of(x: Float[Array, " n"], steps: Intervals) -> "Changes":
        """Compute the statistics from values x in working units."""
        each, floor = once(steps.used * (x[:-1] - x[1:]) * divide(1, steps.widths)), rounding(x)
        equal, recent, last = steps.mean(), steps.mean(MEDIUM), steps.last(each)
        mean, level = equal(each), equal(steps.used * jnp.abs(x[:-1]))
        centred, before = once(steps.used * (each - mean)), steps.before_last(mean, last)
        deviation, squares = equal(jnp.abs(centred)), jnp.sum(centred**2)
        clipped = once(steps.used * mean + jnp.clip(centred, -CLIP * deviation, CLIP * deviation))
        above = steps.used * (x[0] - x[:-1] - mean * steps.age)
        surprise = steps.before_last(equal(steps.used * jnp.abs(each - before)), jnp.abs(last - before))
        return Changes(
            number=steps.used.sum(),
            mean=mean,
            size=equal(jnp.abs(each)),
            deviation=deviation,
            level=level,
            recent_trend=recent(each) / (recent(jnp.abs(each)) + floor),
            recent_deviation=steps.mean(LONG)(jnp.abs(centred)),
            autocorrelation=jnp.sum(centred[1:] * centred[:-1]) / (squares + floor),
            spikiness=(divide(squares, steps.used.sum()) + floor) / (deviation**2 + floor),
            excess=recent(above),
            long_excess=steps.mean(LONGEST)(above),
            jump=last - before,
            usual_jump=jnp.abs(surprise) + 0.3 * jnp.abs(before) + 1e-3 * level,
            drift=equal(clipped),
            recent_drift=steps.mean(SHORT)(clipped),
            growth=_matched_growth(x[0], clipped * steps.widths, steps),
        )


def _matched_growth(last: Scalar, rises: Rows, steps: Intervals) -> Scalar:
    """Estimate A in dx/dt = A x by integral matching, as the model IMDE1 does, and clip it to `GROWTH`.

    The series is rebuilt from its last value and its rise over each interval. A is the slope of its regression on its
    own integral.
    """
    # From the end of each interval to the last observation: how far the series rises, and the area beneath it.
    rise, mean = steps.used * running_sum(rises)[:-1], steps.mean()
    area = steps.used * running_sum(steps.used * steps.widths * (last - rise - rises / 2))[:-1]
    # Moments about zero need one pass, and so few of a GPU's registers. They cancel little, as the first row is zero.
    covariance, variance = mean(area * rise) - mean(area) * mean(rise), mean(area**2) - mean(area) ** 2
    return jnp.clip(covariance / (jnp.abs(variance) + rounding(last) ** 2), *GROWTH)


class Rates(NamedTuple):
    """Statistics of the latest growth rates of a series. A growth rate is the change in log |x| per step.

    Attributes:
        defined: the discounted share of the intervals that have a growth rate. An interval has one if both of its ends
            have the same sign as the last value, and it is not steeper than `STEEPEST`.
        last: the latest rate.
        recent, medium: discounted means of the rates, with a short and with a medium memory.
        overall: the mean rate since the series' start.
        previous: `recent` without the latest rate.
        size, square, deviation: discounted means of the absolute rates, of their squares, and of their absolute
            deviations from `medium`.
        steady, slowing, misfit: the results of fitting GM(1,1) to the rates, in which the rate falls linearly as log
            |x| rises. They are the fitted rate at the last value, the share of the rate that is lost at each step, and
            the mean squared error of the fit.
    """

    defined: Scalar
    last: Scalar
    recent: Scalar
    medium: Scalar
    overall: Scalar
    previous: Scalar
    size: Scalar
    square: Scalar
    deviation: Scalar
    steady: Scalar
    slowing: Scalar
    misfit: Scalar

    @staticmethod
    def of(x: Float[Array, " n"], steps: Intervals, first: Scalar, span: Scalar) -> "Rates":
        """Compute the statistics from values x in working units.

        `first` is the absolute value at the start of the series, which is `span` steps before the last observation.
        """
        (x, steps), least = steps.latest(x), float(jnp.finfo(x.dtype).tiny) ** 0.5
        sizes = x * jnp.sign(x[0])
        positive = sizes > least
        logs = once(jnp.log(jnp.where(positive, sizes, 1)))
        each = (logs[:-1] - logs[1:]) * divide(1, steps.widths)
        known = steps.only(positive[1:] & positive[:-1] & (jnp.abs(each) < STEEPEST))
        known = known._replace(used=once(known.used))
        each, medium, long = once(known.used * each), steps.mean(MEDIUM), known.mean(LONG)
        background = (logs[1:] + logs[:-1]) / 2 - logs[0]
        mean, middle, rate = medium(each), long(known.used * background), long(each)
        offsets, last, recent = once(known.used * (background - middle)), steps.last(each), steps.mean(SHORT)(each)
        slowing = jnp.clip(-long(offsets * (each - rate)) / (long(offsets**2) + TINY), 0, 1)
        return Rates(
            defined=medium(known.used),
            last=last,
            recent=recent,
            medium=mean,
            overall=jnp.where(positive[0], divide(logs[0] - jnp.log(jnp.maximum(first, least)), span), 0),
            previous=steps.before_last(recent, last, SHORT),
            size=medium(jnp.abs(each)),
            square=medium(each**2),
            deviation=medium(steps.used * jnp.abs(each - mean)),
            steady=rate + slowing * middle,
            slowing=slowing,
            misfit=long((each - known.used * rate + slowing * offsets) ** 2),
        )


class History(NamedTuple):
    """Everything that `Auto` uses of a series: its last value in working units, its signs, and its statistics.

    `can_trend` says that there are at least three points from the start of the series, which is what a trend needs.
    """

    last: Scalar
    can_trend: Bool[Array, ""]
    never_negative: Bool[Array, ""]
    never_positive: Bool[Array, ""]
    changes: Changes
    rates: Rates

    @staticmethod
    @functools.partial(jax.jit, inline=True)  # a forecast and its interval both need it, and this traces it only once
    def of(series: Series, start: Scalar) -> "History":
        """Summarise a series of one variable, from the time `start` onwards.

        If that leaves fewer than three points, the statistics are of the whole series.
        """
        can_trend = jnp.sum(series.mask & (series.t >= start), dtype=jnp.int32) > 2
        start = jnp.where(can_trend, start, series.t[0])
        x, steps = series.scaled[::-1, 0], Intervals.of(series, start)
        first = jnp.where(series.t[::-1] == start, jnp.abs(x), 0).max()
        rates = Rates.of(x, steps, first, (series.t[-1] - start) / series.step)
        return History(x[0], can_trend, (series.x >= 0).all(), (series.x <= 0).all(), Changes.of(x, steps), rates)
