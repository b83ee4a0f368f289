"""`Seasonal`, which removes a seasonal pattern, forecasts what remains, and puts the pattern back."""

import math
import numbers
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxgrey._data.series import COARSEST, Future, Series
from jaxgrey._data.types import Values
from jaxgrey._model.checks import checked_estimate
from jaxgrey._model.protocol import Estimate, Model, Parameters, Traits, check_model
from jaxgrey._model.spread import Bounds, Spread
from jaxgrey._model.status import failed
from jaxgrey._numerics.accumulate import running_sum
from jaxgrey._numerics.guards import all_finite, divide, isolated
from jaxgrey._numerics.order import marked_rows, take
from jaxgrey._parts.decomposition import Season, find_season, unopened
from jaxgrey._wrappers.transformed import Adjusted, Transformed
from jaxgrey._wrappers.wrapper import with_sign_kept, with_signs_of

MAX_PERIOD = 366
# Forecast errors grow more slowly per step in monthly data than in quarterly or yearly data. So intervals count each
# step after the first as 4 / period of a step, but as no more than one step and no less than this.
SLOWEST = 0.5
# The weight of the forecast from cycle means: its value for a random walk, and its maximum.
CYCLE_SHARE = (0.15, 0.8)


class Seasons(Adjusted[Parameters]):
    """The parameters of `Seasonal`: those of the inner model, and the effect of each season.

    Attributes:
        inner: the parameters of the inner model, which describe the seasonally adjusted data.
        adjustment: the effect of each season, `(..., period)` or `(..., period, d)`, starting with the season of the
            first observation. A fractional period is rounded down for this shape. A closed season, in which the data is
            always zero, has a factor of zero, or minus the mean level if the effects are additive.
        multiplies: true if the effects are multiplicative and false if they are additive, `(...)` or `(..., d)`.
        cycle_share: the weight given to a second forecast, made from the means of whole cycles, `(...)` or `(..., d)`.

    Examples:
        >>> x = 100 * 1.02 ** np.arange(12) * np.tile([0.8, 1.0, 1.25, 1.0], 3)
        >>> jg.fit(jg.Seasonal(jg.Grey(), 4), x).params.adjustment.round(2)
        array([0.8 , 1.  , 1.25, 1.  ])
    """

    multiplies: Bool[Values, "*batch"] | Bool[Values, "*batch d"]
    cycle_share: Float[Values, "*batch"] | Float[Values, "*batch d"]


class Cycles(NamedTuple):
    """The inner model's theta for the means of whole cycles, and the weight of that forecast for each output."""

    theta: PyTree
    share: Float[Array, " d"]


class SeasonalTheta(NamedTuple):
    """The theta of `Seasonal`: the two fields of `Layers`, and the fit to the means of whole cycles."""

    inner: PyTree
    own: Season
    cycles: Cycles


def _cycle_means(series: Series, period: float) -> Series:
    """Aggregate a series to one mean per whole cycle, counting cycles back from the last observation.

    Each mean is placed at the mean time of its observations.
    """
    age = jnp.floor(((series.t[-1] - series.t) / series.step + 1 / COARSEST) / period)
    whole_cycles = jnp.maximum(jnp.floor((series.steps_to(series.t[-1]) + 1 + 1 / COARSEST) / period), 1)
    used = series.mask & (age < whole_cycles)
    rows, count = marked_rows(used & jnp.append((age[1:] < age[:-1]) | ~series.mask[1:], True))
    table = jnp.concatenate([jnp.ones_like(series.t)[:, None], (series.t - series.t[-1])[:, None], series.scaled], 1)
    sums = jnp.diff(take(running_sum(jnp.where(used[:, None], table, 0))[1:], rows), axis=0, prepend=0 * table[:1])
    means = take(
        divide(sums, sums[:, :1]), jnp.clip(jnp.arange(len(rows), dtype=count.dtype), 0, jnp.maximum(count - 1, 0))
    )
    t, x = series.t[-1] + means[:, 1], means[:, 2:] * series.scale[None]
    return Series(t, x, {}, take(series.position, rows), count, series.step * period, series.epoch)


def _noisiness(series: Series) -> Float[Array, " d"]:
    """Measure observation noise as minus the lag-one autocorrelation of the changes.

    The result is about 0.5 for white noise around a trend, about 0 for a random walk, and -1 for a straight line.
    """
    changes = jnp.pad(divide(jnp.diff(series.scaled, axis=0) * series.step, series.widths[:, None]), ((1, 0), (0, 0)))
    real = series.mask & (jnp.arange(len(changes)) > 0)
    centred = jnp.where(real[:, None], changes - divide(changes.sum(0), real.sum(dtype=changes.dtype))[None], 0)
    floor = float(jnp.finfo(changes.dtype).eps) ** 1.25
    return -(jnp.sum(centred[1:] * centred[:-1], 0) + floor) / (jnp.sum(centred**2, 0) + floor)


