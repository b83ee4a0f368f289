"""Models that are fitted to adjusted data, and whose values are adjusted back."""

import abc
from typing import Annotated, Generic

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxgrey._model.hyperparameters import POSITIVE, Search
from jaxgrey._model.options import Readable, number
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Estimate, Model, Parameters, check_model
from jaxgrey._model.series import Future, Series
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._model.types import Numbers, Values
from jaxgrey._numerics.guards import all_finite, power
from jaxgrey._parts.seasons import seasons
from jaxgrey._wrappers.wrapper import Layers, Wrapper


class Adjusted(Readable, Generic[Parameters]):
    """The parameters of a model of adjusted data.

    Attributes:
        inner: those of the model inside, for the data as it saw it.
        adjustment: the shift, or the effect of each season.
    """

    inner: Parameters
    adjustment: Float[Values, "*shape"]


class Transformed(Wrapper[Parameters]):
    """The base of such models. Its own part of theta is the adjustment."""

    @property
    def inner(self) -> Model:
        """The model that is fitted."""
        return self.model

    @property
    def keeps_equation(self) -> bool:
        return False

    @property
    def extra_unknowns(self) -> int:
        """How many numbers of the adjustment are estimated."""
        return 0

    def adjustment(self, series: Series) -> PyTree:
        """Whatever must be found from the data before it can be adjusted."""
        return None

    @abc.abstractmethod
    def forward(self, adjustment: PyTree, series: Series) -> Float[Array, "n d"]:
        """The adjusted data."""

    @abc.abstractmethod
    def backward(
        self, adjustment: PyTree, values: Float[Array, "m d"], t: Array, series: Series
    ) -> Float[Array, "m d"]:
        """The inverse of `forward`, for values at any times."""

    def adjusted(self, theta: PyTree, series: Series) -> Series:
        """The series that the inner model sees."""
        return series.replace(x=self.forward(theta.own, series))

    def modelled(self, theta: PyTree, series: Series) -> Series:
        return self.inner.modelled(theta.inner, self.adjusted(theta, series))

    def estimate(self, series: Series) -> Estimate:
        adjustment = self.adjustment(series)
        adjusted = self.adjusted(Layers(None, adjustment), series)
        undefined = flag(~all_finite((adjustment, adjusted.x)), Reason.OUT_OF_DOMAIN)
        theta, reason, unknowns, condition = self.inner.checked_estimate(adjusted)
        return Estimate(Layers(theta, adjustment), worst(reason, undefined), unknowns + self.extra_unknowns, condition)

    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n d"]:
        return self.backward(theta.own, self.inner.fitted(theta.inner, self.adjusted(theta, series)), series.t, series)

    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        values = self.inner.predict(theta.inner, self.adjusted(theta, series), future)
        return self.backward(theta.own, values, future.t, series)

    def params(self, theta: PyTree, series: Series) -> Parameters:
        return self.inner.params(theta.inner, self.adjusted(theta, series))


class Shifted(Transformed[Adjusted[Parameters]]):
    """Fit a model to x + shift, and take the shift off its values. Its parameters are an `Adjusted`.

    Args:
        model: any model.
        shift: a number, one an output, or `"auto"` for the least that lets each series pass the level-ratio test.
    """

    shift: Annotated[Float[Values, "*batch"] | Float[Values, "*batch d"] | str, Search(axis="outputs")]

    def __init__(self, model: Model[Parameters], shift: Numbers | str = "auto"):
        self.model, self.shift = check_model(model), number("shift", shift, names=("auto",))

    def adjustment(self, series: Series) -> Float[Array, " d"]:
        if not isinstance(self.shift, str):
            return jnp.broadcast_to(self.shift, series.scale.shape)
        sign = jnp.where(series.x.max(0) < 0, -1, jnp.ones_like(series.scale))  # a negative series moves down
        x, margin = series.scaled * sign[None], float(jnp.finfo(series.x.dtype).eps) ** 0.5
        excess = jnp.expm1(2 * (1 - margin) / (series.count.astype(x.dtype) + 1))  # the test wants a ratio below this
        least = jnp.abs(jnp.diff(x, axis=0)) / excess - jnp.minimum(x[1:], x[:-1])
        return sign * jnp.max(least, 0, initial=0) * series.scale

    def forward(self, adjustment: Array, series: Series) -> Float[Array, "n d"]:
        return series.x + adjustment[None]

    def backward(self, adjustment: Array, values: Array, t: Array, series: Series) -> Float[Array, "m d"]:
        return values - adjustment[None]

    def params(self, theta: PyTree, series: Series) -> Adjusted[Parameters]:
        inner = self.model.params(theta.inner, self.adjusted(theta, series))
        return Adjusted(inner, theta.own[0] if self.outputs is None else theta.own)

    def equation(self, params: Adjusted[Parameters]) -> list[str]:
        shifts = " / ".join(f"{shift:.6g}" for shift in jnp.ravel(params.adjustment).tolist())
        return [*self.model.equation(params.inner), f"for x shifted by {shifts}"]


