"""Floating-point safeguards: exact scaling, safe division, and gradients that stay finite when a series fails."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

Tree = TypeVar("Tree")


def magnitude(x: Float[Array, "n *rest"]) -> Float[Array, " *rest"]:
    """A power of two near the largest absolute value of each column, so that dividing by it is exact."""
    info = jnp.finfo(x.dtype)
    # Comparing exponent bits as integers is cheaper than a floating-point maximum, which must watch for NaN.
    one, ones = (info.maxexp - 1) << info.nmant, (2 * info.maxexp - 1) << info.nmant
    # Add half a unit in the last place of a float32, so that the result is the same if a caller's `jit` rounds the data
    # to float32. A stored solution then still matches the working units of its data.
    half = (1 << (info.nmant - jnp.finfo(jnp.float32).nmant)) // 2
    bits = ((lax.bitcast_convert_type(lax.stop_gradient(x), f"int{info.bits}") + half) & ones).max(0)
    # The upper clip keeps the reciprocal a normal number: XLA flushes subnormals to zero.
    return lax.bitcast_convert_type(jnp.where(bits == 0, one, jnp.minimum(bits, ones - (3 << info.nmant))), x.dtype)


def divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: ArrayLike = 0) -> Array:
    """The quotient, or `otherwise` where the denominator is zero, with a finite gradient in both cases."""
    zero = jnp.equal(denominator, 0)
    return jnp.where(zero, otherwise, numerator / jnp.where(zero, 1, denominator))


def divide_in(xp: Any, numerator: Any, denominator: Any, otherwise: Any = 0) -> Any:
    """The same as `divide`, computed with the array module `xp`, so that NumPy arrays give a NumPy result."""
    return xp.where(denominator == 0, otherwise, numerator / xp.where(denominator == 0, 1, denominator))


def root(square: Float[Array, "..."]) -> Float[Array, "..."]:
    """The square root, with a zero gradient at zero."""
    zero = square <= 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, square)))


def power(base: Float[Array, "..."], exponent: Float[Array | np.ndarray, "..."]) -> Float[Array, "..."]:
    """`base ** exponent`, NaN outside its domain, with a finite gradient where the base is zero."""
    zero = base == 0
    # exp and log are vectorised on CPU; pow is one library call an element.
    size = jnp.exp(exponent * jnp.log(jnp.abs(jnp.where(zero, 1, base))))
    parity = exponent % 2
    sign = jnp.where(parity == 0, 1, jnp.where(parity == 1, -1, jnp.nan))
    at_zero = jnp.where(exponent > 0, 0, jnp.where(exponent == 0, 1, jnp.nan))
    return jnp.where(zero, at_zero, jnp.where(base < 0, sign, 1) * size)


def all_finite(tree: PyTree) -> Bool[Array, ""]:
    """Whether every number in a tree is finite."""
    finite = jnp.asarray(True)
    for leaf in jax.tree.leaves(tree):
        finite &= jnp.isfinite(leaf).all()
    return finite


def nan_where(bad: Bool[Array, ""], tree: PyTree) -> PyTree:
    """Replace every floating-point leaf of a tree with NaN if `bad` is true. Other leaves are unchanged."""
    return jax.tree.map(lambda a: jnp.where(bad, jnp.nan, a) if jnp.result_type(a).kind == "f" else a, tree)


def once(value: Tree) -> Tree:
    """Return the value behind an optimisation barrier, so that it is computed only once.

    Without the barrier, XLA may fuse the computation into its consumers and repeat it for each row that the value is
    broadcast over.
    """
    return lax.optimization_barrier(value)


def moving_part(
    function: Callable[[PyTree], PyTree], primals: PyTree, tangents: PyTree
) -> tuple[Callable[[dict[int, Array]], PyTree], dict[int, Array], dict[int, Array]]:
    """Restrict a function to the inputs that are being differentiated, for use in a custom JVP rule.

    Returns:
        A function of only those leaves whose tangents are not symbolic zeros, the values of those leaves, and their
        tangents. The values and the tangents are dicts keyed by the index of the leaf.
    """
    leaves, structure = jax.tree.flatten(primals)
    moving = {i: v for i, v in enumerate(jax.tree.leaves(tangents)) if not isinstance(v, SymbolicZero)}

    def moved(values: dict[int, Array]) -> PyTree:
        return function(jax.tree.unflatten(structure, [values.get(i, leaf) for i, leaf in enumerate(leaves)]))

    return moved, {i: leaves[i] for i in moving}, moving


def isolated(function: Callable[..., Any], failed: Callable[[Any], Array]) -> Callable[..., Any]:
    """The same function, with a derivative of zero wherever `failed(result)` is true.

    This keeps one failed series from spoiling the gradient of a hyperparameter that it shares with the rest of a batch.
    Masking the result alone is not enough, because in reverse mode a zero cotangent times an overflowed intermediate is
    NaN. The tangents of the inputs are therefore masked as well.
    """
    guarded = jax.custom_jvp(function)

    @functools.partial(guarded.defjvp, symbolic_zeros=True)
    def _(primals: Any, tangents: Any) -> Any:
        moved, values, moving = moving_part(lambda args: function(*args), primals, tangents)
        result, linear = jax.linearize(moved, values)
        bad = once(failed(result))

        def mask(tree: PyTree) -> PyTree:
            return jax.tree.map(lambda v: v if v.dtype == jax.dtypes.float0 else jnp.where(bad, 0, v), tree)

        return result, mask(linear(mask(moving)))

    return guarded


def hypot(a: Float[Array, "..."], b: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """The root of the sum of two squares, with a zero gradient where both are zero."""
    zero = (a == 0) & (b == 0)
    return jnp.where(zero, 0, jnp.hypot(jnp.where(zero, 1, a), b))