def check_period(name: str, value: object, least: int) -> float:
    """Check the number of steps in a seasonal cycle. A whole number is returned as an `int`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number; got {value!r}")
    if not (2 <= (period := float(value)) <= MAX_PERIOD or period == least):
        raise ValueError(
            f"{name} must be from {least} to {MAX_PERIOD}{', and 1 if it is under 2' * (least < 2)}; got {value}"
        )
    return int(period) if period.is_integer() else period


def _filled(x: Float[Array, "n d"], closed: Bool[Array, "n 1"], series: Series) -> Float[Array, "n d"]:
    """Fill in the rows that are marked `closed`, so that the inner model does not see their zeros.

    Each takes the value of the latest open row, extrapolated at the series' mean rate of change, but by no more than a
    tenth of that value. Closed rows at the start are filled from the first open row.
    """

    def hold(latest: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        latest = jnp.where(row[1], latest, row[0])
        return latest, latest

    table = jnp.concatenate([(series.t - series.t[0])[:, None], x / series.scale[None]], 1)
    first = jax.lax.scan(hold, table[-1], (table, closed), reverse=True)[0]
    last, held = jax.lax.scan(hold, first, (table, closed))
    rise = divide(last[1:] - first[1:], last[0] - first[0])[None] * (table - held)[:, :1]
    most = 0.1 * jnp.abs(held[:, 1:])
    return jnp.where(closed, (held[:, 1:] + jnp.clip(rise, -most, most)) * series.scale[None], x)


class Seasonal(Transformed[Seasons[Parameters]]):
    """Remove the seasonal pattern from the data, fit any model to what remains, and put the pattern back.

    The seasonal effects are multiplicative, unless the data reaches zero or additive effects fit far better. Each
    season's effect is shrunk according to its uncertainty. If there is no evidence of seasonality, the result is that
    of the inner model. A season in which the data is always zero, such as a day on which a shop is closed, is forecast
    as zero.

    On noisy data, an inner `Auto` or `IntegralMatching` is also fitted to the means of whole cycles, and the forecast
    is a weighted mean of the two fits' forecasts. `fit.params` is a `Seasons`.

    Args:
        model: any model.
        period: the number of steps in a cycle, such as 4 or 12, from 2 to 366. It need not be a whole number: a year is
            52.18 weeks.

    Examples:
        >>> x = 100 * 1.02 ** np.arange(12) * np.tile([0.8, 1.0, 1.25, 1.0], 3)
        >>> jg.forecast(jg.Seasonal(jg.Grey(), 4), x, 4).round()
        array([101., 129., 165., 135.])
    """

    period: float = eqx.field(static=True)

    def __init__(self, model: Model[Parameters], period: float):
        self.model, self.period = check_model(model), check_period("period", period, 2)

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(by_season=True, period=self.period)

    @property
    def _takes_cycles(self) -> bool:
        """Whether the inner model, when fitted to one point per cycle, can still be evaluated at every single step."""
        return not (self.model.traits.averages or self.model.traits.stepped or self.model.traits.lags)

    def adjustment(self, series: Series) -> Season:
        return find_season(series, self.period)

    def _effect(self, season: Season, t: Float[Array, " m"], series: Series) -> tuple[Array, Array, Array]:
        """Return the seasonal factor and the additive effect at times t, and whether the season is closed at each."""
        effect, closed = season.at(series.steps_to(t), self.period)
        amount = effect * ((1 - season.multiplies) * series.scale)[None]
        return jnp.exp(effect * season.multiplies[None]), amount, closed

    def _unopened(self, season: Season, series: Series) -> Bool[Array, "n 1"]:
        """Mark the leading zeros before the series starts, which get no seasonal effect.

        A fit that was stored before closed seasons were supported did give them an effect, so for it no row is marked.
        """
        return unopened(series, self.period)[:, None] & (season.closed is not None)

    def forward(self, adjustment: Season, series: Series) -> Float[Array, "n d"]:
        factor, amount, closed = self._effect(adjustment, series.t, series)
        before = self._unopened(adjustment, series)
        return jnp.where(before, 0, _filled((series.x - amount) / factor, closed | before, series))

    def outside(self, theta: PyTree, values: Array, at: Series | Future, series: Series) -> Float[Array, "m d"]:
        factor, amount, closed = self._effect(theta.own, at.t, series)
        closed = closed | self._unopened(theta.own, series) if at is series else closed
        return jnp.where(closed, 0, with_sign_kept(values * factor, amount, series))

    def unknowns(self, adjustment: Season) -> Int[Array, ""]:
        return jnp.where(adjustment.evidence.max() > 0, jnp.int32(math.floor(self.period) - 1), 0)

    def estimate(self, series: Series) -> Estimate:
        estimate = super().estimate(series)
        season, adjusted = estimate.theta.own, self.inside(estimate.theta, series).series
        cycles = self._cycles(adjusted, season) if self._takes_cycles else Cycles(None, 0 * season.evidence)
        return estimate._replace(theta=SeasonalTheta(estimate.theta.inner, season, cycles))

    def _cycles(self, adjusted: Series, season: Season) -> Cycles:
        """Fit the inner model to the means of whole cycles. Its weight is zero if it fails or leaves no residuals."""

        def attempt(model: Model, means: Series) -> tuple[PyTree, Array]:
            estimate = checked_estimate(model, means)
            return estimate.theta, failed(estimate.reason) | (estimate.freedom(means) == 0)

        theta, useless = isolated(attempt, lambda result: result[1])(self.model, _cycle_means(adjusted, self.period))
        share = jnp.clip(CYCLE_SHARE[0] + _noisiness(adjusted), 0, CYCLE_SHARE[1]) * season.evidence
        return jax.tree.map(lambda a: jnp.where(useless, jnp.zeros_like(a), a), Cycles(theta, share))

    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        (inner, _, cycles), adjusted = theta, self.inside(theta, series).series
        values = self.model.predict(inner, adjusted, future)
        if self._takes_cycles:
            arguments = self.model, cycles.theta, _cycle_means(adjusted, self.period), future.replace(even=False)
            other = isolated(lambda model, *own: model.predict(*own), lambda found: ~all_finite(found))(*arguments)
            other = jnp.where((cycles.share[None] > 0) | all_finite(other), other, values)
            values = (1 - cycles.share[None]) * values + cycles.share[None] * other
        return self.outside(theta, values, future, series)

    def spread(self, theta: PyTree, series: Series, future: Future) -> Spread | None:
        (inner, season, cycles), first = theta, series.t[-1] + series.step
        # Intervals widen more slowly for long periods (see `SLOWEST`) and for noisy series, because observation noise
        # does not grow with the horizon. The inner model is therefore asked about times that are closer than the real
        # ones.
        pace = min(max(4 / self.period, SLOWEST), 1) * (1 - cycles.share.mean())
        slowed = future.replace(t=jnp.where(future.t > first, first + (future.t - first) * pace, future.t), even=False)
        slowed = future if self.model.traits.stepped else slowed.replace(grain=None)
        if (found := self.model.spread(inner, self.inside(theta, series).series, slowed)) is None:
            return None
        scale, freedom, sides, _ = Spread(*found)
        # Seasonal effects that are estimated from c cycles absorb 1 / c of the noise variance in the observed data, and
        # add the same amount to the forecast errors. So the variance is multiplied by (c + 1) / (c - 1).
        count = jnp.maximum(series.count.astype(scale.dtype) / self.period, 1.5)
        scale *= 1 + season.evidence[None] * (jnp.sqrt((count + 1) / (count - 1)) - 1)
        factor, _, closed = self._effect(season, future.t, series)
        factor = jnp.where(closed, 0, factor)
        if sides is not None:
            sides = sides[0]._replace(zero=sides[0].zero * factor), sides[1]._replace(zero=sides[1].zero * factor)
        return with_signs_of(series, Spread(scale * factor, freedom, sides))

    def _bounds(self, theta: PyTree, series: Series, future: Future) -> Bounds:
        closed = self._effect(theta.own, future.t, series)[2]
        inner = super()._bounds(theta, series, future) or Bounds.open(
            jnp.zeros((len(future.t), series.x.shape[1]), series.x.dtype)
        )
        return Bounds(*(jnp.where(closed, 0, end) for end in inner))

    def params(self, theta: PyTree, series: Series) -> Seasons[Parameters]:
        effects, multiplies, _, closed, _ = theta.own
        inner: Any = super().params(theta, series)
        adjustment = jnp.where(multiplies[None] > 0, jnp.exp(effects), effects * series.scale[None])
        if closed is not None:
            level = series.mean(self.inside(theta, series).series.scaled) * series.scale
            adjustment = jnp.where(closed > 0, jnp.where(multiplies > 0, 0, -level)[None], adjustment)
        own = adjustment, multiplies > 0, theta.cycles.share
        return Seasons(inner, *(part if self.outputs else part[..., 0] for part in own))

    def equation(self, params: Seasons[Parameters]) -> list[str]:
        lines, each = self.model.equation(params.inner), params.adjustment.reshape(math.floor(self.period), -1).T
        columns = (np.asarray(a).tolist() for a in (each, params.multiplies.ravel(), params.cycle_share.ravel()))
        for effects, multiplies, share in zip(*columns, strict=True):
            if all(effect == effects[0] for effect in effects):
                lines.append(f"with no evidence of a season of {self.period} steps")
                continue
            lines.append(f"{'times' if multiplies else 'plus'} a season of " + " ".join(f"{v:.4g}" for v in effects))
            lines += [f"with a weight of {share:.2f} on the forecast of whole cycles' means"] * bool(share)
        return lines
