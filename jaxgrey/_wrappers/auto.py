"""The model to use when you do not want to choose: a damped blend of bounded grey models."""

import functools
import json
from importlib import resources
from typing import Annotated, Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._data.series import Future, Series
from jaxgrey._data.types import Listed, Values
from jaxgrey._families.matching import IntegralMatching
from jaxgrey._model.estimate import Estimate
from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.options import Readable, number
from jaxgrey._model.protocol import Model
from jaxgrey._model.spread import Side, Spread
from jaxgrey._model.status import Reason, flag
from jaxgrey._model.traits import Traits
from jaxgrey._numerics.accumulate import running_sum
from jaxgrey._numerics.guards import divide
from jaxgrey._numerics.linalg import matvec

MEMBERS = ("last value", "drift", "recent drift", "bounded growth")
FEATURES = ("constant", "length", "steadiness", "direction", "agreement", "autocorrelation", "volatility")
GATE_SIZE = (len(MEMBERS) + 1) * len(FEATURES)  # a row for each member's logit, and one for the damping
SPREAD_SIZE = 2 * len(FEATURES) + 2  # rows for the error's size and growth, and two shares of its base

CLIP = 2.0  # a change is clipped at this many mean deviations from the mean change
GROWTH = (-0.3, 0.15)  # a step
RECENT = 0.4  # the discount of the recent drift
DAMPING = (0.02, 0.52)  # the range of the rate at which trends fade, a step
TAIL_FREEDOM = 4  # real forecast errors have tails like Student's t with this many degrees of freedom


@functools.cache
def _learnt() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("auto.json").read_text(encoding="utf-8"))


class _Changes(NamedTuple):
    """A series' changes a step, in working units, with their mean, mean size and mean deviation, and its level."""

    each: Float[Array, " n-1"]
    mean: Float[Array, ""]
    size: Float[Array, ""]
    deviation: Float[Array, ""]
    level: Float[Array, ""]

    @staticmethod
    def of(series: Series) -> "_Changes":
        x = series.scaled[:, 0]
        each = divide(jnp.diff(x) * series.step, series.widths)
        mean = _average(each, series)
        sizes = (_average(jnp.abs(v), series) for v in (each, each - mean, x[1:]))
        return _Changes(each, mean, *sizes)


def _average(rows: Float[Array, " n-1"], series: Series, discount: float = 1.0) -> Float[Array, ""]:
    weights = series.mask[1:].astype(rows.dtype)
    if discount < 1:
        weights *= jnp.exp(float(np.log(discount)) * (series.t[-1] - series.t[1:]) / series.step)
    return divide(jnp.sum(weights * rows), weights.sum())


def _features(series: Series) -> Float[Array, " features"]:
    """`FEATURES`. Each is free of units and lies in [-1, 1], so no series drives the gate to an extreme."""
    changes = _Changes.of(series)
    floor = float(jnp.finfo(series.x.dtype).eps) ** 0.75  # changes at the level of rounding say nothing
    trend = changes.mean / (changes.size + floor)
    recent = _average(changes.each, series, 0.6) / (_average(jnp.abs(changes.each), series, 0.6) + floor)
    centred = jnp.where(series.mask[1:], changes.each - changes.mean, 0)
    return jnp.stack(
        [
            jnp.ones_like(trend),
            jnp.tanh(jnp.log(jnp.maximum(series.count - 1, 1).astype(trend.dtype) / 12)),
            trend**2,
            trend * jnp.sign(series.x[-1, 0]),
            recent * jnp.tanh(3 * trend),
            jnp.sum(centred[1:] * centred[:-1]) / (jnp.sum(centred**2) + floor),
            jnp.tanh(5 * changes.deviation / (changes.level + floor)),
        ]
    )


def _calmed(series: Series) -> Series:
    """The series in working units and steps, rebuilt back from its last value with outlying changes clipped."""
    changes, t = _Changes.of(series), (series.t - series.t[0]) / series.step
    kept = changes.mean + jnp.clip(changes.each - changes.mean, -CLIP * changes.deviation, CLIP * changes.deviation)
    rise = running_sum((kept * jnp.diff(t))[:, None])
    return series.replace(t=t, x=series.scaled[-1:] + rise - rise[-1:], step=jnp.ones_like(series.step), epoch=None)


