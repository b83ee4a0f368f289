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
KINKED = ("mae", "mape", "smape", "mase")  # a minimum of these lies where they have no derivative


def check_loss(loss: Any, outputs: int | None) -> Loss:
    """Check the `loss` option of a model with these outputs. A function is fixed as it is now."""
    if callable(loss):
        return captured(loss, ((outputs or 1,),) * 2)
    return choice("loss, if not a function,", loss, tuple(_DIMENSION))


def _of_one(loss: Callable[[Array, Array], Array], pair: Float[Array, "2 d"]) -> Float[Array, ""]:
    """The caller's loss of one observation. A `custom_vjp` gets the forward mode that it lacks."""

    def mean(pair: Array) -> Array:
        return jnp.mean(loss(pair[0], pair[1])).astype(pair.dtype)

    return (by_jacobian(mean, reverse=True) if "custom_vjp" in str(jax.make_jaxpr(mean)(pair)) else mean)(pair)


def score(
    loss: Loss, actual: Float[Array, "m d"], predicted: Float[Array, "m d"], seen: Bool[Values, " m"], train: Series
) -> Float[Array, ""]:
    """The mean loss over the seen rows, in the working unit of the training series. See `in_caller_units`."""
    keep = jnp.broadcast_to(seen[:, None], actual.shape)
    actual, predicted = (jnp.where(keep, v, train.scale[None]) for v in (actual, predicted))
    if callable(loss):
        each = jax.vmap(functools.partial(_of_one, loss))(jnp.stack([actual, predicted], 1))
        return divide(jnp.where(seen, each, 0).sum(), seen.sum(dtype=actual.dtype))
    unit = 1 / (train.scale.max() if _DIMENSION[loss] else train.scale[None])
    actual, predicted = actual * unit, predicted * unit
    error = predicted - actual
    if loss in ("mse", "rmse"):
        each = error**2
    elif loss == "mape":
        each, keep = 100 * divide(jnp.abs(error), jnp.abs(actual)), keep & (actual != 0)
    elif loss == "smape":
        each = 200 * divide(jnp.abs(error), jnp.abs(actual) + jnp.abs(predicted))
    elif loss == "mase":
        naive = divide(jnp.abs(jnp.diff(train.scaled, axis=0)).sum(0), (train.count - 1).astype(error.dtype))
        each = divide(jnp.abs(error), naive[None], jnp.abs(error))  # a flat series is scaled by its level
    else:
        each = jnp.abs(error)
    mean = divide(jnp.where(keep, each, 0).sum(), keep.sum(dtype=error.dtype))
    return root(mean) if loss == "rmse" else mean


def in_caller_units(loss: Loss, value: Float[Array, ""], train: Series) -> Float[Array, ""]:
    """A `score` on the original scale."""
    return value if callable(loss) else value * train.scale.max() ** _DIMENSION[loss]