class Weighted(Transformed[Params]):
    """Fit a model to w[k] x[k], and divide its values by w[k]. k counts steps from 1 at the first observation."""

    @abc.abstractmethod
    def weights(self, adjustment: PyTree, k: Float[Array, " m"]) -> Float[Array, "m #d"]:
        """w[k]."""

    def forward(self, adjustment: PyTree, series: Series) -> Float[Array, "n d"]:
        return series.x * self.weights(adjustment, 1 + series.steps_to(series.t))

    def backward(self, adjustment: PyTree, values: Array, t: Array, series: Series) -> Float[Array, "m d"]:
        return values / self.weights(adjustment, 1 + series.steps_to(t))

    def equation(self, params: Params) -> list[str]:
        return [*self.model.equation(params), "for the weighted x"]


class Conformable(Weighted):
    """w[k] = k^(order - m), summed m = ceil(order) times. The model inside is a `Grey`."""

    order: Annotated[Float[Values, "*batch"], Search(0.01, 1.0, trials=12, limits=POSITIVE)]

    def __init__(self, model: Model[Params], order: Numbers):
        self.model, self.order = model, number("order", order, 0, above=True)

    @property
    def inner(self) -> Model:
        return eqx.tree_at(
            lambda model: model.order, self.model, jnp.ceil(self.order), is_leaf=lambda part: part is None
        )

    @property
    def regular_only(self) -> bool:
        return True

    def weights(self, adjustment: None, k: Array) -> Float[Array, "m 1"]:
        return power(k, self.order - jnp.ceil(self.order))[:, None]


class Hausdorff(Weighted):
    """w[k] = k^order - (k - 1)^order."""

    order: Annotated[Float[Values, "*batch"], Search(0.01, 2.0, trials=16, limits=POSITIVE)]

    def __init__(self, model: Model[Params], order: Numbers):
        self.model, self.order = model, number("order", order, 0, above=True)

    def weights(self, adjustment: None, k: Array) -> Float[Array, "m 1"]:
        return (power(k, self.order) - power(k - 1, self.order))[:, None]


class Damped(Weighted):
    """w[k] = damping^(1 - k)."""

    damping: Annotated[Float[Values, "*batch"], Search(0.05, 1.0, trials=8, limits=(POSITIVE[0], 1))]

    def __init__(self, model: Model[Params], damping: Numbers):
        self.model, self.damping = model, number("damping", damping, 0, 1, above=True)

    def weights(self, adjustment: None, k: Array) -> Float[Array, "m 1"]:
        return jnp.exp((1 - k) * jnp.log(self.damping))[:, None]


class SeasonIndexed(Weighted):
    """w[k] = the mean of all x over the mean of x in the season of k."""

    period: int = eqx.field(static=True)

    @property
    def extra_unknowns(self) -> int:
        return self.period - 1

    def adjustment(self, series: Series) -> Float[Array, "period d"]:
        own = seasons(series.steps_to(series.t), self.period)[..., None]
        return series.mean(series.scaled)[None] * series.total(own) / series.total(own * series.scaled[:, None])

    def weights(self, adjustment: Float[Array, "period d"], k: Array) -> Float[Array, "m d"]:
        return jnp.sum(seasons(k - 1, self.period)[..., None] * adjustment[None], 1)
