"""The self-memory form of a grey model."""

import functools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._equations.grey import Grey
from jaxgrey._equations.nonlinear import Nonlinear
from jaxgrey._model.checks import checked_estimate, steady_estimate
from jaxgrey._model.options import whole
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import MAX_REGRESSORS, Estimate, Traits
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.accumulate import running_sum
from jaxgrey._numerics.guards import all_finite
from jaxgrey._numerics.linalg import add
from jaxgrey._numerics.lstsq import least_squares
from jaxgrey._numerics.order import take
from jaxgrey._wrappers.wrapper import Altering, Layers


def _regressors(y: Sequence[Array], rate: Sequence[Array]) -> list[Array]:
    """Build the regressors for the next value of y from the last `memory` + 1 values of y and of the model's dy/dt.

    Both arguments are in time order. The first regressor is the latest y.
    """
    before = [y[0], *y[:-1]]
    return [y[-1], *(b + 2 * f - a for b, f, a in zip(before, rate, [*y[1:], 0 * y[0]], strict=True))]


class SelfMemory(Altering[Params]):
    """Predict the accumulated series y from its own recent values and from the inner model's rate of change.

    For each output, y is regressed on its last `memory` + 1 values and on dy/dt of the inner model's solution at the
    same times. The wrapper's own part of theta holds the coefficients of that regression. The parameters are those of
    the inner model.
    """

    model: Grey | Nonlinear
    memory: int = eqx.field(static=True)

    def __init__(self, model: Grey | Nonlinear, memory: int):
        if not model.integrates_x or model.traits.lags:
            raise ValueError("a self-memory model needs the plain cumulative sum, and takes no drivers")
        self.model, self.memory = model, whole("memory", memory, 1, MAX_REGRESSORS - 2)

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(regular_only=True)

    def _y(self, series: Series) -> Float[Array, "n d"]:
        return running_sum(jnp.where(series.mask[:, None], series.scaled, 0))[1:]

    def _columns(self, theta: PyTree, series: Series) -> list[Float[Array, "n d"]]:
        lags, theta = range(self.memory + 1, 0, -1), self.model._nudged(theta, series)
        y, rate = (
            [jnp.pad(rows, ((lag, 0), (0, 0)))[: len(rows)] for lag in lags]
            for rows in (self._y(series), self.model.rates(theta, series, None))
        )
        return _regressors(y, rate)

    def _regressed(self, series: Series) -> Array:
        """Mark the observations that have enough earlier values to be rows of the regression."""
        return series.mask & (jnp.arange(len(series.t)) > self.memory)

    def estimate(self, series: Series) -> Estimate:
        return steady_estimate(functools.partial(self._regress, checked_estimate(self.model, series)), series)

    def _regress(self, inner: Estimate, series: Series) -> Estimate:
        columns, weights = self._columns(inner.theta, series), self._regressed(series).astype(series.x.dtype)
        # The target is the increment x rather than y, which avoids losing digits by subtracting two values of y later.
        # The coefficient of the latest y is therefore one less than it would be with y as the target.
        solution = jax.vmap(lambda own, x: least_squares(own, [x], weights), 1)(columns, series.scaled)
        reason = worst(
            inner.reason,
            flag(solution.dropped.any(), Reason.DEPENDENT_COLUMN),
            flag(~all_finite(columns), self.traits.breakdown),
            flag(series.count < 2 * self.memory + 4, Reason.TOO_SHORT),
        )
        condition = jnp.maximum(inner.condition, solution.condition.max())
        return Estimate(Layers(inner.theta, solution.coefficients[:, 0].T), reason, 2 * self.memory + 2, condition)

    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n d"]:
        steps = add(c[None] * column for c, column in zip(theta.own, self._columns(theta.inner, series), strict=True))
        return jnp.where(
            self._regressed(series)[:, None], steps * series.scale[None], self.model.fitted(theta.inner, series)
        )

    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        def step(last: tuple[list[Array], list[Array]], rate: Array) -> tuple[tuple[list[Array], list[Array]], Array]:
            x = add(c * column for c, column in zip(theta.own, _regressors(*last), strict=True))
            return ([*last[0][1:], last[0][-1] + x], [*last[1][1:], rate]), x

        inner: PyTree = self.model._nudged(theta.inner, series)
        rows = jnp.maximum(series.count - jnp.arange(self.memory + 1, 0, -1, dtype=series.count.dtype), 0)
        y, rates = (list(take(values, rows)) for values in (self._y(series), self.model.rates(inner, series, None)))
        return lax.scan(step, (y, rates), self.model.rates(inner, series, future))[1] * series.scale[None]

    def equation(self, params: Params) -> list[str]:
        return [*self.model.equation(params), f"with a self-memory of order {self.memory}"]
