"""A series as a moving trend, a season and noise."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxgrey._data.series import Series
from jaxgrey._numerics.accumulate import running_sum
from jaxgrey._numerics.guards import divide, once
from jaxgrey._numerics.student import f_deviate
from jaxgrey._parts.seasons import SHORT_PERIOD, BySeason

BACKFITS = 2
CLEAR = 0.15  # standard deviations of the F statistic above one, from which a season counts in full
ADDITIVE = 0.5  # a season is added rather than multiplied if that leaves under this share of the noise


class Season(NamedTuple):
    """A season, for each output.

    Attributes:
        effects: on the logarithm of x where `multiplies` is one, and otherwise on x in working units.
        evidence: from zero, if the seasons differ by no more than noise would make them, to one.
    """

    effects: Float[Array, "period d"]
    multiplies: Float[Array, " d"]
    evidence: Float[Array, " d"]


Smoother = Callable[[Float[Array, "n k"]], Float[Array, "n k"]]


def _centres(steps: Float[Array, " n"], period: int) -> Float[Array, " n"]:
    """The middle of the cycle about each row, or of the nearest whole one."""
    return jnp.maximum(jnp.minimum(steps, steps[-1] - period / 2), period / 2)


def _by_neighbours(steps: Float[Array, " n"], mask: Bool[Array, " n"], period: int) -> Smoother:
    """The value at each row of a line through one cycle about it, as a weighted sum of its neighbours."""
    reach = min(period, len(steps) - 1)
    rows = np.arange(-reach, reach + 1)[:, None] + np.arange(len(steps))
    inside, rows = (rows >= 0) & (rows < len(steps)), rows.clip(0, len(steps) - 1)
    centre = _centres(steps, period)
    box = jnp.where(inside & mask[rows], jnp.clip((period + 1) / 2 - jnp.abs(steps[rows] - centre[None]), 0, 1), 0)
    box = divide(box, box.sum(0, keepdims=True))
    offsets = steps[rows] - steps[None]
    mean = jnp.sum(box * offsets, 0, keepdims=True)
    variance = jnp.sum(box * (offsets - mean) ** 2, 0, keepdims=True)
    weights = once(box * (1 - divide((offsets - mean) * mean, jnp.where(variance > 1e-3, variance, 0))))
    return lambda values: jnp.sum(weights[..., None] * once(values)[rows], 0)


def _by_running_sums(steps: Float[Array, " n"], mask: Bool[Array, " n"], period: int) -> Smoother:
    """The same line at a cost that does not grow with the period. Each row is spread evenly over one step."""
    ends = _centres(steps, period)[None] + jnp.asarray([[-period / 2], [period / 2]], steps.dtype)
    row = jnp.clip(jnp.searchsorted(steps - 0.5, ends, "right") - 1, 0, jnp.maximum(mask.sum(dtype=jnp.int32) - 1, 0))
    share, time = jnp.clip(ends - steps[row] + 0.5, 0, 1)[..., None], (steps - steps[-1] / 2)[:, None]

    def in_cycle(values: Float[Array, "n k"]) -> Float[Array, "n k"]:
        values = jnp.where(mask[:, None], values, 0)
        before, after = running_sum(values)[row] + share * values[row]
        return after - before

    count = in_cycle(jnp.ones_like(time))
    mean = divide(in_cycle(time), count)
    variance = divide(in_cycle(time**2), count) - mean**2

    def line(values: Float[Array, "n k"]) -> Float[Array, "n k"]:
        level = divide(in_cycle(values), count)
        covariance = divide(in_cycle(time * values), count) - mean * level
        return level + divide((time - mean) * covariance, jnp.where(variance > 1e-3, variance, 0))

    return line


def _effects(
    values: Float[Array, "n k"], series: Series, own: BySeason, counts: Float[Array, "period 1"]
) -> tuple[Float[Array, "period k"], Float[Array, "n k"]]:
    """Each season's effect, and the values less their trend. Those of a straight line and a season are exact."""
    steps, on_rows, seen = series.steps_to(series.t), own.on_rows, jnp.minimum(counts, 1)
    trend = (_by_running_sums if own.period > SHORT_PERIOD else _by_neighbours)(steps, series.mask, own.period)

    def means(rows: Float[Array, "n k"]) -> Float[Array, "period k"]:
        return divide(own.totals(rows), counts)

    def centred(effects: Float[Array, "period k"]) -> Float[Array, "period k"]:
        return once(seen * (effects - divide(effects.sum(0, keepdims=True), seen.sum())))

    within = steps[:, None] - on_rows(means(steps[:, None]))
    moments = (series.total(within * v) for v in (values, steps[:, None]))
    effects = centred(means(values - divide(*moments)[None] * steps[:, None]))
    for _ in range(BACKFITS):
        detrended = once(values - trend(values - on_rows(effects)))
        effects = centred(means(detrended))
    return effects, detrended


def find_season(series: Series, period: int) -> Season:
    """The effects of the seasons about a moving average, each shrunk by its own noise."""
    x, steps, dtype = series.scaled, series.steps_to(series.t), series.x.dtype
    own = BySeason(steps, period, series.mask)
    counts = once(own.totals(jnp.ones_like(x[:, :1])))
    one_signed = (x.min(0) > 0) | (x.max(0) < 0)
    size = jnp.where(one_signed[None], jnp.abs(x), 1)
    both = jnp.concatenate([jnp.log(size), x], 1)
    effects, detrended = _effects(both - both[-1:], series, own, counts)
    rounding = (16 * float(jnp.finfo(dtype).eps)) ** 2 * series.count.astype(dtype)
    noise = series.total((detrended - own.on_rows(effects)) ** 2) + rounding
    (logarithmic, plain), level = jnp.split(noise, 2), jnp.exp(series.mean(jnp.log(size)))
    multiplies = one_signed & (plain >= ADDITIVE * logarithmic * level**2)
    effects = jnp.where(multiplies[None], effects[:, : x.shape[1]], effects[:, x.shape[1] :])
    noise = jnp.where(multiplies, logarithmic, plain)

    between = jnp.minimum(counts, 1).sum() - 1
    freedom = counts.sum() * (1 - 1 / period) - between - 1  # the trend takes one for each cycle
    testable = (between > 0) & ((freedom > 0.5) | (counts.min() > 1))
    between, freedom = jnp.maximum(between, 1), jnp.maximum(freedom, 0.5)
    ratio = jnp.maximum(jnp.sum(counts * effects**2, 0) / between / (noise / freedom), 1)
    excess = f_deviate(ratio, between, freedom) - f_deviate(1, between, freedom)
    evidence = jnp.where(testable & (ratio > 1), jnp.clip(excess / CLEAR, 0, 1), 0)
    signal = (ratio - 1)[None] * divide(counts * (between + 1), counts.sum())  # over the noise in each season's mean
    return Season(effects * evidence[None] * signal / (signal + 1), multiplies.astype(dtype), evidence)
