"""`WithDrivers`, which removes the effect of drivers, forecasts what remains, and adds the effect back."""

import math
from typing import ClassVar, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._data.types import Values
from jaxgrey._model.options import Readable, with_fields
from jaxgrey._model.protocol import Model, Parameters, Traits, check_model
from jaxgrey._model.spread import Spread
from jaxgrey._numerics.guards import divide, magnitude, root
from jaxgrey._numerics.linalg import matmul, matvec
from jaxgrey._numerics.lstsq import columns_of, least_squares, with_inverse_root
from jaxgrey._parts.seasons import BySeason, on_slots
from jaxgrey._wrappers.transformed import Transformed
from jaxgrey._wrappers.wrapper import with_sign_kept, with_signs_of

# How many times the ridge regression is reweighted and solved again.
ROUNDS = 10
# The strength of the shrinkage. An effect stays non-zero if its t statistic exceeds 2 sqrt(PENALTY).
PENALTY = 1.5
# With fewer degrees of freedom than this, the estimate of the noise is unreliable, and the penalty rises steeply.
FEW_POINTS = 4.0
# An effect whose contribution to the fit is below this fraction of the noise's standard deviation is set to zero.
NEGLIGIBLE = 1e-3


class Driven(Readable, Generic[Parameters]):
    """The parameters of `WithDrivers`: those of the inner model, and the effect of each driver.

    Attributes:
        inner: the parameters of the inner model, which describe the data as it would be if each driver stayed at its
            mean.
        effects: the change in x when a driver rises by one unit, `(..., p)` or `(..., d, p)` for p drivers. An effect
            that cannot be distinguished from noise is exactly zero.

    Examples:
        >>> offer = np.array([0, 1, 0, 0, 1, 0, 1, 0])
        >>> jg.fit(jg.WithDrivers(jg.Auto()), 50 + 8 * offer, exog=offer).params.effects.round(2)
        array([8.])
    """

    inner: Parameters
    effects: Float[Values, "*batch p"] | Float[Values, "*batch d p"]


class Effects(NamedTuple):
    """The effect of each driver on each output, and its standard error, with drivers and outputs in working units."""

    sizes: Float[Array, "d p"]
    errors: Float[Array, "d p"]


def _surprises(rows: Float[Array, "n k"], series: Series, period: float) -> tuple[Float[Array, "n-1 k"], Array]:
    """Difference each column and subtract its drift. Return the result, and the number of drifts fitted per column.

    The regression uses differences because any two trending series would appear to explain each other. If there is a
    seasonal `period` and the series is longer than two cycles, each season gets its own drift, so that the seasonal
    pattern is not mistaken for the effect of a driver.
    """
    real, weights = series.mask[1:], root(jnp.diff(series.t) / series.step)[:, None]
    # As in a random walk, the variance of a change is taken to be proportional to the time that it spans.
    changes = divide(jnp.diff(rows, axis=0), weights)
    drift, count = divide(jnp.sum(weights * changes, 0), jnp.sum(weights**2))[None], jnp.ones((), rows.dtype)
    if period:
        own = BySeason(on_slots(series.steps_to(series.t[1:]), period), math.floor(period), real)
        enough = series.count > math.floor(2 * period)
        drift = jnp.where(enough, own.on_rows(divide(own.totals(weights * changes), own.totals(weights**2))), drift)
        count = jnp.where(enough, math.floor(period), count)
    left = changes - weights * drift
    # A column that varies only by rounding error is set to zero.
    varies = jnp.abs(left).max(0, initial=0) > 64 * float(jnp.finfo(rows.dtype).eps)
    return jnp.where(varies[None], left, 0), count


def _shrunk(moves: Float[Array, "m p"], target: Float[Array, " m"], freedom: Float[Array, ""]) -> Effects:
    """Regress the changes of one output on those of the drivers, by adaptive ridge regression.

    The ridge penalty on a coefficient b is proportional to the noise variance divided by b squared, so the fit is
    repeated with the latest b. A clear effect then stays near its least-squares value, and a doubtful one goes to zero.
    If two drivers carry the same information, one of them remains.
    """
    start = least_squares(columns_of(moves), [target], None).coefficients[0]
    floor = float(jnp.finfo(target.dtype).eps) * jnp.sum(target**2) + float(jnp.finfo(target.dtype).eps) ** 2
    noise = jnp.sum((target - matvec(moves, start)) ** 2) / freedom.clip(1) + floor
    penalty = PENALTY * (1 + (FEW_POINTS / freedom.clip(1)) ** 2)

    def again(sizes: Float[Array, " p"], _: None) -> tuple[Array, Array]:
        ridge = jnp.sqrt(penalty * noise) * jnp.eye(len(sizes), dtype=sizes.dtype)
        columns = columns_of(jnp.concatenate([moves * sizes[None], ridge]))
        (shares,), inverse_root = with_inverse_root(columns, [jnp.pad(target, (0, len(sizes)))], None)
        return sizes * shares, jnp.abs(sizes) * root(noise * jnp.sum(inverse_root**2, 0))

    sizes, errors = lax.scan(again, jnp.where(freedom > 0, start, 0), length=ROUNDS)
    kept = sizes**2 * jnp.sum(moves**2, 0) > NEGLIGIBLE**2 * noise
    # The error of an effect that is left out is what the data would have made it, and the uncertainty of that.
    sizes, squares = jnp.where(kept, sizes, 0), jnp.sum(moves**2, 0)
    missed = divide(matvec(moves.T, target - matvec(moves, sizes)), squares)
    return Effects(sizes, jnp.where(kept, errors[-1], root(missed**2 + divide(noise, squares))))


