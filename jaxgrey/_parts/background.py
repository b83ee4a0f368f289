"""Background values: z[k] = lambda[k] y[k-1] + (1 - lambda[k]) y[k] stands for y over an interval."""

from typing import Annotated, Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int8

from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.options import number
from jaxgrey._model.series import Series
from jaxgrey._model.status import Reason, flag
from jaxgrey._model.types import Listed, Values
from jaxgrey._numerics.exponential import phi
from jaxgrey._numerics.guards import all_finite, divide

Background = Annotated[
    Float[Values, "*batch #n-1"] | str | None, Search(0.0, 1.0, axis="intervals", trials=5, limits=(0, 1))
]
GivenBackground = Float[ArrayLike, "*batch #n-1"] | Listed | str


def check_background(background: Any) -> Any:
    """Check the `background` option."""
    return number("background", background, 0, 1, names=tuple(_RULES))


def background_weights(background: Any, series: Series) -> Float[Array, "#n-1 #d"]:
    """Lambda for each interval. One that spans a gap takes the value given for its last part."""
    if isinstance(background, str):
        return _RULES[background](series)
    if background.size == 1:
        return background.reshape(1, 1)
    return background[jnp.clip(series.position[1:] - 1, 0, len(background) - 1), None]


def background_values(
    background: Any, y: Float[Array, "n d"], slopes: Float[Array, "n-1 d"], series: Series
) -> tuple[Float[Array, "n-1 d"], Int8[Array, ""]]:
    """z, from y and its mean slope over each interval, and a flag for data that the rule cannot take."""
    weight = background_weights(background, series)
    undefined = ~all_finite(weight) if isinstance(background, str) else False
    return y[1:] - weight * series.widths[:, None] * slopes, flag(undefined, Reason.OUT_OF_DOMAIN)


def _trend_and_potency(series: Series) -> Float[Array, "n-1 d"]:
    """One minus a running mean of each value's triangular membership, in which each row counts twice the last."""
    x = series.scaled
    trend = jnp.arange(1, len(x), dtype=x.dtype)[:, None] * jnp.diff(x, axis=0)
    smallest, largest = x.min(0), x.max(0)

    def mean_where(chosen: Array) -> Array:
        return divide(jnp.where(chosen, trend, 0).sum(0), chosen.sum(0, x.dtype))

    low, high = (smallest + mean_where(trend < 0))[None], (largest + mean_where(trend > 0))[None]
    peak = (smallest + largest)[None] / 2
    # A constant series has no triangle; one half gives it the trapezoid.
    potency = jnp.where(x <= peak, divide(x - low, peak - low, 0.5), divide(high - x, high - peak, 0.5))
    _, sums = lax.scan(lambda done, row: (done / 2 + row, done / 2 + row), potency[0], potency[1:])
    return 1 - sums / (2 - 0.5 ** jnp.arange(1, len(x), dtype=x.dtype))[:, None]


def _exponential(series: Series) -> Float[Array, "n-1 d"]:
    """The weight that makes z exact for the exponential through x[k-1] and x[k]; NaN if there is none."""
    x, h = series.scaled, jnp.diff(series.t)
    ratio = jnp.where((x[1:] == 0) & (x[:-1] == 0), 1, divide(x[1:], x[:-1], -1))
    # Each x is a mean over its interval, so the ratio spans the distance between two midpoints.
    share = divide(2 * h, h + jnp.concatenate([h[:1], h[:-1]]))
    growth = jnp.log(jnp.where(ratio > 0, ratio, jnp.nan)) * share[:, None]
    _, phi_1, phi_2 = (p.reshape(growth.shape) for p in phi(growth.reshape(-1, 1, 1), 2))
    return 1 - phi_2 / phi_1


_RULES = {"trend_potency": _trend_and_potency, "exponential": _exponential}
