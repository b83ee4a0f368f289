"""Small weighted least-squares problems, solved by modified Gram-Schmidt orthogonalisation.

A column that is linearly dependent on earlier ones is dropped and gets a coefficient of zero. `jnp.linalg.lstsq` would
instead spread the coefficient over all the dependent columns, and it makes one LAPACK call for each series.

The columns are passed as a list rather than as a matrix, so that under `vmap` the columns that a whole batch shares are
orthogonalised only once.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float

from jaxgrey._numerics.guards import divide
from jaxgrey._numerics.linalg import add, identity, matmul, matvec, sum_rows

Columns = list[Float[Array, " m"]]

UNROLL_COLUMNS = 8


class LeastSquaresFit(NamedTuple):
    """The result of `least_squares`.

    Attributes:
        coefficients: a row for each target, with an entry for each column.
        dropped: whether any column was dropped as linearly dependent.
        condition: the condition number of the kept columns, after each is scaled to unit length.
    """

    coefficients: Float[Array, "targets columns"]
    dropped: Bool[Array, ""]
    condition: Float[Array, ""]


class _Factors(NamedTuple):
    """The result of the Gram-Schmidt orthogonalisation.

    Attributes:
        coefficients: the least-squares coefficients, with a row for each target.
        to_orthogonal: row j is the linear combination of the original columns that gives orthogonal column j.
        reciprocals: one over the squared norm of each orthogonal column, or zero if the column was dropped.
        norms: the squared norm of each original column.
    """

    coefficients: Float[Array, "targets k"]
    to_orthogonal: Float[Array, "k k"]
    reciprocals: Float[Array, " k"]
    norms: Float[Array, " k"]


def least_squares(columns: Columns, targets: Columns, weights: Float[Array, " m"] | None = None) -> LeastSquaresFit:
    """Regress each target on the columns by weighted least squares. Even rows of weight zero must be finite."""
    coefficients, dropped, condition = _solve(columns, targets, weights)
    return LeastSquaresFit(coefficients, dropped > 0, condition)


def with_inverse_root(
    columns: Columns, targets: Columns, weights: Float[Array, " m"] | None
) -> tuple[Float[Array, "targets k"], Float[Array, "k k"]]:
    """The least-squares coefficients, and a matrix W for which W'W is the inverse of the Gram matrix.

    The entries of both that belong to a dropped column are zero.
    """
    factors = _method(columns, targets)(columns, targets, weights)
    return factors.coefficients, jnp.sqrt(jnp.abs(factors.reciprocals))[:, None] * factors.to_orthogonal


def columns_of(rows: Float[Array, "m k"]) -> Columns:
    """The columns of a matrix, as a list of slices.

    This is faster than `list(rows.T)`, for which XLA copies the numbers one at a time.
    """
    return [rows[:, j] for j in range(rows.shape[1])]


def combine(matrix: Float[Array, "j k"], columns: Columns) -> Columns:
    """One linear combination of the columns for each row of the matrix."""
    if len(columns) <= UNROLL_COLUMNS:
        return [add(matrix[j, k] * column for k, column in enumerate(columns)) for j in range(len(matrix))]
    return list(matmul(matrix, jnp.stack(columns)))


def _reciprocal(remainder: Array, norm: Array) -> Array:
    """One over the squared norm of an orthogonalised column, or zero if the column is linearly dependent.

    A column counts as dependent if that `remainder` is negligible beside its original squared `norm`.
    """
    dependent = jnp.abs(remainder) <= float(jnp.finfo(norm.dtype).eps) ** 1.5 * norm
    return jnp.where(dependent, 0, 1 / jnp.where(dependent, 1, remainder))


def _factor_unrolled(columns: Columns, targets: Columns, weights: Array | None) -> _Factors:
    """Gram-Schmidt orthogonalisation with the loop over the columns unrolled, for narrow problems."""
    k, width = len(columns), len(columns) + len(targets)
    zero = jnp.zeros((), targets[0].dtype)
    r: dict[tuple[int, int], Array] = {}
    squares, reciprocals, norms = [], [], []

    def products(j: int, data: tuple[Columns, Array | None]) -> list[Array]:
        # Redoing the earlier eliminations on each row is cheaper than storing the reduced columns.
        row, weight = list(data[0]), data[1]
        for i in range(j):
            row[i + 1 :] = [row[col] - r[i, col] * row[i] for col in range(i + 1, width)]
        pivot = row[j] if weight is None else weight * row[j]
        return [pivot * value for value in row[j:]]

    for j in range(k):
        dots = sum_rows(functools.partial(products, j), (columns + targets, weights), 12 if j < 3 else 6)
        squares.append(jnp.abs(dots[0]))
        norms.append(add([squares[j], *(r[i, j] ** 2 * squares[i] for i in range(j))]))
        reciprocals.append(_reciprocal(dots[0], norms[j]))
        r.update({(j, col): dots[col - j] * reciprocals[j] for col in range(j + 1, width)})

    def substitute(right: list[Array]) -> Array:
        for j in reversed(range(k)):
            right[:j] = [right[i] - r[i, j] * right[j] for i in range(j)]
        return jnp.stack(right)

    coefficients = jnp.stack([substitute([r[j, col] for j in range(k)]) for col in range(k, width)])
    to_orthogonal = jnp.stack([substitute([zero + float(i == j) for i in range(k)]) for j in range(k)])
    return _Factors(coefficients, to_orthogonal, jnp.stack(reciprocals), jnp.stack(norms))


def _factor_looped(columns: Columns, targets: Columns, weights: Array | None) -> _Factors:
    """Gram-Schmidt orthogonalisation as a `lax.scan`, whose compile time does not grow with the number of columns."""
    k = len(columns)
    stacked = jnp.stack(columns + targets)
    w = jnp.ones_like(columns[0]) if weights is None else weights
    norms = matvec(stacked[:k] ** 2, jnp.abs(w))

    def eliminate(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], Array]:
        reduced, recipe = state
        dots = matvec(reduced, w * reduced[j])
        reciprocal = _reciprocal(dots[j], norms[j])
        r = jnp.where(jnp.arange(len(reduced)) > j, dots * reciprocal, 0)[:, None]
        return (reduced - r * reduced[j][None], recipe - r * recipe[j][None]), reciprocal

    (_, recipe), reciprocals = lax.scan(eliminate, (stacked, jnp.eye(len(stacked), k, dtype=w.dtype)), jnp.arange(k))
    return _Factors(-recipe[k:], recipe[:k], reciprocals, norms)


def _method(columns: Columns, targets: Columns) -> Callable[[Columns, Columns, Array | None], _Factors]:
    return _factor_unrolled if len(columns) + len(targets) <= UNROLL_COLUMNS else _factor_looped


def _report(factors: _Factors) -> tuple[Array, Array, Array]:
    """Coefficients, the number of dropped columns, and the condition number in the Frobenius norm."""
    dropped = jnp.sum(factors.reciprocals == 0, dtype=factors.norms.dtype)
    inflation = jnp.sum(jnp.abs(factors.reciprocals) * matvec(factors.to_orthogonal**2, factors.norms))
    return factors.coefficients, dropped, jnp.sqrt((len(factors.norms) - dropped) * inflation)


@jax.custom_jvp
def _solve(columns: Columns, targets: Columns, weights: Array | None) -> tuple[Array, Array, Array]:
    return _report(_method(columns, targets)(columns, targets, weights))


@functools.partial(_solve.defjvp, symbolic_zeros=True)
def _solve_jvp(primals: Any, tangents: Any) -> Any:
    # Differentiating the normal equations takes one pass over the rows; differentiating the elimination takes many.
    columns, targets, weights = primals
    d_columns, d_targets, d_weights = jax.tree.map(
        lambda v: jnp.zeros(v.shape, v.dtype) if isinstance(v, SymbolicZero) else v, tangents
    )
    factors = _method(columns, targets)(*primals)
    result = _report(factors)
    residuals = [y - fit for y, fit in zip(targets, combine(factors.coefficients, columns), strict=True)]
    shifts = [dy - fit for dy, fit in zip(d_targets, combine(factors.coefficients, d_columns), strict=True)]
    if weights is not None:
        shifts = [weights * shift + d_weights * r for shift, r in zip(shifts, residuals, strict=True)]
        residuals = [weights * r for r in residuals]
    pairs = zip(combine(factors.to_orthogonal, columns), combine(factors.to_orthogonal, d_columns), strict=True)
    if len(columns) + len(targets) <= UNROLL_COLUMNS:
        dots = jnp.array([[jnp.sum(q * s + dq * r) for s, r in zip(shifts, residuals, strict=True)] for q, dq in pairs])
    else:
        q, dq = map(jnp.stack, zip(*pairs, strict=True))
        dots = matmul(q, jnp.stack(shifts, 1)) + matmul(dq, jnp.stack(residuals, 1))
    change = matmul((factors.reciprocals[:, None] * dots).T, factors.to_orthogonal)
    growth = _condition_change(factors, jnp.stack(columns), jnp.stack(d_columns), weights, d_weights)
    return result, (change, jnp.zeros_like(result[1]), growth * divide(len(columns) - result[1], 2 * result[2]))


def _condition_change(factors: _Factors, x: Array, dx: Array, w: Array | None, dw: Array | None) -> Float[Array, ""]:
    """The derivative of the sum over j of G[j, j] inv(G)[j, j], where G is the Gram matrix of the rows of x."""
    inverse = matmul(factors.to_orthogonal.T * jnp.abs(factors.reciprocals)[None], factors.to_orthogonal)

    def of_squares(v: Array, dv: Array) -> Float[Array, " k"]:
        return jnp.sum(2 * v * dv if w is None or dw is None else v * (2 * w[None] * dv + dw[None] * v), 1)

    own = jnp.sum(inverse * identity(inverse), 1)
    return jnp.sum(own * of_squares(x, dx) - factors.norms * of_squares(matmul(inverse, x), matmul(inverse, dx)))


def local_quadratic(
    t: Float[Array, " n"], x: Float[Array, "n d"], weights: Float[Array, " n"], width: Float[Array, ""]
) -> Float[Array, "n d"]:
    """Smooth x by local quadratic regression.

    The value at each time is that of a parabola fitted by weighted least squares. The weights are the given `weights`
    times a Gaussian that is centred on that time and has the standard deviation `width`.
    """

    def at(time: Array) -> Array:
        s = (t - time) / width
        return least_squares([jnp.ones_like(s), s, s**2], list(x.T), weights * jnp.exp(-(s**2) / 2)).coefficients[:, 0]

    return lax.map(at, t)
