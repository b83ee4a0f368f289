"""The learnt rules by which `Auto` turns the `History` of a series into a blend of grey models and into intervals."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._auto.history import TINY, History, Scalar, rounding
from jaxgrey._model.spread import Side, Spread
from jaxgrey._numerics.guards import divide, once
from jaxgrey._numerics.linalg import add

# The range of the rate per step at which a trend is damped.
DAMPING = (0.02, 0.52)
# The damping rate of growth that shows no sign of slowing. It is not zero, because `Theta.path` divides by it.
LEAST_FADE = 1e-4
# As the growth rate per step rises through this range, `fastness` rises from 0 to 1.
FAST = (0.03, 0.09)
# The corresponding range for explosive growth, whose forecast errors are far larger.
SOARING = (0.15, 0.35)
# A long series counts as growing steadily if the error of the model of its growth rates is below this share of the
# rate.
STEADY = 0.35
# A last change that is this many times as surprising as usual has even odds of being an outlier.
OUTLYING = 5.0
# Above this `spikiness`, a few changes are far larger than the rest. Normal noise has a spikiness of 1.57.
SPIKY = 2.5
# Real forecast errors have tails like those of Student's t with this many degrees of freedom.
TAIL_FREEDOM = 4
# The largest exponent of growth. exp(80) is still finite in float32.
MOST_GROWTH = 80.0


class Rules(NamedTuple):
    """The learnt coefficients of `Auto`.

    Each row is a linear rule that is multiplied by a vector of features.

    Attributes:
        gate: a row for the logit of each of the four members' weights, and a row for the damping.
        growth: four rows that apply to a series that grows fast. They give the share of the blend that follows its
            recent growth rate, the weight of the very last rate within that, the share of the rate that continues, and
            how fast it is damped.
        noise: two rows. They give the share of the last value's excess over a moving mean that is noise, and the weight
            of the long-memory mean against the short-memory one.
        error_scale: seven coefficients for the size of the errors, and seven for their growth with the horizon. The
            last two set how much the mean change and the level of the series add to the base scale of the errors.
        sides: three rows for the side of the interval that faces zero, and three for the other side. They give its
            size, its growth with the horizon, and the weight of its tail.
        jump: the share of an outlying last change by which the interval is widened.
    """

    gate: Float[ArrayLike, "5 7"]
    error_scale: Float[ArrayLike, " 16"]
    growth: Float[ArrayLike, "4 15"]
    noise: Float[ArrayLike, "2 9"]
    sides: Float[ArrayLike, "6 15"]
    jump: float = 1.0


class Theta(NamedTuple):
    """The fitted blend, in working units and with time counted in steps.

    Attributes:
        weights: the weight of each member.
        A, c: the coefficients of each member's equation dx/dt = A x + c. Only the last member has a non-zero A.
        fade: the rate per step at which the trend is damped.
        noise: the amount subtracted from the last value before the members start from it.
    """

    weights: Float[Array, " members"]
    A: Float[Array, " members"]
    c: Float[Array, " members"]
    fade: Float[Array, ""]
    noise: Float[Array, ""] = None  # type: ignore[assignment]  # so that a stored one can be built, and then migrated

    def path(self, last: Scalar, steps: Float[Array, " horizon"]) -> Float[Array, " horizon"]:
        """The forecast at the given numbers of steps ahead, from the `last` value.

        Damping is applied by evaluating the members at the time (1 - exp(-fade steps)) / fade, which has a finite
        limit.
        """
        last = last - self.noise
        elapsed = once(-jnp.expm1(-self.fade * steps) / self.fade)
        growth = self.weights[-1] * last * jnp.expm1(jnp.minimum(self.A[-1] * elapsed, MOST_GROWTH))
        return last + jnp.sum(self.weights * self.c) * elapsed + growth


def _times(rows: ArrayLike, features: list[Scalar]) -> Float[Array, " rows"]:
    """Multiply a matrix of learnt coefficients by a vector of features."""
    columns = jnp.asarray(rows, features[0].dtype).T
    terms = [column * feature for column, feature in zip(columns, once(features), strict=True)]
    # The last features are computed from whole rows of a series. Using them first frees a GPU's registers sooner.
    return once(add(reversed(terms)))


def _features(history: History) -> list[Scalar]:
    """The features that the gate reads. Each has no units and lies in [-1, 1], so no series saturates the gate."""
    changes, floor = history.changes, rounding(history.last)
    trend = changes.mean / (changes.size + floor)
    return [
        jnp.ones_like(trend),
        (changes.number.clip(1) ** 2 - 144) / (changes.number.clip(1) ** 2 + 144),  # length, about 12 changes
        trend**2,  # steadiness
        trend * jnp.sign(history.last),  # direction
        changes.recent_trend * jnp.tanh(3 * trend),  # agreement of the recent trend
        changes.autocorrelation,
        jnp.tanh(5 * changes.deviation / (changes.level + floor)),  # volatility
    ]


def _speed(rate: Scalar) -> Scalar:
    """Map a growth rate to a feature that is near -1 for no growth, is 0 at 14% a step, and tends to 1."""
    return (rate - 0.14) / (rate + 0.16)


def _shortness(history: History) -> Scalar:
    """A feature that is large for a short series and tends to zero for a long one."""
    return 2 / history.changes.number.clip(1)


def _unevenness(history: History) -> Scalar:
    """How much the growth rates vary, relative to their size."""
    return history.rates.deviation / (history.rates.size + TINY)


def _growth_features(history: History) -> list[Scalar]:
    """The features that the `growth` rules read, most of which describe the growth rates."""
    rates, (one, length, *_, autocorrelation, volatility) = history.rates, _features(history)
    direction = jnp.tanh(30 * rates.medium)
    return [
        one,
        length,
        _shortness(history),
        autocorrelation,
        volatility,
        direction - 1,
        rates.medium**2 / (rates.square + TINY) - 1,  # steadiness
        jnp.log(_unevenness(history) + 0.01) / 3,
        _speed(jnp.abs(rates.recent)),
        _speed(jnp.maximum(rates.previous * direction, 0)),  # a lone jump has none
        jnp.tanh(rates.medium),
        jnp.tanh(3 * rates.overall),
        jnp.tanh((rates.recent - rates.overall) / (jnp.abs(rates.overall) + 0.02)),  # acceleration
        rates.slowing / (rates.slowing + 0.15),
        jnp.log(rates.misfit / (rates.square + TINY) + 1e-3) / 4,
    ]


def fastness(history: History) -> Scalar:
    """A score from 0 to 1 of whether a series grows or shrinks by a sizeable share of itself at each step."""
    rates = history.rates
    rate = jnp.maximum(jnp.abs(rates.overall), jnp.abs(rates.medium))
    return jnp.where(
        history.changes.number > 1, rates.defined**4 * jnp.clip((rate - FAST[0]) / (FAST[1] - FAST[0]), 0, 1), 0
    )


def _steadiness(history: History) -> Scalar:
    """A score from 0 to 1 of how well GM(1,1) describes the growth rates.

    A series that grows slowly or has few points needs a closer fit to get the same score.
    """
    rate, count = history.rates.steady, history.changes.number
    allowed = STEADY * rate**2 / (jnp.abs(rate) + 0.1) * (jnp.maximum(count - 2, 0) / (count + 2)) ** 2
    odds = (allowed**2 / (history.rates.misfit + TINY)) ** 2
    return history.rates.defined**4 * odds / (1 + odds)


class Growth(NamedTuple):
    """The two ways of extrapolating fast growth: at the recent rate, and along a steadily slowing curve.

    Each field has an entry for each way: its share of the blend, its growth rate, and its damping rate.
    """

    shares: Float[Array, " 2"]
    rates: Float[Array, " 2"]
    fades: Float[Array, " 2"]

    @staticmethod
    def of(rules: Rules, history: History) -> "Growth":
        """Apply the `growth` rules to a history.

        The logits of the gate enter too, so that tuning the gate also affects series that grow fast.
        """
        logits, rates, steady = _times(rules.gate, _features(history)), history.rates, _steadiness(history)
        leaning = jnp.stack([logits[3] - logits[:4].mean() - 1, 0 * steady, 0 * steady + 2, logits[4] - 2])
        share, latest, kept, fade = jax.nn.sigmoid(2 * _times(rules.growth, _growth_features(history)) + leaning)
        # Growth that approaches a ceiling slows more and more, so that its last rate is below the one that the steady
        # curve predicts. That shortfall lowers the rate and increases the damping.
        expected = rates.steady * (1 + rates.slowing / 2 + rates.slowing**2 / 3)
        brake = jnp.clip(1 - rates.last * expected / (expected**2 + TINY), 0, 0.5)
        return Growth(
            jnp.stack([share * fastness(history) * (1 - steady), steady]),
            jnp.stack([kept * (latest * rates.last + (1 - latest) * rates.recent), rates.steady * (1 - brake)]),
            jnp.stack([1.5 * fade, rates.slowing * (1 + 12 * brake) + brake]) + LEAST_FADE,
        )


def _noise(rules: Rules, history: History) -> Scalar:
    """The part of the last value that is estimated to be noise. It is zero for a series that moves steadily one way."""
    changes, features = history.changes, _features(history)
    features = [*features, _outlier_share(history), jnp.log(changes.spikiness)]
    share, memory = jax.nn.sigmoid(2 * _times(rules.noise, features))
    share *= jnp.where(history.can_trend, jnp.clip(2 - 3 * features[2], 0, 1), 0)
    # Shrink the estimate for a spiky series, because an earlier spike distorts the moving means.
    share *= jnp.minimum(SPIKY / changes.spikiness, 1) ** 2
    return share * (memory * changes.long_excess + (1 - memory) * changes.excess)


def blend(rules: Rules, history: History) -> Theta:
    """Choose the members' weights and equations for a series.

    The share that goes to fast growth is taken from all the members in proportion, and is given to the last member.
    """
    logits, changes, growth = _times(rules.gate, _features(history)), history.changes, Growth.of(rules, history)
    # Fewer than three points cannot support a trend, so the last value then replaces the other members.
    trend, (first, *_, fourth) = history.can_trend, np.eye(4, dtype=logits.dtype)
    growth = growth._replace(shares=jnp.where(trend, growth.shares, 0))
    rest = 1 - growth.shares.sum()
    plain = rest * jnp.where(trend, jax.nn.softmax(logits[:-1]), first)
    weights = plain + growth.shares.sum() * fourth
    A = changes.growth + jnp.sum(growth.shares * (growth.rates - changes.growth)) / (weights[-1] + TINY)
    c = jnp.stack([0 * A, changes.drift, changes.recent_drift, 0 * A])
    fade = DAMPING[0] + (DAMPING[1] - DAMPING[0]) * jax.nn.sigmoid(logits[-1] - 2.5)
    A, c = (jnp.where(trend, part, 0) for part in (A * fourth, c))
    fade, noise = rest * fade + jnp.sum(growth.shares * growth.fades), _noise(rules, history)
    return Theta(weights, A, c, fade, rest * noise)


def _outlier_share(history: History) -> Scalar:
    """A score from 0 to 1 of how much the last value looks like an outlier or the start of a new level."""
    changes = history.changes
    odds = (changes.jump / (OUTLYING * changes.usual_jump + rounding(history.last))) ** 2
    return jnp.where(changes.number > 2, odds / (1 + odds) * changes.number / (changes.number + 3), 0)


def _scale(rules: Rules, history: History, growing: Scalar, values: Array, steps: Array) -> Float[Array, " horizon"]:
    """The scale of the errors, before the factor for each side of the interval is applied.

    For the share of the blend that is `growing` fast, the scale is in proportion to the level of the forecast.
    """
    changes, rates, own = history.changes, history.rates, jnp.asarray(rules.error_scale, values.dtype)
    shares = jnp.exp(own[-2:] - jnp.array([1, 5], own.dtype))
    size, pace = _times(own[:-2].reshape(2, -1), _features(history))
    plain = changes.deviation + shares[0] * jnp.abs(changes.mean) + shares[1] * changes.level
    relative = (jnp.tanh(rates.deviation) + 0.3 * jnp.tanh(rates.size)) * jnp.abs(history.last + values) / 2
    base = (1 - growing) * plain + growing * relative
    return base * jnp.exp(size + (0.3 + 0.9 * jax.nn.sigmoid(pace)) * jnp.log(steps))


def errors(rules: Rules, history: History, theta: Theta, steps: Float[Array, " horizon"]) -> Spread:
    """The spread of the forecast errors at the given numbers of steps ahead, in working units."""
    changes, floor, growing = history.changes, rounding(history.last), Growth.of(rules, history).shares.sum()
    scale = _scale(rules, history, growing, theta.path(history.last, steps), steps)
    outlier, recent, usual = (1 - growing) * _outlier_share(history), changes.recent_deviation, changes.deviation
    # The high power means that only a clear outlier widens the interval directly.
    slip = rules.jump * outlier * _outlier_share(history) ** 3
    unrest = (recent - usual) * (recent + usual) / (recent**2 + usual**2 + floor**1.25)
    soaring = fastness(history) * jnp.clip((history.rates.overall - SOARING[0]) / (SOARING[1] - SOARING[0]), 0, 1)
    more = [_shortness(history), unrest, jnp.log(changes.spikiness), outlier, soaring]
    more += [soaring * growing, soaring * jnp.tanh(theta.A[-1]), soaring * _unevenness(history)]
    towards, away = _times(rules.sides, _features(history) + more).reshape(2, 3)
    positive, negative = history.never_negative, history.never_positive
    above = jnp.where(positive ^ negative, positive.astype(scale.dtype), 0.5 + 0.5 * jnp.sign(history.last))

    def side(sign: int, inward: Scalar, stops_at_zero: Array) -> Side:
        size, pace, tail = inward * towards + (1 - inward) * away
        # The distance from the last value back to where it was expected to be. For a side that stops at zero, the
        # distance is measured on the logarithmic scale that such a side uses.
        back, last = jnp.maximum(-sign * changes.jump, 0), jnp.abs(history.last) + floor
        back = jnp.where(stops_at_zero, -last * jnp.log(jnp.maximum(1 - back / last, 0.01)), back)
        factor = jnp.exp(size + 0.3 * jnp.tanh(pace) * jnp.log(steps))
        factor += divide(slip * back, scale)
        return Side(factor[:, None], jnp.exp(tail).reshape(1, 1), stops_at_zero.reshape(1, 1), 0 * steps[:, None])

    # Zeros before a start say nothing about the errors after it, unless the series is all zeros.
    freedom = jnp.where(history.can_trend | (positive & negative), changes.number - 1, 0).clip(0, TAIL_FREEDOM)
    return Spread(scale[:, None], freedom.astype(jnp.int32), (side(-1, above, positive), side(1, 1 - above, negative)))
