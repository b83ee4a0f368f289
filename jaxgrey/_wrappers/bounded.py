"""Keep any model's values between a floor and a ceiling."""

from typing import Annotated

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._data.types import Numbers, Values
from jaxgrey._model.checks import checked_estimate
from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.options import number
from jaxgrey._model.protocol import Estimate, Model, Parameters, Traits, check_model
from jaxgrey._model.spread import Bounds, Spread
from jaxgrey._model.status import Reason, flag
from jaxgrey._wrappers.wrapper import Altering, Layers

Bound = Float[Values, "*batch"] | Float[Values, "*batch d"] | None


def _bound(name: str, value: Numbers | None, open_end: float) -> Bound:
    """Check one bound. An infinite bound on its own side, which is `open_end`, is stored as `None`."""
    return None if value is None or (isinstance(value, float) and value == open_end) else number(name, value)


class Bounded(Altering[Parameters]):
    """Keep a model's forecasts, fitted values, intervals and sample paths within bounds, such as 0 and 100.

    The model is fitted to the unchanged data, and its values are then clipped to the bounds. An interval is built
    around the clipped forecast, so a forecast at the upper bound still has an interval that extends below it. The data
    may lie on a bound, but a series with a value beyond one gets the status `BAD_VALUE`. The parameters are those of
    the inner model.

    Args:
        model: any model. Put `Seasonal` or `WithDrivers` inside `Bounded`, so that the bounds apply to the original
            data and not to the adjusted data.
        low: the lower bound, or `None` for no bound. It is one number, or one for each series or each output.
        high: the upper bound, in the same form.

    Examples:
        >>> percent = [60, 67, 73, 80, 86, 91, 95, 98, 99, 100]
        >>> jg.forecast(jg.Bounded(jg.Auto(), 0, 100), percent, 3)
        array([100., 100., 100.])
    """

    low: Annotated[Bound, Search(axis="outputs")]
    high: Annotated[Bound, Search(axis="outputs")]

    def __init__(self, model: Model[Parameters], low: Numbers | None = None, high: Numbers | None = None):
        self.model, self.low, self.high = check_model(model), _bound("low", low, -np.inf), _bound("high", high, np.inf)
        if isinstance(self.low, np.ndarray) and isinstance(self.high, np.ndarray) and np.any(self.low > self.high):
            raise ValueError(f"low must not exceed high; got {low!r} and {high!r}")

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(tunable=self.model.traits.tunable)

    def _ends(self, like: Float[Array, "m d"]) -> Bounds:
        """Broadcast both bounds to the shape of `like`. A missing bound becomes a huge finite number."""
        pairs = zip((self.low, self.high), Bounds.open(like), strict=True)
        return Bounds(*(far if end is None else jnp.broadcast_to(end, like.shape) for end, far in pairs))

    def estimate(self, series: Series) -> Estimate:
        outside = jnp.any(self._held(series.x) != series.x) & (series.count > 0)
        inner = checked_estimate(self.model, series, flag(outside, Reason.OUT_OF_BOUNDS))
        return inner._replace(theta=Layers(inner.theta, {}))

    def _held(self, values: Float[Array, "m d"]) -> Float[Array, "m d"]:
        """Clip values to the bounds. A value exactly on a bound keeps its derivative, which `jnp.clip` would halve."""
        low, high = self._ends(values)
        values = values if self.low is None else jnp.where(values < low, low, values)
        return values if self.high is None else jnp.where(values > high, high, values)

    def outside(self, theta: PyTree, values: Array, at: Series | Future, series: Series) -> Float[Array, "m d"]:
        return self._held(values)

    def spread_outside(self, theta: PyTree, spread: Spread, series: Series, future: Future) -> Spread:
        return spread

    def _bounds(self, theta: PyTree, series: Series, future: Future) -> Bounds:
        own = self._ends(jnp.zeros((len(future.t), series.x.shape[1]), series.x.dtype))
        # If the inner model has bounds too, `outside` has already clipped them to this wrapper's bounds.
        return super()._bounds(theta, series, future) or own

    def equation(self, params: Parameters) -> list[str]:
        ends = {"least": self.low, "most": self.high}
        held = [
            f"at {word} " + (f"{end:g}" if end.ndim == 0 else "its own bound")
            for word, end in ends.items()
            if end is not None
        ]
        return [*self.model.equation(params), *["held to " + " and ".join(held)] * bool(held)]
