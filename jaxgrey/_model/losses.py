"""The losses by which models are compared, on one series."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxgrey._data.series import Series
from jaxgrey._data.types import Values
from jaxgrey._model.functions import captured
from jaxgrey._model.options import choice
from jaxgrey._numerics.guards import divide, root
from jaxgrey._numerics.loops import by_jacobian

Loss = str | Callable[[Float[Array, " d"], Float[Array, " d"]], Float[Array, "..."]]

# The power of the data's unit that each named loss carries.
_DIMENSION = {"mse": 2, "rmse": 1, "mae": 1, "mape": 0, "smape": 0, "mase": 0}
# The losses that are built on absolute values, whose minimum lies at a point where they are not differentiable.
KINKED = ("mae", "mape", "smape", "mase")


def check_loss(loss: Any, outputs: int | None) -> Loss:
    """Check the `loss` option of a model with these outputs. A function is frozen by `captured`."""
    if callable(loss):
        return captured(loss, ((outputs or 1,),) * 2)
    return choice("loss, if not a function,", loss, tuple(_DIMENSION))


def _of_one(loss: Callable[[Array, Array], Array], pair: Float[Array, "2 d"]) -> Float[Array, ""]:
    """Evaluate the caller's loss function on one pair of actual and predicted values.

    A function with a `custom_vjp` supports only reverse mode, so it is wrapped to support forward mode too.
    """

    def mean(pair: Array) -> Array:
        return jnp.mean(loss(pair[0], pair[1])).astype(pair.dtype)

    return (by_jacobian(mean, reverse=True) if "custom_vjp" in str(jax.make_jaxpr(mean)(pair)) else mean)(pair)


def _named(loss: str, actual: Array, predicted: Array, keep: Array, train: Series) -> Float[Array, ""]:
    """The mean of a built-in loss over the values that `keep` marks, in working units."""
    unit = 1 / (train.scale.max() if _DIMENSION[loss] else train.scale[None])
    actual, predicted = actual * unit, predicted * unit
    each = error = abs(predicted - actual)
    if loss in ("mse", "rmse"):
        each = (predicted - actual) ** 2
    elif loss == "mape":
        each, keep = 100 * divide(error, abs(actual)), keep & (actual != 0)
    elif loss == "smape":
        each = 200 * divide(error, abs(actual) + abs(predicted))
    elif loss == "mase":
        # A constant series has no changes to divide by, so its error is left in working units.
        change = divide(jnp.abs(jnp.diff(train.scaled, axis=0)).sum(0), (train.count - 1).astype(error.dtype))
        each = divide(error, change[None], error)
    mean = divide(jnp.where(keep, each, 0).sum(), keep.sum(dtype=error.dtype))
    return root(mean) if loss == "rmse" else mean


def score(
    loss: Loss, actual: Float[Array, "m d"], predicted: Float[Array, "m d"], seen: Bool[Values, " m"], train: Series
) -> Float[Array, ""]:
    """The mean loss over the rows that `seen` marks.

    A built-in loss is in the working units of the training series, and `in_caller_units` converts it back.
    """
    keep = jnp.broadcast_to(seen[:, None], actual.shape)
    actual, predicted = (jnp.where(keep, v, train.scale[None]) for v in (actual, predicted))
    if callable(loss):
        each = jax.vmap(functools.partial(_of_one, loss))(jnp.stack([actual, predicted], 1))
        return divide(jnp.where(seen, each, 0).sum(), seen.sum(dtype=actual.dtype))
    return _named(loss, actual, predicted, keep, train)


def in_caller_units(loss: Loss, value: Float[Array, ""], unit: Float[Array, " d"]) -> Float[Array, ""]:
    """A `score` on the original scale, given the working unit of each output."""
    return value if callable(loss) else value * unit.max() ** _DIMENSION[loss]
