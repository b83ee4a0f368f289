"""Models that are fitted to adjusted data, and whose values are adjusted back."""

import abc
from typing import Annotated, Any, ClassVar, Generic

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._data.types import Numbers, Values
from jaxgrey._model.checks import checked_estimate
from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.options import Readable, number, with_fields
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Estimate, Model, Parameters, Traits, check_model
from jaxgrey._model.status import Reason, flag
from jaxgrey._numerics.guards import all_finite
from jaxgrey._parts import accumulation
from jaxgrey._parts.seasons import seasons
from jaxgrey._wrappers.wrapper import Altering, Inside, Layers


class Adjusted(Readable, Generic[Parameters]):
    """The parameters of a model that is fitted to adjusted data, such as `Shifted`.

    Attributes:
        inner: the parameters of the inner model, which describe the adjusted data.
        adjustment: for `Shifted`, the amount that was added, `(...)` or `(..., d)`. For `Seasonal`, the effect of each
            season.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> params = jg.fit(jg.Shifted(jg.Grey(), 100.0), x).params
        >>> float(params.adjustment), round(float(params.inner.A), 3)
        (100.0, 0.016)
    """

    inner: Parameters
    adjustment: Float[Values, "*shape"]


class Transformed(Altering[Parameters]):
    """The base of wrappers that adjust the data, fit the inner model to the result, and undo the adjustment.

    A subclass implements `forward` and its inverse `outside`. The wrapper's own part of theta is what `adjustment`
    returns.
    """

    keeps_equation: ClassVar[bool] = False

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(free_equation=self.model.traits.free_equation)

    def unknowns(self, adjustment: PyTree) -> int | Int[Array, ""]:
        """How many numbers of the adjustment were estimated, which count against the degrees of freedom."""
        return 0

    def adjustment(self, series: Series) -> PyTree:
        """Estimate whatever `forward` needs in order to adjust the data, such as a shift or seasonal effects."""
        return None

    @abc.abstractmethod
    def forward(self, adjustment: PyTree, series: Series) -> Float[Array, "n d"]:
        """Return the adjusted data. `outside` is the inverse of this method."""

    def inside(self, theta: PyTree, series: Series) -> Inside:
        return Inside(self.model, theta.inner, series.replace(x=self.forward(theta.own, series)))

    def estimate(self, series: Series) -> Estimate:
        model, _, adjusted = self.inside(Layers(None, own := self.adjustment(series)), series)
        undefined = flag(~all_finite((own, adjusted.x)), Reason.OUT_OF_DOMAIN)
        theta, reason, unknowns, condition = checked_estimate(model, adjusted, undefined)
        return Estimate(Layers(theta, own), reason, unknowns + self.unknowns(own), condition)


class Shifted(Transformed[Adjusted[Parameters]]):
    """Fit a model to x + shift, and subtract the shift from its fitted values and forecasts.

    A shift can make a series suit a grey model that needs positive values with similar successive ratios. `fit.params`
    is an `Adjusted`.

    Args:
        model: any model.
        shift: one number, one number for each output, or `"auto"`. That chooses for each series the smallest shift with
            which it passes the level-ratio test that `diagnose` reports.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Shifted(jg.Grey(), 100.0), x, 2).round(1)
        array([24.5, 26.5])
    """

    shift: Annotated[Float[Values, "*batch"] | Float[Values, "*batch d"] | str, Search(axis="outputs")]

    def __init__(self, model: Model[Parameters], shift: Numbers | str = "auto"):
        self.model, self.shift = check_model(model), number("shift", shift, names=("auto",))

    def adjustment(self, series: Series) -> Float[Array, " d"]:
        if not isinstance(self.shift, str):
            return jnp.broadcast_to(self.shift, series.scale.shape)
        # A series that is entirely negative is shifted downwards, away from zero.
        sign = jnp.where(series.x.max(0) < 0, -1, jnp.ones_like(series.scale))
        x, margin = series.scaled * sign[None], float(jnp.finfo(series.x.dtype).eps) ** 0.5
        # The level-ratio test requires the ratio of any two successive values to be below 1 + excess.
        excess = jnp.expm1(2 * (1 - margin) / (series.count.astype(x.dtype) + 1))
        least = jnp.abs(jnp.diff(x, axis=0)) / excess - jnp.minimum(x[1:], x[:-1])
        return sign * jnp.max(least, 0, initial=0) * series.scale

    def forward(self, adjustment: Array, series: Series) -> Float[Array, "n d"]:
        return series.x + adjustment[None]

    def outside(self, theta: PyTree, values: Array, at: Series | Future, series: Series) -> Float[Array, "m d"]:
        return values - theta.own[None]

    def params(self, theta: PyTree, series: Series) -> Adjusted[Parameters]:
        inner: Any = super().params(theta, series)
        return Adjusted(inner, theta.own[0] if self.outputs is None else theta.own)

    def equation(self, params: Adjusted[Parameters]) -> list[str]:
        shifts = " / ".join(f"{shift:.6g}" for shift in jnp.ravel(params.adjustment).tolist())
        return [*self.model.equation(params.inner), f"for x shifted by {shifts}"]


