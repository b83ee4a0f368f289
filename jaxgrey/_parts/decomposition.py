"""A series as a moving trend, a season and noise."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxgrey._data.series import Series
from jaxgrey._numerics.guards import divide, once
from jaxgrey._numerics.student import f_deviate
from jaxgrey._parts.seasons import seasons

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


def _smoother(steps: Float[Array, " n"], mask: Bool[Array, " n"], period: int) -> tuple[np.ndarray, Array]:
    """The neighbours of each row, and their weights in a line through one cycle about it, or the nearest whole one."""
    reach = min(period, len(steps) - 1)
    rows = np.arange(-reach, reach + 1)[:, None] + np.arange(len(steps))
    inside, rows = (rows >= 0) & (rows < len(steps)), rows.clip(0, len(steps) - 1)
    centre = jnp.maximum(jnp.minimum(steps, steps[-1] - period / 2), period / 2)
    box = jnp.where(inside & mask[rows], jnp.clip((period + 1) / 2 - jnp.abs(steps[rows] - centre[None]), 0, 1), 0)
    box = divide(box, box.sum(0, keepdims=True))
    offsets = steps[rows] - steps[None]
    mean = jnp.sum(box * offsets, 0, keepdims=True)
    variance = jnp.sum(box * (offsets - mean) ** 2, 0, keepdims=True)
    return rows, once(box * (1 - divide((offsets - mean) * mean, jnp.where(variance > 1e-3, variance, 0))))


def _effects(
    values: Float[Array, "n k"], series: Series, own: Float[Array, "n period"]
) -> tuple[Float[Array, "period k"], Float[Array, "n k"]]:
    """Each season's effect, and the values less their trend. Those of a straight line and a season are exact."""
    steps, period = series.steps_to(series.t), own.shape[1]
    rows, weights = _smoother(steps, series.mask, period)
    shares, seen = divide(own, own.sum(0, keepdims=True)), own.max(0)[:, None]

    def means(rows: Float[Array, "n k"]) -> Float[Array, "period k"]:
        return jnp.sum(shares[..., None] * rows[:, None], 0)

    def on_rows(effects: Float[Array, "period k"]) -> Float[Array, "n k"]:
        return jnp.sum(own[..., None] * effects[None], 1)

    def centred(effects: Float[Array, "period k"]) -> Float[Array, "period k"]:
        return once(seen * (effects - divide(effects.sum(0, keepdims=True), seen.sum())))

    within = steps[:, None] - on_rows(means(steps[:, None]))
    moments = (series.total(within * v) for v in (values, steps[:, None]))
    effects = centred(means(values - divide(*moments)[None] * steps[:, None]))
    for _ in range(BACKFITS):
        detrended = once(values - jnp.sum(weights[..., None] * once(values - on_rows(effects))[rows], 0))
        effects = centred(means(detrended))
    return effects, detrended


def find_season(series: Series, period: int) -> Season:
    """The effects of the seasons about a moving average, each shrunk by its own noise."""
    x, steps, dtype = series.scaled, series.steps_to(series.t), series.x.dtype
    own = once(jnp.where(series.mask[:, None], seasons(steps, period), 0))
    one_signed = (x.min(0) > 0) | (x.max(0) < 0)
    size = jnp.where(one_signed[None], jnp.abs(x), 1)
    both = jnp.concatenate([jnp.log(size), x], 1)
    effects, detrended = _effects(both - both[-1:], series, own)
    rounding = (16 * float(jnp.finfo(dtype).eps)) ** 2 * series.count.astype(dtype)
    noise = series.total((detrended - jnp.sum(own[..., None] * effects[None], 1)) ** 2) + rounding
    (logarithmic, plain), level = jnp.split(noise, 2), jnp.exp(series.mean(jnp.log(size)))
    multiplies = one_signed & (plain >= ADDITIVE * logarithmic * level**2)
    effects = jnp.where(multiplies[None], effects[:, : x.shape[1]], effects[:, x.shape[1] :])
    noise = jnp.where(multiplies, logarithmic, plain)

    counts = own.sum(0)[:, None]
    between = jnp.minimum(counts, 1).sum() - 1
    freedom = counts.sum() * (1 - 1 / period) - between - 1  # the trend takes one for each cycle
    testable = (between > 0) & ((freedom > 0.5) | (counts.min() > 1))
    between, freedom = jnp.maximum(between, 1), jnp.maximum(freedom, 0.5)
    ratio = jnp.maximum(jnp.sum(counts * effects**2, 0) / between / (noise / freedom), 1)
    excess = f_deviate(ratio, between, freedom) - f_deviate(1, between, freedom)
    evidence = jnp.where(testable & (ratio > 1), jnp.clip(excess / CLEAR, 0, 1), 0)
    signal = (ratio - 1)[None] * divide(counts * (between + 1), counts.sum())  # over the noise in each season's mean
    return Season(effects * evidence[None] * signal / (signal + 1), multiplies.astype(dtype), evidence)
