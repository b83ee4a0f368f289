"""A weighted mean of models."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._data.types import Listed, Values
from jaxgrey._model.checks import checked_estimate
from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.options import Readable, number
from jaxgrey._model.protocol import Estimate, Model, Parameters, Traits, check_model, is_model, members, unread_by_all
from jaxgrey._model.spread import Bounds, Spread, mean_spread, weighted_sum
from jaxgrey._model.status import Reason, failed
from jaxgrey._model.uncertainty import spread_of
from jaxgrey._numerics.guards import all_finite, isolated, nan_where


class Blend(Readable):
    """The parameters of `Combination`: the weight and the parameters of each member.

    Attributes:
        weights: each member's weight, `(..., members)`. They sum to one, and a member that could not be fitted has a
            weight of zero.
        members: a tuple with each member's own parameters, which are NaN if that member could not be fitted.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> params = jg.fit(jg.Combination([jg.Grey(), jg.Auto()], [3, 1]), x).params
        >>> params.weights
        array([0.75, 0.25])
    """

    weights: Float[Values, "*batch members"]
    members: tuple[eqx.Module, ...]


class Mix(NamedTuple):
    """The theta of an `Ensemble`.

    Attributes:
        weights: each member's weight in the mean.
        fits: one for each member that could be fitted, and zero for the others.
        thetas: each member's own theta.
        losses, tested: for `Best` only, each member's backtest loss, and one if it could be tested or zero if not.
    """

    weights: Float[Array, " members"]
    fits: Float[Array, " members"]
    thetas: list[PyTree]
    losses: Float[Array, " members"] | None = None
    tested: Float[Array, " members"] | None = None


def check_members(name: str, models: Sequence[Model]) -> tuple[Model, ...]:
    """Check that an argument is a non-empty list of models with the same `outputs`, and return it as a tuple."""
    if not isinstance(models, Sequence) or not models:
        raise TypeError(f"{name} must be a list of one or more models; got {models!r}")
    checked = tuple(map(check_model, models))
    if len(outputs := {model.outputs for model in checked}) > 1:
        raise ValueError(f"{name} must have the same outputs; got {outputs}")
    return checked


class Ensemble(Model[Parameters]):
    """The base of `Combination` and `Best`, whose values are a weighted mean of models. Its theta is a `Mix`."""

    @property
    def outputs(self) -> int | None:
        return members(self)[0].outputs

    def declared_traits(self) -> Traits:
        each = [member.traits for member in members(self)]
        some = {name: any(getattr(one, name) for one in each) for name in ("stepped", "averages", "costly")}
        every = {k: all(getattr(one, k) for one in each) for k in ("regular_only", "step_by_step", "exponential")}
        drivers = {"lags": tuple(sorted({lag for one in each for lag in one.lags})), "unread": unread_by_all(each)}
        return super().declared_traits().but(breakdown=min(one.breakdown for one in each), **some, **every, **drivers)

    def weighted(self, each: Sequence[Estimate], weights: Float[Array, " members"]) -> Estimate:
        """Combine the members' estimates into one, leaving out those that failed and rescaling the other weights."""
        reasons = jnp.stack([estimate.reason for estimate in each])
        wanted = weights > 0
        kept = wanted & ~failed(reasons)
        weights = jnp.where(failed(reasons), 0, weights)
        thetas = [jax.tree.map(lambda a, e=e: jnp.where(failed(e.reason), jnp.zeros_like(a), a), e.theta) for e in each]

        def most(values: list[Any]) -> Array:
            return jnp.where(kept, jnp.stack(values), 0).max()

        dropped = jnp.where((wanted & ~kept).any(), np.int8(Reason.MEMBER_DROPPED), np.int8(Reason.OK))
        reason = jnp.where(kept.any(), jnp.maximum(most(list(reasons)), dropped), reasons.max())
        shares = weights / jnp.where(kept.any(), weights.sum(), 1)
        theta = Mix(shares, (~failed(reasons)).astype(weights.dtype), thetas)
        return Estimate(theta, reason, most([e.unknowns for e in each]), most([e.condition for e in each]))

    def _mean(self, values: Callable[..., Array], theta: PyTree, *args: Any) -> Float[Array, "m d"]:
        """Take the weighted mean of `values(member, its theta, *args)`. NaN in a member of weight zero is ignored."""
        total = 0
        for weight, member, own in zip(theta.weights, members(self), theta.thetas, strict=True):
            part = isolated(values, lambda result: ~all_finite(result))(member, own, *args)
            total += weight * jnp.where((weight > 0) | all_finite(part), part, 0)
        return jnp.asarray(total)

    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n d"]:
        return self._mean(_fitted, theta, series)

    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        return self._mean(_predict, theta, series, future)

    def spread(self, theta: PyTree, series: Series, future: Future) -> Spread | None:
        pairs = list(zip(members(self), theta.thetas, strict=True))
        # If no member has its own rule for intervals, the general rule is applied to the mean as a single model.
        if all(member.spread(own, series, future) is None for member, own in pairs):
            return None
        each = [isolated(_spread, lambda found: ~all_finite(found.scale))(*pair, series, future) for pair in pairs]
        return mean_spread(each, theta.weights)

    def _bounds(self, theta: PyTree, series: Series, future: Future) -> Bounds | None:
        each = [member._bounds(own, series, future) for member, own in zip(members(self), theta.thetas, strict=True)]
        if not (known := [one for one in each if one is not None]):
            return None
        ends = zip(*(one or Bounds.open(known[0].low) for one in each), strict=True)
        return Bounds(*(weighted_sum(theta.weights, end) for end in ends))

    def _as_chosen(self, theta: PyTree, series: Series) -> Model:
        fixed = (member._as_chosen(own, series) for member, own in zip(members(self), theta.thetas, strict=True))
        return jax.tree.map(
            lambda part: next(fixed) if is_model(part) else part,
            self,
            is_leaf=lambda part: part is not self and is_model(part),
        )

    def _blend(self, theta: PyTree, series: Series) -> Blend:
        each = zip(members(self), theta.fits, theta.thetas, strict=True)
        return Blend(theta.weights, tuple(nan_where(ok == 0, member.params(own, series)) for member, ok, own in each))


