"""The losses by which models are compared, on one series."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxgrey._data.series import Series
from jaxgrey._data.types import Values, namespace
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


class Yardstick(NamedTuple):
    """What errors are measured against: each output's working unit, and its mean absolute change in that unit."""

    unit: Float[Values, "d *batch"]
    change: Float[Values, "d *batch"]

    @staticmethod
    def of(train: Series) -> "Yardstick":
        """From the series that a model was fitted to."""
        changes = jnp.abs(jnp.diff(train.scaled, axis=0)).sum(0)
        return Yardstick(train.scale, divide(changes, (train.count - 1).astype(changes.dtype)))


def named_score(loss: str, actual: Any, predicted: Any, keep: Any, yardstick: Yardstick) -> Any:
    """The mean of a named loss over the kept values, in working units. Arrays are `(m, d, *batch)`, of NumPy or JAX."""
    xp = namespace(actual, predicted, yardstick.unit)

    def ratio(a: Any, b: Any, otherwise: Any = 0) -> Any:
        return xp.where(b == 0, otherwise, a / xp.where(b == 0, 1, b))

    unit = 1 / (yardstick.unit.max(0) if _DIMENSION[loss] else yardstick.unit[None])
    actual, predicted = actual * unit, predicted * unit
    error = abs(predicted - actual)
    if loss in ("mse", "rmse"):
        each = (predicted - actual) ** 2
    elif loss == "mape":
        each, keep = 100 * ratio(error, abs(actual)), keep & (actual != 0)
    elif loss == "smape":
        each = 200 * ratio(error, abs(actual) + abs(predicted))
    elif loss == "mase":
        each = ratio(error, yardstick.change[None], error)  # a flat series is scaled by its level
    else:
        each = error
    mean = ratio(xp.where(keep, each, 0).sum((0, 1)), keep.sum((0, 1), dtype=error.dtype))
    return mean if loss != "rmse" else np.sqrt(mean) if xp is np else root(mean)


def own_score(
    loss: Callable[[Array, Array], Array], actual: Float[Array, "m d"], predicted: Array
) -> Float[Array, " m"]:
    """The caller's loss of each observation."""
    return jax.vmap(functools.partial(_of_one, loss))(jnp.stack([actual, predicted], 1))


def score(
    loss: Loss, actual: Float[Array, "m d"], predicted: Float[Array, "m d"], seen: Bool[Values, " m"], train: Series
) -> Float[Array, ""]:
    """The mean loss over the seen rows, in the working unit of the training series. See `in_caller_units`."""
    keep = jnp.broadcast_to(seen[:, None], actual.shape)
    actual, predicted = (jnp.where(keep, v, train.scale[None]) for v in (actual, predicted))
    if callable(loss):
        return divide(jnp.where(seen, own_score(loss, actual, predicted), 0).sum(), seen.sum(dtype=actual.dtype))
    return named_score(loss, actual, predicted, keep, Yardstick.of(train))


def in_caller_units(loss: Loss, value: Any, unit: Float[Values, "d *batch"]) -> Any:
    """A `score` on the original scale, given the working unit of each output."""
    return value if callable(loss) else value * unit.max(0) ** _DIMENSION[loss]
