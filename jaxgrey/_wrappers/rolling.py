"""The rolling ("metabolic") and "new information" forms of any model."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._model.checks import checked_estimate, checked_predict
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import Estimate, Model, Parameters, Traits, check_model
from jaxgrey._model.status import failed
from jaxgrey._numerics.guards import isolated
from jaxgrey._wrappers.wrapper import Altering, Inside


class Rolling(Altering[Parameters]):
    """Forecast one step at a time, treating each forecast as a new observation and fitting the model again.

    Each window keeps the true times of its points. The parameters are those of the fit to the last window of observed
    data. If `window` is given, the fitted values inside the first window come from the fit to that window, and each
    later fitted value is a one-step forecast from the window before it.

    Args:
        model: any model.
        window: how many of the latest points each fit uses, which gives the "metabolic" model of the literature. `None`
            keeps all the points, which gives the "new information" model.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Rolling(jg.Grey(), window=5), x, 2).round(1)
        array([26.2, 29.5])
    """

    window: int | None = eqx.field(static=True)

    def __init__(self, model: Model[Parameters], window: int | None = None):
        self.model = check_model(model)
        self.window = None if window is None else whole("window", window, 2)

    def declared_traits(self) -> Traits:
        step_by_step = self.window is not None or self.model.traits.step_by_step
        return super().declared_traits().but(stepped=True, step_by_step=step_by_step, stable=False)

    def inside(self, theta: PyTree, series: Series) -> Inside:
        return Inside(self.model, theta, self._latest(series))

    def _size(self, rows: int) -> int:
        return min(self.window or rows, rows)

    def _latest(self, series: Series) -> Series:
        return series if self.window is None else series.window(series.count, self._size(len(series.t)))

    def estimate(self, series: Series) -> Estimate:
        return checked_estimate(self.model, self._latest(series))

    def _next(self, window: Series, future: Future) -> Float[Array, " d"]:
        """Fit the model to a window and forecast one step. The result is NaN if either fails."""

        def attempt(model: Model, window: Series, future: Future) -> tuple[Array, Array]:
            return checked_predict(model, checked_estimate(model, window), window, future)

        values, reason = isolated(attempt, lambda result: failed(result[1]))(self.model, window, future)
        return jnp.where(failed(reason), jnp.nan, values[0])

    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n d"]:
        n, size = len(series.t), self._size(len(series.t))
        if size == n:
            return self.model.fitted(theta, self._latest(series))
        opening = series.window(jnp.minimum(size, series.count), size)
        own = self.model.fitted(self.model.estimate(opening).theta, opening)

        def one_step(row: Array) -> Array:
            row = jnp.minimum(row, series.count)
            return self._next(series.window(row, size).replace(nudge=series.nudge), series.ahead(row, 1))

        return jnp.concatenate([own, lax.map(one_step, jnp.arange(size, n, dtype=series.count.dtype))])

    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        size = self._size(len(series.t) + len(future.t))

        def step(window: Series, one: Future) -> tuple[Series, Array]:
            value = self._next(window.replace(nudge=series.nudge), one)
            return window.append(value, one).window(window.count + 1, size), value

        # Each forecast feeds the next fit, which can magnify a rounding error in the data without limit.
        first = series.with_values(series.nudged(series.x, series.x)).window(series.count, size)
        return lax.scan(step, first, jax.tree.map(lambda a: a[:, None], future))[1]

    def modelled(self, theta: PyTree, series: Series) -> Series:
        # Diagnostics judge the whole series, whereas theta describes only the last window.
        return self.model.modelled(self.model.estimate(series).theta, series)
