"""The search for one series' minimum: screen a grid, then descend from its lowest valleys."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxgrey._numerics.loops import select
from jaxgrey._tuning.optimisers import Optimizer, bfgs, take_step

PATIENCE = 3  # steps without a change in the loss
FORWARD_VALUES = 3  # for so few values, forward mode is the cheaper

Objective = Callable[[Float[Array, " k"]], Float[Array, ""]]


class Minimum(NamedTuple):
    """The lowest loss seen, its coordinates, and whether the search came to rest there."""

    loss: Float[Array, ""]
    z: Float[Array, " k"]
    converged: Bool[Array, ""]


class _Best(NamedTuple):
    """The best point so far. `turned` says that the gradient changes abruptly beside it: a kink, or rounding."""

    value: Float[Array, ""]
    z: Float[Array, " k"]
    gradient: Float[Array, " k"]
    turned: Bool[Array, ""]

    @property
    def tolerance(self) -> float:
        return float(jnp.finfo(self.z.dtype).eps) ** 0.25

    @property
    def settled(self) -> Bool[Array, ""]:
        """A loss that stays the same shows nothing, since an optimiser may only be waiting."""
        return self.turned | (jnp.abs(self.gradient).max() <= self.tolerance)

    def seeing(self, value: Array, z: Array, gradient: Array) -> "_Best":
        near = (jnp.abs(z - self.z).max() <= self.tolerance) & jnp.isfinite(value)
        turns = near & (jnp.abs(gradient - self.gradient).max() > jnp.abs(self.gradient).max() / 2)
        moved = _Best(value, z, gradient, turns | (self.turned & near))
        return select(value < self.value, moved, self._replace(turned=self.turned | turns))


class _State(NamedTuple):
    taken: Int[Array, ""]
    still: Int[Array, ""]
    last: Float[Array, ""]
    z: Float[Array, " k"]
    optimizer: Any
    best: _Best


def _descend(objective: Objective, z: Array, level: Array, optimizer: Optimizer, steps: int) -> Minimum:
    """From one start, whose loss is `level`."""
    eps = float(jnp.finfo(z.dtype).eps)
    unit = jnp.where(level == 0, 1, jnp.abs(level))

    def relative(z: Array) -> Array:  # so that no learning rate depends on the units
        return objective(z) / unit

    def value_and_gradient(z: Array) -> tuple[Array, Array]:
        if len(z) > FORWARD_VALUES:
            return jax.value_and_grad(relative)(z)
        return jax.vmap(lambda v: jax.jvp(relative, (z,), (v,)), out_axes=(None, 0))(jnp.eye(len(z), dtype=z.dtype))

    def step(state: _State) -> _State:
        value, gradient = value_and_gradient(state.z)
        best = state.best.seeing(value, state.z, gradient)
        still = jnp.where(jnp.abs(value - state.last) <= eps**0.5 * jnp.abs(best.value) + eps, state.still + 1, 0)
        gradient = jnp.nan_to_num(gradient, posinf=0, neginf=0)
        z, inner = take_step(optimizer, state.z, state.optimizer, value, gradient, relative)
        return _State(state.taken + 1, still, value, z, inner, best)

    def going(state: _State) -> Array:
        resting = (state.still >= PATIENCE) & (state.best.settled | (optimizer is bfgs()))  # our own never waits
        return (state.taken < steps) & ~resting & jnp.isfinite(level)

    zero, never = jnp.zeros((), jnp.int32), jnp.asarray(jnp.inf, z.dtype)
    nowhere = _Best(never, z, jnp.full_like(z, jnp.inf), jnp.asarray(False))
    end = lax.while_loop(going, step, _State(zero, zero, never, z, optimizer.init(z), nowhere))
    return Minimum(end.best.value * unit, end.best.z, (end.still >= PATIENCE) & end.best.settled)


def search(
    objective: Objective,
    trials: Float[Array, "trials k"],
    levels: Float[Array, " trials"],
    optimizer: Optimizer,
    steps: int,
    starts: int,
) -> Minimum:
    """The best end of descents from the lowest of some trials, whose losses are `levels`."""
    # Neighbouring trials share a valley, so only the floor of each is a start. Row 0 is not part of a grid.
    left = jnp.pad(levels[1:-1], (2, 0), constant_values=jnp.inf)[: len(levels)]
    right = jnp.pad(levels[2:], 1, constant_values=jnp.inf)[: len(levels)]
    floors = jnp.where((levels <= left) & (levels <= right), levels, jnp.inf)

    def from_next_start(carry: tuple[Array, Minimum], _: None) -> tuple[tuple[Array, Minimum], None]:
        remaining, best = carry
        i = jnp.argmin(remaining)
        found = _descend(objective, trials[i], remaining[i], optimizer, steps)
        remaining = jnp.where(jnp.arange(len(trials)) == i, jnp.inf, remaining)
        return (remaining, select(found.loss < best.loss, found, best)), None

    nothing = Minimum(jnp.asarray(jnp.inf, levels.dtype), trials[0], jnp.asarray(False))
    return lax.scan(from_next_start, (floors, nothing), length=starts)[0][1]