class Theta(NamedTuple):
    """Each member's share and equation dx/dt = A x + c, in working units and steps, and how fast the trend fades."""

    weights: Float[Array, " members"]
    A: Float[Array, " members"]
    c: Float[Array, " members"]
    fade: Float[Array, ""]


def _members(calmed: Series) -> tuple[Float[Array, " members"], Float[Array, " members"]]:
    """A and c of `MEMBERS`. A drift is the grey model of the data itself with A = 0, whose c is the mean change."""
    model = jax.tree.map(lambda a: jnp.asarray(a, calmed.x.dtype), IntegralMatching(growth=GROWTH))
    A = model.estimate(calmed).theta.A[0, 0]
    changes, zero = divide(jnp.diff(calmed.x[:, 0]), calmed.widths), jnp.zeros_like(A)
    drifts = _average(changes, calmed), _average(changes, calmed, RECENT)
    return jnp.stack([zero, zero, zero, A]), jnp.stack([zero, *drifts, zero])


def _plausible(values: Float[Array, "m 1"], series: Series) -> Float[Array, "m 1"]:
    """Values in the caller's units, finite, and of the data's sign if it has only one."""
    most = jnp.finfo(values.dtype).max
    low, high = jnp.where(series.x.min() >= 0, 0, -most), jnp.where(series.x.max() <= 0, 0, most)
    values = values * series.scale[None]
    return jnp.where(values < low, low, jnp.where(values > high, high, values))


class AutoParams(Readable):
    """What `Auto` chose for each series.

    Attributes:
        weights: the shares of the last value, the drift, the recent drift and the bounded growth, `(..., 4)`.
        A, c: each member's equation dx/dt = A x + c, in the caller's units, `(..., 4)`.
        damping: the factor by which the trend shrinks with each step ahead.
    """

    weights: Float[Values, "*batch 4"]
    A: Float[Values, "*batch 4"]
    c: Float[Values, "*batch 4"]
    damping: Float[Values, "*batch"]