class WithDrivers(Transformed[Driven[Parameters]]):
    """Let any model use drivers: subtract their effect from the data, fit the model, and add the effect back.

    Each driver is assumed to change x linearly and without delay. The effects are estimated by regressing the changes
    of x on the changes of the drivers, and each estimate is shrunk towards zero according to its uncertainty. So an
    irrelevant driver usually gets an effect of exactly zero, and the forecast is then that of the inner model.

    Pass the drivers as `exog` and their future values as `future_exog`. A driver that starts later than x is taken
    to have held its first value until then. `fit.params` is a `Driven`.

    Args:
        model: any model. For seasonal data, use `WithDrivers(Seasonal(model, period))`.

    Examples:
        >>> promotion = np.array([0, 0, 1, 0, 0, 1, 0, 1, 0, 0])
        >>> sales = 100 + 2 * np.arange(10) + 20 * promotion
        >>> fit = jg.fit(jg.WithDrivers(jg.Auto()), sales, exog=promotion[:, None])
        >>> fit.params.effects.round(2), fit.forecast(2, future_exog=[[1], [0]]).round()
        (array([20.]), array([140., 122.]))
    """

    keeps_equation: ClassVar[bool] = False

    def __init__(self, model: Model[Parameters]):
        self.model = check_model(model)

    def declared_traits(self) -> Traits:
        traits = super().declared_traits()
        return traits.but(
            lags=tuple(sorted({0, *traits.lags})),
            unread=tuple(pair for pair in traits.unread if pair[0]),
            late_drivers=not traits.lags,
        )

    def changes(self, series: Series) -> tuple[Float[Array, "n-1 p"], Float[Array, "n-1 d"], Float[Array, ""]]:
        """The regression: the changes of the drivers and of x in working units, and its degrees of freedom."""
        drivers, outputs = series.drivers[0], series.x.shape[1]
        both, drifts = _surprises(
            jnp.concatenate([series.scaled, drivers / magnitude(drivers)[None]], 1), series, self.traits.period
        )
        moves = both[:, outputs:]
        freedom = (series.count - 1 - (moves != 0).any(0).sum(dtype=jnp.int32)).astype(both.dtype) - drifts
        return moves, both[:, :outputs], freedom

    def adjustment(self, series: Series) -> Effects:
        moves, targets, freedom = self.changes(series)
        return jax.tree.map(lambda *each: jnp.stack(each), *[self._regress(moves, own, freedom) for own in targets.T])

    def _regress(self, moves: Float[Array, "m p"], target: Float[Array, " m"], freedom: Float[Array, ""]) -> Effects:
        return _shrunk(moves, target, freedom)

    def _as_chosen(self, theta: PyTree, series: Series) -> Model:
        return with_fields(_Unshrunk, model=super()._as_chosen(theta, series).model)  # type: ignore[attr-defined]

    def _effect(self, effects: Effects, at: Series | Future, series: Series) -> Float[Array, "m d"]:
        """Compute the total effect of the drivers at the times of `at`, relative to their means over the series."""
        unit = magnitude(series.drivers[0])[None]
        offsets = at.drivers[0] / unit - series.mean(series.drivers[0] / unit)[None]
        return matmul(offsets, effects.sizes.T) * series.scale[None]

    def forward(self, adjustment: Effects, series: Series) -> Float[Array, "n d"]:
        return series.x - self._effect(adjustment, series, series)

    def outside(self, theta: PyTree, values: Array, at: Series | Future, series: Series) -> Float[Array, "m d"]:
        return with_sign_kept(values, self._effect(theta.own, at, series), series)

    def unknowns(self, adjustment: Effects) -> Int[Array, ""]:
        return (adjustment.sizes != 0).sum(1, dtype=jnp.int32).max()

    def spread_outside(self, theta: PyTree, spread: Spread, series: Series, future: Future) -> Spread:
        """Widen the spread by the uncertainty in the effects, which grows as drivers move from their last values."""
        moved = (future.drivers[0] - series.drivers[0][-1:]) / magnitude(series.drivers[0])[None]
        return with_signs_of(series, spread.widened(root(matmul(moved**2, theta.own.errors.T**2)) * series.scale[None]))

    def params(self, theta: PyTree, series: Series) -> Driven[Parameters]:
        effects = theta.own.sizes * series.scale[:, None] / magnitude(series.drivers[0])[None]
        model, *inner = self.inside(theta, series)
        return Driven(model.params(*inner), effects if self.outputs else effects[0])

    def equation(self, params: Driven[Parameters]) -> list[str]:
        lines = self.model.equation(params.inner)
        for effects in params.effects.reshape(-1, params.effects.shape[-1]).tolist():
            found = [f"{effect:.6g} for each unit of driver {i}" for i, effect in enumerate(effects) if effect]
            lines.append("plus " + ", and ".join(found) if found else "with no evidence that a driver has an effect")
        return lines


class _Unshrunk(WithDrivers[Parameters]):
    """The same model by plain least squares. An effect that is shrunk to zero has no derivative, and this one has."""

    def _regress(self, moves: Float[Array, "m p"], target: Float[Array, " m"], freedom: Float[Array, ""]) -> Effects:
        sizes = least_squares(columns_of(moves), [target]).coefficients[0]
        return Effects(sizes, 0 * sizes)
