"""`Pooled`, whose series learn from each other: evidence from each, one reduction, and a fit given the result."""

from collections.abc import Callable
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxgrey._auto import pool
from jaxgrey._auto.model import Auto
from jaxgrey._data.series import Series
from jaxgrey._data.types import Values, namespace
from jaxgrey._equations.linear import Linear
from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.options import with_fields
from jaxgrey._model.protocol import Estimate, Model, Parameters, Traits, check_model
from jaxgrey._numerics.guards import divide, divide_in, magnitude, root
from jaxgrey._numerics.lstsq import Columns, columns_of, combine, with_inverse_root
from jaxgrey._wrappers.bounded import Bounded
from jaxgrey._wrappers.drivers import Effects, WithDrivers
from jaxgrey._wrappers.seasonal import Seasonal
from jaxgrey._wrappers.transformed import Shifted
from jaxgrey._wrappers.wrapper import Inside, Wrapper, innermost

PASSED_THROUGH = Bounded | Seasonal | Shifted | WithDrivers
ROUNDS = 12  # of the estimate of how far the series' coefficients differ
FEWEST = 3  # series, from which that can be estimated
OUTLYING = 3.0  # a coefficient that lies more standard deviations than this from the others keeps more of its own value
UNKNOWN = -1  # in place of the variance of a coefficient that the data says nothing about

Pool = Annotated[Float[Values, "*batch k"] | None, Search(axis="vector")]


def _measured(columns: Columns, targets: Columns, weights: Array | None, freedom: Array) -> Float[Array, "2 d k"]:
    """The coefficients of a regression, and their variances, which are enlarged if few residuals show the noise."""
    values, inverse_root = with_inverse_root(columns, targets, weights)
    squares = (jnp.stack(targets) - jnp.stack(combine(values, columns))) ** 2
    noise = (squares if weights is None else squares * weights[None]).sum(1) * (freedom + 1) / freedom.clip(1) ** 2
    inverse = jnp.sum(inverse_root**2, 0)[None]
    return jnp.stack([values, jnp.where((inverse > 0) & (freedom > 0), noise[:, None] * inverse, UNKNOWN)])


def _rate(model: Linear, theta: PyTree, series: Series) -> Float[Array, " 2"]:
    """The growth rate A, and its variance."""
    columns, targets, _, weights, _ = model.design(series).without_padding(series)
    freedom = (series.count - 1 - len(columns)).astype(series.x.dtype)
    return jnp.stack([theta.A[0, 0], _measured(columns[::-1], targets, weights, freedom)[1, 0, -1]])


def _elasticities(model: WithDrivers, series: Series) -> tuple[Float[Array, " 2*d*p"], Float[Array, "d p"]]:
    """The drivers' effects without units and then their variances, and the effect in working units of one such unit.

    A driver is measured against its mean size where it is not zero, so a promotion counts as one however rare it is.
    """
    (moves, targets, freedom), sizes = model.changes(series), jnp.abs(series.drivers[0])
    sizes, whole = sizes / magnitude(sizes)[None], 1 / magnitude(sizes)
    usual = divide(series.total(sizes**2), series.total(sizes), whole)
    unit = series.mean(jnp.abs(series.scaled))[:, None] / usual[None]
    values, variances = _measured(columns_of(moves), columns_of(targets), None, freedom)
    variances = jnp.where(variances < 0, UNKNOWN, divide(variances, unit**2, UNKNOWN))
    return jnp.stack([divide(values, unit), variances]).ravel(), unit


def _has_rate(model: Model) -> bool:
    return isinstance(model, Linear) and model.outputs in (None, 1)


def evidence(model: Model, theta: PyTree, series: Series) -> dict[str, Float[Array, " k"]]:
    """What one series tells its pool, by the name of the field of `Pooled` that will hold the result."""
    if isinstance(model, PASSED_THROUGH):
        own = {"effects": _elasticities(model, series)[0]} if isinstance(model, WithDrivers) else {}
        return evidence(*model.inside(theta, series)) | own
    if isinstance(model, Auto):
        return {"trend": pool.evidence(model._history(series)[0])}
    return {"trend": _rate(model, theta, series)} if _has_rate(model) else {}  # type: ignore[arg-type]


def _allowed(gap: Any, variance: Any, spread: Any) -> Any:
    """The variance of a true coefficient about its pool's mean: the pool's `spread`, or more if it is an outlier."""
    return namespace(gap, spread).maximum(spread, (gap / OUTLYING) ** 2 - variance)


def reduced(model: "Pooled", name: str, found: Float[Values, "series k"], total: Callable[[Any], Any]) -> Any:
    """The pool, from each series' evidence, which is NaN if it failed. `total` sums over the series of each pool.

    For coefficients it holds their mean and the variance of the true ones about it, by restricted maximum likelihood.
    """
    xp = namespace(found)
    usable = ~xp.isnan(found[:, :1])
    if name == "trend" and isinstance(innermost(model), Auto):
        return total(found if xp is np and usable.all() else xp.where(usable, found, 0))
    known = usable & (xp.split(found, 2, 1)[1] >= 0)
    values, variances = (xp.where(known, part, 0) for part in xp.split(found, 2, 1))
    count = total(known.astype(found.dtype))
    mean = divide_in(xp, total(values), count)
    spread = divide_in(xp, total(xp.where(known, values - mean, 0) ** 2), count)
    for _ in range(ROUNDS):
        weights = xp.where(known, divide_in(xp, spread, variances + _allowed(values - mean, variances, spread), 1), 0)
        mean = divide_in(xp, total(weights * values), total(weights), mean)
        excess = divide_in(xp, total(weights**2 * ((values - mean) ** 2 - variances)), total(weights**2))
        spread = xp.maximum(excess, 0) + divide_in(xp, spread, total(weights))
    return xp.concatenate([mean, xp.where(count < FEWEST, UNKNOWN, spread)], 1)