class Auto(Model[AutoParams]):
    """A damped, weighted mean of four grey models, each anchored at the last observation.

    The weights and the damping are functions of a few features of the series alone. Any finite series of one point or
    more gets a finite forecast. Fitted values are one step of the blended equation from the previous observation.

    Args:
        gate: the coefficients that map the features to weights and damping. `tune` adapts them to a panel.
        error_scale: the coefficients that set the width of intervals.

    The defaults were learnt on the training parts of the M1 and M3 series, and on the World Bank's World Development
    Indicators (CC BY 4.0).
    """

    gate: Annotated[Float[Values, "*batch 35"], Search(axis="vector", unit=0.2)]
    error_scale: Annotated[Float[Values, "*batch 16"], Search(axis="vector", unit=0.2)]

    outputs: ClassVar[None] = None

    def __init__(
        self,
        *,
        gate: Float[ArrayLike, "*batch 35"] | Listed | None = None,
        error_scale: Float[ArrayLike, "*batch 16"] | Listed | None = None,
    ):
        self.gate = number("gate", np.ravel(_learnt()["gate"]) if gate is None else gate)
        self.error_scale = number("error_scale", _learnt()["error_scale"] if error_scale is None else error_scale)
        if (shapes := (self.gate.shape[-1:], self.error_scale.shape[-1:])) != ((GATE_SIZE,), (SPREAD_SIZE,)):
            raise ValueError(f"gate and error_scale must have {GATE_SIZE} and {SPREAD_SIZE} entries; got {shapes}")

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(averages=False, tunable=("gate",))

    def estimate(self, series: Series) -> Estimate:
        logits = matvec(jnp.reshape(self.gate, (-1, len(FEATURES))), _features(series))
        fade = DAMPING[0] + (DAMPING[1] - DAMPING[0]) * jax.nn.sigmoid(logits[-1] - 2.5)
        # Under three points support no trend, and the last value takes the place of the other members.
        trend, last_value = series.count > 2, jnp.eye(len(MEMBERS), dtype=fade.dtype)[0]
        A, c = (jnp.where(trend, part, 0) for part in _members(_calmed(series)))
        theta = Theta(jnp.where(trend, jax.nn.softmax(logits[:-1]), last_value), A, c, fade)
        return Estimate(theta, flag(False, Reason.OK), 1, jnp.ones_like(fade))

    def fitted(self, theta: Theta, series: Series) -> Float[Array, "n 1"]:
        (weights, A, c, _), x = theta, series.scaled
        moved = x[:-1] + (jnp.sum(weights * A) * x[:-1] + jnp.sum(weights * c)) * series.widths[:, None] / series.step
        return _plausible(jnp.concatenate([x[:1], moved]), series)

    def predict(self, theta: Theta, series: Series, future: Future) -> Float[Array, "horizon 1"]:
        # Damping slows the members' clock: they are asked about times that approach a limit.
        (weights, A, c, fade), last = theta, series.scaled[-1, 0]
        ahead = -jnp.expm1(-fade * (future.t - series.t[-1]) / series.step) / fade
        growth = weights[-1] * last * jnp.expm1(A[-1] * ahead)
        return _plausible((last + jnp.sum(weights * c) * ahead + growth)[:, None], series)

    def spread(self, theta: Theta, series: Series, future: Future) -> Spread:
        changes, shares = _Changes.of(series), jnp.exp(self.error_scale[-2:] - jnp.array([1, 5], series.x.dtype))
        features = _features(series)
        size, growth = matvec(jnp.reshape(self.error_scale[:-2], (2, -1)), features)
        base = changes.deviation + shares[0] * jnp.abs(changes.mean) + shares[1] * changes.level
        ahead = jnp.log((future.t - series.t[-1]) / series.step)
        scale = base * jnp.exp(size + (0.3 + 0.9 * jax.nn.sigmoid(growth)) * ahead) * series.scale[0]
        return Spread(scale[:, None], jnp.clip(series.count - 2, 0, TAIL_FREEDOM), self._sides(series, features, ahead))

    @property
    def _side_coefficients(self) -> Float[ArrayLike, "6 features"]:
        """For the side towards zero and then the other: rows for its size, its growth and its tail.

        They are not a field, since a stored model must keep its leaves.
        """
        return np.array(_learnt()["sides"])

    def _sides(
        self, series: Series, features: Float[Array, " features"], ahead: Float[Array, " horizon"]
    ) -> tuple[Side, Side]:
        """The lower and the upper side, at these logarithms of the steps ahead."""
        towards, away = matvec(jnp.asarray(self._side_coefficients, features.dtype), features).reshape(2, 3)
        positive, negative = series.x.min() >= 0, series.x.max() <= 0
        above = jnp.where(positive ^ negative, positive.astype(features.dtype), 0.5 + 0.5 * jnp.sign(series.x[-1, 0]))

        def side(inward: Array, stops_at_zero: Array) -> Side:
            size, growth, tail = inward * towards + (1 - inward) * away
            factor = jnp.exp(size + 0.3 * jnp.tanh(growth) * ahead)
            zero = jnp.zeros_like(factor)
            return Side(factor[:, None], jnp.exp(tail).reshape(1, 1), stops_at_zero.reshape(1, 1), zero[:, None])

        return side(above, positive), side(1 - above, negative)

    def params(self, theta: Theta, series: Series) -> AutoParams:
        weights, A, c, _ = theta
        return AutoParams(weights, A / series.step, c * series.scale[0] / series.step, jnp.exp(-theta.fade))

    def equation(self, params: AutoParams) -> list[str]:
        lines = [
            f"weight {weight:.3f}  {name}: dx/dt = " + (f"{A:.6g} x" if A else f"{c:.6g}")
            for name, weight, A, c in zip(MEMBERS, params.weights, params.A, params.c, strict=True)
        ]
        return [*lines, f"from the last observation, with the trend damped by {params.damping:.3f} a step"]