class Weighted(Transformed[Params]):
    """Fit a model to w[k] x[k], and divide its values by w[k]. k counts steps from 1 at the first observation."""

    @abc.abstractmethod
    def weights(self, adjustment: PyTree, k: Float[Array, " m"]) -> Float[Array, "m #d"]:
        """Return the weight w[k] for each step number k."""

    def forward(self, adjustment: PyTree, series: Series) -> Float[Array, "n d"]:
        return series.x * self.weights(adjustment, 1 + series.steps_to(series.t))

    def outside(self, theta: PyTree, values: Array, at: Series | Future, series: Series) -> Float[Array, "m d"]:
        return values / self.weights(theta.own, 1 + series.steps_to(at.t))

    def equation(self, params: Params) -> list[str]:
        return [*self.model.equation(params), "for the weighted x"]


class Conformable(Weighted):
    """The wrapper that `cfgm11` returns, which applies a `ConformableSum` from outside a `Grey` model.

    It is a wrapper, and not an option of `Grey`, because `cfgm11` was released in this form.
    """

    order: Annotated[Float[Values, "*batch"], accumulation.CONFORMABLE_ORDER]

    def __init__(self, model: Model[Params], order: Numbers):
        self.model, self.order = model, number("order", order, 0, above=True)
        if getattr(model, "accumulation", None) is not None:
            raise ValueError("cfgm11 has an accumulation of its own; give another to gm11 instead")

    def inside(self, theta: PyTree, series: Series) -> Inside:
        return super().inside(theta, series)._replace(model=with_fields(self.model, order=jnp.ceil(self.order)))

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(regular_only=True)

    def weights(self, adjustment: None, k: Array) -> Float[Array, "m 1"]:
        return with_fields(accumulation.ConformableSum, order=self.order).weights(k)


class Hausdorff(Weighted):
    """The wrapper that `fhgm11` returns. It applies the weights of a `HausdorffSum`, and is kept as it was released."""

    order: Annotated[Float[Values, "*batch"], accumulation.HAUSDORFF_ORDER]

    def __init__(self, model: Model[Params], order: Numbers):
        self.model, self.order = model, number("order", order, 0, above=True)

    def weights(self, adjustment: None, k: Array) -> Float[Array, "m 1"]:
        return with_fields(accumulation.HausdorffSum, order=self.order).weights(k)


class Damped(Weighted):
    """The wrapper that `dagm11` returns. It applies the weights of a `DampedSum`, and is kept as it was released."""

    damping: Annotated[Float[Values, "*batch"], accumulation.DAMPING_FACTOR]

    def __init__(self, model: Model[Params], damping: Numbers):
        self.model, self.damping = model, number("damping", damping, 0, 1, above=True)

    def weights(self, adjustment: None, k: Array) -> Float[Array, "m 1"]:
        return with_fields(accumulation.DampedSum, damping=self.damping).weights(k)


class SeasonIndexed(Weighted):
    """The wrapper that `sgm11` returns. Its weight w[k] is the mean of all x over the mean of x in the season of k."""

    period: int = eqx.field(static=True)

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(by_season=True)

    def unknowns(self, adjustment: PyTree) -> int:
        return self.period - 1

    def adjustment(self, series: Series) -> Float[Array, "period d"]:
        own = seasons(series.steps_to(series.t), self.period)[..., None]
        return series.mean(series.scaled)[None] * series.total(own) / series.total(own * series.scaled[:, None])

    def weights(self, adjustment: Float[Array, "period d"], k: Array) -> Float[Array, "m d"]:
        return jnp.sum(seasons(k - 1, self.period)[..., None] * adjustment[None], 1)