class Combination(Ensemble[Blend]):
    """Fit several models to each series, and take the weighted mean of their fitted values and of their forecasts.

    A member that cannot be fitted to a series is left out of that series' mean, and the series gets the status
    `DEGENERATE`. `fit.params` is a `Blend`.

    Args:
        members: the models to combine. All must have the same `outputs`.
        weights: one non-negative number for each member, `(members,)` or `(..., members)`. They are scaled to sum to 1.
            By default they are equal.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Combination([jg.Grey(), jg.IntegralMatching()]), x, 2).round(1)
        array([25.7, 28.8])
    """

    members: tuple[Model, ...]
    weights: Annotated[Float[Values, "*batch members"], Search(0.0, 1.0, axis="vector", limits=(0, np.inf))]

    def __init__(self, members: Sequence[Model], weights: Float[ArrayLike, "*batch members"] | Listed | None = None):
        self.members = check_members("members", members)
        self.weights = number("weights", np.full(len(members), 1 / len(members)) if weights is None else weights, 0)
        if self.weights.shape[-1:] != (len(members),):
            raise ValueError(
                f"weights must have one entry for each of {len(members)} members; got {self.weights.shape}"
            )
        if isinstance(self.weights, np.ndarray) and not self.weights.sum(-1).all():
            raise ValueError("weights must not all be zero")

    def declared_traits(self) -> Traits:
        traits = super().declared_traits()
        return traits if len(self.members) > 1 else traits.but(tunable=self.members[0].traits.tunable)

    def estimate(self, series: Series) -> Estimate:
        return self.weighted([fit_member(member, series) for member in self.members], jnp.asarray(self.weights))

    def params(self, theta: PyTree, series: Series) -> Blend:
        return self._blend(theta, series)

    def equation(self, params: Blend) -> list[str]:
        return [
            f"weight {weight:.3f}  {member.name}: " + ("; ".join(member.equation(own)) if weight else "left out")
            for weight, member, own in zip(params.weights, self.members, params.members, strict=True)
        ]


def fit_member(member: Model, series: Series) -> Estimate:
    """Fit one member of an ensemble. If it fails, it contributes nothing to derivatives."""
    estimate = isolated(checked_estimate, lambda result: failed(result.reason))(member, series)
    return estimate._replace(unknowns=jnp.asarray(estimate.unknowns, jnp.int32))


def _fitted(member: Model, theta: PyTree, series: Series) -> Float[Array, "n d"]:
    return jnp.where(series.mask[:, None], member.fitted(theta, series), 0)


def _predict(member: Model, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
    values = member.predict(theta, series, future)
    return jnp.where(series.irregular(future), jnp.nan, values) if member.traits.regular_only else values


def _spread(member: Model, theta: PyTree, series: Series, future: Future) -> Spread:
    return spread_of(member, member.estimate(series)._replace(theta=theta), series, future)
