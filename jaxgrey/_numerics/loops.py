"""A `while` loop that can be differentiated both ways."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, PyTree

State = TypeVar("State")


def select(condition: Bool[Array, ""], if_true: State, if_false: State) -> State:
    """`where` on every leaf of two trees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


@jax.custom_batching.custom_vmap
def _anywhere(flag: Bool[Array, "..."]) -> Bool[Array, ""]:
    """Whether a flag is set in any series. Being unbatched, it keeps a `cond` a real branch under `vmap`."""
    return jnp.any(flag)


@_anywhere.def_vmap
def _anywhere_batched(size: int, batched: list[bool], flag: Bool[Array, "..."]) -> tuple[Bool[Array, ""], bool]:
    return _anywhere(flag), False


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def loop(
    unfinished: Callable[[Any], Array], step: Callable[[Any, Any], Any], base: int, state: PyTree, args: PyTree
) -> PyTree:
    """Apply `step(state, args)` while `unfinished(state)`, at most `base**2` times.

    The two functions must not close over traced values: pass those in `args`.
    """
    return lax.while_loop(
        lambda carry: unfinished(carry[1]) & (carry[0] < base**2),
        lambda carry: (carry[0] + 1, step(carry[1], args)),
        (0, state),
    )[1]


@loop.defjvp
def _loop_jvp(
    unfinished: Callable[[Any], Array], step: Callable[[Any, Any], Any], base: int, primals: Any, tangents: Any
) -> Any:
    # Reverse mode needs a fixed trip count. Two levels of skippable scans keep its cost near that of the steps taken.
    def skippable(advance: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        return jax.checkpoint(
            lambda state, args: lax.cond(_anywhere(unfinished(state)), advance, lambda s, _: s, state, args)
        )

    def repeated(advance: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        return lambda state, args: lax.scan(lambda s, _: (advance(s, args), None), state, length=base)[0]

    once = skippable(lambda state, args: select(unfinished(state), step(state, args), state))
    return jax.jvp(repeated(skippable(repeated(once))), primals, tangents)
