"""Nonlinear least squares by Levenberg-Marquardt.

Optimistix 0.1 calls LAPACK for each series and has a host callback in its derivative, so it does not export for CUDA.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from jaxgrey._numerics.implicit import following
from jaxgrey._numerics.linalg import matvec
from jaxgrey._numerics.loops import select
from jaxgrey._numerics.lstsq import least_squares

Residuals = Callable[[Float[Array, " k"], PyTree], Float[Array, " m"]]


def minimise(
    residuals: Residuals, start: Float[Array, " k"], args: PyTree, steps: int = 100
) -> tuple[Float[Array, " k"], Bool[Array, ""]]:
    """A local minimum of the squared residuals, never worse than the start beyond rounding, and whether it converged.

    Residuals are differences of numbers of order one. The minimum is differentiable in `args`.
    `residuals` must not close over traced values.
    """
    z, converged = _minimise(residuals, steps, *lax.stop_gradient((start, args)))
    return following(lambda z, args: jnp.sum(residuals(z, args) ** 2), z, args, converged), converged


class _Point(NamedTuple):
    z: Float[Array, " k"]
    loss: Float[Array, ""]
    residuals: Float[Array, " m"]
    jacobian: Float[Array, "k m"]


class _State(NamedTuple):
    """`gain` is what the step to `trial` promised."""

    taken: Array
    done: Bool[Array, ""]
    trial: Float[Array, " k"]
    damping: Float[Array, ""]
    gain: Float[Array, ""]
    best: _Point


def _minimise(residuals: Residuals, steps: int, start: Array, args: PyTree) -> tuple[Array, Array]:
    eps = float(jnp.finfo(start.dtype).eps)
    k, m = len(start), len(jax.eval_shape(residuals, start, args))
    eye = jnp.eye(k, dtype=start.dtype)

    def step(state: _State) -> _State:
        count, _, trial, damping, gain, best = state
        r, jacobian = jax.vmap(lambda v: jax.jvp(lambda z: residuals(z, args), (trial,), (v,)), out_axes=(None, 0))(eye)
        loss = jnp.sum(r**2)
        # A loss within rounding of the best is accepted: the gradient still knows the way when the loss does not.
        noise = 8 * eps * jnp.sqrt(best.loss)
        better = (loss <= best.loss + noise) & jnp.isfinite(jacobian).all()
        kept = jnp.clip(jnp.nan_to_num((best.loss - loss + noise) / gain, nan=1), 0, 1)  # of the gain that was promised
        z, _, r, jacobian = best = select(better, _Point(trial, loss, r, jacobian), best)
        damping = damping * jnp.where(better, jnp.maximum(0.1, 1 - (2 * kept - 1) ** 3), 8)
        norms = jnp.sum(jacobian**2, 1)
        weights = jnp.concatenate([jnp.ones_like(r), damping * norms])
        move = least_squares(list(jnp.concatenate([jacobian, eye], 1)), [jnp.pad(-r, (0, k))], weights).coefficients[0]
        gain = jnp.sum(matvec(jacobian.T, move) ** 2)
        done = gain * jnp.where(better, 1 + 100 * damping, 1) <= eps * best.loss + m * eps**2
        return _State(count + 1, done, z + move, damping, gain, best)

    first = _Point(start, jnp.asarray(jnp.inf, start.dtype), jnp.zeros(m, start.dtype), jnp.zeros((k, m), start.dtype))
    state = _State(jnp.int32(0), jnp.asarray(False), start, jnp.asarray(1e-3, start.dtype), first.loss, first)
    _, done, _, _, _, best = lax.while_loop(lambda state: (state.taken < steps) & ~state.done, step, state)
    return best.z, done & jnp.isfinite(best.loss)
