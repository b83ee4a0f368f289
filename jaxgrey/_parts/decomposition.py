"""Seasonal decomposition: a series as the sum or the product of a moving trend, a seasonal pattern and noise."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxgrey._data.series import Series
from jaxgrey._numerics.accumulate import running_sum
from jaxgrey._numerics.guards import divide, once
from jaxgrey._numerics.order import take
from jaxgrey._numerics.student import f_deviate
from jaxgrey._parts.seasons import SHORT_PERIOD, BySeason, on_slots

# How many times the trend and the seasonal effects are estimated again, each from the other.
BACKFITS = 2
# The test for seasonality gives a normal deviate. Below FAINT the pattern is ignored, and above CLEAR it counts in
# full.
FAINT, CLEAR = 1.6, 1.7
# Both thresholds rise by up to this much if there are fewer than three cycles, because the autocorrelation of the noise
# is then hard to estimate.
TWO_CYCLES = 0.15
# The autocorrelation of the residuals is multiplied by this, because the fitted trend and effects absorb some of it.
PERSISTENCE_GAIN = 2.0
# A season that is always zero counts as closed if, given how often the other seasons are zero, the probability of that
# happening by chance is below this.
BY_CHANCE = 0.05
# How many positions of the boundaries between seasons are tried if the period is not a whole number of steps.
PHASES = 8
# The pattern is additive if that leaves less than this share of the squared error of a multiplicative pattern.
ADDITIVE = 0.5


class Season(NamedTuple):
    """The seasonal pattern of each output.

    Attributes:
        effects: the effect of each season. It is added to the logarithm of x where `multiplies` is one, and otherwise
            to x in working units.
        evidence: the strength of the evidence for a pattern, from 0 to 1. It is zero if the seasons differ by no more
            than noise would explain.
        closed: one for a season in which every observation is zero, as for a shop on Sundays. It is `None` in a fit
            that was stored by an older release.
        phase: the shift of the boundaries between seasons, as in `on_slots`, or `None` for a whole period.
        multiplies: one for an output whose pattern is multiplicative, and zero for one whose pattern is additive.
    """

    effects: Float[Array, "period d"]
    multiplies: Float[Array, " d"]
    evidence: Float[Array, " d"]
    closed: Float[Array, "period 1"] | None = None
    phase: Float[Array, ""] | None = None

    def at(self, steps: Float[Array, " m"], period: float) -> tuple[Float[Array, "m d"], Bool[Array, "m 1"]]:
        """The effect at each given number of steps after the first observation, and whether that season is closed."""
        own = BySeason(on_slots(steps, period, 0 if self.phase is None else self.phase), len(self.effects))
        closed = jnp.zeros((len(steps), 1), bool) if self.closed is None else own.on_rows(self.closed) > 0
        return own.on_rows(self.effects), closed


Smoother = Callable[[Float[Array, "n k"]], Float[Array, "n k"]]


def _centres(steps: Float[Array, " n"], period: float) -> Float[Array, " n"]:
    """The centre of the window, one cycle long, from which each row's trend is estimated.

    It is the row itself, except near the ends of the series, where the window is moved to stay inside the data.
    """
    return jnp.maximum(jnp.minimum(steps, steps[-1] - period / 2), period / 2)


def _by_neighbours(steps: Float[Array, " n"], mask: Bool[Array, " n"], period: float) -> Smoother:
    """A smoother that fits a straight line to one cycle of data about each row, and returns its value at that row.

    The value is computed as a weighted sum of the neighbouring rows.
    """
    reach = min(math.ceil(period), len(steps) - 1)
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


def _by_running_sums(steps: Float[Array, " n"], mask: Bool[Array, " n"], period: float) -> Smoother:
    """The same smoother as `_by_neighbours`, computed from running sums so that its cost does not grow with the period.

    Each row is treated as spread evenly over one step, so a row at the edge of a window counts in part.
    """
    ends = _centres(steps, period)[None] + jnp.asarray([[-period / 2], [period / 2]], steps.dtype)
    final = jnp.sum(steps < steps[-1], dtype=jnp.int32)  # the row of the last observation
    row = jnp.clip(jnp.searchsorted(steps - 0.5, ends, "right") - 1, 0, final)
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
    values: Float[Array, "n k"],
    steps: Float[Array, " n"],
    period: float,
    own: BySeason,
    counts: Float[Array, "period 1"],
) -> tuple[Float[Array, "period k"], Float[Array, "n k"]]:
    """Estimate the seasonal effects by backfitting, and return them with the detrended values.

    The result is exact for data that is a straight line plus a seasonal pattern.
    """
    on_rows, seen = own.on_rows, jnp.minimum(counts, 1)
    trend = (_by_running_sums if period > SHORT_PERIOD else _by_neighbours)(steps, own.mask, period)

    def means(rows: Float[Array, "n k"]) -> Float[Array, "period k"]:
        return divide(own.totals(rows), counts)

    def centred(effects: Float[Array, "period k"]) -> Float[Array, "period k"]:
        return once(seen * (effects - divide(effects.sum(0, keepdims=True), seen.sum())))

    within = jnp.where(own.mask[:, None], steps[:, None] - on_rows(means(steps[:, None])), 0)
    moments = (jnp.sum(within * v, 0) for v in (values, steps[:, None]))
    effects = centred(means(values - divide(*moments)[None] * steps[:, None]))
    for _ in range(BACKFITS):
        detrended = once(values - trend(values - on_rows(effects)))
        effects = centred(means(detrended))
    return effects, detrended


def unopened(series: Series, period: float) -> Bool[Array, " n"]:
    """Mark the rows before the first non-zero value, provided that those leading zeros last at least one cycle."""
    start = series.start
    return (series.t < start) & (series.steps_to(start) >= period)


def _closed(series: Series, own: BySeason) -> Float[Array, "period 1"]:
    """One for each season that was seen at least twice, was always zero, and is unlikely to have been so by chance."""
    zero = (series.x == 0).all(1, keepdims=True).astype(series.x.dtype)
    counts, zeros = jnp.split(own.totals(jnp.concatenate([jnp.ones_like(zero), zero], 1)), 2, 1)
    always = (zeros == counts) & (counts > 1)
    share = divide(jnp.where(always, 0, zeros).sum(), jnp.where(always, 0, counts).sum(), 1)
    return (always & (own.period * share**counts < BY_CHANCE)).astype(zero.dtype)


def _placed_season(series: Series, period: float, phase: Float[Array, ""] | None) -> tuple[Season, Float[Array, ""]]:
    """Estimate the seasonal pattern for one phase, and return it with the logarithm of its residual sum of squares."""
    steps, dtype = series.steps_to(series.t), series.x.dtype
    slots, started = on_slots(steps, period, 0 if phase is None else phase), series.mask & ~unopened(series, period)
    own = BySeason(slots, math.floor(period), started)
    closed = once(_closed(series, own))
    own = BySeason(slots, own.period, once(started & (own.on_rows(closed)[:, 0] == 0)))
    x, d, used = series.scaled, series.x.shape[1], own.mask[:, None]
    counts = once(own.totals(jnp.ones_like(x[:, :1])))

    def total(rows: Float[Array, "n k"]) -> Float[Array, " k"]:
        return jnp.where(used, rows, 0).sum(0)

    one_signed = ((x > 0) | ~used).all(0) | ((x < 0) | ~used).all(0)
    logs = jnp.log(jnp.where(one_signed[None] & (x != 0), jnp.abs(x), 1))
    both = jnp.concatenate([logs, x], 1)
    effects, detrended = _effects(both - both[-1:], steps, period, own, counts)
    rounding = (16 * float(jnp.finfo(dtype).eps)) ** 2 * series.count.astype(dtype)
    residuals = jnp.where(used, detrended - own.on_rows(effects), 0)
    logarithmic, plain = jnp.split(total(residuals**2) + rounding, 2)
    level = jnp.exp(divide(total(logs), counts.sum()))
    multiplies = one_signed & (plain >= ADDITIVE * logarithmic * level**2)
    effects, residuals = (jnp.where(multiplies[None], part[:, :d], part[:, d:]) for part in (effects, residuals))
    evidence, shares = _credence(effects, counts, residuals, series.mask, rounding)
    left = jnp.log(jnp.where(multiplies, logarithmic * level**2, plain)).sum()
    return Season(effects * shares, multiplies.astype(dtype), evidence, closed, phase), left


def _credence(
    effects: Float[Array, "period d"],
    counts: Float[Array, "period 1"],
    residuals: Float[Array, "n d"],
    mask: Bool[Array, " n"],
    rounding: Array,
) -> tuple[Float[Array, " d"], Float[Array, "period d"]]:
    """The evidence for a seasonal pattern, from an F test, and the factor by which to shrink each effect.

    Autocorrelated noise, as in a random walk, can look like a smooth seasonal pattern. The effects and the residuals
    are therefore prewhitened for the test: from each is subtracted the part that the previous one predicts.
    """
    between = jnp.minimum(counts, 1).sum() - 1
    # The trend uses about one degree of freedom for each cycle.
    freedom = counts.sum() * (1 - 1 / len(counts)) - between - 1
    testable = (between > 0) & ((freedom > 0.5) | (counts.min() > 1))
    between, freedom = jnp.maximum(between, 1), jnp.maximum(freedom, 0.5)

    def ratio(effects: Array, residuals: Array) -> Float[Array, " d"]:
        noise = (jnp.sum(residuals**2, 0) + rounding) / freedom
        return jnp.maximum(jnp.sum(counts * effects**2, 0) / between / noise, 1)

    before = jnp.where(mask[:, None], jnp.pad(residuals[:-1], ((1, 0), (0, 0))), 0)
    persistence = jnp.sum(residuals * before, 0) / (jnp.sum(residuals**2, 0) + rounding)
    persistence = jnp.clip(PERSISTENCE_GAIN * persistence, 0, 1)[None]
    whitened = ratio(effects - persistence * jnp.roll(effects, 1, 0), residuals - persistence * before)
    doubt = TWO_CYCLES * jnp.clip(2 * between / freedom - 1, 0, 1)
    deviate = f_deviate(whitened, between, freedom) - doubt
    evidence = jnp.where(testable, jnp.clip((deviate - FAINT) / (CLEAR - FAINT), 0, 1), 0)
    # The signal-to-noise ratio of each effect.
    signal = (ratio(effects, residuals) - 1)[None] * divide(counts * (between + 1), counts.sum())
    return evidence, evidence[None] * signal / (signal + 1)


def find_season(series: Series, period: float) -> Season:
    """Estimate the seasonal pattern of a series about a moving trend. Noisier effects are shrunk more towards zero."""
    if period % 1 == 0:
        return _placed_season(series, period, None)[0]
    # A sharp peak should not be split between two seasons, so choose the boundaries that leave the smallest residuals.
    phases = jnp.asarray(np.arange(PHASES) / PHASES, series.x.dtype)
    each, noise = jax.lax.map(lambda phase: _placed_season(series, period, phase), phases)
    return jax.tree.map(lambda part: take(part, jnp.argmin(noise).astype(jnp.int32)[None])[0], each)
