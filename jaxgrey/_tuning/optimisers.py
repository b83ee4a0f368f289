"""Optax optimisers for the searches. Optax is imported on first use, since it is slow to load."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxgrey._model.losses import Loss, check_loss
from jaxgrey._numerics.guards import divide
from jaxgrey._numerics.linalg import matvec
from jaxgrey._numerics.loops import select
from jaxgrey._runtime.settings import inside_jit

MAX_BFGS_SIZE = 256

# Optimisers that cannot be used, keyed by the name of their state's class, with the explanation to give the caller.
_UNUSABLE = {
    "SophiaState": "Sophia needs second derivatives of the loss, which a pass over the series does not give. For steps "
    "that follow the curvature, use optax.lbfgs()",
    "LookaheadState": "lookahead keeps two sets of them, so pass its inner optimiser",
    "SAMState": "SAM seeks a flat region, not the minimum, so pass its inner optimiser",
}


class Optimizer(Protocol):
    """An Optax gradient transformation."""

    @property
    def init(self) -> Callable[..., PyTree]: ...

    @property
    def update(self) -> Callable[..., tuple[PyTree, PyTree]]: ...


class _State(NamedTuple):
    """The state of BFGS: the last accepted point, the estimated inverse Hessian, and the longest step allowed."""

    z: Float[Array, " k"]
    value: Float[Array, ""]
    gradient: Float[Array, " k"]
    inverse: Float[Array, "k k"]
    reach: Float[Array, ""]


def _init(z: Float[Array, " k"]) -> _State:
    if len(z) > MAX_BFGS_SIZE:
        raise ValueError(f"the default optimiser takes at most {MAX_BFGS_SIZE} values; got {len(z)}. Pass an optimizer")
    return _State(z, jnp.asarray(jnp.inf, z.dtype), 0 * z, jnp.eye(len(z), dtype=z.dtype), jnp.asarray(0.05, z.dtype))


def _update(gradient: Array, state: _State, params: Array, *, value: Array, **_: Any) -> tuple[Array, _State]:
    """Return the next BFGS step if the last step passed the Armijo test, and otherwise backtrack along that step."""
    s, y = params - state.z, gradient - state.gradient
    slope, curvature = jnp.sum(state.gradient * s), jnp.sum(s * y)
    accepted = (value <= state.value + 1e-4 * slope) & jnp.isfinite(gradient).all()

    pull, rho = matvec(state.inverse, y), divide(1, curvature)
    outer = rho * (1 + rho * jnp.sum(y * pull)) * s[:, None] * s[None] - rho * (
        s[:, None] * pull[None] + pull[:, None] * s[None]
    )
    inverse = jnp.where(curvature > 0, state.inverse + outer, jnp.where(curvature < 0, 4, 1) * state.inverse)
    moved = _State(params, value, gradient, inverse, jnp.maximum(state.reach, jnp.minimum(3 * jnp.abs(s).max(), 1)))
    step = -matvec(inverse, gradient)
    step *= jnp.minimum(1, divide(moved.reach, jnp.abs(step).max()))

    # A rejected step is shortened to the minimum of a parabola that matches the loss at both its ends and the slope at
    # its start.
    share = jnp.clip(jnp.nan_to_num(-slope / (2 * (value - state.value - slope))), 0.1, 0.5)
    return select(accepted, (step, moved), ((share - 1) * s, state))


@functools.cache
def bfgs() -> Any:
    """Return the default optimiser: dense BFGS whose backtracking line search is spread over successive updates.

    Every series then needs exactly one evaluation of the loss per step. In contrast, `optax.lbfgs` runs a whole line
    search inside each update, so a block of series has to wait for the slowest one.
    """
    import optax

    return optax.GradientTransformationExtraArgs(_init, _update)


@functools.cache
def annealed_adam(rate: float, steps: int) -> Any:
    """Return Adam with clipped gradients and a learning rate that decays from `rate` to zero over `steps` steps."""
    import optax

    return optax.chain(optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(rate, steps)))


def check_objective(loss: Any, outputs: int | None) -> Loss:
    """Check a loss that is to be minimised. A function must not close over a value that JAX is tracing."""
    if callable(loss) and not inside_jit():
        one = np.ones(outputs or 1, jnp.result_type(float))
        # This trace only finds what the function closes over, so strict dtype promotion should not make it fail.
        with jax.numpy_dtype_promotion("standard"):
            if jax.closure_convert(lambda a, b: loss(a, b), one, one)[1]:
                raise TypeError("the loss closes over a traced value, in which the optimum has no derivative")
    return check_loss(loss, outputs)


def check_optimizer(optimizer: Any) -> Any:
    """Check the `optimizer` option."""
    if not (callable(getattr(optimizer, "init", None)) and callable(getattr(optimizer, "update", None))):
        raise TypeError(f"optimizer must be an Optax optimiser, such as optax.adam(0.05); got {optimizer!r}")
    searches_line(optimizer)
    return optimizer


@functools.lru_cache(maxsize=64)
def searches_line(optimizer: Optimizer) -> bool:
    """Find out whether an optimiser evaluates the objective during an update, as a line search does.

    It traces one trial step, and so also raises `TypeError` for an optimiser that cannot be used.
    """
    asked = []

    def objective(z: Array) -> Array:
        asked.append(True)
        return jnp.sum(z**2)

    def trial(z: Array) -> None:
        state = optimizer.init(z)
        for part in jax.tree.leaves(state, is_leaf=lambda part: type(part).__name__ in _UNUSABLE):
            if type(part).__name__ in _UNUSABLE:
                raise TypeError(_UNUSABLE[type(part).__name__])
        take_step(optimizer, z, state, z.sum(), z, objective)

    try:
        jax.eval_shape(trial, jnp.zeros(2))
    except (AttributeError, TypeError, ValueError) as error:
        raise TypeError(
            f"the optimizer must update one vector of coordinates from its gradient, as optax.adam does; {error}"
        ) from error
    return bool(asked)


def take_step(optimizer: Any, z: Array, state: Any, value: Array, gradient: Array, objective: Any) -> tuple[Array, Any]:
    """Apply one update, passing the extra arguments that line searches need. Return the new point and state."""
    import optax

    update = optax.with_extra_args_support(optimizer).update
    # Optax's line searches fail under strict dtype promotion.
    with jax.numpy_dtype_promotion("standard"):
        change, state = update(gradient, state, z, value=value, grad=gradient, value_fn=objective)
    return (z + change).astype(z.dtype), state