def _drawn_in(own: Float[Array, " 2*k"], prior: Float[Values, " 2*k"]) -> tuple[Array, Array, Bool[Array, " k"]]:
    """Coefficients after they are drawn towards their pool's mean, their standard errors, and where there is a pool."""
    (value, variance), (mean, spread) = own.reshape(2, -1), jnp.reshape(prior, (2, -1))
    allowed = jnp.where(variance < 0, spread, _allowed(value - mean, variance, spread))
    share = jnp.where(variance < 0, 1, divide(variance, variance + allowed))
    return value + share * (mean - value), root(share * allowed), spread >= 0


class _WithPooledDrivers(WithDrivers[Parameters]):
    prior: Float[Array, " k"]

    def adjustment(self, series: Series) -> Effects:
        (own, unit), alone = _elasticities(self, series), super().adjustment(series)
        if own.shape != self.prior.shape:
            raise ValueError(f"the pool was learnt with {len(self.prior) // 2} effects; this has {len(own) // 2}")
        sizes, errors, known = (part.reshape(unit.shape) for part in _drawn_in(own, self.prior))
        return jax.tree.map(lambda pooled, own: jnp.where(known, pooled * unit, own), Effects(sizes, errors), alone)


class _WithPooledTrend(Wrapper[Parameters]):
    """`step` is that of the pool's series. The means of whole cycles, which `Seasonal` also fits, have a longer one."""

    prior: Float[Values, " k"]
    step: Float[Array, ""]

    def estimate(self, series: Series) -> Estimate:
        model: Any = self.model
        alone = model.estimate(series)
        if isinstance(model, Auto):
            sums, history = jnp.where(series.step == self.step, self.prior, 0), model._history(series)[0]
            return alone._replace(theta=pool.pooled(pool.learnt_layers(), alone.theta, history, sums))
        rate, _, known = _drawn_in(own := _rate(model, alone.theta, series), self.prior)
        rate = jnp.where(known, rate if model.growth is None else rate.clip(*model.growth), own[0])
        return with_fields(model, growth=jnp.tile(rate, 2)).estimate(series)


def _shares(model: Model) -> bool:
    inside = isinstance(model, PASSED_THROUGH) and _shares(model.model)
    return inside or isinstance(model, Auto | WithDrivers) or _has_rate(model)


class Pooled(Wrapper[Parameters]):
    """A model whose series learn from the others of their batch. The data decide how much is shared.

    With `Auto`, each trend is adjusted by how the whole pool moves. The growth rate A of `Grey` and `IntegralMatching`,
    and the elasticities of `WithDrivers`, are drawn towards the pool's mean as far as they are uncertain and alike.

    `fit.model` holds the pool that was learnt, and uses it for any new series. `fit.params` are the inner model's.
    Intervals and standard errors count a growth rate as no more certain than the series alone makes it.

    Args:
        model: `Auto`, a linear model of one output, or `WithDrivers` of any model. It may lie inside `Seasonal`,
            `Bounded` and `Shifted`. `Pooled` goes outside them all.

    Examples:
        >>> panel = [[10, 12], [50, 61], [7, 8.2], [31, 38], [90, 106], [4, 4.9]]
        >>> fit = jg.fit(jg.Pooled(jg.Auto()), panel)
        >>> bool(jg.forecast(fit.model, [20, 24], 1)[0] > jg.forecast(jg.Auto(), [20, 24], 1)[0] + 1)
        True
    """

    trend: Pool
    effects: Pool

    def __init__(self, model: Model[Parameters]):
        self.model, self.trend, self.effects = check_model(model), None, None
        if not _shares(model):
            raise TypeError(f"only Auto, WithDrivers and linear models of one output can be pooled; got {model.name}")

    @property
    def _has_pool(self) -> bool:
        return self.trend is not None or self.effects is not None

    def declared_traits(self) -> Traits:
        return self.model.traits.but(takes_params=False)

    def inside(self, theta: PyTree, series: Series) -> Inside:
        return Inside(self.model, theta, series)

    def _informed(self, model: Model, step: Float[Array, ""]) -> Model:
        """A model inside this one, changed so that it estimates with the pool. Its theta means what it did."""
        if not isinstance(model, PASSED_THROUGH):
            return model if self.trend is None else _WithPooledTrend(model, self.trend, step)
        inner = self._informed(model.model, step)
        if isinstance(model, WithDrivers) and self.effects is not None:
            return with_fields(_WithPooledDrivers, model=inner, prior=self.effects)
        return with_fields(model, model=inner)

    def estimate(self, series: Series) -> Estimate:
        if not self._has_pool:
            raise TypeError(
                "Pooled needs a whole batch, so it must be the outermost model of a fit, a forecast or a backtest, as "
                "in Pooled(Seasonal(Auto(), 4)). Anywhere else, use the model of such a fit, which holds its pool"
            )
        return self._informed(self.model, series.step).estimate(series)

    def _as_chosen(self, theta: PyTree, series: Series) -> Model:
        return self.model._as_chosen(theta, series)

    def _borrowed(self) -> Bool[Array, " p"] | None:
        return None if self.effects is None else (self.effects.reshape(2, self.outputs or 1, -1)[1] >= 0).all(0)

    def equation(self, params: Parameters) -> list[str]:
        return [*self.model.equation(params), "pooled with other series"]


def lacks_pool(model: Model) -> bool:
    """Whether a model has yet to learn its pool from a batch."""
    return type(model) is Pooled and not model._has_pool
