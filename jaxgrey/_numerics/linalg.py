"""Products, inverses and factorisations of small matrices.

On a CPU the library routines make a separate call for each series of a batch. For small sizes the products are
therefore written out as elementwise operations, which vectorise across the batch.
"""

import functools
import operator
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact, PyTree

UNROLL_SIZE = 4


def add(terms: Iterable[Array]) -> Array:
    """The sum of one or more arrays."""
    return functools.reduce(operator.add, terms)


def matmul(a: Inexact[Array, "... i k"], b: Inexact[Array, "... k j"]) -> Inexact[Array, "... i j"]:
    """The matrix product, at full precision on every device."""
    if 0 < a.shape[-1] <= UNROLL_SIZE:
        return add([a[..., :, k, None] * b[..., None, k, :] for k in range(a.shape[-1])])
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def matvec(a: Inexact[Array, "... i k"], v: Inexact[Array, "... k"]) -> Inexact[Array, "... i"]:
    """The product of a matrix and a vector."""
    if 0 < a.shape[-1] <= UNROLL_SIZE:
        return add([a[..., k] * v[..., k, None] for k in range(a.shape[-1])])
    return jnp.einsum("...ik,...k->...i", a, v, precision=lax.Precision.HIGHEST)


def inverse(a: Inexact[Array, "... d d"]) -> Inexact[Array, "... d d"]:
    """The matrix inverse. The result is not finite if the matrix is singular."""
    return 1 / a if a.shape[-1] == 1 else jnp.linalg.inv(a)


def identity(like: Inexact[Array, "... d d"]) -> Inexact[Array, "... d d"]:
    """Identity matrices of the same shape and dtype."""
    return jnp.broadcast_to(jnp.eye(like.shape[-1], dtype=like.dtype), like.shape)


def eliminate(
    matrix: Float[Array, "m m"], right: Float[Array, "m k"]
) -> tuple[Float[Array, "m k"], Float[Array, "m k"], Float[Array, " m"]]:
    """Solve `matrix @ solution = right` by Gauss-Jordan elimination, for a positive definite matrix L D L'.

    Returns:
        The solution, L^-1 right, and the diagonal of D. The last two turn a generalised least-squares problem with this
        covariance matrix into a weighted one.
    """

    def step(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        a, b = state
        pivot = a[j][j]
        factor = ((a[:, j] - (jnp.arange(len(a)) == j).astype(a.dtype)) / pivot)[:, None]
        return (a - factor * a[j][None], b - factor * b[j][None]), (b[j], pivot)

    (_, solution), (whitened, pivots) = lax.scan(step, (matrix, right), jnp.arange(len(matrix)))
    return solution, whitened, pivots


def cholesky(matrix: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """The lower triangular Cholesky factor L of a correlation matrix, so that the matrix is L L'.

    Unlike `jnp.linalg.cholesky`, this accepts a singular matrix: a negligible pivot gives a column of zeros.
    """
    columns = []
    for j in range(len(matrix)):
        left = matrix[j, j] > float(jnp.finfo(matrix.dtype).eps) ** 0.75
        columns.append(jnp.where(left, matrix[:, j] * lax.rsqrt(jnp.where(left, matrix[j, j], 1)), 0))
        matrix -= columns[-1][:, None] * columns[-1][None]
    return jnp.stack(columns, 1)


def sum_rows(terms: Callable[[PyTree], PyTree], columns: PyTree, stretch: int = 12) -> PyTree:
    """Sum `terms(columns)` over all rows, where `terms` is an elementwise function.

    XLA keeps a sum of a few rows in registers, but does not vectorise a long sum. A long sum is therefore split into
    chunks of at most `stretch` rows. The more work each term takes, the smaller `stretch` should be.
    """
    rows = len(jax.tree.leaves(columns)[0])
    count = -(-rows // stretch)
    size = rows // count

    def sums(part: PyTree) -> PyTree:
        return jax.tree.map(lambda a: a.sum(0, a.dtype), terms(part))

    if count == 1:
        return sums(columns)
    done = sums(jax.tree.map(lambda a: a[count * size :], columns))
    stretches = jax.tree.map(lambda a: a[: count * size].reshape(count, size, *a.shape[1:]), columns)
    return lax.scan(lambda done, part: (jax.tree.map(jnp.add, done, sums(part)), None), done, stretches)[0]
